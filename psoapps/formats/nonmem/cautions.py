"""Warnings of columns that NONMEM would read, but that a fit does not use."""

from collections.abc import Iterator, Sequence

from psoapps.core.errors import listing
from psoapps.formats.nonmem.keys import code
from psoapps.formats.nonmem.records import Records
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing

_BY_HAND = {
    "addl": "To repeat doses by it, add `every: II, count: ADDL + 1`.",
    "rate": "To infuse by it, add `duration: AMT / RATE if RATE > 0 else 0`.",
    "ss": "To reach a steady state of dosing, repeat the dose from an earlier `t0`.",
}
_DATE_ITEMS = ("date", "dat1", "dat2", "dat3")
_HOURS_IN_A_DAY = 24
_FIX = "add `nonmem: true` to read the table by NONMEM's rules"


def ignored_items(table: DataTable, unused: Sequence[Column], has_doses: bool) -> Iterator[str]:
    """Warn of the unused columns that would change the fit, if they mean what NONMEM's do."""
    names = {normalised_name(column.name) for column in table.columns}
    ignored = []
    for column in unused:
        name = normalised_name(column.name)
        if name not in (*_BY_HAND, "amt", "evid", "cmt", "cens", "dvid"):
            continue
        values = {code(cell) for cell in set(column.cells) if not is_missing(cell)} - {"0"}
        if name in _BY_HAND and has_doses and values:
            yield (
                f"{table.source}: the column {column.header} is not used. {_BY_HAND[name]} Or "
                f"{_FIX}, in place of `doses`."
            )
        elif _matters(name, values, names):
            ignored.append(column.header + (" (3 and 4)" if name == "evid" else ""))
    if ignored:
        instead = ", in place of `doses`" if has_doses else ""
        yield (
            f"{table.source}: these columns are not used: {listing(ignored)}. If they mean what "
            f"NONMEM's do, {_FIX}{instead}."
        )


def ignored_dates(records: Records) -> Iterator[str]:
    """Warn of dates beside times that may be decimal hours of the day, which NM-TRAN would join."""
    stamps = records.stamps
    if stamps.kind != "numbers" or (stamps.values > _HOURS_IN_A_DAY).any():
        return
    subjects = list(map(records.items.subject, range(len(stamps.values))))
    for column in records.items.table.columns:
        if normalised_name(column.name) not in _DATE_ITEMS or column is stamps.column:
            continue
        if len(set(zip(subjects, column.cells, strict=True))) > len(set(subjects)):
            yield (
                f"{records.items.table.source}: the column {column.header} is not used. If "
                f"{stamps.column.header} is the hour of the day, give the time since each "
                "subject's first record in its place."
            )


def _matters(name: str, values: set[str], names: set[str]) -> bool:
    if name == "evid":
        return not values.isdisjoint("34")
    if name in ("cmt", "dvid"):
        return len(values) > 1
    if name == "cens":
        return bool(values)
    # A lone `rate` or `amt` may be anything.
    return bool(values) and ("evid" in names or (name != "amt" and "amt" in names))
