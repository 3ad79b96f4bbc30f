"""Simulates any choice of a vocabulary's terms. Coefficients are data, so it compiles only once."""

from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.discovery.library import Coefficients
from psoapps.discovery.terms import Candidate, CandidateTerms
from psoapps.ode.model import Accuracy, Model, State
from psoapps.ode.routines import Routines
from psoapps.ode.schedule import STEPS_WHEN_FORCED
from psoapps.ode.simulator import Integrator
from psoapps.ode.solvers.integrate import Runs
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term

if TYPE_CHECKING:
    from psoapps.symbolic.machine_code import Routine

_STEPS, _STEPS_PER_ROW = 600, 20  # For each span, at a tolerance of 1e-6.
_FLOOR = 1e-3


class LibraryDynamics:
    """The inputs are the start, the coefficients and the constants."""

    def __init__(self, vocabulary: CandidateTerms) -> None:
        graph, terms = vocabulary.graph, [each.term for each in vocabulary.candidates]
        self._terms, self._constants = terms, list(vocabulary.constants.values())
        starts = [graph.symbol() for _ in vocabulary.states]
        rows = [[graph.symbol() for _ in terms] for _ in starts]

        def product(coefficient: Term, candidate: Candidate) -> Term:
            plain = graph.apply("*", coefficient, candidate.term)
            if candidate.degree is not None:
                return plain
            # A term that is left out must not spoil the equation where it is undefined.
            return graph.apply("if", coefficient, plain, graph.constant(0))

        add, candidates = partial(graph.apply, "+"), vocabulary.candidates
        states = (
            State(name, symbol, reduce(add, map(product, row, candidates)), start)
            for name, symbol, row, start in zip(
                vocabulary.states, vocabulary.symbols, rows, starts, strict=True
            )
        )
        self._model = Model(
            graph=graph,
            time=vocabulary.time,
            dynamic=True,
            states=tuple(states),
            parameters=(),
            symbols=(*starts, *(each for row in rows for each in row), *self._constants),
            outputs={},
        )
        self._routines = Routines(self._model)
        self._values = graph.function(
            [vocabulary.time, *vocabulary.symbols, *self._constants], terms
        )
        self._integrators: dict[tuple[float, int], Integrator] = {}

    def terms(self, times: Vector, states: Matrix, constants: Vector) -> Matrix:
        return self._values(np.column_stack([times, states, np.tile(constants, (len(times), 1))]))

    def simulate(
        self, equations: Coefficients, times: Vector, spans: Indices, starts: Matrix,
        tolerance: float, by: Indices | None = None,
    ) -> Matrix:  # fmt: skip
        n, (first, last) = starts.shape[1], spans.T
        columns = 0 if by is None else n + len(by)
        rest = np.concatenate(
            [equations.constants, [columns], [] if by is None else self._choices(by)]
        )
        inputs = np.empty((len(starts), n * (1 + len(self._terms)) + len(rest)))
        inputs[:, :n], inputs[:, -len(rest) :] = starts, rest
        inputs[:, n : -len(rest)] = equations.coefficients  # Shared, or a row for each span.
        rows = last - first
        states = np.empty((rows.sum(), n * (1 + columns)))
        runs = Runs.of(times[first], spans, times)
        budget = (_STEPS + _STEPS_PER_ROW * min(rows.max(), 500)) * (1e-6 / tolerance) ** 0.2
        if self._routines.switches.forced:
            runs.longest[:] = (times[last - 1] - times[first]).max() / STEPS_WHEN_FORCED
        integrator = self._integrator(tolerance, columns, inputs.shape[1])
        integrator.run(inputs, runs, int(budget), states)
        return states.reshape(-1, 1 + columns, n)

    def _choices(self, by: Indices) -> Vector:
        """Each column's sources: zero, then the terms, then each constant's slopes."""
        n, size = len(self._model.states), len(self._terms)
        choices = np.zeros((n + len(by), n))
        own = np.flatnonzero(by < n * size)
        choices[n + own, by[own] // size] = 1 + by[own] % size
        inner = np.flatnonzero(by >= n * size)
        choices[n + inner] = 1 + size + n * (by[inner, None] - n * size) + np.arange(n)
        return choices.ravel()

    def _integrator(self, tolerance: float, columns: int, inputs: int) -> Integrator:
        if (tolerance, columns) not in self._integrators:
            model = replace(self._model, accuracy=Accuracy(tolerance, _FLOOR))
            addresses = self._routines.dynamics(False)
            if columns:
                addresses = [routine.address for routine in self._with_slopes]
            width, unchecked = len(model.states) * (1 + columns), np.empty(0, dtype=np.int64)
            self._integrators[tolerance, columns] = Integrator(
                model, self._routines, addresses, inputs, width, unchecked
            )
        return self._integrators[tolerance, columns]

    @cached_property
    def _with_slopes(self) -> "list[Routine]":
        from psoapps.symbolic.machine_code import Routine, SensitivityEquations  # Loads LLVM.

        model, calculus = self._model, Differentiator(self._model.graph)
        n, states = len(model.states), model.state_symbols
        rates = [state.equation for state in model.states]
        identity = [calculus.one if i == j else calculus.zero for i in range(n) for j in range(n)]
        by_log = calculus.directional_derivatives(
            rates, [{constant: constant} for constant in self._constants]
        )
        finite = [model.graph.apply("finite", term) for term in self._terms]
        sources = [calculus.zero, *finite, *(slope for each in by_log for slope in each)]
        columns = SensitivityEquations(calculus.jacobian(rates, states), sources)
        return [
            Routine(model.time, states, model.symbols, [*model.symbols[:n], *identity]),
            Routine(model.time, states, model.symbols, rates, columns),
        ]
