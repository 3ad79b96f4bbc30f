"""The recognition of a sum of squares or a maximum in an objective, for local solvers."""

from psoapps.core.space import Space
from psoapps.core.structure import LeastSquares, Minimax, Structure
from psoapps.problems.user.evaluation import with_components
from psoapps.symbolic.graph import Graph, Term
from psoapps.symbolic.rules import Limit

_INCREASING = {"sqrt()", "log()", "ln()", "log10()", "log2()", "exp()"}


def structure_of(
    graph: Graph, space: Space, objective: Term, maximize: bool, limits: list[Limit]
) -> Structure:
    if maximize:
        return Structure()
    if components := components_of(objective, graph):
        return Minimax(components=with_components(graph, objective, limits, components))
    if residuals := residuals_of(objective):
        return LeastSquares(residuals=with_components(graph, objective, limits, residuals))
    return Structure()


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
