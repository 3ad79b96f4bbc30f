"""Recognises a sum of squares or a maximum in an objective, so that refiners can exploit it."""

from psoapps.symbolic.graph import Graph, Term

_INCREASING = {"sqrt()", "log()", "ln()", "log10()", "log2()", "exp()"}


def residuals_of(objective: Term) -> list[Term]:
    """Terms whose squares add up to what the objective measures, or none."""
    core = _core(objective)
    residuals, pending, opened = [], [core], set()
    while pending:
        term = pending.pop()
        if term.operation == "square":
            residuals.append(term.arguments[0])
        elif term not in opened and (  # Sums that share sums could be exponentially many.
            term.operation == "sum()"
            or (term.operation == "+" and _alike(term.arguments))
            or (term.operation == "mean()" and term is core)
        ):
            opened.add(term)
            pending += term.arguments
        else:
            return []
    return residuals


def components_of(objective: Term, graph: Graph) -> list[Term]:
    """Terms whose largest entry is what the objective measures, or none."""
    core = _core(objective)
    if core.operation != "max()":
        return []
    components = []
    for term in core.arguments:
        if term.operation == "abs()":  # Its kink is the maximum of two smooth terms.
            components += [term.arguments[0], graph.apply("negative", term.arguments[0])]
        else:
            components.append(term)
    return components


def _alike(terms: tuple[Term, ...]) -> bool:
    return len({term.shape for term in terms}) == 1


def _core(term: Term) -> Term:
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
