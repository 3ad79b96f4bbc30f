"""Simulators that use SciPy: one that a user can choose for a fit, and one that checks answers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.integrate import LSODA, ODEintWarning, odeint
from scipy.optimize import newton

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.lanes import LANES
from psoapps.core.native import call
from psoapps.ode.model import JUMP, MARK, PREEQUILIBRATION, Accuracy, Model
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.simulator import Simulator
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
from psoapps.symbolic.graph import Term
from psoapps.symbolic.layout import padded

Function = Callable[[float, Vector], Vector]
Program = Callable[[Matrix], Matrix]

_CRAWL = 2_000  # So many steps between two output times make LSODA start afresh.
_BUDGET_OF_EVENTS = 2_000  # It allows fewer events than the compiled solver, as they are slower.


class _IntegrationError(Exception):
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


class _LsodaRun:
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
        while row < len(times) and times[row] < np.inf:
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
                    raise _IntegrationError(BAD_DOSE, when)
                if np.isnan(when):
                    raise _IntegrationError(UNDEFINED, t)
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
                    raise _IntegrationError(UNSTEADY, when)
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
                except _IntegrationError as ended:
                    if goal is None or ended.args[0] == OUT_OF_STEPS:
                        raise
                    raise _IntegrationError(UNSTEADY, goal) from None
                rows = slice(row, row + len(path) - 1)
                out[rows], y, t, row = path[:-1], path[-1], end, rows.stop
        if row < len(times):
            for index in events[event:][event_times[event:-1] <= t + TIME_RESOLUTION * abs(t)]:
                event_inputs[:] = runs.event_values[index]
                y = self._jumps[0](t, y)
            out[row:] = self._steady_state(t, y, runs.max_step[run] < np.inf)

    def _next_stop(self, t: float, y: Vector) -> float:
        due = next_due(self._triggers) if self._triggers else np.inf
        return float(min(self._next_switch(t, y)[0], due))

    def _fire(self, t: float, margin: float, y: Vector, flowed: bool) -> None:
        if self._triggers:
            with np.errstate(all="ignore"):
                ended = fire(self._norm, self._triggers, t, margin, y, flowed, _BUDGET_OF_EVENTS)
            if ended[0] != DONE:
                raise _IntegrationError(ended[0], t, ended[1])

    def _start(self, t: float, width: int, seeks_steady_state: bool) -> Vector:
        y, accuracy = self._initial(t, np.zeros(width)), self._accuracy
        if not np.isfinite(y).all():
            raise _IntegrationError(BAD_START, t)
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
            except _IntegrationError:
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
        raise _IntegrationError(UNSTEADY, t)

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
                raise _IntegrationError(OUT_OF_STEPS, now)
            f = self._rates(now, y)
            if not np.isfinite(f.sum()):
                negative = (y < 0) & (np.arange(len(y)) < self._n) & (elapsed > 0)
                overshot[:] |= negative
                if not np.isfinite((f := self._rates(now, np.where(negative, 0.0, y))).sum()):
                    raise _IntegrationError(UNDEFINED, now)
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
            raise _IntegrationError(STUCK, start)
        if (path[:, overshot] < -OVERSHOOT * np.abs(path[:, overshot]).max(axis=0)).any():
            raise _IntegrationError(UNDEFINED, start)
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
                raise _IntegrationError(STUCK, start + solver.t)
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


class ScipySimulator(Simulator):
    """A simulator that runs LSODA on the compiled equations."""

    _TIGHTENING, _CALLS_PER_STEP = 0.05, 2  # LSODA's errors are larger at the same tolerance.

    def _functions(self, inputs: Vector, sensitivities: bool, width: int) -> list[Function]:
        """Return functions for the next switch, the initial values, the rates and any jumps."""

        def evaluate(address: int, t: float, y: Vector) -> Vector:
            out = np.zeros(width)
            call(address, t, y, inputs, out)
            return out

        addresses = [self.routines.next_switch, *self.routines.dynamics(sensitivities)]
        return [partial(evaluate, address) for address in addresses]

    def _jacobian(self, inputs: Vector) -> Callable[[float, Vector], Matrix]:
        """Return the states' Jacobian, which makes LSODA quicker and leaves its accuracy alone."""
        rows, n = self.routines.jacobian_rows, len(self.model.states)
        places = [i * n + j for i, row in enumerate(rows) for j in row]

        def jacobian(t: float, y: Vector) -> Matrix:
            entries, matrix = np.empty(len(places)), np.zeros(n * n)
            call(self.routines.jacobian, t, y, inputs, entries)
            matrix[places] = entries
            return matrix.reshape(n, n)

        return jacobian

    def _norm(self, inputs: Vector, sensitive: Indices) -> System:
        """Return a system for the error norm and the triggers, which the solvers here share."""
        system = self.routines.system([0, 0], self.model.accuracy, 0, sensitive)
        sizes = np.abs(inputs[sensitive])
        system.sensitivity_scales[: len(sizes)] = 1 / np.where(sizes > 0, sizes, 1)
        return system._replace(inputs=inputs)

    def _integrate(
        self, inputs: Matrix, runs: Runs, budget: int, sensitivities: bool, states: Matrix
    ) -> Matrix:
        model, endings = self.model, np.zeros((*inputs.shape[:2], 3))
        calls = self._CALLS_PER_STEP * budget
        tolerance, states[:] = max(model.accuracy.tolerance * self._TIGHTENING, 1e-13), np.nan
        # To step over a discontinuity at a zero state, LSODA needs a loose absolute tolerance.
        retry = [1.0] if self.routines.switches.unpredictable else []
        triggers = self.routines.triggers(sensitivities)
        for point, run in np.ndindex(inputs.shape[:2]):
            own, out = inputs[point, run].copy(), states[point, slice(*runs.spans[run])]
            functions = self._functions(own, sensitivities, states.shape[2])
            norm = self._norm(own, self._sensitive if sensitivities else self._sensitive[:0])
            jacobian = None if sensitivities else self._jacobian(own)
            for floor in [model.accuracy.floor, *retry]:
                accuracy = replace(model.accuracy, tolerance=tolerance, floor=floor)
                lsoda = _LsodaRun(functions, jacobian, norm, triggers, accuracy, calls)
                try:
                    lsoda.fill(runs, point, run, out)
                except _IntegrationError as ended:
                    endings[point, run, : len(ended.args)] = ended.args
                else:
                    endings[point, run, 0] = DONE
                    break
        return endings


