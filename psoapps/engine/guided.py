"""A search that runs on a problem's `guide`, and then descends on the problem itself."""

from collections.abc import Iterator
from contextlib import contextmanager

from psoapps.core.problem import Problem
from psoapps.engine.budget import Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.hops import STAGE
from psoapps.engine.strategies import local_search

_FOR_THE_DESCENT, _SEARCH_TIME_SHARE = 100, 0.9  # What the search must leave of the budget.


def evaluator_to_search(problem: Problem, evaluator: Evaluator) -> Evaluator:
    """Return an evaluator of the problem's guide on the same budget, or else its own."""
    return Evaluator(problem.guide, evaluator.budget) if problem.guide else evaluator


@contextmanager
def descending_afterwards(evaluator: Evaluator, searched: Evaluator) -> Iterator[None]:
    """Hand the best point of a search on the guide to `evaluator`, however that search ends."""
    if searched is evaluator:
        yield
        return
    evaluator.begin("ordinary fit")
    most = max(evaluator.remaining - _FOR_THE_DESCENT, (evaluator.remaining + 1) // 2)
    cut_short = None
    try:
        with evaluator.budget.portion(most, _SEARCH_TIME_SHARE):
            try:
                yield
                searched.spend(0)
            except Stopped as stopped:
                cut_short = stopped
                raise
    finally:
        evaluator.adopt(searched.best.point)
    evaluator.begin(STAGE, "polish")
    local_search(evaluator).polish_precisely(searched.best)
    if cut_short:
        raise cut_short
