"""Builds a Model from the keys of a model file."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import listing, unknown
from psoapps.formats.model_file.conditions import Conditions
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.groups import Group
from psoapps.formats.model_file.regimen import Regimen
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.model import SETTLING, Accuracy, Experiment, Model, Output, State, uses
from psoapps.symbolic.constants import require_settings_used
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Apply, Node, parse

_MOMENT = 1e-9  # Relative to t0: how long before it a starting steady state holds.


class Builder:
    """`settings` replace constants, or fix parameters. `scalar` reads further expressions."""

    def __init__(
        self, file: ModelFile, axis: TimeAxis, settings: Mapping[str, object],
        groups: Sequence[Group] = (),
    ) -> None:  # fmt: skip
        self._file, self._axis, self._groups = file, axis, groups or [Group()]
        self._scope = scope = Scope("`parameters`, `constants` or `let`", axis.time)
        self._graph, self._unroller = scope.graph, Unroller(scope.graph)
        self.conditions = Conditions(file, self._groups, settings, scope)
        self.number = self.conditions.number
        self.model = self._build()
        self._graph.place = file.root.place  # For the derivatives, which are no one formula's.

    def scalar(self, entry: Entry, node: Node | None = None) -> Term:
        term = self._scope.term(entry, node)
        if term.shape:
            raise entry.error(
                f"{entry.key!r} has {term.size} entries, but must be one number. Pick one with "
                "[0], or add them up with sum()."
            )
        return self._unroller.scalars(term)[0]

    def defines(self, name: str) -> bool:
        return self._scope.declares(name)

    def require_settings_used(self, among: Collection[str]) -> None:
        own = {name: e for group in self._groups for name, e in group.constants.items()}
        constants = own | self._file.section("constants")
        wanted = [name for name in constants if name in among or name in own]
        require_settings_used(self._scope, constants, wanted)

    def _build(self) -> Model:
        file, scope, graph, conditions = self._file, self._scope, self._graph, self.conditions
        unknowns, protocol = file.equations or file.section("implicit"), file.protocol
        capacity.STATES.require(len(unknowns), file.root.place)
        self._declare(unknowns)
        regimen, time = Regimen(protocol, graph, self._axis), graph.symbol()
        settling = graph.apply("==", regimen.kind, graph.constant(SETTLING))
        following = conditions.bind(settling)
        t0s, settles = self._t0s(), protocol.steady_state is not None
        if file.starts_at_first_rows and not scope.declares("t0"):
            scope.bind("t0", conditions.known(t0s))
        if settles:  # On the way there, the clock stands still.
            before = conditions.known([t0 - _MOMENT * max(1, abs(t0)) for t0 in t0s])
            scope.bind("t", graph.apply("if", settling, before, time))
        elif not file.independent:
            scope.bind("t", time)
        independent = {name: graph.symbol() for name in file.independent}
        named = {name: graph.symbol() for name in unknowns}
        for name, symbol in (independent | named | regimen.inputs).items():
            scope.bind(name, symbol)
        scope.bind_formulas(following | file.section("let") | file.section("derived"))

        states = self._dynamic_states(named) if file.equations else self._implicit_states(named)
        outputs, totals = self._outputs(named, settling if settles else None)
        changing = [time, *independent.values(), *named.values(), *regimen.inputs.values()]
        each = zip(self._groups, t0s, conditions.parameter_map, conditions.numbers, strict=True)
        model = Model(
            graph=graph,
            time=time,
            dynamic=bool(file.equations),
            states=(*states, *totals),
            parameters=tuple(conditions.parameters),
            symbols=tuple(conditions.parameter_map[0]),
            covariates=tuple(conditions.numbers[0]),
            experiments=tuple(
                Experiment(
                    name=group.name,
                    t0=t0,
                    parameter_map=parameter_map,
                    numbers=numbers,
                    settles=settles,
                )
                for group, t0, parameter_map, numbers in each
            ),
            independent=independent,
            outputs=outputs,
            derived=self._derived(changing),
            accuracy=self._accuracy(),
        )
        with scope.also(regimen.columns):
            return regimen.applied(
                model, self._groups, lambda e: self._unroller.scalars(scope.term(e))
            )

    def _declare(self, unknowns: Mapping[str, Entry]) -> None:
        file = self._file
        if not file.independent:
            self._scope.declare("t", Entry("t", "the time, whose name is always t"))
        inputs = {name: each.column for name, each in file.protocol.inputs.items()}
        formulas = map(file.section, ("let", "derived", "parameters"))
        for section in (file.independent, unknowns, self.conditions.constants, inputs, *formulas):
            for name, entry in section.items():
                self._scope.declare(name, entry)

    def _derived(self, changing: Sequence[Term]) -> dict[str, tuple[Term, int]]:
        """One that differs between experiments is reported for each."""
        conditions, derived = self.conditions, dict[str, tuple[Term, int]]()
        each = [a | b for a, b in zip(conditions.parameter_map, conditions.numbers, strict=True)]
        differing = [symbol for symbol in each[0] if len({own[symbol] for own in each}) > 1]
        for name, entry in self._file.section("derived").items():
            if uses([term := self.scalar(entry)], changing):
                raise entry.error(
                    f"{name!r} changes from row to row, but a derived quantity is one number. Use "
                    "parameters and constants alone, or move it to `let`."
                )
            if uses([term], differing):
                derived |= {f"{name}[{g.name}]": (term, i) for i, g in enumerate(self._groups)}
            else:
                derived[name] = term, 0
        return derived

    def _dynamic_states(self, named: Mapping[str, Term]) -> list[State]:
        file, initial, groups = self._file, self._file.section("initial"), self._groups
        for given in (initial, *(group.initial for group in groups)):
            for name, entry in given.items():
                if name not in named:
                    raise entry.error(unknown("state", name, named))
        for group in groups:
            if missing := [name for name in named if name not in initial | group.initial]:
                raise file.keys.get("initial", file.keys["equations"]).error(
                    f"there is no initial value for {listing(missing)}"
                    f"{f' in {group.title}' if any(g.initial for g in groups) else ''}. Add a "
                    f"number or a parameter, as in `initial: {{{missing[0]}: 0}}`."
                )
        return [
            State(name, symbol, self.scalar(file.equations[name]), self._initial(name, named))
            for name, symbol in named.items()
        ]

    def _initial(self, name: str, named: Mapping[str, Term]) -> Term:
        entries = [(self._file.section("initial") | g.initial)[name] for g in self._groups]
        terms = (
            [self._initial_term(name, entry, named) for entry in entries]
            if any(name in group.initial for group in self._groups)
            else [self._initial_term(name, entries[0], named)]
        )
        chosen, *others = dict.fromkeys(terms)
        for other in others:
            is_own = self.conditions.known([term is other for term in terms])
            chosen = self._graph.apply("if", is_own, other, chosen)
        return chosen

    def _initial_term(self, name: str, entry: Entry, named: Mapping[str, Term]) -> Term:
        if isinstance(entry.value, dict):
            raise entry.error(
                f"write a formula. To read it from the data, add `{name}0: {{column: COLUMN}}` "
                f"under `constants`, and write `{name}: {name}0` here."
            )
        if uses([first := self.scalar(entry)], named.values()):
            raise entry.error(
                f"the initial value of {name!r} uses a state. Use parameters and constants, "
                "as in {S: N - I0, I: I0}."
            )
        return first

    def _implicit_states(self, named: Mapping[str, Term]) -> list[State]:
        """In an order in which they can be solved one at a time."""
        entries, states = self._file.section("implicit"), {}
        for name, entry in entries.items():
            node = parse(entry)
            if not (isinstance(node, Apply) and node.operation == "=="):
                raise entry.error(f"write an equation with ==, as in `{name}: {name} == ...`.")
            states[name] = State(name, named[name], self.scalar(entry, Apply("-", node.arguments)))
            if not uses([states[name].equation], [named[name]]):
                raise entry.error(f"{name!r} is not in its own equation, so that can't give it.")
        needs = {
            name: [other for other in named if other != name and uses([s.equation], [named[other]])]
            for name, s in states.items()
        }
        try:
            return [states[name] for name in TopologicalSorter(needs).static_order()]
        except CycleError as cycle:
            raise entries[cycle.args[1][0]].error(
                f"{listing(cycle.args[1][1:])} need each other, but equations are solved one at a "
                "time. Substitute one into the other."
            ) from None

    def _outputs(
        self, named: Mapping[str, Term], settling: Term | None
    ) -> tuple[dict[str, Output], list[State]]:
        """Also the states that add up their totals."""
        if not (observe := self._file.section("observe")):
            return {name: Output(symbol) for name, symbol in named.items()}, []
        outputs, totals = {}, []
        for name, entry in observe.items():
            if isinstance(entry.value, dict):
                total, period = self._total(entry, settling)
                outputs[name] = Output(total.symbol, period)
                totals.append(total)
            else:
                outputs[name] = Output(self.scalar(entry))
        return outputs, totals

    def _total(self, entry: Entry, settling: Term | None) -> tuple[State, float]:
        """And its period. It rests on the way to a steady state, or there would be none."""
        graph, keys = self._graph, entry.mapping(("total", "over"))
        if not self._file.equations:
            raise entry.error("a `total` needs `equations`. Write the curve's formula instead.")
        if len(keys) < 2 or (period := self.number(keys["over"])) <= 0:
            raise entry.error("write {total: RATE, over: PERIOD}, with a period above 0.")
        rate = self.scalar(keys["total"])
        if settling is not None:
            rate = graph.apply("if", settling, graph.constant(0), rate)
        return State("", graph.symbol(), rate, graph.constant(0)), period

    def _t0s(self) -> list[float]:
        file, axis = self._file, self._axis
        firsts = [group.first_time(axis) for group in self._groups]
        if file.starts_at_first_rows:
            return [first if np.isfinite(first) else 0.0 for first in firsts]
        if (entry := file.origin) is None and file.equations and axis.origin and max(firsts) > 0:
            raise file.keys["equations"].error(
                "the experiments begin on different dates, so when does `initial` hold? Add "
                f"`t0: first` for each one's own first row, or `t0: {axis.written(0)}` for all."
            )
        stated = entry is not None and (entry.is_number or axis.kind == "numbers")
        return [self.number(entry) if entry and stated else 0.0] * len(firsts)

    def _accuracy(self) -> Accuracy:
        entry, accuracy = self._file.keys.get("solver"), Accuracy()
        keys = entry.mapping(("tolerance", "steps")) if entry else {}
        if "steps" in keys:
            accuracy = replace(accuracy, steps=keys["steps"].whole(10, 10**9))
        if "tolerance" in keys:
            if not 1e-12 <= keys["tolerance"].number() <= 1e-3:
                raise keys["tolerance"].error("give a tolerance from 1e-12 to 1e-3.")
            accuracy = replace(accuracy, tolerance=keys["tolerance"].number())
        return accuracy
