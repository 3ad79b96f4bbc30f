"""The observation records of a table: which quantity each measures, and its censoring."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.errors import InputError, listing
from psoapps.formats.nonmem.items import DOSE, OBSERVATION, Items
from psoapps.formats.nonmem.keys import NonmemKeys
from psoapps.inputs.tables import Column
from psoapps.inputs.tables.notation import is_missing, is_zero


class Samples(NamedTuple):
    observed: dict[str, Column]  # Each is empty on the rows that don't measure it.
    rows: dict[str, Mask]  # The rows that do, also where only CENS says so.
    warnings: list[str]


class Censoring(NamedTuple):
    sides: Vector  # -1 for "at most the value", 1 for "at least", and 0 for a measured one.
    far_limits: Vector


def observed_columns(
    keys: NonmemKeys, names: Sequence[str], own: Mapping[str, Column], dv: Column | None
) -> dict[str, Column]:
    """Return each observed name's column: DV if `dvid` names it, or if it is alone and has none."""
    in_dv = {entry.text() for entry in keys.dvid.values()}
    if len(names) == 1 and not own:
        in_dv.update(names)
    columns = {name: dv if dv and name in in_dv else own.get(name) for name in names}
    return {name: column for name, column in columns.items() if column}


def read_samples(keys: NonmemKeys, items: Items, observed: Mapping[str, Column]) -> Samples:
    """Keep the values of the records with EVID 0 and MDV 0, and share DV out by DVID."""
    sampled = (items.evid == OBSERVATION) & (items.numbers("MDV") == 0)
    censored, rows = items.numbers("CENS") != 0, dict[str, Mask]()
    for name, column in observed.items():
        takes_cens = column is items.columns.get("DV") or len(observed) == 1
        rows[name] = sampled & (_filled(column) | (censored & takes_cens))
    distinct = dict.fromkeys(observed.values())
    warnings = [text for column in distinct for text in _on_doses(items, column)]
    in_dv = [name for name, column in observed.items() if column is items.columns.get("DV")]
    if in_dv:
        warnings += _share_out(keys, items, {name: rows[name] for name in in_dv})
    columns = {
        name: column.with_cells(
            c if kept else "" for c, kept in zip(column.cells, rows[name], strict=True)
        )
        for name, column in observed.items()
    }
    return Samples(columns, rows, warnings)


def read_censoring(items: Items, column: Column, rows: Mask, values: Vector) -> Censoring:
    """Read CENS and LIMIT on these rows as Monolix does. The value is the interval's near end."""
    flags = items.numbers("CENS") * rows
    items.refuse(
        "CENS",
        ~np.isin(flags, (-1, 0, 1)),
        "the unknown CENS {cell}. Write 1 if the true value is below DV, -1 if above, or else 0.",
    )
    items.refuse(column, (flags < 0) & np.isnan(values), "CENS -1, but no limit here. Fill it in.")
    limits = np.full(len(flags), np.nan)
    if given := items.columns.get("LIMIT"):
        cells = ("" if c.lower().lstrip("+-.") in ("inf", "infinity") else c for c in given.cells)
        limits = np.where(flags != 0, given.with_cells(cells).numbers(), np.nan)
    items.refuse(
        "LIMIT",
        flags * (values - limits) <= 0,
        "a LIMIT of {cell}, which leaves no interval. With CENS 1 it must be below DV, and with "
        "CENS -1 above. Correct it, or empty the cell.",
    )
    return Censoring(-flags + 0.0, limits)


def _filled(column: Column) -> Mask:
    return np.array([not is_missing(cell) for cell in column.cells], dtype=bool)


def _on_doses(items: Items, column: Column) -> list[str]:
    """Warn of values that only the lack of EVID leaves out, since Monolix would fit them."""
    if "EVID" in items.columns:
        return []
    unflagged = (items.evid == DOSE) & (items.numbers("MDV") == 0) & _filled(column)
    if not (rows := [int(r) for r in np.flatnonzero(unflagged) if not is_zero(column.cells[r])]):
        return []
    return [
        f"{column.place(rows[0])}: this value is on a dose record, so it is not fitted "
        f"({len(rows):,} in all). If it was measured, give it a row of its own."
    ]


def _share_out(keys: NonmemKeys, items: Items, rows: Mapping[str, Mask]) -> list[str]:
    """Narrow each name's rows of DV, in place, to those of its DVID. Return any warning."""
    item, measured = "DVID" if "DVID" in items.columns else "CMT", next(iter(rows.values())).copy()
    codes = np.array(items.codes(item), dtype=str)
    if not keys.dvid:
        stated = measured & ~np.isin(codes, ("", "0") if item == "CMT" else "")
        if len(found := list(dict.fromkeys(codes[stated].tolist()))) > 1:
            shown = found[0] if found[0].isdigit() else f'"{found[0]}"'
            items.refuse(
                item,
                stated & (np.cumsum(stated & (codes != found[0])) == 1) & (codes != found[0]),
                f"an observation with {item} {{cell}}, so DV holds several quantities: "
                f"{listing(found)}. Say which is which, as in `nonmem: {{dvid: {{{found[0]}: NAME, "
                f"{found[1]}: OTHER}}}}`, or keep one with `where: {items.columns[item].name} == "
                f"{shown}`.",
            )
        return []
    if item not in items.columns:
        raise items.table.error("`dvid` needs a column DVID or CMT. Add one, or remove the key.")
    for name, own in rows.items():
        own &= np.isin(codes, [value for value, entry in keys.dvid.items() if entry.text() == name])
    if not (others := measured & ~np.isin(codes, list(keys.dvid))).any():
        return []
    place, left = items.columns[item].place(int(others.argmax())), dict.fromkeys(codes[others])
    values = listing(value or "empty" for value in left)
    if others.sum() == measured.sum():
        raise InputError(f"{place}: `dvid` names none of this column's values: {values}. Add them.")
    return [
        f"{place}: `dvid` has no name for {item} {values}, so {others.sum():,} observations are "
        "not fitted. To fit them, add it. To leave them out without this warning, use `where`."
    ]
