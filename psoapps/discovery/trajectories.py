"""The steps from a table's rows to trajectories: splitting, merging by time, and thinning."""

import re

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.discovery.library import Trajectory
from psoapps.inference.groups import group_indices
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing, is_mostly_numbers

MIN_TIMES = 4
_ROWS_PER_PERIOD = 8  # Thinning must leave this many rows in each period of an oscillation.
_FEWEST_CLIPPED, _ABRUPT = 10, 20
_INDEX_NAME = re.compile("column1|unnamed:0|index|id|rep|replicate|run|subject|trial")


def is_index_column(column: Column) -> bool:
    """Return whether this is the index that a data frame is saved with, or the number of a run."""
    is_named_so = _INDEX_NAME.fullmatch(normalised_name(column.name)) is not None
    return is_named_so and all(cell.isdigit() for cell in column.cells)


def split_rows(
    table: DataTable, time: Column, by: str | None, times: Vector, values: Matrix
) -> dict[str, Indices]:
    """Return the rows of each trajectory, by its label."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    _require_filled(time, np.isnan(times), rows)
    if not by:
        _refuse_labelled_repeats(table, times, rows[~np.isnan(values[rows, -1])])
        return {table.source: rows}
    column = table.column(by)
    _require_filled(column, np.array([is_missing(cell) for cell in column.cells]), rows)
    labels = np.array(column.cells)[rows]
    groups = sorted(group_indices(labels), key=lambda own: own[0])  # In the table's order.
    capacity.TRAJECTORIES.require(len(groups), table.source)
    return {f"{table.source}, {by} {labels[own[0]]}": rows[own] for own in groups}


def _require_filled(column: Column, blank: Mask, rows: Indices) -> None:
    if blank[rows].any():
        place = column.place(int(rows[blank[rows].argmax()]))
        fix = "Fill it in, or remove the row."
        raise InputError(f"{place}: this is empty, but its row has values. {fix}")


def _refuse_labelled_repeats(table: DataTable, times: Vector, rows: Indices) -> None:
    if not 0 < 2 * len(np.unique(times[rows])) <= len(rows):
        return
    for column in table.columns:
        labels = np.array(column.cells)[rows]
        apart = len(set(zip(times[rows], labels, strict=True))) == len(rows)
        is_label = MIN_TIMES * len(set(labels)) <= len(rows)
        if apart and is_label and not column.name.lower().startswith("rep"):
            raise table.error(
                f"times repeat, and {column.header!r} tells the repeats apart. To read each "
                f"group as a trajectory, add --by '{column.name}'."
            )


def mixed_group_warnings(table: DataTable, times: Vector, values: Matrix) -> list[str]:
    """Warn of a column of labels whose groups overlap in time, as it may name trajectories."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    for column in table.columns:
        if is_mostly_numbers(column.cells) and not is_index_column(column):
            continue
        groups = [times[rows[own]] for own in group_indices(np.array(column.cells)[rows])]
        if len(groups) < 2 or min(map(len, groups)) < MIN_TIMES:
            continue
        if max(map(np.min, groups)) < min(map(np.max, groups)):
            return [
                f"{table.source} is read as one trajectory, though {column.header!r} divides "
                f"it in {len(groups)}. If those began differently, add --by '{column.name}'."
            ]
    return []


def trajectory_of(label: str, columns: list[Column], times: Vector, values: Matrix) -> Trajectory:
    """Return a sorted trajectory with a row for each time, and further rows for replicates."""
    keys = []
    for column, own in zip(columns, values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(own))
        rows = rows[np.lexsort([own[rows], times[rows]])]
        if (count := len(np.unique(times[rows]))) < MIN_TIMES:
            raise InputError(
                f"{label}: too few points: {column.header!r} has values at {count} times, and "
                f"needs {MIN_TIMES} at least. Add rows, or leave it out with --states."
            )
        repeats = np.arange(len(rows)) - np.searchsorted(times[rows], times[rows])
        keys.append((rows, np.column_stack([times[rows], repeats])))
    places, inverse = np.unique(np.vstack([key for _, key in keys]), axis=0, return_inverse=True)
    merged = np.full((len(places), len(columns)), np.nan)
    # In NumPy 2.0.0 the inverse is a column.
    parts = np.split(inverse.ravel(), np.cumsum([len(rows) for rows, _ in keys])[:-1])
    for state, ((rows, _), part) in enumerate(zip(keys, parts, strict=True)):
        merged[part, state] = values[rows, state]
    return Trajectory(places[:, 0].copy(), merged)


def clipped_count(values: Vector) -> int:
    """Return how many readings stand at a ceiling that the others run into, or else 0."""
    at_top = values == values.max()
    if not _FEWEST_CLIPPED <= at_top.sum() < len(values) / 2:
        return 0
    # A state that settles, or whose readings are coarse, comes to its top in small steps.
    steps = np.abs(np.diff(values))
    edges, stays = steps[at_top[1:] != at_top[:-1]], (at_top[1:] & at_top[:-1]).sum()
    abrupt = edges.max() > _ABRUPT * steps[steps > 0].min() and edges.max() > 1e-3 * np.ptp(values)
    return int(at_top.sum()) if abrupt and 2 * stays > at_top.sum() else 0


def thinned(trajectory: Trajectory, share: float) -> Trajectory:
    """Keep about `share` of the rows: evenly spaced, or the first if that would lose detail."""
    times, values, _ = trajectory
    wanted, stride = max(int(share * len(times)), 50), 1
    columns = [own[~np.isnan(own)] for own in values.T]

    def still_smooth(lag: int) -> bool:
        """Return whether values this far apart are still correlated, noise aside."""
        return all(_variogram(own, lag) - _variogram(own, 1) < np.var(own) for own in columns)

    while stride * wanted < len(times) and still_smooth(_ROWS_PER_PERIOD * stride):
        stride = min(2 * stride, -(-len(times) // wanted))
    kept = [np.flatnonzero(~np.isnan(own)) for own in values.T]
    kept = [rows[:: max(1, min(stride, len(rows) // 50))] for rows in kept]
    end = max(stride * wanted, *(rows[MIN_TIMES - 1] + 1 for rows in kept))
    rows = np.unique(np.concatenate(kept))
    return trajectory.only(rows[rows < end])


def _variogram(values: Vector, lag: int) -> float:
    return float(np.var(values[lag:] - values[:-lag])) if len(values) > lag else 0.0
