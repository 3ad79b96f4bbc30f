"""The default simulator, which solves a model for a batch of inputs by the compiled solvers."""

import copy
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np

from psoapps.core.arrays import Indices, Matrix
from psoapps.core.lanes import LANES, aligned_zeros
from psoapps.ode.model import JUMP, Accuracy, Model
from psoapps.ode.routines import Routines
from psoapps.ode.schedule import EventSchedule, Query, Rows
from psoapps.ode.solvers.dopri5 import WORK_ROWS
from psoapps.ode.solvers.exponential import ExponentialWork
from psoapps.ode.solvers.integrate import Runs, SteadyStart, integrate
from psoapps.ode.solvers.outcomes import DONE, NEEDS_STEPS, NO_ROOT
from psoapps.ode.solvers.periodic import PeriodicWork
from psoapps.ode.solvers.radau5 import RadauWork
from psoapps.ode.solvers.roots import solve_rows
from psoapps.ode.solvers.system import System
from psoapps.ode.solvers.tabulate import tabulate
from psoapps.ode.solvers.triggers import TriggerWork
from psoapps.symbolic import layout
from psoapps.symbolic.graph import Term

_WORTH_DIVIDING = 1e-3  # A batch that takes more seconds than this is divided between threads.
_QUICKER_THAN_EXACT = 1e-5  # From this tolerance, a linear model's sensitivities are integrated.
_STEPS, _STEPS_PER_ROW, _MAX_ROWS_COUNTED, _STEPS_PER_EVENT = 20_000, 100, 1_000, 500


class Solution(NamedTuple):
    states: Matrix  # Shaped (point, row, states then sensitivities), with NaN from a failure on.
    endings: Matrix  # Each point's outcome, the time of that, the steps used, and the experiment.


class Integrator:
    """The compiled integrator, with its work arrays, for one number of sensitivities' columns."""

    def __init__(
        self, routines: Routines, system: System, columns: int, triggers: TriggerWork | None = None
    ) -> None:
        model, width = routines.model, layout.width(system.states, columns)
        shared = any(each.preequilibrate for each in model.experiments)
        self._system = system
        self._stages, self._triggers = aligned_zeros(WORK_ROWS + 3, width), triggers
        self._radau = RadauWork.of(routines.sparsity, width)
        self._exact, self._periodic = ExponentialWork.of(system, columns), PeriodicWork.of(width)
        deciding = model.preequilibration_inputs if shared else None
        self._steady = SteadyStart.of(deciding, system.states, width)
        self._needs_steps = False  # Whether the exact solution has not sufficed for a linear model.

    def run(self, inputs: Matrix, runs: Runs, budget: int, states: Matrix) -> Matrix:
        """Fill `states`. Return each run's outcome, the time of that, and the steps used."""
        out, endings = states.reshape(-1, states.shape[-1]), np.zeros((len(inputs), 3))
        work = self._stages, *self._solvers(runs), self._steady, self._triggers
        integrate(self._system, inputs, runs, budget, *work, out, endings)
        if work[1] is None and (endings[:, 0] == NEEDS_STEPS).any():
            self._needs_steps = True
            return self.run(inputs, runs, budget, states)
        return endings

    def _solvers(
        self, runs: Runs
    ) -> tuple[RadauWork | None, ExponentialWork | None, PeriodicWork | None]:
        """Return the solvers' work arrays. Most models need one solver, which compiles sooner."""
        repeats_doses = len(runs.roles) and (runs.roles != JUMP).any()
        if self._triggers is not None or self._needs_steps or repeats_doses:
            return self._radau, self._exact, self._periodic
        return (None, self._exact, None) if self._system.linear else (self._radau, None, None)


