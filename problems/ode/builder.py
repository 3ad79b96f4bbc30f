"""Builds a Model from the keys of a model file."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from psoapps.core.errors import InputError, listing, unknown
from psoapps.core.settings import number
from psoapps.core.variables import Variable
from psoapps.inputs.constants import (
    bind_constants,
    constant_number,
    require_settings_used,
    with_settings,
)
from psoapps.inputs.entry import Entry
from psoapps.inputs.expressions.graph import Term
from psoapps.inputs.expressions.scalars import Unroller
from psoapps.inputs.expressions.scope import Scope
from psoapps.inputs.expressions.syntax import Apply, Node, parse
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.series.moments import kind_of_text
from psoapps.problems.ode.model import Accuracy, Model, Output, State, uses
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.parameters import read_parameter

_MOST_STATES, _MOST_PARAMETERS = 500, 300


class Builder:
    """`settings` replace constants, or fix parameters. `scalar` reads further expressions."""

    def __init__(self, file: ModelFile, axis: TimeAxis, settings: Mapping[str, object]) -> None:
        self._file, self._axis = file, axis
        self._scope = scope = Scope("`parameters`, `constants` or `let`", axis.time)
        self._graph, self._unroller = scope.graph, Unroller(scope.graph)
        parameters = file.section("parameters")
        self._fixed = {
            name: number().read(f"--set {name}", value)
            for name, value in settings.items()
            if name in parameters
        }
        for name in settings:
            if name not in (known := [*file.section("constants"), *parameters]):
                fix = "--set changes a constant, or fixes a parameter."
                raise InputError(f"{unknown('setting', name, known)} {fix}")
        self._set = {name: value for name, value in settings.items() if name not in parameters}
        constants = {name: _dated(entry) for name, entry in file.section("constants").items()}
        dated = {name: _dated(Entry.of(value, "")).plain() for name, value in self._set.items()}
        self._constants = with_settings(constants, dated)
        self.model = self._build()

    def scalar(self, entry: Entry, node: Node | None = None) -> Term:
        term = self._scope.term(entry, node)
        if term.shape:
            raise entry.error(
                f"{entry.key!r} has {term.size} entries, but must be one number. Pick one with "
                "[0], or add them up with sum()."
            )
        return self._unroller.scalars(term)[0]

    def number(self, entry: Entry) -> float:
        return constant_number(self._scope, entry)

    def defines(self, name: str) -> bool:
        return self._scope.declares(name)

    @property
    def settings(self) -> dict[str, object]:
        """As read."""
        return {name: self._constants[name].plain() for name in self._set} | self._fixed

    def settled_file(self) -> ModelFile:
        """The file with the settings, and the date or clock time at which t is 0, written in."""
        file, changed = self._file, dict[str, Any]()
        if self._set:
            changed["constants"] = {name: e.plain() for name, e in self._constants.items()}
        if self._axis.kind != "numbers" and not file.independent:
            changed["t0"] = self._axis.written(0)
        if self._fixed:
            changed["parameters"] = {n: e.plain() for n, e in file.section("parameters").items()}
            for name, value in self._fixed.items():
                given = file.section("parameters")[name].plain()
                kept = {
                    k: given[k] for k in ("unit", "size") if isinstance(given, dict) and k in given
                }
                changed["parameters"][name] = {"bounds": [value, value], **kept}
        return file.with_keys(**changed)

    def require_settings_used(self, among: Collection[str]) -> None:
        constants = self._file.section("constants")
        require_settings_used(self._scope, constants, [name for name in among if name in constants])

    def _build(self) -> Model:
        file, scope = self._file, self._scope
        unknowns = file.equations or file.section("implicit")
        if len(unknowns) > _MOST_STATES:
            raise file.root.error(f"there are over {_MOST_STATES} equations. Use fewer.")
        formulas = [file.section("let"), file.section("derived")]
        if not file.independent:
            scope.declare("t", Entry("t", "the time, whose name is always t"))
        sections = (file.independent, unknowns, file.section("constants"), *formulas)
        for section in (*sections, file.section("parameters")):
            for name, entry in section.items():
                scope.declare(name, entry)
        bind_constants(scope, self._constants, for_code=False)
        parameters, symbols = self._bind_parameters()
        time = self._graph.symbol() if file.independent else self._bind("t")
        independent = {name: self._bind(name) for name in file.independent}
        named = {name: self._bind(name) for name in unknowns}
        scope.bind_formulas(formulas[0] | formulas[1])

        states = self._dynamic_states(named) if file.equations else self._implicit_states(named)
        outputs = {name: Output(symbol) for name, symbol in named.items()}
        if observe := file.section("observe"):
            outputs = {name: self._output(entry, states) for name, entry in observe.items()}
        derived = {name: self.scalar(entry) for name, entry in formulas[1].items()}
        for name, term in derived.items():
            if uses([term], [time, *independent.values(), *named.values()]):
                raise formulas[1][name].error(
                    f"{name!r} changes from row to row, but a derived quantity is one number. Use "
                    "parameters and constants alone, or move it to `let`."
                )
        return Model(
            graph=self._graph,
            time=time,
            t0=self._t0(),
            dynamic=bool(file.equations),
            states=tuple(states),
            parameters=tuple(parameters),
            symbols=tuple(symbols),
            independent=independent,
            outputs=outputs,
            derived=derived,
            accuracy=self._accuracy(),
        )

    def _bind(self, name: str) -> Term:
        symbol = self._graph.symbol()
        self._scope.bind(name, symbol)
        return symbol

    def _bind_parameters(self) -> tuple[list[Variable], list[Term]]:
        variables: list[Variable] = []
        symbols: list[Term] = []
        for name, entry in self._file.section("parameters").items():
            declared = read_parameter(name, entry, self._file.folder, self.number)
            own = declared.variables
            if (value := self._fixed.get(name)) is not None:
                own = [Variable(v.name, value, value, v.unit, start=value) for v in own]
            if len(variables := variables + own) > _MOST_PARAMETERS:
                raise entry.error(f"there are over {_MOST_PARAMETERS} parameters. Use fewer.")
            symbols += (new := [self._graph.symbol() for _ in own])
            self._scope.bind(name, self._graph.apply("list", *new) if declared.shape else new[0])
        return variables, symbols

    def _dynamic_states(self, named: Mapping[str, Term]) -> list[State]:
        file, initial = self._file, self._file.section("initial")
        for name, entry in initial.items():
            if name not in named:
                raise entry.error(unknown("state", name, named))
        if missing := [name for name in named if name not in initial]:
            raise file.keys.get("initial", file.keys["equations"]).error(
                f"there is no initial value for {listing(missing)}. Add a number or a parameter, "
                f"as in `initial: {{{missing[0]}: 0}}`."
            )
        states = []
        for name, symbol in named.items():
            first = self.scalar(initial[name])
            if uses([first], named.values()):
                raise initial[name].error(
                    f"the initial value of {name!r} uses a state. Use parameters and constants, "
                    "as in {S: N - I0, I: I0}."
                )
            states.append(State(name, symbol, self.scalar(file.equations[name]), first))
        return states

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

    def _output(self, entry: Entry, states: list[State]) -> Output:
        """A total adds a state of its own to `states`."""
        if not isinstance(entry.value, dict):
            return Output(self.scalar(entry))
        keys = entry.mapping(("total", "over"))
        if not self._file.equations:
            raise entry.error("a `total` needs `equations`. Write the curve's formula instead.")
        if len(keys) < 2 or (period := self.number(keys["over"])) <= 0:
            raise entry.error("write {total: RATE, over: PERIOD}, with a period above 0.")
        rate = self.scalar(keys["total"])
        states.append(State("", self._graph.symbol(), rate, self._graph.constant(0)))
        return Output(states[-1].symbol, period)

    def _t0(self) -> float:
        entry = self._file.keys.get("t0")
        stated = entry is not None and (entry.is_number or self._axis.kind == "numbers")
        return self.number(entry) if entry and stated else 0.0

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


def _dated(entry: Entry) -> Entry:
    """A constant that is a bare date stands for its time."""
    if isinstance(entry.value, str) and entry.value[4:5] == "-":
        return replace(entry, value=f'date("{entry.value}")') if _is_date(entry.value) else entry
    return entry


def _is_date(text: str) -> bool:
    return text.count("-") >= 2 and kind_of_text(text) == "dates"
