"""A model's equations and their sensitivities as machine code, each made when first needed."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from psoapps.ode.model import Model, substituted
from psoapps.ode.switches import Switches
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term, topological_order

if TYPE_CHECKING:
    from psoapps.symbolic.machine_code import Routine


class Routines:
    """With `slopes`, the states come with their sensitivities, and so do the results."""

    def __init__(self, model: Model) -> None:
        self._model, self._calculus = model, Differentiator(model.graph)
        self._rates = [state.equation for state in model.states]
        self._initial = [state.initial for state in model.states if state.initial]
        self._made: dict[object, Routine] = {}
        steering = set(topological_order(model.dynamics))
        # The symbols that the states depend on.
        self.sensitive = [index for index, symbol in enumerate(model.symbols) if symbol in steering]

    @cached_property
    def switches(self) -> Switches:
        return Switches.of(self._model)

    @cached_property
    def _directions(self) -> list[dict[Term, Term]]:
        """For each symbol, the slopes by it of itself and of every state."""
        model = self._model
        directions = [{symbol: self._calculus.one} for symbol in model.symbols]
        for index in self.sensitive:
            directions[index] |= {state: model.graph.symbol() for state in model.state_symbols}
        return directions

    def dynamics(self, slopes: bool) -> list[int]:
        """The initial values, the rates, and any states after an event."""
        by = self.sensitive if slopes else ()
        addresses = [self._address(self._initial, by), self._address(self._rates, by)]
        if self._model.facts:
            addresses.append(self._address(self._jumps(by), with_sensitivities=slopes))
        return addresses

    def _jumps(self, by: Sequence[int]) -> list[Term]:
        """An event that comes later leaves more time for the old rates, and less for the new."""
        model, calculus, apply = self._model, self._calculus, self._model.graph.apply
        states = model.state_symbols
        after = [state.jump or state.symbol for state in model.states]
        new_rates = substituted(model.graph, self._rates, dict(zip(states, after, strict=True)))
        with_time = dict(zip(states, self._rates, strict=True)) | {model.time: calculus.one}
        [carried] = calculus.directional_derivatives(after, [with_time])
        gaps = [apply("finite", apply("-", *pair)) for pair in zip(carried, new_rates, strict=True)]
        directions, terms = [self._directions[index] for index in by], list(after)
        for *slopes, later in calculus.directional_derivatives(
            [*after, model.delay or calculus.zero], directions
        ):
            terms += [
                slope if later.scalar == 0 else apply("+", slope, apply("*", later, gap))
                for slope, gap in zip(slopes, gaps, strict=True)
            ]
        return terms

    @cached_property
    def jacobian(self) -> int:
        rows = self._calculus.jacobian(self._rates, self._model.state_symbols)
        return self._address([entry for row in rows for entry in row])

    @cached_property
    def next_switch(self) -> int:
        return self._address([self.switches.following])

    def formulas(self, terms: Sequence[Term], columns: Sequence[Term], slopes: bool) -> int:
        """Gives the terms, and then their slopes by one symbol after another."""
        return self._address(terms, range(len(self._model.symbols) * slopes), columns)

    def implicit(self, unknown: int) -> int:
        state = self._model.states[unknown]
        [slope] = self._calculus.jacobian([state.equation], [state.symbol])
        return self._address([state.equation, *slope], (), list(self._model.independent.values()))

    @cached_property
    def root_sensitivities(self) -> int:
        """Gives an implicit curve's roots again, and then their sensitivities."""
        model, calculus = self._model, self._calculus
        apply, known = model.graph.apply, [{model.symbols[i]: calculus.one} for i in self.sensitive]
        for state in model.states:
            [[own]] = calculus.jacobian([state.equation], [state.symbol])
            for each, [rest] in zip(
                known, calculus.directional_derivatives([state.equation], known), strict=True
            ):
                each[state.symbol] = apply("finite", apply("/", apply("negative", rest), own))
        slopes = [each[state] for each in known for state in model.state_symbols]
        return self._address([*model.state_symbols, *slopes], (), list(model.independent.values()))

    def _address(
        self, terms: Sequence[Term], by: Sequence[int] = (), columns: Sequence[Term] = (),
        with_sensitivities: bool = False,
    ) -> int:  # fmt: skip
        key = (tuple(terms), tuple(by), tuple(columns))
        if key not in self._made:
            from psoapps.symbolic.machine_code import Routine  # Loads LLVM.

            model, states, outputs = self._model, self._model.state_symbols, list(terms)
            if by or with_sensitivities:
                directions = self._directions
                states = [*states, *(directions[i][s] for i in self.sensitive for s in states)]
                slopes = self._calculus.directional_derivatives(
                    terms, [directions[index] for index in by]
                )
                outputs += [slope for each in slopes for slope in each]
            self._made[key] = Routine(model.time, states, [*model.inputs, *columns], outputs)
        return self._made[key].address
