"""Refinement where a descent is cheap: several hops at a time, each followed to its floor."""

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.structure import Likelihood
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.gauss_newton import descend, quadratics
from psoapps.engine.local.moves import kick

_KICKS, _FRESH = 4, 4  # The starts of one round.
_DRAWN_FOR_EACH = 3
_ROUGH, _FINE = 1e-4, 1e-9  # Tolerances, in log-likelihood.
_DECADES = 6


def descend_from(
    evaluator: Evaluator, starts: Matrix, careful: bool, record: float | None = None
) -> None:
    size, structure = starts.shape[1], evaluator.structure
    assert isinstance(structure, Likelihood)
    points, ends = descend(
        lambda trial, _: quadratics(evaluator, trial),
        evaluator.space,
        starts,
        structure.unit,
        _FINE if careful else _ROUGH,
        (200 if careful else 60) + 15 * size,
        record,
    )
    for point, value in zip(points, ends.value.tolist(), strict=True):
        evaluator.shortlist.offer(Best(point, value, value))


def hop_together(evaluator: Evaluator, best: Best, rng: np.random.Generator, patience: int) -> None:
    """Improve `best` until about twice `patience` hops in a row have brought nothing."""
    failures = 0
    while failures < 2 * patience:
        before = best.copy()
        descend_from(evaluator, _starts(evaluator, best, rng), careful=False, record=best.score)
        if best.score < before.score:
            descend_from(evaluator, best.point[None], careful=True)
        failures = 0 if evaluator.beats(best, before) else failures + _KICKS + _FRESH


def _starts(evaluator: Evaluator, best: Best, rng: np.random.Generator) -> Matrix:
    """Kicks of the best point and fresh points, each the best of a few draws."""
    space, box = evaluator.space, evaluator.space.reach(best.point)
    around = np.tile(best.point, (_KICKS * _DRAWN_FOR_EACH, 1))
    kicked = kick(around, box, rng, variables=rng.choice([1, 2, 3]))
    # Shaken as well, or a variable that does nothing would be kicked to no effect.
    shake = rng.normal(0, 0.5, kicked.shape) * np.where(space.log, 1.0, np.abs(kicked))
    fresh = box.sample(rng, _FRESH * _DRAWN_FOR_EACH)
    # A linear range says little of the size, so half of the time that is drawn by decades.
    by_decades = ~space.log & (rng.random((len(fresh), 1)) < 0.5)
    least = np.clip(0, box.lower, box.upper)
    shrunk = least + (fresh - least) * 0.1 ** rng.uniform(0, _DECADES, fresh.shape)
    fresh = np.where(by_decades, shrunk, fresh)
    drawn = space.confine(np.vstack([kicked + shake, fresh]))
    scores = evaluator.scores(drawn).reshape(-1, _DRAWN_FOR_EACH)
    chosen: Matrix = drawn[np.arange(len(scores)) * _DRAWN_FOR_EACH + scores.argmin(axis=1)]
    return chosen
