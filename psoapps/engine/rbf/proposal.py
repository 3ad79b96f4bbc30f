"""Finds the point that the surrogates like best within a region, by a swarm and a local solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.problem import Constraint, Problem
from psoapps.core.search import Box, Context
from psoapps.core.space import Space
from psoapps.core.structure import Outputs, Structure
from psoapps.engine.budget import Budget
from psoapps.engine.driver import follow
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.method import Searcher
from psoapps.engine.strategies import local_search

_PARTICLES, _GENERATIONS, _POLISH_PER_VARIABLE = 60, 14, 14
_SHUN_FAILURES = 0.8  # A point may be this much nearer to a failure than to a success.


@dataclass(frozen=True)
class Region:
    """Lengths are shares of each variable's range."""

    centre: Vector
    radius: float
    gap: float  # To keep from every point that is taken.
    caution: Vector | float = 0.0  # The slack to aim for.


def in_unit_cube(space: Space, points: Matrix) -> Matrix:
    return np.asarray((points - space.box.lower) / np.where(space.movable, space.box.width, 1))


def propose(
    problem: Problem, predict: Callable[[Matrix], Outputs], region: Region, taken: Matrix,
    failed: Mask, rng: np.random.Generator,
) -> Vector:  # fmt: skip
    """`predict` takes values. `failed` marks some of the points that are `taken`."""
    space, real = problem.space, problem.space.movable & ~problem.space.discrete
    centre, others = in_unit_cube(space, region.centre), in_unit_cube(space, taken)
    reach = region.radius * np.sqrt(max(real.sum(), 1))
    caution = np.where([each.equality for each in problem.constraints], 0.0, region.caution)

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
            own.append(to_failure / (_SHUN_FAILURES * to_success + region.gap) - 1)
        given = [] if slacks is None else [slacks - caution]
        return Outputs(objective, np.column_stack([*given, *own]))

    limits = (
        *problem.constraints,
        *(Constraint(name) for name in ("near", "new", "safe")[: 2 + int(failed.any())]),
    )
    stand_in = replace(
        problem,
        evaluate=evaluate,
        simulation=None,
        objectives=(),
        constraints=limits,
        structure=Structure(),
    )
    evaluator = Evaluator(stand_in, Budget())
    budget, starts = _PARTICLES * _GENERATIONS, np.empty((0, len(space)))
    swarm = Searcher.named("constriction", {"population": _PARTICLES, "bounds": "clip"})
    found = follow(evaluator, swarm, Context(_box_of(space, region), budget, rng, starts))
    with evaluator.portion(_POLISH_PER_VARIABLE * (len(space) + 1)):
        local_search(evaluator).polish(found.point)
    return evaluator.best.point


def _box_of(space: Space, region: Region) -> Box:
    """It holds a discrete variable's neighbours, however small the region is."""
    box, shares = space.box, np.full(len(space), region.radius)
    shares[space.discrete] = np.maximum(region.radius, 1.4 / space.counts)
    reach = shares * box.width
    return Box(
        np.maximum(region.centre - reach, box.lower), np.minimum(region.centre + reach, box.upper)
    )
