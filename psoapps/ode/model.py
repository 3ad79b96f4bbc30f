"""A model and its experiments, as scalar terms of one graph. It knows nothing of files or data."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Indices, Matrix
from psoapps.core.variables import Variable
from psoapps.symbolic.graph import Graph, Term, topological_order

SETTLING = -1.0  # The kind of event that is in force on the way to a starting steady state.


@dataclass(frozen=True)
class State:
    name: str  # Empty for a helper: a `total`, the rate of an infusion, or an input.
    symbol: Term
    equation: Term  # Its rate of change; in an implicit curve, what must be zero.
    initial: Term | None = None
    jump: Term | None = None  # Its value after an event, if one can change it.


@dataclass(frozen=True)
class Output:
    term: Term
    period: float = 0.0  # If it has one, the states in `term` stand for their gain over it.


@dataclass(frozen=True)
class Accuracy:
    tolerance: float = 1e-8
    floor: float = 1e-6  # Below this share of its peak, a state's error is held absolutely.
    steps: int | None = None  # For one simulation. None goes by the number of rows.


@dataclass(frozen=True)
class Event:
    """A moment at which states jump, such as a dose."""

    time: float
    facts: tuple[float, ...]  # The first values of the model's `facts`: its kind, and then others.
    early: bool = True  # It comes before a sample at the same time.
    every: float = 0.0
    count: float = 1  # Infinite to repeat for as long as the model runs.


@dataclass(frozen=True, kw_only=True)
class Experiment:
    name: str = ""
    t0: float = 0.0
    parameter_map: Mapping[
        Term, int
    ]  # The model's symbols that stand for a parameter here, and for which.
    numbers: Mapping[Term, float] = field(default_factory=dict)  # Its other inputs; 0 if left out.
    events: tuple[Event, ...] = ()
    settles: bool = False  # It starts from the steady state that the initial values lead to.
    doses: float = 0  # How many of its events are doses; infinite if one repeats without end.


@dataclass(frozen=True, kw_only=True)
class Model:
    """One set of equations serves every experiment, so slopes cost no more with many of them."""

    graph: Graph
    time: Term
    dynamic: bool  # Otherwise it is a plain curve.
    states: tuple[State, ...]
    parameters: tuple[Variable, ...]
    symbols: tuple[Term, ...]  # What an experiment may tie to a parameter.
    covariates: tuple[Term, ...] = ()  # What it sets to a number.
    facts: tuple[Term, ...] = ()  # What each event sets.
    delay: Term | None = None  # Added to an event's time.
    experiments: tuple[Experiment, ...] = ()
    independent: Mapping[str, Term] = field(default_factory=dict)
    outputs: Mapping[str, Output]
    derived: Mapping[str, tuple[Term, int]] = field(default_factory=dict)  # With its experiment.
    accuracy: Accuracy = Accuracy()

    @property
    def state_symbols(self) -> list[Term]:
        return [state.symbol for state in self.states]

    @property
    def inputs(self) -> list[Term]:
        return [*self.symbols, *self.covariates, *self.facts]

    @property
    def dynamics(self) -> list[Term]:
        """All that decides the states."""
        terms = [term for s in self.states for term in (s.equation, s.initial, s.jump)]
        return [term for term in (*terms, self.delay) if term]

    @cached_property
    def parameter_index(self) -> Indices:
        """For each experiment and symbol: the parameter that it is tied to, or -1."""
        parameter_index = [
            [each.parameter_map.get(s, -1) for s in self.symbols] for each in self.experiments
        ]
        return np.array(parameter_index, dtype=np.int64)

    def inputs_at(self, values: Matrix) -> Matrix:
        """As (point, experiment, input)."""
        inputs = np.empty((len(values), *self._numbers.shape))
        inputs[:] = self._numbers
        experiments, symbols, parameters = self._mapped_inputs
        inputs[:, experiments, symbols] = values[:, parameters]
        return inputs

    def function(self, terms: Iterable[Term]) -> Callable[[Matrix], Matrix]:
        """By NumPy, from rows of the inputs to rows of these terms."""
        return self.graph.function(self.inputs, list(terms))

    def with_shared(self, added: Mapping[Term, Variable]) -> "Model":
        parameter_map = {symbol: len(self.parameters) + i for i, symbol in enumerate(added)}
        return replace(
            self,
            parameters=(*self.parameters, *added.values()),
            symbols=(*self.symbols, *added),
            experiments=tuple(
                replace(e, parameter_map={**e.parameter_map, **parameter_map})
                for e in self.experiments
            ),
        )

    @cached_property
    def _numbers(self) -> Matrix:
        return np.array([[e.numbers.get(s, 0.0) for s in self.inputs] for e in self.experiments])

    @cached_property
    def _mapped_inputs(self) -> tuple[Indices, Indices, Indices]:
        experiments, symbols = np.nonzero(self.parameter_index >= 0)
        return experiments, symbols, self.parameter_index[experiments, symbols]


def uses(terms: Iterable[Term], symbols: Iterable[Term]) -> bool:
    return not set(topological_order(terms)).isdisjoint(symbols)


def substituted(graph: Graph, terms: Iterable[Term], swaps: Mapping[Term, Term]) -> list[Term]:
    """Scalar terms, with some of their symbols replaced."""
    terms, new = list(terms), dict(swaps)
    for part in topological_order(terms):
        if not new.keys().isdisjoint(part.arguments):
            new.setdefault(
                part, graph.apply(part.operation, *(new.get(a, a) for a in part.arguments))
            )
    return [new.get(term, term) for term in terms]
