"""The system of equations as the compiled solvers see it, and their error norm.

A vector holds the states and any sensitivities, as `symbolic/layout.py` lays them out.
"""

from typing import NamedTuple

from psoapps.core.arrays import Indices, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.lanes import LANES, entries, larger, summed
from psoapps.core.native import call
from psoapps.symbolic.layout import position

OVERSHOOT = 1e-6  # How far an error may carry a state below zero, as a fraction of its peak.
SENSITIVITY_SLACK = 100.0  # Sensitivities only steer a search and size error bars, so may err more.


class System(NamedTuple):
    initial: int  # This field and the next five are the addresses of compiled routines.
    rates: int
    state_rates: int  # It leaves out the sensitivities.
    jumps: int
    jacobian: int  # It gives the entries that aren't always 0, row by row.
    switches: int
    states: int  # The number of states.
    tolerance: float  # It is relative, until a state falls to `floor` times its peak.
    floor: float
    inputs: Vector
    sensitive: Indices  # The index in `inputs` of the parameter of each column with error control.
    sensitivity_scales: Vector  # The reciprocal magnitude of each of those, padded with ones.
    peaks: Vector  # The largest magnitude of each state so far.
    # The start of this smooth interval, the first and last times inside it, and the maximum step.
    window: Vector
    linear: int = 0  # The address of the routine for A and b, if y' = Ay + b between events.


@inner_kernel
def time_inside(system: System, elapsed: float) -> float:
    """Return the time, kept off the interval's ends so that a discontinuity there is not seen."""
    return float(min(max(system.window[0] + elapsed, system.window[1]), system.window[2]))


@inner_kernel
def rates(system: System, routine: int, elapsed: float, y: Vector, out: Vector) -> None:
    """Fill `out` with f(t, y). If that is NaN, reset states that just overshot zero, and retry."""
    t = time_inside(system, elapsed)
    call(routine, t, y, system.inputs, out)
    total = 0.0
    for i in range(system.states):
        total += out[i]
    if total != total:
        for i in range(system.states):
            if -OVERSHOOT * system.peaks[i] < y[i] < 0:
                y[i] = 0.0
        call(routine, t, y, system.inputs, out)


@inner_kernel
def error_norm(system: System, error: Vector, y: Vector, y_new: Vector) -> float:
    """Return the root mean square of `error`, scaled by the tolerance for a step to `y_new`."""
    states = state_squares(system, error, y, y_new)
    return float((states + sensitivity_squares(system, error, y, y_new)) ** 0.5)


@inner_kernel
def state_squares(system: System, error: Vector, y: Vector, y_new: Vector) -> float:
    """Return the states' part of the squared error norm."""
    total = 0.0
    for i in range(system.states):
        total += (
            error[i] / (larger(abs(y[i]), abs(y_new[i])) + system.floor * system.peaks[i])
        ) ** 2
    return float(total / (system.states * system.tolerance**2))


@inner_kernel
def sensitivity_squares(system: System, error: Vector, y: Vector, y_new: Vector) -> float:
    """Return the sensitivities' part of the squared error norm."""
    n, total = system.states, 0.0
    for column in range(0, len(system.sensitivity_scales), LANES):
        offset, scales = position(n, 0, column), entries(system.sensitivity_scales, column)[0]
        errors, old, new = entries(error, offset), entries(y, offset), entries(y_new, offset)
        squares = 0.0 * scales
        for i in range(n):
            size = larger(abs(y[i]), abs(y_new[i])) + system.floor * system.peaks[i]
            ratio = errors[i] / (larger(abs(old[i]), abs(new[i])) + size * scales)
            squares = squares + ratio * ratio
        total += summed(squares)
    return float(total / (n * (SENSITIVITY_SLACK * system.tolerance) ** 2))
