"""The search for a second table beside the first, with a time column of its own."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError
from psoapps.inputs.series.columns import is_named_like_time
from psoapps.inputs.series.timestamps import kind_of, seconds_of
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.notation import is_missing

_UNIT_RATIOS = (1, 7, 24, 60, 1000, 1440, 3600, 86_400)


class SecondAxis(NamedTuple):
    """A column of `values` that may belong with `own`, though `shared` would be used."""

    values: Column
    own: Column
    shared: Column

    def refusal(self, table: DataTable) -> InputError:
        return table.error(
            f"is {self.values.header!r} at the times in {self.own.header!r}, or at those in "
            f"{self.shared.header!r}? If these are two tables side by side, give each a file or a "
            f"sheet of its own. If {self.shared.header!r} holds for both, say so with "
            f"--time-column, or in a model with `time: {self.shared.header}`."
        )

    def warning(self, table: DataTable) -> str:
        return (
            f"{table.source}: {self.values.header!r} is paired with {self.shared.header!r}, and "
            f"{self.own.header!r} is not used. If these are two tables side by side, give each a "
            "file or a sheet of its own."
        )


def second_axis(
    table: DataTable, shared: Column, series: Collection[Column], used: Collection[Column] = ()
) -> SecondAxis | None:
    """Return one of the `series` that seems to have other times than `shared`, if any does."""
    positions = {column.position for column in table.columns}
    for own in table.columns:
        if own is shared or own in series or own in used:
            continue
        after = [each for each in series if each.position > own.position]
        if own.position < shared.position:
            before = [each for each in after if each.position < shared.position]
            after = before if len(before) < len(after) else []
        low, high = sorted((own.position, shared.position))
        named = [each for each in series if _is_named_for(own, shared, each)]
        follows_gap = own.position > shared.position and own.position - 1 not in positions
        is_apart = any(low < each.position < high for each in series)
        opens_table = follows_gap or (is_apart and _is_named_like(own, shared))
        values = named or (after if opens_table else [])
        is_plain = bool(named) or (follows_gap and _is_named_like(own, shared))
        if values and _holds_other_times(own, shared, is_plain):
            return SecondAxis(values[0], own, shared)
    return None


def _is_named_for(own: Column, shared: Column, values: Column) -> bool:
    """Return whether the name joins a time's to that of `values`, as `time B` and `B_t` do."""
    if values.name not in own.header:  # This spares a wide table a pattern for each pair.
        return False
    stem, subject = rf"(t|[Tt]ime|TIME|{re.escape(shared.name)})", re.escape(values.name)
    pattern = rf"{stem}[\W_]*{subject}|{subject}[\W_]+{stem}"
    return any(re.fullmatch(pattern, text.rstrip(")]")) for text in (own.name, own.header))


def _is_named_like(own: Column, shared: Column) -> bool:
    stem = re.escape(shared.name.rstrip("0123456789._ "))
    is_numbered = re.fullmatch(rf"(t|{stem})[-._ ]?\d*", own.name)
    return bool(is_numbered) or is_named_like_time(own) or "time" in own.name.lower()


def _holds_other_times(own: Column, shared: Column, is_plain: bool) -> bool:
    """Return whether the times differ. Unless the header `is_plain`, they must look like times."""
    if kind_of(own) != kind_of(shared):
        return is_plain and not all(map(is_missing, own.cells))
    try:
        mine, theirs = _values(own), _values(shared)
    except InputError:
        return False
    filled = ~np.isnan(mine)
    mine, theirs = mine[filled], theirs[filled]
    ratios = [*_UNIT_RATIOS, *(1 / ratio for ratio in _UNIT_RATIOS)]
    if any(np.allclose(mine * ratio, theirs, rtol=1e-3 * (ratio != 1), atol=0) for ratio in ratios):
        return False
    # Times mostly rise, and about as often as the others. A covariate or a week's number doesn't.
    rises, falls = (np.diff(mine) > 0).sum(), (np.diff(mine) < 0).sum()
    return is_plain or bool(rises > 2 * falls and 2 * rises >= (np.diff(theirs) > 0).sum())


def _values(column: Column) -> Vector:
    if (kind := kind_of(column)) == "numbers":
        return column.numbers()
    try:
        return seconds_of(column.cells, kind, None, column.place)[0]
    except InputError:  # Either order of day and month shows whether two columns differ.
        return seconds_of(column.cells, kind, "day-first", column.place)[0]
