"""Where nothing is feasible: the smallest sets of constraints that can't be met together."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem
from psoapps.core.structure import Outputs, Structure
from psoapps.engine.auto import Auto
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.local.neighbours import settle
from psoapps.engine.postoptimal.variants import altered, subsearch
from psoapps.engine.strategies import local_search
from psoapps.engine.verify import PASSING_MARGIN

_EVALUATIONS_PER_VARIABLE = 400
_TIGHT_MARGIN = 1e-2
_MOST_CONFLICTS = 3


def conflicts(problem: Problem, point: Vector, margins: Vector, budget: Budget) -> list[list[int]]:
    """Sets of constraints for which a search finds no point, but finds one if any is dropped.

    This is the deletion filter of Chinneck and Dravnieks (1991), with a search as its test.
    """

    def can_be_met(indices: list[int]) -> bool:
        return not indices or _can_be_met(problem, indices, point, budget)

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


def _can_be_met(problem: Problem, indices: list[int], point: Vector, budget: Budget) -> bool:
    def keep(outputs: Outputs) -> Outputs:
        assert outputs.slacks is not None
        flat = np.where(np.isfinite(outputs.objective), 0.0, np.nan)
        return Outputs(flat, np.ascontiguousarray(outputs.slacks[:, indices]))

    constraints = tuple(problem.constraints[index] for index in indices)
    subset = replace(altered(problem, keep), constraints=constraints, structure=Structure())
    rng = np.random.default_rng(0)
    with subsearch(subset, budget, _EVALUATIONS_PER_VARIABLE * len(point), target=0) as evaluator:
        settle(local_search(evaluator), point, rng)
        Auto(evaluator, rng).run()
    return evaluator.best.feasible
