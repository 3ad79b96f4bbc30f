"""A budget for studying an answer, shared by many small searches on variants of its problem."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from psoapps.core.errors import CodeError
from psoapps.core.problem import Evaluation, Outputs, Problem, Structure
from psoapps.engine.evaluator import Evaluator, Surroundings
from psoapps.engine.limits import Limits, Stopped


class UnaffordableError(Exception):
    """The allowance ran out, the user interrupted, or their code raised."""


class Allowance:
    def __init__(self, evaluations: int, seconds: float, surroundings: Surroundings) -> None:
        self.spent = 0
        self._evaluations, self._seconds, self._surroundings = evaluations, seconds, surroundings

    @contextmanager
    def search(
        self, problem: Problem, evaluations: int | None = None, target: float | None = None
    ) -> Iterator[Evaluator]:
        """An evaluator whose block ends quietly at its own `evaluations` or `target`."""
        left = self._evaluations - self.spent
        out_of_time = self._surroundings.clock() >= self._seconds
        if left <= 0 or out_of_time or self._surroundings.interruption.requested:
            raise UnaffordableError
        own_limit = evaluations is not None and evaluations <= left
        limits = Limits(evaluations if own_limit else left, self._seconds, target)
        evaluator = Evaluator(problem, limits, self._surroundings)
        try:
            yield evaluator
        except Stopped as stop:
            if not (stop.reason == "target" or (stop.reason == "evaluations" and own_limit)):
                raise UnaffordableError from None
        except CodeError:
            raise UnaffordableError from None
        finally:
            self.spent += evaluator.spent


def altered(problem: Problem, change: Callable[[Outputs], Outputs]) -> Problem:
    """The problem with `change` applied to the outputs of each of its evaluations."""

    def wrapped(evaluation: Evaluation) -> Evaluation:
        return lambda values: change(evaluation(values))

    components, residuals = problem.structure.components, problem.structure.residuals
    structure = Structure(
        components=components and wrapped(components), residuals=residuals and wrapped(residuals)
    )
    return replace(problem, evaluate=wrapped(problem.evaluate), structure=structure)
