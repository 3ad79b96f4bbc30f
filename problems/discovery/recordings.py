"""Time series from tables: which columns are states, and which rows make a trajectory."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.errors import InputError, listing, unknown
from psoapps.core.library import Trajectory
from psoapps.inputs.expressions.syntax import canonical, is_name
from psoapps.inputs.series.axis import Stamps, TimeAxis
from psoapps.inputs.series.columns import is_named_like_time, matched, time_column
from psoapps.inputs.series.source import Source
from psoapps.inputs.tables import Column, Table
from psoapps.inputs.tables.names import loosely
from psoapps.inputs.tables.notation import is_missing, is_mostly_numbers

_LEAST_TIMES = 4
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
_MOST_ROWS = 6_000
_ROWS_PER_SWING = 8  # That thinning must leave.
_LARGEST_VALUE = 1e50


@dataclass(frozen=True)
class Recordings:
    states: list[str]  # Names that an expression can use.
    columns: list[Column]  # Those of the first table.
    time: Column
    axis: TimeAxis
    trajectories: list[Trajectory]
    labels: list[str]
    notes: list[str]
    warnings: list[str]

    @classmethod
    def read(cls, sources: Sequence[Source], wanted: Sequence[str], by: str | None) -> "Recordings":
        """`wanted` are the states' columns, if not all. `by` tells trajectories apart."""
        tables = [_table(source, wanted, by) for source in sources]
        stamps = [
            Stamps.read(
                table,
                time_column(table, source.reading.time, [*wanted, by or ""]),
                source.reading.dates,
            )
            for table, source in zip(tables, sources, strict=True)
        ]
        axis = TimeAxis.of(stamps, None, sources[0].reading.dates)
        first = _state_columns(tables[0], stamps[0], wanted, by)
        trajectories, labels, notes, warnings = [], [], [], []
        for table, own in zip(tables, stamps, strict=True):
            columns = first if table is tables[0] else _named(table, own, [c.name for c in first])
            if extra := [
                c.header for c in _state_columns(table, own, wanted, by) if c not in columns
            ]:
                raise table.error(
                    f"{tables[0].source} has no {listing(extra)}. Every table must hold every "
                    "state, so name those that they share with --states."
                )
            times, values = axis.times(own), np.column_stack([_numbers(each) for each in columns])
            groups = _groups(table, own, columns, by, times, values)
            warnings += [] if by else _mixed_groups(table, times, values)
            for label, rows in groups.items():
                trajectories.append(_trajectory(label, columns, times[rows], values[rows]))
                labels.append(label)
            unused = [
                c.header
                for c in table.columns
                if c not in (*columns, own.column) and c is not (by and table.find(by))
            ]
            empty = int(np.isnan(values).sum())
            notes.append(
                " ".join([f"{table.source}: {len(table):,} rows.", *table.notes[:30], *own.notes])
                + f" The time is {own.column.header!r}."
                + f" Skipped {empty:,} empty cells." * bool(empty)
                + f" Not used: {listing(unused)}." * bool(unused)
            )
        _require_variety(tables[0], first, trajectories)
        if (total := sum(len(each.times) for each in trajectories)) > _MOST_ROWS:
            trajectories = [_thinned(each, _MOST_ROWS / total) for each in trajectories]
            warnings.append(
                f"The search uses {sum(len(each.times) for each in trajectories):,} of the "
                f"{total:,} "
                "times, evenly spread or from the start. `psoapps fit` with model.yaml uses them "
                "all."
            )
        return cls(
            _names(first), first, stamps[0].column, axis, trajectories, labels, notes, warnings
        )


def _table(source: Source, wanted: Sequence[str], by: str | None) -> Table:
    content, known = source.content, [source.reading.time or "t"]
    if not wanted and isinstance(content, np.ndarray | tuple | list):  # Its columns have no names.
        parts = content if isinstance(content, tuple) else [content]
        width = sum(np.shape(part)[1] if np.ndim(part) == 2 else 1 for part in parts)
        wanted = [f"x{index}" for index in range(width - 1)]
    return source.table(known, wanted)


def _state_columns(
    table: Table, stamps: Stamps, wanted: Sequence[str], by: str | None
) -> list[Column]:
    if wanted:
        return sorted(_named(table, stamps, wanted), key=table.columns.index)
    others = [
        c for c in table.columns if c is not stamps.column and c is not (by and table.column(by))
    ]
    numeric = [c for c in others if is_mostly_numbers(c.cells) and not _counts_rows(c)]
    if not numeric:
        raise table.error(
            f"no column beside {stamps.column.header!r} holds numbers. Add a state's values."
        )
    if second := next(filter(is_named_like_time, numeric), None):
        raise table.error(
            f"{second.header!r} looks like a second time column. Name the states, as in --states "
            f"{','.join(c.name for c in numeric if c is not second) or 'x,y'}."
        )
    return numeric


def _counts_rows(column: Column) -> bool:
    """The index that a data frame is saved with, or the number of a run."""
    return loosely(column.name) in _LABEL_NAMES and all(cell.isdigit() for cell in column.cells)


def _mixed_groups(table: Table, times: Vector, values: Matrix) -> list[str]:
    """A column of a few labels, whose groups run side by side in time, may name trajectories."""
    rows = ~np.isnan(values).all(axis=1)
    for column in table.columns:
        labels = np.array(column.cells)[rows]
        names, sizes = np.unique(labels, return_counts=True)
        is_label = _counts_rows(column) or not is_mostly_numbers(column.cells)
        if is_label and len(names) > 1 and sizes.min() >= _LEAST_TIMES:
            groups = [times[rows][labels == name] for name in names]
            if max(map(np.min, groups)) < min(map(np.max, groups)):
                return [
                    f"{table.source} is read as one trajectory, though {column.header!r} divides "
                    f"it in {len(names)}. If those began differently, add --by '{column.name}'."
                ]
    return []