class ReferenceSimulator(ScipySimulator):
    """An independent check that evaluates the equations by NumPy. It gives no sensitivities."""

    _TIGHTENING, _CALLS_PER_STEP = 1e-3, 20

    def __init__(self, model: Model, check_clock: Callable[[], None] = lambda: None) -> None:
        """`check_clock` is called at every step, and may raise to end the simulation."""
        super().__init__(model)
        self._check_clock = check_clock

    @cached_property
    def _programs(self) -> list[Program]:
        model = self.model
        jumps = [state.jump or state.symbol for state in model.states]
        groups = [self.routines.switches.next_time], model.initial_values, model.rates, jumps
        return [self._program(terms, ()) for terms in groups]

    def _program(self, terms: Sequence[Term], columns: Sequence[Term]) -> Program:
        model = self.model
        symbols = [model.time, *model.state_symbols, *model.inputs, *columns]
        return model.graph.function(symbols, terms)

    def _functions(self, inputs: Vector, sensitivities: bool, width: int) -> list[Function]:
        def evaluate(program: Program, t: float, y: Vector) -> Vector:
            self._check_clock()
            return np.asarray(program(np.concatenate([[t], y, inputs])[None])[0])

        return [partial(evaluate, program) for program in self._programs]

    def evaluate(
        self, query: Query, states: Matrix, at: Indices, inputs: Matrix, sensitivities: bool
    ) -> Matrix:
        program = self._program(query.terms, query.symbols)
        points = zip(states, inputs, strict=True)
        return np.array([program(_arguments(query.rows, y[at], x)).T[None] for y, x in points])

    def _roots(self, inputs: Matrix, rows: Rows) -> Matrix:
        """Run the secant method from near the compiled solver's roots, to find the same ones."""
        roots = super()._roots(inputs, rows)
        for unknown, state in enumerate(self.model.states):
            program = self._program([state.equation], list(self.model.independent.values()))
            for y, point in zip(roots, inputs, strict=True):
                size = np.abs(y[:, unknown]) + 1e-6 * np.abs(y[:, unknown]).max()
                arguments = program, _arguments(rows, y, point), 1 + unknown, size
                with warnings.catch_warnings(action="ignore"):
                    start = np.full(len(y) + 1, 1e-4)  # SciPy takes one row for a scalar.
                    shift = newton(_residuals, start, args=arguments, disp=False)
                    y[:, unknown] += size * shift[1:]
        return roots


def _arguments(rows: Rows, states: Matrix, inputs: Matrix) -> Matrix:
    return np.column_stack([rows.times, states, inputs[rows.experiments], rows.columns])


def _residuals(shift: Vector, program: Program, table: Matrix, column: int, size: Vector) -> Vector:
    moved = table.copy()
    moved[:, column] += size * shift[1:]
    return np.concatenate([shift[:1], program(moved)[:, 0]])
