"""A model's triggers as the lists of terms that `solvers/triggers.py` evaluates."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Mask
from psoapps.ode.model import Model, substituted, uses
from psoapps.ode.switches import ROUNDINGS, Switches, switching_function
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term, topological_order

_ROUNDING = 1e-14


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
        flow = dict(zip(states, model.rates, strict=True)) | {model.time: calculus.one}
        conditions = _with_equalities_widened(model, flow)
        switches = _switching_functions(model, conditions)
        functions = [function for function, _ in switches]
        [derivatives] = calculus.directional_derivatives(functions, [flow])
        next_time = Switches.of(model, conditions).next_time

        leading, kept, after = list[Term](), dict[Term, Term](), {y: y for y in states}
        for number, each in enumerate(triggers):
            delay, priority = (
                each.delay or calculus.zero,
                each.priority or graph.constant(-math.inf),
            )
            leading += [conditions[number], delay, priority]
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


def _with_equalities_widened(model: Model, flow: dict[Term, Term]) -> list[Term]:
    """Return the conditions, in which `a == b` holds within rounding if a and b pass each other.

    No floating-point time may make them exactly equal, unless one is the time itself.
    """
    apply, calculus = model.graph.apply, Differentiator(model.graph)
    conditions, widened = [each.condition for each in model.triggers], {}
    for term in topological_order(conditions):
        if term.operation not in ("==", "!=") or model.time in term.arguments:
            continue
        [[rate]] = calculus.directional_derivatives([gap := apply("-", *term.arguments)], [flow])
        if rate.scalar != 0:
            a, b, c = (apply("abs()", x) for x in (*term.arguments, apply("*", rate, model.time)))
            band = apply("*", model.graph.constant(_ROUNDING), apply("+", apply("+", a, b), c))
            equal = apply("*", apply("<=", gap, band), apply(">=", gap, apply("negative", band)))
            widened[term] = equal if term.operation == "==" else apply("-", calculus.one, equal)
    return substituted(model.graph, conditions, widened)


def _switching_functions(model: Model, conditions: list[Term]) -> list[tuple[Term, bool]]:
    """Return the functions whose signs decide the conditions, each with whether it is rounded."""
    found, moving = dict[tuple[Term, bool], None](), [model.time, *model.state_symbols]
    for term in topological_order(conditions):
        if (function := switching_function(model, term)) and uses([function], moving):
            found[function, term.operation in ROUNDINGS] = None
    # A condition may also be a plain number, which holds unless it is 0.
    return [*found, *((condition, False) for condition in conditions)]