class Simulator:
    """A solver of one model, for batches of inputs from `Model.inputs_at`."""

    def __init__(self, model: Model) -> None:
        self.model, self.routines = model, Routines(model)
        self._sensitive = np.array(self.routines.sensitive, dtype=np.int64)
        self._integrators: dict[tuple[bool, int], Integrator] = {}
        self._threads: ThreadPoolExecutor | None = None
        self._lock, self._seconds = threading.Lock(), 0.0  # The latest time taken for one point.
        self._schedules: WeakKeyDictionary[Rows, EventSchedule] = WeakKeyDictionary()
        self._stop_on_failure = True

    def of_subjects(self, experiments: Iterable[int]) -> Self:
        """Return a simulator of some experiments alone, where one that fails ends no other.

        It shares this one's machine code.
        """
        part, own = copy.copy(self), tuple(self.model.experiments[i] for i in experiments)
        part.model, part._schedules = replace(self.model, experiments=own), WeakKeyDictionary()
        part._stop_on_failure, part._threads = False, None
        return part

    def with_accuracy(self, accuracy: Accuracy) -> Self:
        """Return a simulator with other tolerances, which shares this one's machine code."""
        other = copy.copy(self)
        other.model, other._integrators = replace(self.model, accuracy=accuracy), {}
        other._threads, other._schedules = None, WeakKeyDictionary()
        return other

    @contextmanager
    def in_threads(self, count: int) -> Iterator[None]:
        """Divide batches between threads, which run at once as the kernels release the GIL."""
        with ThreadPoolExecutor(count) as threads:
            self._threads = threads if count > 1 else None
            try:
                yield
            finally:
                self._threads = None

    def solve(self, inputs: Matrix, rows: Rows, sensitivities: bool) -> Solution:
        """Return the states. A dynamic model's rows must be sorted by experiment and time."""
        model = self.model
        width = layout.width(len(model.states), len(self._sensitive) * sensitivities)
        states, endings = np.zeros((len(inputs), len(rows), width)), np.zeros((len(inputs), 4))
        if model.dynamic:
            schedule, budget = self._schedule(rows), self.max_steps(rows)
            inputs = inputs.take(schedule.experiments, axis=1)
            runs = schedule.runs(inputs)._replace(stop_on_failure=self._stop_on_failure)
            each = self._integrate(inputs, runs, budget, sensitivities, states)
            # A point reports its first failed run, or else the one that took most steps.
            worst = np.where(each[:, :, 0] == DONE, each[:, :, 2], np.inf).argmax(axis=1)
            endings[:, :3] = each[np.arange(len(each)), worst]
            endings[:, 3] = schedule.experiments[worst]
        elif model.states:
            roots = self._roots(inputs, rows)
            endings[:, 0] = np.where(np.isnan(roots).any(axis=(1, 2)), NO_ROOT, DONE)
            if sensitivities:
                out = np.zeros((len(inputs), 1, width, len(rows)))
                routine, at = self.routines.root_sensitivities, np.arange(len(rows))
                tabulate(
                    routine, *rows.arrays, roots, at, inputs, model.parameter_index, at[:0], out
                )
                roots = out[:, 0].transpose(0, 2, 1)
            states[:] = roots
        return Solution(states, endings)

    def evaluate(
        self, query: Query, states: Matrix, at: Indices, inputs: Matrix, sensitivities: bool
    ) -> Matrix:
        """Evaluate a query at states[:, at], as (point, value then derivatives, term, row)."""
        model, rows = self.model, query.rows
        symbols = self.routines.columns[: None if sensitivities else 0]
        parameters = len(model.parameters) if sensitivities else 0
        out = np.zeros((len(inputs), 1 + parameters, len(query.terms), len(rows)))
        routine = self.routines.formulas(query.terms, query.symbols, sensitivities)
        tabulate(routine, *rows.arrays, states, at, inputs, model.parameter_index, symbols, out)
        return out

    def of_parameters(self, wanted: Sequence[tuple[Term, int]], values: Matrix) -> Matrix:
        """Evaluate terms that use no state, each in the experiment that it is paired with.

        The result is (point, value and then gradient, term).
        """
        terms = list(dict.fromkeys(term for term, _ in wanted))
        count = len(self.model.experiments)
        rows, at = Rows.at(np.zeros(count), np.arange(count)), np.zeros(count, dtype=np.int64)
        states, inputs = np.zeros((len(values), 1, 1)), self.model.inputs_at(values)
        each = self.evaluate(Query(tuple(terms), rows), states, at, inputs, True)
        return each[:, :, [terms.index(term) for term, _ in wanted], [e for _, e in wanted]]

    def max_steps(self, rows: Rows) -> int:
        """Return the limit on the steps of one run."""
        for_rows = _STEPS_PER_ROW * min(len(rows), _MAX_ROWS_COUNTED)
        for_events = _STEPS_PER_EVENT * self._schedule(rows).max_events
        return self.model.accuracy.steps or _STEPS + for_rows + for_events

    def _schedule(self, rows: Rows) -> EventSchedule:
        if rows not in self._schedules:
            self._schedules[rows] = EventSchedule(self.model, rows, self.routines.switches.forced)
        return self._schedules[rows]

    def _integrate(
        self, inputs: Matrix, runs: Runs, budget: int, sensitivities: bool, states: Matrix
    ) -> Matrix:
        """Fill `states`, and return the endings as (point, run, 3)."""
        points, count, size = inputs.shape
        endings, began = np.empty((points, count, 3)), perf_counter()

        def run(own: slice) -> None:
            flat = inputs[own].reshape(len(inputs[own]) * count, size)
            part = runs
            if len(runs.order) > 1:
                part = runs._replace(
                    order=runs.order[own],
                    event_times=runs.event_times[own],
                    event_ranks=runs.event_ranks[own],
                )
            integrator = self._integrator(sensitivities, size)
            endings[own] = integrator.run(flat, part, budget, states[own]).reshape(-1, count, 3)

        # Points are independent, so how the batch is divided changes nothing.
        if self._threads and points > 1 and self._seconds * points > _WORTH_DIVIDING:
            step = 1 + int(_WORTH_DIVIDING / 2 / self._seconds)
            list(self._threads.map(run, [slice(i, i + step) for i in range(0, points, step)]))
        else:
            run(slice(None))
        self._seconds = (perf_counter() - began) / max(points, 1)
        return endings

    def _integrator(self, sensitivities: bool, inputs: int) -> Integrator:
        """Return this thread's integrator, since threads can't share work arrays."""
        with self._lock:
            if (key := (sensitivities, threading.get_ident())) not in self._integrators:
                sensitive = self._sensitive if sensitivities else self._sensitive[:0]
                addresses = self.routines.dynamics(sensitivities)
                system = self.routines.system(addresses, self.model.accuracy, inputs, sensitive)
                if len(sensitive) <= LANES or system.tolerance < _QUICKER_THAN_EXACT:
                    system = system._replace(linear=self.routines.linear(sensitivities))
                triggers = self.routines.triggers(sensitivities)
                self._integrators[key] = Integrator(self.routines, system, len(sensitive), triggers)
            return self._integrators[key]

    def _roots(self, inputs: Matrix, rows: Rows) -> Matrix:
        roots = np.zeros((len(inputs), len(rows), len(self.model.states)))
        roots[:] = 0 if rows.guesses is None else rows.guesses
        for unknown in range(len(self.model.states)):
            solve_rows(self.routines.implicit(unknown), unknown, *rows.arrays, inputs, roots)
        return roots
