"""Bounds on a program's nodes, tightened by interval arithmetic forward and backward.

This is feasibility-based bound tightening, as in Belotti and others (2009).
"""

import math
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.kernel import kernel
from psoapps.core.program import AFFINE, EXP, LOG, POWER, PRODUCT, SIN, Program
from psoapps.engine.algebraic.tape import univariate

_MOST_PASSES = 30  # Bounds can creep towards a limit for ever.
_PROGRESS = 1e-3  # A bound that moves by less than this share of its range earns no further pass.
_ROUNDING = 1e-14  # Each deduced bound is loosened by this share of the numbers behind it.
_CROSSING = 1e-7  # Bounds that cross by more, relatively, leave no design.
_WHOLE_TOLERANCE = 1e-6
_LARGEST = 1e15  # A deduced bound beyond this is of no use.
_FIXED = 1e-11  # A range this narrow, relatively, is a single value.


class Ranges(NamedTuple):
    """A lower and an upper bound for every node."""

    lower: Vector
    upper: Vector

    def fixing(self, nodes: Indices, values: Vector | float) -> "Ranges":
        return self.limiting(nodes, values, values)

    def limiting(
        self, nodes: Indices | int, lower: Vector | float, upper: Vector | float
    ) -> "Ranges":
        narrowed = Ranges(self.lower.copy(), self.upper.copy())
        narrowed.lower[nodes] = np.maximum(self.lower[nodes], lower)
        narrowed.upper[nodes] = np.minimum(self.upper[nodes], upper)
        return narrowed

    @property
    def fixed(self) -> Mask:
        width = self.upper - self.lower
        return np.asarray((width <= _FIXED * np.abs(self.lower)) & np.isfinite(width))


def tightened(program: Program, ranges: Ranges) -> Ranges | None:
    """Return the ranges that the rows leave, or None if they leave no design."""
    lower, upper = ranges.lower.copy(), ranges.upper.copy()
    np.maximum.at(lower, program.rows, program.floors)
    np.minimum.at(upper, program.rows[program.equalities], program.floors[program.equalities])
    if not _propagate(*program.tape, program.whole, lower, upper, _MOST_PASSES):
        return None
    return Ranges(lower, upper)


def implied(program: Program, ranges: Ranges) -> Ranges:
    """Return the ranges that follow from those of the variables alone, without the rows."""
    lower = np.where(program.is_variable, ranges.lower, -np.inf)
    upper = np.where(program.is_variable, ranges.upper, np.inf)
    _propagate(*program.tape, np.zeros_like(program.whole), lower, upper, 0)
    return Ranges(lower, upper)


@kernel
def _propagate(
    kinds: Indices,
    starts: Indices,
    arguments: Indices,
    weights: Vector,
    constants: Vector,
    whole: Mask,
    lower: Vector,
    upper: Vector,
    passes: int,
) -> bool:
    """Tighten the bounds in place, and return whether any design is left."""
    for done in range(passes + 1):
        moved = 0.0
        for k in range(len(kinds)):
            first, end = starts[k], starts[k + 1]
            low, high = lower[k], upper[k]
            if kinds[k] == AFFINE:
                low, lows, low_size = _extreme(first, end, arguments, weights, lower, upper)
                high, highs, high_size = _extreme(first, end, arguments, weights, upper, lower)
                low = -np.inf if lows else low + constants[k] - _ROUNDING * low_size
                high = np.inf if highs else high + constants[k] + _ROUNDING * high_size
            elif kinds[k] == PRODUCT:
                a, b = arguments[first], arguments[first + 1]
                low, high = _product(lower[a], upper[a], lower[b], upper[b])
            elif kinds[k] > PRODUCT:
                a = arguments[first]
                low, high = _image(kinds[k], constants[k], lower[a], upper[a])
            moved = max(moved, _narrow(k, low, high, whole, lower, upper))
        if moved == np.inf or done == passes:
            return moved < np.inf
        for k in range(len(kinds) - 1, -1, -1):
            first, end = starts[k], starts[k + 1]
            if kinds[k] == AFFINE:
                least, lows, low_size = _extreme(first, end, arguments, weights, lower, upper)
                most, highs, high_size = _extreme(first, end, arguments, weights, upper, lower)
                room = upper[k] - constants[k] - least + _ROUNDING * low_size
                need = lower[k] - constants[k] - most - _ROUNDING * high_size
                for edge in range(first, end):
                    a, weight = arguments[edge], weights[edge]
                    own_low = min(weight * lower[a], weight * upper[a])
                    own_high = max(weight * lower[a], weight * upper[a])
                    top = _left_for(room, own_low, lows, np.inf) / weight
                    bottom = _left_for(need, own_high, highs, -np.inf) / weight
                    low, high = (bottom, top) if weight > 0 else (top, bottom)
                    moved = max(moved, _narrow(a, low, high, whole, lower, upper))
            elif kinds[k] == PRODUCT:
                for side in range(2):
                    a, b = arguments[first + side], arguments[first + 1 - side]
                    low, high = _quotient(lower[k], upper[k], lower[b], upper[b])
                    moved = max(moved, _narrow(a, low, high, whole, lower, upper))
            elif kinds[k] > PRODUCT:
                a = arguments[first]
                low, high = _source(kinds[k], constants[k], lower[k], upper[k], lower[a], upper[a])
                moved = max(moved, _narrow(a, low, high, whole, lower, upper))
        if moved == np.inf or moved < _PROGRESS:
            return moved < np.inf
    return True


