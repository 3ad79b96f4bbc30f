"""Rows of measurements that their first cell marks as comments."""

import re
from dataclasses import replace

from psoapps.core.errors import listing
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.notation import is_missing, is_word, is_zero

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.IGNORECASE)


def without_marked_rows(table: DataTable) -> DataTable:
    """Skip rows that start with `#`, or have a C in a first column named C, as NONMEM's do."""
    first = table.columns[0]
    marked = _flagged(first) or _hashed(first)
    kept = sorted(set(range(len(table))).difference(marked))
    if not (marked and kept):  # A mark on every row is part of its label.
        return table
    place, cell = first.place(marked[0]), first.cells[marked[0]]
    is_numbering = all(re.match(r"#\d", first.cells[row]) for row in marked)
    if is_numbering and any(is_word(first.cells[row]) for row in kept):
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
        if cell.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell)
    ]


def _flagged(column: Column) -> list[int]:
    if column.header.upper() != "C":
        return []
    rows = [row for row, cell in enumerate(column.cells) if not (is_missing(cell) or is_zero(cell))]
    return rows if all(column.cells[row][0] in "Cc#" for row in rows) else []
