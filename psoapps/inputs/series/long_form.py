"""Conversion of long form, with a row for each time, variable and value, to wide form."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from psoapps.core import capacity
from psoapps.core.errors import InputError, listing
from psoapps.inputs.series.columns import is_named_like_time
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import loose_names, normalised_name, split_header
from psoapps.inputs.tables.notation import is_missing, is_mostly_numbers

_VALUE_NAMES = {"value", "values", "val", "measurement", "result", "reading", "observation", "dv"}
_NAME_NAMES = {"variable", "name", "species", "state", "quantity", "analyte", "observable"}


def to_wide_form(
    table: DataTable,
    known: Collection[str],
    measured: Collection[str],
    stated: tuple[str, str] | None,
) -> DataTable:
    """Give each variable a column. Rows keep their places, and are blank in other columns."""
    pair = tuple(map(table.column, stated)) if stated else _find_pair(table, known, measured)
    if not pair:
        return table
    names, values = pair
    for row, (name, value) in enumerate(zip(names.cells, values.cells, strict=True)):
        if not name and not is_missing(value):
            raise InputError(f"{names.place(row)}: this value has no variable. Name it.")
    counts = Counter(filter(None, names.cells))
    place = f"{table.source}, column {names.header!r}"
    capacity.LONG_FORM_VARIABLES.require(len(counts), place)
    capacity.LONG_FORM_CELLS.require(len(counts) * len(table), place)

    def column(header: str) -> Column:
        name, unit = split_header(header)
        pairs = zip(names.cells, values.cells, strict=True)
        own = values.with_cells(value if label == header else "" for label, value in pairs)
        return replace(own, header=header, name=name, unit=unit or values.unit)

    kept = [each for each in table.columns if each not in pair]
    note = (
        f"Read as long form, with variables in {names.header!r} and values in {values.header!r}: "
        f"{listing(f'{name} ({count:,} rows)' for name, count in counts.items())}."
    )
    return replace(table, columns=(*kept, *map(column, counts)), notes=(*table.notes, note))


def _find_pair(
    table: DataTable, known: Collection[str], measured: Collection[str]
) -> tuple[Column, ...]:
    wanted, taken = set(map(normalised_name, measured)), set(map(normalised_name, known))
    others = [c for c in table.columns if not (is_named_like_time(c) or taken & _spellings(c))]
    if any(wanted & _spellings(column) for column in others):
        return ()
    numeric = dict.fromkeys(column for column in others if is_mostly_numbers(column.cells))
    naming = [
        column
        for column in others
        if column not in numeric and any(wanted & loose_names(cell) for cell in set(column.cells))
    ]
    if not measured:  # With no names to go by, the header must tell.
        naming = [column for column in others if _NAME_NAMES & _spellings(column)]
    if not naming:
        return ()
    valued = [column for column in numeric if _VALUE_NAMES & _spellings(column)] or list(numeric)
    if not measured and len(valued) > 1:  # Then the text is only a label of each row.
        return ()
    if len(naming) > 1 or len(valued) != 1:
        raise table.error(
            "this looks like long form, but it is not clear which columns hold the variables and "
            f"their values. Say so, as in `long: {{variable: {naming[0].header}, value: COLUMN}}`."
        )
    return naming[0], valued[0]


def _spellings(column: Column) -> set[str]:
    return loose_names(column.header)
