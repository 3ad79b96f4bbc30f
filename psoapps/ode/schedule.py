"""The rows at which a model is evaluated, and the events of each experiment up to its last row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.ode.model import BEGIN, BEGIN_ADDING, JUMP, MARK, Experiment, Model, uses
from psoapps.ode.solvers.integrate import IMPOSSIBLE, MIN_STEPS_IF_FORCED, TIME_RESOLUTION, Runs
from psoapps.symbolic.graph import Term

_SAME_TIME = 1e-12  # An event that rounding has put so far past a reset still comes before it.
_SAME_PHASE = 1e-9  # An event so near a period's end, as a share of it, belongs to the next period.


@dataclass(frozen=True, eq=False)
class Rows:
    times: Vector  # Infinity stands for the steady state.
    columns: Matrix  # The independent variables come first.
    experiments: Indices
    guesses: Matrix | None = None  # Starting values for an implicit curve's roots.
    ranks: Indices | None = None  # They order samples and events at one time: see `rank_of`.

    @classmethod
    def at(cls, times: Vector, experiments: Indices | int = 0) -> "Rows":
        return cls(times, np.empty((len(times), 0)), np.zeros(len(times), np.int64) + experiments)

    @property
    def arrays(self) -> tuple[Vector, Indices, Matrix]:
        return self.times, self.experiments, self.columns

    @property
    def ranks_or_zeros(self) -> Indices:
        return np.zeros(len(self), np.int64) if self.ranks is None else self.ranks

    def __len__(self) -> int:
        return len(self.times)


@dataclass(frozen=True)
class Query:
    """A request for the values of some terms at some rows."""

    terms: tuple[Term, ...]
    rows: Rows
    symbols: tuple[Term, ...] = ()  # The symbols that the rows' columns stand for.
    period: float = 0.0  # If nonzero, states stand for their increase over this time.

    def only(self, chosen: Mask) -> "Query":
        parts = (None if each is None else each[chosen] for each in vars(self.rows).values())
        return replace(self, rows=Rows(*parts))  # type: ignore[arg-type]


def rank_of(rows: Indices) -> Indices:
    """Return the ranks of a table's rows. Rank 0 is for what has no row, and comes first."""
    return rows + 1


