"""Ways to go on from a local minimum to better ones nearby. Each improves `best` in place."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.best import Best
from psoapps.engine.local.basin_hopping import KickedWalkers, basin_hop
from psoapps.engine.local.coordinates import LocalCoordinates
from psoapps.engine.local.moves import jitter, kick, nudge
from psoapps.engine.local.multistart import multistart
from psoapps.engine.local.neighbours import neighbourhood_search, scan_catalogues
from psoapps.engine.local.polish import LocalSearch
from psoapps.engine.local.sweep import SWEEP_EVALUATIONS_PER_VARIABLE, suits_a_sweep, sweep

STAGE = "refine"
_FINISH_EVALUATIONS_PER_VARIABLE = 30  # Basin hopping leaves these for the last polish.
_DISCRETE_HOP_SHARE = 2 / 3  # In a mixed problem, this share of hops moves discrete variables only.
_MIXED_PATIENCE_FACTOR = 3  # Real and discrete variables together give more kinds of hop to try.


class HopLimits(NamedTuple):
    patience: int  # Hops end when this many in a row bring nothing.
    evaluations: int | None = None  # The most that random hops may spend.
    each_solve: int | None = None  # The most that one local solve may spend.
    sweeps: int = 1  # Each has another grid, and follows only one that gained.


def random_hops(
    local: LocalSearch, best: Best, rng: np.random.Generator, limits: HopLimits
) -> None:
    """Scan along each variable, then change a few at random and polish, one hop at a time."""
    evaluator, space = local.evaluator, local.evaluator.space
    local.polish_precisely(best.copy())
    scan_catalogues(local, best, rng)
    for _ in range(limits.sweeps if suits_a_sweep(evaluator) else 0):
        if not _sweep_gains(local, best, rng):
            break
    evaluator.begin(STAGE, "hops")
    mixed, failures = space.discrete.any() and not space.discrete.all(), 0
    with evaluator.portion(limits.evaluations):
        while failures < limits.patience * (_MIXED_PATIENCE_FACTOR if mixed else 1):
            if mixed and rng.random() < _DISCRETE_HOP_SHARE:
                point = nudge(best.point, space, rng)
            else:
                point = kick(best.point[None], space.box, rng, variables=rng.choice([1, 2, 3]))[0]
            failures = 0 if _try(local, best, point, rng) else failures + 1


def multistart_hops(
    local: LocalSearch, best: Best, rng: np.random.Generator, limits: HopLimits
) -> None:
    """Run Gauss-Newton from batches of starts. That can't move a discrete variable."""
    if local.evaluator.space.discrete.any():
        random_hops(local, best, rng, limits)
        return
    local.polish_precisely(best.copy())
    local.evaluator.begin(STAGE, "hops")
    multistart(local.evaluator, best, rng, limits.patience)


def p_norm_hops(local: LocalSearch, best: Best, rng: np.random.Generator, _: HopLimits) -> None:
    """Spend the whole budget on basin hopping, but for a last polish on the true objective."""
    evaluator = local.evaluator
    evaluator.begin(STAGE, "hops")
    reserve = min(_FINISH_EVALUATIONS_PER_VARIABLE * len(best.point), evaluator.remaining // 4)
    with evaluator.portion(evaluator.remaining - reserve, time_share=0.8):
        basin_hop(evaluator, KickedWalkers(evaluator, best.point), rng)
    evaluator.begin(STAGE, "finish")
    with evaluator.portion(reserve):
        local.polish(best.point)
        while True:  # One basin of a p-norm can hold several minima of the true objective.
            local.polish(jitter(LocalCoordinates(evaluator, best.point), rng))


def _sweep_gains(local: LocalSearch, best: Best, rng: np.random.Generator) -> bool:
    evaluator, before = local.evaluator, best.copy()
    if evaluator.remaining <= SWEEP_EVALUATIONS_PER_VARIABLE * len(best.point):
        return False
    evaluator.begin(STAGE, "sweep")
    with np.errstate(all="ignore"):
        proposals = sweep(evaluator, best.point, rng)
    for point in proposals:
        _try(local, best, point, rng)
    return len(proposals) > 0 and evaluator.beats(best, before)


def _try(local: LocalSearch, best: Best, point: Vector, rng: np.random.Generator) -> bool:
    """Descend from a point, and thoroughly if that beats the best. Return whether it did."""
    evaluator, before = local.evaluator, best.copy()
    if evaluator.space.discrete[evaluator.space.movable].all():
        neighbourhood_search(local, point, rng)
    else:
        evaluator.shortlist.offer(local.polish(point))
    if not evaluator.beats(best, before):
        return False
    neighbourhood_search(local, best.point, rng)
    scan_catalogues(local, best, rng)
    local.polish_precisely(best.copy())
    return True
