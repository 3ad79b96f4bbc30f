"""One experiment at one point by SciPy's LSODA, with its events and steady states."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import LSODA, ODEintWarning, odeint

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.lanes import LANES
from psoapps.ode.model import JUMP, MARK, PREEQUILIBRATION, Accuracy
from psoapps.ode.solvers.integrate import (
    IMPOSSIBLE,
    LOOK_AHEAD,
    MAX_WAIT,
    MIN_STEPS_IF_FORCED,
    TIME_RESOLUTION,
    Runs,
)
from psoapps.ode.solvers.outcomes import (
    BAD_DOSE,
    BAD_START,
    DONE,
    OUT_OF_STEPS,
    STUCK,
    UNDEFINED,
    UNSTEADY,
)
from psoapps.ode.solvers.periodic import PeriodicWork, begin, begins, steer
from psoapps.ode.solvers.system import OVERSHOOT, System
from psoapps.ode.solvers.triggers import (
    FOUND,
    SEARCHING,
    TriggerWork,
    begin_search,
    fire,
    may_still_fire,
    next_due,
    reset,
    search,
)
from psoapps.symbolic.layout import padded

Function = Callable[[float, Vector], Vector]

_CRAWL = 2_000  # So many steps between two output times make LSODA start afresh.
_BUDGET_OF_EVENTS = 2_000  # It allows fewer events than the compiled solver, as they are slower.


class IntegrationError(Exception):
    """A failed integration, whose arguments are the outcome and its time."""


def _odeint_with_restarts(
    rates: Function, y: Vector, times: Vector, **options: Any
) -> tuple[Matrix, dict[str, Any]]:
    """Run `odeint`, afresh whenever it crawls.

    After a jump to nearly constant rates, LSODA keeps to the tiny steps that the jump called for.
    """
    done = [y[None]]
    while True:
        path, report = odeint(rates, y, times, full_output=True, mxstep=_CRAWL, **options)
        if not report["message"].startswith("Excess work"):
            return np.vstack([*done, path[1:]]), report
        row = 1 + int(np.argmax(report["tcur"] < times[1:]))  # It holds where LSODA gave up.
        done.append(path[1:row])
        y, times = path[row], np.array([report["tcur"][row - 1], *times[row:]])


class LsodaRun:
    """One experiment at one point, by LSODA. The functions see the events' changes to `inputs`."""

    def __init__(
        self,
        functions: list[Function],
        jacobian: Callable[[float, Vector], Matrix] | None,
        norm: System,
        triggers: TriggerWork | None,
        accuracy: Accuracy,
        calls: int,
    ) -> None:
        """`norm` holds the inputs, and measures changes in the search for a periodic state."""
        self._next_switch, self._initial, self._rates, *self._jumps = functions
        self._norm, self._inputs, self._n = norm, norm.inputs, norm.states
        self._jacobian, self._triggers = jacobian, triggers
        self._accuracy, self._calls_left, self._calls = accuracy, calls, calls

    def fill(self, runs: Runs, point: int, run: int, out: Matrix) -> None:
        span, t, own = slice(*runs.spans[run]), runs.t0s[run], point % len(runs.order)
        times, ranks = runs.times[span], runs.ranks[span]
        last = times[np.isfinite(times)].max(initial=t)
        event_inputs = self._inputs[len(self._inputs) - runs.event_values.shape[1] :]
        events = runs.order[own, slice(*runs.event_spans[run])]
        event_times = np.append(runs.event_times[own, events], np.inf)
        if times[-1] == np.inf:  # The steady state comes after every event.
            last = event_times[np.isfinite(event_times)].max(initial=last)
        event_inputs[:1] = PREEQUILIBRATION if runs.pre_equilibrate[run] else 0
        y = self._start(t, out.shape[1], runs.pre_equilibrate[run] or times[-1] == np.inf)
        if self._triggers:
            reset(self._triggers, t)
        self._fire(t, TIME_RESOLUTION * max(abs(t), abs(last)), y, flowed=False)
        if runs.pre_equilibrate[run]:
            y = self._steady_state(t, y, runs.max_step[run] < np.inf)
            event_inputs[0] = 0
        if runs.pre_equilibrate[run] and event_times[0] > t:  # Otherwise that event comes first.
            self._fire(t, TIME_RESOLUTION * max(abs(t), abs(last)), y, flowed=False)
        row, event, periodic = 0, 0, PeriodicWork.of(len(y))
        mark, calls, goal = 0, self._calls_left, None  # A repeated period ends at `goal`.
        while row < len(times) and min(times[row], event_times[event]) < np.inf:
            margin = TIME_RESOLUTION * max(abs(runs.t0s[run]), abs(last), abs(t))
            when, sampled = event_times[event], times[row] <= t + margin
            due = not when > t + margin
            if due and sampled:
                index = events[event]
                due = runs.early[index] and runs.event_ranks[own, index] <= ranks[row]
            if due:
                index, event = events[event], event + 1
                role = runs.roles[index]
                if runs.event_ranks[own, index] == IMPOSSIBLE:
                    raise IntegrationError(BAD_DOSE, when)
                if np.isnan(when):
                    raise IntegrationError(UNDEFINED, t)
                np.maximum(self._norm.peaks, np.abs(y[: self._n]), out=self._norm.peaks)
                if role == JUMP or begins(role):
                    event_inputs[:] = runs.event_values[index]
                    before, y = y, self._jumps[0](t, y)
                    np.maximum(self._norm.peaks, np.abs(y[: self._n]), out=self._norm.peaks)
                    self._fire(t, margin, y, flowed=False)
                    if role != JUMP:
                        begin(role, before, y, periodic)
                        t = event_times[event]
                elif np.isnan(t := steer(self._norm, role, when, y, periodic)):
                    raise IntegrationError(UNSTEADY, when)
                elif role == MARK:
                    mark, calls = event, self._calls_left
                elif t < when:
                    event, self._calls_left, goal = mark, calls, when
                else:
                    goal = None
            elif sampled:
                out[row], row = y, row + 1
            else:
                stop = min(self._next_stop(t + margin, y), when)
                end = min(max(stop, t + 4 * margin), last)
                rows = slice(row, max(row, int(np.searchsorted(times, end - margin))))
                try:
                    path, end = self._integrate_interval(
                        t, y, times[rows], end, runs.max_step[run], margin
                    )
                except IntegrationError as ended:
                    if goal is None or ended.args[0] == OUT_OF_STEPS:
                        raise
                    raise IntegrationError(UNSTEADY, goal) from None
                rows = slice(row, row + len(path) - 1)
                out[rows], y, t, row = path[:-1], path[-1], end, rows.stop
        if row < len(times):
            out[row:] = self._steady_state(t, y, runs.max_step[run] < np.inf)

    def _next_stop(self, t: float, y: Vector) -> float:
        due = next_due(self._triggers) if self._triggers else np.inf
        return float(min(self._next_switch(t, y)[0], due))

    def _fire(self, t: float, margin: float, y: Vector, flowed: bool) -> None:
        if self._triggers:
            with np.errstate(all="ignore"):
                ended = fire(self._norm, self._triggers, t, margin, y, flowed, _BUDGET_OF_EVENTS)
            if ended[0] != DONE:
                raise IntegrationError(ended[0], t, ended[1])

    def _start(self, t: float, width: int, seeks_steady_state: bool) -> Vector:
        y, accuracy = self._initial(t, np.zeros(width)), self._accuracy
        if not np.isfinite(y).all():
            raise IntegrationError(BAD_START, t)
        peaks = np.abs(y[: self._n])
        sizes = np.where(peaks > 0, peaks, min(1.0, peaks[peaks > 0].min(initial=1)))
        self._norm.peaks[:] = np.where(peaks > 0, peaks, 1e-6 * sizes)
        # The states alone choose the steps, unless they may be steady while sensitivities move.
        states = np.arange(width)
        states = np.where(states < padded(self._n), states, (states - padded(self._n)) // LANES)
        self._atol = sizes[states % self._n] * (1e-7 if seeks_steady_state else 1e100)
        self._atol[: self._n] = accuracy.tolerance * accuracy.floor * sizes
        return y

    def _steady_state(self, t: float, y: Vector, forced: bool) -> Vector:
        wait, changes, pending = 1.0, [np.inf], False
        while wait < MAX_WAIT:
            margin = TIME_RESOLUTION * abs(t)
            switch = self._next_stop(t + margin, y)
            end, before = min(max(switch, t + 4 * margin), t + wait), y
            max_step = wait / MIN_STEPS_IF_FORCED if pending else np.inf
            try:
                [y], reached = self._integrate_interval(t, y, y[:0], end, max_step, margin)
            except IntegrationError:
                break
            if reached < end:
                t, changes = reached, [np.inf]
                continue
            pending = forced and self._input_to_come(t, end, wait, y)
            t, wait = end, 10 * wait
            changes.append(np.max(np.abs(y - before) / (1e-7 * np.abs(y) + 1e4 * self._atol)))
            nothing_to_come = switch == np.inf and not pending
            nothing_to_come &= not (self._triggers and may_still_fire(self._triggers))
            if nothing_to_come and changes[-2] < 1 and changes[-1] <= max(changes[-2], 1e-3):
                return np.asarray(y)
        raise IntegrationError(UNSTEADY, t)

    def _input_to_come(self, start: float, t: float, wait: float, y: Vector) -> bool:
        """Return whether time alone will change the rates by more than it did since `start`."""
        count = int(np.log(MAX_WAIT / wait) / np.log(LOOK_AHEAD))
        times = [t, start, *(t + 0.1 * wait * LOOK_AHEAD ** np.arange(count))]
        rates = np.array([self._rates(time, y) for time in times])
        with np.errstate(all="ignore"):
            scaled = np.abs(rates[1:] - rates[0]) / (1e-7 * np.abs(y) + 1e4 * self._atol)
        past, *later = scaled[:, : self._n].max(axis=1)
        return any(max(past, 1e-5) < each < np.inf for each in later)

    def _integrate_interval(
        self, start: float, y: Vector, times: Vector, end: float, max_step: float, margin: float
    ) -> tuple[Matrix, float]:
        """Return the solution at these times and then at the end, which a trigger may bring on."""
        if end - start < 100 * margin:  # LSODA refuses so short an interval, and nothing happens.
            path = np.tile(y, (len(times) + 1, 1))
            self._fire(end, margin, path[-1], flowed=True)
            return path, end
        overshot = np.zeros(len(y), dtype=bool)

        def rates(elapsed: float, y: Vector) -> Vector:
            now = min(start + max(elapsed, margin), end - margin)
            self._calls_left -= 1
            if self._calls_left < 0:
                raise IntegrationError(OUT_OF_STEPS, now)
            f = self._rates(now, y)
            if not np.isfinite(f.sum()):
                negative = (y < 0) & (np.arange(len(y)) < self._n) & (elapsed > 0)
                overshot[:] |= negative
                if not np.isfinite((f := self._rates(now, np.where(negative, 0.0, y))).sum()):
                    raise IntegrationError(UNDEFINED, now)
            return f

        def jacobian(elapsed: float, y: Vector) -> Matrix:
            assert self._jacobian is not None
            return self._jacobian(min(start + max(elapsed, margin), end - margin), y)

        tolerances = {"rtol": self._accuracy.tolerance, "atol": self._atol}
        max_step, given = min(max_step, end - start), jacobian if self._jacobian else None
        if self._triggers:
            solver = LSODA(rates, 0, y, end - start, max_step=max_step, jac=given, **tolerances)
            path, end = self._until_triggered(solver, start, times, end, margin)
            self._fire(end, margin, path[-1], flowed=True)
            return path, end
        with warnings.catch_warnings(action="ignore", category=ODEintWarning):
            path, report = _odeint_with_restarts(
                rates,
                y,
                np.array([start, *times, end]) - start,
                Dfun=given,
                tcrit=[end - start],
                hmax=max_step,
                tfirst=True,
                **tolerances,
            )
        if report["message"] != "Integration successful.":
            raise IntegrationError(STUCK, start)
        if (path[:, overshot] < -OVERSHOOT * np.abs(path[:, overshot]).max(axis=0)).any():
            raise IntegrationError(UNDEFINED, start)
        return np.asarray(path[1:]), end

    def _until_triggered(
        self, solver: LSODA, start: float, times: Vector, end: float, margin: float
    ) -> tuple[Matrix, float]:
        """Take one step at a time, and search each for a change of a trigger's condition."""
        assert self._triggers is not None
        rows = list[Vector]()
        while solver.status == "running":
            with warnings.catch_warnings(action="ignore"):
                solver.step()
            if solver.status == "failed":
                raise IntegrationError(STUCK, start + solver.t)
            solution, verdict, at = solver.dense_output(), SEARCHING, start + solver.t
            begin_search(self._triggers, start + solver.t_old, at)
            while verdict == SEARCHING:
                verdict, at = search(self._norm, self._triggers, at, solution(at - start))
            sampled = np.searchsorted(times, at - margin if verdict == FOUND else at, side="right")
            rows += [solution(time - start) for time in times[len(rows) : sampled]]
            if verdict == FOUND:
                self._calls_left = (self._calls_left + self._calls) // 2
                return np.array([*rows, solution(at - start)]), at
        return np.array([*rows, solver.y]), end
