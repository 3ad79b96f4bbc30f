"""Replicates that stand side by side, under a repeated header or a merged one."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, listing
from psoapps.inputs.series.columns import is_named_like_time
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import loose_names, normalised_name
from psoapps.inputs.tables.notation import is_missing, is_number, split_bound

# Replicates differ by less than this share of their size. A column of errors differs by more.
_LARGEST_DIFFERENCE = 0.6
_ERROR = re.compile(r"(?i) (s\.?d\.?|se|sem|std|stdev|error)$")


def stack_replicates(
    table: DataTable, known: Collection[str], measured: Collection[str]
) -> DataTable:
    """Join each column to its replicates, by repeating every row once for each of them."""
    _refuse_labelled(table, known, measured)
    groups = [group for group in _groups(table, known, measured) if len(group) > 1]
    if not groups:
        return table
    depth = max(map(len, groups))
    capacity.CELLS.require(depth * len(table) * len(table.columns), table.source)
    stacked = table.only([row for row in range(len(table)) for _ in range(depth)])
    new = dict(zip(table.columns, stacked.columns, strict=True))
    warnings = []
    for first, *others in groups:
        blanks = [("",) * len(table)] * (depth - 1 - len(others))
        rows = zip(first.cells, *(each.cells for each in others), *blanks, strict=True)
        new[first] = new[first].with_cells(cell for row in rows for cell in row)
        for other in others:
            del new[other]
        warnings.append(
            f"{table.source}: columns {listing(str(c.position) for c in (first, *others))} are "
            f"read as replicates of {first.header!r}. If one is something else, give it a header "
            "of its own."
        )
    note = f"Each row of the file counts {depth} times, once for each replicate."
    return replace(
        stacked,
        columns=tuple(new.values()),
        notes=(*table.notes, note),
        warnings=(*table.warnings, *warnings),
    )


def _refuse_labelled(table: DataTable, known: Collection[str], measured: Collection[str]) -> None:
    """Refuse a measured name whose columns have different labels, unless the model names one."""
    used = set(map(normalised_name, [*known, *measured]))
    for name in measured:
        own = [c for c in table.columns if normalised_name(c.stem) == normalised_name(name)]
        if not own or any(used & loose_names(column.header) for column in own):
            continue
        names = list(dict.fromkeys(column.name for column in own))
        fix = f"say what each measures, as in `observe: {{{names[0]}: {name}}}`"
        if errors := [each for each in names[1:] if _ERROR.search(each)]:
            fix += f" and `noise: {{{names[0]}: {{sd: {errors[0]}}}}}`"
        else:
            fix += ", or for separate experiments give each a file or a sheet"
        raise table.error(
            f"are {listing(map(repr, names))} replicates of {name!r}, or different things, as "
            f"their labels suggest? If they differ, {fix}. If they are replicates, remove the "
            "labels, or number them 1, 2, 3."
        )


def _groups(
    table: DataTable, known: Collection[str], measured: Collection[str]
) -> list[list[Column]]:
    """Return each measured column with its replicates. With no names, any may be measured."""
    wanted, taken = set(map(normalised_name, measured)), set(map(normalised_name, known))

    def is_measured(column: Column) -> bool:
        if column.name in known:
            return False
        if measured:
            return bool(wanted & loose_names(column.header))
        is_taken = is_named_like_time(column) or bool(taken & loose_names(column.header))
        return column.is_named and not is_taken

    groups: dict[tuple[int, str, str | None], list[Column]] = {}
    block, last = 0, list[Column]()
    for column in table.columns:
        adjoins = bool(last) and column.position == last[-1].position + 1
        is_free = not column.is_named and loose_names(column.header).isdisjoint(wanted | taken)
        if adjoins and is_free and _is_alike(last[0], column):
            last.append(column)
        elif is_measured(column):
            # Past a gap or another kind of column, the same header may have times of its own.
            block += not adjoins
            last = groups.setdefault((block, column.header, column.unit), [])
            last.append(column)
    return list(groups.values())


def _is_alike(first: Column, other: Column) -> bool:
    if other.unit not in (None, first.unit) or not any(map(is_number, other.cells)):
        return False
    if all(map(is_missing, first.cells)):
        return False
    try:
        a, b = (
            each.with_cells(split_bound(c)[1] if is_number(c) else "" for c in each.cells).numbers()
            for each in (first, other)
        )
    except InputError:
        return True  # Reading them as one column will say what is wrong.
    size = np.nansum(np.maximum(np.abs(a), np.abs(b)))
    return bool(np.nansum(np.abs(a - b)) <= _LARGEST_DIFFERENCE * size)
