"""What a problem returns for a batch of points, and the kinds of structure that it can offer.

`engine/strategies.py` maps each kind of structure to the solvers that exploit it.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Protocol, TypeAlias, TypeVar

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.hopping import Walkers
from psoapps.core.program import Program
from psoapps.core.space import Space


class Outputs(NamedTuple):
    """A problem's answer to a batch, with one row for each point. NaN marks a failed point."""

    objective: Vector  # It has the user's sign, so it may be one to maximise.
    slacks: Matrix | None = None  # A scaled column for each constraint; negative is violated.
    objectives: Matrix | None = None  # With several objectives, `objective` is the first.

    @classmethod
    def of_several(cls, objectives: Matrix, slacks: Matrix | None = None) -> "Outputs":
        worked = np.isfinite(objectives).all(axis=1)
        return cls(np.where(worked, objectives[:, 0], np.nan), slacks, objectives)


class Components(NamedTuple):
    """The residuals of a sum of squares, or the terms of a maximum."""

    values: Matrix
    jacobian: Matrix | None = None  # Its shape is (point, component, variable), if it is known.


class PNorm(NamedTuple):
    """A positive, smooth function that tends to a maximum as p grows."""

    value: Vector
    gradient: Matrix


class Derivatives(NamedTuple):
    """An objective's gradient, and a positive semidefinite approximation of its Hessian.

    They are by the logarithm of a variable on a log scale, since the others could overflow.
    """

    gradient: Matrix
    hessian: Matrix
    root: Matrix | None = None  # R, with R'R the Hessian, if that is known to more digits.


class Gradients(NamedTuple):
    """Exact derivatives by the variables' values, at one point. None stands for unknown ones."""

    objective: Vector | None  # It has the user's sign.
    slacks: Matrix | None = None  # Its shape is (constraint, variable).


class Slacks(NamedTuple):
    """Constraints that cost no evaluation, as (point, constraint). Negative is violated."""

    values: Matrix
    jacobian: Matrix  # Its shape is (point, constraint, variable).
    sizes: Matrix  # The size of each one's terms, against which its rounding is judged.

    @property
    def relative(self) -> Matrix:
        with np.errstate(all="ignore"):
            return self.values / self.sizes


Extra = TypeVar("Extra")
Evaluation: TypeAlias = Callable[[Matrix], Outputs]  # It must leave its argument unchanged.
DetailedEvaluation: TypeAlias = Callable[[Matrix], tuple[Outputs, Extra]]


@dataclass(frozen=True, kw_only=True)
class Structure:
    """A black box, and the base of the other kinds. Any kind may give these hints."""

    starts: Matrix | None = None  # Rows of values that are known to be good, the best first.
    lower_bound: float | None = None  # No point can beat this objective, but for rounding.
    # A solver that only this problem needs. It replaces the hops, and returns a point to polish.
    own_search: Callable[["SearchContext"], Vector] | None = None
    # If it never returns, it may be run as independent restarts of at most so many evaluations.
    restart_length: int | None = None
    gradients: Callable[[Vector], Gradients] | None = None  # It takes one point's values.
    # Returns the problem's formulas for the algebraic solvers, or None if they don't suit those.
    program: Callable[[], Program | None] | None = None


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Structure):
    """The objective rises with a sum of squares."""

    residuals: DetailedEvaluation[Components]


@dataclass(frozen=True, kw_only=True)
class Minimax(Structure):
    """The objective rises with the largest of several smooth components."""

    components: DetailedEvaluation[Components]


@dataclass(frozen=True, kw_only=True)
class SmoothedMinimax(Structure):
    """The objective is a maximum whose p-norm has a cheap, exact gradient."""

    p_norm: Callable[[Matrix, int], tuple[Outputs, PNorm]]  # It takes the points and p.
    components: DetailedEvaluation[Components] | None = None
    # Rows are directions in which the objective is better conditioned than along the variables.
    directions: Matrix | None = None


class RoughLikelihood(NamedTuple):
    """A likelihood from simulations at a loose tolerance, which is good enough to search on."""

    evaluate: Evaluation
    derivatives: DetailedEvaluation[Derivatives]
    # Returns the points with their best scale, offset and noise parameters, and their objectives.
    with_best_outputs: Callable[[Space, Matrix], tuple[Matrix, Vector]]
    simulated: Mask  # The variables that a simulation depends on.


@dataclass(frozen=True, kw_only=True)
class Likelihood(Structure):
    """The objective is a negative log-likelihood, or a sum of squares that stands for one."""

    derivatives: DetailedEvaluation[Derivatives]
    # Returns how much an objective of the given size changes for one unit of log-likelihood.
    unit: Callable[[Vector], Vector] = np.ones_like
    exact: bool = False  # No integrator's error limits the digits that a descent can reach.
    # Returns promising values. It takes values to search around, and whether to stay near them.
    suggest: Callable[["Evaluating", np.random.Generator, Vector, bool], Matrix] | None = None
    # Returns whether a search stops at these values only because the objective is flat there.
    on_a_plateau: Callable[[Vector], bool] | None = None
    slacks: Callable[[Matrix], Slacks] | None = None  # It is needed if there are constraints.
    rough: RoughLikelihood | None = None  # It is offered if simulations are most of the cost.


def is_large_fit(structure: Structure) -> bool:
    return isinstance(structure, Likelihood) and structure.rough is not None


def has_spreadable_restarts(structure: Structure) -> bool:
    return is_large_fit(structure) or structure.restart_length is not None


class Evaluating(Protocol):
    """The part of the engine's evaluator that a problem's own search may use."""

    space: Space
    structure: Structure

    @property
    def remaining(self) -> int: ...
    @property
    def best_values(self) -> Vector | None: ...
    def begin(self, stage: str, step: str = "") -> None: ...
    def spend(self, evaluations: int) -> None: ...
    def scores(self, points: Matrix) -> Vector: ...
    def evaluate(self, points: Matrix, evaluation: Evaluation) -> tuple[Outputs, Vector]: ...
    def detailed(
        self, points: Matrix, evaluation: DetailedEvaluation[Extra]
    ) -> tuple[Outputs, Extra]: ...
    def portion(self, evaluations: int, time_share: float) -> AbstractContextManager[object]: ...
    def for_related_problem(
        self, problem: Any, share: float
    ) -> AbstractContextManager["Evaluating"]: ...


@dataclass(frozen=True)
class SearchContext:
    """What the engine lends to a problem's own search."""

    evaluator: Evaluating
    start: Vector
    rng: np.random.Generator
    basin_hop: Callable[[Evaluating, Walkers, np.random.Generator], NoReturn]
    restart: int = 0  # Its number, by which a search can vary its method.
