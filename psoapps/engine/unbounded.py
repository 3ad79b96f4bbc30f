"""Tests for an objective that has no best value, because it improves on and on in an open range."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.errors import listing
from psoapps.engine.best import Best
from psoapps.engine.budget import Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.scoring import EXACT_TOLERANCE
from psoapps.engine.windows import GROWTH, OpenRanges, one_by_one

_HUGE = 1e100  # An objective this good is on its way to overflowing.
_VAST, _LAST_DIGITS, _MATERIAL = 1e12, 1e-15, 1e-6  # All but a score's size are relative.
_FURTHER = (10, 1e6)  # An asymptote is no worse at these multiples of the best value.
_MOST_HALVINGS = 64
_UNDERFLOWING = 1e-100  # Scores that differ by less are alike, even if one is 0.
# Shares of the usual range. A search that dives deeper towards a bound is probed at once.
_BESIDE_A_BOUND, _DIVING = 1e-6, 1e-20
_NUDGE = 1e-9  # A miss of a limit is rounding if a relative change this small would undo it.


class Runaway(NamedTuple):
    """The variables that the objective drives on, and where to."""

    limits: dict[str, float]  # Infinity with its sign, or a bound at which the objective is that.

    def __str__(self) -> str:
        def course(limit: float) -> str:
            if math.isfinite(limit):
                return f"nears {limit:g}"
            return f"{'grows' if limit > 0 else 'falls'} without limit"

        courses = [f"{name} {course(limit)}" for name, limit in self.limits.items()]
        return f"keeps improving as {listing(courses)}" if courses else "improves without limit"


def plain_runaway(ranges: OpenRanges, points: Matrix, score: float) -> Runaway | None:
    """Return the runaway that feasible points show by their size, or by their best score."""
    values = ranges.values(points)
    shares = np.abs(values) / ranges.far
    if shares.max(initial=0) < 1 and score > -_HUGE:
        return None
    point = points[shares.max(axis=1).argmax()]
    large = ranges.at_edge(point, ranges.space.usual)
    return _towards_infinity(ranges, point, large) if large.any() else Runaway({})


class RunawayWatch:
    """It ends a run, by raising `Stopped`, once the objective is seen to have no best value."""

    def __init__(self, then: Callable[[Evaluator], None] | None) -> None:
        self.found: Runaway | None = None
        self._then, self._seen = then, math.inf  # The best score that has been looked at.
        self._probing = self._dived = False
        self._milestone: Vector | None = None  # The best point, when it last grew tenfold.

    def after_batch(self, evaluator: Evaluator) -> None:
        ranges, best, front = evaluator.ranges, evaluator.best, evaluator.front
        if self._then is not None:
            self._then(evaluator)
        if ranges is None or not best.feasible or self._probing:
            return
        if front is not None and len(front.archive):
            self._stop_if(plain_runaway(ranges, front.archive.x, best.score))
        elif best.score < self._seen:
            self._seen = best.score
            self._stop_if(plain_runaway(ranges, best.point[None], best.score))
            self._probing = True
            try:
                self._probe(ranges, evaluator, best.copy())
            finally:
                self._probing = False

    def _probe(self, ranges: OpenRanges, evaluator: Evaluator, best: Best) -> None:
        """Look for the runaways on which a search would never end."""
        if not self._dived and _beside_a_bound(ranges, best.point, _DIVING).any():
            self._dived = True
            self._stop_if(_pole(ranges, evaluator, best.point))
        earlier = self._milestone
        if earlier is None or _size(ranges, best.point) > GROWTH * _size(ranges, earlier):
            self._milestone = best.point
            if earlier is not None and evaluator.equalities.any():
                self._stop_if(_along_a_ray(ranges, evaluator, earlier, best))

    def at_the_end(self, evaluator: Evaluator) -> None:
        """Probe the answer of a search that would otherwise count as converged."""
        ranges = evaluator.ranges
        if ranges is not None and evaluator.best.feasible and evaluator.front is None:
            self._stop_if(_hidden_runaway(ranges, evaluator))

    def _stop_if(self, runaway: Runaway | None) -> None:
        if runaway is not None:
            self.found = runaway
            raise Stopped("unbounded")


def _hidden_runaway(ranges: OpenRanges, evaluator: Evaluator) -> Runaway | None:
    """Probe a search's end for a valley or an asymptote that rounding hides, and for a pole."""
    best = evaluator.best.copy()
    if _held_by_rounding(ranges, evaluator, best):
        return _towards_infinity(ranges, best.point, ranges.at_edge(best.point, ranges.space.usual))
    fading = ranges.outward(best.point)
    for factor in _FURTHER:
        if fading.any():
            points = ranges.scaled(best.point, one_by_one(fading), factor)
            scores = evaluator.evaluate(points)[1]
            fading[fading] = scores <= best.score
    fading[fading] = [_fades(ranges, evaluator, best, each) for each in one_by_one(fading)]
    if fading.any():
        return _towards_infinity(ranges, best.point, fading)
    return _pole(ranges, evaluator, best.point)


