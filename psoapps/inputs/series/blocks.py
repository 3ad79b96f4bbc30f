"""Blocks of rows under one header, in each of which the time starts afresh."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from psoapps.core.errors import InputError
from psoapps.inputs.series.axis import TimeColumn
from psoapps.inputs.series.columns import matched, time_column
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import loose_names, normalised_name
from psoapps.inputs.tables.notation import is_missing


def with_restart_warning(
    table: DataTable,
    known: Sequence[str],
    measured: Collection[str],
    labels: Collection[str] | None,
    dates: str | None,
) -> DataTable:
    """Warn of a block that is pooled with the one above, unless one of `labels` tells them apart.

    Without `labels`, any column may.
    """
    blocks = table.blocks()
    if len(blocks) < 2:
        return table
    try:
        found = matched(table, [*known, *measured])
        design = matched(table, labels or ()).values()
        axis = found.get(known[0]) or time_column(table, None, list(measured), design)
        times = TimeColumn.read(table, axis, dates).values
    except InputError:
        return table  # Reading the table will say what is wrong.
    series = [found[name] for name in measured if name in found]
    names = set(map(normalised_name, [*known, *(labels or ()), "rep", "replicate"]))
    free = [c for c in table.columns if c is not axis and c not in series]
    telling = [c for c in free if labels is None or names & loose_names(c.header)]
    for column in series:
        filled = ~(np.isnan(times) | [is_missing(cell) for cell in column.cells])
        runs = [rows for block in blocks if (rows := [row for row in block if filled[row]])]
        for upper, lower in pairwise(runs):
            first, last, new = times[[upper[0], upper[-1], lower[0]]]
            goes_back = (last - first) * (new - last) < 0
            if goes_back and not any(_tells_apart(c, upper, lower) for c in telling):
                warning = (
                    f"{table.place(lower[0])}: {axis.header!r} starts afresh after a gap, and the "
                    "rows from here on are pooled with those above, as replicates. If they are "
                    "another experiment, add a column that names each, and use `experiments: "
                    "{by: COLUMN}`. If they are replicates, close the gap."
                )
                return replace(table, warnings=(*table.warnings, warning))
    return table


def _tells_apart(column: Column, upper: Sequence[int], lower: Sequence[int]) -> bool:
    """Return whether the blocks have no label in common. An empty cell is no label."""
    above, below = ({column.cells[row] for row in rows} for rows in (upper, lower))
    return above.isdisjoint(below) and "" not in above | below