@kernel
def _narrow(k: int, low: float, high: float, whole: Mask, lower: Vector, upper: Vector) -> float:
    """Narrow a range. Return the share of it that is lost, or infinity if nothing is left."""
    before = upper[k] - lower[k]
    gained = (math.isinf(lower[k]) and abs(low) < _LARGEST) or (
        math.isinf(upper[k]) and abs(high) < _LARGEST
    )
    low = low if low > lower[k] and abs(low) < _LARGEST else lower[k]
    high = high if high < upper[k] and abs(high) < _LARGEST else upper[k]
    if whole[k]:
        low, high = np.ceil(low - _WHOLE_TOLERANCE), np.floor(high + _WHOLE_TOLERANCE)
    if low > high:
        if low - high > _CROSSING * (1 + abs(low)):
            return np.inf
        low = high = high if low > lower[k] else low
    lower[k], upper[k] = low + 0.0, high + 0.0  # This turns -0 into 0.
    return 1.0 if gained else 1 - (high - low) / before if 0 < before < np.inf else 0.0


@kernel
def _extreme(
    first: int, end: int, arguments: Indices, weights: Vector, near: Vector, far: Vector
) -> tuple[float, int, float]:
    """Return a sum's finite terms at one extreme, its count of infinite ones, and its size."""
    total, infinite, size = 0.0, 0, 0.0
    for edge in range(first, end):
        term = weights[edge] * (near if weights[edge] > 0 else far)[arguments[edge]]
        if math.isinf(term):
            infinite += 1
        else:
            total, size = total + term, size + abs(term)
    return total, infinite, size


@kernel
def _left_for(rest: float, own: float, infinite: int, unknown: float) -> float:
    """Return the limit on one term of a sum, when the others are at their extremes."""
    if math.isinf(own):
        return rest if infinite == 1 else unknown
    return unknown if infinite else rest + own


@kernel
def _product(a_low: float, a_high: float, b_low: float, b_high: float) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for a in (a_low, a_high):
        for b in (b_low, b_high):
            corner = a * b if a != 0 and b != 0 else 0.0
            low, high = min(low, corner), max(high, corner)
    return low - _ROUNDING * abs(low), high + _ROUNDING * abs(high)


@kernel
def _quotient(low: float, high: float, b_low: float, b_high: float) -> tuple[float, float]:
    if b_low < 0 < b_high or (b_low <= 0 <= b_high and low <= 0 <= high):
        return -np.inf, np.inf
    sign = 1.0 if b_high > 0 else -1.0
    return _product(low, high, sign / abs(b_high), sign / abs(b_low))


@kernel
def _image(kind: int, exponent: float, low: float, high: float) -> tuple[float, float]:
    """Return the range of a function of one argument, over the part where it is defined."""
    if kind == LOG or (kind == POWER and exponent % 1 != 0):
        low, high = max(low, 0.0), max(high, 0.0)
    if kind == SIN and not high - low < 2 * math.pi:
        return -1.0, 1.0
    # A pole at 0 must be met from the right side.
    at_low = univariate(kind, exponent, 0.0 if low == 0 else low)[0]
    at_high = univariate(kind, exponent, -0.0 if high == 0 and low < 0 else high + 0.0)[0]
    least, most = min(at_low, at_high), max(at_low, at_high)
    if kind == SIN:
        if np.floor(high / (2 * math.pi) - 0.25) >= low / (2 * math.pi) - 0.25:
            most = 1.0
        if np.floor(high / (2 * math.pi) + 0.25) >= low / (2 * math.pi) + 0.25:
            least = -1.0
    elif kind == POWER and low < 0 < high:
        even = exponent % 2 == 0
        if exponent < 0:
            return least if even else -np.inf, np.inf
        least = 0.0 if even else least
    return least - _ROUNDING * abs(least), most + _ROUNDING * abs(most)


@kernel
def _source(
    kind: int, exponent: float, low: float, high: float, a_low: float, a_high: float
) -> tuple[float, float]:
    """Return bounds on the argument of a function, from those on its value."""
    least, most = -np.inf, np.inf
    if kind == EXP:
        least, most = math.log(max(low, 0.0)) - _ROUNDING, math.log(max(high, 0.0)) + _ROUNDING
    elif kind == LOG:
        least, most = math.exp(low), math.exp(high)
    elif kind == POWER and exponent % 2 == 1 and a_low < 0:
        if exponent > 0:
            least = math.copysign(abs(low) ** (1 / exponent), low)
            most = math.copysign(abs(high) ** (1 / exponent), high)
    elif kind == POWER:
        ends = abs(max(low, 0.0)) ** (1 / exponent), abs(max(high, 0.0)) ** (1 / exponent)
        least, most = min(ends), max(ends)
        if exponent % 2 == 0 and a_low <= -least * (1 - _CROSSING):
            least, most = -most, -least if a_high < least * (1 - _CROSSING) else most
    return least - 100 * _ROUNDING * abs(least), most + 100 * _ROUNDING * abs(most)
