"""Events that a condition triggers: locating them within a step, queueing them, and firing them.

A condition can change only where one of its switching functions changes sign. Those are watched
with their time derivatives, so that a brief excursion within one step is found too.

An event's time may depend on the parameters. Its `shift` is the gradient of that time, and the
sensitivities jump by the shift times the change of the rates (Galan, Feehery and Barton, 1999).
"""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.native import call
from psoapps.ode.solvers.outcomes import BAD_DELAY, BAD_VALUE, DONE, ENDLESS
from psoapps.ode.solvers.system import System
from psoapps.symbolic import layout

_MOST_PENDING = 10_000
_FIRINGS_PER_STEP = 20  # A run may have so many events for each step that its budget allows.
_CROWDED, _MOST_CROWDED = 1e-9, 3  # So many firings, this near as a share of the time, never end.
_MOST_AT_ONCE = 1_000  # Events may set each other off, but not so often at one time.
# An event that sets the states back from its threshold may pile up at a time that they then pass at
# full speed. Such firings end by themselves, as in case 374 of the SBML Test Suite.
_MOST_SET_BACK = 150
_MOST_HALVINGS = 110  # They reach neighbouring floating-point numbers, unless the time is near 0.
_LOW, _HIGH, _END, _HALVINGS, _PENDING, _FIRINGS, _START, _RANDOM = range(8)  # In `progress`.
# Each trigger's condition, delay and priority lead the outputs of `evaluate`.
_CONDITION, _DELAY, _PRIORITY = range(3)
SEARCHING, CLEAR, FOUND = range(3)


class TriggerWork(NamedTuple):
    """A model's triggers. Their variables are the states, the time, an index and what is kept."""

    # From the states: the conditions, the switching functions, those functions' time derivatives,
    # and the next time at which time alone may change a condition.
    watch: int
    evaluate: int  # From the variables: as above, then the switching functions, and what to keep.
    assign: int  # From the variables: the states after the event with that index.
    persistent: Mask
    fires_at_start: Mask
    rounded: Mask  # Whether a switching function acts at every integer, and not just at 0.
    # These give the places in three vectors, as (layer, index).
    in_states: Indices
    in_variables: Indices
    in_outputs: Indices
    watched: Vector
    variables: Vector
    outputs: Vector
    scratch: Vector
    signs: Vector  # Those of the switching functions and their derivatives, when last noted.
    holds: Mask
    shift: Vector  # Its first entry is unused, so that it is indexed by layer.
    queue: Matrix  # Each pending event's time with its shift, index and kept values, by layer.
    history: Matrix  # Each trigger's last firing, how crowded it is, and its firings.
    progress: Vector

    @classmethod
    def of(
        cls,
        routines: tuple[int, int, int],
        flags: tuple[Mask, Mask, Mask],
        n: int,
        kept: int,
        columns: int,
    ) -> "TriggerWork":
        count, switches = len(flags[0]), len(flags[2])
        sizes = n, n + 2 + kept, 3 * count + switches + kept
        scratch, variables, outputs = (np.zeros(layout.width(size, columns)) for size in sizes)
        in_states, in_variables, in_outputs = (layout.layers(size, columns) for size in sizes)
        return cls(
            *routines,
            *flags,
            in_states=in_states,
            in_variables=in_variables,
            in_outputs=in_outputs,
            watched=np.zeros(count + 2 * switches + 1),
            variables=variables,
            outputs=outputs,
            scratch=scratch,
            signs=np.zeros(2 * switches),
            holds=np.zeros(count, dtype=bool),
            shift=np.zeros(1 + columns),
            queue=np.zeros((_MOST_PENDING, 1 + columns, 2 + kept)),
            history=np.zeros((count, 3)),
            progress=np.zeros(8),
        )


@inner_kernel
def reset(work: TriggerWork, t0: float) -> None:
    """Prepare for a new run."""
    for i in range(len(work.progress)):
        work.progress[i] = 0.0
    work.progress[_START], work.progress[_RANDOM] = t0, 1.0
    for i in range(len(work.holds)):
        work.holds[i] = not work.fires_at_start[i]
        work.history[i, 0], work.history[i, 1], work.history[i, 2] = -np.inf, 0.0, 0.0


@inner_kernel
def next_due(work: TriggerWork) -> float:
    """Return the time of the first event that waits for its delay, or infinity."""
    first = np.inf
    for entry in range(int(work.progress[_PENDING])):
        first = min(first, work.queue[entry, 0, 0])
    return first


@inner_kernel
def may_still_fire(work: TriggerWork) -> bool:
    """Return whether an event may come even if the states stay as they are."""
    return bool(work.progress[_PENDING] > 0 or work.watched[-1] < np.inf)


@inner_kernel
def begin_search(work: TriggerWork, start: float, end: float) -> None:
    """Prepare to search a step. `search` must first be given the states at its end."""
    work.progress[_LOW], work.progress[_END], work.progress[_HALVINGS] = start, end, -1.0


