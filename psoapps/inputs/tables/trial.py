"""How much like a table the top of a file looks when split by one separator."""

from collections.abc import Collection

from psoapps.inputs.tables.grid import Row
from psoapps.inputs.tables.header import find_header
from psoapps.inputs.tables.notation import is_number


class Trial:
    def __init__(self, separator: str, rows: list[Row], expected: Collection[str]) -> None:
        self.separator = separator
        self.rows = [row for row in rows if not row.is_comment and not row.is_decoration]
        self._header = find_header(rows, expected) or Row(0, [])
        self._body = [row.cells for row in self.rows if row.number > self._header.number]

    def first_cells(self) -> list[str]:
        return self.rows[0].cells if self.rows else []

    def splits_header_and_rows(self) -> bool:
        if len(self._header.cells) < 2 or not self._body:
            return False
        is_split = [len(cells) > 1 for cells in self._body]
        return is_split[0] and 2 * sum(is_split) >= len(is_split)

    def merit(self) -> tuple[int, int]:
        """A wrong separator spoils numbers, or passes over the header to a row that it splits."""
        in_numbers = sum(len(cell) for cells in self._body for cell in cells if is_number(cell))
        return in_numbers, -self._header.number

    def aligned_rows(self) -> int:
        """The number of rows that have as many cells as the header, if it has several."""
        length = len(self._header.cells)
        return sum(len(cells) == length for cells in self._body) if length > 1 else 0
