"""Doses, infusions and inputs from data columns, as events at which states jump.

An infusion's rate is a helper state that jumps up, and later down. An input is one that jumps to
each of its values, and a second holds its slope. So the integrator knows events and nothing else.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.dose_rows import dose_rows, input_knots
from psoapps.formats.model_file.groups import Group
from psoapps.formats.model_file.protocol import Dose, Input, Protocol
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import Event, Experiment, Model, State, substituted, uses
from psoapps.symbolic.graph import Graph, Term


class Regimen:
    """Made before the equations, which may use its symbols, and applied to the model after."""

    def __init__(self, protocol: Protocol, graph: Graph, axis: TimeAxis) -> None:
        self._protocol, self._graph, self._axis = protocol, graph, axis
        self.kind, self._kinds = graph.symbol(), count(1)
        self.columns = {name: graph.symbol() for dose in protocol.doses for name in dose.columns}
        self.inputs = {name: graph.symbol() for name in protocol.inputs}
        self._level, self._slope = graph.symbol(), graph.symbol()

    def applied(
        self, model: Model, groups: Sequence[Group], read: Callable[[Entry], list[Term]]
    ) -> Model:
        """`read` gives the entries of an expression."""
        protocol = self._protocol
        if protocol.doses or protocol.inputs or protocol.steady_state is not None:
            facts = self.kind, self._level, self._slope, *self.columns.values()
            model = replace(model, facts=facts)
        for name, given in protocol.inputs.items():
            model = self._with_input(model, groups, self.inputs[name], given)
        for dose in protocol.doses:
            terms = {key: read(entry) for key, entry in dose.keys.items() if key != "state"}
            _require_sound(model, dose, terms)
            model = self._with_dose(model, groups, dose, terms)
        return model

    def _when(self, kind: int, then: Term, otherwise: Term) -> Term:
        apply = self._graph.apply
        return apply("if", apply("==", self.kind, self._graph.constant(kind)), then, otherwise)

    def _with_input(
        self, model: Model, groups: Sequence[Group], level: Term, given: Input
    ) -> Model:
        graph, kind = self._graph, next(self._kinds)
        first, slope, zero = graph.symbol(), graph.symbol(), graph.constant(0)
        states = [
            replace(s, initial=substituted(graph, [s.initial or zero], {level: first})[0])
            for s in model.states
        ]
        jump = self._when(kind, self._level, level)
        states.append(State("", level, slope if given.linear else zero, first, jump))
        if given.linear:
            states.append(State("", slope, zero, zero, self._when(kind, self._slope, slope)))
        experiments = []
        for experiment, group in zip(model.experiments, groups, strict=True):
            knots = input_knots(group, given, self._axis, experiment.t0)
            events = (Event(t, (kind, value, rise)) for t, value, rise in knots.tolist())
            numbers = {**experiment.numbers, first: knots[0, 1]}
            experiments.append(
                replace(experiment, numbers=numbers, events=(*experiment.events, *events))
            )
        return replace(
            model,
            states=tuple(states),
            covariates=(*model.covariates, first),
            experiments=tuple(experiments),
        )

    def _with_dose(
        self, model: Model, groups: Sequence[Group], dose: Dose, terms: Mapping[str, list[Term]]
    ) -> Model:
        apply, zero, states = self._graph.apply, self._graph.constant(0), list(model.states)
        target = [state.name for state in states].index(dose.keys["state"].text())
        state, [amount], [lag] = states[target], terms["amount"], terms.get("lag", [zero])
        kinds, bolus = [next(self._kinds)], amount
        delay = self._when(kinds[0], lag, model.delay or zero)
        if "duration" in terms:
            kinds.append(next(self._kinds))
            [duration], rate = terms["duration"], self._graph.symbol()
            lasts = apply(">", duration, zero)
            flow = apply("if", lasts, apply("/", amount, duration), zero)
            jump = self._when(kinds[1], apply("-", rate, flow), rate)
            states.append(
                State("", rate, zero, zero, self._when(kinds[0], apply("+", rate, flow), jump))
            )
            state = replace(state, equation=apply("+", state.equation, rate))
            bolus = apply("if", lasts, zero, amount)
            delay = self._when(kinds[1], apply("+", lag, duration), delay)
        jump = self._when(kinds[0], apply("+", state.symbol, bolus), state.jump or state.symbol)
        states[target] = replace(state, jump=jump)

        everyone = Group(parts=[part for group in groups for part in group.parts])
        for name, entry in dose.columns.items():  # One may have no row in a table of doses.
            everyone.having(name, entry)
        early, experiments, given = not self._protocol.samples_come_first, [], 0
        for number, (experiment, group) in enumerate(zip(model.experiments, groups, strict=True)):
            administrations = self._administrations(model, number, group, dose, terms)
            events = [
                Event(time, (kind, 0, 0, *cells), early, every, repeats)
                for time, every, repeats, cells in administrations
                for kind in kinds
            ]
            given += len(events)
            doses = experiment.doses + sum(e.count if e.every else 1 for e in events) / len(kinds)
            experiments.append(
                replace(experiment, events=(*experiment.events, *events), doses=doses)
            )
        if dose.by_row and not given:
            raise dose.entry.error(
                "no row of the data gives this dose. Check its column and `where`."
            )
        return replace(model, states=tuple(states), delay=delay, experiments=tuple(experiments))

    def _administrations(
        self, model: Model, number: int, group: Group, dose: Dose, terms: Mapping[str, list[Term]]
    ) -> Iterator[tuple[float, float, float, list[float]]]:
        """The first time of each, `every` and `count`, and its columns' values."""
        constant, experiment = self._graph.constant, model.experiments[number]
        defaults = {"every": 0, "count": math.inf, "duration": 0, "lag": 0}
        wanted = [terms.get(key, [constant(x)])[0] for key, x in defaults.items()]
        work_out = self._graph.function(
            [model.time, *model.state_symbols, *model.inputs],
            [*terms["amount"], *wanted, *terms.get("time", ())],
        )
        # What depends on a state or a parameter comes out as NaN, and so passes every check.
        inputs = model.inputs_at(np.full((1, len(model.parameters)), np.nan))[0, number]
        known = np.r_[np.full(1 + len(model.states), np.nan), inputs]
        places: dict[tuple[float, ...], str] = {}
        # Two doses at one time are twins unless a column beside the amount's tells them apart.
        manner = [i for i, name in enumerate(self.columns) if name not in dose.amount_columns]
        for place, time, values in dose_rows(group, dose, self._axis):
            cells = [values.get(name, 0.0) for name in self.columns]
            known[len(known) - len(cells) :] = cells
            amount, every, repeats, duration, lag, *times = work_out(known[None])[0].tolist()
            if amount == 0:
                continue
            is_lawful = 0 <= every < math.inf and repeats >= 0 and not repeats % 1 > 0
            # Among the rows of a table, an `every` of 0 marks a single dose.
            must_repeat = "every" in terms and (1 < repeats < math.inf or not dose.columns)
            if not is_lawful or (every == 0 and must_repeat):
                raise InputError(f"{place}: `every` must be above 0, and `count` a whole number.")
            if duration < 0 or lag < 0 or math.inf in (duration, lag, abs(amount)):
                raise InputError(
                    f"{place}: a dose needs a finite `amount`, and a finite `duration` and `lag` "
                    "of 0 or more. For a rate that may be 0, write `AMT / RATE if RATE > 0 else "
                    "0`."
                )
            if (twin := places.setdefault((time, *(cells[i] for i in manner)), place)) != place:
                raise InputError(
                    f"{place}: {group.title} has a dose at this time already, at {twin}. If both "
                    "were given, add them up in one row. If not, empty one, or tell experiments "
                    "apart with `experiments: {by: COLUMN}`, in every table."
                )
            capacity.EVENTS.require(min(repeats, 1 / every) if every else 1, place)
            for first in times or [time]:
                self._require_begun(place, first, experiment)
                yield first, every, repeats, cells

    def _require_begun(self, place: str, time: float, experiment: Experiment) -> None:
        if not time >= experiment.t0 - 1e-12 * abs(experiment.t0):
            when, start = map(self._axis.written, (time, experiment.t0))
            raise InputError(
                f"{place}: this dose is at {when}, before `initial` holds at {start}. "
                f"Set `t0: {when}`, or with `t0: first` count from each start: `time: t0 + 12`."
            )


def _require_sound(model: Model, dose: Dose, terms: Mapping[str, list[Term]]) -> None:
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