def _held_by_rounding(ranges: OpenRanges, evaluator: Evaluator, best: Best) -> bool:
    """Return whether it went so far down a valley that the last digits of a value matter."""
    if _size(ranges, best.point) < _VAST or best.score > -_VAST:
        return False
    large = ranges.at_edge(best.point, ranges.space.usual)
    points = ranges.scaled(best.point, one_by_one(large), 1 + _LAST_DIGITS)
    objective = evaluator.outputs(points).objective
    return not np.allclose(objective, best.objective, rtol=_MATERIAL, atol=0)


def _fades(ranges: OpenRanges, evaluator: Evaluator, best: Best, variable: Mask) -> bool:
    """Return whether halving a variable costs next to nothing at first, and then more."""
    slight = False
    for halvings in range(1, _MOST_HALVINGS):
        points = ranges.scaled(best.point, variable, 0.5**halvings)
        nearer = Best(points[0], float(evaluator.evaluate(points)[1][0]))
        if not (evaluator.same(nearer, best) or abs(nearer.score - best.score) < _UNDERFLOWING):
            return slight and nearer.score > best.score
        slight = slight or nearer.score > best.score
    return False


def _pole(ranges: OpenRanges, evaluator: Evaluator, point: Vector) -> Runaway | None:
    """Return the runaway to a bound at which the objective is infinitely good, as log(0) is."""
    values, ends = ranges.values(point), _finite_ends(ranges)
    for variable in one_by_one(_beside_a_bound(ranges, point, _BESIDE_A_BOUND)):
        outputs = evaluator.outputs(ranges.moved(point, np.where(variable, ends, values)[None]))
        allowed = outputs.slacks is None or (outputs.slacks >= 0).all()
        if allowed and evaluator.sign * outputs.objective[0] == -math.inf:
            column = int(variable.argmax())
            return Runaway({ranges.names[column]: float(ends[column])})
    return None


def _finite_ends(ranges: OpenRanges) -> Vector:
    """Return each variable's one bound, or infinity if it has none."""
    return np.where(np.isfinite(ranges.bounds.lower), ranges.bounds.lower, ranges.bounds.upper)


def _beside_a_bound(ranges: OpenRanges, point: Vector, share: float) -> Mask:
    gaps = np.abs(ranges.values(point) - _finite_ends(ranges))
    return np.asarray((gaps > 0) & (gaps < share * ranges.usual.width))


def _size(ranges: OpenRanges, point: Vector) -> float:
    """Return how many times its usual reach the farthest variable is, and 1 at least."""
    return max(float((np.abs(ranges.values(point)) / ranges.reach).max()), 1.0)


def _along_a_ray(
    ranges: OpenRanges, evaluator: Evaluator, earlier: Vector, best: Best
) -> Runaway | None:
    """Extend the line through two feasible points, since far out rounding breaks any equality."""
    values, large = ranges.values(best.point), ranges.at_edge(best.point, ranges.space.usual)
    step = np.where(large, values - ranges.values(earlier), 0)
    if not step.any():
        return None
    step /= (np.abs(step) / ranges.far).max()
    nearer, far = ranges.moved(best.point, values + np.outer([1 / GROWTH, 1], step))
    nudged = ranges.scaled(far, one_by_one(large), 1 + _NUDGE)
    objective, slacks, *_ = evaluator.outputs(np.vstack([nearer, far, nudged]))
    assert slacks is not None
    with np.errstate(all="ignore"):
        misses = np.where(evaluator.equalities, np.abs(slacks[1]), -slacks[1])
        rounding = np.abs(slacks[2:] - slacks[1]).max(axis=0)
    scores = evaluator.sign * objective
    if scores[1] < scores[0] < best.score and (misses <= rounding + EXACT_TOLERANCE).all():
        return _towards_infinity(ranges, far, large)
    return None


def _towards_infinity(ranges: OpenRanges, point: Vector, chosen: Mask) -> Runaway:
    values = ranges.values(point)
    columns = np.flatnonzero(chosen)
    return Runaway({ranges.names[i]: math.copysign(math.inf, values[i]) for i in columns})
