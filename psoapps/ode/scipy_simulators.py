"""The same simulations by SciPy: for a whole fit if asked, and to check every answer."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import newton

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.native import call
from psoapps.ode.model import SETTLING, Accuracy
from psoapps.ode.schedule import Rows
from psoapps.ode.simulator import Simulator
from psoapps.ode.solvers.integrate import BLINK, LONGEST_WAIT, Runs
from psoapps.ode.solvers.outcomes import (
    DONE,
    NO_START,
    OUT_OF_STEPS,
    STUCK,
    UNDEFINED,
    UNSTEADY,
)
from psoapps.ode.solvers.system import OVERSHOOT
from psoapps.symbolic.graph import Term

Function = Callable[[float, Vector], Vector]


class _EndedError(Exception):
    """Holds an outcome and its time."""


class _Run:
    """One experiment at one point, by LSODA. The functions read `inputs` as events change them."""

    def __init__(
        self, functions: Sequence[Function], inputs: Vector, states: int, accuracy: Accuracy,
        most_calls: int,
    ) -> None:  # fmt: skip
        self._next_switch, self._initial, self._rates, *self._jumps = functions
        self._inputs, self._n, self._accuracy, self._calls = inputs, states, accuracy, most_calls

    def fill(self, runs: Runs, point: int, run: int, out: Matrix) -> None:
        times, t = runs.times[slice(*runs.spans[run])], runs.t0s[run]
        last = times[np.isfinite(times)].max(initial=t)
        blink, facts = BLINK * max(abs(t), abs(last)), len(self._inputs) - runs.facts.shape[1]
        own = point % len(runs.order)
        events = runs.order[own, slice(*runs.event_spans[run])]
        due = [(runs.moments[own, e], runs.early[e], runs.facts[e]) for e in events[::-1]]
        self._inputs[facts : facts + 1] = SETTLING * runs.settles[run]
        y = self._start(t, out.shape[1], may_rest=runs.settles[run] or times[-1] == np.inf)
        if runs.settles[run]:
            y = self._settled(t, y)
            self._inputs[facts] = 0
        while True:
            for early_only in (True, False):
                while due and due[-1][0] <= t + blink and (due[-1][1] or not early_only):
                    self._inputs[facts:] = due.pop()[2]
                    y = self._jumps[0](t, y)
                if early_only:
                    out[np.abs(times - t) <= blink] = y
            if t + blink >= last:
                break
            stop = min(self._next_switch(t + blink, y)[0], due[-1][0] if due else last)
            end = min(max(stop, t + 4 * blink), last)
            rows = (times > t + blink) & (times < end - blink)
            path = self._cross(t, y, times[rows], end, runs.longest[run], blink)
            out[rows], y, t = path[:-1], path[-1], end
        if times[-1] == np.inf:
            out[times == np.inf] = self._settled(t, y)

    def _start(self, t: float, width: int, may_rest: bool) -> Vector:
        y, accuracy = self._initial(t, np.zeros(width)), self._accuracy
        if not np.isfinite(y).all():
            raise _EndedError(NO_START, t)
        peaks = np.abs(y[: self._n])
        sizes = np.where(peaks > 0, peaks, min(1.0, peaks[peaks > 0].min(initial=1)))
        # The states alone choose the steps, unless they may rest while their sensitivities move.
        self._absolute = np.resize(sizes * (1e-7 if may_rest else 1e100), width)
        self._absolute[: self._n] = accuracy.tolerance * accuracy.floor * sizes
        return y

    def _settled(self, t: float, y: Vector) -> Vector:
        wait, changes = 1.0, [np.inf]
        while wait < LONGEST_WAIT:
            blink = BLINK * abs(t)
            switch = self._next_switch(t + blink, y)[0]
            end, before = min(max(switch, t + 4 * blink), t + wait), y
            try:
                y, t, wait = self._cross(t, y, y[:0], end, np.inf, blink)[0], end, 10 * wait
            except _EndedError:
                break
            changes.append(np.max(np.abs(y - before) / (1e-7 * np.abs(y) + 1e4 * self._absolute)))
            if switch == np.inf and changes[-2] < 1 and changes[-1] <= max(changes[-2], 1e-3):
                return np.asarray(y)
        raise _EndedError(UNSTEADY, t)

    def _cross(
        self, start: float, y: Vector, times: Vector, end: float, longest: float, blink: float
    ) -> Matrix:
        """The solution at these times, and then at the end."""
        if end - start < 100 * blink:  # LSODA refuses so short a stretch, and nothing happens.
            return np.tile(y, (len(times) + 1, 1))
        overshot = np.zeros(len(y), dtype=bool)

        def rates(elapsed: float, y: Vector) -> Vector:
            now, self._calls = min(start + max(elapsed, blink), end - blink), self._calls - 1
            if self._calls < 0:
                raise _EndedError(OUT_OF_STEPS, now)
            slope = self._rates(now, y)
            if not np.isfinite(slope.sum()):
                negative = (y < 0) & (np.arange(len(y)) < self._n) & (elapsed > 0)
                overshot[:] |= negative
                if not np.isfinite((slope := self._rates(now, np.where(negative, 0.0, y))).sum()):
                    raise _EndedError(UNDEFINED, now)
            return slope

        with warnings.catch_warnings(action="ignore", category=ODEintWarning):
            path, report = odeint(
                rates, y, np.array([start, *times, end]) - start, full_output=True,
                rtol=self._accuracy.tolerance, atol=self._absolute, tcrit=[end - start],
                hmax=min(longest, end - start), mxstep=10**9, tfirst=True,
            )  # fmt: skip
        if report["message"] != "Integration successful.":
            raise _EndedError(STUCK, start)
        if (path[:, overshot] < -OVERSHOOT * np.abs(path[:, overshot]).max(axis=0)).any():
            raise _EndedError(UNDEFINED, start)
        return np.asarray(path[1:])


class ScipySimulator(Simulator):
    """LSODA, on the compiled equations."""

    _TIGHTENING, _CALLS_PER_STEP = 0.05, 2  # LSODA's errors are larger at the same tolerance.

    def _functions(self, inputs: Vector, sensitivities: bool, width: int) -> list[Function]:
        """The next switch, the initial values, the rates and any jumps."""

        def wrapped(address: int) -> Function:
            def function(t: float, y: Vector) -> Vector:
                out = np.empty(width)
                call(address, t, y, inputs, out)
                return out

            return function

        return list(
            map(wrapped, [self.routines.next_switch, *self.routines.dynamics(sensitivities)])
        )

    def _integrate(
        self, inputs: Matrix, runs: Runs, budget: int, sensitivities: bool, states: Matrix
    ) -> Matrix:
        model, endings = self.model, np.zeros((*inputs.shape[:2], 3))
        tolerance, states[:] = max(model.accuracy.tolerance * self._TIGHTENING, 1e-13), np.nan
        for point, run in np.ndindex(inputs.shape[:2]):
            own, out = inputs[point, run].copy(), states[point, slice(*runs.spans[run])]
            functions = self._functions(own, sensitivities, states.shape[2])
            # LSODA can't force its way over a jump out of zero, unless zero is loosely held.
            for floor in (model.accuracy.floor, 1.0)[: 1 + self.routines.switches.unforeseen]:
                accuracy = replace(model.accuracy, tolerance=tolerance, floor=floor)
                lsoda = _Run(
                    functions, own, len(model.states), accuracy, self._CALLS_PER_STEP * budget
                )
                try:
                    lsoda.fill(runs, point, run, out)
                except _EndedError as ended:
                    endings[point, run, :2] = ended.args
                else:
                    endings[point, run, 0] = DONE
                    break
        return endings


class ReferenceSimulator(ScipySimulator):
    """Shares no compiled code with the others: NumPy works out the equations. It has no slopes."""

    _TIGHTENING, _CALLS_PER_STEP = 1e-3, 20

    @cached_property
    def _programs(self) -> list[Callable[[Matrix], Matrix]]:
        model = self.model
        initial = [state.initial for state in model.states if state.initial]
        rates, jumps = zip(*((s.equation, s.jump or s.symbol) for s in model.states), strict=True)
        groups = [self.routines.switches.following], initial, rates, jumps
        return [self._program(terms, ()) for terms in groups]

    def _program(
        self, terms: Sequence[Term], columns: Sequence[Term]
    ) -> Callable[[Matrix], Matrix]:
        model = self.model
        symbols = [model.time, *model.state_symbols, *model.inputs, *columns]
        return model.graph.function(symbols, terms)

    def _functions(self, inputs: Vector, sensitivities: bool, width: int) -> list[Function]:
        def wrapped(program: Callable[[Matrix], Matrix]) -> Function:
            return lambda t, y: program(np.concatenate([[t], y, inputs])[None])[0]

        return list(map(wrapped, self._programs))

    def formulas(
        self, terms: Sequence[Term], symbols: Sequence[Term], rows: Rows, states: Matrix,
        at: Indices, inputs: Matrix, sensitivities: bool,
    ) -> Matrix:  # fmt: skip
        program = self._program(terms, symbols)
        return np.array(
            [program(_known(rows, y[at], x)).T[None] for y, x in zip(states, inputs, strict=True)]
        )

    def _roots(self, inputs: Matrix, rows: Rows) -> Matrix:
        """The secant method, from a little off the compiled roots, so as to find the same ones."""
        roots = super()._roots(inputs, rows)
        for unknown, state in enumerate(self.model.states):
            program = self._program([state.equation], list(self.model.independent.values()))
            for y, point in zip(roots, inputs, strict=True):
                size = np.abs(y[:, unknown]) + 1e-6 * np.abs(y[:, unknown]).max()
                known = _known(rows, y, point)
                arguments = program, known, 1 + unknown, size
                with warnings.catch_warnings(action="ignore"):
                    start = np.full(len(y) + 1, 1e-4)  # SciPy takes one row for a scalar.
                    y[:, unknown] += size * newton(_misfit, start, args=arguments, disp=False)[1:]
        return roots


def _known(rows: Rows, states: Matrix, inputs: Matrix) -> Matrix:
    return np.column_stack([rows.times, states, inputs[rows.experiments], rows.columns])


def _misfit(
    shift: Vector, program: Callable[[Matrix], Matrix], known: Matrix, column: int, size: Vector
) -> Vector:
    moved = known.copy()
    moved[:, column] += size * shift[1:]
    return np.concatenate([shift[:1], program(moved)[:, 0]])
