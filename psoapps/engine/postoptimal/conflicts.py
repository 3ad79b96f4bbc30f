"""The smallest sets of constraints that can't be met together, for an infeasible problem."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem
from psoapps.core.structure import Outputs, Structure
from psoapps.engine.auto import Auto
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.local.neighbours import neighbourhood_search
from psoapps.engine.postoptimal.variants import altered, subsearch
from psoapps.engine.strategies import local_search
from psoapps.engine.verify import PASSING_MARGIN

_EVALUATIONS_PER_VARIABLE = 400
_TIGHT_MARGIN = 1e-2
_MOST_CONFLICTS = 3


def conflicts(problem: Problem, point: Vector, margins: Vector, budget: Budget) -> list[list[int]]:
    """Return sets of constraints that a search can't meet, but can if any one is dropped.

    This is the deletion filter of Chinneck and Dravnieks (1991), with a search as its test.
    """
    can_be_met = partial(_can_be_met, problem, point, budget)
    found: list[list[int]] = []
    rest = np.argsort(-margins, kind="stable").tolist()  # The loosest are dropped first.
    with suppress(Stopped, CodeError):
        while len(found) < _MOST_CONFLICTS and any(margins[i] < PASSING_MARGIN for i in rest):
            suspects = [index for index in rest if margins[index] < _TIGHT_MARGIN]
            if can_be_met(suspects):
                if suspects == rest or can_be_met(rest):
                    break
                suspects = rest
            for index in list(suspects):
                others = [other for other in suspects if other != index]
                if not can_be_met(others):
                    suspects = others
            found.append(sorted(suspects))
            rest = [index for index in rest if index not in suspects]
    return found


def _can_be_met(problem: Problem, point: Vector, budget: Budget, indices: list[int]) -> bool:
    if not indices:
        return True

    def keep(outputs: Outputs) -> Outputs:
        assert outputs.slacks is not None
        flat = np.where(np.isfinite(outputs.objective), 0.0, np.nan)
        return Outputs(flat, np.ascontiguousarray(outputs.slacks[:, indices]))

    constraints = tuple(problem.constraints[index] for index in indices)
    subset = replace(altered(problem, keep), constraints=constraints, structure=Structure())
    rng = np.random.default_rng(0)
    with subsearch(subset, budget, _EVALUATIONS_PER_VARIABLE * len(point), target=0) as evaluator:
        neighbourhood_search(local_search(evaluator), point, rng)
        Auto(evaluator, rng).run()
    return evaluator.best.feasible
