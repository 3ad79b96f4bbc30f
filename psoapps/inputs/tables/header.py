"""The search for the header among titles and comments, and for a row of units under it."""

from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import multimode

from psoapps.inputs.tables.grid import GridRow
from psoapps.inputs.tables.names import looks_like_unit, loose_names, normalised_name
from psoapps.inputs.tables.notation import DASHES, is_number, is_word

ROWS_SAMPLED = 200  # The header is sought in this many rows, which allows a long preamble.


def find_header(rows: Sequence[GridRow], expected: Collection[str]) -> GridRow | None:
    """Return the row that is most like a header, or None if there seems to be only data."""
    rows = [row for row in rows[:ROWS_SAMPLED] if not row.is_decoration]
    plain = [row for row in rows if not row.is_comment]
    records = [row for row in plain if _has_numbers(row)] or plain
    if not records:
        return None
    usual_width = max(multimode(row.width for row in records))
    usual_length = max(multimode(len(row.cells) for row in records))
    wanted = {normalised_name(name) for name in expected}

    def hits(row: GridRow) -> int:
        return len(wanted & set().union(*map(loose_names, row.cells))) if wanted else 0

    def could_be_header(row: GridRow, below: GridRow) -> bool:
        if row.is_comment:
            return len(row.cells) == usual_length and not _has_numbers(row)
        # Some names may be numbers, as in `time,1,2`, if another is a word above a number.
        has_names = not _has_numbers(row) or bool(_words_above_numbers(row, [below]))
        return has_names and row.width >= min(2, usual_width)

    def likeness(row: GridRow) -> tuple[int, ...]:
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
    if not named:  # The name `A mean` is joined from the header `A` and a label.
        stems = {name.rpartition(" ")[0] for name in expected} - {""}
        if stems:
            return find_header(rows, stems)
    if not named:  # With no name to go by, look no further than the start of the data.
        wide = next((row for row in candidates if row.width >= usual_width), candidates[0])
        start = next((row for row in records if row.number > wide.number), wide)
        candidates = [row for row in candidates if row is wide or row.number < start.number]
    return max(named or candidates, key=likeness)


def is_units_row(row: GridRow, below: Sequence[GridRow]) -> bool:
    """Return whether a row holds units. It is strict, so that mistyped data don't pass."""
    if _has_numbers(row):
        return False
    if all(cell in DASHES for cell in row.cells if cell):
        return True
    words = _words_above_numbers(row, below)
    return bool(words) and 2 * sum(map(looks_like_unit, words)) >= len(words)


def _has_numbers(row: GridRow) -> bool:
    return any(map(is_number, row.cells))


def _words_above_numbers(row: GridRow, below: Sequence[GridRow]) -> list[str]:
    return [
        cell
        for position, cell in enumerate(row.cells)
        if is_word(cell) and any(is_number(other.cell(position)) for other in below)
    ]
