"""Makes trajectories of a table's rows: divides them, merges them by time, and thins them."""

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.discovery.library import Trajectory
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing, is_mostly_numbers

LEAST_TIMES = 4
_ROWS_PER_SWING = 8  # That thinning must leave.
_LABEL_NAMES = {
    "column1",
    "unnamed:0",
    "index",
    "id",
    "rep",
    "replicate",
    "run",
    "subject",
    "trial",
}


def counts_rows(column: Column) -> bool:
    """The index that a data frame is saved with, or the number of a run."""
    return normalised_name(column.name) in _LABEL_NAMES and all(
        cell.isdigit() for cell in column.cells
    )


def divided(
    table: DataTable, time: Column, by: str | None, times: Vector, values: Matrix
) -> dict[str, Indices]:
    """The rows of each trajectory, by its label."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    _require_filled(time, np.isnan(times), rows)
    if not by:
        _refuse_repeats_told_apart(table, times, rows[~np.isnan(values[rows, -1])])
        return {table.source: rows}
    column = table.column(by)
    _require_filled(column, np.array([is_missing(cell) for cell in column.cells]), rows)
    labels = np.array(column.cells)[rows]
    return {f"{table.source}, {by} {each}": rows[labels == each] for each in dict.fromkeys(labels)}


def _require_filled(column: Column, blank: Mask, rows: Indices) -> None:
    if blank[rows].any():
        place = column.place(int(rows[blank[rows].argmax()]))
        raise InputError(
            f"{place}: this is empty, but its row has values. Fill it in, or remove the row."
        )


def _refuse_repeats_told_apart(table: DataTable, times: Vector, rows: Indices) -> None:
    if not 0 < 2 * len(np.unique(times[rows])) <= len(rows):
        return
    for column in table.columns:
        labels = np.array(column.cells)[rows]
        apart = len(set(zip(times[rows], labels, strict=True))) == len(rows)
        is_label = LEAST_TIMES * len(set(labels)) <= len(rows)
        if apart and is_label and not column.name.lower().startswith("rep"):
            raise table.error(
                f"times repeat, and {column.header!r} tells the repeats apart. To read each "
                f"group as a trajectory, add --by '{column.name}'."
            )


def mixed_groups(table: DataTable, times: Vector, values: Matrix) -> list[str]:
    """A column of a few labels, whose groups run side by side in time, may name trajectories."""
    rows = ~np.isnan(values).all(axis=1)
    for column in table.columns:
        labels = np.array(column.cells)[rows]
        names, sizes = np.unique(labels, return_counts=True)
        is_label = counts_rows(column) or not is_mostly_numbers(column.cells)
        if is_label and len(names) > 1 and sizes.min() >= LEAST_TIMES:
            groups = [times[rows][labels == name] for name in names]
            if max(map(np.min, groups)) < min(map(np.max, groups)):
                return [
                    f"{table.source} is read as one trajectory, though {column.header!r} divides "
                    f"it in {len(names)}. If those began differently, add --by '{column.name}'."
                ]
    return []


def trajectory_of(label: str, columns: list[Column], times: Vector, values: Matrix) -> Trajectory:
    """Sorted, with a row for each time, and further rows only for replicates."""
    keys = []
    for column, own in zip(columns, values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(own))
        rows = rows[np.lexsort([own[rows], times[rows]])]
        if (count := len(np.unique(times[rows]))) < LEAST_TIMES:
            raise InputError(
                f"{label}: too few points: {column.header!r} has values at {count} times, and "
                f"needs {LEAST_TIMES} at least. Add rows, or leave it out with --states."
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


def thinned(trajectory: Trajectory, share: float) -> Trajectory:
    """Every so many rows, but not so few that swings are lost. The first of them are kept."""
    times, values = trajectory
    wanted, stride = max(int(share * len(times)), 50), 1
    columns = [own[~np.isnan(own)] for own in values.T]

    def still_smooth(lag: int) -> bool:
        """Whether values this far apart are still alike, but for noise."""
        return all(_unlikeness(own, lag) - _unlikeness(own, 1) < np.var(own) for own in columns)

    while stride * wanted < len(times) and still_smooth(_ROWS_PER_SWING * stride):
        stride = min(2 * stride, -(-len(times) // wanted))
    kept = [np.flatnonzero(~np.isnan(own)) for own in values.T]
    kept = [rows[:: max(1, min(stride, len(rows) // 50))] for rows in kept]
    end = max(stride * wanted, *(rows[LEAST_TIMES - 1] + 1 for rows in kept))
    rows = np.unique(np.concatenate(kept))
    return Trajectory(times[rows[rows < end]], values[rows[rows < end]])


def _unlikeness(values: Vector, lag: int) -> float:
    return float(np.var(values[lag:] - values[:-lag])) if len(values) > lag else 0.0
