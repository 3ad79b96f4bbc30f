"""A trial split of the top of a file by one separator, to judge how well it fits."""

from collections.abc import Collection

from psoapps.inputs.tables.grid import GridRow
from psoapps.inputs.tables.header import find_header
from psoapps.inputs.tables.notation import is_missing, is_number


class SeparatorTrial:
    def __init__(self, separator: str, rows: list[GridRow], expected: Collection[str]) -> None:
        self.separator = separator
        self.rows = [row for row in rows if not row.is_comment and not row.is_decoration]
        self._header = find_header(rows, expected) or GridRow(0, [])
        self._body = [row.cells for row in self.rows if row.number > self._header.number]

    def first_cells(self) -> list[str]:
        return self.rows[0].cells if self.rows else []

    def splits_header_and_rows(self) -> bool:
        if len(self._header.cells) < 2 or not self._body:
            return False
        is_split = [len(cells) > 1 for cells in self._body]
        return is_split[0] and 2 * sum(is_split) >= len(is_split)

    def is_bare_matrix(self) -> bool:
        """Return whether it splits every row into numbers, so that there is no header or title."""
        return bool(self.rows) and all(
            len(row.cells) > 1 and all(is_number(cell) or is_missing(cell) for cell in row.cells)
            for row in self.rows
        )

    def splits_only_numbers(self) -> bool:
        """Return whether it finds rows of numbers with no header, as in a matrix under a title."""
        rows = [row.cells for row in self.rows if len(row.cells) > 1][-2:]
        is_one_number = any(is_number(self.separator.join(cells)) for cells in rows)
        are_numbers = all(is_number(cell) for cells in rows for cell in cells)
        return len(rows) == 2 and are_numbers and not (is_one_number or self._header.cells)

    def score(self) -> tuple[int, int]:
        """Rank the split. A wrong separator spoils numbers, or takes a later row for the header."""
        in_numbers = sum(len(cell) for cells in self._body for cell in cells if is_number(cell))
        return in_numbers, -self._header.number

    def aligned_rows(self) -> int:
        """Return the number of rows that have as many cells as the header, if it has several."""
        length = len(self._header.cells)
        return sum(len(cells) == length for cells in self._body) if length > 1 else 0
