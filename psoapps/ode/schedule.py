"""Where a model is to be run, and what happens in each experiment on the way there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.ode.model import Experiment, Model, uses
from psoapps.ode.solvers.integrate import BLINK, Runs

STEPS_WHEN_FORCED = 100  # At least, so that a smooth pulse is not stepped over.


@dataclass(frozen=True, eq=False)
class Rows:
    times: Vector  # Infinity stands for the steady state.
    columns: Matrix  # The independent ones first.
    experiments: Indices
    guesses: Matrix | None = None  # Of an implicit curve's roots.

    @classmethod
    def at(cls, times: Vector, experiments: Indices | int = 0) -> "Rows":
        return cls(times, np.empty((len(times), 0)), np.zeros(len(times), np.int64) + experiments)

    def __len__(self) -> int:
        return len(self.times)


class EventSchedule:
    """For rows in order of experiment and then of time. Each of their experiments is one run."""

    def __init__(self, model: Model, rows: Rows, forced: bool) -> None:
        self._model = model
        self.experiments, firsts = np.unique(rows.experiments, return_index=True)
        own = [model.experiments[index] for index in self.experiments]
        spans = np.column_stack([firsts, [*firsts[1:], len(rows)]])
        t0s = np.array([each.t0 for each in own], dtype=float)
        finite = np.where(np.isfinite(rows.times), rows.times, -np.inf)
        ends = np.maximum(np.maximum.reduceat(finite, firsts), t0s)
        tables = [_events(e, end, len(model.facts)) for e, end in zip(own, ends, strict=True)]
        counts, events = np.array([len(table) for table in tables]), np.vstack(tables)
        self._owners = np.repeat(np.arange(len(own)), counts)
        self._plain = Runs.of(t0s, spans, rows.times)._replace(
            longest=(ends - t0s) / STEPS_WHEN_FORCED if forced else np.full(len(own), np.inf),
            settles=np.array([each.settles for each in own]),
            event_spans=np.column_stack([counts.cumsum() - counts, counts.cumsum()]),
            moments=events[None, :, 0].copy(),
            early=events[:, 1] > 0,
            facts=events[:, 2:].copy(),
            together=True,
        )
        self.most_events = int(counts.max())

    def runs(self, inputs: Matrix) -> Runs:
        """With the events in order, for inputs as (point, run, input)."""
        delay = self._model.delay
        return self._timed(inputs) if delay and uses([delay], self._model.symbols) else self._fixed

    @cached_property
    def _fixed(self) -> Runs:
        model = self._model
        inputs = model.inputs_at(np.zeros((1, len(model.parameters))))
        return self._timed(inputs[:, self.experiments])

    def _timed(self, inputs: Matrix) -> Runs:
        model, runs = self._model, self._plain
        moments = runs.moments
        if model.delay and moments.size:
            known = inputs[:, self._owners]
            known[:, :, -len(model.facts) :] = runs.facts
            delays = model.function([model.delay])(known.reshape(-1, known.shape[2]))
            moments = moments + delays.reshape(known.shape[:2])
        # An early event goes first, also where rounding has put it just after another.
        keys = moments - BLINK * np.abs(moments) * runs.early
        order = np.lexsort(np.broadcast_arrays(~runs.early, keys, self._owners))
        return runs._replace(moments=moments, order=np.ascontiguousarray(order))


def event_times(experiment: Experiment, end: float) -> Vector:
    """Without their delays."""
    width = max((len(event.facts) for event in experiment.events), default=0)
    return np.unique(_events(experiment, end, width)[:, 0])


def _events(experiment: Experiment, end: float, width: int) -> Matrix:
    """A row for each time that one happens: when, whether early, and its facts."""
    rows, total = [np.empty((0, 2 + width))], 0.0
    for event in experiment.events:
        with np.errstate(over="ignore"):
            reached = np.floor((end - event.time) / event.every + 1e-9) + 1 if event.every else 1
        total += (count := max(min(event.count, reached), 0))
        capacity.EVENTS.require(total, "`doses`")
        rows.append(np.zeros((int(count), 2 + width)))
        rows[-1][:, : 2 + len(event.facts)] = event.time, event.early, *event.facts
        rows[-1][:, 0] += event.every * np.arange(count)
    return np.vstack(rows)
