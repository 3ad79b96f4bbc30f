"""Runs a model for a batch of parameter values. This is the compiled, tuned way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.inputs.expressions.graph import Term
from psoapps.problems.ode.model import Model
from psoapps.problems.ode.routines import Routines
from psoapps.problems.ode.solvers import explicit, stiff
from psoapps.problems.ode.solvers.integrate import integrate
from psoapps.problems.ode.solvers.outcomes import DONE, NO_ROOT
from psoapps.problems.ode.solvers.roots import solve_rows
from psoapps.problems.ode.solvers.system import System
from psoapps.problems.ode.solvers.tabulate import tabulate

_STEPS, _STEPS_PER_ROW, _MOST_ROWS_COUNTED = 20_000, 100, 1_000
_STEPS_WHEN_FORCED = 100  # At least, so that a smooth pulse is not stepped over.


@dataclass(frozen=True)
class Rows:
    """Where to run a model."""

    times: Vector
    columns: Matrix  # The independent ones first.
    guesses: Matrix | None = None  # Of an implicit curve's roots.

    @classmethod
    def at(cls, times: Vector) -> "Rows":
        return cls(times, np.empty((len(times), 0)))

    def __len__(self) -> int:
        return len(self.times)


class Solution(NamedTuple):
    states: Matrix  # (point, row, state and then sensitivity), and NaN from where it failed.
    endings: Matrix  # For each point: an outcome, the time it came to, and the steps used.


class Integrator:
    """The compiled integrator, with its work arrays, for vectors of one width."""

    def __init__(
        self, model: Model, routines: Routines, initial: int, rates: int, inputs: int, width: int,
        sensitive: Indices,
    ) -> None:  # fmt: skip
        """`sensitive` names the input of each sensitivity whose error is to be held in check."""
        n = len(model.states)
        self._system = System(
            rates=rates,
            jacobian=routines.jacobian,
            switches=routines.next_switch,
            states=n,
            tolerance=model.accuracy.tolerance,
            floor=model.accuracy.floor,
            inputs=np.zeros(inputs),
            per_parameter=np.ones(1 + len(sensitive)),
            peaks=np.zeros(n),
            window=np.zeros(4),
        )
        self._initial, self._sensitive = initial, sensitive
        self._work = np.zeros((explicit.ROWS + 2, width)), stiff.Work.of(n, width)

    def run(
        self, inputs: Matrix, t0s: Vector, spans: Indices, times: Vector, budget: int,
        longest_step: float, into: Solution,
    ) -> None:  # fmt: skip
        self._system.window[3] = longest_step
        out = into.states.reshape(-1, into.states.shape[-1])
        integrate(
            self._system, self._initial, self._sensitive, inputs, t0s, spans, times, budget,
            *self._work, out, into.endings,
        )  # fmt: skip


class Simulator:
    def __init__(self, model: Model) -> None:
        self.model, self.routines = model, Routines(model)
        self._sensitive = np.array(self.routines.sensitive, dtype=np.int64)
        self._integrators: dict[bool, Integrator] = {}

    def solve(self, values: Matrix, rows: Rows, slopes: bool) -> Solution:
        """A dynamic model's rows must have rising times."""
        width = len(self.model.states) * (1 + slopes * len(self._sensitive))
        solution = Solution(np.empty((len(values), len(rows), width)), np.zeros((len(values), 3)))
        if self.model.dynamic:
            self._integrate(values, rows.times, slopes, solution)
        elif self.model.states:
            roots = self._roots(values, rows)
            solution.endings[:, 0] = np.where(np.isnan(roots).any(axis=(1, 2)), NO_ROOT, DONE)
            if slopes:
                known, out = np.arange(len(rows)), np.empty((len(values), width, len(rows)))
                routine = self.routines.root_sensitivities
                tabulate(routine, rows.times, roots, known, values, rows.columns, out)
                roots = out.transpose(0, 2, 1)
            solution.states[:] = roots
        return solution

    def formulas(
        self, terms: Sequence[Term], symbols: Sequence[Term], rows: Rows, states: Matrix,
        at: Indices, values: Matrix, slopes: bool,
    ) -> Matrix:  # fmt: skip
        """The terms as (point, value and then slope, term, row). `symbols` are the columns'."""
        layers = 1 + slopes * values.shape[1]
        out = np.empty((len(values), layers * len(terms), len(rows)))
        routine = self.routines.formulas(terms, symbols, slopes)
        tabulate(routine, rows.times, states, at, values, rows.columns, out)
        return out.reshape(len(values), layers, len(terms), len(rows))

    def budget(self, times: Vector) -> int:
        usual = _STEPS + _STEPS_PER_ROW * min(len(times), _MOST_ROWS_COUNTED)
        return self.model.accuracy.steps or usual

    def longest_step(self, times: Vector) -> float:
        span = float(times[-1]) - self.model.t0
        return span / _STEPS_WHEN_FORCED if self.routines.switches.forced else np.inf

    def _integrate(self, values: Matrix, times: Vector, slopes: bool, into: Solution) -> None:
        if slopes not in self._integrators:
            self._integrators[slopes] = self._integrator(slopes, into.states.shape[2])
        spans = np.empty((len(values), 2), dtype=np.int64)
        spans[:] = 0, len(times)
        self._integrators[slopes].run(
            values, np.full(len(values), self.model.t0), spans, times, self.budget(times),
            self.longest_step(times), into,
        )  # fmt: skip

    def _integrator(self, slopes: bool, width: int) -> Integrator:
        routines, model = self.routines, self.model
        addresses = routines.initial(slopes), routines.rates(slopes)
        sensitive = self._sensitive if slopes else self._sensitive[:0]
        return Integrator(model, routines, *addresses, len(model.symbols), width, sensitive)

    def _roots(self, values: Matrix, rows: Rows) -> Matrix:
        roots = np.zeros((len(values), len(rows), len(self.model.states)))
        roots[:] = 0 if rows.guesses is None else rows.guesses
        for unknown in range(len(self.model.states)):
            equation = self.routines.implicit(unknown)
            solve_rows(equation, unknown, rows.times, values, rows.columns, roots)
        return roots
