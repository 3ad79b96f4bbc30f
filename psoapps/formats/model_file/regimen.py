"""Doses, infusions and inputs from data columns, as events at which states jump.

An infusion's rate is an auxiliary state that jumps up, and later down. An input is a state that
jumps to each of its values, and a second holds its slope. So the integrator needs only events.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.groups import Group, SheetRows
from psoapps.formats.model_file.input_knots import first_value, input_knots, known_lags
from psoapps.formats.model_file.protocol import Dose, Input, Protocol
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Event, Model, State, substituted, uses
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.syntax import Apply, Name, Node, parse


class DosingRegimen:
    """A model's doses and inputs. It comes before the equations, which may use its symbols."""

    def __init__(
        self, protocol: Protocol, groups: Sequence[Group], graph: Graph, axis: TimeAxis
    ) -> None:
        self._protocol, self._groups, self._graph, self._axis = protocol, groups, graph, axis
        self.kind, self._kinds = graph.symbol(), count(1)
        self.columns = {name: graph.symbol() for dose in protocol.doses for name in dose.columns}
        self.inputs = {name: graph.symbol() for name in protocol.inputs}
        self._knot = graph.symbol(), graph.symbol(), graph.symbol()  # Its value, slope and age.

    def with_inputs(self, model: Model, lags: Mapping[str, Term]) -> Model:
        """Return the model with the symbols of all events, and with the events of its inputs."""
        protocol = self._protocol
        if protocol.doses or protocol.inputs or protocol.steady_state is not None:
            event_symbols = self.kind, *self._knot, *self.columns.values()
            model = replace(model, event_symbols=event_symbols)
        for name, given in protocol.inputs.items():
            model = self._with_input(model, self.inputs[name], given, lags.get(name))
        return model

    def with_doses(
        self,
        model: Model,
        doses: Sequence[Dose],
        read: Callable[[Entry], list[Term]],
        sizes: Mapping[str, Term],
    ) -> Model:
        """Add doses, after the inputs. `read` turns a formula into its scalar terms.

        `sizes` has a factor for each state that is held in other units than its name means.
        """
        if doses and not model.event_symbols:
            model = replace(model, event_symbols=(self.kind, *self._knot))
        for dose in doses:
            terms = {key: read(entry) for key, entry in dose.keys.items() if key != "state"}
            _require_valid(model, dose, terms)
            model = self._with_dose(model, dose, terms, sizes.get(dose.keys["state"].text()))
        return model

    def _when(self, kind: int, then: Term, otherwise: Term) -> Term:
        apply = self._graph.apply
        return apply("if", apply("==", self.kind, self._graph.constant(kind)), then, otherwise)

    def _with_input(self, model: Model, level: Term, given: Input, lag: Term | None) -> Model:
        graph, apply, kind = self._graph, self._graph.apply, next(self._kinds)
        (value, new_slope, age), slope, zero = self._knot, graph.symbol(), graph.constant(0)
        lags = [0.0] * len(self._groups) if lag is None else known_lags(model, given, lag)
        knots = [
            input_knots(group, given, self._axis, experiment.t0, own)
            for experiment, group, own in zip(model.experiments, self._groups, lags, strict=True)
        ]
        first, numbers = first_value(graph, given, knots, lag if np.isnan(lags).any() else None)
        if lag is not None:
            # A knot that is older than the lag has acted before t0, and leaves only its slope.
            delay = apply("max()", apply("-", lag, age), zero)
            model = replace(model, delay=self._when(kind, delay, model.delay or zero))
            value = apply("if", apply(">=", lag, age), value, level)
        states = [
            replace(s, initial=substituted(graph, [s.initial or zero], {level: first})[0])
            for s in model.states
        ]
        jump = self._when(kind, value, level)
        states.append(State("", level, slope if given.linear else zero, first, jump))
        if given.linear:
            states.append(State("", slope, zero, zero, self._when(kind, new_slope, slope)))
        experiments = []
        for experiment, own, values in zip(model.experiments, knots, numbers, strict=True):
            events = experiment.events + tuple(Event(t, (kind, *k)) for t, *k in own.tolist())
            values = {**experiment.numbers, **values}
            experiments.append(replace(experiment, numbers=values, events=events))
        model = replace(model, covariates=(*model.covariates, *numbers[0]))
        return replace(model, states=tuple(states), experiments=tuple(experiments))

    def _with_dose(
        self, model: Model, dose: Dose, terms: Mapping[str, list[Term]], size: Term | None
    ) -> Model:
        apply, zero, states = self._graph.apply, self._graph.constant(0), list(model.states)
        target = [state.name for state in states].index(dose.keys["state"].text())
        state, [amount], [lag] = states[target], terms["amount"], terms.get("lag", [zero])
        kinds, bolus = [next(self._kinds)], amount
        delay = self._when(kinds[0], lag, model.delay or zero)
        if "duration" in terms:
            kinds.append(next(self._kinds))
            [duration], rate = terms["duration"], self._graph.symbol()
            is_infusion = apply(">", duration, zero)
            infusion = apply("if", is_infusion, apply("/", amount, duration), zero)
            jump = self._when(kinds[1], apply("-", rate, infusion), rate)
            jump = self._when(kinds[0], apply("+", rate, infusion), jump)
            states.append(State("", rate, zero, zero, jump))
            inflow = apply("*", size, rate) if size else rate
            state = replace(state, equation=apply("+", state.equation, inflow))
            bolus = apply("if", is_infusion, zero, amount)
            delay = self._when(kinds[1], apply("+", lag, duration), delay)
        bolus = apply("*", size, bolus) if size else bolus
        jump = self._when(kinds[0], apply("+", state.symbol, bolus), state.jump or state.symbol)
        states[target] = replace(state, jump=jump)

        all_rows = Group(parts=[part for group in self._groups for part in group.parts])
        for name, entry in dose.columns.items():  # A single subject may have no dosing record.
            all_rows.parts_with(name, entry)
        early, experiments, given = not self._protocol.samples_come_first, [], 0
        for number, experiment in enumerate(model.experiments):
            events = tuple(
                Event(time, (kind, 0, 0, 0, *cells), early, every, repeats, of_a_dose=True)
                for time, every, repeats, cells in self._administrations(model, number, dose, terms)
                for kind in kinds
            )
            given += len(events)
            doses = experiment.doses + sum(e.count if e.every else 1 for e in events) / len(kinds)
            experiments.append(replace(experiment, events=experiment.events + events, doses=doses))
        if dose.by_row and not given:
            raise dose.entry.error("no data row gives this dose. Check its column and `where`.")
        return replace(model, states=tuple(states), delay=delay, experiments=tuple(experiments))

    def _administrations(
        self, model: Model, number: int, dose: Dose, terms: Mapping[str, list[Term]]
    ) -> Iterator[tuple[float, float, float, list[float]]]:
        """Yield each administration's first time, interval, count and column values."""
        group, t0 = self._groups[number], model.experiments[number].t0
        defaults = {"every": 0, "count": math.inf, "duration": 0, "lag": 0}
        wanted = [terms.get(key, [self._graph.constant(x)])[0] for key, x in defaults.items()]
        evaluate = self._graph.function(
            [model.time, *model.state_symbols, *model.inputs],
            [*terms["amount"], *wanted, *terms.get("time", ())],
        )
        # What depends on a state or a parameter comes out as NaN, and so passes every check.
        inputs = model.inputs_at(np.full((1, len(model.parameters)), np.nan))[0, number]
        arguments = np.r_[np.full(1 + len(model.states), np.nan), inputs]
        places: dict[tuple[float, ...], str] = {}
        # Two doses at one time are duplicates, unless they differ outside the amount.
        other_columns = [i for i, n in enumerate(self.columns) if n not in dose.amount_columns]
        for place, time, values in _dose_records(group, dose, self._axis):
            cells = [values.get(name, 0.0) for name in self.columns]
            arguments[len(arguments) - len(cells) :] = cells
            amount, every, repeats, duration, lag, *times = evaluate(arguments[None])[0].tolist()
            if amount == 0:
                continue
            is_valid = 0 <= every < math.inf and repeats >= 0 and not repeats % 1 > 0
            # Among the rows of a table, an `every` of 0 marks a single dose.
            must_repeat = "every" in terms and (1 < repeats < math.inf or not dose.columns)
            if not is_valid or (every == 0 and must_repeat):
                raise InputError(f"{place}: `every` must be above 0, and `count` a whole number.")
            if duration < 0 or lag < 0 or math.inf in (duration, lag, abs(amount)):
                raise InputError(
                    f"{place}: a dose needs a finite `amount`, and a finite `duration` and `lag` "
                    "of 0 or more. If a rate may be 0, write `AMT / RATE if RATE > 0 else 0`."
                )
            key = (time, *(cells[i] for i in other_columns))
            if (earlier := places.setdefault(key, place)) != place:
                raise InputError(
                    f"{place}: {group.title} has a dose at this time already, at {earlier}. If "
                    "both were given, add them up in one row. If not, empty one, or tell "
                    "experiments apart with `experiments: {by: COLUMN}`, in every table."
                )
            capacity.EVENTS.require(min(repeats, 1 / every) if every else 1, place)
            for first in times or [time]:
                self._require_from_t0(place, first, t0)
                yield first, every, repeats, cells

    def _require_from_t0(self, place: str, time: float, t0: float) -> None:
        if not time >= t0 - 1e-12 * abs(t0):
            when, start = map(self._axis.written, (time, t0))
            raise InputError(
                f"{place}: this dose is at {when}, before `initial` holds at {start}. "
                f"Set `t0: {when}`, or with `t0: first` count from each start: `time: t0 + 12`."
            )


