"""Finds the header among the titles and comments at the top, and the units under it."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import multimode

from psoapps.inputs.tables.grid import Row
from psoapps.inputs.tables.names import looks_like_unit, loose_names, loosely
from psoapps.inputs.tables.notation import DASHES, is_number, is_word

ROWS_SAMPLED = 200


def find_header(rows: Sequence[Row], expected: Collection[str]) -> Row | None:
    """The row that is most like a header, or None if there seems to be only data."""
    rows = [row for row in rows[:ROWS_SAMPLED] if not row.is_decoration]
    plain = [row for row in rows if not row.is_comment]
    records = [row for row in plain if _has_numbers(row)] or plain
    if not records:
        return None
    usual_width = max(multimode(row.width for row in records))
    usual_length = max(multimode(len(row.cells) for row in records))
    wanted = {loosely(name) for name in expected}

    def hits(row: Row) -> int:
        return len(wanted & set().union(*map(loose_names, row.cells))) if wanted else 0

    def could_be_header(row: Row, below: Row) -> bool:
        if row.is_comment:
            return len(row.cells) == usual_length and not _has_numbers(row)
        # Some names may be numbers, as in `time,1,2`, if another is a word above a number.
        has_names = not _has_numbers(row) or bool(_words_above_numbers(row, [below]))
        return has_names and row.width >= min(2, usual_width)

    def likeness(row: Row) -> tuple[int, ...]:
        return (
            hits(row),
            min(row.width, usual_width),
            not row.is_comment,
            not _has_numbers(row),
            len(row.cells) == usual_length,
            row.number if row.is_comment else sum(map(is_word, row.cells)),
        )

    pairs = pairwise([*rows, rows[-1]])
    candidates = [row for row, below in pairs if could_be_header(row, below)]
    if not candidates:
        return next(filter(hits, plain), None)
    named = [row for row in candidates if hits(row)]
    if not named:  # With no name to go by, look no further than the start of the data.
        wide = next((row for row in candidates if row.width >= usual_width), candidates[0])
        start = next((row for row in records if row.number > wide.number), wide)
        candidates = [row for row in candidates if row is wide or row.number < start.number]
    return max(named or candidates, key=likeness)


def is_units_row(row: Row, below: Sequence[Row]) -> bool:
    """Strict, because a row of data with a mistake in it must not pass for units."""
    if _has_numbers(row):
        return False
    if all(cell in DASHES for cell in row.cells if cell):
        return True
    words = _words_above_numbers(row, below)
    return bool(words) and 2 * sum(map(looks_like_unit, words)) >= len(words)


def _has_numbers(row: Row) -> bool:
    return any(map(is_number, row.cells))


def _words_above_numbers(row: Row, below: Sequence[Row]) -> list[str]:
    return [
        cell
        for position, cell in enumerate(row.cells)
        if is_word(cell) and any(is_number(other.cell(position)) for other in below)
    ]
