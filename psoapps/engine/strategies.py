"""The one table from a problem's kind of structure to the way that it is solved."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Problem
from psoapps.core.structure import (
    LeastSquares,
    Likelihood,
    Minimax,
    SearchContext,
    SmoothedMinimax,
    Structure,
)
from psoapps.engine.algebraic.local import solve_by_interior_points, suits_interior_points
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.following import follow
from psoapps.engine.local import hops, polish
from psoapps.engine.local.annealing import reheat
from psoapps.engine.local.basin_hopping import basin_hop
from psoapps.engine.local.multistart import descend_near_the_start
from psoapps.engine.local.neighbours import neighbourhood_search
from psoapps.engine.parallel.jobs import Spreader
from psoapps.engine.restarts import own_restarts


@dataclass(frozen=True, kw_only=True)
class RestartPlan:
    """How each restart of `auto` spends its budget."""

    first_search: int = 100  # Evaluations for each variable, in the first global search.
    growth: float = 2.0  # The factor by which a later search is longer.
    search_share: float = 1 / 3  # The global search's share of a restart.
    swarms_only: bool = False  # Otherwise L-SHADE takes turns with the swarm.
    hops_end_themselves: bool = False  # A restart then needs no limit of its own.
    fruitless_restarts: int | None = None  # Give up after so many in which every point failed.
    portfolio: bool = False  # Without constraints or discrete variables, `Portfolio` restarts.


@dataclass(frozen=True)
class Strategy:
    solver: polish.LocalSolver
    hops: Callable[[polish.LocalSearch, Best, np.random.Generator, hops.HopLimits], None]
    restarts: RestartPlan = RestartPlan()
    exact_gradient: bool = False  # Otherwise a gradient costs an evaluation for each variable.
    # What the first restart does with the user's start, before its global search.
    from_the_start: Callable[[Evaluator, np.random.Generator], None] | None = None


STRATEGIES: dict[type[Structure], Strategy] = {
    Structure: Strategy(polish.solve_black_box, hops.random_hops, RestartPlan(portfolio=True)),
    LeastSquares: Strategy(polish.solve_least_squares, hops.random_hops),
    Minimax: Strategy(polish.solve_minimax, hops.random_hops),
    # Basin hopping explores far better than a swarm, so the searches stay short.
    SmoothedMinimax: Strategy(
        polish.solve_minimax,
        hops.p_norm_hops,
        RestartPlan(growth=1.4, search_share=0.07, swarms_only=True),
        exact_gradient=True,
    ),
    # A descent costs only a few generations of a swarm, and a failed simulation can cost more.
    Likelihood: Strategy(
        polish.solve_likelihood,
        hops.multistart_hops,
        RestartPlan(first_search=20, hops_end_themselves=True, fruitless_restarts=7),
        exact_gradient=True,
        from_the_start=descend_near_the_start,
    ),
}


def strategy_for(structure: Structure) -> Strategy:
    return STRATEGIES[type(structure)]


def local_search(
    evaluator: Evaluator, most: int | None = None, solver: polish.LocalSolver | None = None
) -> polish.LocalSearch:
    if suits_interior_points(evaluator.problem):
        solver = solve_by_interior_points
    solver = solver or strategy_for(evaluator.structure).solver
    if evaluator.ranges is not None:
        solver = partial(follow, evaluator.ranges, solver)
    return polish.LocalSearch(evaluator, solver, most)


def refine(
    evaluator: Evaluator,
    start: Vector,
    rng: np.random.Generator,
    limits: hops.HopLimits,
    spreader: Spreader[Problem] | None = None,
) -> None:
    """Improve a search's best point, by annealing first if it has permutations."""
    if evaluator.structure.restart_length is not None:
        own_restarts(evaluator, start, rng, spreader)
    if evaluator.space.has_orders:
        evaluator.begin(hops.STAGE, "annealing")
        start = reheat(evaluator, start, rng, limits.patience).point
    refine_near(evaluator, start, rng, limits)


def refine_near(
    evaluator: Evaluator, start: Vector, rng: np.random.Generator, limits: hops.HopLimits
) -> None:
    """Polish a point, and then hop to the local minima nearby."""
    local, structure = local_search(evaluator, limits.each_solve), evaluator.structure
    if structure.own_search:
        start = structure.own_search(SearchContext(evaluator, start, rng, basin_hop))
        evaluator.begin(hops.STAGE, "polish")
        local.polish_precisely(local.polish(start))
        return
    evaluator.begin(hops.STAGE, "polish")
    with evaluator.portion() as best:
        neighbourhood_search(local, start, rng)
        if (evaluator.space.movable & ~evaluator.space.permuted).any():
            strategy_for(structure).hops(local, best, rng, limits)
