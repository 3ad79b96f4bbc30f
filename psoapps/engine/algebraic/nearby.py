"""Quick solves near a known design, for the study of what its limits cost."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.program import Program
from psoapps.engine.algebraic.bounding import Bounding
from psoapps.engine.algebraic.descents import FROM_NEARBY, Descents
from psoapps.engine.evaluator import Evaluator

_MOST_BRANCHED, _NODES = 60, 200  # With more integers, they are held at the design's values.


class ShadowPrices(NamedTuple):
    """The size of the objective's change, to first order, for a unit of slack or of a bound."""

    constraints: Vector
    variables: Vector


def solve_nearby(evaluator: Evaluator, program: Program, start: Vector) -> None:
    descents = Descents(evaluator, program)
    evaluator.evaluate(start[None])
    descents.complete(descents.nodes_at(start))
    if 0 < len(program.integers) <= _MOST_BRANCHED:
        bounding = Bounding(descents, descents.ranges, np.random.default_rng(0))
        bounding.nodes = _NODES
        next(bounding.rounds(), None)


def shadow_prices(evaluator: Evaluator, program: Program, start: Vector) -> ShadowPrices | None:
    """Return the Lagrange multipliers at a design, with its integers held."""
    descents, integers = Descents(evaluator, program), program.integers
    z = descents.nodes_at(start)
    # Tightened ranges would take the place of some rows, and so take their multipliers.
    end = descents.descend(z, descents.ranges.fixing(integers, z[integers]), FROM_NEARBY)
    if end is None or not end.feasible:
        return None
    of_rows = end.multipliers[: len(program.scales)] * program.scales
    return ShadowPrices(np.abs(of_rows), np.abs(end.reduced_costs[: len(start)]))
