"""The discontinuities in a model's equations, located so that an integrator can stop at them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

from psoapps.ode.model import Model, uses
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term, topological_order

_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
ROUNDINGS = ("floor()", "ceil()", "round()", "%")


@dataclass(frozen=True)
class Switches:
    # The first time after t at which an equation may jump, or an input peak; infinity if none.
    next_time: Term
    variable_times: bool  # A jump's time depends on a state or parameter; sensitivities miss that.
    unpredictable: bool  # Some jump may come before `next_time`.
    forced: bool  # The equations also vary with t between jumps.

    @classmethod
    def of(cls, model: Model, terms: Sequence[Term] | None = None) -> "Switches":
        """Locate the discontinuities in these terms, which are the rates by default."""
        terms = model.rates if terms is None else terms
        graph, t, held = model.graph, model.time, model.held_symbols
        states = [each for each in model.state_symbols if each not in held]
        apply, calculus = graph.apply, Differentiator(graph)
        never = graph.constant(math.inf)
        times, variable_times, nonlinear = [never], False, False
        for term in topological_order(terms):
            if (g := switching_function(model, term)) is None or not uses([g], [t, *states]):
                continue
            variable_times = variable_times or uses([g], [*states, *model.symbols])
            if uses([g], states):
                continue
            # Newton's step to the jump is exact wherever g is linear in t.
            [[dg]] = calculus.jacobian([g], [t])
            goal = calculus.zero
            if term.operation in ROUNDINGS:
                goal = apply("+", apply("floor()", g), apply(">", dg, calculus.zero))
            gap = apply("-", goal, g)
            waits = [apply("/", gap, dg)]
            if uses([dg], [t]):  # Stop short by what the second derivative could make up.
                [[d2g]] = calculus.jacobian([dg], [t])
                margin = apply("sqrt()", apply("abs()", apply("*", gap, d2g)))
                steepest = apply("+", dg, apply("*", apply("sign()", dg), margin))
                waits = [apply("/", gap, steepest), apply("/", apply("abs()", gap), margin)]
                nonlinear = True
            for wait in (apply("finite", each) for each in waits):
                is_ahead = apply(">", wait, calculus.zero)
                times.append(apply("if", is_ahead, apply("+", t, wait), never))
        for wait in _waits_for_centres(model, terms, calculus):
            times.append(apply("if", apply(">", wait, calculus.zero), apply("+", t, wait), never))
        forced = any(dg.scalar != 0 for [dg] in calculus.jacobian(terms, [t]))
        if model.triggers and model.delay:  # A delayed dose may set a trigger off.
            variable_times = variable_times or uses([model.delay], model.symbols)
        first = reduce(partial(apply, "min()"), times)
        return cls(first, variable_times, variable_times or nonlinear, forced or nonlinear)


def conditions(model: Model) -> list[Term]:
    """Return the terms on which the rates depend by steps, which no derivative shows."""
    stepwise = (*_COMPARISONS, *ROUNDINGS, "sign()", "and", "or", "not")
    terms = topological_order(model.rates)
    tested = [term.arguments[0] for term in terms if term.operation == "if"]
    return [*tested, *(term for term in terms if term.operation in stepwise)]


def _waits_for_centres(model: Model, terms: Sequence[Term], calculus: Differentiator) -> list[Term]:
    """Return the time left until each sum such as `t - 500` is zero.

    A smooth pulse or step is centred there, so stopping there finds it however narrow it is.
    """
    apply, t = model.graph.apply, model.time
    timed, moving, sums = {t}, set(model.state_symbols), []
    for term in topological_order(terms):
        if not moving.isdisjoint(term.arguments):
            moving.add(term)
        elif not timed.isdisjoint(term.arguments):
            timed.add(term)
            if term.operation in ("+", "-"):
                sums.append(term)
    return [
        apply("finite", apply("/", apply("negative", g), dg))
        for g, [dg] in zip(sums, calculus.jacobian(sums, [t]), strict=True)
        if dg.scalar != 0 and not uses([dg], [t])
    ]


def switching_function(model: Model, term: Term) -> Term | None:
    """Return g such that the term jumps where g crosses zero, or for a rounding, any integer."""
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