def _require_valid(model: Model, dose: Dose, terms: Mapping[str, list[Term]]) -> None:
    named, target = [state.name for state in model.states if state.name], dose.keys["state"]
    if target.text() not in named:
        raise target.error(f"this dose goes to an {unknown('state', target.text(), named)}")
    changing = [model.time, *model.state_symbols]
    for key, own in terms.items():
        entry = dose.keys[key]
        if len(own) > 1 and key != "time":
            raise entry.error(f"`{key}` must be one number. Write a dose for each value.")
        if uses(own, changing) and (key != "amount" or "duration" in terms):
            raise entry.error(
                f"`{key}` uses the time, a state or an input, as only the amount of a dose without "
                "a `duration` can. Use constants, parameters and columns."
            )
        if key in ("time", "every", "count") and uses(own, model.symbols):
            raise entry.error(f"`{key}` can't be fitted. To fit when a dose acts, use `lag`.")


class DoseRecord(NamedTuple):
    place: str
    time: float  # The time is NaN if the dose states its own `time`.
    values: dict[str, float]  # Each data column that the dose uses has a value here.


def _dose_records(group: Group, dose: Dose, axis: TimeAxis) -> Iterator[DoseRecord]:
    if not dose.by_row:
        own = {name: group.covariate(name, entry) for name, entry in dose.columns.items()}
        yield DoseRecord(dose.entry.place, math.nan, own)
        return
    names = dose.amount_columns
    for part in group.parts:
        if part.sheet.stamps and (present := [n for n in names if n in part.sheet.design]):
            yield from _records_in(group, part, dose, present, axis)


