"""The opening of `auto` on the user's own code, with real variables and constraints.

Most such designs have one minimum, which a local solver finds in a fraction of the evaluations
that a swarm needs. Descents from starts all over the box test for that, and so does a scan along
each variable. At any sign of a second minimum the usual restarts follow, and the descents count for
nothing in their agreement.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.engine.best import Best
from psoapps.engine.driver import context_for
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.from_afar import LARGE_DESIGN, descend_from_afar
from psoapps.engine.local.polish import LocalSearch
from psoapps.engine.strategies import local_search

# Starts come in Latin hypercubes of this many, so each variable starts in every fifth of its range.
_LEAST_DESCENTS = 5
_MOST_DESCENTS, _SHARE = 30, 0.015  # Further ones begin while they have cost under this share.
_SHARE_OF_THE_REST = 0.5  # What one descent may take, of the evaluations and of the time.
# But one whole descent is worth more than several halves, so a small budget allows it more.
_USUAL_GRADIENTS, _MOST_OF_THE_REST = 150, 0.9
_SCAN_POINTS = 16  # For each variable.
_FIRST_SCANS = 12  # So many variables are scanned before any descent.
_ROUNDING = 1e-9  # A lower ridge than this share of the values may be noise.


def suits_an_opening(evaluator: Evaluator) -> bool:
    """Return whether descents should come first. A swarm looks further along an open range."""
    space = evaluator.space
    is_costly = evaluator.problem.simulation is not None
    in_reach = evaluator.ranges is None or space.movable.sum() > LARGE_DESIGN
    return bool(is_costly and in_reach and len(evaluator.equalities) and not space.discrete.any())


def open_with_descents(
    evaluator: Evaluator, rng: np.random.Generator, budget: int, ends: list[Best]
) -> bool:
    """Append each descent's best point to `ends`, and return whether one minimum is likely."""
    starts = _starts(evaluator, rng)
    evaluator.begin("sample")
    evaluator.scores(starts)  # A run's first batch tells the sizes of the constraints.
    if _is_rugged(evaluator, rng, starts[-1]):
        return False
    evaluator.begin("descents")
    from_afar, nearby = local_search(evaluator, solver=descend_from_afar), local_search(evaluator)
    for start in starts:
        known, finished = evaluator.best.copy(), False
        with _portion(evaluator) as end:
            ends.append(end)
            from_afar.polish(start)
            if end.found and not evaluator.same(end, known):
                nearby.polish_precisely(end.copy())
            finished = True
        evaluator.shortlist.offer(end)
        if not finished:  # The next would have even less, so the best is taken further instead.
            _take_the_best_further(from_afar)
            return False
        enough = len(ends) >= _LEAST_DESCENTS
        # Until then, a descent that found nothing feasible is a reason to try another.
        if not all(_is_the_best(evaluator, each) for each in ends if enough or each.feasible):
            return False
        if enough and evaluator.spent >= _SHARE * budget:
            break
    known, has_a_ridge = evaluator.best.copy(), _scans_cross_a_ridge(evaluator, rng)
    if not evaluator.beats(evaluator.best, known):
        return not has_a_ridge
    _take_the_best_further(from_afar)
    return False


def _take_the_best_further(local: LocalSearch) -> None:
    evaluator = local.evaluator
    evaluator.begin("descents")
    with _portion(evaluator):
        local.polish(evaluator.best.point)


def _portion(evaluator: Evaluator) -> AbstractContextManager[Best]:
    rest, gradient = evaluator.remaining, 2 if evaluator.has_gradients else len(evaluator.space) + 1
    needed = min(_USUAL_GRADIENTS * gradient, _MOST_OF_THE_REST * rest)
    return evaluator.portion(math.ceil(max(_SHARE_OF_THE_REST * rest, needed)), _SHARE_OF_THE_REST)


def _is_rugged(evaluator: Evaluator, rng: np.random.Generator, centre: Vector) -> bool:
    """Return whether the objective has a ridge along one of a few variables."""
    axes = rng.permutation(np.flatnonzero(evaluator.space.movable))[:_FIRST_SCANS]
    return any(_has_a_ridge(cost) for cost, _ in _scans(evaluator, rng, centre, axes))


def _scans_cross_a_ridge(evaluator: Evaluator, rng: np.random.Generator) -> bool:
    """Scan through the best point, since descents may step over a narrow basin."""
    scans = _scans(evaluator, rng, evaluator.best.point, np.flatnonzero(evaluator.space.movable))
    return any(_has_a_ridge(cost) or _has_a_ridge(violation) for cost, violation in scans)


def _scans(
    evaluator: Evaluator, rng: np.random.Generator, centre: Vector, axes: Indices
) -> Iterator[tuple[Vector, Vector]]:
    """Move each variable alone over its range, and yield the costs and the total violations."""
    evaluator.begin("scans")
    box = evaluator.space.box
    for axis in axes:
        shares = (np.arange(_SCAN_POINTS) + rng.random()) / _SCAN_POINTS
        points = np.tile(centre, (_SCAN_POINTS, 1))
        points[:, axis] = box.lower[axis] + shares * box.width[axis]
        outputs = evaluator.outputs(points)
        assert outputs.slacks is not None
        # Equalities are left out: a line meets a sphere twice, and that is no second minimum.
        violations = np.maximum(-outputs.slacks[:, ~evaluator.equalities], 0)
        yield evaluator.sign * outputs.objective, violations.sum(axis=1)


@np.errstate(invalid="ignore")
def _has_a_ridge(values: Vector) -> bool:
    """Return whether some value has lower ones both before and after it."""
    values = np.where(np.isfinite(values), values, np.inf)
    before, after = np.minimum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1]
    floor = np.maximum(before, after)
    return bool((values > floor + _ROUNDING * np.abs(floor)).any())


def _is_the_best(evaluator: Evaluator, end: Best) -> bool:
    """Compare places as well as values, since on a plateau no descent could disagree in value."""
    best = evaluator.best
    return (
        end.feasible
        and evaluator.same(end, best)
        and evaluator.shortlist.alike(end.point, best.point)
    )


def _starts(evaluator: Evaluator, rng: np.random.Generator) -> Matrix:
    """Return the user's start if there is one, and then Latin hypercubes."""
    space = evaluator.space if evaluator.ranges is None else evaluator.ranges.space
    context = context_for(space, evaluator.remaining, rng, first=True)
    shape = _MOST_DESCENTS // _LEAST_DESCENTS, _LEAST_DESCENTS, len(space)
    shares = (rng.random(shape).argsort(axis=1) + rng.random(shape)) / _LEAST_DESCENTS
    return np.vstack([context.starts, *(context.box.lower + context.box.width * shares)])
