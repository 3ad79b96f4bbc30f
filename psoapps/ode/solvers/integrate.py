"""The integrator's main loop, which stops at every event and every predictable discontinuity."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import inner_kernel, kernel
from psoapps.core.native import call
from psoapps.ode.model import JUMP, MARK, PREEQUILIBRATION
from psoapps.ode.solvers.exponential import ExponentialWork, prepare, solve_interval
from psoapps.ode.solvers.outcomes import (
    BAD_DOSE,
    BAD_START,
    DONE,
    NEEDS_STEPS,
    OUT_OF_STEPS,
    TRIGGERED,
    UNDEFINED,
    UNSTEADY,
)
from psoapps.ode.solvers.periodic import PeriodicWork, begin, begins, steer
from psoapps.ode.solvers.radau5 import RadauWork
from psoapps.ode.solvers.stepping import integrate_interval
from psoapps.ode.solvers.system import System, error_norm
from psoapps.ode.solvers.triggers import TriggerWork, fire, may_still_fire, next_due, reset

TIME_RESOLUTION = 1e-13  # Times with a smaller relative difference count as equal.
MAX_WAIT = 1e24  # A steady state is sought over intervals that grow tenfold, from 1 up to this.
_SMALL_CHANGE, _NEGLIGIBLE_CHANGE = 30.0, 1e-4  # Error norms of the change over such an interval.
MIN_STEPS_IF_FORCED = 100  # Larger steps could pass over a smooth pulse.
LOOK_AHEAD = 1.2  # Each later time at which the inputs are looked at is so much further off.
_STEPS_KEPT = 0.9  # A trigger leaves this share of the steps counted, as it has its own limit.
IMPOSSIBLE = -1  # The rank of an event that can't take place at this point.


class Runs(NamedTuple):
    """The initial value problems to solve at each point, with their output times and events."""

    t0s: Vector
    spans: Indices  # Each run's first and end index in `times`.
    times: Vector  # A run's output times increase, and may end at infinity.
    max_step: Vector
    pre_equilibrate: Mask  # Whether each run starts from a steady state.
    event_spans: Indices  # Each run's first and end index in a row of `order`.
    # The next three have a row for each point, or one for all points. The defaults mean no events.
    order: Indices = np.zeros((1, 0), np.int64)
    event_times: Matrix = np.zeros((1, 0))
    event_ranks: Indices = np.zeros((1, 0), np.int64)
    early: Mask = np.zeros(0, bool)  # An early event precedes the outputs of its rank and above.
    roles: Indices = np.zeros(0, np.int64)
    ranks: Indices = np.zeros(0, np.int64)  # The rank of each of `times`.
    event_values: Matrix = np.zeros((0, 0))  # What each event sets the last inputs to.
    stop_on_failure: bool = False  # Once a run fails, the point's other runs are skipped.
    spare_inputs: int = 0  # So many inputs follow those that events set.

    @classmethod
    def without_events(cls, t0s: Vector, spans: Indices, times: Vector) -> "Runs":
        n = len(t0s)
        no_events = np.zeros((n, 2), np.int64)
        return cls(t0s, spans, times, np.full(n, np.inf), np.zeros(n, bool), no_events)


class SteadyStart(NamedTuple):
    """The last pre-equilibration, which the next run takes over if it would be the same."""

    deciding: Indices  # The inputs that it depends on.
    inputs: Vector
    y: Vector
    peaks: Vector
    progress: Vector  # Its t0 and its steps.
    reusable: bool

    @classmethod
    def of(cls, deciding: Indices | None, n: int, width: int) -> "SteadyStart":
        own = np.zeros(0, np.int64) if deciding is None else deciding
        arrays = np.zeros(len(own)), np.zeros(width), np.zeros(n), np.full(2, np.nan)
        return cls(own, *arrays, deciding is not None)


@kernel
def integrate(
    system: System,
    inputs: Matrix,
    runs: Runs,
    budget: int,
    k: Matrix,
    work: RadauWork | None,
    exact: ExponentialWork | None,
    periodic: PeriodicWork | None,
    steady: SteadyStart,
    triggers: TriggerWork | None,
    out: Matrix,
    endings: Matrix,
) -> None:
    """Integrate one run for each row of `inputs`, into the next rows of `out`.

    Its row of `endings` gets the outcome, the time of that, and the steps used. `k` is DOPRI5's
    work array, with three more rows for the solution.

    No code is compiled for a part whose work arrays are None. Without `work` there is no stepping,
    and a run that needs it ends the whole call, with the outcome NEEDS_STEPS.
    """
    y, scratch, before = k[-1], k[-2], k[-3]
    filled, outcome = 0, DONE
    kind = inputs.shape[1] - runs.event_values.shape[1] - runs.spare_inputs
    for number in range(len(inputs)):
        point, run = number // len(runs.t0s), number % len(runs.t0s)
        times, own = runs.times[runs.spans[run, 0] : runs.spans[run, 1]], point % len(runs.order)
        ending, rows = endings[number], out[filled : filled + len(times)]
        t = ending[1] = runs.t0s[run]
        row = upto = 0 * number  # Numba would compile the solvers once more for a literal 0.
        filled, finite, equilibrating = filled + len(times), len(times), runs.pre_equilibrate[run]
        while finite and times[finite - 1] == np.inf:
            finite -= 1
        last = times[finite - 1] if finite else t
        event, events = runs.event_spans[run, 0], runs.order[own, : runs.event_spans[run, 1]]
        if outcome == DONE or run == 0 or not runs.stop_on_failure:
            outcome = _initialise(system, inputs[number], kind if equilibrating else -1, t, y)
            if equilibrating and _recall(system, t, steady, y):
                system.inputs[kind], equilibrating, ending[2] = 0.0, False, steady.progress[1]
        if triggers is not None:
            reset(triggers, t)

        wait, change, pending, flowed = 1.0, np.inf, False, False
        changed = True  # Whether the triggers have yet to see the states as they are.
        mark, steps, goal = 0, 0.0, -np.inf  # While a period is repeated, it ends at `goal`.
        while outcome == DONE:
            margin, end = TIME_RESOLUTION * max(abs(runs.t0s[run]), abs(last), abs(t)), np.inf
            while True:  # Handle what is due: triggers, early events, outputs, other events.
                if triggers is not None and changed:
                    outcome, index = fire(system, triggers, t, margin, y, flowed, budget)
                    changed = flowed = False
                    if outcome != DONE:
                        ending[1], ending[2] = t, index
                        break
                if equilibrating:
                    break
                end = runs.event_times[own, events[event]] if event < len(events) else np.inf
                sampled = row < len(times) and times[row] <= t + margin
                due = event < len(events) and not end > t + margin
                if due and sampled:
                    rank = runs.ranks[runs.spans[run, 0] + row]
                    due = runs.early[events[event]] and runs.event_ranks[own, events[event]] <= rank
                if due:
                    index, event = events[event], event + 1
                    role = runs.roles[index]
                    if runs.event_ranks[own, index] == IMPOSSIBLE:
                        outcome, ending[1] = BAD_DOSE, end
                        break
                    if role == JUMP or begins(role):
                        for i in range(runs.event_values.shape[1]):
                            system.inputs[kind + i] = runs.event_values[index, i]
                        if system.jumps:
                            _apply_event(system, t, y, before, scratch)
                        changed = True
                        if end != end:
                            outcome = UNDEFINED
                            break
                        if periodic is not None and role != JUMP:
                            begin(role, before, y, periodic)
                            t = runs.event_times[own, events[event]]
                        continue
                    if periodic is not None:
                        t = steer(system, role, end, y, periodic)
                    if role == MARK:
                        mark, steps = event, ending[2]
                    elif t < end:  # The periods have a limit of their own, so they cost no steps.
                        event, ending[2], goal = mark, steps, end
                    elif t != t:
                        outcome, ending[1] = UNSTEADY, end
                        break
                    else:
                        goal = -np.inf
                elif sampled:
                    for i in range(len(y)):
                        rows[row, i] = y[i]
                    row += 1
                else:
                    break
            if outcome != DONE or row == len(times):
                break

            waiting = equilibrating or row == finite
            call(system.switches, t + margin, y, system.inputs, scratch)
            no_more_stops = min(scratch[0], end) == np.inf
            if triggers is not None:
                end, no_more_stops = (
                    min(end, next_due(triggers)),
                    no_more_stops and not may_still_fire(triggers),
                )
            end = min(max(min(scratch[0], end), t + 4 * margin), t + wait if waiting else last)
            while not waiting and upto < finite and times[upto] < end - margin:
                upto += 1
            while upto > row and not times[upto - 1] < end - margin:  # A delay may end it sooner.
                upto -= 1
            upto = max(upto, row)
            system.window[0], system.window[1], system.window[2] = t, t + margin, end - margin
            system.window[3] = np.inf if waiting else runs.max_step[run]
            if waiting and pending:
                system.window[3] = wait / MIN_STEPS_IF_FORCED
            for i in range(len(y)):
                before[i] = y[i]
            stiff = waiting and wait > 10  # Then stiffness is likely, and hard to detect.
            due_times, solved = times[:upto], False
            if exact is not None:
                solved = system.linear != 0 and not waiting and prepare(system, end - t, y, exact)
                if solved:
                    outcome, row = solve_interval(
                        system, end - t, due_times, row, y, exact, rows, ending
                    )
            if not solved:
                if work is None:
                    ending[0] = NEEDS_STEPS
                    return
                outcome, row = integrate_interval(
                    system, end - t, due_times, row, budget, k, work, triggers, rows, ending, stiff
                )
            changed = flowed = True
            if outcome == TRIGGERED:
                outcome, t, ending[2], change = DONE, ending[1], _STEPS_KEPT * ending[2], np.inf
                continue
            t = end
            if work is None or not waiting:
                continue

            # A slow process changes more in each longer wait, so a small change must also shrink.
            for i in range(len(y)):
                before[i] -= y[i]
            previous, change, wait = change, error_norm(system, before, y, y), 10 * wait
            forced = runs.max_step[run] < np.inf
            pending = forced and _input_to_come(system, t, wait / 10, y, k)
            if outcome != DONE or wait > MAX_WAIT:
                outcome = outcome if outcome == UNDEFINED else UNSTEADY
            elif (
                no_more_stops
                and not pending
                and previous < _SMALL_CHANGE
                and change <= max(previous, _NEGLIGIBLE_CHANGE)
            ):
                t, wait, change = runs.t0s[run] if equilibrating else np.inf, 1.0, np.inf
                if equilibrating:
                    _remember(system, t, ending[2], y, steady)
                    system.inputs[kind], equilibrating, flowed = 0.0, False, False
                    changed = event == len(events) or runs.event_times[own, events[event]] > t
        if outcome not in (DONE, OUT_OF_STEPS) and goal > -np.inf:
            outcome, ending[1] = UNSTEADY, goal
        ending[0] = outcome
        if outcome != DONE:
            rows[row:] = np.nan


@inner_kernel
def _remember(system: System, t0: float, steps: float, y: Vector, steady: SteadyStart) -> None:
    steady.progress[0], steady.progress[1] = t0, steps
    for i in range(len(steady.deciding)):
        steady.inputs[i] = system.inputs[steady.deciding[i]]
    for i in range(len(y)):
        steady.y[i] = y[i]
    for i in range(system.states):
        steady.peaks[i] = system.peaks[i]


@inner_kernel
def _recall(system: System, t0: float, steady: SteadyStart, y: Vector) -> bool:
    """Fill y with the last steady state if this run's would be the same. Return whether it is."""
    same = steady.reusable and steady.progress[0] == t0
    for i in range(len(steady.deciding)):
        same = same and steady.inputs[i] == system.inputs[steady.deciding[i]]
    for i in range(len(y) if same else 0):
        y[i] = steady.y[i]
    for i in range(system.states if same else 0):
        system.peaks[i] = steady.peaks[i]
    return bool(same)


