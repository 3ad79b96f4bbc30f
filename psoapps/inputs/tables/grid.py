"""The common form of text files and workbooks: numbered rows of text, with no header yet."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from psoapps.core import capacity

COMMENT = re.compile(r"\s*(#+ |//)")  # With the space, since #4 is a size of bar.
_RULE_OR_FENCE = re.compile(r"[-=_+]{3}[-=_+ ]*|:-+:?|-+:|```\w*")


class StoredNumber(str):
    """A workbook's true number. Its point is a decimal point whatever the text cells use."""


class UnevaluatedFormula(str):
    """A workbook's formula whose value was never stored."""


class GridRow(NamedTuple):
    number: int  # The line or row number that an editor or a spreadsheet shows.
    cells: list[str]

    @property
    def width(self) -> int:
        """Return the number of cells up to the last that holds anything."""
        width = len(self.cells)
        while width and not self.cells[width - 1]:
            width -= 1
        return width

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return bool(COMMENT.match(first)) or (first == "#" and self.width == 1)

    @property
    def is_decoration(self) -> bool:
        return all(map(_RULE_OR_FENCE.fullmatch, filter(None, self.cells)))

    @property
    def excerpt(self) -> str:
        return excerpt(" | ".join(filter(None, self.cells)))

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class CellGrid:
    source: str  # "file.csv" or "book.xlsx, sheet 'Run1'"
    rows: list[GridRow]  # Blank rows are left out.
    notes: list[str]
    separator: str | None = None  # A space for any run of them; None in a workbook.
    sheet: str = ""

    @property
    def row_word(self) -> str:
        return "row" if self.separator is None else "line"

    def place(self, row: GridRow) -> str:
        return f"{self.source}, {self.row_word} {row.number}"

    def skipped(self, row: GridRow, what: str) -> str:
        return f"Skipped {self.row_word} {row.number}, {what}: {row.excerpt}."


def filled_rows(rows: Iterable[GridRow], place: str) -> Iterator[GridRow]:
    """Yield the non-blank rows, enforcing the size limits. Errors add a row number to `place`."""
    cells = characters = 0
    for row in rows:
        here, length = f"{place} {row.number}", sum(map(len, row.cells))
        cells, characters = cells + len(row.cells), characters + length
        capacity.ROWS.require(row.number, here)
        capacity.COLUMNS.require(len(row.cells), here)
        capacity.CELLS.require(cells, here)
        if length:
            capacity.ROW_CHARACTERS.require(length, here)
            capacity.TABLE_CHARACTERS.require(characters, here)
            yield row


def excerpt(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
