"""Runs a model for a batch of inputs. This is the compiled, tuned way."""

import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from time import perf_counter
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from psoapps.core.arrays import Indices, Matrix
from psoapps.ode.model import Model
from psoapps.ode.routines import Routines
from psoapps.ode.schedule import EventSchedule, Rows
from psoapps.ode.solvers import dopri5, radau5
from psoapps.ode.solvers.integrate import Runs, integrate
from psoapps.ode.solvers.outcomes import DONE, NO_ROOT
from psoapps.ode.solvers.roots import solve_rows
from psoapps.ode.solvers.system import System
from psoapps.ode.solvers.tabulate import tabulate
from psoapps.symbolic.graph import Term

_WORTH_DIVIDING = 1e-3  # Seconds for a batch.
_STEPS, _STEPS_PER_ROW, _MOST_ROWS_COUNTED, _STEPS_PER_EVENT = 20_000, 100, 1_000, 500


class Solution(NamedTuple):
    states: Matrix  # (point, row, state and then sensitivity), and NaN from where it failed.
    # For each point: an outcome, the time it came to, the steps used, and in which experiment.
    endings: Matrix


class Integrator:
    """The compiled integrator, with its work arrays, for vectors of one width."""

    def __init__(
        self, model: Model, routines: Routines, addresses: Sequence[int], inputs: int, width: int,
        sensitive: Indices,
    ) -> None:  # fmt: skip
        """The addresses are of the initial values, the rates and any jumps. `sensitive` names the
        input of each sensitivity whose error is to be held in check."""
        n = len(model.states)
        self._system = System(
            initial=addresses[0],
            rates=addresses[1],
            jumps=addresses[-1],
            jacobian=routines.jacobian,
            switches=routines.next_switch,
            states=n,
            tolerance=model.accuracy.tolerance,
            floor=model.accuracy.floor,
            inputs=np.zeros(inputs),
            sensitive=sensitive,
            per_parameter=np.ones(1 + len(sensitive)),
            peaks=np.zeros(n),
            window=np.zeros(4),
        )
        self._work = np.zeros((dopri5.ROWS + 3, width)), radau5.Work.of(n, width)

    def run(self, inputs: Matrix, runs: Runs, budget: int, states: Matrix) -> Matrix:
        """Fill `states`. Returns each run's outcome, the time of that, and the steps used."""
        out, endings = states.reshape(-1, states.shape[-1]), np.zeros((len(inputs), 3))
        integrate(self._system, inputs, runs, budget, *self._work, out, endings)
        return endings


