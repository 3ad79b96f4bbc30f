"""Small searches on variants of a problem, which all spend from one budget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.program import Program
from psoapps.core.structure import (
    DetailedEvaluation,
    Extra,
    LeastSquares,
    Minimax,
    Outputs,
    Structure,
)
from psoapps.engine.algebraic.local import program_of
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator


@contextmanager
def subsearch(
    problem: Problem, budget: Budget, evaluations: int | None = None, target: float | None = None
) -> Iterator[Evaluator]:
    """Yield an evaluator. The block ends quietly at its own `evaluations` or `target`."""
    budget.check_clock()
    try:
        with budget.portion(evaluations):
            yield Evaluator(problem, budget, target)
    except Stopped as stop:
        if stop.reason != "target":
            raise


def with_slacks(
    problem: Problem, factors: Vector | float = 1.0, added: Vector | float = 0.0
) -> Problem:
    """Return the problem in which each constraint's slack is multiplied and then added to."""
    return altered(
        problem,
        lambda outputs: outputs._replace(slacks=factors * np.asarray(outputs.slacks) + added),
        lambda program: program.with_slacks(factors, added),
    )


def altered(
    problem: Problem, change: Callable[[Outputs], Outputs], reprogram: Callable[[Program], Program]
) -> Problem:
    """Return the problem with `change` applied to all its outputs, and its program to match."""

    def changed(evaluation: DetailedEvaluation[Extra], values: Matrix) -> tuple[Outputs, Extra]:
        outputs, extra = evaluation(values)
        return change(outputs), extra

    @cache
    def program() -> Program | None:
        original = program_of(problem)
        return None if original is None else reprogram(original)

    structure = Structure(program=program)
    match problem.structure:
        case LeastSquares(residuals=residuals):
            structure = LeastSquares(residuals=partial(changed, residuals), program=program)
        case Minimax(components=components):
            structure = Minimax(components=partial(changed, components), program=program)
    return replace(problem, evaluate=lambda x: change(problem.evaluate(x)), structure=structure)
