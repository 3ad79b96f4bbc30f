"""A model's equations and their sensitivities as machine code, each compiled when first needed."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.arrays import Indices
from psoapps.ode.linearity import linear_coefficients
from psoapps.ode.model import Accuracy, Model, substituted
from psoapps.ode.solvers.system import System
from psoapps.ode.switches import Switches
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term, topological_order

if TYPE_CHECKING:
    from psoapps.symbolic.machine_code import Routine

Terms = Sequence[Term]


class Routines:
    """The compiled routines of one model. Each is given by its address, for `core.native.call`."""

    def __init__(self, model: Model) -> None:
        self.model, self._calculus = model, Differentiator(model.graph)
        self._routines: dict[object, Routine] = {}
        used = set(topological_order(model.dynamics))
        # These are the indices of the symbols that the states depend on.
        self.sensitive = [index for index, symbol in enumerate(model.symbols) if symbol in used]

    @cached_property
    def switches(self) -> Switches:
        return Switches.of(self.model)

    @cached_property
    def _seeds(self) -> list[dict[Term, Term]]:
        """Return the seeds for differentiation by each symbol: 1, and the states' sensitivities."""
        model = self.model
        seeds = [{symbol: self._calculus.one} for symbol in model.symbols]
        for index in self.sensitive:
            seeds[index] |= {state: model.graph.symbol() for state in model.state_symbols}
        return seeds

    def dynamics(self, sensitivities: bool) -> list[int]:
        """Compile the initial values, the rates and, if there are events, the states after one."""
        model, by = self.model, self.sensitive if sensitivities else ()
        addresses = [self._compile(model.initial_values, by), self._compile(model.rates, by)]
        if model.event_symbols:
            addresses.append(self._compile(self._jumps(by), extended=sensitivities))
        return addresses

    def linear(self, sensitivities: bool) -> int:
        """Compile the coefficients of a linear model. For any other, return 0."""
        terms = linear_coefficients(self.model, self.switches)
        return self._compile(terms, self.sensitive if sensitivities else ()) if terms else 0

    def system(
        self, addresses: Sequence[int], accuracy: Accuracy, inputs: int, sensitive: Indices
    ) -> System:
        """Bundle `dynamics` for the solvers. Sensitivities by `sensitive` get error control."""
        return System(
            initial=addresses[0],
            rates=addresses[1],
            jumps=addresses[-1],
            jacobian=self.jacobian,
            switches=self.next_switch,
            states=len(self.model.states),
            tolerance=accuracy.tolerance,
            floor=accuracy.floor,
            inputs=np.zeros(inputs),
            sensitive=sensitive,
            sensitivity_scales=np.ones(1 + len(sensitive)),
            peaks=np.zeros(len(self.model.states)),
            window=np.zeros(4),
        )

    def _jumps(self, by: Sequence[int]) -> list[Term]:
        """Return the states after an event, and then their sensitivities by these symbols."""
        model, calculus, apply = self.model, self._calculus, self.model.graph.apply
        states = model.state_symbols
        after = [state.jump or state.symbol for state in model.states]
        new_rates = substituted(model.graph, model.rates, dict(zip(states, after, strict=True)))
        with_time = dict(zip(states, model.rates, strict=True)) | {model.time: calculus.one}
        [carried] = calculus.directional_derivatives(after, [with_time])
        # A later event leaves more time for the old rates, and less for the new.
        gaps = [apply("finite", apply("-", *pair)) for pair in zip(carried, new_rates, strict=True)]
        seeds, terms = [self._seeds[index] for index in by], list(after)
        wanted = [*after, model.delay or calculus.zero]
        for *derivatives, delay in calculus.directional_derivatives(wanted, seeds):
            for dy, gap in zip(derivatives, gaps, strict=True):
                terms.append(dy if delay.scalar == 0 else apply("+", dy, apply("*", delay, gap)))
        return terms

    @cached_property
    def jacobian(self) -> int:
        rows = self._calculus.jacobian(self.model.rates, self.model.state_symbols)
        return self._compile([entry for row in rows for entry in row])

    @cached_property
    def next_switch(self) -> int:
        return self._compile([self.switches.next_time])

    def formulas(self, terms: Terms, columns: Terms, symbols: int) -> int:
        """Compile the terms, and then their derivatives by each of the first `symbols` symbols."""
        return self._compile(terms, range(symbols), columns)

    def implicit(self, unknown: int) -> int:
        """Compile an implicit equation's residual, and its derivative by the unknown."""
        state, columns = self.model.states[unknown], list(self.model.independent.values())
        [derivative] = self._calculus.jacobian([state.equation], [state.symbol])
        return self._compile([state.equation, *derivative], (), columns)

    @cached_property
    def root_sensitivities(self) -> int:
        """Compile an implicit curve's roots and their sensitivities, by the chain rule."""
        model, calculus = self.model, self._calculus
        apply, seeds = model.graph.apply, [{model.symbols[i]: calculus.one} for i in self.sensitive]
        for state in model.states:
            [[by_root]] = calculus.jacobian([state.equation], [state.symbol])
            by_symbols = calculus.directional_derivatives([state.equation], seeds)
            for each, [rest] in zip(seeds, by_symbols, strict=True):
                each[state.symbol] = apply("finite", apply("/", apply("negative", rest), by_root))
        derivatives = [each[state] for each in seeds for state in model.state_symbols]
        return self._compile(
            [*model.state_symbols, *derivatives], (), list(model.independent.values())
        )

    def _compile(
        self, terms: Terms, by: Sequence[int] = (), columns: Terms = (), extended: bool = False
    ) -> int:
        """Compile terms and their derivatives. With `by` or `extended`, y holds sensitivities."""
        key = (tuple(terms), tuple(by), tuple(columns))
        if key not in self._routines:
            from psoapps.symbolic.machine_code import Routine  # Loads LLVM.

            model, states, outputs = self.model, self.model.state_symbols, list(terms)
            if by or extended:
                seeds = self._seeds
                states = [*states, *(seeds[i][s] for i in self.sensitive for s in states)]
                derivatives = self._calculus.directional_derivatives(terms, [seeds[i] for i in by])
                outputs += [entry for each in derivatives for entry in each]
            self._routines[key] = Routine(model.time, states, [*model.inputs, *columns], outputs)
        return self._routines[key].address
