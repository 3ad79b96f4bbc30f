"""The time series for a discovery, read from tables."""

import re
from collections.abc import Sequence
from itertools import combinations, compress

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, did_you_mean, listing, unknown
from psoapps.discovery.drive import Drive
from psoapps.discovery.library import Trajectory
from psoapps.discovery.trajectories import (
    MIN_TIMES,
    clipped_count,
    is_index_column,
    mixed_group_warnings,
    split_rows,
    thinned,
    trajectory_of,
)
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.series.columns import is_named_like_time, matched, time_column
from psoapps.inputs.series.side_by_side import second_axis
from psoapps.inputs.series.source import DataSource, ReadOptions
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.notation import is_mostly_numbers, is_number, is_word
from psoapps.inputs.text import canonical
from psoapps.symbolic.syntax import is_name

_MAX_ROWS = 6_000  # More rows than this are thinned, to keep the search quick.
_LARGEST_VALUE, _SAME = 1e50, 1e-8


class Recordings:
    """The states in the columns `wanted`, or else all. The column `by` tells trajectories apart."""

    def __init__(
        self,
        data: Sequence[object],
        reading: ReadOptions,
        wanted: Sequence[str],
        by: str | None,
        inputs: Sequence[str] = (),
        for_a_test: bool = False,
    ) -> None:
        """An input is a column's name, with `:previous` if each value holds until the next."""
        self.reading, self.by, self._states_named = reading, by, bool(wanted)
        driving = dict(map(_input_and_holding, inputs))
        self.held = list(driving.values())
        sources = [sheet for each in DataSource.each(data, reading) for sheet in each.each_sheet()]
        tables, stamps = [_table(source, wanted, list(driving)) for source in sources], []
        for table, source in zip(tables, sources, strict=True):
            time = time_column(table, source.reading.time, [*wanted, *driving, by or ""])
            stamps.append(TimeColumn.read(table, time, source.reading.dates))
        self.time, self.axis = stamps[0].column, TimeAxis.of(stamps, None, sources[0].reading.dates)
        self.input_columns = _named_columns(tables[0], stamps[0], list(driving), "input")
        self.columns = _state_columns(tables[0], stamps[0], wanted, by, self.input_columns)
        self.columns = _named_columns(tables[0], stamps[0], wanted) if for_a_test else self.columns
        every = [*self.columns, *self.input_columns]
        capacity.DISCOVERY_COLUMNS.require(len(every), tables[0].source)
        # Unlike headers, these names can stand in expressions.
        named = dict(zip(every, _state_names(every), strict=True))
        self.states = [named[column] for column in self.columns]
        self.inputs = [named[column] for column in self.input_columns]
        self.factors = [named[column] for column in tables[0].columns if column in named]
        self.trajectories, self.notes, self.warnings = list[Trajectory](), list[str](), list[str]()
        names, labels = [column.name for column in self.columns], []
        for table, own in zip(tables, stamps, strict=True):
            columns = self.columns if table is tables[0] else _named_columns(table, own, names)
            drivers = _named_columns(table, own, list(driving), "input")
            found = _state_columns(table, own, wanted, by, drivers)
            if extra := [column.header for column in found if column not in columns]:
                raise table.error(
                    f"{tables[0].source} has no {listing(extra)}. Every table must hold every "
                    "state, so name those that they share with --states."
                )
            labels += self._add_table(table, own, columns, drivers)
            capacity.TRAJECTORIES.require(len(labels), table.source)
        self.ceilings = np.full(len(self.columns), np.inf)
        if not for_a_test:
            _require_distinct_states(tables[0], self.columns, self.values)
            self._require_useful_inputs(tables[0])
            self._find_ceilings()
        if (total := len(self.values)) > _MAX_ROWS and not for_a_test:
            self.trajectories = [thinned(each, _MAX_ROWS / total) for each in self.trajectories]
            self.warnings.append(
                f"The search uses {len(self.values):,} of the {total:,} times, evenly spread or "
                "from the start. `psoapps fit` with model.yaml uses them all."
            )
        self.paths = [source.path for source in sources if source.path]
        self.name = sources[0].path.stem if sources[0].path else "data"
        self.label = labels[0]  # Messages refer to the data by the first trajectory's label.
        self.title = f"Equations for {self.name if by else self.label}"
        if len(sources) > 1:
            self.title = f"Equations for {self.label} and {len(sources) - 1} more"

    @property
    def values(self) -> Matrix:
        """Return the rows of every trajectory, stacked."""
        return np.vstack([each.values for each in self.trajectories])

    def _require_useful_inputs(self, table: DataTable) -> None:
        levels = np.vstack([each.inputs_at(each.times) for each in self.trajectories])
        earlier = list(zip(self.columns, self.values.T, strict=True))
        for index, column in enumerate(self.input_columns):
            fix = "Leave it out of --inputs, and name the states with --states."
            if not np.ptp(
                [x for t in self.trajectories if t.drive for x in t.drive.levels[:, index]]
            ):
                raise table.error(
                    f"the input {column.header!r} is useless, since it is constant and the term 1 "
                    f"does its work. {fix}"
                )
            for other, values in earlier:
                if _is_a_copy(levels[:, index], values):
                    raise table.error(
                        f"the input {column.header!r} is useless, since it copies {other.header!r} "
                        f"and their terms can't be told apart. {fix}"
                    )
            earlier.append((column, levels[:, index]))

    def _find_ceilings(self) -> None:
        for state, (column, values) in enumerate(zip(self.columns, self.values.T, strict=True)):
            if count := clipped_count(values[~np.isnan(values)]):
                self.ceilings[state] = np.nanmax(values)
                self.warnings.append(
                    f"{column.header!r} runs into {np.nanmax(values):g} and stays there for "
                    f'{count:,} readings, as a sensor does at its limit. Those are read as "at '
                    'least" that value.'
                )

    def _add_table(
        self, table: DataTable, stamps: TimeColumn, columns: list[Column], drivers: list[Column]
    ) -> list[str]:
        """Add a table's trajectories and a note on how it was read. Return their labels."""
        if second := second_axis(table, stamps.column, [*columns, *drivers]):
            if not self.reading.time:
                raise second.refusal(table)
            self.warnings.append(second.warning(table))
        self.warnings += table.warnings
        times, values = self.axis.times(stamps), np.column_stack([_numbers(c) for c in columns])
        levels = np.reshape([_numbers(column) for column in drivers], (-1, len(times))).T
        groups = split_rows(table, stamps.column, self.by, times, np.hstack([levels, values]))
        self.warnings += [] if self.by else mixed_group_warnings(table, times, values)
        for label, rows in groups.items():
            trajectory = trajectory_of(label, columns, times[rows], values[rows])
            for column in compress(drivers, np.isnan(levels[rows]).all(axis=0)):
                raise InputError(f"{label}: the input {column.header!r} has no value. Give it one.")
            drive = Drive.of(times[rows], levels[rows], self.held) if drivers else None
            self.trajectories.append(trajectory._replace(drive=drive))
        note = [f"{table.source}: {len(table):,} rows.", *table.notes[:30], *stamps.notes]
        note.append(f"The time is {stamps.column.header!r}.")
        if empty := int(np.isnan(values).sum()):
            note.append(f"Skipped {empty:,} empty cells.")
        used = [*columns, *drivers, stamps.column, *([table.column(self.by)] if self.by else [])]
        if unused := [column.header for column in table.columns if column not in used]:
            note.append(f"Not used: {listing(unused)}.")
        for column in table.columns if not self._states_named else ():
            if (
                column not in used
                and not is_mostly_numbers(column.cells)
                and any(map(is_number, column.cells))
            ):
                word = next(filter(is_word, column.cells), "")
                self.warnings.append(
                    f"{table.source}: the column {column.header!r} has some numbers, but is left "
                    f"out for its cells like {word!r}. If it is a state, write those as numbers."
                )
        self.notes.append(" ".join(note))
        return list(groups)


