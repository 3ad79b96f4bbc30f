"""The search for a second table above or below the one that is read."""

from collections.abc import Collection, Sequence

from psoapps.core.errors import InputError
from psoapps.inputs.tables.grid import CellGrid, GridRow
from psoapps.inputs.tables.header import is_units_row
from psoapps.inputs.tables.names import loose_names, normalised_name, split_header
from psoapps.inputs.tables.notation import is_missing, is_number, is_word

_ROWS_AHEAD = 3  # A row of units, and two of data.


def refuse_second_table(grid: CellGrid, header: GridRow, expected: Collection[str]) -> None:
    """Refuse another header with data under it. A plain repeat, as at a page break, may stay."""
    known = set(map(normalised_name, expected)).union(*map(loose_names, header.cells)) - {""}

    def counts(row: GridRow) -> bool:
        if not row.is_comment:
            return not row.is_decoration
        # NumPy and gnuplot write a header as a comment.
        names = _names(row)
        return len(names) > 1 and known.issuperset(names) and names != _names(header)

    rows = [row for row in grid.rows if row is header or counts(row)]
    start = rows.index(header)
    has_labels = any(is_word(_first(row)) for row in _records(rows[start + 1 :][:_ROWS_AHEAD]))
    for index, row in enumerate(rows):
        if row is header or any(map(is_number, row.cells)):
            continue
        if row.cells == header.cells:
            is_second = index > start + 1 and _is_title(rows[index - 1], header, has_labels)
        else:
            below = rows[index + 1 : index + 1 + _ROWS_AHEAD]
            is_second = _heads_data(row, below, known, has_labels)
        if is_second:
            upper, lower = sorted((header, row))
            raise InputError(
                f"{grid.place(lower)}: a second table starts here ({lower.excerpt}), under the one "
                f"on {grid.row_word} {upper.number} ({upper.excerpt}). If they are one set of "
                "data, join them under one header, with no title between. If not, give each a "
                "file or a sheet of its own."
            )


def numbers_above(grid: CellGrid, header: GridRow) -> list[str]:
    """Warn of rows above the header that look more like data than like details of the file."""
    above = [row for row in grid.rows if row.number < header.number and not row.is_comment]
    rows = [row for row in _records(above) if row.width > 1 and not is_word(_first(row))]
    if not rows:
        return []
    return [
        f"{grid.source}: the numbers on {grid.row_word}s {rows[0].number} to {rows[-1].number} are "
        f"above the header on {grid.row_word} {header.number}, and are not used. If they are data, "
        "move them under it."
    ]


def _heads_data(row: GridRow, below: Sequence[GridRow], known: set[str], has_labels: bool) -> bool:
    shared = [at for at, cell in enumerate(row.cells) if known & loose_names(cell)]
    if not (shared and below) or row.width < 2:
        return False
    if is_units_row(below[0], below[1:]):
        below = below[1:]
    # Settings by channel, such as `Gain,1,2`, start with a word where the data don't.
    records = [each for each in _records(below[:2]) if has_labels or not is_word(_first(each))]
    if not records or records[0] is not below[0]:
        return False
    cells = [records[0].cell(at) for at in shared]
    values = [cell for cell in cells if not (is_word(cell) or is_missing(cell))]
    return bool(values) and len(shared) + len(records) > 2


def _is_title(row: GridRow, header: GridRow, has_labels: bool) -> bool:
    is_lone = sum(map(bool, row.cells)) == 1 < header.width
    return is_lone and is_word(row.cells[0]) and not (has_labels and len(row.cells) > 1)


def _names(row: GridRow) -> list[str]:
    return [normalised_name(split_header(cell)[0]) for cell in row.cells if cell]


def _records(rows: Sequence[GridRow]) -> list[GridRow]:
    return [row for row in rows if any(map(is_number, row.cells))]


def _first(row: GridRow) -> str:
    return next(filter(None, row.cells))
