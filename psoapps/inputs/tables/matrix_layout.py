"""The layout of a table that is read as a matrix, whose header may be numbers or be missing."""

from collections.abc import Collection, Sequence

from psoapps.core.errors import InputError
from psoapps.inputs.tables.grid import CellGrid, GridRow
from psoapps.inputs.tables.header import find_header
from psoapps.inputs.tables.labels import Heading
from psoapps.inputs.tables.layout import Layout, lay_out
from psoapps.inputs.tables.names import loose_names
from psoapps.inputs.tables.notation import is_number, is_spreadsheet_error, is_word, looks_like_time


def lay_out_matrix(has_header: bool | None, grid: CellGrid, expected: Collection[str]) -> Layout:
    """Part the header from the data. Unless told, a first row of numbers alone is data."""
    rows = [row for row in grid.rows if not (row.is_comment or row.is_decoration)]
    found = None if has_header is False else find_header(grid.rows, expected)
    is_named = found and any(loose_names(cell).intersection(expected) for cell in found.cells)
    if not grid.rows or (found and (has_header or is_named or not _is_faulty_data(found, rows))):
        return lay_out(grid, expected)
    widest = max((row.width for row in rows), default=0)
    while rows and rows[0].width == 1 and _is_name(rows[0].cells[0]):  # A title.
        del rows[0]
    if not rows or not any(is_number(cell) for row in rows for cell in row.cells):
        raise InputError(f"{grid.source}: there are no numbers in it. Check the file.")
    if short := next((row for row in rows if row.width < widest), None):
        raise InputError(
            f"{grid.place(short)}: it has {short.width} cells, but other {grid.row_word}s have "
            f"{widest}. Give every row a number for each column."
        )
    used = {row.number for row in rows}
    notes = [grid.skipped(row, "not data") for row in grid.rows if row.number not in used]
    # An empty corner above row labels marks a header, as pandas writes one.
    has_corner = len(rows) > 1 and _first_filled(rows[0]) > _first_filled(rows[1])
    if has_header or (has_header is None and has_corner):
        header = rows.pop(0)
        if not rows:
            raise InputError(
                f"{grid.place(header)}: there are no rows under this header. Add some."
            )
        return Layout(
            Heading(header), None, rows, [f"The header is {grid.row_word} {header.number}.", *notes]
        )
    return Layout(Heading(GridRow(0, [])), None, rows, ["There is no header.", *notes])


def _is_name(cell: str) -> bool:
    """Return whether the cell is a word, other than one that a failed calculation leaves."""
    return is_word(cell) and not is_spreadsheet_error(cell) and cell.lower().lstrip("+-") != "inf"


def _is_faulty_data(header: GridRow, rows: Sequence[GridRow]) -> bool:
    """Return whether the supposed header is only a row of data with a faulty cell."""
    if not any(_is_name(cell) or looks_like_time(cell) for cell in header.cells):
        return True
    # Above a header of words alone, a row such as `Year,2024` is a title.
    enough = any if any(map(is_number, header.cells)) else all
    return any(
        row.width == header.width and enough(is_number(cell) for cell in row.cells if cell)
        for row in rows
        if row.number < header.number
    )


def _first_filled(row: GridRow) -> int:
    return next(position for position, cell in enumerate(row.cells) if cell)
