"""Small searches on variants of a problem, which all spend from one budget."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from psoapps.core.arrays import Matrix
from psoapps.core.problem import Problem
from psoapps.core.structure import (
    DetailedEvaluation,
    Extra,
    LeastSquares,
    Minimax,
    Outputs,
    Structure,
)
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


def altered(problem: Problem, change: Callable[[Outputs], Outputs]) -> Problem:
    """Return the problem with `change` applied to the outputs of each of its evaluations."""

    def changed(evaluation: DetailedEvaluation[Extra], values: Matrix) -> tuple[Outputs, Extra]:
        outputs, extra = evaluation(values)
        return change(outputs), extra

    structure = Structure()
    match problem.structure:
        case LeastSquares(residuals=residuals):
            structure = LeastSquares(residuals=partial(changed, residuals))
        case Minimax(components=components):
            structure = Minimax(components=partial(changed, components))
    return replace(problem, evaluate=lambda x: change(problem.evaluate(x)), structure=structure)
