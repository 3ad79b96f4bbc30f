"""The dose, reset and covariate records of a table, as events of a model.

An infusion's rate is an auxiliary state that jumps up, and later down. So is a covariate that
changes in time. A dose carries its record's covariates, since its lag is needed before the run.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Vector
from psoapps.core.errors import InputError
from psoapps.core.space import Space
from psoapps.formats.nonmem.keys import NonmemKeys
from psoapps.formats.nonmem.records import MODELLED_DURATION, MODELLED_RATE, SUPERPOSED, Records
from psoapps.inputs.entry import Entry
from psoapps.ode.model import (
    BEGIN,
    BEGIN_ADDING,
    MARK,
    REPEAT,
    REST,
    Event,
    Model,
    State,
    substituted,
    uses,
)
from psoapps.ode.schedule import rank_of
from psoapps.symbolic.graph import Term

# The kinds of event. They are below those of pre-equilibration and of a model file's `inputs`.
_RESET, _COVARIATES, _START, _STOP = -2, -3, -4, -5
_ROUNDING = 1e-6  # A delay this near a whole number of intervals counts as reaching it.
_SPARE_INTERVALS = 6  # A fitted lag and duration may grow by so many dosing intervals.


class Occasion(NamedTuple):
    """The records of one experiment."""

    records: Records
    rows: Indices


class ChangingCovariate(NamedTuple):
    level: Term  # The symbol that formulas use.
    first: Term  # Its value on an experiment's first record.
    values: Sequence[Vector]  # Its value on each record of each experiment.


class NonmemDosing:
    """The translation of records into `model`, which has the events and the states they need."""

    def __init__(
        self,
        model: Model,
        keys: NonmemKeys,
        occasions: Sequence[Occasion],
        covariates: Sequence[ChangingCovariate],
        kind: Term,
        read: Callable[[Entry], Term],
        sizes: Mapping[str, Term],
    ) -> None:
        """`sizes` has a factor for each state that is held in other units than its name means."""
        self._sizes = sizes
        self._keys, self._covariates, self._kind, self._graph = keys, covariates, kind, model.graph
        own = [model.graph.symbol() for _ in range(3 + len(covariates))]
        self._compartment, self._amount, self._rate, *self._recorded = own
        earlier = model.event_symbols or (kind,)
        self._padding = (0.0,) * (len(earlier) - 1)
        model = replace(model, event_symbols=(*earlier, *own), ranked=True)
        self._model = model = self._with_jumps(model, {each.records for each in occasions}, read)
        self._delays = model.function([model.delay or model.graph.constant(0)])
        starts = Space(model.parameters).given if model.parameters else np.empty(0)
        self._inputs = model.inputs_at(np.array([np.full(len(starts), np.nan), starts]))
        experiments = []
        for number, (each, (records, rows)) in enumerate(
            zip(model.experiments, occasions, strict=True)
        ):
            if records.times[rows[0]] < each.t0:
                raise InputError(
                    f"{records.stamps.column.place(int(rows[0]))}: this record of "
                    f"{records.items.subject(int(rows[0]))} comes before `t0`. Remove `t0`, so "
                    "that each subject starts at its first record."
                )
            events = (*each.events, *self._events(number, records, rows))
            doses = float((1 + records.items.numbers("ADDL")[rows]) @ records.doses[rows])
            capacity.EVENTS.require(doses, records.items.table.place(int(rows[0])))
            experiments.append(replace(each, events=events, doses=doses))
        self.model = replace(model, experiments=tuple(experiments))

    def _is(self, symbol: Term, value: float) -> Term:
        return self._graph.apply("==", symbol, self._graph.constant(value))

    def _when(self, kind: int, then: Term, otherwise: Term, compartment: int | None = None) -> Term:
        apply = self._graph.apply
        if compartment is not None:
            then = apply("if", self._is(self._compartment, compartment), then, otherwise)
        return apply("if", self._is(self._kind, kind), then, otherwise)

    def _with_jumps(
        self, model: Model, tables: set[Records], read: Callable[[Entry], Term]
    ) -> Model:
        graph, zero = self._graph, self._graph.constant(0)
        firsts = {each.level: each.first for each in self._covariates}
        states = []
        for state in model.states:
            initial = state.initial or zero
            jump = self._when(_RESET, initial, state.symbol) if state.name else state.jump
            [at_start] = substituted(graph, [initial], firsts)
            states.append(replace(state, initial=at_start, jump=jump))
        for each, recorded in zip(self._covariates, self._recorded, strict=True):
            jump = self._when(_COVARIATES, recorded, each.level)
            states.append(State("", each.level, zero, each.first, jump))
        model = replace(model, states=tuple(states))
        for index, (name, entries) in enumerate(self._keys.compartments.items()):
            terms = {key: self._dose_term(model, entry, read) for key, entry in entries.items()}
            rates = [t.items.numbers("RATE")[t.doses & (t.compartments == index)] for t in tables]
            if used := {min(rate, 1) for each in rates for rate in np.unique(each).tolist()}:
                model = self._with_compartment(model, index, name, terms, used)
        return model

    def _dose_term(self, model: Model, entry: Entry, read: Callable[[Entry], Term]) -> Term:
        recorded = dict(zip((each.level for each in self._covariates), self._recorded, strict=True))
        [term] = substituted(self._graph, [read(entry)], recorded)
        if uses([term], [model.time, *model.state_symbols]):
            raise entry.error(
                f"`{entry.key}` uses the time, a state or an input, but must be known from the "
                "dose's record. Use parameters, constants and covariates."
            )
        return term

    def _with_compartment(
        self, model: Model, index: int, name: str, terms: Mapping[str, Term], rates: set[float]
    ) -> Model:
        """Add the doses into one state. `rates` are the values of RATE that they have."""
        apply, constant, states = self._graph.apply, self._graph.constant, list(model.states)
        target, zero = [state.name for state in states].index(name), constant(0)
        amount = apply("*", terms.get("bioavailability", constant(1)), self._amount)
        is_constant = self._is(self._amount, 0)  # An infusion that has run to its steady state.
        lag = apply("if", is_constant, zero, terms["lag"]) if "lag" in terms else zero
        delay = self._when(_START, lag, model.delay or zero, index)
        state, bolus, size = states[target], amount, self._sizes.get(name)
        if rates != {0}:
            rate, level = self._rate, self._graph.symbol()
            if MODELLED_RATE in rates:
                rate = apply("if", self._is(self._rate, MODELLED_RATE), terms["rate"], rate)
            positive, duration = rate, apply("/", amount, rate)
            if MODELLED_DURATION in rates:
                timed, given = self._is(self._rate, MODELLED_DURATION), terms["duration"]
                rate = apply("if", timed, apply("/", amount, given), rate)
                positive, duration = (apply("if", timed, given, x) for x in (positive, duration))
            jump = self._when(_STOP, apply("-", level, rate), level, index)
            jump = self._when(_START, apply("+", level, rate), jump, index)
            states.append(State("", level, zero, zero, self._when(_RESET, zero, jump)))
            inflow = apply("*", size, level) if size else level
            state = replace(state, equation=apply("+", state.equation, inflow))
            bolus = apply("if", self._is(self._rate, 0), amount, zero)
            # The schedule fails a run with a negative delay, and names the record.
            end = apply("if", apply(">", positive, zero), apply("+", lag, duration), constant(-1))
            delay = self._when(_STOP, end, delay, index)
        bolus = apply("*", size, bolus) if size else bolus
        jump = self._when(
            _START, apply("+", state.symbol, bolus), state.jump or state.symbol, index
        )
        states[target] = replace(state, jump=jump)
        return replace(model, states=tuple(states), delay=delay)

    def _events(self, number: int, records: Records, rows: Indices) -> Iterator[Event]:
        times, ranks = records.times[rows], rank_of(rows)
        covariates = np.reshape(
            [each.values[number] for each in self._covariates], (-1, len(rows))
        ).T
        changes = np.append((covariates[1:] != covariates[:-1]).any(axis=1), False)
        doses, resets = records.doses[rows], records.resets[rows]
        steady = records.items.numbers("SS")[rows]
        resets[0] &= times[0] > self._model.experiments[number].t0  # Else there is nothing to undo.
        # A reset, or a steady state that replaces the earlier doses, cancels what is left of them.
        cancels = np.where(resets | (doses & (steady != 0) & (steady != SUPERPOSED)), times, np.inf)
        untils = np.append(np.minimum.accumulate(cancels[::-1])[::-1][1:], np.inf)
        for i in np.flatnonzero(doses | resets | changes).tolist():
            time, rank, row = float(times[i]), int(ranks[i]), int(rows[i])
            if resets[i]:
                self._require_no_preequilibration(records, row, "a reset")
                yield Event(time, (_RESET,), rank=rank)
            if doses[i]:
                amount, rate = (float(records.items.numbers(item)[row]) for item in ("AMT", "RATE"))
                values = (*self._padding, records.compartments[row], amount, rate, *covariates[i])
                dose = Event(time, values, place=records.place(row), rank=rank, until=untils[i])
                dose = replace(dose, of_a_dose=True)
                # With nothing before it, a steady state also holds for samples that have no row.
                leads = (i == 0 or times[i - 1] < time) and not resets[i]
                yield from self._dose(number, records, row, dose, 0 if leads else rank)
            if changes[i]:  # The next record's values hold over the interval that leads up to it.
                values = (_COVARIATES, *self._padding, 0, 0, 0, *covariates[i + 1])
                yield Event(time, values, early=bool(times[i + 1] == time), rank=rank + 1)

    def _dose(
        self, number: int, records: Records, row: int, dose: Event, first_rank: int
    ) -> Iterator[Event]:
        """Yield a record's events. The values of `dose` still lack their kind."""
        amount, rate, every, further, steady = (
            float(records.items.numbers(item)[row]) for item in ("AMT", "RATE", "II", "ADDL", "SS")
        )
        parts = [(kind, *dose.values) for kind in ((_START, _STOP) if rate else (_START,))]
        if steady:
            self._require_steady_state_possible(records, row)
            past = replace(dose, values=(_RESET,), rank=first_rank)
            yield replace(past, role=BEGIN_ADDING if steady == SUPERPOSED else BEGIN)
            yield replace(past, role=MARK, every=every or 1.0, count=0, history=1)
            yield replace(past, role=REPEAT if every else REST, every=every or 1.0)
            if not amount:  # It is switched on before the mark, and off at its record.
                yield replace(past, values=parts[0], every=2.0, count=0, history=1)
                yield replace(past, values=parts[1])
                return
            history = self._history(number, parts[-1], every, amount / rate if rate > 0 else 0)
            capacity.EVENTS.require(history, records.items.table.place(row))
            for values in parts:
                yield replace(past, values=values, every=every, count=0, history=int(history))
        for values in parts:
            yield replace(dose, values=values, every=every, count=further + 1)

    def _history(self, number: int, last: Sequence[float], every: float, duration: float) -> float:
        """Return how many earlier doses cover the delay of a dose's last event."""
        inputs = self._inputs[:, number].copy()
        inputs[:, -len(last) :] = last
        known, at_start = self._delays(inputs)[:, 0].tolist()
        if math.isfinite(known):
            return max(known / every + _ROUNDING, 0) // 1 + 1
        likely = max(duration, at_start if math.isfinite(at_start) else 0)
        return 2 * likely // every + 1 + _SPARE_INTERVALS

    def _require_no_preequilibration(self, records: Records, row: int, what: str) -> None:
        if self._model.experiments[0].preequilibrate:
            raise InputError(
                f"{records.items.table.place(row)}: {records.items.subject(row)} has {what}, which "
                "goes back to `initial`, but `steady_state` starts the model elsewhere. Write the "
                "resting values under `initial`, and remove `steady_state`."
            )

    def _require_steady_state_possible(self, records: Records, row: int) -> None:
        if records.items.numbers("SS")[row] == SUPERPOSED:
            self._require_no_preequilibration(records, row, "a dose with SS 2")
        if any(not state.name and state.equation.scalar != 0 for state in self._model.states):
            raise InputError(
                f"{records.items.table.place(row)}: {records.items.subject(row)} has a dose at "
                "steady state, but a `total`, or an input joined by straight lines, has none. Use "
                "ADDL in place of SS, or `interpolate: previous`."
            )
