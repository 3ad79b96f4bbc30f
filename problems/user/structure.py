"""The structure that formulas offer to solvers: a program, a sum of squares or a maximum."""

from functools import cache, partial

from psoapps.core.space import Space
from psoapps.core.structure import LeastSquares, Minimax, Structure
from psoapps.problems.user.evaluation import with_components
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.lowering.terms import lowered
from psoapps.symbolic.rules import Limit

_INCREASING = {"sqrt()", "log()", "ln()", "log10()", "log2()", "exp()"}


def structure_of(
    graph: Graph, space: Space, objective: Term, maximize: bool, limits: list[Limit], has_code: bool
) -> Structure:
    program = None if has_code else cache(partial(lowered, space, objective, maximize, limits))
    if not maximize and (components := components_of(objective, graph)):
        detailed = with_components(graph, objective, limits, components)
        return Minimax(components=detailed, program=program)
    if not maximize and (residuals := residuals_of(objective)):
        detailed = with_components(graph, objective, limits, residuals)
        return LeastSquares(residuals=detailed, program=program)
    return Structure(program=program)


def residuals_of(objective: Term) -> list[Term]:
    """Return the residuals if the objective rises with a sum of squares, or else no terms."""
    core = _strip_monotonic(objective)
    residuals, pending, expanded = [], [core], set()
    while pending:
        term = pending.pop()
        if term.operation == "square":
            residuals.append(term.arguments[0])
        elif term not in expanded and (  # Sums that share sums could be exponentially many.
            term.operation == "sum()"
            or (term.operation == "+" and len({each.shape for each in term.arguments}) == 1)
            or (term.operation == "mean()" and term is core)
        ):
            expanded.add(term)
            pending += term.arguments
        else:
            return []
    return residuals


def components_of(objective: Term, graph: Graph) -> list[Term]:
    """Return the components if the objective rises with a maximum, or else no terms."""
    core = _strip_monotonic(objective)
    if core.operation != "max()":
        return []
    components = []
    for term in core.arguments:
        if term.operation == "abs()":  # Its kink is the maximum of two smooth terms.
            components += [term.arguments[0], graph.apply("negative", term.arguments[0])]
        else:
            components.append(term)
    return components


def _strip_monotonic(term: Term) -> Term:
    """Strip the outer operations that leave the order of designs unchanged."""
    while True:
        varying = [each for each in term.arguments if each.constant is None]
        constants = [each.scalar for each in term.arguments if each.constant is not None]
        if len(varying) != 1 or term.shape or varying[0].shape:
            return term
        on_the_left = varying[0] is term.arguments[0]
        positive = all(constant is not None and constant > 0 for constant in constants)
        if not (
            term.operation in _INCREASING
            or term.operation == "+"
            or (term.operation == "-" and on_the_left)
            or (term.operation == "*" and positive)
            or (term.operation in ("/", "**") and on_the_left and positive)
        ):
            return term
        term = varying[0]