class Simulator:
    """Inputs are those of `Model.inputs_at`."""

    def __init__(self, model: Model) -> None:
        self.model, self.routines = model, Routines(model)
        self._sensitive = np.array(self.routines.sensitive, dtype=np.int64)
        self._integrators: dict[tuple[bool, int], Integrator] = {}
        self._threads: ThreadPoolExecutor | None = None
        self._making, self._seconds = threading.Lock(), 0.0  # The latest, for one point.
        self._courses: WeakKeyDictionary[Rows, EventSchedule] = WeakKeyDictionary()

    @contextmanager
    def in_threads(self, count: int) -> Iterator[None]:
        """The integrator holds no lock, so threads use several cores, and cost nothing to start."""
        with ThreadPoolExecutor(count) as threads:
            self._threads = threads if count > 1 else None
            try:
                yield
            finally:
                self._threads = None

    def solve(self, inputs: Matrix, rows: Rows, sensitivities: bool) -> Solution:
        """A dynamic model's rows must be in order of experiment, and then of time."""
        width = len(self.model.states) * (1 + sensitivities * len(self._sensitive))
        states, endings = np.empty((len(inputs), len(rows), width)), np.zeros((len(inputs), 4))
        if self.model.dynamic:
            course = self.course(rows)
            inputs = inputs.take(course.experiments, axis=1)
            each = self._integrate(
                inputs, course.runs(inputs), self.budget(rows), sensitivities, states
            )
            # The first run that failed speaks for a point, or else the one that took most steps.
            worst = np.where(each[:, :, 0] == DONE, each[:, :, 2], np.inf).argmax(axis=1)
            endings[:, :3] = each[np.arange(len(each)), worst]
            endings[:, 3] = course.experiments[worst]
        elif self.model.states:
            roots = self._roots(inputs, rows)
            endings[:, 0] = np.where(np.isnan(roots).any(axis=(1, 2)), NO_ROOT, DONE)
            if sensitivities:
                out = np.zeros((len(inputs), 1, width, len(rows)))
                routine, at = self.routines.root_sensitivities, np.arange(len(rows))
                self._tabulate(routine, rows, roots, at, inputs, False, out)
                roots = out[:, 0].transpose(0, 2, 1)
            states[:] = roots
        return Solution(states, endings)

    def formulas(
        self, terms: Sequence[Term], symbols: Sequence[Term], rows: Rows, states: Matrix,
        at: Indices, inputs: Matrix, sensitivities: bool,
    ) -> Matrix:  # fmt: skip
        """As (point, value and then slope by each parameter, term, row). `symbols` are the
        columns'."""
        layers = 1 + sensitivities * len(self.model.parameters)
        out = np.zeros((len(inputs), layers, len(terms), len(rows)))
        routine = self.routines.formulas(terms, symbols, sensitivities)
        self._tabulate(routine, rows, states, at, inputs, sensitivities, out)
        return out

    def course(self, rows: Rows) -> EventSchedule:
        if rows not in self._courses:
            self._courses[rows] = EventSchedule(self.model, rows, self.routines.switches.forced)
        return self._courses[rows]

    def budget(self, rows: Rows) -> int:
        usual = _STEPS + _STEPS_PER_ROW * min(len(rows), _MOST_ROWS_COUNTED)
        return self.model.accuracy.steps or usual + _STEPS_PER_EVENT * self.course(rows).most_events

    def _tabulate(
        self, routine: int, rows: Rows, states: Matrix, at: Indices, inputs: Matrix, sensitivities: bool,
        out: Matrix,
    ) -> None:  # fmt: skip
        parameter_index, count = self.model.parameter_index, sensitivities * len(self.model.symbols)
        tabulate(
            routine, rows.times, rows.experiments, rows.columns, states, at, inputs, parameter_index, count,
            out,
        )  # fmt: skip

    def _integrate(
        self, inputs: Matrix, runs: Runs, budget: int, sensitivities: bool, states: Matrix
    ) -> Matrix:
        """Fill `states`, and return the endings as (point, run, 3)."""
        points, count, size = inputs.shape
        endings, began = np.empty((points, count, 3)), perf_counter()

        def run(own: slice) -> None:
            flat = inputs[own].reshape(len(inputs[own]) * count, size)
            its = (
                runs._replace(order=runs.order[own], moments=runs.moments[own])
                if len(runs.order) > 1
                else runs
            )
            integrator = self._integrator(sensitivities, size, states.shape[2])
            endings[own] = integrator.run(flat, its, budget, states[own]).reshape(-1, count, 3)

        # A point's result is its own, so how the batch is divided changes nothing.
        if self._threads and points > 1 and self._seconds * points > _WORTH_DIVIDING:
            step = 1 + int(_WORTH_DIVIDING / 2 / self._seconds)
            list(self._threads.map(run, [slice(i, i + step) for i in range(0, points, step)]))
        else:
            run(slice(None))
        self._seconds = (perf_counter() - began) / max(points, 1)
        return endings

    def _integrator(self, sensitivities: bool, inputs: int, width: int) -> Integrator:
        """Each thread has its own work arrays."""
        with self._making:
            if (key := (sensitivities, threading.get_ident())) not in self._integrators:
                sensitive = self._sensitive if sensitivities else self._sensitive[:0]
                addresses = self.routines.dynamics(sensitivities)
                self._integrators[key] = Integrator(
                    self.model, self.routines, addresses, inputs, width, sensitive
                )
            return self._integrators[key]

    def _roots(self, inputs: Matrix, rows: Rows) -> Matrix:
        roots = np.zeros((len(inputs), len(rows), len(self.model.states)))
        roots[:] = 0 if rows.guesses is None else rows.guesses
        for unknown in range(len(self.model.states)):
            equation = self.routines.implicit(unknown)
            solve_rows(equation, unknown, rows.times, rows.experiments, rows.columns, inputs, roots)
        return roots
