"""The steady state of repeated doses, found by running the last dosing interval again and again.

Events with a role steer the search. The first resets the states and turns the clock back, through
a history of earlier doses. The second marks the start of the last interval, and the third its end.
"""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.lanes import LANES
from psoapps.ode.model import BEGIN, BEGIN_ADDING, MARK, REST
from psoapps.ode.solvers.system import System, error_norm
from psoapps.symbolic.layout import position

MOST_PERIODS = 1_000
_LONGEST_REST, _REST_GROWTH = 1e12, 4.0  # Without a period, each wait is so much longer.
_CONVERGED, _ROUNDING = 10.0, 1e-3  # Error norms of the way still to go, and of mere noise.
_SLOWEST = 1 - 1e-7  # A change that shrinks less than this in a period is a drift.
_ALIGNED = 0.1  # The error that an extrapolation may have, as a share of its length.
_START, _PERIODS, _RATIO, _HAS_PREVIOUS = range(4)  # The entries of `progress`.


class PeriodicWork(NamedTuple):
    kept: Vector  # What earlier doses have left, to be added to the steady state.
    marked: Vector  # The vector at the start of the period.
    previous: Vector  # Its change over the period before.
    progress: Vector

    @classmethod
    def of(cls, width: int) -> "PeriodicWork":
        return cls(np.zeros(width), np.zeros(width), np.zeros(width), np.zeros(4))


@inner_kernel
def begins(role: int) -> bool:
    return BEGIN <= role <= BEGIN_ADDING


@inner_kernel
def begin(role: int, before: Vector, y: Vector, work: PeriodicWork) -> None:
    """Start a search, given the vector before and after its reset."""
    for i in range(len(y)):
        work.kept[i] = before[i] - y[i] if role == BEGIN_ADDING else 0.0


@inner_kernel
def steer(system: System, role: int, t: float, y: Vector, work: PeriodicWork) -> float:
    """Handle the start or end of a period. Return the time to go on from, or NaN to give up."""
    progress = work.progress
    if role == MARK:
        progress[:] = 0.0
        progress[_START] = t
    elif _has_converged(system, role, y, work):
        for i in range(len(y)):
            y[i] += work.kept[i]
        return t
    elif progress[_PERIODS] > MOST_PERIODS or t - progress[_START] > _LONGEST_REST:
        return np.nan
    elif role == REST:
        progress[_START] = t - _REST_GROWTH * (t - progress[_START])
    for i in range(len(y)):
        work.marked[i] = y[i]
    return float(progress[_START])


@inner_kernel
def _has_converged(system: System, role: int, y: Vector, work: PeriodicWork) -> bool:
    """Judge the last period's change. If it shrinks geometrically, skip ahead (Aitken, 1926)."""
    change, previous, progress = work.marked, work.previous, work.progress
    for i in range(len(y)):
        change[i] = y[i] - change[i]
    size, comparable = error_norm(system, change, y, y), progress[_HAS_PREVIOUS] > 0
    ratio = size / max(error_norm(system, previous, y, y), 1e-300) if comparable else 1.0
    progress[_PERIODS] += 1
    progress[_HAS_PREVIOUS] = 1
    # A slow process may hide behind a quick one, so the slowest that has been seen counts.
    if comparable and size <= max(_CONVERGED * (1 - max(ratio, progress[_RATIO])), _ROUNDING):
        return True
    if role != REST and ratio < _SLOWEST:
        for i in range(len(y)):
            previous[i] = change[i] - ratio * previous[i]
        if error_norm(system, previous, y, y) < _ALIGNED * (1 - ratio) * size:
            _extrapolate(system.states, ratio / (1 - ratio), change, y)
            progress[_RATIO], progress[_HAS_PREVIOUS] = max(ratio, progress[_RATIO]), 0
    for i in range(len(y)):
        previous[i] = change[i]
    return False


@inner_kernel
def _extrapolate(states: int, periods: float, change: Vector, y: Vector) -> None:
    for i in range(states):
        share = periods
        if y[i] * (y[i] + periods * change[i]) < 0:  # An amount that dies away must keep its sign.
            share = -0.99 * y[i] / change[i]
        y[i] += share * change[i]
        for first in range(position(states, i, 0), len(y), states * LANES):
            for k in range(first, first + LANES):
                y[k] += share * change[k]
