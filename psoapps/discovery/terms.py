"""The candidate terms: monomials of the states, and the user's own."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

from psoapps.core.arrays import Vector
from psoapps.core.errors import did_you_mean
from psoapps.discovery.known import KnownPart
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.ode.model import uses
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Apply, Name, Node, names_in, parse

_MAX_CONSTANTS, _MAX_POWER = 12, 20


class Coefficients(NamedTuple):
    coefficients: Vector  # A term that is left out has 0.
    constants: Vector  # These are inside the terms, as K is in x / (K + x).


@dataclass(frozen=True)
class Candidate:
    text: str  # A monomial reads `C*V`, `V**2` or `1`. Other terms are as the user wrote them.
    term: Term
    degree: int | None  # It is None if the term is not a monomial.


class CandidateTerms:
    """The terms of a library. Any name in them other than a state or `t` is a constant to fit."""

    def __init__(
        self,
        states: Sequence[str],
        degree: int,
        factors: Sequence[str] = (),
        known: KnownPart | None = None,
    ) -> None:
        """`factors` are the states and the inputs, in the order in which monomials name them."""
        self.states, self.scope = list(states), Scope("the data's columns")
        self.graph, self._unroller = self.scope.graph, Unroller(self.scope.graph)
        self.time, self.factors = self._bind("t"), {n: self._bind(n) for n in factors or states}
        self.inputs = [name for name in self.factors if name not in states]
        self.symbols = [self.factors[name] for name in states]
        self.input_symbols = [self.factors[name] for name in self.inputs]
        parameters, rates = known.bind(self.scope) if known else ({}, {})
        self.known, self.known_rates = known, rates
        self.known_parameters = {name: each for name, (_, each) in parameters.items()}
        self.constants: dict[str, Term] = {name: each for name, (each, _) in parameters.items()}
        self.candidates: list[Candidate] = []
        for power in range(degree + 1):
            for chosen in combinations_with_replacement(range(len(self.factors)), power):
                self.candidates.append(self._monomial(chosen))

    @property
    def arguments(self) -> list[Term]:
        """What a term is a function of: the time, the states, the inputs and the constants."""
        return [self.time, *self.symbols, *self.input_symbols, *self.constants.values()]

    def candidate(self, entry: Entry) -> Candidate:
        """Return the term that an expression stands for, without adding it to the candidates."""
        text = entry.text()
        outer_commas = (
            c == "," and text.count("(", 0, i) == text.count(")", 0, i) for i, c in enumerate(text)
        )
        if not text.strip() or any(outer_commas):
            raise entry.error("give one term, such as x*y or sin(x). For more, repeat the flag.")
        node = parse(entry)
        if (factors := self._factors(node)) is not None:
            return self._monomial(sorted(factors))
        for name in names_in(node):
            if not self.scope.declares(name) and name not in ("pi", "π"):
                if name.lower() in map(str.lower, self.factors) and len(name) > 1:
                    raise entry.error(f"{name!r} is spelled like a state. Write it exactly so.")
                self.constants[name] = self._bind(name)
        if len(self.constants) - len(self.known_parameters) > _MAX_CONSTANTS:
            raise entry.error(
                f"the terms have over {_MAX_CONSTANTS} constants. Write some as numbers."
            )
        term = self.scope.term(entry, node)
        if term.shape or not uses([term], [self.time, *self.factors.values()]):
            others = (name for name in names_in(node) if name not in self.factors)
            nearest = max((did_you_mean(name, self.factors) for name in others), default="")
            raise entry.error(
                f"`{text}` must be one number that depends on t or on a state.{nearest} The states "
                f"are {', '.join(self.factors)}."
            )
        return Candidate(text.strip(), self._unroller.scalars(term)[0], None)

    def label(self, column: int) -> tuple[str, str]:
        """Return the state and the term that a coefficient's number stands for."""
        state, term = divmod(column, len(self.candidates))
        return self.states[state], self.candidates[term].text

    def by_state(self, columns: Iterable[int], numbers: Vector) -> dict[str, dict[str, float]]:
        """Arrange the numbers of these coefficients by state, and then by term."""
        nested: dict[str, dict[str, float]] = {state: {} for state in self.states}
        for column in columns:
            state, term = self.label(column)
            nested[state][term] = float(numbers[column])
        return nested

    def position(self, candidate: Candidate) -> int | None:
        return next((i for i, c in enumerate(self.candidates) if c.term is candidate.term), None)

    def add(self, candidate: Candidate) -> int:
        if (position := self.position(candidate)) is None:
            position = len(self.candidates)
            self.candidates.append(candidate)
        return position

    def _bind(self, name: str) -> Term:
        symbol = self.graph.symbol()
        self.scope.declare(name, Entry(name, "the data"))
        self.scope.bind(name, symbol)
        return symbol

    def _monomial(self, factors: Sequence[int]) -> Candidate:
        names, symbols = list(self.factors), list(self.factors.values())
        term = symbols[factors[0]] if factors else self.graph.constant(1)
        for factor in factors[1:]:
            term = self.graph.apply("*", term, symbols[factor])
        powers = Counter(names[factor] for factor in factors).items()
        text = "*".join(f"{name}**{power}" if power > 1 else name for name, power in powers)
        return Candidate(text or "1", term, len(factors))

    def _factors(self, node: Node) -> list[int] | None:
        """Return the states that a monomial multiplies, or None if this is not a monomial."""
        names = list(map(canonical, self.factors))
        match node:
            case 1.0:
                return []
            case Name(name, "") if canonical(name) in names:
                return [names.index(canonical(name))]
            case Apply("*", (a, b)):
                first, second = self._factors(a), self._factors(b)
                return None if first is None or second is None else first + second
            case Apply("**", (a, float() as power)) if power in range(1, _MAX_POWER):
                base = self._factors(a)
                return None if base is None or len(base) > _MAX_POWER else base * int(power)
        return None