class _Occurrences(NamedTuple):
    """Each occurrence of some experiments' events, in the order in which those are listed."""

    run: Indices
    recorded: Vector  # The time of its event.
    offset: Vector  # How much later it occurs, without any delay. In a history it is negative.
    every: Vector
    history: Vector
    until: Vector
    early: Mask
    has_record: Mask
    rank: Indices
    role: Indices
    values: Matrix

    @classmethod
    def of(cls, experiments: Sequence[Experiment], ends: Vector, width: int) -> "_Occurrences":
        events = [event for each in experiments for event in each.events]
        run = np.repeat(np.arange(len(experiments)), [len(each.events) for each in experiments])
        fields = [
            (e.time, e.every, e.count, e.history, e.until, e.early, bool(e.place), e.rank, e.role)
            for e in events
        ]
        table, values = np.array(fields, float).reshape(-1, 9), np.zeros((len(events), width))
        for row, event in zip(values, events, strict=True):
            row[: len(event.values)] = event.values
        time, every, count, history, until = table.T[:5]
        with np.errstate(all="ignore"):
            reached = np.floor((np.minimum(ends[run], until) - time) / every + 1e-9) + 1
        counts = history + np.maximum(np.minimum(count, np.where(every > 0, reached, 1)), 0)
        capacity.EVENTS.require(np.bincount(run, counts).max(initial=0), "`doses`")
        own = np.repeat(np.arange(len(events)), counts.astype(np.int64))
        offset = every[own] * (np.arange(len(own)) - (counts.cumsum() - counts + history)[own])
        early, has_record, rank, role = table[own, 5:].T.astype(np.int64, order="C")
        timing = time[own], offset, every[own], history[own], until[own]
        return cls(run[own], *timing, early > 0, has_record > 0, rank, role, values[own])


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
        self._events = events = _Occurrences.of(own, ends, len(model.event_symbols))
        if model.triggers and (events.role != JUMP).any():
            raise InputError(
                f"{model.triggers[0].name}: events can't be combined with steady-state doses. "
                "Give those doses by ADDL in place of SS."
            )
        counts, lengths = np.bincount(events.run, minlength=len(own)), ends - t0s
        np.maximum.at(lengths, events.run, events.every * (events.role == MARK))
        self._undelayed = Runs.without_events(t0s, spans, rows.times)._replace(
            max_step=model.accuracy.stride * lengths / MIN_STEPS_IF_FORCED
            if forced or model.triggers
            else np.full(len(own), np.inf),
            pre_equilibrate=np.array([each.preequilibrate for each in own]),
            event_spans=np.column_stack([counts.cumsum() - counts, counts.cumsum()]),
            early=events.early,
            roles=events.role,
            ranks=rows.ranks_or_zeros,
            event_values=events.values,
        )
        self.max_events = int(counts.max())

    def runs(self, inputs: Matrix) -> Runs:
        """Return the runs with their events in order, given inputs as (point, run, input)."""
        return self._delayed(inputs) if self._delay_is_fitted else self._fixed

    @cached_property
    def _fixed(self) -> Runs:
        inputs = self._model.inputs_at(np.zeros((1, len(self._model.parameters))))
        return self._delayed(inputs[:, self.experiments])

    @cached_property
    def _delay(self) -> Callable[[Matrix], Matrix]:
        return self._model.function(filter(None, [self._model.delay]))

    def _delayed(self, inputs: Matrix) -> Runs:
        model, events = self._model, self._events
        delays: Matrix = np.zeros((1, len(events.run)))
        if model.delay and delays.size:
            per_event = inputs[:, events.run]
            per_event[:, :, -len(model.event_symbols) :] = events.values
            delays = self._delay(per_event.reshape(-1, per_event.shape[2]))
            delays = delays.reshape(per_event.shape[:2])
        if model.ranked:
            times, ranks, order = _in_table_order(events, delays)
        else:
            times, ranks = (
                events.recorded + events.offset + delays,
                np.zeros(delays.shape, np.int64),
            )
            order = _sorted(events, times, ranks)
        return self._undelayed._replace(
            event_times=np.ascontiguousarray(times),
            event_ranks=np.ascontiguousarray(ranks),
            order=np.ascontiguousarray(order),
        )


def _sorted(events: _Occurrences, times: Matrix, ranks: Indices, *ties: Matrix) -> Indices:
    """Return each point's order of events. Of the `ties`, the last counts most."""
    # An early event goes first, also where rounding has put it just after another.
    shift = TIME_RESOLUTION * np.abs(np.nan_to_num(times, posinf=0)) * (events.early & (ranks == 0))
    keys = (*ties, ranks, ~events.early, times - shift, events.run)
    return np.asarray(np.lexsort(np.broadcast_arrays(*keys)))


def _in_table_order(events: _Occurrences, delays: Matrix) -> tuple[Matrix, Indices, Indices]:
    """Return the times, ranks and order of events that records give, and that resets cancel."""
    slack, steers = _SAME_PHASE * events.every, events.role != JUMP
    reach = np.where(events.history > 0, events.history * events.every - slack, np.inf)
    impossible = events.has_record & ~((delays >= 0) & (delays < reach))
    offsets = np.where(impossible, 0, events.offset + delays)
    offsets[(events.history > 0) & (np.abs(offsets) <= slack)] = 0
    times = events.recorded + offsets
    last = events.until + _SAME_TIME * np.abs(events.until)
    times = np.where(times > last, np.inf, np.minimum(times, events.until))
    is_later = offsets > 0
    ranks = np.where(is_later, 0, events.rank)

    # The search for a steady state is one block at its record's time, in which time goes back.
    index, begins = np.arange(len(slack)), np.isin(events.role, (BEGIN, BEGIN_ADDING))
    in_block = steers | (offsets < 0)
    listed = np.where(in_block, np.maximum.accumulate(index * begins), index)
    within = np.where(begins, -np.inf, offsets - slack * steers)
    order = _sorted(events, np.where(is_later, times, events.recorded), ranks, within, listed)
    return times, np.where(impossible, IMPOSSIBLE, ranks), order


def event_times(experiment: Experiment, end: float) -> Vector:
    """Return the distinct times of an experiment's events up to `end`, without delays."""
    width = max((len(event.values) for event in experiment.events), default=0)
    events = _Occurrences.of([experiment], np.array([end]), width)
    return np.unique(events.recorded + np.maximum(events.offset, 0))
