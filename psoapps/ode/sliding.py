"""Sliding motion along a threshold that the equations on both sides push a state back to.

An integrator would cross such a threshold at every step, and never get on. Filippov (1988) defines
the motion there as the mixture of the two sides' rates that keeps to the threshold.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial, reduce

from psoapps.ode.model import Model, substituted
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Graph, Term, topological_order

# A state counts as on a threshold within a band, which must be wider than an integrator's error.
_BAND_TOLERANCES = 100.0
_BAND_TIME = 1e-10  # For a threshold at 0: the way that is covered in this share of the time.
_PULL = 3.0  # The distance from the threshold decays as this power of the time, which is not stiff.
_MOST_ADDED_TERMS = 20_000  # Each threshold that acts on the same equations multiplies their size.

Sides = Mapping[Term, tuple[Term, Term]]  # The switches at one threshold, with their two values.


def with_sliding(model: Model) -> Model:
    """Return the model with rates that slide along its thresholds, where they must."""
    if not model.dynamic or not (found := thresholds(model)):
        return model
    graph, rates, t0 = model.graph, model.rates, model.graph.symbol()
    elapsed = graph.apply("abs()", graph.apply("-", model.time, t0))
    largest = len(topological_order(rates)) + _MOST_ADDED_TERMS
    for pair, sides in found.items():
        sliding = _sliding_rates(model, rates, graph.apply("-", *pair), sides, elapsed)
        if len(topological_order(sliding)) > largest:
            break
        rates = sliding
    if rates == model.rates:
        return model
    return replace(
        model,
        states=tuple(replace(s, equation=f) for s, f in zip(model.states, rates, strict=True)),
        covariates=(*model.covariates, t0),
        experiments=tuple(replace(e, numbers={**e.numbers, t0: e.t0}) for e in model.experiments),
    )


def thresholds(model: Model) -> dict[tuple[Term, Term], Sides]:
    """Return the pairs of terms at whose meeting the rates jump, if the states move them."""
    moving, found = set(model.state_symbols), dict[tuple[Term, Term], Sides]()
    terms = topological_order(model.rates)
    divisors = {term.arguments[1] for term in terms if term.operation == "/"}
    for term in terms:
        if moving.isdisjoint(term.arguments):
            continue
        moving.add(term)
        if jump := _jump(model.graph, term, term in divisors):
            a, b, below, above = jump
            if (b, a) in found:
                a, b, below, above = b, a, above, below
            found[a, b] = {**found.get((a, b), {}), term: (below, above)}
    # An outer switch goes first, since rewriting one inside it would make it another term.
    return dict(reversed(found.items()))


def _jump(graph: Graph, term: Term, is_divisor: bool) -> tuple[Term, Term, Term, Term] | None:
    """Return a and b, at whose meeting the term jumps, and its values at a < b and a > b."""
    apply, zero, one = graph.apply, graph.constant(0), graph.constant(1)
    match term.operation, term.arguments:
        case "<" | "<=", (a, b):
            return a, b, one, zero
        case ">" | ">=", (a, b):
            return a, b, zero, one
        case "sign()", (a,):
            return a, zero, graph.constant(-1), one
        case "abs()", (a,) if is_divisor:  # As in v / abs(v).
            return a, zero, apply("negative", a), a
        case "floor()", (a,):
            nearest = apply("round()", a)
            return a, nearest, apply("-", nearest, one), nearest
        case "ceil()", (a,):
            nearest = apply("round()", a)
            return a, nearest, nearest, apply("+", nearest, one)
        case "round()", (a,):
            lower = apply("floor()", a)
            return a, apply("+", lower, graph.constant(0.5)), lower, apply("+", lower, one)
    return None


def _sliding_rates(
    model: Model, rates: list[Term], g: Term, sides: Sides, elapsed: Term
) -> list[Term]:
    """Return rates that keep g at 0 wherever it rises below 0 and falls above."""
    graph, states = model.graph, model.state_symbols
    apply, constant, calculus = graph.apply, graph.constant, Differentiator(graph)
    below, above = (
        substituted(graph, rates, {switch: own[side] for switch, own in sides.items()})
        for side in (0, 1)
    )
    flows = [dict(zip(states, f, strict=True)) | {model.time: calculus.one} for f in (below, above)]
    [rise], [fall] = calculus.directional_derivatives([g], flows)
    if rise is fall:  # The switch has no direct effect on what it compares.
        return rates

    [gradient] = calculus.jacobian([g], states)
    parts = [apply("*", dg, y) for dg, y in zip(gradient, states, strict=True) if dg.scalar != 0]
    size = reduce(partial(apply, "+"), (apply("abs()", part) for part in parts), calculus.zero)
    gap = apply("-", rise, fall)
    band = apply(
        "+",
        apply("*", constant(_BAND_TOLERANCES * model.accuracy.tolerance), size),
        apply("*", constant(_BAND_TIME), apply("*", elapsed, gap)),
    )
    trapped = apply("*", apply(">", rise, calculus.zero), apply("<", fall, calculus.zero))
    # One side's formula may be undefined on the other side, and then nothing slides.
    slides = apply("finite", apply("*", trapped, apply("<=", apply("abs()", g), band)))

    pull = apply("finite", apply("/", apply("*", constant(_PULL), g), elapsed))
    share = apply("/", apply("+", rise, pull), gap)  # The weight of the upper side.
    share = apply("min()", apply("max()", share, calculus.zero), calculus.one)

    def mixed(rate: Term, low: Term, high: Term) -> Term:
        if low is high:
            return rate
        return apply("if", slides, apply("+", low, apply("*", share, apply("-", high, low))), rate)

    return list(map(mixed, rates, below, above))
