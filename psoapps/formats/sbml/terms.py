"""The terms, states and triggers that an SBML model's ids and formulas stand for."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from psoapps.core.errors import ExpressionError, InputError, unknown
from psoapps.formats.sbml.model import TIME, SbmlEvent, SbmlModel, names_used
from psoapps.ode.model import Output, State, Trigger, substituted, uses
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Graph, Term, topological_order
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.syntax import Apply, Name, Node

# From an id, and a function that gives the model's own initial value, to the value to use.
InitialValue = Callable[[str, Callable[[], Term]], Term]


class SbmlTerms:
    """One translation of a model into a graph.

    A term for an id always has the id's own meaning. A state need not: a concentration in a
    compartment that can change is held as an amount. So read ids with `value`, and set them with
    `changes`.

    `initial` is asked once for each id that is used and has no assignment rule. An id that is no
    state keeps that term for good. `outside` has the caller's own ids, each with its place, and
    `initial` must give their values. `settable` are further ids to make states of, with rate 0.
    `driven` gives some ids a term of the caller's at all times, as an assignment rule would.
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
        driven: Mapping[str, Callable[[], Term]] | None = None,
    ) -> None:
        self._driven, self._driving = driven or {}, set[Term]()
        sbml = replace(sbml, rules=sbml.rules | {n: Name(n, "driven") for n in self._driven})
        self._sbml, self._graph, self._time, self._initial = sbml, graph, time, initial
        self._start_time, self._unroller = start_time or graph.constant(0), Unroller(graph)
        self._places = {**(outside or {}), **sbml.places}
        names = dict.fromkeys([*sbml.rates, *settable])
        self.symbols = {name: graph.symbol() for name in names if name not in sbml.rules}
        self._resolved: dict[tuple[str, bool], Term | None] = {}  # None marks an id in progress.
        self._rates: dict[str, Term | None] = {}  # None marks a rate in progress.
        self._names = {symbol: name for name, symbol in self.symbols.items()}
        varying = {name for name in set(sbml.species.values()) if sbml.varies(name, self.symbols)}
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
            if name in sbml.rules:
                self._resolve_rules(name, at_start)
            else:
                self._resolved[key] = None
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
                case Name(name, "driven") if name in self._driven:
                    self._driving.add(given := self._driven[name]())
                    return self._at_start(given) if at_start else given
                case Name() if node in (TIME, Name("time")):
                    return self._start_time if at_start else self._time
                case Apply("rateOf()", (part,)):
                    if at_start:
                        return self._at_start(self.term(node, place, local=local))
                    return self._rate_of(self._unroller.scalars(build(part))[0])
                case Apply(operation, parts) if operation not in ("list", "index", "slice"):
                    return self._graph.apply(operation, *map(build, parts))
                case float():
                    return self._graph.constant(node)
            raise ExpressionError("this is not a PEtab formula. Use numbers, ids and functions.")

        try:
            return self._unroller.scalars(build(node))[0]
        except ExpressionError as error:
            raise InputError(f"{place}: {error}") from None
        except RecursionError:
            cause = "its formula, with those that it uses, nests too deeply."
            raise InputError(f"{place}: {cause} Split it up with assignment rules.") from None

    def species(self, name: str, as_amount: bool) -> Term:
        """Return a species' amount or concentration, whichever its id means."""
        if as_amount and name in self._amounts:
            return self.symbols[name]
        value, compartment = self.value(name), self._sbml.species[name]
        if as_amount != (name in self._sbml.concentrations) or compartment in self._sbml.points:
            return value
        return self._graph.apply("*" if as_amount else "/", value, self.value(compartment))

    def changes(
        self, new: Mapping[str, Term], *, keep_concentrations: bool = False
    ) -> dict[Term, Term]:
        """Return the states' new values, by symbol, when these ids are set to these terms at once.

        Each id must be in `symbols`. A compartment that changes keeps the amounts in it, as in an
        SBML event, even those that have just been set. With `keep_concentrations`, it keeps the
        value of each species' id instead.
        """
        apply = self._graph.apply
        changed = {self.symbols[name]: term for name, term in new.items()}
        sizes = list(dict.fromkeys(map(self.value, self._diluted.values())))
        resized = dict(zip(sizes, substituted(self._graph, sizes, changed), strict=True))
        for name, compartment in self._diluted.items():
            symbol, before = self.symbols[name], self.value(compartment)
            after, own = resized[before], new.get(name)
            if name not in self._amounts:
                if after is not before and not keep_concentrations:
                    changed[symbol] = apply("*", own or symbol, apply("/", before, after))
            elif own is not None:
                changed[symbol] = apply("*", own, after if keep_concentrations else before)
            elif after is not before and keep_concentrations:
                changed[symbol] = apply("*", symbol, apply("/", after, before))
        return changed

    def states(self) -> list[State]:
        """Return the states, in the order of `symbols`."""
        return [
            State(
                f"{name} (amount)" if name in self._amounts else name,
                symbol,
                self._state_rate(name),
                self._state_start(name),
            )
            for name, symbol in self.symbols.items()
        ]

    def outputs(self) -> dict[str, Output]:
        """Return the concentrations that no state shows, as they are held as amounts."""
        return {name: Output(self.value(name)) for name in self.sizes()}

    def sizes(self) -> dict[str, Term]:
        """Return the compartment's size for each concentration that is held as an amount."""
        return {n: self.value(own) for n, own in self._diluted.items() if n in self._amounts}

    def constraints(self) -> dict[str, Term]:
        """Return the model's constraints, by the words that say that each is broken."""
        return {
            f"{name} does not hold{f' ({message})' if message else ''}": self.term(condition, name)
            for name, condition, message in self._sbml.constraints
        }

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

    def _resolve_rules(self, name: str, at_start: bool) -> None:
        """Translate a rule after those that it uses, so that a long chain needs no recursion."""
        rules, resolved = self._sbml.rules, self._resolved
        resolved[name, at_start], path = None, [(name, names_used(rules[name]))]
        while path:
            name, used = path[-1]
            for each in used:
                if (
                    not each.attribute
                    and each.name in rules
                    and (each.name, at_start) not in resolved
                ):
                    resolved[each.name, at_start] = None
                    path.append((each.name, names_used(rules[each.name])))
                    break
            else:
                resolved[name, at_start] = self.term(rules[name], self._places[name], at_start)
                path.pop()

    def _state_start(self, name: str) -> Term:
        start = self.term(Name(name), self._places[name], at_start=True)
        if name not in self._amounts:
            return start
        size = self.value(self._sbml.species[name], at_start=True)
        if start.operation == "/" and start.arguments[1] is size:
            return start.arguments[0]
        return self._graph.apply("*", start, size)

    def _state_rate(self, name: str) -> Term:
        if name not in self._rates:
            self._rates[name], sbml = None, self._sbml
            rate = sbml.production[name] if name in self._amounts else sbml.rates.get(name, 0.0)
            self._rates[name] = self.term(rate, self._places[name])
        if (term := self._rates[name]) is None:
            raise ExpressionError(f"through rateOf, the rate of {name!r} is circular. Break that.")
        return term

    def _states_in(self, term: Term) -> dict[Term, str]:
        return {
            each: self._names[each] for each in topological_order([term]) if each in self._names
        }

    def _rate_of(self, term: Term) -> Term:
        """Return a term's derivative by time, between events."""
        if uses([term], (each for each in self._driving if each.scalar is None)):
            raise ExpressionError("rateOf can't follow `let` or `inputs`. Leave its id to SBML.")
        calculus = Differentiator(self._graph)
        flow = {symbol: self._state_rate(name) for symbol, name in self._states_in(term).items()}
        return calculus.directional_derivatives([term], [flow | {self._time: calculus.one}])[0][0]

    def _at_start(self, term: Term) -> Term:
        starts = {symbol: self._state_start(name) for symbol, name in self._states_in(term).items()}
        return substituted(self._graph, [term], starts | {self._time: self._start_time})[0]


def stated_values(sbml: SbmlModel, names: Iterable[str]) -> dict[str, float]:
    """Return the model's own initial value for those of these names that have a finite one."""
    graph, values = Graph(), {}
    terms = SbmlTerms(sbml, graph, graph.symbol())
    for name in filter(sbml.places.__contains__, names):
        with suppress(InputError):  # It has no value, or needs an id that has none.
            start = terms.term(Name(name), name, at_start=True)
            if start.scalar is not None and math.isfinite(start.scalar):
                values[name] = start.scalar
    return values
