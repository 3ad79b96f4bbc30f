"""The same simulations by SciPy: for a whole fit if asked, and to check every answer."""

import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import count

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.optimize import newton

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.native import call
from psoapps.inputs.expressions.graph import Term
from psoapps.problems.ode.simulator import Rows, Simulator, Solution
from psoapps.problems.ode.solvers.integrate import BLINK
from psoapps.problems.ode.solvers.outcomes import DONE, NO_START, OUT_OF_STEPS, STUCK, UNDEFINED
from psoapps.problems.ode.solvers.system import OVERSHOOT

Function = Callable[[float, Vector], Vector]


class _EndedError(Exception):
    """Holds an outcome and its time."""


class ScipySimulator(Simulator):
    """LSODA, on the compiled equations."""

    _TIGHTENING, _CALLS_PER_STEP = 0.05, 2  # LSODA's errors are larger at the same tolerance.

    def _functions(self, values: Vector, slopes: bool, width: int) -> list[Function]:
        """The initial values, the rates and the next switch."""

        def wrapped(address: int) -> Function:
            def function(t: float, y: Vector) -> Vector:
                out = np.empty(width)
                call(address, t, y, values, out)
                return out

            return function

        routines = self.routines
        addresses = routines.initial(slopes), routines.rates(slopes), routines.next_switch
        return list(map(wrapped, addresses))

    def _integrate(self, values: Matrix, times: Vector, slopes: bool, into: Solution) -> None:
        into.states[:] = np.nan
        for point, states, ending in zip(values, *into, strict=True):
            functions = self._functions(point, slopes, states.shape[1])
            # LSODA can't force its way over a jump out of zero, unless zero is loosely held.
            for floor in (self.model.accuracy.floor, 1.0):
                try:
                    with warnings.catch_warnings(action="ignore", category=ODEintWarning):
                        self._one(functions, floor, times, states)
                    ending[0] = DONE
                except _EndedError as ended:
                    ending[:2] = ended.args
                if ending[0] == DONE or not self.routines.switches.unforeseen:
                    break

    def _one(self, functions: list[Function], floor: float, times: Vector, states: Matrix) -> None:
        initial, plain_rates, next_switch = functions
        t, n, accuracy = self.model.t0, len(self.model.states), self.model.accuracy
        y = initial(t, np.zeros(states.shape[1]))
        if not np.isfinite(y).all():
            raise _EndedError(NO_START, t)
        peaks, calls = np.abs(y[:n]), count()
        sizes = np.where(peaks > 0, peaks, min(1.0, peaks[peaks > 0].min(initial=1)))
        tolerance = max(accuracy.tolerance * self._TIGHTENING, 1e-13)
        absolute = np.full(len(y), 1e100)  # The states alone choose the steps.
        absolute[:n] = tolerance * floor * sizes
        overshot = np.zeros(len(y), dtype=bool)
        blink, most = BLINK * max(abs(t), abs(times[-1])), self._CALLS_PER_STEP * self.budget(times)

        def rates(elapsed: float, y: Vector, start: float, end: float) -> Vector:
            now = min(start + max(elapsed, blink), end - blink)
            if next(calls) > most:
                raise _EndedError(OUT_OF_STEPS, now)
            slope = plain_rates(now, y)
            if not np.isfinite(slope.sum()):
                negative = (y < 0) & (np.arange(len(y)) < n) & (elapsed > 0)
                overshot[:] |= negative
                if not np.isfinite((slope := plain_rates(now, np.where(negative, 0.0, y))).sum()):
                    raise _EndedError(UNDEFINED, now)
            return slope

        states[times <= t + blink] = y
        while t + blink < times[-1]:
            end = min(max(next_switch(t + blink, y)[0], t + 4 * blink), times[-1])
            rows = (times > t + blink) & (times <= end + blink)
            if (
                end - t < 100 * blink
            ):  # LSODA refuses so short a stretch, and nothing happens in it.
                states[rows], t = y, end
                continue
            wanted = np.minimum([t, *times[rows], end], end) - t
            longest = min(self.longest_step(times), end - t)
            path, report = odeint(
                rates, y, wanted, (t, end), full_output=True, rtol=tolerance, atol=absolute,
                tcrit=[end - t], hmax=longest, mxstep=min(most, 10**9), tfirst=True,
            )  # fmt: skip
            if report["message"] != "Integration successful.":
                raise _EndedError(STUCK, t)
            if (path[:, overshot] < -OVERSHOOT * np.abs(path[:, overshot]).max(axis=0)).any():
                raise _EndedError(UNDEFINED, t)
            states[rows], y, t = path[1:-1], path[-1], end


class ReferenceSimulator(ScipySimulator):
    """Shares no compiled code with the others: NumPy works out the equations. It has no slopes."""

    _TIGHTENING, _CALLS_PER_STEP = 1e-3, 20

    @cached_property
    def _programs(self) -> list[Callable[[Matrix], Matrix]]:
        model = self.model
        initial = [state.initial for state in model.states if state.initial]
        groups = initial, [s.equation for s in model.states], [self.routines.switches.following]
        return [self._program(terms, ()) for terms in groups]

    def _program(
        self, terms: Sequence[Term], columns: Sequence[Term]
    ) -> Callable[[Matrix], Matrix]:
        model = self.model
        symbols = [model.time, *model.state_symbols, *model.symbols, *columns]
        return model.graph.function(symbols, terms)

    def _functions(self, values: Vector, slopes: bool, width: int) -> list[Function]:
        def wrapped(program: Callable[[Matrix], Matrix]) -> Function:
            return lambda t, y: program(np.concatenate([[t], y, values])[None])[0]

        return list(map(wrapped, self._programs))

    def formulas(
        self, terms: Sequence[Term], symbols: Sequence[Term], rows: Rows, states: Matrix,
        at: Indices, values: Matrix, slopes: bool,
    ) -> Matrix:  # fmt: skip
        program = self._program(terms, symbols)
        return np.array(
            [program(_known(rows, y[at], x)).T[None] for y, x in zip(states, values, strict=True)]
        )

    def _roots(self, values: Matrix, rows: Rows) -> Matrix:
        """The secant method, from a little off the compiled roots, so as to find the same ones."""
        roots = super()._roots(values, rows)
        for unknown, state in enumerate(self.model.states):
            program = self._program([state.equation], list(self.model.independent.values()))
            for y, point in zip(roots, values, strict=True):
                size = np.abs(y[:, unknown]) + 1e-6 * np.abs(y[:, unknown]).max()
                known = _known(rows, y, point)
                arguments = program, known, 1 + unknown, size
                with warnings.catch_warnings(action="ignore"):
                    start = np.full(len(y) + 1, 1e-4)  # SciPy takes one row for a scalar.
                    y[:, unknown] += size * newton(_misfit, start, args=arguments, disp=False)[1:]
        return roots


def _known(rows: Rows, states: Matrix, values: Vector) -> Matrix:
    return np.column_stack([rows.times, states, np.tile(values, (len(rows), 1)), rows.columns])


def _misfit(
    shift: Vector, program: Callable[[Matrix], Matrix], known: Matrix, column: int, size: Vector
) -> Vector:
    moved = known.copy()
    moved[:, column] += size * shift[1:]
    return np.concatenate([shift[:1], program(moved)[:, 0]])
