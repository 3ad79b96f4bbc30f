"""Finds the jumps in a model's equations, so that an integrator can stop at them."""

import math
from dataclasses import dataclass
from functools import partial, reduce

from psoapps.ode.model import Model, uses
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term, topological_order

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_ROUNDINGS = ("floor()", "ceil()", "round()", "%")


@dataclass(frozen=True)
class Switches:
    following: Term  # The first time after t at which an equation may jump; infinity if none.
    movable: bool  # A jump's time depends on a state or a parameter, which sensitivities miss.
    unforeseen: bool  # Some jump may come before `following`.
    forced: bool  # The equations also vary with t between jumps.

    @classmethod
    def of(cls, model: Model) -> "Switches":
        graph, t, states = model.graph, model.time, model.state_symbols
        apply, calculus = graph.apply, Differentiator(graph)
        rates = [state.equation for state in model.states]
        never = graph.constant(math.inf)
        times, movable, curved = [never], False, False
        for term in topological_order(rates):
            if (level := _level(model, term)) is None or not uses([level], [t, *states]):
                continue
            movable = movable or uses([level], [*states, *model.symbols])
            if uses([level], states):
                continue
            # Newton's step to the jump, which is exact wherever the level is linear in t.
            [[slope]] = calculus.jacobian([level], [t])
            goal = calculus.zero
            if term.operation in _ROUNDINGS:
                goal = apply("+", apply("floor()", level), apply(">", slope, calculus.zero))
            gap = apply("-", goal, level)
            waits = [apply("/", gap, slope)]
            if uses([slope], [t]):  # Then stop short by what its bending could make up.
                [[bend]] = calculus.jacobian([slope], [t])
                margin = apply("sqrt()", apply("abs()", apply("*", gap, bend)))
                steepest = apply("+", slope, apply("*", apply("sign()", slope), margin))
                waits = [apply("/", gap, steepest), apply("/", apply("abs()", gap), margin)]
                curved = True
            for wait in (apply("finite", each) for each in waits):
                times.append(
                    apply("if", apply(">", wait, calculus.zero), apply("+", t, wait), never)
                )
        forced = any(slope.scalar != 0 for [slope] in calculus.jacobian(rates, [t]))
        return cls(
            reduce(partial(apply, "min()"), times), movable, movable or curved, forced or curved
        )


def _level(model: Model, term: Term) -> Term | None:
    """What makes a term jump: by passing zero, or for a rounding, any whole number."""
    apply = model.graph.apply
    match term.operation:
        case operation if operation in _COMPARISONS:
            return apply("-", *term.arguments)
        case "%":
            return apply("/", *term.arguments)
        case "round()":
            return apply("+", term.arguments[0], model.graph.constant(0.5))
        case "floor()" | "ceil()" | "sign()":
            return term.arguments[0]
    return None
