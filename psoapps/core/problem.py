"""The definition of a problem: variables, a batch evaluation, constraints and a structure."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.blocks import Explanation, Section
from psoapps.core.simulation import Simulation, with_outputs
from psoapps.core.space import Space
from psoapps.core.structure import Evaluation, Outputs, Structure
from psoapps.core.uncertainty import Scatter

Relation: TypeAlias = Literal["<=", ">=", "=="]


@dataclass(frozen=True)
class Constraint:
    name: str
    relation: Relation = "<="
    rule: str = ""  # The constraint as the user would write it.
    unit: str = ""
    reliability: float | None = None  # The chance with which it must hold, if inputs scatter.
    # The two ends of a range have the same text here, and must hold together with that chance.
    joint: str = ""

    @property
    def equality(self) -> bool:
        return self.relation == "=="


class Readings(NamedTuple):
    """The numbers that a report shows of one design, besides its objective and margins."""

    values: Vector  # The quantity that each constraint limits.
    limits: Vector  # The limit of each constraint.
    scales: Vector  # A slack is the difference of the two, divided by this scale.
    quantities: Mapping[str, Any]  # Named constants and results: numbers or arrays.


@dataclass(frozen=True)
class Objective:
    name: str
    maximize: bool = False
    unit: str = ""


@dataclass(frozen=True)
class Changes:
    """The schedule of a dynamic problem. Both functions take the number of changes so far."""

    period: int  # The number of evaluations between changes.
    evaluate: Callable[[int, Matrix], Outputs]
    true_front: Callable[[int], Matrix]


@dataclass(frozen=True)
class BestKnown:
    """The best known objective, which is shown beside a result. No method reads it."""

    value: float
    status: str  # Completes "The value is ...": "the global minimum".
    precision: float = 0.0  # An objective within this, or within 1e-6 relative, matches it.

    @property
    def tolerance(self) -> float:
        return max(self.precision, 1e-6 * abs(self.value))


@dataclass(frozen=True)
class Reference:
    """A slow evaluation that shares no code with the fast one, for checking an answer."""

    method: str
    evaluate: Callable[[Vector], float]
    rounding: float = 0.0  # A difference that means nothing, where the objective is near zero.


@dataclass(frozen=True, kw_only=True)
class Problem:
    name: str
    title: str
    description: str = ""
    space: Space
    evaluate: Evaluation
    simulation: Simulation | None = None
    # The names of the columns that `evaluate` takes after the values; empty for unused ones.
    outputs: tuple[str, ...] = ()
    measured: bool = False  # A person supplies them, so there is no simulation.
    noisy: bool = False  # They differ from call to call.
    uncertainty: Scatter | None = None
    maximize: bool = False
    goal: str = "objective"  # What the objective measures, and in which unit.
    unit: str = ""
    objectives: tuple[Objective, ...] = ()  # This is empty unless there are several.
    true_front: Callable[[], Matrix] | None = None  # It is for scoring; no method reads it.
    changes: Changes | None = None
    constraints: tuple[Constraint, ...] = ()
    structure: Structure = field(default_factory=Structure)
    # A problem on the same variables that is searched instead, if this one has false minima.
    # A descent then leads from its optimum to this one's.
    guide: "Problem | None" = None
    # Raises InputError if a search would be hopeless. A given design is analysed all the same.
    require_reachable: Callable[[], None] | None = None
    reference: Reference | None = None
    best_known: BestKnown | None = None
    # A design problem has these, and its report says why the answer is what it is.
    readings: Callable[[Vector], Readings] | None = None
    pictures: Callable[[Vector], list[Section]] | None = None
    # Any other problem may write its own report.
    explain: Callable[[Vector], Explanation] | None = None
    attachments: tuple[str, ...] = ()  # The files that `explain` adds to the output folder.
    settings: Mapping[str, Any] = field(default_factory=dict)
    adjustable: Sequence[tuple[str, str, str, str]] = ()  # The rows of `describe`.
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # How its input files were read.

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def expensive(self) -> bool:
        return self.simulation is not None and self.simulation.expensive

    @property
    def used_outputs(self) -> Indices:
        """The positions of the outputs that the objectives and constraints need."""
        return np.flatnonzero(list(map(bool, self.outputs)))

    def after(self, count: int) -> "Problem":
        """Return the problem as it is after this many changes."""
        assert self.changes is not None
        evaluate = partial(self.changes.evaluate, count)
        front = partial(self.changes.true_front, count)
        return replace(self, evaluate=evaluate, true_front=front)

    def simulated(self, values: Matrix) -> Matrix:
        """Return the rows that `evaluate` takes: the values, and any simulation's outputs."""
        if self.simulation is None:
            return values
        blocks = {first: rows for first, rows in self.simulation.run(values) if len(rows)}
        return with_outputs(values, blocks)[1]


# A built-in problem: a function from the user's settings to the problem.
Family: TypeAlias = Callable[[Mapping[str, object]], Problem]
