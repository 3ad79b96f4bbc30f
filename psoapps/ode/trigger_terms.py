"""A model's triggers as the lists of terms that `solvers/triggers.py` evaluates."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Mask
from psoapps.ode.model import Model, substituted, uses
from psoapps.ode.switches import ROUNDINGS, Switches, switching_function
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term, topological_order


@dataclass(frozen=True)
class TriggerTerms:
    variables: list[Term]
    watched: list[Term]
    evaluated: list[Term]
    assigned: list[Term]
    kept: int
    flags: tuple[Mask, Mask, Mask]

    @classmethod
    def of(cls, model: Model) -> "TriggerTerms":
        graph, triggers, states = model.graph, model.triggers, model.state_symbols
        calculus, index = Differentiator(graph), graph.symbol()
        conditions = [each.condition for each in triggers]
        switches = _switching_functions(model, conditions)
        functions = [function for function, _ in switches]
        flow = dict(zip(states, model.rates, strict=True)) | {model.time: calculus.one}
        [derivatives] = calculus.directional_derivatives(functions, [flow])
        next_time = Switches.of(model, conditions).next_time

        leading, kept, after = list[Term](), dict[Term, Term](), {y: y for y in states}
        for number, each in enumerate(triggers):
            delay, priority = (
                each.delay or calculus.zero,
                each.priority or graph.constant(-math.inf),
            )
            leading += [each.condition, delay, priority]
            own = {symbol: graph.symbol() for symbol in each.kept}  # Triggers may share a symbol.
            kept |= {own[symbol]: formula for symbol, formula in each.kept.items()}
            chosen = graph.apply("==", index, graph.constant(number))
            values = substituted(graph, each.assignments.values(), own)
            for state, value in zip(each.assignments, values, strict=True):
                after[state] = graph.apply("if", chosen, value, after[state])
        return cls(
            variables=[*states, model.time, index, *kept],
            watched=[*conditions, *functions, *derivatives, next_time],
            evaluated=[*leading, *functions, *kept.values()],
            assigned=list(after.values()),
            kept=len(kept),
            flags=(
                np.array([each.persistent for each in triggers]),
                np.array([each.fires_at_start for each in triggers]),
                np.array([rounded for _, rounded in switches], dtype=bool),
            ),
        )


def _switching_functions(model: Model, conditions: list[Term]) -> list[tuple[Term, bool]]:
    """Return the functions whose signs decide the conditions, each with whether it is rounded."""
    found, moving = dict[tuple[Term, bool], None](), [model.time, *model.state_symbols]
    for term in topological_order(conditions):
        if (function := switching_function(model, term)) and uses([function], moving):
            found[function, term.operation in ROUNDINGS] = None
    # A condition may also be a plain number, which holds unless it is 0.
    return [*found, *((condition, False) for condition in conditions)]
