"""Refinement: polish a search's best point, then hop to the valleys nearby."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.frame import Frame
from psoapps.engine.refiners.moves import jitter, kick, nudge
from psoapps.engine.refiners.neighbours import scan_catalogues, settle
from psoapps.engine.refiners.newton_hops import hop_together
from psoapps.engine.refiners.polish import perfect, polish
from psoapps.engine.refiners.shakes import shake_and_descend
from psoapps.engine.refiners.surrogate_hops import hop_on_surrogate
from psoapps.engine.refiners.sweep import SWEEP_EVALUATIONS_PER_VARIABLE, suits_a_sweep, sweep
from psoapps.engine.refiners.tabu import walk_the_grid

STAGE = "refine"
_FINISH_EVALUATIONS_PER_VARIABLE = 30


def refine(
    evaluator: Evaluator, start: Vector, rng: np.random.Generator, patience: int,
    for_hops: int | None = None,
) -> None:  # fmt: skip
    """Improve on `start` until the budget ends, or `patience` hops in a row bring nothing.

    Plain hops may be held to `for_hops` evaluations. A surrogate or a grid uses the whole budget.
    """
    if evaluator.structure.terms:
        from psoapps.engine.discovery.refinement import refine_terms  # Most runs never need it.

        refine_terms(evaluator, evaluator.structure.terms, start, rng, STAGE)
        return
    if evaluator.structure.grid:
        walk_the_grid(evaluator, start, rng)
    if evaluator.structure.surrogate and evaluator.structure.starts is not None:
        evaluator.begin(STAGE, "hops")
        shake_and_descend(evaluator, start, rng)
    evaluator.begin(STAGE, "polish")
    with evaluator.portion() as best:
        settle(evaluator, start, rng)
        if not evaluator.space.movable.any():
            return
        if evaluator.structure.surrogate is None:
            perfect(evaluator, best.copy())
            scan_catalogues(evaluator, best, rng)
            if evaluator.structure.curvature and not evaluator.space.discrete.any():
                evaluator.begin(STAGE, "hops")
                hop_together(evaluator, best, rng, patience)
                return
            _sweep(evaluator, best, rng)
            evaluator.begin(STAGE, "hops")
            with evaluator.portion(for_hops):
                _hop(evaluator, best, rng, patience)
            return
        evaluator.begin(STAGE, "hops")
        reserve = min(_FINISH_EVALUATIONS_PER_VARIABLE * len(start), evaluator.remaining // 4)
        with evaluator.portion(evaluator.remaining - reserve, time_share=0.8):
            hop_on_surrogate(evaluator, best.point, rng)
        evaluator.begin(STAGE, "finish")
        with evaluator.portion(reserve):
            _finish(evaluator, best, rng)


def _sweep(evaluator: Evaluator, best: Best, rng: np.random.Generator) -> None:
    affordable = evaluator.remaining > SWEEP_EVALUATIONS_PER_VARIABLE * len(best.point)
    if affordable and suits_a_sweep(evaluator):
        evaluator.begin(STAGE, "sweep")
        with np.errstate(all="ignore"):
            proposals = sweep(evaluator, best.point, rng)
        for point in proposals:
            _try(evaluator, best, point, rng)


def _hop(evaluator: Evaluator, best: Best, rng: np.random.Generator, patience: int) -> None:
    space, failures = evaluator.space, 0
    mixed = space.discrete.any() and not space.discrete.all()
    while failures < patience * (3 if mixed else 1):
        if mixed and rng.random() < 2 / 3:
            point = nudge(best.point, space, rng)
        else:
            point = kick(best.point[None], space.box, rng, variables=rng.choice([1, 2, 3]))[0]
        failures = 0 if _try(evaluator, best, point, rng) else failures + 1


def _try(evaluator: Evaluator, best: Best, point: Vector, rng: np.random.Generator) -> bool:
    """Descend from a point, and thoroughly if that beats the best. Returns whether it did."""
    before = best.copy()
    if evaluator.space.discrete[evaluator.space.movable].all():
        settle(evaluator, point, rng)
    else:
        evaluator.shortlist.offer(polish(evaluator, point))
    if not evaluator.beats(best, before):
        return False
    settle(evaluator, best.point, rng)
    scan_catalogues(evaluator, best, rng)
    perfect(evaluator, best.copy())
    return True


def _finish(evaluator: Evaluator, best: Best, rng: np.random.Generator) -> None:
    """A surrogate's valley can hold several floors of the true objective, so try around it."""
    polish(evaluator, best.point)
    while True:
        around = Frame(evaluator.space, best.point, evaluator.structure.directions)
        polish(evaluator, jitter(around, rng))
