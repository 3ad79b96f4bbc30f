"""Step size control over one smooth interval, with switching between DOPRI5 and Radau IIA."""

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.ode.solvers.dopri5 import dopri_output, dopri_spectral_radius, dopri_step
from psoapps.ode.solvers.outcomes import BLOWN_UP, DONE, OUT_OF_STEPS, STUCK, TRIGGERED, UNDEFINED
from psoapps.ode.solvers.radau5 import (
    RadauWork,
    accept,
    radau_output,
    radau_spectral_radius,
    radau_step,
)
from psoapps.ode.solvers.system import System, rates
from psoapps.ode.solvers.triggers import CLEAR, FOUND, SEARCHING, TriggerWork, begin_search, search

MAX_GROWTH = 1e50  # A state that grows by this factor has blown up.
_STIFF_FROM, _STIFF_UNTIL = 0.7, 2.0  # Thresholds on the step size times the spectral radius.
_STEPS_WORTH_SWITCHING = 60  # With fewer steps left, the explicit method finishes the interval.
_STIFF_STEP_COST = 4  # A Radau step counts as this many explicit steps in the budget.
_PROBE_COST = 0.02  # One look at the triggers counts as this share of a step.
_MAX_FORCED_STEPS = 30  # So many steps of the minimum size may be accepted despite their error.
_MAX_LANDINGS = 300  # Radau steps end exactly on at most this many output times.


@inner_kernel
def integrate_interval(
    system: System,
    length: float,
    times: Vector,
    row: int,
    budget: int,
    k: Matrix,
    work: RadauWork,
    triggers: TriggerWork | None,
    rows: Matrix,
    ending: Vector,
    stiff: bool,
) -> tuple[int, int]:
    """Integrate, by Radau at first if `stiff`. Return the outcome and the first unfilled row.

    `ending` gets the time of the outcome, and counts the steps.
    """
    y, y_new, f0, start = k[-1], k[-2], k[0], system.window[0]
    rates(system, system.rates, 0.0, y, f0)
    h, largest = length / 50, 1.0
    for i in range(system.states):
        if not np.isfinite(f0[i]):
            return UNDEFINED, row
        largest = max(largest, system.peaks[i])
        if y[i] != 0 and f0[i] != 0:
            h = min(h, max(0.05 * abs(y[i] / f0[i]), 1e-9 * length))
    for i in range(system.states):
        work.direction[i] = 1.0

    t = h_old = 0.0  # t counts from the interval's start, so early steps can be very short.
    rejected, votes, patience, forced = False, 0, 8, 0
    stride = 1 + len(times) // _MAX_LANDINGS
    while t < length:
        ending[1] = start + t
        ending[2] += _STIFF_STEP_COST if stiff else 1
        if ending[2] > budget:
            return OUT_OF_STEPS, row
        stop = length
        if stiff and row < len(times):  # Its dense output is less accurate than its steps.
            stop = min(stop, times[min(row + stride, len(times)) - 1] - start)
        h = wanted = min(h, system.window[3])
        lands = t + 1.01 * h >= stop
        if lands:
            h = stop - t
        if stiff:
            error = radau_step(system, t, h, h_old, y, f0, y_new, work)
        else:
            error = dopri_step(system, t, h, y, y_new, k)
        factor = 0.9 * (error + 1e-12) ** (-0.25 if stiff else -0.2)

        if not error <= 1:
            if h > 1e-14 * t + 1e-40 * length:
                h *= max(factor, 0.1) if error == error else 0.3
                rejected = True
                continue
            forced += 1  # A discontinuity that depends on a state can only be stepped over.
            if forced > _MAX_FORCED_STEPS or not np.isfinite(error):
                return STUCK, row
            factor = 1.0
        elif h > 1e-9 * t:
            forced = 0

        reached = stop if lands else t + h
        if stiff:
            accept(work)
        verdict, at = CLEAR, start + reached
        if triggers is not None:
            begin_search(triggers, start + t, at)
            verdict = SEARCHING
            while verdict == SEARCHING and ending[2] <= budget:
                _dense_output(stiff, (at - start - t) / h, h, k, work, k[8])
                verdict, at = search(system, triggers, at, k[8])
                ending[2] += _PROBE_COST
        # What is sampled at a trigger's time must wait for its event.
        sampled = at - start - (system.window[1] - start) if verdict == FOUND else reached
        while row < len(times) and times[row] - start <= sampled:
            _dense_output(stiff, (times[row] - start - t) / h, h, k, work, rows[row])
            row += 1
        if verdict == SEARCHING:
            return OUT_OF_STEPS, row
        if verdict == FOUND:
            for i in range(len(y)):
                y[i] = k[8, i]
            ending[1] = at
            return TRIGGERED, row

        if stiff:
            rates(system, system.rates, reached, y_new, f0)
            should_switch = max(h, wanted) * radau_spectral_radius(work) < _STIFF_UNTIL
        else:
            far = length - t > _STEPS_WORTH_SWITCHING * h
            should_switch = far and h * dopri_spectral_radius(system, y_new, k) > _STIFF_FROM
            for i in range(len(y)):
                f0[i] = k[6, i]
        for i in range(len(y)):
            y[i] = y_new[i]
        for i in range(system.states):
            system.peaks[i] = max(system.peaks[i], abs(y[i]))
            if not abs(y[i]) < MAX_GROWTH * largest:
                return BLOWN_UP, row

        t, h_old = reached, h if stiff else 0.0
        h = max(h * min(factor, 1.0 if rejected else 8.0), wanted if lands else 0.0)
        rejected, votes = False, votes + 1 if should_switch else max(votes - 1, 0)
        if votes > patience:
            stiff, votes, patience = not stiff, 0, min(patience + 4, 40)
    return DONE, row


@inner_kernel
def _dense_output(
    stiff: bool, theta: float, h: float, k: Matrix, work: RadauWork, out: Vector
) -> None:
    """Fill `out` with the solution at the fraction `theta` of the step just made."""
    if stiff:
        radau_output(theta, k[-1], work, out)
    else:
        dopri_output(theta, h, k[-1], k[-2], k, out)
