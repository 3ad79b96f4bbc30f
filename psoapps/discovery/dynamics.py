"""The simulation of any choice of candidate terms. Coefficients are inputs, so it compiles once."""

from collections.abc import Sequence
from functools import cached_property, lru_cache, partial, reduce
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.discovery.drive import Drive
from psoapps.discovery.terms import Candidate, CandidateTerms, Coefficients
from psoapps.ode.model import Accuracy, Model, State, substituted, uses
from psoapps.ode.routines import Routines
from psoapps.ode.simulator import Integrator
from psoapps.ode.solvers.integrate import MIN_STEPS_IF_FORCED, Runs
from psoapps.symbolic import layout
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term

if TYPE_CHECKING:
    from psoapps.symbolic.machine_code import Routine

_STEPS, _STEPS_PER_ROW = 600, 20  # The step limit for each span, at a tolerance of 1e-6.
_STEPS_PER_KNOT, _MOST_SHARED = 6, 8
_FLOOR = 1e-3  # Below this fraction of its peak, a state's tolerance is absolute.


class LibraryDynamics:
    """One model with every term, whose inputs are initial values, coefficients and constants."""

    def __init__(self, terms: CandidateTerms) -> None:
        graph, zero = terms.graph, terms.graph.constant(0)
        plain = [each.term for each in terms.candidates]
        known = [terms.known_rates.get(name, zero) for name in terms.states]
        self._values = graph.function(terms.arguments, plain + known if terms.known else plain)
        self._forced = uses([*plain, *known], [terms.time])
        self._constants, add = list(terms.constants.values()), partial(graph.apply, "+")

        # At each knot, an event sets its time and each input's level and slope.
        knot = graph.symbol()
        levels = [graph.symbol() for _ in terms.inputs]
        slopes = [graph.symbol() for _ in terms.inputs]
        elapsed = graph.apply("-", terms.time, knot)
        lines = (add(a, graph.apply("*", b, elapsed)) for a, b in zip(levels, slopes, strict=True))
        swaps = dict(zip(terms.input_symbols, lines, strict=True))
        self._terms, known = substituted(graph, plain, swaps), substituted(graph, known, swaps)
        self._piece = [knot, *levels, *slopes] if terms.inputs else []
        starts = [graph.symbol() for _ in terms.states]
        rows = [[graph.symbol() for _ in self._terms] for _ in starts]

        def product(coefficient: Term, term: Term, candidate: Candidate) -> Term:
            plain = graph.apply("*", coefficient, term)
            if candidate.degree is not None:
                return plain
            # A term that is left out must not spoil the equation where it is undefined.
            return graph.apply("if", coefficient, plain, zero)

        rates = [reduce(add, map(product, row, self._terms, terms.candidates)) for row in rows]
        rates = list(map(add, known, rates)) if terms.known else rates
        self._model = Model(
            graph=graph,
            time=terms.time,
            dynamic=True,
            states=tuple(map(State, terms.states, terms.symbols, rates, starts)),
            parameters=(),
            symbols=(*starts, *(x for row in rows for x in row), *self._constants, *self._piece),
            outputs={},
        )
        self._compiled = _Compiled(self._model, self._terms, self._constants)
        if terms.known is None:  # Compiling takes as long as a small search, so repeats share it.
            key = tuple(terms.states), tuple(terms.factors), tuple(c.text for c in terms.candidates)
            self._compiled = _shared(key).setdefault("own", self._compiled)
        self._integrators: dict[tuple[float, int], Integrator] = {}
        self._layouts: dict[int, Indices] = {}

    def terms(self, times: Vector, factors: Matrix, constants: Vector) -> Matrix:
        """Return every term's value as (row, term), given the states and then the inputs.

        If there is a known part, its rate for each state follows.
        """
        return self._values(np.column_stack([times, factors, np.tile(constants, (len(times), 1))]))

    def runs(self, times: Vector, spans: Indices, drives: Sequence[Drive | None] = ()) -> Runs:
        """Prepare to integrate each span of rows from its first time, under its own inputs."""
        first, last = spans.T
        runs = Runs.without_events(times[first], spans, times)
        if self._forced:
            runs.max_step[:] = (times[last - 1] - times[first]).max() / MIN_STEPS_IF_FORCED
        if not self._piece:
            return runs
        parts = []
        for drive, start, end in zip(drives, times[first], times[last - 1], strict=True):
            assert drive is not None
            begun, ended = np.searchsorted(drive.knots, [start, end], "right").clip(1)
            parts.append(
                np.column_stack([drive.knots, drive.levels, drive.slopes])[begun - 1 : ended]
            )
        pieces, ends = np.vstack(parts), np.cumsum([0, *map(len, parts)])
        due, zeros = pieces[:, 0].copy(), np.zeros(len(pieces), np.int64)
        due[ends[:-1]] = times[first]
        return runs._replace(
            event_spans=np.column_stack([ends[:-1], ends[1:]]),
            order=np.arange(len(pieces))[None],
            event_times=due[None],
            event_ranks=zeros[None],
            early=zeros == 0,
            roles=zeros,
            ranks=np.zeros(len(times), np.int64),
            event_values=pieces,
        )

    def simulate(
        self,
        equations: Coefficients,
        runs: Runs,
        starts: Matrix,
        tolerance: float,
        by: Indices | None = None,
    ) -> Matrix:
        """Integrate each run from its start, as (row, layer, state). NaN marks a failure.

        The first layer is the states. Given `by`, sensitivities follow: by each initial value, then
        by these coefficients, or by the logarithms of constants, which are numbered after them.
        """
        n, rows = starts.shape[1], runs.spans[:, 1] - runs.spans[:, 0]
        columns, sources = (0, np.empty(0)) if by is None else (n + len(by), self._sources(by))
        rest = np.r_[
            equations.constants, np.zeros(len(self._piece)), layout.padded(columns), sources
        ]
        inputs = np.empty((len(starts), n * (1 + len(self._terms)) + len(rest)))
        inputs[:, :n], inputs[:, n * (1 + len(self._terms)) :] = starts, rest
        inputs[:, n : n * (1 + len(self._terms))] = equations.coefficients  # Or a row for each run.
        states = np.empty((rows.sum(), layout.width(n, columns)))
        budget = _STEPS + _STEPS_PER_ROW * min(rows.max(), 500) + _STEPS_PER_KNOT * len(runs.early)
        budget *= (1e-6 / tolerance) ** 0.2
        runs = runs._replace(spare_inputs=1 + len(sources)) if self._piece else runs
        self._integrator(tolerance, columns, inputs.shape[1]).run(inputs, runs, int(budget), states)
        return states.take(self._layers(columns), axis=1)

    def _layers(self, columns: int) -> Indices:
        if columns not in self._layouts:
            self._layouts[columns] = layout.layers(len(self._model.states), columns)
        return self._layouts[columns]

    def _sources(self, by: Indices) -> Vector:
        """Index each sensitivity equation's source term: zero, a term, or a constant's effect."""
        n, size = len(self._model.states), len(self._terms)
        sources = np.zeros((n + len(by), n))
        own = np.flatnonzero(by < n * size)
        sources[n + own, by[own] // size] = 1 + by[own] % size
        inner = np.flatnonzero(by >= n * size)
        sources[n + inner] = 1 + size + n * (by[inner, None] - n * size) + np.arange(n)
        vector = np.zeros(layout.width(n, len(sources)))
        vector[self._layers(len(sources))[1:]] = sources
        return vector[layout.padded(n) :]

    def _integrator(self, tolerance: float, columns: int, inputs: int) -> Integrator:
        if (key := (tolerance, columns)) not in self._integrators:
            routines = self._compiled.routines
            addresses = self._compiled.addresses(bool(columns))
            accuracy, controlled = Accuracy(tolerance, _FLOOR), np.empty(0, dtype=np.int64)
            system = routines.system(addresses, accuracy, inputs, controlled)
            self._integrators[key] = Integrator(routines, system._replace(jumps=0), columns)
        return self._integrators[key]


@lru_cache(_MOST_SHARED)
def _shared(library: object) -> dict[str, "_Compiled"]:
    return {}


class _Compiled:
    """The machine code of a library's model."""

    def __init__(self, model: Model, terms: Sequence[Term], constants: Sequence[Term]) -> None:
        self._model, self._terms, self._constants = model, terms, constants
        self.routines = Routines(model)

    def addresses(self, sensitivities: bool) -> list[int]:
        if sensitivities:
            return [routine.address for routine in self._with_sensitivities]
        return self.routines.dynamics(False)

    @cached_property
    def _with_sensitivities(self) -> "list[Routine]":
        from psoapps.symbolic.machine_code import ChainRule, Routine  # Loads LLVM.

        model, calculus = self._model, Differentiator(self._model.graph)
        n, states, rates = len(model.states), model.state_symbols, model.rates
        identity = ChainRule([{}] * n, [{i: calculus.one} for i in range(n)], 0, n)
        by_log = calculus.directional_derivatives(rates, [{c: c} for c in self._constants])
        finite = [model.graph.apply("finite", term) for term in self._terms]
        sources = [calculus.zero, *finite, *(entry for each in by_log for entry in each)]
        chain = ChainRule(self.routines.jacobian_rows, sources=sources)
        return [
            Routine(model.time, states, model.symbols, model.symbols[:n], identity),
            Routine(model.time, states, model.symbols, rates, chain),
        ]