@inner_kernel
def search(system: System, work: TriggerWork, t: float, y: Vector) -> tuple[int, float]:
    """Bisect for the first change of a condition. Return the verdict, and the next time to look at.

    With the verdict `FOUND`, that time is the first at which a condition may have changed.
    """
    progress = work.progress
    call(work.watch, t, y, system.inputs, work.watched)
    if progress[_HALVINGS] > _MOST_HALVINGS:  # This is the first time at which a sign is new.
        for i in range(len(work.holds)):
            if _is_true(work.watched[i]) != work.holds[i]:
                return FOUND, t
        for i in range(len(work.rounded)):  # A sample at t = 5 must come before `t > 5` fires.
            if _sign(work, i) == 0 and work.signs[i] != 0:
                return FOUND, t
        _note_signs(work)
        progress[_LOW], progress[_HALVINGS] = t, -1.0
        return SEARCHING, progress[_END]
    if _first_new_sign(work) >= 0:
        progress[_HIGH] = t
    elif progress[_HALVINGS] < 0:
        return CLEAR, t
    else:
        progress[_LOW] = t
    progress[_HALVINGS] += 1
    middle = (progress[_LOW] + progress[_HIGH]) / 2
    if progress[_LOW] < middle < progress[_HIGH] and progress[_HALVINGS] <= _MOST_HALVINGS:
        return SEARCHING, middle
    progress[_HALVINGS] = np.inf
    return SEARCHING, progress[_HIGH]


@inner_kernel
def fire(
    system: System, work: TriggerWork, t: float, margin: float, y: Vector, flowed: bool, budget: int
) -> tuple[int, int]:
    """Fire all that is due by `t + margin`. Return the outcome, and which trigger is at fault.

    `flowed` says that the states came here by integration, and not by a jump.
    """
    for layer in range(len(work.shift)):
        work.shift[layer] = 0.0
    if flowed and len(work.shift) > 1:
        _shift_of_the_crossing(system, work, t, y)
    while True:
        _set_variables(system, work, t, y)
        call(work.evaluate, t, work.variables, system.inputs, work.outputs)
        for index in range(len(work.holds)):
            outcome = _note_condition(work, index, t)
            if outcome != DONE:
                return outcome, index
        entry = _first_in_line(work, t + margin)
        if entry < 0:
            break
        index = int(work.queue[entry, 0, 1])
        _carry_out(system, work, entry, t, y)
        for i in range(system.states):
            if not np.isfinite(y[i]):
                return BAD_VALUE, index
        if _is_crowded(system, work, index, t, y):
            return ENDLESS, index
        if work.progress[_FIRINGS] > _FIRINGS_PER_STEP * budget:
            for other in range(len(work.holds)):
                index = other if work.history[other, 2] > work.history[index, 2] else index
            return ENDLESS, index
    call(work.watch, t, y, system.inputs, work.watched)
    _note_signs(work)
    return DONE, 0


@inner_kernel
def _is_true(value: float) -> bool:
    return value > 0 or value < 0


@inner_kernel
def _sign(work: TriggerWork, i: int) -> float:
    value = work.watched[len(work.holds) + i]
    if value != value:
        return 0.5
    if i < len(work.rounded) and work.rounded[i]:
        return float(np.floor(value) + np.ceil(value))
    return float(np.sign(value))


@inner_kernel
def _first_new_sign(work: TriggerWork) -> int:
    for i in range(len(work.signs)):
        if _sign(work, i) != work.signs[i]:
            return i
    return -1


@inner_kernel
def _note_signs(work: TriggerWork) -> None:
    for i in range(len(work.signs)):
        work.signs[i] = _sign(work, i)


@inner_kernel
def _shift_of_the_crossing(system: System, work: TriggerWork, t: float, y: Vector) -> None:
    """Differentiate the time at which a switching function has just crossed, if one has."""
    count, switches = len(work.holds), len(work.rounded)
    call(work.watch, t, y, system.inputs, work.watched)
    crossed = _first_new_sign(work)
    if 0 <= crossed < switches:
        _set_variables(system, work, t, y)
        call(work.evaluate, t, work.variables, system.inputs, work.outputs)
        rate = work.watched[count + switches + crossed]
        for layer in range(1, len(work.shift)):
            shift = -work.outputs[work.in_outputs[layer, 3 * count + crossed]] / rate
            work.shift[layer] = shift if np.isfinite(shift) else 0.0


