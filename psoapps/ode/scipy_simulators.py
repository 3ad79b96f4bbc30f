"""Simulators that use SciPy: one that a user can choose for a fit, and one that checks answers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.optimize import newton

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.native import call
from psoapps.ode.lsoda import Function, IntegrationError, LsodaRun
from psoapps.ode.model import Model
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.simulator import Simulator
from psoapps.ode.solvers.integrate import Runs
from psoapps.ode.solvers.outcomes import DONE
from psoapps.ode.solvers.system import System
from psoapps.ode.solvers.triggers import TriggerWork
from psoapps.symbolic.graph import Term

Program = Callable[[Matrix], Matrix]

# At first one call in so many is confirmed. The stride grows, so that a long run keeps few.
_SAMPLING_STRIDE, _SAMPLES_PER_STRIDE = 5, 50
_ROUNDING = 1e-9  # A rate may differ by this share of its largest size.


class _Task(NamedTuple):
    """One experiment to simulate at one point."""

    inputs: Vector
    runs: Runs
    point: int
    run: int
    budget: int
    sensitivities: bool
    triggers: TriggerWork | None
    out: Matrix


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
        endings, states[:] = np.zeros((*inputs.shape[:2], 3)), np.nan
        triggers = self.routines.triggers(sensitivities)
        for point, run in np.ndindex(inputs.shape[:2]):
            out = states[point, slice(*runs.spans[run])]
            task = _Task(inputs[point, run], runs, point, run, budget, sensitivities, triggers, out)
            endings[point, run] = self._solve_run(task)
        return endings

    def _solve_run(self, task: _Task) -> Vector:
        return self._by_lsoda(task, self._functions)

    def _by_lsoda(
        self, task: _Task, functions: Callable[[Vector, bool, int], list[Function]]
    ) -> Vector:
        """Fill the task's rows, and return its ending."""
        model, ending, sensitivities = self.model, np.zeros(3), task.sensitivities
        tolerance = max(model.accuracy.tolerance * self._TIGHTENING, 1e-13)
        # To step over a discontinuity at a zero state, LSODA needs a loose absolute tolerance.
        for floor in [model.accuracy.floor, *[1.0] * self.routines.switches.unpredictable]:
            own, accuracy = (
                task.inputs.copy(),
                replace(model.accuracy, tolerance=tolerance, floor=floor),
            )
            lsoda = LsodaRun(
                functions(own, sensitivities, task.out.shape[1]),
                None if sensitivities else self._jacobian(own),
                self._norm(own, self._sensitive if sensitivities else self._sensitive[:0]),
                task.triggers,
                accuracy,
                self._CALLS_PER_STEP * task.budget,
            )
            try:
                lsoda.fill(task.runs, task.point, task.run, task.out)
            except IntegrationError as ended:
                ending[: len(ended.args)] = ended.args
            else:
                return np.array([DONE, 0.0, 0.0])
        return ending


class ReferenceSimulator(ScipySimulator):
    """An independent check, by LSODA and NumPy. It gives no sensitivities.

    NumPy is slow on one point at a time. So LSODA calls the compiled rates, and NumPy then confirms
    a sample of those calls as one batch. If it differs, the run is made again on NumPy alone.
    """

    _TIGHTENING, _CALLS_PER_STEP = 1e-3, 20

    def __init__(self, model: Model, check_clock: Callable[[], None] = lambda: None) -> None:
        """`check_clock` is called at every step, and may raise to end the simulation."""
        super().__init__(model)
        self._check_clock = check_clock

    def _solve_run(self, task: _Task) -> Vector:
        sampled, calls = list[Vector](), count()

        def with_compiled_rates(inputs: Vector, sensitivities: bool, width: int) -> list[Function]:
            functions, address = (
                self._functions(inputs, False, width),
                self.routines.dynamics(False)[1],
            )

            def rates(t: float, y: Vector) -> Vector:
                call(address, t, y, inputs, out := np.empty(width))
                if not next(calls) % (_SAMPLING_STRIDE * (1 + len(sampled) // _SAMPLES_PER_STRIDE)):
                    self._check_clock()
                    sampled.append(np.concatenate([[t], y, inputs, out]))
                return out

            return [*functions[:2], rates, *functions[3:]]

        ending = self._by_lsoda(task, with_compiled_rates)
        if sampled:
            arguments, compiled = np.hsplit(np.array(sampled), [-len(self.model.states)])
            rounding = _ROUNDING * np.nan_to_num(np.abs(compiled), posinf=0).max(axis=0)
            if not np.allclose(self._programs[2](arguments), compiled, 0, rounding, equal_nan=True):
                task.out[:] = np.nan
                return super()._solve_run(task)
        return ending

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
