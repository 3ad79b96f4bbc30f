"""The minimum of the surrogates within a region, found by a swarm and a local solver."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.search import Box, Context
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.engine.budget import Budget
from psoapps.engine.driver import drive_in_context, subproblem
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.method import Searcher
from psoapps.engine.strategies import local_search

_PARTICLES, _GENERATIONS, _POLISH_PER_VARIABLE = 60, 14, 14  # A rough surrogate needs no more.
_FAILURE_DISTANCE = 0.8  # A point may be this much nearer to a failure than to a success.


@dataclass(frozen=True)
class Region:
    """The region of one proposal. Its lengths are shares of each variable's range."""

    centre: Vector
    radius: float
    gap: float  # The least distance from every point that is already taken.
    margin: Vector | float = 0.0  # The slack to aim for.


def in_unit_cube(space: Space, points: Matrix) -> Matrix:
    return np.asarray((points - space.box.lower) / np.where(space.movable, space.box.width, 1))


def propose(
    problem: Problem,
    predict: Callable[[Matrix], Outputs],
    region: Region,
    taken: Matrix,
    failed: Mask,
    rng: np.random.Generator,
) -> Vector:
    """Return the best point by `predict`, which takes values. `failed` marks rows of `taken`."""
    space, real = problem.space, problem.space.movable & ~problem.space.discrete
    centre, others = in_unit_cube(space, region.centre), in_unit_cube(space, taken)
    reach = region.radius * np.sqrt(max(real.sum(), 1))
    margin = np.where([each.equality for each in problem.constraints], 0.0, region.margin)

    def evaluate(values: Matrix) -> Outputs:
        objective, slacks, *_ = predict(values)
        units = in_unit_cube(space, space.encode(values))
        distances = cdist(units, others)
        own = [
            1 - (((units - centre)[:, real] / reach) ** 2).sum(axis=1),
            np.minimum(distances.min(axis=1) / region.gap - 1, 1),
        ]
        if failed.any():
            to_success, to_failure = (distances[:, kind].min(axis=1) for kind in (~failed, failed))
            own.append(to_failure / (_FAILURE_DISTANCE * to_success + region.gap) - 1)
        given = [] if slacks is None else [slacks - margin]
        return Outputs(objective, np.column_stack([*given, *own]))

    evaluator = Evaluator(subproblem(problem, evaluate, 3 if failed.any() else 2), Budget())
    budget, starts = _PARTICLES * _GENERATIONS, np.empty((0, len(space)))
    swarm = Searcher.named("constriction", {"population": _PARTICLES, "bounds": "clip"})
    found = drive_in_context(evaluator, swarm, Context(_box_of(space, region), budget, rng, starts))
    with evaluator.portion(_POLISH_PER_VARIABLE * (len(space) + 1)):
        local_search(evaluator).polish(found.point)
    return evaluator.best.point


def _box_of(space: Space, region: Region) -> Box:
    """Return a box around the region, which always holds each discrete variable's neighbours."""
    box, shares = space.box, np.full(len(space), region.radius)
    shares[space.discrete] = np.maximum(region.radius, 1.4 / space.counts)
    lower, upper = region.centre - shares * box.width, region.centre + shares * box.width
    return Box(np.maximum(lower, box.lower), np.minimum(upper, box.upper))
