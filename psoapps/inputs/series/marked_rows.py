"""Rows of measurements that are marked as comments."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from psoapps.core.errors import listing
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import loose_names, normalised_name
from psoapps.inputs.tables.notation import is_missing, is_spreadsheet_error, is_word, is_zero

_EXCLUSION = re.compile(r"(exclude|ignore|omit|outlier|skip|drop|reject)(d|ed|ted|ped)?\??")
_NO = {"no", "n", "false", "f"}


def without_marked_rows(table: DataTable, filters: Collection[str]) -> DataTable:
    """Skip rows that start with `#`, or have a C in a column named C, as NONMEM's do.

    The user selects rows by the columns in `filters`, so marks in those are left to them.
    """
    taken = set(map(normalised_name, filters))
    free = [at for at, c in enumerate(table.columns) if taken.isdisjoint(loose_names(c.header))]
    for at in free:
        column = table.columns[at]
        if marked := _flagged(column) or (_hashed(column) if at == 0 else []):
            table = _without(table, column, marked)
    doubts = (text for at in free for text in _possible_marks(table.columns[at], is_first=at == 0))
    return replace(table, warnings=(*table.warnings, *doubts))


def _possible_marks(column: Column, is_first: bool) -> Iterator[str]:
    """Warn of a cell that may be meant to leave its row out, though the row is used."""
    rows = []
    if _EXCLUSION.fullmatch(normalised_name(column.name)):
        rows = [row for row in _filled(column) if column.cells[row].lower() not in _NO]
    elif not is_first:  # Here `# text` is a remark on the row, and `#1` a label.
        rows = [row for row in _hashed(column) if column.cells[row][1:2].isalpha()]
    if rows and len(rows) < len(column.cells):
        yield (
            f"{column.place(rows[0])}: {column.cells[rows[0]]!r} may mark a row to leave out "
            f"({len(rows):,} in all), but the row is used. To skip it, start it with `# `, or in "
            "a model use `where`."
        )


def _without(table: DataTable, column: Column, marked: list[int]) -> DataTable:
    kept = sorted(set(range(len(table))).difference(marked))
    if not (marked and kept):  # A mark on every row is part of its label.
        return table
    place, cell = column.place(marked[0]), column.cells[marked[0]]
    is_numbering = all(re.match(r"#\d", column.cells[row]) for row in marked)
    if is_numbering and any(is_word(column.cells[row]) for row in kept):
        if len(marked) >= len(kept):
            return table
        warning = (
            f"{place}: {cell!r} is read as a label, so its row is used. If the row is a comment, "
            "put a space after the #."
        )
        return replace(table, warnings=(*table.warnings, warning))
    others = listing(table.row_name(row) for row in marked[1:])
    warning = f"{place}: {cell!r} marks a comment, so the row is not used."
    warning += f" Nor is {others}." if others else ""
    warning += " To use a row, remove its mark."
    return replace(table.only(kept), warnings=(*table.warnings, warning))


def _hashed(column: Column) -> list[int]:
    return [
        row
        for row, cell in enumerate(column.cells)
        if cell.startswith("#") and not is_spreadsheet_error(cell)
    ]


def _flagged(column: Column) -> list[int]:
    if column.header.upper() != "C":
        return []
    rows = _filled(column)
    return (
        rows if all(re.match(r"[Cc](\b|omment)|#\w*$", column.cells[row]) for row in rows) else []
    )


def _filled(column: Column) -> list[int]:
    return [row for row, cell in enumerate(column.cells) if not (is_missing(cell) or is_zero(cell))]
