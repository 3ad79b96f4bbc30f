"""Why a linear problem has no answer: a direction without end, or rules that conflict."""

import math
from collections.abc import Sequence

import numpy as np

from psoapps.core.program import Program
from psoapps.engine.algebraic.descents import Descents
from psoapps.engine.algebraic.intervals import Ranges, tightened
from psoapps.engine.algebraic.relaxation import Refinements, Relaxation
from psoapps.engine.algebraic.tape import Evaluation
from psoapps.engine.budget import Budget
from psoapps.engine.unbounded import Runaway

_NODES = 2_000
_DISTANCES = (1e3, 1e6)  # A direction is tried this many times the start's size away.
_ROUNDING = 1e-9


def runaway(descents: Descents, ranges: Ranges) -> Runaway | None:
    """Return a direction in which a feasible design improves without limit, if one is found."""
    program, evaluator = descents.program, descents.evaluator
    relaxation = Relaxation(program, ranges, Refinements())
    cost = relaxation.cost(program.objective)
    if (x := relaxation.linear.solve(0 * cost, evaluator.budget, _NODES).x) is not None:
        descents.judge(relaxation.nodes(x))
    ray = relaxation.linear.shortest_ray(cost, evaluator.budget)
    if ray is None or not evaluator.best.feasible:
        return None
    size = len(descents.space)
    start, direction = descents.nodes_at(evaluator.best.point), relaxation.nodes(ray)[:size]
    direction *= (1 + np.abs(start[:size]).max()) / (np.abs(direction).max() or 1)
    objective = start[program.objective]
    for distance in _DISTANCES:  # A product with an open factor is relaxed loosely, so check.
        z = Evaluation.of_design(program, start[:size] + distance * direction).z
        own = slice(len(program.scales))
        excess = (z[program.rows] - program.floors)[own]
        misses = np.where(program.equalities[own], np.abs(excess), -excess)
        if misses.max(initial=0) > _ROUNDING * np.abs(z).max() or z[program.objective] >= objective:
            return None
        objective = z[program.objective]
    moving = np.flatnonzero(np.abs(direction) > _ROUNDING * np.abs(direction).max())
    return Runaway({descents.space.names[i]: math.copysign(math.inf, direction[i]) for i in moving})


def can_be_met(program: Program, budget: Budget, constraints: Sequence[int]) -> bool:
    """Return False if it is proven that no design meets these constraints together."""
    subset = program.with_constraints(constraints)
    budget.check_clock()
    if (ranges := tightened(subset, Ranges(program.lower, program.upper))) is None:
        return False
    linear = Relaxation(subset, ranges, Refinements()).linear
    return linear.solve(np.zeros(len(linear.lower)), budget, _NODES).status != "infeasible"
