"""A model's equations and their sensitivities as machine code, each compiled when first needed."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.arrays import Indices
from psoapps.ode.linearity import linear_coefficients
from psoapps.ode.model import Accuracy, Model, substituted, uses
from psoapps.ode.solvers.linear import Sparsity
from psoapps.ode.solvers.system import System
from psoapps.ode.solvers.triggers import TriggerWork
from psoapps.ode.switches import Switches
from psoapps.ode.trigger_terms import TriggerTerms
from psoapps.symbolic import layout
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
        # These are the indices of the symbols that the states depend on. Each has a column of
        # sensitivities, and the columns of a formula's derivatives go on with the other symbols.
        self.sensitive = [index for index, symbol in enumerate(model.symbols) if symbol in used]
        others = [index for index, symbol in enumerate(model.symbols) if symbol not in used]
        self.columns = np.array([*self.sensitive, *others], dtype=np.int64)

    @cached_property
    def switches(self) -> Switches:
        return Switches.of(self.model)

    def dynamics(self, sensitivities: bool) -> list[int]:
        """Compile the initial values, the rates and, if there are events, the states after one."""
        model, columns = self.model, len(self.sensitive) * sensitivities
        addresses = [self._compile(terms, columns) for terms in (model.initial_values, model.rates)]
        if model.event_symbols:
            addresses.append(self._jumps(columns))
        return addresses

    def linear(self, sensitivities: bool) -> int:
        """Compile the coefficients of a linear model. For any other, return 0."""
        terms = linear_coefficients(self.model, self.switches)
        return self._compile(terms, len(self.sensitive) * sensitivities) if terms else 0

    def system(
        self, addresses: Sequence[int], accuracy: Accuracy, inputs: int, sensitive: Indices
    ) -> System:
        """Bundle `dynamics` for the solvers. Sensitivities by `sensitive` get error control."""
        return System(
            initial=addresses[0],
            rates=addresses[1],
            state_rates=self._compile(self.model.rates),
            jumps=addresses[-1],
            jacobian=self.jacobian,
            switches=self.next_switch,
            states=len(self.model.states),
            tolerance=accuracy.tolerance,
            floor=accuracy.floor,
            inputs=np.zeros(inputs),
            sensitive=sensitive,
            sensitivity_scales=np.ones(layout.padded(len(sensitive))),
            peaks=np.zeros(len(self.model.states)),
            window=np.zeros(4),
        )

    def _jumps(self, columns: int) -> int:
        """Compile the states after an event, whose time may depend on the parameters."""
        model, calculus, apply = self.model, self._calculus, self.model.graph.apply
        states = model.state_symbols
        after = [state.jump or state.symbol for state in model.states]
        if not (columns and model.delay and uses([model.delay], model.symbols)):
            return self._compile(after, columns)
        new_rates = substituted(model.graph, model.rates, dict(zip(states, after, strict=True)))
        with_time = dict(zip(states, model.rates, strict=True)) | {model.time: calculus.one}
        [carried] = calculus.directional_derivatives(after, [with_time])
        # A later event leaves more time for the old rates, and less for the new.
        gaps = [apply("finite", apply("-", *pair)) for pair in zip(carried, new_rates, strict=True)]
        [shifts] = calculus.sparse_jacobian([model.delay], self._symbols(columns))
        added = [{column: apply("*", x, gap) for column, x in shifts.items()} for gap in gaps]
        return self._compile(after, columns, added=added)

    @cached_property
    def jacobian_rows(self) -> list[dict[int, Term]]:
        return self._calculus.sparse_jacobian(self.model.rates, self.model.state_symbols)

    @cached_property
    def jacobian(self) -> int:
        return self._compile([entry for row in self.jacobian_rows for entry in row.values()])

    @cached_property
    def sparsity(self) -> Sparsity:
        return Sparsity.of(self.jacobian_rows)

    @cached_property
    def next_switch(self) -> int:
        return self._compile([self.switches.next_time])

    @cached_property
    def _trigger_terms(self) -> TriggerTerms:
        return TriggerTerms.of(self.model)

    def triggers(self, sensitivities: bool) -> TriggerWork | None:
        """Compile the triggers, if there are any, and return them with new work arrays."""
        if not self.model.triggers:
            return None
        terms, columns = self._trigger_terms, len(self.sensitive) * sensitivities
        evaluate, assign = (
            self._compile(each, columns, variables=terms.variables)
            for each in (terms.evaluated, terms.assigned)
        )
        routines, n = (self._compile(terms.watched), evaluate, assign), len(self.model.states)
        return TriggerWork.of(routines, terms.flags, n, terms.kept, columns)

    def formulas(self, terms: Terms, row_symbols: Terms, sensitivities: bool) -> int:
        """Compile the terms, and if wanted their derivatives by every symbol, as in `columns`."""
        return self._compile(terms, len(self.columns) * sensitivities, row_symbols)

    def implicit(self, unknown: int) -> int:
        """Compile an implicit equation's residual, and its derivative by the unknown."""
        state, independent = self.model.states[unknown], list(self.model.independent.values())
        [derivative] = self._calculus.jacobian([state.equation], [state.symbol])
        return self._compile([state.equation, *derivative], 0, independent)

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
        states = model.state_symbols
        terms = np.full(layout.width(len(states), len(seeds)), calculus.zero, dtype=object)
        derivatives = [[each[state] for state in states] for each in seeds]
        terms[layout.layers(len(states), len(seeds))] = [states, *derivatives]
        return self._compile(list(terms), 0, list(model.independent.values()))

    def _symbols(self, columns: int) -> list[Term]:
        return [self.model.symbols[index] for index in self.columns[:columns]]

    def _compile(
        self,
        terms: Terms,
        columns: int = 0,
        row_symbols: Terms = (),
        variables: Terms = (),
        added: Sequence[Mapping[int, Term]] = (),
    ) -> int:
        """Compile terms, with their derivatives in so many columns, to which `added` is added.

        The routine's y holds the `variables`, which are the states by default.
        """
        key = (tuple(terms), columns, tuple(row_symbols), bool(variables), bool(added))
        if key not in self._routines:
            from psoapps.symbolic.machine_code import ChainRule, Routine  # Loads LLVM.

            model, chain = self.model, None
            own = variables or model.state_symbols
            if columns:
                rows = self._calculus.sparse_jacobian(terms, [*own, *self._symbols(columns)])
                by_states = [{j: x for j, x in row.items() if j < len(own)} for row in rows]
                direct = [
                    {j - len(own): x for j, x in row.items() if j >= len(own)} for row in rows
                ]
                for row, more in zip(direct, added, strict=False):
                    row |= {
                        j: model.graph.apply("+", row[j], x) if j in row else x
                        for j, x in more.items()
                    }
                chain = ChainRule(by_states, direct, len(self.sensitive), columns)
            self._routines[key] = Routine(
                model.time, own, [*model.inputs, *row_symbols], terms, chain
            )
        return self._routines[key].address
