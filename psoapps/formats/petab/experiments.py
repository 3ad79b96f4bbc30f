"""A problem's experiments, as periods that each begin with changes to the model."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from psoapps.formats.petab.tables import (
    LABELS,
    PetabRow,
    PetabTables,
    keyed,
    referenced,
    required_id,
)
from psoapps.inputs.entry import Entry
from psoapps.symbolic.syntax import Node

_UNNAMED = "(no experiment)"


class Change(NamedTuple):
    target: Entry  # The cell that a message about the target points to.
    cell: Entry
    value: Node


Changes = dict[str, Change]  # By the target's id in the model.


@dataclass(frozen=True)
class Period:
    time: float  # It is -inf for a preequilibration.
    conditions: tuple[str, ...] = ()
    changes: Changes = field(default_factory=dict)


@dataclass(frozen=True)
class PetabExperiment:
    name: str
    periods: tuple[Period, ...]  # They are in order, and at least one has a finite time.

    @property
    def preequilibrates(self) -> bool:
        return self.periods[0].time == -math.inf

    @property
    def t0(self) -> float:
        return self.periods[self.preequilibrates].time

    @cached_property
    def numbered(self) -> dict[int, Period]:
        """The periods by a number that means the same in all experiments.

        A run starts in period 0, and period 1 follows a preequilibration. An experiment that has
        none stays in period 0 until its period 2.
        """
        first, *later = self.periods
        return {0: first} | dict(enumerate(later, 1 if self.preequilibrates else 2))

    def change(self, period: int, name: str) -> Change | None:
        return self.numbered[period].changes.get(name) if period in self.numbered else None

    def start_of(self, period: int) -> float:
        """Return the model's time as a period starts, or as the last one before it did."""
        time = self.numbered.get(min(period, max(self.numbered)), self.periods[0]).time
        return time if math.isfinite(time) else 0.0


def read_experiments(tables: PetabTables) -> tuple[list[PetabExperiment], list[int]]:
    """Return the experiments that are measured, and the index of each measurement's own."""
    conditions = _read_conditions(tables)
    if tables.version == 1:
        own = [_pair(row, conditions) for row in tables.measurements]
    else:
        defined = _of_table(tables.experiments, conditions)
        cells = [row["experimentId"] for row in tables.measurements]
        plain = PetabExperiment(_UNNAMED if any(c.value for c in cells) else "", (Period(0.0),))
        own = [defined[referenced(c, defined, "experiment")] if c.value else plain for c in cells]
    experiments = {each.name: each for each in own}
    numbers = {name: number for number, name in enumerate(experiments)}
    return list(experiments.values()), [numbers[each.name] for each in own]


def _read_conditions(tables: PetabTables) -> dict[str, Changes]:
    formulas = tables.formulas
    if tables.version == 1:
        return {
            name: {
                column: Change(cell, cell, formulas.value(cell))
                for column in row.cells
                if column not in LABELS and (cell := row[column]).value
            }
            for name, row in keyed(tables.conditions, "conditionId").items()
        }
    conditions = defaultdict[str, Changes](dict)
    for row in tables.conditions:
        name, cell = required_id(target := row["targetId"]), row["targetValue"]
        if name in tables.parameters:
            raise target.error(f"{name!r} is also in the parameter table. Remove one.")
        change = {formulas.aliases.get(name, name): Change(target, cell, formulas(cell))}
        _add(conditions[required_id(row["conditionId"])], change, target)
    return dict(conditions)


def _pair(row: PetabRow, conditions: Mapping[str, Changes]) -> PetabExperiment:
    """Return the experiment of a measurement in version 1."""
    cells = {-math.inf: row["preequilibrationConditionId"], 0.0: row["simulationConditionId"]}
    names = {
        time: referenced(cell, conditions, "condition")
        for time, cell in cells.items()
        if cell.value or time == 0
    }
    periods = tuple(Period(time, (name,), conditions[name]) for time, name in names.items())
    return PetabExperiment(":".join(names.values()), periods)


def _of_table(
    rows: Sequence[PetabRow], conditions: Mapping[str, Changes]
) -> dict[str, PetabExperiment]:
    cells = defaultdict[str, dict[float, list[Entry]]](dict)
    for row in rows:
        if (time := row.number("time")) == math.inf:
            raise row["time"].error("no period can start at inf. A preequilibration has -inf.")
        cells[required_id(row["experimentId"])].setdefault(time, []).append(row["conditionId"])
    experiments = {}
    for name, by_time in cells.items():
        if max(by_time) == -math.inf:  # Then the measurements start from its steady state.
            by_time[0.0] = []
        periods = (_period(time, by_time[time], conditions) for time in sorted(by_time))
        experiments[name] = PetabExperiment(name, tuple(periods))
    return experiments


def _period(time: float, cells: Sequence[Entry], conditions: Mapping[str, Changes]) -> Period:
    named, changes = [cell for cell in cells if cell.value], Changes()
    for cell in named:
        _add(changes, conditions[referenced(cell, conditions, "condition")], cell)
    return Period(time, tuple(cell.text() for cell in named), changes)


def _add(changes: Changes, more: Changes, cell: Entry) -> None:
    for name, change in more.items():
        if name in changes:
            raise cell.error(
                f"this sets {name!r}, which {changes[name].target.place} sets at the same time. "
                "Remove one."
            )
        changes[name] = change
