"""The reader of delimited text, which works out the separator and splits the rows."""

import csv
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from psoapps.core import capacity
from psoapps.core.errors import InputError
from psoapps.inputs.tables.grid import COMMENT, CellGrid, GridRow, filled_rows
from psoapps.inputs.tables.header import ROWS_SAMPLED
from psoapps.inputs.tables.notation import is_number
from psoapps.inputs.tables.trial import SeparatorTrial
from psoapps.inputs.text import read_text

_WHOLE_LINE = "\n"
_COLUMNS_SAMPLED = 500  # Enough to judge a separator, and quick on very wide files.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "pipes", ",": "commas"}  # Ties go in order.
_DECLARATION = re.compile(r'"?sep=([^"])"?[,;\s]*', re.IGNORECASE)
_SPACED_CELL = {
    "  ": re.compile(r'"[^"]*"(?!\S)|[^ \t]+(?: [^ \t]+)*'),
    # A comment's mark stays with the next word, and a unit in brackets with the one before.
    " ": re.compile(r'"[^"]*"(?!\S)|[(\[][^ \t]*|(?:^#+ +)?[^ \t]+(?: [(\[][^()\[\]]*[)\]])?'),
}


def read_lines(path: Path) -> list[str]:
    text = read_text(path).rstrip("\n")
    capacity.ROWS.require(text.count("\n") + 1, path)
    lines = text.split("\n")
    longest = max(lines, key=len)
    capacity.ROW_CHARACTERS.require(len(longest), f"{path}, line {lines.index(longest) + 1}")
    return lines


def read_delimited(path: Path, expected: Collection[str]) -> CellGrid:
    lines = read_lines(path)
    notes = []
    if declared := _DECLARATION.fullmatch(lines[0]):
        separator, lines[0] = declared[1], ""
        notes.append("Line 1 names the separator.")
    else:
        separator = _choose_separator(path, lines, expected)

    if separator == _WHOLE_LINE:
        notes.append("Read as a single column.")
    else:
        name = "spaces" if separator in _SPACED_CELL else _SEPARATORS.get(separator)
        notes.append(f"Cells are separated by {name or repr(separator)}.")
    if separator not in _SPACED_CELL:  # Known at once, where splitting would take seconds.
        capacity.CELLS.require(sum(line.count(separator) for line in lines), path)
    rows = list(filled_rows(_split(path, lines, separator), f"{path}, line"))
    notes += [
        f"A quoted cell on line {row.number} runs on over the next line or lines."
        for row in rows
        if "\n" in "".join(row.cells)
    ]
    return CellGrid(str(path), rows, notes, separator[0])


def _choose_separator(path: Path, lines: list[str], expected: Collection[str]) -> str:
    """Return a separator that splits the header and the rows. Decimal commas split only rows."""

    def attempt(separator: str) -> SeparatorTrial:
        rows: list[GridRow] = []
        with suppress(InputError):  # Quotes may look broken only because the separator is wrong.
            for number, cells in islice(_split(path, lines, separator), ROWS_SAMPLED):
                rows.append(GridRow(number, cells[:_COLUMNS_SAMPLED]))
        return SeparatorTrial(separator, rows, expected)

    punctuated = [attempt(separator) for separator in _SEPARATORS]
    if bare := next(filter(SeparatorTrial.is_bare_matrix, punctuated), None):
        return bare.separator
    if fitting := [trial for trial in punctuated if trial.splits_header_and_rows()]:
        return max(fitting, key=SeparatorTrial.score).separator
    if any(row.cells[0] in expected for row in attempt(_WHOLE_LINE).rows):
        return _WHOLE_LINE
    wide_gaps, any_gaps = attempt("  "), attempt(" ")
    spaced = max(wide_gaps, any_gaps, key=SeparatorTrial.aligned_rows)
    if spaced.aligned_rows():
        return spaced.separator

    # One column, or a faulty table whose separator is needed to say what is wrong with it.
    for trial in punctuated:
        if len(trial.first_cells()) > 1 or trial.splits_only_numbers():
            return trial.separator
    words = any_gaps.first_cells()
    return " " if len(words) > 1 and all(map(is_number, words)) else _WHOLE_LINE


def _split(path: Path, lines: list[str], separator: str) -> Iterator[GridRow]:
    start = 0
    while start < len(lines):
        line, lines_used = lines[start], 1
        if separator == _WHOLE_LINE:
            cells = [_unquoted(line.strip())]
        elif separator in _SPACED_CELL:
            cells = list(map(_unquoted, _SPACED_CELL[separator].findall(line)))
        else:
            try:
                cells, lines_used = _record_at(start, lines, separator)
            except csv.Error:
                raise InputError(
                    f"{path}, line {start + 1}: a cell opens with a quote that isn't closed, or "
                    'is too long. Close the quote, and write a quote within it twice: "1/2""".'
                ) from None
        cells = list(map(str.strip, cells))
        if any(cells):
            yield GridRow(start + 1, cells)
        start += lines_used


def _record_at(start: int, lines: list[str], separator: str) -> tuple[list[str], int]:
    """Return the cells of the record that starts at this line, and its number of lines."""
    line = lines[start]
    cells = next(csv.reader([line + "\n"], delimiter=separator, skipinitialspace=True))
    quote_is_open = bool(cells) and cells[-1].endswith("\n")
    if not quote_is_open or COMMENT.match(line):
        return cells, 1
    # Strict from here, or a stray quote would swallow the rows below it.
    onward = (lines[index] + "\n" for index in range(start, len(lines)))
    reader = csv.reader(onward, delimiter=separator, skipinitialspace=True, strict=True)
    return next(reader), reader.line_num


def _unquoted(cell: str) -> str:
    is_quoted = len(cell) > 1 and cell[0] == cell[-1] == '"'
    return cell[1:-1].replace('""', '"') if is_quoted else cell
