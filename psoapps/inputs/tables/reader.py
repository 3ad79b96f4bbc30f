"""The steps from a file to a table: split it, find its layout, settle its decimal marks."""

from collections.abc import Callable, Collection
from pathlib import Path

from psoapps.core import capacity
from psoapps.core.errors import InputError
from psoapps.inputs.tables.decimals import describe_marks, settle_marks
from psoapps.inputs.tables.delimited import read_delimited
from psoapps.inputs.tables.grid import CellGrid
from psoapps.inputs.tables.layout import Layout, lay_out
from psoapps.inputs.tables.names import split_header, without_brackets
from psoapps.inputs.tables.notation import NOTATIONS, is_missing
from psoapps.inputs.tables.parquet import PARQUET_SIGNATURE, read_parquet
from psoapps.inputs.tables.stacked import numbers_above
from psoapps.inputs.tables.table import Column, DataTable, RowLocations
from psoapps.inputs.tables.workbook import is_workbook, read_workbook, signature


def read_table(
    path: Path,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    expected: Collection[str] = (),
    arrange: Callable[[CellGrid, Collection[str]], Layout] = lay_out,
) -> DataTable:
    """Read delimited text, a workbook (.xlsx, .xls or .ods) or a Parquet file.

    `sheet` and `decimal` ("." or ",") settle what the file leaves open. `expected` holds column
    names that the caller hopes for; they only help to find the header. `arrange` parts the
    header from the data.
    """
    if decimal is not None and decimal not in NOTATIONS:
        raise InputError(
            f'{path}: {decimal!r} is no decimal mark. Write `decimal: "."` or `decimal: ","`.'
        )
    if path.suffix.lower() in (".yaml", ".yml"):
        raise InputError(
            f"{path}: this is a YAML file, not a table. Give a CSV file or a workbook."
        )
    if signature(path).startswith(PARQUET_SIGNATURE):
        return read_parquet(path, decimal)
    if is_workbook(path):
        grid = read_workbook(path, sheet)
    else:
        grid = read_delimited(path, expected)
        if sheet is not None:
            grid.notes.append(f"Ignored `sheet: {sheet}`, since a text file has no sheets.")
    layout = arrange(grid, expected)

    header, stems = layout.heading.row, layout.heading.stems
    cells_at = _cells_by_position(layout, grid.source)
    all_cells = list(cells_at.values())
    marks = settle_marks(all_cells, grid.separator, decimal)
    row_numbers = [row.number for row in layout.data]
    places = RowLocations(grid.source, grid.row_word, header.number, row_numbers, grid.sheet)
    columns = tuple(
        Column(
            *_heading(layout, position), cells, position + 1, mark, places, stems.get(position, "")
        )
        for (position, cells), mark in zip(cells_at.items(), marks, strict=True)
    )
    notes = (*grid.notes, *layout.notes, *describe_marks(all_cells, marks))
    warnings = (*numbers_above(grid, header), *layout.heading.warnings)
    return DataTable(columns, notes, places, warnings, grid.separator)


def _cells_by_position(layout: Layout, source: str) -> dict[int, tuple[str, ...]]:
    """Return each column's cells, except for the empty columns that stray separators make."""
    rows = [layout.heading.row, *layout.data]
    used = {position for row in rows for position, cell in enumerate(row.cells) if cell}
    capacity.CELLS.require(len(used) * len(rows), source)  # Short rows are about to be filled out.
    return {position: tuple(row.cell(position) for row in layout.data) for position in sorted(used)}


def _heading(layout: Layout, position: int) -> tuple[str, str, str | None]:
    header = layout.heading.row.cell(position) or f"column {position + 1}"
    name, unit = split_header(header)
    if unit is None and layout.units:
        below = without_brackets(layout.units.cell(position))
        unit = None if is_missing(below) else below
    return header, name, unit
