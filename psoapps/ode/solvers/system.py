"""What every stepper knows of the equations, and how it measures an error.

A vector holds the states, followed by their sensitivities to one parameter after another.
"""

from typing import NamedTuple

from psoapps.core.arrays import Indices, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.native import call

OVERSHOOT = 1e-6  # Of a state's peak: how far below zero an error may have carried it.
SENSITIVITY_SLACK = 100.0  # Sensitivities only steer a search and size an error bar.


class System(NamedTuple):
    initial: int  # The addresses of five routines.
    rates: int
    jumps: int
    jacobian: int
    switches: int
    states: int
    tolerance: float  # Relative, until a state falls to `floor` times its peak.
    floor: float
    inputs: Vector
    sensitive: Indices  # The input that each sensitivity is to.
    per_parameter: Vector  # 1, then the reciprocal size of each parameter with a sensitivity.
    peaks: Vector  # The largest size of each state so far.
    # The start of this smooth stretch, the first and last times inside it, and the longest step.
    window: Vector


@inner_kernel
def clock(system: System, elapsed: float) -> float:
    """The time, kept off the stretch's ends so that a switch there is on this stretch's side."""
    return float(min(max(system.window[0] + elapsed, system.window[1]), system.window[2]))


@inner_kernel
def rates(system: System, elapsed: float, y: Vector, out: Vector) -> None:
    """A state that has just overshot zero, where a root of it is undefined, is put back to zero."""
    t = clock(system, elapsed)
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
def error_size(system: System, error: Vector, y: Vector, ahead: Vector) -> float:
    """The root mean square of `error`, in units of what is allowed between y and `ahead`."""
    n, total = system.states, 0.0
    for i in range(n):
        size = max(abs(y[i]), abs(ahead[i])) + system.floor * system.peaks[i]
        total += (error[i] / size) ** 2
        for column in range(1, len(system.per_parameter)):
            k = column * n + i
            own = max(abs(y[k]), abs(ahead[k])) + size * system.per_parameter[column]
            total += (error[k] / (SENSITIVITY_SLACK * own)) ** 2
    return float((total / n) ** 0.5 / system.tolerance)
