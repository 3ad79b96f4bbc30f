"""Lines that bound a function of one argument from below or above, on an interval."""

import math
from typing import NamedTuple

from psoapps.core.program import ATAN, ERF, EXP, LOG, POWER, SIN, TANH
from psoapps.engine.algebraic.tape import univariate

# The largest size of the second derivative, rounded up.
_MOST_CURVATURE = {SIN: 1.0, TANH: 0.77, ATAN: 0.65, ERF: 0.97}
_STEEPEST = 1e9  # A steeper line would only upset the solver.


class Line(NamedTuple):
    slope: float
    intercept: float


class Univariate(NamedTuple):
    kind: int
    exponent: float

    def convexity(self, low: float, high: float) -> int:
        """Return 1 if the function is convex on the interval, -1 if concave, and otherwise 0."""
        kind, p = self
        if kind in (EXP, LOG):
            return 1 if kind == EXP else -1
        if kind == SIN:
            if not high - low <= math.pi or high > (low // math.pi + 1) * math.pi:
                return 0
            return 1 if low // math.pi % 2 else -1
        side = 1 if low >= 0 else -1 if high <= 0 else 0
        if kind != POWER:
            return -side
        if p % 1:
            return -1 if 0 < p < 1 else 1
        return side if p % 2 else 1 if p > 0 else abs(side)

    def tangent(self, at: float) -> Line | None:
        value, slope, _ = univariate(self.kind, self.exponent, at)
        usable = abs(slope) < _STEEPEST and math.isfinite(value + at)
        return Line(slope, value - slope * at) if usable else None

    def lines(self, side: int, low: float, high: float) -> list[Line | None]:
        """Return three lines under the function if `side` is 1, or over it if it is -1."""
        kind, p = self
        if self.convexity(low, high) == side and low < high:
            return [
                self.tangent(at) or self.tangent(_between(low, high)) for at in spread(low, high)
            ]
        if kind == POWER and p < 0 and low <= 0 <= high:
            return [None] * 3
        at_low, at_high = univariate(kind, p, low), univariate(kind, p, high)
        slope = (at_high[0] - at_low[0]) / (high - low) if low < high else 0.0
        intercept = at_low[0] - slope * low
        if not self.convexity(low, high):  # A chord is off by at most M h^2 / 8.
            curvature = _MOST_CURVATURE.get(kind) or max(abs(at_low[2]), abs(at_high[2]))
            intercept -= side * curvature * (high - low) * (high - low) / 8
        usable = abs(slope) < _STEEPEST and math.isfinite(intercept)
        return [Line(slope, intercept) if usable else None] * 3


def spread(low: float, high: float) -> list[float]:
    """Return an interval's ends and a point between, with finite stand-ins for open ends."""
    if math.isinf(low):
        low = min(high, 0) - 10
    if math.isinf(high):
        high = max(low, 0) * 10 + 10
    return [low, _between(low, high), high]


def _between(low: float, high: float) -> float:
    return math.sqrt(low * high) if low > 0 else (low + high) / 2
