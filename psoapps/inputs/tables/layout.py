"""The division of a grid's rows into header, units and data, with a note on every other row."""

from collections.abc import Collection
from dataclasses import dataclass
from statistics import mode

from psoapps.core.errors import InputError
from psoapps.inputs.tables.grid import CellGrid, GridRow
from psoapps.inputs.tables.header import ROWS_SAMPLED, find_header, is_units_row
from psoapps.inputs.tables.labels import Heading
from psoapps.inputs.tables.names import looks_like_unit, normalised_name
from psoapps.inputs.tables.notation import is_word
from psoapps.inputs.tables.stacked import refuse_second_table

_TOTALS = {"total", "totals", "grandtotal", "sum"}


@dataclass(frozen=True)
class Layout:
    heading: Heading
    units: GridRow | None
    data: list[GridRow]
    notes: list[str]


def is_total(label: str) -> bool:
    return normalised_name(label).rstrip(":") in _TOTALS


def lay_out(grid: CellGrid, expected: Collection[str], needs_rows: bool = True) -> Layout:
    if not grid.rows:
        raise InputError(f"{grid.source}: it is empty. Add a row of column names, then the data.")
    header = find_header(grid.rows, expected)
    if header is None:
        raise InputError(
            f"{grid.place(grid.rows[0])}: found no header. Add a row of column names above the "
            f"data, within the first {ROWS_SAMPLED} {grid.row_word}s."
        )
    refuse_second_table(grid, header, expected)

    data, skipped = [], []
    for row in grid.rows:
        if row is header:
            continue
        if reason := _why_not_data(row, header):
            skipped.append((row, reason))
        else:
            data.append(row)

    heading, units, labels = Heading(header), None, list[GridRow]()
    while data:
        row, below = data[0], data[1:ROWS_SAMPLED]
        if not units and is_units_row(row, below):
            units = row
        elif not labels and (joined := heading.with_row_below(row, below)):
            heading, labels = joined, [row]
        else:
            break
        del data[0]
    if labels and not units and looks_like_unit(labels[0].cells[0]):  # As in `h,mean,sd`.
        units = labels[0]._replace(cells=labels[0].cells[:1])
    for row in (row for row, _ in skipped if row.number < header.number and not row.is_comment):
        before, heading = heading, heading.with_row_above(row, data[:ROWS_SAMPLED], grid)
        labels += [row] if heading.row != before.row else []

    notes = [f"The header is {grid.row_word} {header.number}."]
    notes += [grid.skipped(row, reason) for row, reason in skipped if row not in labels]
    notes += [f"Read {grid.row_word} {row.number} as labels: {row.excerpt}." for row in labels]
    notes += [f"Read {grid.row_word} {units.number} as units."] if units else []
    while len(data) > 1 and (reason := _why_footer(data[-1], data[-2], header)):
        notes.append(grid.skipped(data.pop(), reason))
    if not data and needs_rows:
        raise InputError(f"{grid.place(header)}: there are no rows under this header. Add some.")
    if data and grid.separator is not None:  # A workbook's cells can't slip into the wrong column.
        _refuse_long_rows(grid, header, data)
        notes += _check_short_rows(grid, header, [units, *data] if units else data)
    return Layout(heading, units and heading.spread(units, header), data, notes)


def _why_not_data(row: GridRow, header: GridRow) -> str | None:
    if row.number < header.number:
        return "above the header"
    if row.is_comment or (row.cells[0].startswith("#") and len(row.cells) == 1 < header.width):
        return "a comment"
    if row.is_decoration:
        return "a ruled line"
    if row.cells == header.cells:
        return "the header again"
    return None


def _why_footer(row: GridRow, above: GridRow, header: GridRow) -> str | None:
    first = next(filter(None, row.cells))
    if is_total(first):
        return "a row of totals"
    stands_apart = row.number > above.number + 1
    if stands_apart and row.width == 1 < header.width and " " in first and is_word(first):
        return "a remark under the table"
    return None


def _refuse_long_rows(grid: CellGrid, header: GridRow, data: list[GridRow]) -> None:
    width = header.width
    usual_length = mode(len(row.cells) for row in data)
    last_may_be_empty = any(row.width < width for row in data)
    for row in data:
        if len(row.cells) <= len(header.cells):
            continue
        # `1,5,2,` under `a,b,note` has no cell to spare, yet only this row ends in a separator.
        is_shifted = last_may_be_empty and row.width == width and len(row.cells) > usual_length
        if row.width > width or is_shifted:
            raise InputError(
                f"{grid.place(row)}: it has {len(row.cells)} cells, but the header on line "
                f"{header.number} has {width}. Put quotes round any cell that holds the "
                "separator, remove the extra cell, or name its column."
            )


def _check_short_rows(grid: CellGrid, header: GridRow, rows: list[GridRow]) -> list[str]:
    width = header.width
    short = [row for row in rows if len(row.cells) < width]
    if not short:
        return []
    if grid.separator == " ":
        raise InputError(
            f"{grid.place(short[0])}: it fills {len(short[0].cells)} of {width} columns, and "
            "spaces don't show which are empty. Write - in each empty cell."
        )
    return [
        f"Read the cells missing from the end of short lines as empty ({len(short)} in all, "
        f"first line {short[0].number})."
    ]
