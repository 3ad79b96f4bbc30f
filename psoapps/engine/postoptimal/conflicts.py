"""The smallest sets of constraints that can't be met together, for an infeasible problem."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem
from psoapps.core.structure import Outputs, Structure
from psoapps.engine.algebraic.local import algebraic_program
from psoapps.engine.auto import Auto
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.local.neighbours import neighbourhood_search
from psoapps.engine.postoptimal.variants import altered, subsearch
from psoapps.engine.strategies import local_search
from psoapps.engine.verify import PASSING_MARGIN

_EVALUATIONS_PER_VARIABLE = 400
_TIGHT_MARGIN = 1e-2
_MOST_CONFLICTS = 3
_SPLIT = 4  # Each pass drops groups this many times smaller than the last.


def conflicts(problem: Problem, point: Vector, margins: Vector, budget: Budget) -> list[list[int]]:
    """Return sets of constraints that a search can't meet, but can if any one is dropped.

    This is the deletion filter of Chinneck and Dravnieks (1991), with a search as its test,
    or HiGHS if the problem is linear.
    """
    can_be_met: Callable[[list[int]], bool] = partial(_can_be_met, problem, point, budget)
    if (program := algebraic_program(problem)) and program.is_linear:
        from psoapps.engine.algebraic import diagnosis

        can_be_met = partial(diagnosis.can_be_met, program, budget)
    found: list[list[int]] = []
    rest = np.argsort(-margins, kind="stable").tolist()  # The loosest are dropped first.
    with suppress(Stopped, CodeError):
        while len(found) < _MOST_CONFLICTS and any(margins[i] < PASSING_MARGIN for i in rest):
            suspects = [index for index in rest if margins[index] < _TIGHT_MARGIN]
            if can_be_met(suspects):
                if suspects == rest or can_be_met(rest):
                    break
                suspects = rest
            suspects = _filtered(suspects, can_be_met)
            found.append(sorted(suspects))
            rest = [index for index in rest if index not in suspects]
    return found


def _filtered(suspects: list[int], can_be_met: Callable[[list[int]], bool]) -> list[int]:
    """Drop each constraint that the conflict doesn't need, at first many at a time."""
    size = len(suspects)
    while size > 1:
        size, listed = max(size // _SPLIT, 1), suspects
        for first in range(0, len(listed), size):
            dropped = set(listed[first : first + size])
            others = [index for index in suspects if index not in dropped]
            if not can_be_met(others):
                suspects = others
    return suspects


def _can_be_met(problem: Problem, point: Vector, budget: Budget, indices: list[int]) -> bool:
    if not indices:
        return True

    def keep(outputs: Outputs) -> Outputs:
        assert outputs.slacks is not None
        flat = np.where(np.isfinite(outputs.objective), 0.0, np.nan)
        return Outputs(flat, np.ascontiguousarray(outputs.slacks[:, indices]))

    constraints = tuple(problem.constraints[index] for index in indices)
    subset = altered(problem, keep, lambda program: program.with_constraints(indices))
    structure = Structure(program=subset.structure.program)
    subset = replace(subset, constraints=constraints, structure=structure)
    rng = np.random.default_rng(0)
    with subsearch(subset, budget, _EVALUATIONS_PER_VARIABLE * len(point), target=0) as evaluator:
        neighbourhood_search(local_search(evaluator), point, rng)
        Auto(evaluator, rng).run()
    return evaluator.best.feasible
