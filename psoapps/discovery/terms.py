"""The candidate terms: monomials of the states, and the user's own."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

from psoapps.core.arrays import Vector
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.ode.model import uses
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import Apply, Name, Node, names_in, parse

_MOST_CONSTANTS = 12
_MOST_POWER = 20


@dataclass(frozen=True)
class Candidate:
    text: str  # `C*V`, `V**2` or `1`; the user's own as they wrote it.
    term: Term
    degree: int | None  # None if it is no monomial.


def monomial_count(states: int, degree: int) -> int:
    return math.comb(states + degree, degree)


class CandidateTerms:
    """Any name in a term that is no state, and not `t`, is a constant to fit."""

    def __init__(self, states: Sequence[str], degree: int) -> None:
        self.states, self._scope = list(states), Scope("the data's columns")
        self.graph, self._unroller = self._scope.graph, Unroller(self._scope.graph)
        self.time = self._bind("t")
        self.symbols = [self._bind(name) for name in states]
        self.constants: dict[str, Term] = {}
        self.candidates: list[Candidate] = []
        for power in range(degree + 1):
            for factors in combinations_with_replacement(range(len(states)), power):
                self.candidates.append(self._monomial(factors))

    def candidate(self, entry: Entry) -> Candidate:
        """What an expression stands for, whether or not it is among the candidates."""
        text = entry.text()
        listed = (
            c == "," and text.count("(", 0, i) == text.count(")", 0, i) for i, c in enumerate(text)
        )
        if not text.strip() or any(listed):
            raise entry.error("give one term, such as x*y or sin(x). For more, repeat the flag.")
        node = parse(entry)
        if (factors := self._factors(node)) is not None:
            return self._monomial(sorted(factors))
        for name in names_in(node):
            if not self._scope.declares(name) and name not in ("pi", "π"):
                if name.lower() in map(str.lower, self.states) and len(name) > 1:
                    raise entry.error(f"{name!r} is spelled like a state. Write it exactly so.")
                self.constants[name] = self._bind(name)
        if len(self.constants) > _MOST_CONSTANTS:
            raise entry.error(
                f"the terms have over {_MOST_CONSTANTS} constants. Write some as numbers."
            )
        term = self._scope.term(entry, node)
        if term.shape or not uses([term], [self.time, *self.symbols]):
            raise entry.error(
                f"`{entry.text()}` must be one number that depends on t or on a state. The states "
                f"are {', '.join(self.states)}."
            )
        return Candidate(entry.text().strip(), self._unroller.scalars(term)[0], None)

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
        self._scope.declare(name, Entry(name, "the data"))
        self._scope.bind(name, symbol)
        return symbol

    def _monomial(self, factors: Sequence[int]) -> Candidate:
        term = self.symbols[factors[0]] if factors else self.graph.constant(1)
        for factor in factors[1:]:
            term = self.graph.apply("*", term, self.symbols[factor])
        powers = Counter(self.states[factor] for factor in factors).items()
        text = "*".join(f"{name}**{power}" if power > 1 else name for name, power in powers)
        return Candidate(text or "1", term, len(factors))

    def _factors(self, node: Node) -> list[int] | None:
        """The states that a monomial multiplies, in whatever way it is written."""
        names = list(map(canonical, self.states))
        match node:
            case 1.0:
                return []
            case Name(name, "") if canonical(name) in names:
                return [names.index(canonical(name))]
            case Apply("*", (a, b)):
                first, second = self._factors(a), self._factors(b)
                return None if first is None or second is None else first + second
            case Apply("**", (a, float() as power)) if power in range(1, _MOST_POWER):
                base = self._factors(a)
                return None if base is None or len(base) > _MOST_POWER else base * int(power)
        return None
