"""The choice of each column's decimal mark from what the file shows."""

from collections.abc import Sequence

from psoapps.inputs.tables.notation import (
    MARK_NAMES,
    has_mark,
    is_mostly_numbers,
    is_number,
    proven_mark,
)


def settle_marks(
    columns: Sequence[Sequence[str]], separator: str | None, setting: str | None
) -> list[str | None]:
    """Return each column's mark, or None if nothing settles it. Its own cells count first."""
    if setting:
        return [setting] * len(columns)
    proven = [proven_mark(cells) for cells in columns]
    in_file = {
        mark
        for mark, cells in zip(proven, columns, strict=True)
        if mark and is_mostly_numbers(cells)  # A stray 1,2 among remarks proves nothing.
    }
    if in_file:
        shared = in_file.pop() if len(in_file) == 1 else None
        return [mark or shared for mark in proven]
    # 1.234 alone is an ordinary decimal, except with semicolons, which suggest decimal commas.
    points_are_usual = separator != ";" and not any(
        "," in cell and is_number(cell) for cells in columns for cell in cells
    )
    return [mark or ("." if points_are_usual else None) for mark in proven]


def describe_marks(columns: Sequence[Sequence[str]], marks: Sequence[str | None]) -> list[str]:
    used = {
        mark
        for mark, cells in zip(marks, columns, strict=True)
        if mark and any(map(is_number, filter(has_mark, cells)))
    }
    where = " in some columns" if len(used) > 1 else ""
    return [f"Read numbers with a decimal {MARK_NAMES[mark]}{where}." for mark in sorted(used)]
