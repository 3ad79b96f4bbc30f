"""A model and its experiments, as scalar terms of one graph. It knows nothing of files or data."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Indices, Matrix
from psoapps.core.problem import Constraint
from psoapps.core.variables import Variable
from psoapps.symbolic.graph import Graph, Term, topological_order

PREEQUILIBRATION = -1.0  # The kind of event that is in force during pre-equilibration.
# The roles of events. All but the first steer the search for the steady state of repeated doses:
# begin it, or begin one that adds to the states; mark a period's start; end a period, or a wait.
JUMP, BEGIN, BEGIN_ADDING, MARK, REPEAT, REST = range(6)


@dataclass(frozen=True)
class State:
    name: str  # It is empty for an auxiliary state: a `total`, an infusion rate or an input.
    symbol: Term
    equation: Term  # The time derivative, or for an implicit curve, the residual.
    initial: Term | None = None
    jump: Term | None = None  # The value after an event, if one can change it.


@dataclass(frozen=True)
class Output:
    term: Term
    period: float = 0.0  # If nonzero, the states in `term` stand for their increase over this time.


@dataclass(frozen=True)
class ParameterConstraint:
    """A constraint on the parameters, as it is in one experiment."""

    constraint: Constraint
    value: Term
    limit: Term
    experiment: int


@dataclass(frozen=True)
class Accuracy:
    tolerance: float = 1e-8
    floor: float = 1e-6  # Below this fraction of its peak, a state's tolerance is absolute.
    steps: int | None = None  # The limit for one simulation. By default it grows with the rows.
    stride: float = 1.0  # Where time drives the model, steps may be so many times the usual most.


@dataclass(frozen=True)
class Event:
    """A moment at which states jump, such as a dose."""

    time: float
    values: tuple[float, ...]  # Values for the model's first event symbols, starting with the kind.
    early: bool = True  # It comes before a sample at the same time.
    every: float = 0.0
    count: float = 1  # Infinite to repeat for as long as the model runs.
    # The rest is for an event from a table whose records have an order.
    place: str = ""  # Its record, for messages.
    rank: int = 0  # Unless repeated or delayed, it follows the samples of lower rank at its time.
    until: float = math.inf  # What is still to come of it at this time is cancelled.
    history: int = 0  # It also occurred so many times before, in the search for a steady state.
    role: int = JUMP
    of_a_dose: bool = False


@dataclass(frozen=True, kw_only=True)
class Trigger:
    """An event that takes place whenever its condition turns true, as SBML defines one."""

    name: str  # What a message calls it, with its place in the file.
    condition: Term
    assignments: Mapping[Term, Term]  # The new value of some states, by their symbols.
    # Symbols that the assignments may use, each with the formula that gives it when triggered.
    kept: Mapping[Term, Term] = field(default_factory=dict)
    delay: Term | None = None
    priority: Term | None = None  # Of the events that are due, the highest goes first.
    persistent: bool = True  # Otherwise it is cancelled if its condition turns false meanwhile.
    fires_at_start: bool = False  # Whether a condition that holds at the start triggers it.

    @property
    def terms(self) -> list[Term]:
        optional = filter(None, (self.delay, self.priority))
        return [self.condition, *self.assignments.values(), *self.kept.values(), *optional]


@dataclass(frozen=True, kw_only=True)
class Experiment:
    name: str = ""
    t0: float = 0.0
    parameter_map: Mapping[Term, int]  # The index of the parameter that a symbol stands for here.
    numbers: Mapping[Term, float] = field(default_factory=dict)  # Other inputs, which default to 0.
    events: tuple[Event, ...] = ()
    preequilibrate: bool = False  # It starts from the steady state that the initial values lead to.
    doses: float = 0  # How many of its events are doses; infinite if one repeats without end.


@dataclass(frozen=True, kw_only=True)
class Model:
    """Equations that all experiments share, so that sensitivities cost no more with many."""

    graph: Graph
    time: Term
    dynamic: bool  # Otherwise it is a plain curve.
    states: tuple[State, ...]
    parameters: tuple[Variable, ...]
    symbols: tuple[Term, ...]  # The symbols that an experiment may map to a parameter.
    covariates: tuple[Term, ...] = ()  # The symbols that an experiment sets to a number.
    event_symbols: tuple[Term, ...] = ()  # The symbols that each event sets.
    delay: Term | None = None  # It is added to each event's time.
    triggers: tuple[Trigger, ...] = ()
    ranked: bool = False  # Events and samples at one time keep the order of their table's rows.
    experiments: tuple[Experiment, ...] = ()
    independent: Mapping[str, Term] = field(default_factory=dict)
    outputs: Mapping[str, Output]
    derived: Mapping[str, tuple[Term, int]] = field(default_factory=dict)  # (term, experiment)
    constraints: tuple[ParameterConstraint, ...] = ()
    accuracy: Accuracy = Accuracy()

    @property
    def state_symbols(self) -> list[Term]:
        return [state.symbol for state in self.states]

    @property
    def rates(self) -> list[Term]:
        return [state.equation for state in self.states]

    @property
    def initial_values(self) -> list[Term]:
        return [state.initial for state in self.states if state.initial]

    @property
    def held_symbols(self) -> list[Term]:
        """Return the states that only hold a value from the data, such as a covariate."""
        unknown = {*self.symbols, *self.state_symbols}
        return [
            state.symbol
            for state in self.states
            if state.equation.scalar == 0
            if not any(state.symbol in each.assignments for each in self.triggers)
            if not uses(filter(None, (state.initial, state.jump)), unknown - {state.symbol})
        ]

    @property
    def inputs(self) -> list[Term]:
        return [*self.symbols, *self.covariates, *self.event_symbols]

    @property
    def dynamics(self) -> list[Term]:
        """Return every term that determines the states."""
        terms = [term for s in self.states for term in (s.equation, s.initial, s.jump)]
        terms += [term for each in self.triggers for term in each.terms]
        return [term for term in (*terms, self.delay) if term]

    @cached_property
    def preequilibration_inputs(self) -> Indices | None:
        """Return the inputs that decide a pre-equilibration, or None if more than inputs do."""
        if self.triggers or not self.event_symbols:
            return None
        during = {self.event_symbols[0]: self.graph.constant(PREEQUILIBRATION)}
        waiting, used = substituted(self.graph, [*self.initial_values, *self.rates], during), set()
        while waiting:
            if (term := waiting.pop()) not in used:
                used.add(term)
                known = term.arguments[0].scalar if term.operation == "if" else None
                waiting += term.arguments if known is None else [term.arguments[1 if known else 2]]
        return np.flatnonzero([symbol in used for symbol in self.inputs])

    @cached_property
    def parameter_index(self) -> Indices:
        """Return the parameter that each symbol maps to, or -1, as (experiment, symbol)."""
        rows = [[each.parameter_map.get(s, -1) for s in self.symbols] for each in self.experiments]
        return np.array(rows, dtype=np.int64)

    def inputs_at(self, values: Matrix) -> Matrix:
        """Return the inputs for rows of parameter values, as (point, experiment, input)."""
        inputs = np.empty((len(values), *self._numbers.shape))
        inputs[:] = self._numbers
        experiments, symbols, parameters = self._mapped_inputs
        inputs[:, experiments, symbols] = values[:, parameters]
        return inputs

    def function(self, terms: Iterable[Term]) -> Callable[[Matrix], Matrix]:
        """Return a NumPy function from rows of the inputs to rows of these terms."""
        return self.graph.function(self.inputs, list(terms))

    def with_shared(self, added: Mapping[Term, Variable]) -> "Model":
        """Return the model with more parameters, which all experiments share."""
        new = {symbol: len(self.parameters) + i for i, symbol in enumerate(added)}
        parameters, symbols = (*self.parameters, *added.values()), (*self.symbols, *added)
        mapped = (replace(e, parameter_map={**e.parameter_map, **new}) for e in self.experiments)
        return replace(self, parameters=parameters, symbols=symbols, experiments=tuple(mapped))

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
    """Return scalar terms with some of their symbols replaced."""
    terms, new = list(terms), dict(swaps)
    for part in topological_order(terms):
        if not new.keys().isdisjoint(part.arguments):
            arguments = (new.get(each, each) for each in part.arguments)
            new.setdefault(part, graph.apply(part.operation, *arguments))
    return [new.get(term, term) for term in terms]