def _named(table: Table, stamps: Stamps, names: Sequence[str]) -> list[Column]:
    found = matched(table, names, [stamps.column])
    for name in names:
        if name not in found:
            problem = unknown("column", name, [column.name for column in table.columns])
            raise table.error(f"{problem} Every table must hold every state.")
    return list(found.values())


def _numbers(column: Column) -> Vector:
    values = column.numbers()
    if (np.abs(values) > _LARGEST_VALUE).any():
        raise InputError(
            f"{column.place(int(np.nanargmax(np.abs(values))))}: this is too large. Change the "
            "unit."
        )
    return values


def _groups(
    table: Table,
    stamps: Stamps,
    columns: list[Column],
    by: str | None,
    times: Vector,
    values: Matrix,
) -> dict[str, Indices]:
    """The rows of each trajectory."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    for column, blank in (
        (stamps.column, np.isnan(times)),
        *(
            [(table.column(by), np.array([is_missing(c) for c in table.column(by).cells]))]
            if by
            else []
        ),
    ):
        if blank[rows].any():
            place = column.place(int(rows[blank[rows].argmax()]))
            raise InputError(
                f"{place}: this is empty, but its row has values. Fill it in, or remove the row."
            )
    if by:
        labels = np.array(table.column(by).cells)[rows]
        return {
            f"{table.source}, {by} {label}": rows[labels == label]
            for label in dict.fromkeys(labels)
        }
    measured = rows[~np.isnan(values[rows, -1])]
    if 0 < 2 * len(np.unique(times[measured])) <= len(measured):
        for column in table.columns:
            labels = np.array(column.cells)[measured]
            apart = len(set(zip(times[measured], labels, strict=True))) == len(measured)
            if (
                apart
                and _LEAST_TIMES * len(set(labels)) <= len(measured)
                and not column.name.lower().startswith("rep")
            ):
                raise table.error(
                    f"times repeat, and {column.header!r} tells the repeats apart. To read each "
                    f"group as a trajectory, add --by '{column.name}'."
                )
    return {table.source: rows}


def _trajectory(label: str, columns: list[Column], times: Vector, values: Matrix) -> Trajectory:
    """Sorted, with a row for each time, and further rows only for replicates."""
    keys = []
    for column, own in zip(columns, values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(own))
        rows = rows[np.lexsort([own[rows], times[rows]])]
        if (count := len(np.unique(times[rows]))) < _LEAST_TIMES:
            raise InputError(
                f"{label}: too few points: {column.header!r} has values at {count} times, and "
                f"needs {_LEAST_TIMES} at least. Add rows, or leave it out with --states."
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


def _require_variety(table: Table, columns: list[Column], trajectories: list[Trajectory]) -> None:
    def fix(unwanted: Column) -> str:
        rest = ",".join(each.name for each in columns if each is not unwanted)
        return (
            f"Remove it, or name the others with --states '{rest}'."
            if rest
            else "Give a state that varies."
        )

    values = np.vstack([each.values for each in trajectories])
    for column, own in zip(columns, values.T, strict=True):
        if np.nanmin(own) == np.nanmax(own):
            raise table.error(
                f"the column {column.header!r} is constant, so it has no equation to find. "
                f"{fix(column)}"
            )
    for (first, a), (second, b) in combinations(zip(columns, values.T, strict=True), 2):
        both = ~np.isnan(a + b)
        a, b = (each[both] / (np.linalg.norm(each[both]) or 1) for each in (a, b))
        if both.sum() >= _LEAST_TIMES and np.linalg.norm(a - b) < 1e-9:
            raise table.error(
                f"the column {second.header!r} duplicates {first.header!r}, or is a multiple of "
                f"it, so their terms can't be told apart. {fix(second)}"
            )


def _thinned(trajectory: Trajectory, share: float) -> Trajectory:
    """Every so many rows, but not so few that swings are lost. The first of them are kept."""
    times, values = trajectory
    wanted, stride = max(int(share * len(times)), 50), 1
    columns = [own[~np.isnan(own)] for own in values.T]

    def still_smooth(lag: int) -> bool:
        """Whether values this far apart are still alike, but for noise."""
        near, far = (
            np.array(
                [np.var(own[step:] - own[:-step]) if len(own) > step else 0 for own in columns]
            )
            for step in (1, lag)
        )
        return bool((far - near < np.array([np.var(own) for own in columns])).all())

    while stride * wanted < len(times) and still_smooth(_ROWS_PER_SWING * stride):
        stride = min(2 * stride, -(-len(times) // wanted))
    kept = [np.flatnonzero(~np.isnan(own)) for own in values.T]
    kept = [rows[:: max(1, min(stride, len(rows) // 50))] for rows in kept]
    end = max(stride * wanted, *(rows[_LEAST_TIMES - 1] + 1 for rows in kept))
    rows = np.unique(np.concatenate(kept))
    return Trajectory(times[rows[rows < end]], values[rows[rows < end]])


def _names(columns: list[Column]) -> list[str]:
    names: list[str] = []
    for column in columns:
        name = (
            column.name
            if is_name(column.name)
            else re.sub(r"\W+", "_", canonical(column.name)).strip("_")
        )
        name = name if is_name(name) else f"x_{name}".rstrip("_")
        while canonical(name) in ("t", "pi", *map(canonical, names)):
            name += "_"
        names.append(name)
    return names