@inner_kernel
def _set_variables(system: System, work: TriggerWork, t: float, y: Vector) -> None:
    """Set the states and the time, with derivatives that follow the event as its time shifts."""
    n, rates = system.states, work.scratch
    if len(work.shift) > 1:
        call(system.state_rates, t, y, system.inputs, rates)
    for layer in range(len(work.shift)):
        shift = work.shift[layer]
        for i in range(n):
            moved = rates[i] * shift if shift != 0 else 0.0
            work.variables[work.in_variables[layer, i]] = y[work.in_states[layer, i]] + moved
        work.variables[work.in_variables[layer, n]] = shift if layer else t


@inner_kernel
def _note_condition(work: TriggerWork, index: int, t: float) -> int:
    """Queue a trigger's event if its condition has turned true, or cancel it if that has ended."""
    held, holds = work.holds[index], _is_true(work.outputs[3 * index + _CONDITION])
    work.holds[index], pending = holds, int(work.progress[_PENDING])
    if held and not holds and not work.persistent[index]:
        for entry in range(pending - 1, -1, -1):
            if work.queue[entry, 0, 1] == index:
                _remove(work, entry)
    if held or not holds:
        return DONE
    if not work.outputs[3 * index + _DELAY] >= 0:
        return BAD_DELAY
    if pending == len(work.queue):
        return ENDLESS
    new, kept = work.queue[pending], work.queue.shape[2] - 2
    for layer in range(len(new)):
        places = work.in_outputs[layer]
        new[layer, 0] = (work.shift[layer] if layer else t) + work.outputs[
            places[3 * index + _DELAY]
        ]
        new[layer, 1] = 0 if layer else index
        for i in range(kept):
            new[layer, 2 + i] = work.outputs[places[len(places) - kept + i]]
    work.progress[_PENDING] += 1
    return DONE


@inner_kernel
def _first_in_line(work: TriggerWork, now: float) -> int:
    """Return the due event of highest priority, or -1. Equal priorities draw lots, as in SBML."""
    chosen, highest, ties = -1, -np.inf, 0
    for entry in range(int(work.progress[_PENDING])):
        if work.queue[entry, 0, 0] > now:
            continue
        priority = work.outputs[3 * int(work.queue[entry, 0, 1]) + _PRIORITY]
        if chosen < 0 or priority > highest:
            chosen, highest, ties = entry, priority, 1
        elif priority == highest > -np.inf:
            # Park and Miller's generator starts afresh in each run, so that runs repeat exactly.
            work.progress[_RANDOM] = work.progress[_RANDOM] * 48_271 % 2_147_483_647
            ties += 1
            chosen = entry if work.progress[_RANDOM] * ties < 2_147_483_647 else chosen
    return chosen


@inner_kernel
def _carry_out(system: System, work: TriggerWork, entry: int, t: float, y: Vector) -> None:
    n, event, rates = system.states, work.queue[entry], work.scratch
    for layer in range(len(event)):
        work.shift[layer] = event[layer, 0] if layer else 0.0
        for i in range(1, event.shape[1]):
            work.variables[work.in_variables[layer, n + i]] = event[layer, i]
    _set_variables(system, work, t, y)
    call(work.assign, t, work.variables, system.inputs, y)
    for i in range(n):
        system.peaks[i] = max(system.peaks[i], abs(y[i]))
    if len(event) > 1:
        call(system.state_rates, t, y, system.inputs, rates)
    for layer in range(1, len(event)):
        for i in range(n if work.shift[layer] != 0 else 0):
            y[work.in_states[layer, i]] -= rates[i] * work.shift[layer]
    _remove(work, entry)


@inner_kernel
def _remove(work: TriggerWork, entry: int) -> None:
    work.progress[_PENDING] -= 1
    for later in range(entry, int(work.progress[_PENDING])):
        for layer in range(work.queue.shape[1]):
            for i in range(work.queue.shape[2]):
                work.queue[later, layer, i] = work.queue[later + 1, layer, i]


@inner_kernel
def _is_set_back(system: System, work: TriggerWork, index: int, t: float, y: Vector) -> bool:
    """Return whether an event has made its condition false, and left nothing on a threshold."""
    call(work.watch, t, y, system.inputs, work.watched)
    count, switches = len(work.holds), len(work.rounded)
    for i in range(count, count + switches):
        if work.watched[i] == 0 and work.watched[switches + i] != 0:
            return False
    return not _is_true(work.watched[index])


@inner_kernel
def _is_crowded(system: System, work: TriggerWork, index: int, t: float, y: Vector) -> bool:
    """Count a firing. Return whether this trigger's firings are piling up before some time."""
    history = work.history[index]
    gap = abs(t - history[0])
    if gap > _CROWDED * abs(t - work.progress[_START]):
        history[1] = 0.0
    elif gap > 0 and _is_set_back(system, work, index, t, y):
        history[1] += 1 / _MOST_SET_BACK
    else:
        history[1] += 1 / (_MOST_CROWDED if gap > 0 else _MOST_AT_ONCE)
    history[0] = t
    history[2] += 1
    work.progress[_FIRINGS] += 1
    return bool(history[1] >= 1)
