"""The recognition of models that are linear between events, as most of pharmacokinetics is."""

from psoapps.ode.model import Model, substituted, uses
from psoapps.ode.switches import Switches, conditions
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.graph import Term

_MOST_STATES = 10  # An exponential costs the cube of this, so larger models are integrated.


def linear_coefficients(model: Model, switches: Switches) -> list[Term] | None:
    """Return the rows of [[A, b], [0, 0]] if y' = Ay + b, with both constant between events."""
    states, zero = model.state_symbols, model.graph.constant(0)
    if len(states) > _MOST_STATES or model.triggers or switches.forced or switches.unpredictable:
        return None
    jacobian = Differentiator(model.graph).jacobian(model.rates, states)
    entries = [entry for row in jacobian for entry in row]
    # A state that only holds a value from the data may be part of A or b.
    coefficients = [*entries, *conditions(model)]
    held = [symbol for symbol in model.held_symbols if uses(coefficients, [symbol])]
    moving = [symbol for symbol in states if symbol not in held]
    matrix = [
        [zero if s in held else x for s, x in zip(states, row, strict=True)] for row in jacobian
    ]
    if uses((entry for row in matrix for entry in row), moving):
        return None
    constants = substituted(model.graph, model.rates, dict.fromkeys(moving, zero))
    rows = [[*row, constant] for row, constant in zip(matrix, constants, strict=True)]
    return [entry for row in [*rows, [zero] * (len(states) + 1)] for entry in row]
