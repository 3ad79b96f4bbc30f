"""A model as scalar terms of one graph. It knows nothing of files or of data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from psoapps.core.variables import Variable
from psoapps.inputs.expressions.graph import Graph, Term, ancestry


@dataclass(frozen=True)
class State:
    name: str  # Empty for one that only adds up a `total`.
    symbol: Term
    equation: Term  # Its rate of change; in an implicit curve, what must be zero.
    initial: Term | None = None


@dataclass(frozen=True)
class Output:
    term: Term
    period: float = 0.0  # If it has one, the states in `term` stand for their gain over it.


@dataclass(frozen=True)
class Accuracy:
    tolerance: float = 1e-8
    floor: float = 1e-6  # Below this share of its peak, a state's error is held absolutely.
    steps: int | None = None  # For one simulation. None goes by the number of rows.


@dataclass(frozen=True, kw_only=True)
class Model:
    graph: Graph
    time: Term
    t0: float = 0.0
    dynamic: bool  # Otherwise it is a plain curve.
    states: tuple[State, ...]
    parameters: tuple[Variable, ...]
    symbols: tuple[Term, ...]  # One for each parameter.
    independent: Mapping[str, Term] = field(default_factory=dict)
    outputs: Mapping[str, Output]
    derived: Mapping[str, Term] = field(default_factory=dict)
    accuracy: Accuracy = Accuracy()

    @property
    def state_symbols(self) -> list[Term]:
        return [state.symbol for state in self.states]


def uses(terms: Iterable[Term], symbols: Iterable[Term]) -> bool:
    return not set(ancestry(terms)).isdisjoint(symbols)
