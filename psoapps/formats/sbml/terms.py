"""The terms, states and triggers that an SBML model's ids and formulas stand for."""

import math
from collections.abc import Callable, Iterable, Mapping

from psoapps.core.errors import ExpressionError, InputError, unknown
from psoapps.formats.sbml.mathml import TIME, logarithm, piecewise
from psoapps.formats.sbml.model import SbmlEvent, SbmlModel
from psoapps.ode.model import State, Trigger, substituted
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.syntax import Apply, Name, Node

# From an id, and a function that gives the model's own initial value, to the value to use.
InitialValue = Callable[[str, Callable[[], Term]], Term]

_ALIASES = {"Abs()": "abs()", "Max()": "max()", "Min()": "min()", "ceiling()": "ceil()"}


class SbmlTerms:
    """One translation of a model into a graph.

    A term for an id always has the id's own meaning. A state need not: a concentration in a
    compartment that can change is held as an amount. So read ids with `value`, and set them with
    `changes`.

    `initial` is asked once for each id that is used and has no assignment rule. An id that is no
    state keeps that term for good. `outside` has the caller's own ids, each with its place, and
    `initial` must give their values. `settable` are further ids to make states of, with rate 0.
    """

    def __init__(
        self,
        sbml: SbmlModel,
        graph: Graph,
        time: Term,
        *,
        initial: InitialValue = lambda _, default: default(),
        outside: Mapping[str, str] | None = None,
        settable: Iterable[str] = (),
        start_time: Term | None = None,
    ) -> None:
        self._sbml, self._graph, self._time, self._initial = sbml, graph, time, initial
        self._start_time, self._unroller = start_time or graph.constant(0), Unroller(graph)
        self._places = {**(outside or {}), **sbml.places}
        names = dict.fromkeys([*sbml.rates, *settable])
        self.symbols = {name: graph.symbol() for name in names if name not in sbml.rules}
        self._resolved: dict[tuple[str, bool], Term | None] = {}  # None marks an id in progress.
        varying = {name for name in set(sbml.species.values()) if self._varies(name)}
        self._diluted = {
            name: sbml.species[name]
            for name in self.symbols
            if name in sbml.concentrations and sbml.species[name] in varying
        }
        self._amounts = self._diluted.keys() & sbml.production.keys()

    def defines(self, name: str) -> bool:
        return name in self._places

    def value(self, name: str, at_start: bool = False) -> Term:
        """Return an id's term. An unknown or circular one is an ExpressionError."""
        sbml = self._sbml
        if name in self.symbols and not at_start:
            if name in self._amounts:
                return self._graph.apply("/", self.symbols[name], self.value(sbml.species[name]))
            return self.symbols[name]
        key = name, at_start or name not in sbml.rules  # An id without a rule stays constant.
        if key not in self._resolved:
            if not self.defines(name):
                if name == "pi":
                    return self._graph.constant(math.pi)
                raise ExpressionError(unknown("id", name, self._places))
            self._resolved[key] = None
            if name in sbml.rules:
                self._resolved[key] = self.term(sbml.rules[name], sbml.places[name], at_start)
            else:
                self._resolved[key] = self._initial(name, lambda: self._own_initial(name))
        if (term := self._resolved[key]) is None:
            raise ExpressionError(f"the definition of {name!r} is circular. Break the circle.")
        return term

    def term(
        self,
        node: Node,
        place: str,
        at_start: bool = False,
        local: Mapping[str, Term] | None = None,
    ) -> Term:
        """Return a formula's term. The names in `local` hide the model's ids."""
        built: dict[int, tuple[Node, Term]] = {}  # A function's argument may occur many times.

        def build(node: Node) -> Term:
            if id(node) not in built:
                built[id(node)] = node, translate(node)
            return built[id(node)][1]

        def translate(node: Node) -> Term:
            match node:
                case Name(name, "") if local and name in local:
                    return local[name]
                case Name(name, "") if name != "time" or self.defines(name):
                    return self.value(name, at_start)
                case Name() if node in (TIME, Name("time")):
                    return self._start_time if at_start else self._time
                case Apply("log()", (value, base)):
                    return build(logarithm(value, base))
                case Apply("piecewise()", parts):
                    return build(piecewise(parts))
                case Apply(operation, parts) if operation not in ("list", "index", "slice"):
                    return self._graph.apply(_ALIASES.get(operation, operation), *map(build, parts))
                case float():
                    return self._graph.constant(node)
            raise ExpressionError("this is not a PEtab formula. Use numbers, ids and functions.")

        try:
            return self._unroller.scalars(build(node))[0]
        except ExpressionError as error:
            raise InputError(f"{place}: {error}") from None

    def changes(
        self, new: Mapping[str, Term], *, keep_concentrations: bool = False
    ) -> dict[Term, Term]:
        """Return the states' new values, by symbol, when these ids are set to these terms at once.

        Each id must be in `symbols`. A compartment that changes keeps the amounts in it, as in an
        SBML event, or with `keep_concentrations`, the value of each species' id.
        """
        apply = self._graph.apply
        changed = {self.symbols[name]: term for name, term in new.items()}
        sizes = list(dict.fromkeys(map(self.value, self._diluted.values())))
        resized = dict(zip(sizes, substituted(self._graph, sizes, changed), strict=True))
        for name, compartment in self._diluted.items():
            symbol, before = self.symbols[name], self.value(compartment)
            after, held_as_amount = resized[before], name in self._amounts
            if name in new:
                changed[symbol] = apply("*", new[name], after) if held_as_amount else new[name]
            elif after is not before and held_as_amount == keep_concentrations:
                ratio = apply("/", after, before) if held_as_amount else apply("/", before, after)
                changed[symbol] = apply("*", symbol, ratio)
        return changed

    def states(self) -> list[State]:
        """Return the states, in the order of `symbols`."""
        sbml, states = self._sbml, []
        for name, symbol in self.symbols.items():
            start = self.value(name, at_start=True)
            if name in self._amounts:
                rate = sbml.production[name]
                start = self._graph.apply("*", start, self.value(sbml.species[name], at_start=True))
            else:
                rate = sbml.rates.get(name, 0.0)
            states.append(State(name, symbol, self.term(rate, self._places[name]), start))
        return states

    def triggers(self) -> tuple[Trigger, ...]:
        return tuple(map(self._trigger, self._sbml.events))

    def _trigger(self, event: SbmlEvent) -> Trigger:
        def optional(node: Node | None) -> Term | None:
            return None if node is None else self.term(node, event.place)

        new = {name: self.term(node, event.place) for name, node in event.assignments.items()}
        kept = {}
        if event.values_from_trigger_time:
            for name, term in new.items():
                if term.scalar is None:
                    new[name] = self._graph.symbol()
                    kept[new[name]] = term
        return Trigger(
            name=event.name,
            condition=self.term(event.condition, event.place),
            assignments=self.changes(new),
            kept=kept,
            delay=optional(event.delay),
            priority=optional(event.priority),
            persistent=event.persistent,
            fires_at_start=not event.initial_value,
        )

    def _own_initial(self, name: str) -> Term:
        if (given := self._sbml.initial.get(name)) is None:
            raise InputError(f"{self._places[name]}: {name!r} has no value. Give it one.")
        return self.term(given, self._places[name], at_start=True)

    def _varies(self, name: str) -> bool:
        """Return whether an id is a state, or follows one or the time by assignment rules."""
        seen, waiting = set[object](), list[Node]([Name(name)])
        while waiting:
            match waiting.pop():
                case Name(found) as node if node == TIME or found in self.symbols:
                    return True
                case Name(found) if found in self._sbml.rules and found not in seen:
                    seen.add(found)
                    waiting.append(self._sbml.rules[found])
                case Apply(_, parts) as node if id(node) not in seen:
                    seen.add(id(node))
                    waiting += parts
        return False
