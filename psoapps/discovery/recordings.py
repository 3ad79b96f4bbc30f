"""Time series from tables: which columns are the time and the states."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, listing, unknown
from psoapps.discovery.library import Trajectory
from psoapps.discovery.trajectories import (
    LEAST_TIMES,
    counts_rows,
    divided,
    mixed_groups,
    thinned,
    trajectory_of,
)
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.series.columns import is_named_like_time, matched, time_column
from psoapps.inputs.series.source import DataSource, ReadOptions
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.notation import is_mostly_numbers
from psoapps.inputs.text import canonical
from psoapps.symbolic.syntax import is_name

_MOST_ROWS = 6_000
_LARGEST_VALUE = 1e50


@dataclass(frozen=True)
class Recordings:
    states: list[str]  # Names that an expression can use.
    columns: list[Column]  # Those of the first table.
    time: Column
    axis: TimeAxis
    trajectories: list[Trajectory]
    notes: list[str]
    warnings: list[str]
    name: str
    title: str
    paths: list[Path]
    reading: ReadOptions
    by: str | None  # The column that tells trajectories apart.
    label: str  # Of the first trajectory, for messages.

    @property
    def values(self) -> Matrix:
        """The rows of every trajectory."""
        return np.vstack([each.values for each in self.trajectories])

    @classmethod
    def read(
        cls, data: Sequence[object], reading: ReadOptions, wanted: Sequence[str], by: str | None
    ) -> "Recordings":
        """`wanted` are the states' columns, if not all. `by` tells trajectories apart."""
        sources = [sheet for each in DataSource.each(data, reading) for sheet in each.each_sheet()]
        tables = [_table(source, wanted, by) for source in sources]
        stamps = []
        for table, source in zip(tables, sources, strict=True):
            time = time_column(table, source.reading.time, [*wanted, by or ""])
            stamps.append(TimeColumn.read(table, time, source.reading.dates))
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
            groups = divided(table, own.column, by, times, values)
            warnings += [] if by else mixed_groups(table, times, values)
            for label, rows in groups.items():
                trajectories.append(trajectory_of(label, columns, times[rows], values[rows]))
                labels.append(label)
            notes.append(_account(table, own, columns, by, int(np.isnan(values).sum())))
        _require_variety(tables[0], first, trajectories)
        if (total := sum(len(each.times) for each in trajectories)) > _MOST_ROWS:
            trajectories = [thinned(each, _MOST_ROWS / total) for each in trajectories]
            kept = sum(len(each.times) for each in trajectories)
            warnings.append(
                f"The search uses {kept:,} of the {total:,} times, evenly spread or from the "
                "start. `psoapps fit` with model.yaml uses them all."
            )
        paths = [source.path for source in sources if source.path]
        name = sources[0].path.stem if sources[0].path else "data"
        title = f"Equations for {name if by else labels[0]}"
        if len(sources) > 1:
            title = f"Equations for {labels[0]} and {len(sources) - 1} more"
        return cls(
            _names(first),
            first,
            stamps[0].column,
            axis,
            trajectories,
            notes,
            warnings,
            name,
            title,
            paths,
            reading,
            by,
            labels[0],
        )


def _table(source: DataSource, wanted: Sequence[str], by: str | None) -> DataTable:
    content, known = source.content, [source.reading.time or "t"]
    if not wanted and isinstance(content, np.ndarray | tuple | list):  # Its columns have no names.
        parts = content if isinstance(content, tuple) else [content]
        width = sum(np.shape(part)[1] if np.ndim(part) == 2 else 1 for part in parts)
        wanted = [f"x{index}" for index in range(width - 1)]
    return source.table(known, wanted)


def _account(
    table: DataTable, stamps: TimeColumn, states: Sequence[Column], by: str | None, empty: int
) -> str:
    """Of how a table was read, for the report."""
    used = [*states, stamps.column, *([table.column(by)] if by else [])]
    unused = [column.header for column in table.columns if column not in used]
    return (
        " ".join([f"{table.source}: {len(table):,} rows.", *table.notes[:30], *stamps.notes])
        + f" The time is {stamps.column.header!r}."
        + f" Skipped {empty:,} empty cells." * bool(empty)
        + f" Not used: {listing(unused)}." * bool(unused)
    )


def _state_columns(
    table: DataTable, stamps: TimeColumn, wanted: Sequence[str], by: str | None
) -> list[Column]:
    if wanted:
        return sorted(_named(table, stamps, wanted), key=table.columns.index)
    others = [
        c for c in table.columns if c is not stamps.column and c is not (by and table.column(by))
    ]
    numeric = [c for c in others if is_mostly_numbers(c.cells) and not counts_rows(c)]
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


def _named(table: DataTable, stamps: TimeColumn, names: Sequence[str]) -> list[Column]:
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


def _require_variety(
    table: DataTable, columns: list[Column], trajectories: list[Trajectory]
) -> None:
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
        if both.sum() >= LEAST_TIMES and np.linalg.norm(a - b) < 1e-9:
            raise table.error(
                f"the column {second.header!r} duplicates {first.header!r}, or is a multiple of "
                f"it, so their terms can't be told apart. {fix(second)}"
            )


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