def _records_in(
    group: Group, part: SheetRows, dose: Dose, amounts: Sequence[str], axis: TimeAxis
) -> Iterator[DoseRecord]:
    """Yield a record for each dose, as marked by the sparsest column in the amount's formula."""
    given = {name: np.nan_to_num(part.numbers(name)) != 0 for name in amounts}
    marker = min(amounts, key=lambda name: given[name].sum())
    table = np.zeros((len(part.rows), len(dose.columns)))
    for cells, (name, entry) in zip(table.T, dose.columns.items(), strict=True):
        cells[:] = part.numbers(name) if name in part.sheet.design else group.covariate(name, entry)
        if name in amounts and (gaps := np.isnan(cells) & given[marker]).any():
            cells[gaps] = group.covariate(name, entry)  # Any other empty cell is read as 0.
    formula = parse(dose.keys["amount"])
    dosed = given[marker] if _is_factor(formula, marker) else np.any([*given.values()], axis=0)
    for index, t in part.times(axis, dosed & ~part.sheet.repeated_rows[part.rows]):
        values = dict(zip(dose.columns, np.nan_to_num(table[index]).tolist(), strict=True))
        yield DoseRecord(part.place(marker, index), t, values)


def _is_factor(node: Node, name: str) -> bool:
    match node:
        case Apply("*", arguments):
            return any(_is_factor(each, name) for each in arguments)
        case Apply("/" | "negative", (first, *_)):
            return _is_factor(first, name)
    return node == Name(name)
