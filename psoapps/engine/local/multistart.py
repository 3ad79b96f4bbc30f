"""Multistart refinement for likelihoods, where Gauss-Newton descends from a batch of starts."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.space import Space
from psoapps.core.structure import Likelihood
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.gauss_newton import (
    QuadraticModel,
    descend,
    feasible_points,
    quadratic_models,
)
from psoapps.engine.local.moves import kick

_KICKS, _FRESH = 4, 4  # Each round has so many starts near the best point, and so many anywhere.
_DRAWN_FOR_EACH = 3  # Each start is the best of so many draws, which cost far less than a descent.
_ROUGH, _FINE = 1e-4, 1e-9  # The tolerances of a descent, in log-likelihood.
_FINE_IF_EXACT = 1e-15  # It gives six digits of an estimate that is as small as its error.
_FINE_IF_LARGE = 1e-6  # A large model has flat valleys, along which a descent would creep for long.
_DECADES = 6  # A draw by orders of magnitude spans so many.


def descend_from(
    evaluator: Evaluator, starts: Matrix, precise: bool, incumbent: float | None = None
) -> None:
    structure = evaluator.structure
    assert isinstance(structure, Likelihood)
    tolerance, steps = (_FINE, 200) if precise else (_ROUGH, 60)
    if precise and structure.exact:
        tolerance = _FINE_IF_EXACT
    if precise and structure.rough:
        tolerance = _FINE_IF_LARGE
    descend_within(evaluator, starts, tolerance, steps + 15 * len(evaluator.space), incumbent)


def descend_within(
    evaluator: Evaluator,
    starts: Matrix,
    tolerance: float,
    steps: int,
    incumbent: float | None = None,
) -> list[Best]:
    """Descend to a tolerance in log-likelihood. Return the ends, which are also shortlisted."""
    structure = evaluator.structure
    assert isinstance(structure, Likelihood)

    def model_at(points: Matrix, _: Indices) -> QuadraticModel:
        return quadratic_models(evaluator, points)

    points, at = descend(model_at, evaluator, starts, structure.unit, tolerance, steps, incumbent)
    ends = [Best(point, x, x) for point, x in zip(points, at.value.tolist(), strict=True)]
    for end in ends:
        evaluator.shortlist.offer(end)
    return ends


def multistart(evaluator: Evaluator, best: Best, rng: np.random.Generator, patience: int) -> None:
    """Improve `best` until about twice `patience` hops in a row have brought nothing."""
    failures = 0
    while failures < 2 * patience:
        before = best.copy()
        starts = np.vstack([_starts(evaluator, best, rng), _suggested(evaluator, best.point, rng)])
        descend_from(evaluator, starts, precise=False, incumbent=best.score)
        if best.score < before.score:
            descend_from(evaluator, best.point[None], precise=True)
        failures = 0 if evaluator.beats(best, before) else failures + _KICKS + _FRESH


def descend_near_the_start(evaluator: Evaluator, rng: np.random.Generator) -> None:
    """Descend from the user's start and from near it. A missing value is its range's middle."""
    space = evaluator.space
    if np.isnan(space.start).all() or space.discrete.any():
        return
    evaluator.begin("start")
    given = space.encode(space.start[None])
    start = np.where(np.isnan(given), space.usual.lower + space.usual.width / 2, given)
    descend_from(evaluator, start, precise=False)
    if len(near := _suggested(evaluator, start[0], rng, only_near=True)):
        descend_from(evaluator, near, precise=False, incumbent=evaluator.best.score)


def _suggested(
    evaluator: Evaluator, around: Vector, rng: np.random.Generator, only_near: bool = False
) -> Matrix:
    space, structure = evaluator.space, evaluator.structure
    assert isinstance(structure, Likelihood)
    if structure.suggest is None:
        return np.empty((0, len(space)))
    return space.encode(structure.suggest(evaluator, rng, space.decode(around[None])[0], only_near))


def _starts(evaluator: Evaluator, best: Best, rng: np.random.Generator) -> Matrix:
    """Return perturbations of the best point and fresh points, each the best of a few draws."""
    space, box = evaluator.space, evaluator.space.widened_box(best.point)
    around = np.tile(best.point, (_KICKS * _DRAWN_FOR_EACH, 1))
    kicked = kick(around, box, rng, variables=rng.choice([1, 2, 3]))
    # Add noise too, or redrawing a variable that has no effect would change nothing.
    noise = rng.normal(0, 0.5, kicked.shape) * np.where(space.log, 1.0, np.abs(kicked))
    fresh = fresh_points(space, best, rng, _FRESH * _DRAWN_FOR_EACH)
    drawn = feasible_points(evaluator, np.vstack([kicked + noise, fresh]))
    scores = evaluator.scores(drawn).reshape(-1, _DRAWN_FOR_EACH)
    return np.asarray(drawn[np.arange(len(scores)) * _DRAWN_FOR_EACH + scores.argmin(axis=1)])


def fresh_points(space: Space, best: Best, rng: np.random.Generator, count: int) -> Matrix:
    """Return points from anywhere in the ranges."""
    box = space.widened_box(best.point)
    fresh = box.sample(rng, count)
    # A linear range says little of the size, so half of the time that is drawn by decades.
    by_decades = ~space.log & (rng.random((len(fresh), 1)) < 0.5)
    least = np.clip(0, box.lower, box.upper)
    shrunk = least + (fresh - least) * 0.1 ** rng.uniform(0, _DECADES, fresh.shape)
    fresh = np.where(by_decades, shrunk, fresh)
    if (started := space.open & space.log & ~np.isnan(space.start)).any():
        # A start may be far off, so some draws ignore it.
        rows = slice(-_DRAWN_FOR_EACH if best.found else 0, None)
        anywhere = np.log(10) * rng.uniform(-_DECADES, _DECADES, fresh[rows].shape)
        fresh[rows] = np.where(started, anywhere, fresh[rows])
    return fresh