@inner_kernel
def _input_to_come(system: System, t: float, waited: float, y: Vector, k: Matrix) -> bool:
    """Return whether time alone will change the rates at y by more than it did in the last wait."""
    now, other = k[0], k[1]
    call(system.rates, t, y, system.inputs, now)
    ahead, allowed = system.window[0] - t, np.inf  # The first look is back, to the wait's start.
    while ahead < MAX_WAIT:
        call(system.rates, t + ahead, y, system.inputs, other)
        for i in range(len(y)):
            other[i] = other[i] - now[i] if i < system.states else 0.0
        difference = error_norm(system, other, y, y)
        if ahead <= 0:
            ahead, allowed = 0.1 * waited, max(difference, _NEGLIGIBLE_CHANGE)
        elif allowed < difference < np.inf:  # An overflow at some far time says nothing.
            return True
        ahead *= LOOK_AHEAD
    return False


@inner_kernel
def _initialise(system: System, inputs: Vector, kind: int, t0: float, y: Vector) -> int:
    """Fill y with the initial values. `kind` is the input that marks pre-equilibration, or -1."""
    for i in range(len(inputs)):
        system.inputs[i] = PREEQUILIBRATION if i == kind else inputs[i]
    for column in range(len(system.sensitive)):
        size = abs(inputs[system.sensitive[column]])
        system.sensitivity_scales[column] = 1 / size if size > 0 else 1.0
    for i in range(len(y)):
        y[i] = 0.0
    call(system.initial, t0, system.peaks, system.inputs, y)
    smallest = np.inf
    for i in range(system.states):
        if not np.isfinite(y[i]):
            return BAD_START
        if y[i] != 0:
            smallest = min(smallest, abs(y[i]))
    for i in range(system.states):  # A state that starts at zero has no size of its own yet.
        system.peaks[i] = abs(y[i]) if y[i] != 0 else 1e-3 * min(smallest, 1e-3)
    return DONE


@inner_kernel
def _apply_event(system: System, t: float, y: Vector, before: Vector, scratch: Vector) -> None:
    call(system.jumps, t, y, system.inputs, scratch)
    for i in range(len(y)):
        before[i], y[i] = y[i], scratch[i]
    for i in range(system.states):
        system.peaks[i] = max(system.peaks[i], abs(y[i]))
