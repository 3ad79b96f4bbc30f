"""The search for a front: a swarm, and local solvers on its ends and in its gaps."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Constraint, Problem
from psoapps.core.structure import Outputs, Structure
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.front import normalised
from psoapps.engine.local.neighbours import settle
from psoapps.engine.local.polish import LocalSearch
from psoapps.engine.method import Searcher
from psoapps.engine.strategies import local_search

STAGE = "refine"
_TIE_BREAK = 1e-5  # So that an end is not poorer than need be in the other objectives.
_GAPS, _EVALUATIONS_FOR_A_GAP = 2, 20_000
_MOST_BRANCHES = 20

Solver = Callable[[LocalSearch, Vector], object]


@dataclass(frozen=True)
class Aim:
    """One objective to minimise, with a limit on each of the others. All are normalised."""

    objective: int
    limits: Vector  # Infinite where there is none.
    frame: Matrix  # The scores that they are normalised by.

    @classmethod
    def end(cls, objective: int, frame: Matrix) -> "Aim":
        return cls(objective, np.full(frame.shape[1], np.inf), frame)

    def applied(self, outputs: Outputs, signs: Vector) -> Outputs:
        assert outputs.objectives is not None
        scaled = normalised(signs * outputs.objectives, self.frame)
        own = (self.limits - scaled)[:, np.isfinite(self.limits)]
        slacks = own if outputs.slacks is None else np.hstack([outputs.slacks, own])
        objective = (
            1 + scaled[:, self.objective] + _TIE_BREAK * scaled.sum(axis=1) + 0 * outputs.objective
        )
        return Outputs(objective, slacks if slacks.size else None)


class _OuterStopError(Exception):
    """Carries the run's own `Stopped` past the portions of a solver's evaluator."""


def trace_front(
    evaluator: Evaluator, problem: Problem, searcher: Searcher, refined: bool, budget: int,
    rng: np.random.Generator,
) -> None:  # fmt: skip
    """Differences mean nothing where the problem changes, so that has the swarm alone."""
    settle_by = partial(settle, rng=rng)
    with evaluator.portion(budget):
        if not refined or problem.changes:
            drive(evaluator, searcher, budget, rng)
            return
        drive(evaluator, searcher, (budget + 1) // 2, rng, time_share=0.5)
        with evaluator.portion(budget // 8, time_share=0.3):
            _refine_ends(evaluator, problem, settle_by)
            _refine_branches(evaluator, problem)
        # A swarm hardly ever meets an equality, so there the gaps are all that there is.
        pinned = evaluator.equalities.any()
        with evaluator.portion(None if pinned else budget // 8, time_share=0.9 if pinned else 0.3):
            gaps = _GAPS + budget // _EVALUATIONS_FOR_A_GAP + 100 * int(pinned)
            _fill_gaps(evaluator, problem, gaps, settle_by)
        drive(evaluator, searcher, evaluator.remaining, rng)


def _refine_ends(evaluator: Evaluator, problem: Problem, solver: Solver) -> None:
    front, count = evaluator.front, len(problem.objectives)
    assert front is not None
    evaluator.begin(STAGE, "ends")
    for objective in range(count if evaluator.best.found else 0):
        x, f = front.archive.x, front.archive.f
        if not len(f):
            x = evaluator.best.point[None]
            f = front.signs * np.asarray(evaluator.outputs(x).objectives)
        with evaluator.portion(evaluator.remaining // (count - objective)):
            _solve(evaluator, problem, Aim.end(objective, f), x[f[:, objective].argmin()], solver)


def _refine_branches(evaluator: Evaluator, problem: Problem) -> None:
    """Each choice of the discrete variables has a front of its own, whose ends may beat others'."""
    space, front = problem.space, evaluator.front
    assert front is not None
    x, f = front.archive.x, front.archive.f
    if not (len(x) and space.discrete.any() and (space.movable & ~space.discrete).any()):
        return
    choices = [tuple(space.numbers(point)) for point in x]
    for choice, _ in Counter(choices).most_common(_MOST_BRANCHES):
        own = np.flatnonzero([each == choice for each in choices])
        for objective, member in enumerate(own[f[own].argmin(axis=0)]):
            _solve(evaluator, problem, Aim.end(objective, f), x[member], LocalSearch.polish)


def _fill_gaps(evaluator: Evaluator, problem: Problem, count: int, solver: Solver) -> None:
    front = evaluator.front
    assert front is not None
    evaluator.begin(STAGE, "gaps")
    tried: list[Vector] = []
    for _ in range(count):
        x, f = front.archive.x, front.archive.f
        if (gap := widest_gap(f, tried)) is None:
            return
        aim, first, second = gap
        tried.append((f[first] + f[second]) / 2)
        _solve(evaluator, problem, aim, (x[first] + x[second]) / 2, solver)


def widest_gap(f: Matrix, tried: list[Vector]) -> tuple[Aim, int, int] | None:
    """Between two members, the middle that is furthest from all others and from those tried."""
    if len(f) < 2:
        return None
    scaled = normalised(f, f)
    if f.shape[1] == 2:
        first, second = (order := f[:, 0].argsort())[:-1], order[1:]
    else:  # Only neighbours: the middle of two far members is not near a curved front.
        near = cdist(scaled, scaled).argsort(axis=1)[:, 1:7]
        first, second = np.repeat(np.arange(len(f)), near.shape[1]), near.ravel()
    middles = (scaled[first] + scaled[second]) / 2
    best = int(cdist(middles, normalised(np.vstack([f, *tried]), f)).min(axis=1).argmax())
    objective = int(np.abs(scaled[first[best]] - scaled[second[best]]).argmin())
    limits = np.where(np.arange(f.shape[1]) == objective, np.inf, middles[best])
    return Aim(objective, limits, f), int(first[best]), int(second[best])


def single(problem: Problem, aim: Aim) -> Problem:
    """Without its evaluation, which the caller supplies."""
    limits = [Constraint(f"aim {index}") for index in np.flatnonzero(np.isfinite(aim.limits))]
    return replace(
        problem,
        objectives=(),
        maximize=False,
        constraints=(*problem.constraints, *limits),
        structure=Structure(),
    )


def _solve(evaluator: Evaluator, problem: Problem, aim: Aim, start: Vector, solver: Solver) -> None:
    """Every point on the solver's way is offered to the front."""
    assert evaluator.front is not None
    signs = evaluator.front.signs

    def evaluate(values: Matrix) -> Outputs:
        try:
            return aim.applied(evaluator.outputs(problem.space.encode(values)), signs)
        except Stopped as stop:
            raise _OuterStopError from stop

    posed = replace(single(problem, aim), evaluate=evaluate, simulation=None)
    try:
        solver(local_search(Evaluator(posed, Budget())), start)
    except _OuterStopError as ended:
        raise ended.__cause__ or ended from None