def _input_and_holding(text: str) -> tuple[str, bool]:
    name, colon, how = text.rpartition(":")
    ways = ("previous", "linear")
    if colon and how.strip() in ways:
        return name.strip(), how.strip() == "previous"
    if colon and did_you_mean(how.strip(), ways):
        raise InputError(f"--inputs {text}: {unknown('interpolation', how.strip(), ways)}")
    return text, False


def _is_a_copy(a: Vector, b: Vector) -> bool:
    """Return whether one series is the other in another unit."""
    both = ~np.isnan(a + b)
    varies = both.sum() >= MIN_TIMES and np.ptp(a[both]) > 0 and np.ptp(b[both]) > 0
    return bool(varies and abs(np.corrcoef(a[both], b[both])[0, 1]) > 1 - _SAME)


def _table(source: DataSource, wanted: Sequence[str], inputs: Sequence[str]) -> DataTable:
    content, known = source.content, [source.reading.time or "t"]
    if not wanted and isinstance(content, np.ndarray | tuple | list):  # Its columns have no names.
        parts = content if isinstance(content, tuple) else [content]
        width = sum(np.shape(part)[1] if np.ndim(part) == 2 else 1 for part in parts)
        wanted = [f"x{index}" for index in range(width - 1 - len(inputs))]
    return source.table(known, [*wanted, *inputs])


