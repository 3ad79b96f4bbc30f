"""What a problem is: variables, a batch evaluation, and whatever structure it can offer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.blocks import Explanation, Section
from psoapps.core.library import TermStructure
from psoapps.core.simulation import Simulation, joined
from psoapps.core.space import Space

Relation: TypeAlias = Literal["<=", ">=", "=="]


class Outputs(NamedTuple):
    """A problem's answer to a batch, one row for each point. NaN marks a failed point."""

    objective: Vector  # With the user's sign.
    slacks: Matrix | None = None  # Scaled, one column for each constraint; negative is violated.
    parts: Matrix | None = None  # What a structure breaks the objective into.
    jacobian: Matrix | None = None  # Of the parts by the values: (point, part, variable).
    objectives: Matrix | None = None  # If there are several. `objective` is then the first.

    @classmethod
    def of_several(cls, objectives: Matrix, slacks: Matrix | None = None) -> "Outputs":
        worked = np.isfinite(objectives).all(axis=1)
        return cls(np.where(worked, objectives[:, 0], np.nan), slacks, objectives=objectives)


class Evaluation(Protocol):
    def __call__(self, values: Matrix, /) -> Outputs:
        """Evaluate a batch, leaving `values` as they are."""


class Surrogate(Protocol):
    def __call__(self, values: Matrix, sharpness: int, /) -> Outputs:
        """Evaluate a batch, with one part and its Jacobian: a smooth stand-in for a maximum.

        The part is positive, like a p-norm, and nears the maximum as `sharpness` (p) grows.
        """


@dataclass(frozen=True, kw_only=True)
class Grid:
    """Cheap single moves, where every variable counts from 0 and wraps round after its last."""

    steps: Indices  # By which a move may change one variable.
    # For a first variable, a count, and values. Its parts are (point, step, variable): a stand-in
    # for the objective after that move.
    neighbours: Callable[[int, int, Matrix], Outputs]
    relaxation: "Problem | None"  # The same objective, of real variables.
    rounded: Callable[[Matrix, np.random.Generator], Matrix]  # From its values to ours, by chance.


@dataclass(frozen=True, kw_only=True)
class Structure:
    """What refiners can exploit. Each kind is optional."""

    # Gives parts whose largest is what the objective measures, with or without their Jacobian.
    components: Evaluation | None = None
    surrogate: Surrogate | None = None
    # Likewise, parts whose sum of squares is what the objective measures.
    residuals: Evaluation | None = None
    # Rows are directions in which the objective is better conditioned than along the variables.
    directions: Matrix | None = None
    # Gives the objective's gradient as parts. Their Jacobian may be any stand-in for the Hessian
    # that has no negative curvature, such as Gauss-Newton's.
    curvature: Evaluation | None = None
    # Rows of values that are known to be good, the best first.
    starts: Matrix | None = None
    # An objective that no point can beat, but for rounding.
    floor: float | None = None
    grid: Grid | None = None
    # Candidate terms of differential equations, among which the problem chooses.
    terms: TermStructure | None = None
    # For a fit: the change in an objective of this size that is one unit of log-likelihood.
    significance: Callable[[Vector], Vector] | None = None


@dataclass(frozen=True)
class Constraint:
    name: str
    relation: Relation = "<="
    rule: str = ""  # As the user would write it.
    unit: str = ""

    @property
    def equality(self) -> bool:
        return self.relation == "=="


class Readings(NamedTuple):
    """What a report shows of one design, besides its objective and margins."""

    values: Vector  # For each constraint: the quantity that it limits,
    limits: Vector  # its limit,
    scales: Vector  # and what their difference is divided by, to give the slack.
    quantities: Mapping[str, Any]  # Named constants and results: numbers or arrays.


@dataclass(frozen=True)
class Objective:
    """One of several."""

    name: str
    maximize: bool = False
    unit: str = ""


@dataclass(frozen=True)
class Changes:
    """Of a problem that changes after every so many evaluations. Both functions take how often."""

    period: int
    evaluate: Callable[[int, Matrix], Outputs]
    true_front: Callable[[int], Matrix]


@dataclass(frozen=True)
class BestKnown:
    """Shown beside a result. No method reads it."""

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
    maximize: bool = False
    goal: str = "objective"  # What the objective measures, and in which unit.
    unit: str = ""
    objectives: tuple[Objective, ...] = ()  # If there are several.
    true_front: Callable[[], Matrix] | None = None  # For measuring; no method reads it.
    changes: Changes | None = None
    constraints: tuple[Constraint, ...] = ()
    structure: Structure = Structure()
    reference: Reference | None = None
    best_known: BestKnown | None = None
    # A design problem has these, and its report says why the answer is what it is.
    readings: Callable[[Vector], Readings] | None = None
    pictures: Callable[[Vector], list[Section]] | None = None
    # Any other may tell its own story.
    explain: Callable[[Vector], Explanation] | None = None
    attachments: tuple[str, ...] = ()  # The files that `explain` adds to the output folder.
    settings: Mapping[str, Any] = field(default_factory=dict)
    adjustable: Sequence[tuple[str, str, str, str]] = ()  # Name, default, allowed values, meaning.
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # How its input files were read.

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to minimise."""
        return -1.0 if self.maximize else 1.0

    @property
    def expensive(self) -> bool:
        return self.simulation is not None and self.simulation.expensive

    def after(self, count: int) -> "Problem":
        """As it is after so many changes."""
        assert self.changes is not None
        evaluate = partial(self.changes.evaluate, count)
        front = partial(self.changes.true_front, count)
        return replace(self, evaluate=evaluate, true_front=front)

    def simulated(self, values: Matrix) -> Matrix:
        """Designs as the evaluations take them: with their simulation's outputs, if any."""
        if self.simulation is None:
            return values
        return joined(values, {i: rows for i, rows in self.simulation.run(values) if len(rows)})[1]


# A built-in problem: a function from the user's settings to the problem.
Family: TypeAlias = Callable[[Mapping[str, object]], Problem]
