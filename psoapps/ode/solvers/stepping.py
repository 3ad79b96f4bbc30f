"""Crosses one smooth stretch, switching between the explicit and the stiff method as each pays."""

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.ode.solvers.dopri5 import fastest_rate as explicit_rate
from psoapps.ode.solvers.dopri5 import interpolate as explicit_interpolate
from psoapps.ode.solvers.dopri5 import step as explicit_step
from psoapps.ode.solvers.outcomes import (
    BLOWN_UP,
    DONE,
    OUT_OF_STEPS,
    STUCK,
    UNDEFINED,
)
from psoapps.ode.solvers.radau5 import Work, accept
from psoapps.ode.solvers.radau5 import fastest_rate as stiff_rate
from psoapps.ode.solvers.radau5 import interpolate as stiff_interpolate
from psoapps.ode.solvers.radau5 import step as stiff_step
from psoapps.ode.solvers.system import System, rates

_LARGEST_GROWTH = 1e50
_STIFF_FROM, _STIFF_UNTIL = 0.7, 2.0  # The step, times the fastest rate.
_STEPS_WORTH_SWITCHING = 60
_STIFF_STEP_COST = 4  # In explicit steps, towards the budget.
_MOST_FORCED_STEPS = 30
_MOST_LANDINGS = 300


@inner_kernel
def cross(
    system: System, length: float, times: Vector, row: int, budget: int, k: Matrix, work: Work,
    rows: Matrix, ending: Vector, stiff: bool,
) -> tuple[int, int]:  # fmt: skip
    """Starts with the `stiff` method or not. Returns the outcome, and the first unfilled row."""
    y, ahead, slope, start = k[-1], k[-2], k[0], system.window[0]
    rates(system, 0.0, y, slope)
    h, ceiling = length / 50, 1.0
    for i in range(system.states):
        if not np.isfinite(slope[i]):
            return UNDEFINED, row
        ceiling = max(ceiling, system.peaks[i])
        if y[i] != 0 and slope[i] != 0:
            h = min(h, max(0.05 * abs(y[i] / slope[i]), 1e-9 * length))
    for i in range(system.states):
        work.direction[i] = 1.0

    t = last = 0.0  # From the stretch's start, so that early steps can be very short.
    rejected, votes, patience, forced = False, 0, 8, 0
    stride = 1 + len(times) // _MOST_LANDINGS
    while t < length:
        ending[1] = start + t
        ending[2] += _STIFF_STEP_COST if stiff else 1
        if ending[2] > budget:
            return OUT_OF_STEPS, row
        stop = length
        if stiff and row < len(times):  # Its interpolant is less accurate than its steps.
            stop = min(stop, times[min(row + stride, len(times)) - 1] - start)
        h = wanted = min(h, system.window[3])
        lands = t + 1.01 * h >= stop
        if lands:
            h = stop - t
        if stiff:
            error = stiff_step(system, t, h, last, y, slope, ahead, work)
        else:
            error = explicit_step(system, t, h, y, ahead, k)
        change = 0.9 * (error + 1e-12) ** (-0.25 if stiff else -0.2)

        if not error <= 1:
            if h > 1e-14 * t + 1e-40 * length:
                h *= max(change, 0.1) if error == error else 0.3
                rejected = True
                continue
            forced += 1  # A jump that depends on a state can only be stepped over.
            if forced > _MOST_FORCED_STEPS or not np.isfinite(error):
                return STUCK, row
            change = 1.0
        elif h > 1e-9 * t:
            forced = 0

        reached = stop if lands else t + h
        if stiff:
            accept(work)
        while row < len(times) and times[row] - start <= reached:
            share = (times[row] - start - t) / h
            if stiff:
                stiff_interpolate(share, y, work, rows[row])
            else:
                explicit_interpolate(share, h, y, ahead, k, rows[row])
            row += 1

        if stiff:
            rates(system, reached, ahead, slope)
            other_pays = max(h, wanted) * stiff_rate(work) < _STIFF_UNTIL
        else:
            far = length - t > _STEPS_WORTH_SWITCHING * h
            other_pays = far and h * explicit_rate(system, ahead, k) > _STIFF_FROM
            for i in range(len(y)):
                slope[i] = k[6, i]
        for i in range(len(y)):
            y[i] = ahead[i]
        for i in range(system.states):
            system.peaks[i] = max(system.peaks[i], abs(y[i]))
            if not abs(y[i]) < _LARGEST_GROWTH * ceiling:
                return BLOWN_UP, row

        t, last = reached, h if stiff else 0.0
        h = max(h * min(change, 1.0 if rejected else 8.0), wanted if lands else 0.0)
        rejected, votes = False, votes + 1 if other_pays else max(votes - 1, 0)
        if votes > patience:
            stiff, votes, patience = not stiff, 0, min(patience + 4, 40)
    return DONE, row