def _state_columns(
    table: DataTable,
    stamps: TimeColumn,
    wanted: Sequence[str],
    by: str | None,
    inputs: list[Column],
) -> list[Column]:
    if wanted:
        named = _named_columns(table, stamps, wanted)
        if both := [column.header for column in named if column in inputs]:
            raise table.error(f"{listing(both)} is in both --states and --inputs. Choose one.")
        return sorted(named, key=table.columns.index)
    labels = table.column(by) if by else None
    others = [c for c in table.columns if c not in (stamps.column, labels, *inputs)]
    numeric = [c for c in others if is_mostly_numbers(c.cells) and not is_index_column(c)]
    if not numeric:
        time = stamps.column.header
        raise table.error(f"no column beside {time!r} holds numbers. Add a state's values.")
    if second := next(filter(is_named_like_time, numeric), None):
        raise table.error(
            f"{second.header!r} looks like a second time column. Name the states, as in --states "
            f"{','.join(c.name for c in numeric if c is not second) or 'x,y'}."
        )
    return numeric


def _named_columns(
    table: DataTable, stamps: TimeColumn, names: Sequence[str], kind: str = "state"
) -> list[Column]:
    found = matched(table, names, [stamps.column])
    for name in names:
        if name not in found:
            problem = unknown("column", name, [column.name for column in table.columns])
            raise table.error(f"{problem} Every table must hold every {kind}.")
    return list(found.values())


def _numbers(column: Column) -> Vector:
    values = column.numbers()
    if (np.abs(values) > _LARGEST_VALUE).any():
        place = column.place(int(np.nanargmax(np.abs(values))))
        raise InputError(f"{place}: this is too large. Change the unit.")
    return values


def _require_distinct_states(table: DataTable, columns: list[Column], values: Matrix) -> None:
    def fix(unwanted: Column) -> str:
        if rest := ",".join(each.name for each in columns if each is not unwanted):
            return f"Remove it, or name the others with --states '{rest}'."
        return "Give a state that varies."

    for column, own in zip(columns, values.T, strict=True):
        if np.nanmin(own) == np.nanmax(own):
            raise table.error(
                f"the column {column.header!r} is constant, so it has no equation to find. "
                f"{fix(column)}"
            )
    for (first, a), (second, b) in combinations(zip(columns, values.T, strict=True), 2):
        both = ~np.isnan(a + b)
        a, b = (each[both] / (np.linalg.norm(each[both]) or 1) for each in (a, b))
        if both.sum() >= MIN_TIMES and np.linalg.norm(a - b) < 1e-9:
            raise table.error(
                f"the column {second.header!r} duplicates {first.header!r}, or is a multiple of "
                f"it, so their terms can't be told apart. {fix(second)}"
            )


def _state_names(columns: list[Column]) -> list[str]:
    names: list[str] = []
    for column in columns:
        name = column.name
        name = name if is_name(name) else re.sub(r"\W+", "_", canonical(name)).strip("_")
        name = name if is_name(name) else f"x_{name}".rstrip("_")
        while canonical(name) in ("t", "pi", *map(canonical, names)):
            name += "_"
        names.append(name)
    return names
