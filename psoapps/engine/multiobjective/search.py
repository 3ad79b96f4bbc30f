"""The search for a front: a swarm, and local solvers on its ends and in its gaps."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import scipy

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.structure import Outputs
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.driver import drive, subproblem
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.front import normalised
from psoapps.engine.local.neighbours import neighbourhood_search
from psoapps.engine.method import Searcher
from psoapps.engine.strategies import local_search

STAGE = "refine"
_TIE_BREAK = 1e-5  # This weight keeps an end from being needlessly poor in the other objectives.
_GAPS, _EVALUATIONS_FOR_A_GAP = 2, 20_000  # Two gaps are filled, and more on a large budget.
_MOST_BRANCHES = 20


@dataclass(frozen=True)
class EpsilonConstraint:
    """An epsilon-constraint subproblem: minimise one normalised objective and limit the rest."""

    objective: int
    limits: Vector  # A limit is infinite where there is none.
    reference: Matrix  # The scores by which the objectives are normalised.

    @classmethod
    def end(cls, objective: int, reference: Matrix) -> "EpsilonConstraint":
        return cls(objective, np.full(reference.shape[1], np.inf), reference)

    def applied(self, outputs: Outputs, signs: Vector) -> Outputs:
        assert outputs.objectives is not None
        scaled = normalised(signs * outputs.objectives, self.reference)
        own = (self.limits - scaled)[:, np.isfinite(self.limits)]
        slacks = own if outputs.slacks is None else np.hstack([outputs.slacks, own])
        objective = 1 + scaled[:, self.objective] + _TIE_BREAK * scaled.sum(axis=1)
        failures = 0 * outputs.objective  # NaN where a point failed.
        return Outputs(objective + failures, slacks if slacks.size else None)


class _OuterStopError(Exception):
    """A wrapper that carries the run's own `Stopped` past a subproblem's evaluator."""


class FrontSearch:
    def __init__(self, evaluator: Evaluator, problem: Problem, rng: np.random.Generator) -> None:
        assert evaluator.front is not None
        self._evaluator, self._front = evaluator, evaluator.front
        self._problem, self._rng = problem, rng

    def run(self, searcher: Searcher, refined: bool, budget: int) -> None:
        evaluator, rng = self._evaluator, self._rng
        with evaluator.portion(budget):
            if not refined or self._problem.changes:  # A change would spoil finite differences.
                drive(evaluator, searcher, budget, rng)
                return
            drive(evaluator, searcher, (budget + 1) // 2, rng, time_share=0.5)
            with evaluator.portion(budget // 8, time_share=0.3):
                self._refine_ends()
                self._refine_branches()
            gaps = _GAPS + budget // _EVALUATIONS_FOR_A_GAP
            # A swarm hardly ever meets an equality, so then the front comes from filling gaps.
            equality = evaluator.equalities.any()
            with evaluator.portion(None if equality else budget // 8, 0.9 if equality else 0.3):
                self._fill_gaps(gaps + 100 if equality else gaps)
            drive(evaluator, searcher, evaluator.remaining, rng)

    def _refine_ends(self) -> None:
        evaluator, front, count = self._evaluator, self._front, len(self._front.signs)
        evaluator.begin(STAGE, "ends")
        for objective in range(count if evaluator.best.found else 0):
            x, f = front.archive.x, front.archive.f
            if not len(f):
                x = evaluator.best.point[None]
                f = front.signs * np.asarray(evaluator.outputs(x).objectives)
            with evaluator.portion(evaluator.remaining // (count - objective)):
                self._solve(EpsilonConstraint.end(objective, f), x[f[:, objective].argmin()])

    def _refine_branches(self) -> None:
        """Refine the ends of the front that each choice of the discrete variables has."""
        space, x, f = self._problem.space, self._front.archive.x, self._front.archive.f
        if not (len(x) and space.discrete.any() and (space.movable & ~space.discrete).any()):
            return
        choices = [tuple(space.numbers(point)) for point in x]
        for choice, _ in Counter(choices).most_common(_MOST_BRANCHES):
            own = np.flatnonzero([each == choice for each in choices])
            for objective, member in enumerate(own[f[own].argmin(axis=0)]):
                self._solve(EpsilonConstraint.end(objective, f), x[member], hold_discrete=True)

    def _fill_gaps(self, count: int) -> None:
        self._evaluator.begin(STAGE, "gaps")
        tried: list[Vector] = []
        for _ in range(count):
            x, f = self._front.archive.x, self._front.archive.f
            if (gap := widest_gap(f, tried)) is None:
                return
            goal, first, second = gap
            tried.append((f[first] + f[second]) / 2)
            self._solve(goal, (x[first] + x[second]) / 2)

    def _solve(self, goal: EpsilonConstraint, start: Vector, hold_discrete: bool = False) -> None:
        """Solve a subproblem locally. Every point on the solver's way is offered to the front."""

        def evaluate(values: Matrix) -> Outputs:
            try:
                outputs = self._evaluator.outputs(self._problem.space.encode(values))
            except Stopped as stop:
                raise _OuterStopError from stop
            return goal.applied(outputs, self._front.signs)

        posed = subproblem(self._problem, evaluate, int(np.isfinite(goal.limits).sum()))
        local = local_search(Evaluator(replace(posed, maximize=False), Budget()))
        try:
            if hold_discrete:
                local.polish(start)
            else:
                neighbourhood_search(local, start, self._rng)
        except _OuterStopError as ended:
            raise ended.__cause__ or ended from None


def widest_gap(f: Matrix, tried: list[Vector]) -> tuple[EpsilonConstraint, int, int] | None:
    """Find the two members whose midpoint is furthest from all members and from those tried."""
    if len(f) < 2:
        return None
    scaled = normalised(f, f)
    if f.shape[1] == 2:
        first, second = (order := f[:, 0].argsort())[:-1], order[1:]
    else:  # Pair only neighbours: the midpoint of two far members is not near a curved front.
        near = scipy.spatial.distance.cdist(scaled, scaled).argsort(axis=1)[:, 1:7]
        first, second = np.repeat(np.arange(len(f)), near.shape[1]), near.ravel()
    middles = (scaled[first] + scaled[second]) / 2
    best = int(
        scipy.spatial.distance.cdist(middles, normalised(np.vstack([f, *tried]), f))
        .min(axis=1)
        .argmax()
    )
    objective = int(np.abs(scaled[first[best]] - scaled[second[best]]).argmin())
    limits = np.where(np.arange(f.shape[1]) == objective, np.inf, middles[best])
    return EpsilonConstraint(objective, limits, f), int(first[best]), int(second[best])
