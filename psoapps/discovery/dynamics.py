"""The simulation of any choice of candidate terms. Coefficients are inputs, so it compiles once."""

from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.discovery.terms import Candidate, CandidateTerms, Coefficients
from psoapps.ode.model import Accuracy, Model, State
from psoapps.ode.routines import Routines
from psoapps.ode.simulator import Integrator
from psoapps.ode.solvers.integrate import MIN_STEPS_IF_FORCED, Runs
from psoapps.symbolic import layout
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term

if TYPE_CHECKING:
    from psoapps.symbolic.machine_code import Routine

_STEPS, _STEPS_PER_ROW = 600, 20  # The step limit for each span, at a tolerance of 1e-6.
_FLOOR = 1e-3  # Below this fraction of its peak, a state's tolerance is absolute.


class LibraryDynamics:
    """One model with every term, whose inputs are initial values, coefficients and constants."""

    def __init__(self, terms: CandidateTerms) -> None:
        graph, self._terms = terms.graph, [each.term for each in terms.candidates]
        self._constants = list(terms.constants.values())
        starts = [graph.symbol() for _ in terms.states]
        rows = [[graph.symbol() for _ in self._terms] for _ in starts]

        def product(coefficient: Term, candidate: Candidate) -> Term:
            plain = graph.apply("*", coefficient, candidate.term)
            if candidate.degree is not None:
                return plain
            # A term that is left out must not spoil the equation where it is undefined.
            return graph.apply("if", coefficient, plain, graph.constant(0))

        add = partial(graph.apply, "+")
        rates = [reduce(add, map(product, row, terms.candidates)) for row in rows]
        self._model = Model(
            graph=graph,
            time=terms.time,
            dynamic=True,
            states=tuple(map(State, terms.states, terms.symbols, rates, starts)),
            parameters=(),
            symbols=(*starts, *(each for row in rows for each in row), *self._constants),
            outputs={},
        )
        self._routines = Routines(self._model)
        self._values = graph.function([terms.time, *terms.symbols, *self._constants], self._terms)
        self._integrators: dict[tuple[float, int], Integrator] = {}

    def terms(self, times: Vector, states: Matrix, constants: Vector) -> Matrix:
        """Return every term's value, as (row, term)."""
        return self._values(np.column_stack([times, states, np.tile(constants, (len(times), 1))]))

    def simulate(
        self,
        equations: Coefficients,
        times: Vector,
        spans: Indices,
        starts: Matrix,
        tolerance: float,
        by: Indices | None = None,
    ) -> Matrix:
        """Integrate each span of rows from its start, as (row, layer, state). NaN marks a failure.

        The first layer is the states. Given `by`, sensitivities follow: by each initial value, then
        by these coefficients, or by the logarithms of constants, which are numbered after them.
        """
        n, (first, last) = starts.shape[1], spans.T
        columns, sources = (0, np.empty(0)) if by is None else (n + len(by), self._sources(by))
        rest = np.concatenate([equations.constants, [layout.padded(columns)], sources])
        inputs = np.empty((len(starts), n * (1 + len(self._terms)) + len(rest)))
        inputs[:, :n], inputs[:, -len(rest) :] = starts, rest
        inputs[:, n : -len(rest)] = equations.coefficients  # One row for all spans, or one each.
        rows = last - first
        states = np.empty((rows.sum(), layout.width(n, columns)))
        runs = Runs.without_events(times[first], spans, times)
        budget = (_STEPS + _STEPS_PER_ROW * min(rows.max(), 500)) * (1e-6 / tolerance) ** 0.2
        if self._routines.switches.forced:
            runs.max_step[:] = (times[last - 1] - times[first]).max() / MIN_STEPS_IF_FORCED
        self._integrator(tolerance, columns, inputs.shape[1]).run(inputs, runs, int(budget), states)
        return states.take(layout.layers(n, columns), axis=1)

    def _sources(self, by: Indices) -> Vector:
        """Index each sensitivity equation's source term: zero, a term, or a constant's effect."""
        n, size = len(self._model.states), len(self._terms)
        sources = np.zeros((n + len(by), n))
        own = np.flatnonzero(by < n * size)
        sources[n + own, by[own] // size] = 1 + by[own] % size
        inner = np.flatnonzero(by >= n * size)
        sources[n + inner] = 1 + size + n * (by[inner, None] - n * size) + np.arange(n)
        vector = np.zeros(layout.width(n, len(sources)))
        vector[layout.layers(n, len(sources))[1:]] = sources
        return vector[layout.padded(n) :]

    def _integrator(self, tolerance: float, columns: int, inputs: int) -> Integrator:
        if (key := (tolerance, columns)) not in self._integrators:
            addresses = self._routines.dynamics(False)
            if columns:
                addresses = [routine.address for routine in self._with_sensitivities]
            accuracy, controlled = Accuracy(tolerance, _FLOOR), np.empty(0, dtype=np.int64)
            system = self._routines.system(addresses, accuracy, inputs, controlled)
            self._integrators[key] = Integrator(self._routines, system, columns)
        return self._integrators[key]

    @cached_property
    def _with_sensitivities(self) -> "list[Routine]":
        from psoapps.symbolic.machine_code import ChainRule, Routine  # Loads LLVM.

        model, calculus = self._model, Differentiator(self._model.graph)
        n, states, rates = len(model.states), model.state_symbols, model.rates
        identity = ChainRule([{}] * n, [{i: calculus.one} for i in range(n)], 0, n)
        by_log = calculus.directional_derivatives(rates, [{c: c} for c in self._constants])
        finite = [model.graph.apply("finite", term) for term in self._terms]
        sources = [calculus.zero, *finite, *(entry for each in by_log for entry in each)]
        chain = ChainRule(self._routines.jacobian_rows, sources=sources)
        return [
            Routine(model.time, states, model.symbols, model.symbols[:n], identity),
            Routine(model.time, states, model.symbols, rates, chain),
        ]
