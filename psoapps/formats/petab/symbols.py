"""The term that each id of a PEtab problem stands for, in every experiment and period."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

from psoapps.core.errors import InputError, unknown
from psoapps.formats.petab.experiments import Change, PetabExperiment
from psoapps.formats.petab.inputs import Choice, ExperimentInputs, Stencil, Value
from psoapps.formats.petab.parameters import ParameterTable
from psoapps.formats.petab.tables import PetabTables
from psoapps.formats.sbml.model import SbmlModel
from psoapps.formats.sbml.terms import SbmlTerms
from psoapps.inputs.entry import Entry
from psoapps.ode.model import (
    PREEQUILIBRATION,
    Event,
    Experiment,
    Model,
    Output,
    State,
    Trigger,
    substituted,
    uses,
)
from psoapps.ode.sliding import with_sliding
from psoapps.symbolic.graph import Graph, Term, topological_order
from psoapps.symbolic.syntax import Name, Node, names_in

_JUST_BEFORE = 1e-10  # A share of a time, well above the solver's resolution.


class SymbolTable:
    """The ids' values: conditions override the parameter table, which overrides the SBML model.

    A constant that changes between periods is translated as a stand-in symbol. The equations then
    get its value by the latest event, and the observables, which see no events, by the time.
    """

    def __init__(
        self,
        sbml: SbmlModel,
        tables: PetabTables,
        parameters: ParameterTable,
        experiments: Sequence[PetabExperiment],
        settable: Collection[str] = (),
    ) -> None:
        self.graph = graph = Graph()
        self._sbml, self._tables, self._parameters = sbml, tables, parameters
        self._experiments, self._time, self._kind = experiments, graph.symbol(), graph.symbol()
        self._preequilibrating = graph.apply("==", self._kind, graph.constant(PREEQUILIBRATION))
        names, aliases = [each.name for each in parameters.variables], tables.formulas.aliases
        self.inputs = ExperimentInputs(graph, names, len(experiments))
        table: dict[str, Value] = {name: name for name in names} | parameters.fixed
        self._table = {aliases.get(name, name): value for name, value in table.items()}
        self._count = 1 + max(1, *(max(each.numbered) for each in experiments))
        periods = [period for each in experiments for period in each.periods]
        self._targets = {name: c.target.place for p in periods for name, c in p.changes.items()}
        # The solver preequilibrates from t0 on, but the model's time must start at 0 for that.
        shifted = any(each.preequilibrates and each.t0 for each in experiments)
        self._clock = graph.symbol() if shifted else self._time
        self._terms = SbmlTerms(
            sbml,
            graph,
            self._clock,
            initial=self._initial_value,
            outside=dict.fromkeys(self._table, "the parameter table") | self._targets,
            settable=settable,
            start_time=self._start_of(0),
        )
        self._stand_ins: dict[Term, str] = {}
        self._defaults: dict[str, Callable[[], Choice]] = {}
        self._choices: dict[tuple[str, int], list[Choice]] = {}
        self._values: dict[tuple[str, int], Term | None] = {}  # None marks one in progress.

    @classmethod
    def of(
        cls,
        sbml: SbmlModel,
        tables: PetabTables,
        parameters: ParameterTable,
        experiments: Sequence[PetabExperiment],
    ) -> Self:
        """Return the table, with a state for each constant that takes a value from the states."""
        settable = list[str]()
        while True:
            symbols = cls(sbml, tables, parameters, experiments, settable)
            if not (found := symbols._work_out_periods()):
                return symbols
            settable += found

    def defines(self, name: str) -> bool:
        return self._terms.defines(name)

    def term(self, node: Node, place: str, local: Mapping[str, Term] | None = None) -> Term:
        """Return the term of a formula that is evaluated at the measurements."""
        return self._observed(self._terms.term(node, place, local=local))

    def override(self, cell: Entry) -> Value | Term:
        """Return what a measurement puts in a placeholder."""
        node = self._tables.formulas.value(cell)
        if isinstance(node, float):
            return node
        if isinstance(node, Name) and node.name in self._known:
            return self._known[node.name]
        self._require_defined(node, cell)
        return self.term(node, cell.place)

    def model(self) -> Model:
        """Return the model. Call this last, since translating a formula can add inputs to it."""
        states, triggers = self._states(), tuple(map(self._trigger, self._terms.triggers()))
        outputs = {
            name: Output(self._observed(o.term)) for name, o in self._terms.outputs().items()
        }
        inputs, experiments = self.inputs, []
        for each, indices, numbers in zip(
            self._experiments, inputs.parameter_maps, inputs.numbers, strict=True
        ):
            experiment = Experiment(
                name=each.name,
                t0=each.t0,
                parameter_map=indices,
                numbers=numbers,
                events=tuple(
                    Event(period.time, (float(n),)) for n, period in each.numbered.items() if n
                ),
                preequilibrate=each.preequilibrates,
            )
            experiments.append(experiment)
        model = Model(
            graph=self.graph,
            time=self._time,
            dynamic=bool(states),
            states=states,
            parameters=tuple(self._parameters.variables),
            symbols=inputs.symbols,
            covariates=inputs.covariates,
            event_symbols=(self._kind,) if any(each.events for each in experiments) else (),
            experiments=tuple(experiments),
            triggers=triggers,
            outputs=outputs,
        )
        return with_sliding(model)

    @cached_property
    def _known(self) -> dict[str, Value]:
        """Return the ids that stand for one number or estimated parameter throughout."""
        sbml, states = self._sbml, self._terms.symbols
        plain = {name: x for name, x in sbml.initial.items() if isinstance(x, float)}
        known = plain | self._table
        varying = {*sbml.rules, *states, *self._targets}
        if self._tables.version == 1:  # There a cell always means the parameter table's value.
            varying -= self._table.keys()
        return {name: value for name, value in known.items() if name not in varying}

    def _observed(self, term: Term) -> Term:
        return substituted(self.graph, [term], self._by_time)[0] if self._by_time else term

    def _start_of(self, period: int) -> Term:
        return self.inputs.per_experiment([each.start_of(period) for each in self._experiments])

    def _stencil(self, change: Change) -> Stencil:
        self._require_defined(change.value, change.cell)
        return Stencil.of(change.value, self._known, change.cell.place)

    def _require_defined(self, node: Node, cell: Entry) -> None:
        for name in names_in(node):
            if name != "time" and not self.defines(name):
                cause = unknown("parameter", name, self._table)
                raise cell.error(f"{cause} Add it to the parameter table.")

    def _initial_value(self, name: str, own: Callable[[], Term]) -> Term:
        """Return an id's value at the start, or its stand-in if it is a constant that changes."""
        default = self._defaults[name] = partial(self._default, name, own)
        changes = [each.change(0, name) for each in self._experiments]
        otherwise = None if all(changes) else default()
        self._choices[name, 0] = [self._stencil(c) if c else otherwise for c in changes]
        first = self.inputs.chosen(self._choices[name, 0], partial(self._translate, 0))
        if name in self._terms.symbols or name not in self._changing:
            # Version 2 applies initial assignments once, and version 1 again for each condition.
            return first if self._tables.version == 1 else self._in_period(first, 0)
        self._values[name, 0] = self._in_period(first, 0)
        self._stand_ins[stand_in := self.graph.symbol()] = name
        return stand_in

    def _default(self, name: str, own: Callable[[], Term]) -> Choice:
        """Return what an id starts with where no condition sets it."""
        if name in self._table:
            return Stencil.of(Name(name), self._table, "the parameter table")
        place = self._sbml.places.get(name) or self._targets[name]
        if (given := self._sbml.initial.get(name)) is None:
            raise InputError(
                f"{place}: {name!r} has no value. Give it one there, in the parameter table, "
                "or at the start of every experiment."
            )
        return Stencil.of(given, {}, place) if isinstance(given, float) else own()

    @cached_property
    def _changing(self) -> dict[str, None]:
        """Return the ids whose value may change from one period to the next."""
        skipped = 0 if self._tables.version == 1 else 1  # Version 1 resets what it doesn't set.
        periods = (p for e in self._experiments if e.periods[1:] for p in e.periods[skipped:])
        return dict.fromkeys(name for period in periods for name in period.changes)

    def _translate(self, period: int, node: Node, place: str, local: Mapping[str, Term]) -> Term:
        """Return the term of a value that is set as a period begins."""
        if self._tables.version == 1:
            term = self._terms.term(node, place, local=local)
            if uses([term], [self._time, *self._terms.symbols.values()]):
                raise InputError(f"{place}: this varies with time. Give a number or a parameter.")
            return self._in_period(term, period) if period else term
        term = self._terms.term(node, place, at_start=not period, local=local)
        if uses([term], [self._clock]):
            [term] = substituted(self.graph, [term], {self._clock: self._start_of(period)})
        return self._in_period(term, max(period - 1, 0))

    def _in_period(self, term: Term, period: int) -> Term:
        """Return the term with each changing constant's value in a period."""
        used = [each for each in topological_order([term]) if each in self._stand_ins]
        swaps = {each: self._value(self._stand_ins[each], period) for each in used}
        return substituted(self.graph, [term], swaps)[0] if swaps else term

    def _value(self, name: str, period: int) -> Term:
        """Return a changing constant's value in a period."""
        if (key := (name, period)) not in self._values:
            self._values[key] = None
            choices = self._choices[key] = self._later_choices(name, period)
            term = self.inputs.chosen(choices, partial(self._translate, period))
            self._values[key] = self._in_period(term, period)
        if (value := self._values[key]) is None:
            raise InputError(f"{self._targets[name]}: the value of {name!r} is circular. Break it.")
        return value

    def _later_choices(self, name: str, period: int) -> list[Choice]:
        choices, before = list[Choice](), self._value(name, period - 1)
        for each, earlier in zip(self._experiments, self._choices[name, period - 1], strict=True):
            if change := each.change(period, name):
                choices.append(self._stencil(change))
            elif self._tables.version == 1 and each.preequilibrates:
                choices.append(self._defaults[name]())
            else:
                is_closed = isinstance(earlier, Stencil) and earlier.is_closed
                choices.append(earlier if is_closed else before)
        return choices

    def _work_out_periods(self) -> list[str]:
        """Work out the constants' values, and return those that turn out to need a state."""
        states = self._terms.symbols
        constants = [name for name in self._changing if name not in states]
        for name in constants:
            self._terms.term(Name(name), self._targets[name])
        for period in range(1, self._count):
            if found := [n for n in constants if uses([self._value(n, period)], states.values())]:
                return found
        return []

    def _stepwise(self, values: Iterable[Term], has_begun: Callable[[int], Term]) -> Term:
        """Return a term that has these values in the periods from 1 on."""
        term, *later = values
        latest = term
        for period, value in enumerate(later, 2):
            if value is not latest:
                term, latest = self.graph.apply("if", has_begun(period), value, term), value
        return term

    def _over_periods(self, has_begun: Callable[[int], Term]) -> dict[Term, Term]:
        return {
            symbol: self._stepwise([self._value(name, p) for p in range(1, self._count)], has_begun)
            for symbol, name in self._stand_ins.items()
        }

    def _has_come(self, period: int) -> Term:
        return self.graph.apply(">=", self._kind, self.graph.constant(period))

    @cached_property
    def _by_time(self) -> dict[Term, Term]:
        swaps = self._over_periods(lambda p: self.graph.apply(">=", self._time, self._start_of(p)))
        return swaps if self._clock is self._time else swaps | {self._clock: self._time}

    @cached_property
    def _by_event(self) -> dict[Term, Term]:
        apply, swaps = self.graph.apply, self._over_periods(self._has_come)
        for symbol, name in self._stand_ins.items():
            if (first := self._value(name, 0)) is not self._value(name, 1):
                swaps[symbol] = apply("if", self._preequilibrating, first, swaps[symbol])
        if self._clock is not self._time:
            elapsed = apply("-", self._time, self._start_of(1))
            swaps[self._clock] = apply("if", self._preequilibrating, elapsed, self._time)
        return swaps

    def _states(self) -> tuple[State, ...]:
        states, jumps = self._terms.states(), [self._jumps(p) for p in range(1, self._count)]
        rates = substituted(self.graph, [state.equation for state in states], self._by_event)
        return tuple(
            replace(
                state,
                equation=rate,
                initial=state.initial and self._in_period(state.initial, 0),
                jump=self._stepwise([j.get(s, s) for j in jumps], self._has_come),
            )
            for state, rate, s in zip(states, rates, self._terms.symbols.values(), strict=True)
        )

    def _jumps(self, period: int) -> dict[Term, Term]:
        """Return the new values of the states that change as a period begins."""
        new, terms = {}, self._terms
        entered = [period in each.numbered for each in self._experiments]
        for name in filter(terms.symbols.__contains__, self._changing):
            changes = [each.change(period, name) for each in self._experiments]
            if any(changes):
                same = self._in_period(terms.value(name), period - 1)
                choices: list[Choice] = [
                    self._stencil(change) if change else same if enters else None
                    for change, enters in zip(changes, entered, strict=True)
                ]
                new[name] = self.inputs.chosen(choices, partial(self._translate, period))
        jumps = terms.changes(new, keep_concentrations=True)
        values = substituted(self.graph, jumps.values(), {self._clock: self._time})
        return {s: self._in_period(x, period) for s, x in zip(jumps, values, strict=True)}

    def _after_changes(self, condition: Term) -> Term:
        """Make a trigger wait for the changes of a period that starts as its time comes.

        Its time stands still just short of that start, since the solver looks at triggers first.
        """
        if self._count <= 2:
            return condition
        ends = []
        for following in range(2, self._count + 1):
            starts = (e.numbered.get(following) for e in self._experiments)
            times = [p.time - _JUST_BEFORE * (abs(p.time) or 1) if p else math.inf for p in starts]
            ends.append(self.inputs.per_experiment(times))
        held = self.graph.apply("min()", self._time, self._stepwise(ends, self._has_come))
        time = self.graph.apply("if", self._preequilibrating, self._time, held)
        return substituted(self.graph, [condition], {self._time: time})[0]

    def _trigger(self, trigger: Trigger) -> Trigger:
        def live(term: Term) -> Term:
            return substituted(self.graph, [term], self._by_event)[0]

        return replace(
            trigger,
            condition=self._after_changes(live(trigger.condition)),
            assignments={symbol: live(term) for symbol, term in trigger.assignments.items()},
            kept={symbol: live(term) for symbol, term in trigger.kept.items()},
            delay=trigger.delay and live(trigger.delay),
            priority=trigger.priority and live(trigger.priority),
        )
