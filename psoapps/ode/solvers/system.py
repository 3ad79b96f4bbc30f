"""The system of equations as the compiled solvers see it, and their error norm.

A vector holds the states, followed by their sensitivities to one parameter after another.
"""

from typing import NamedTuple

from psoapps.core.arrays import Indices, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.native import call

OVERSHOOT = 1e-6  # How far an error may carry a state below zero, as a fraction of its peak.
SENSITIVITY_SLACK = 100.0  # Sensitivities only steer a search and size error bars, so may err more.


class System(NamedTuple):
    initial: int  # This field and the next four are the addresses of compiled routines.
    rates: int
    jumps: int
    jacobian: int
    switches: int
    states: int  # The number of states.
    tolerance: float  # It is relative, until a state falls to `floor` times its peak.
    floor: float
    inputs: Vector
    sensitive: Indices  # The index in `inputs` of each sensitivity's parameter.
    sensitivity_scales: Vector  # 1, then the reciprocal magnitude of each such parameter.
    peaks: Vector  # The largest magnitude of each state so far.
    # The start of this smooth interval, the first and last times inside it, and the maximum step.
    window: Vector
    linear: int = 0  # The address of the routine for A and b, if y' = Ay + b between events.


@inner_kernel
def time_inside(system: System, elapsed: float) -> float:
    """Return the time, kept off the interval's ends so that a discontinuity there is not seen."""
    return float(min(max(system.window[0] + elapsed, system.window[1]), system.window[2]))


@inner_kernel
def rates(system: System, elapsed: float, y: Vector, out: Vector) -> None:
    """Fill `out` with f(t, y). If that is NaN, reset states that just overshot zero, and retry."""
    t = time_inside(system, elapsed)
    call(system.rates, t, y, system.inputs, out)
    total = 0.0
    for i in range(system.states):
        total += out[i]
    if total != total:
        for i in range(system.states):
            if -OVERSHOOT * system.peaks[i] < y[i] < 0:
                y[i] = 0.0
        call(system.rates, t, y, system.inputs, out)


@inner_kernel
def error_norm(system: System, error: Vector, y: Vector, y_new: Vector) -> float:
    """Return the root mean square of `error`, scaled by the tolerance for a step to `y_new`."""
    n, total = system.states, 0.0
    for i in range(n):
        size = max(abs(y[i]), abs(y_new[i])) + system.floor * system.peaks[i]
        total += (error[i] / size) ** 2
        for column in range(1, len(system.sensitivity_scales)):
            k = column * n + i
            own = max(abs(y[k]), abs(y_new[k])) + size * system.sensitivity_scales[column]
            total += (error[k] / (SENSITIVITY_SLACK * own)) ** 2
    return float((total / n) ** 0.5 / system.tolerance)
