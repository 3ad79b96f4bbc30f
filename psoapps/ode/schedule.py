"""The rows at which a model is evaluated, and the events of each experiment up to its last row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.ode.model import Experiment, Model, uses
from psoapps.ode.solvers.integrate import MIN_STEPS_IF_FORCED, TIME_RESOLUTION, Runs
from psoapps.symbolic.graph import Term


@dataclass(frozen=True, eq=False)
class Rows:
    times: Vector  # Infinity stands for the steady state.
    columns: Matrix  # The independent variables come first.
    experiments: Indices
    guesses: Matrix | None = None  # Starting values for an implicit curve's roots.

    @classmethod
    def at(cls, times: Vector, experiments: Indices | int = 0) -> "Rows":
        return cls(times, np.empty((len(times), 0)), np.zeros(len(times), np.int64) + experiments)

    @property
    def arrays(self) -> tuple[Vector, Indices, Matrix]:
        return self.times, self.experiments, self.columns

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True)
class Query:
    """A request for the values of some terms at some rows."""

    terms: tuple[Term, ...]
    rows: Rows
    symbols: tuple[Term, ...] = ()  # The symbols that the rows' columns stand for.
    period: float = 0.0  # If nonzero, states stand for their increase over this time.


class EventSchedule:
    """One run for each experiment, with its events, for rows sorted by experiment and time."""

    def __init__(self, model: Model, rows: Rows, forced: bool) -> None:
        self._model = model
        self._delay_is_fitted = model.delay is not None and uses([model.delay], model.symbols)
        self.experiments, firsts = np.unique(rows.experiments, return_index=True)
        own = [model.experiments[index] for index in self.experiments]
        spans = np.column_stack([firsts, [*firsts[1:], len(rows)]])
        t0s = np.array([each.t0 for each in own], dtype=float)
        finite = np.where(np.isfinite(rows.times), rows.times, -np.inf)
        ends = np.maximum(np.maximum.reduceat(finite, firsts), t0s)
        tables = [
            _event_table(e, end, len(model.event_symbols)) for e, end in zip(own, ends, strict=True)
        ]
        counts, events = np.array([len(table) for table in tables]), np.vstack(tables)
        self._run_of_event = np.repeat(np.arange(len(own)), counts)
        self._undelayed = Runs.without_events(t0s, spans, rows.times)._replace(
            max_step=(ends - t0s) / MIN_STEPS_IF_FORCED if forced else np.full(len(own), np.inf),
            pre_equilibrate=np.array([each.preequilibrate for each in own]),
            event_spans=np.column_stack([counts.cumsum() - counts, counts.cumsum()]),
            event_times=events[None, :, 0].copy(),
            early=events[:, 1] > 0,
            event_values=events[:, 2:].copy(),
        )
        self.max_events = int(counts.max())

    def runs(self, inputs: Matrix) -> Runs:
        """Return the runs with their events in order, given inputs as (point, run, input)."""
        return self._delayed(inputs) if self._delay_is_fitted else self._fixed

    @cached_property
    def _fixed(self) -> Runs:
        inputs = self._model.inputs_at(np.zeros((1, len(self._model.parameters))))
        return self._delayed(inputs[:, self.experiments])

    def _delayed(self, inputs: Matrix) -> Runs:
        model, runs, times = self._model, self._undelayed, self._undelayed.event_times
        if model.delay and times.size:
            per_event = inputs[:, self._run_of_event]
            per_event[:, :, -len(model.event_symbols) :] = runs.event_values
            delays = model.function([model.delay])(per_event.reshape(-1, per_event.shape[2]))
            times = times + delays.reshape(per_event.shape[:2])
        # An early event goes first, also where rounding has put it just after another.
        keys = times - TIME_RESOLUTION * np.abs(times) * runs.early
        order = np.lexsort(np.broadcast_arrays(~runs.early, keys, self._run_of_event))
        return runs._replace(event_times=times, order=np.ascontiguousarray(order))


def event_times(experiment: Experiment, end: float) -> Vector:
    """Return the distinct times of an experiment's events up to `end`, without delays."""
    width = max((len(event.values) for event in experiment.events), default=0)
    return np.unique(_event_table(experiment, end, width)[:, 0])


def _event_table(experiment: Experiment, end: float, width: int) -> Matrix:
    """Return a row for each occurrence of an event: its time, whether early, and its values."""
    rows, total = [np.empty((0, 2 + width))], 0.0
    for event in experiment.events:
        with np.errstate(over="ignore"):
            reached = np.floor((end - event.time) / event.every + 1e-9) + 1 if event.every else 1
        total += (count := max(min(event.count, reached), 0))
        capacity.EVENTS.require(total, "`doses`")
        rows.append(np.zeros((int(count), 2 + width)))
        rows[-1][:, : 2 + len(event.values)] = event.time, event.early, *event.values
        rows[-1][:, 0] += event.every * np.arange(count)
    return np.vstack(rows)
