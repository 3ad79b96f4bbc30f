"""Integrates a batch of runs, stopping at every event and every switch that can be foreseen."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import inner_kernel, kernel
from psoapps.core.native import call
from psoapps.ode.model import SETTLING
from psoapps.ode.solvers.outcomes import DONE, NO_START, UNDEFINED, UNSTEADY
from psoapps.ode.solvers.radau5 import Work
from psoapps.ode.solvers.stepping import cross
from psoapps.ode.solvers.system import System, error_size

BLINK = 1e-13  # Relative: times that are closer than this count as one.
LONGEST_WAIT = 1e24  # For a steady state. Each wait is ten times the one before, from 1.
_CALM, _STILL = 30.0, 1e-4  # Changes over a wait, in tolerances.


class Runs(NamedTuple):
    """What each run of one point does. Further points repeat them."""

    t0s: Vector
    spans: Indices  # Of `times`, which rise, and may end at infinity.
    times: Vector
    longest: Vector  # Step.
    settles: Mask  # Whether it starts from a steady state.
    event_spans: Indices  # Of `order`.
    order: Indices  # Of the events; a row for each point, or one for all.
    moments: Matrix  # Likewise.
    early: Mask
    facts: Matrix  # What an event sets the last inputs to.
    together: bool  # If one fails, the point's others are not needed.

    @classmethod
    def of(cls, t0s: Vector, spans: Indices, times: Vector) -> "Runs":
        """Without events."""
        count = len(t0s)
        return cls(
            t0s, spans, times, np.full(count, np.inf), np.zeros(count, bool),
            np.zeros((count, 2), np.int64), np.zeros((1, 0), np.int64), np.zeros((1, 0)),
            np.zeros(0, bool), np.zeros((0, 0)), False,
        )  # fmt: skip


@kernel
def integrate(
    system: System, inputs: Matrix, runs: Runs, budget: int, k: Matrix, work: Work, out: Matrix,
    endings: Matrix,
) -> None:  # fmt: skip
    """Each row of `inputs` is a run. It fills the next rows of `out`, and its row of `endings`
    with an outcome, the time of that, and the steps used.

    `k` is the explicit method's work array, with three more rows for the solution.
    """
    y, ahead, before = k[-1], k[-2], k[-3]
    filled, outcome, kind = 0, DONE, inputs.shape[1] - runs.facts.shape[1]
    for number in range(len(inputs)):
        point, run = number // len(runs.t0s), number % len(runs.t0s)
        times, own = runs.times[runs.spans[run, 0] : runs.spans[run, 1]], point % len(runs.order)
        ending, rows = endings[number], out[filled : filled + len(times)]
        t = ending[1] = runs.t0s[run]
        row = upto = 0
        filled, timed, preparing = filled + len(times), len(times), runs.settles[run]
        while timed and times[timed - 1] == np.inf:
            timed -= 1
        last = times[timed - 1] if timed else t
        event, events = runs.event_spans[run, 0], runs.order[own, : runs.event_spans[run, 1]]
        if outcome == DONE or run == 0 or not runs.together:
            outcome = _start(system, inputs[number], kind if preparing else -1, t, y)

        wait, change = 1.0, np.inf
        while outcome == DONE:
            blink, end = BLINK * max(abs(runs.t0s[run]), abs(last), abs(t)), np.inf
            while not preparing:  # What is due now: early events, then rows, then other events.
                end = runs.moments[own, events[event]] if event < len(events) else np.inf
                sampled = row < len(times) and times[row] <= t + blink
                due = event < len(events) and not end > t + blink
                if due and (runs.early[events[event]] or not sampled):
                    for i in range(runs.facts.shape[1]):
                        system.inputs[kind + i] = runs.facts[events[event], i]
                    _jump(system, t, y, ahead)
                    event, outcome = event + 1, outcome if end == end else UNDEFINED
                elif sampled:
                    for i in range(len(y)):
                        rows[row, i] = y[i]
                    row += 1
                else:
                    break
            if outcome != DONE or row == len(times):
                break

            waiting = preparing or row == timed
            call(system.switches, t + blink, y, system.inputs, ahead)
            quiet = min(ahead[0], end) == np.inf
            end = min(max(min(ahead[0], end), t + 4 * blink), t + wait if waiting else last)
            while not waiting and upto < timed and times[upto] < end - blink:
                upto += 1
            upto = max(upto, row)
            system.window[0], system.window[1], system.window[2] = t, t + blink, end - blink
            system.window[3] = np.inf if waiting else runs.longest[run]
            for i in range(len(y)):
                before[i] = y[i]
            resting = waiting and wait > 10  # Then stiffness is likely, and hard to detect.
            outcome, row = cross(
                system, end - t, times[:upto], row, budget, k, work, rows, ending, resting
            )
            t = end
            if not waiting:
                continue

            # A slow process changes more in each longer wait, so a small change must also shrink.
            for i in range(len(y)):
                before[i] -= y[i]
            earlier, change, wait = change, error_size(system, before, y, y), 10 * wait
            if outcome != DONE or wait > LONGEST_WAIT:
                outcome = outcome if outcome == UNDEFINED else UNSTEADY
            elif quiet and earlier < _CALM and change <= max(earlier, _STILL):
                t, wait, change = runs.t0s[run] if preparing else np.inf, 1.0, np.inf
                if preparing:
                    system.inputs[kind], preparing = 0.0, False
        ending[0] = outcome
        if outcome != DONE:
            rows[row:] = np.nan


@inner_kernel
def _start(system: System, inputs: Vector, settling: int, t0: float, y: Vector) -> int:
    """`settling` is the input that says so, or -1."""
    for i in range(len(inputs)):
        system.inputs[i] = SETTLING if i == settling else inputs[i]
    for column in range(len(system.sensitive)):
        size = abs(inputs[system.sensitive[column]])
        system.per_parameter[column + 1] = 1 / size if size > 0 else 1.0
    for i in range(len(y)):
        y[i] = 0.0
    call(system.initial, t0, system.peaks, system.inputs, y)
    smallest = np.inf
    for i in range(system.states):
        if not np.isfinite(y[i]):
            return NO_START
        if y[i] != 0:
            smallest = min(smallest, abs(y[i]))
    for i in range(system.states):  # A state that starts at zero has no size of its own yet.
        system.peaks[i] = abs(y[i]) if y[i] != 0 else 1e-3 * min(smallest, 1e-3)
    return DONE


@inner_kernel
def _jump(system: System, t: float, y: Vector, ahead: Vector) -> None:
    call(system.jumps, t, y, system.inputs, ahead)
    for i in range(len(y)):
        y[i] = ahead[i]
    for i in range(system.states):
        system.peaks[i] = max(system.peaks[i], abs(y[i]))
