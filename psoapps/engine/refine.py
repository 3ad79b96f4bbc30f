"""Refinement: polish a search's best point, then hop to the valleys nearby."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.evaluator import Best, Evaluator
from psoapps.engine.refiners.frame import Frame
from psoapps.engine.refiners.moves import jitter, kick
from psoapps.engine.refiners.polish import polish
from psoapps.engine.refiners.surrogate_hops import hop_on_surrogate

STAGE = "refine"
_FINISH_EVALUATIONS_PER_VARIABLE = 30


def refine(evaluator: Evaluator, start: Vector, rng: np.random.Generator) -> None:
    """Improve on `start` until the budget ends, or hops stop finding anything better."""
    evaluator.begin(STAGE, "polish")
    with evaluator.portion() as best:
        polish(evaluator, start)
        if not evaluator.space.box.width.any():
            return
        evaluator.begin(STAGE, "hops")
        if evaluator.structure.surrogate is None:
            _hop_and_polish(evaluator, best, rng)
            return
        reserve = min(_FINISH_EVALUATIONS_PER_VARIABLE * len(start), evaluator.remaining // 4)
        with evaluator.portion(evaluator.remaining - reserve):
            hop_on_surrogate(evaluator, best.point, rng)
        evaluator.begin(STAGE, "finish")
        _finish(evaluator, best, rng)


def _hop_and_polish(evaluator: Evaluator, best: Best, rng: np.random.Generator) -> None:
    """Kick the best point and polish, until many tries in a row bring nothing."""
    box = evaluator.space.box
    failures = 0
    while failures < 10 + 2 * box.dimension:
        before = Best(best.point, best.score)
        polish(evaluator, kick(best.point[None], box, rng, variables=rng.choice([1, 2]))[0])
        failures = 0 if best.beats(before) else failures + 1


def _finish(evaluator: Evaluator, best: Best, rng: np.random.Generator) -> None:
    """A surrogate's valley can hold several floors of the true objective, so try around it."""
    polish(evaluator, best.point)
    while True:
        around = Frame(evaluator.space, best.point, evaluator.structure.directions)
        polish(evaluator, jitter(around, rng))
