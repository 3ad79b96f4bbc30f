"""The restarts of a large fit, made here or on workers. The answer is the same either way."""

from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from itertools import count

import numpy as np

from psoapps.core.problem import Problem
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.memetic import MemeticRestart, Milestone
from psoapps.engine.parallel.jobs import Spreader

_SENT_AT_ONCE = 64
_Ends = Generator[tuple[Best, bool], None, None]  # Each has whether its restart was finished.


def memetic_restarts(
    evaluator: Evaluator, rng: np.random.Generator, spreader: Spreader[Problem] | None
) -> _Ends:
    """Yield each restart's best point, in their order, until a limit raises `Stopped`."""
    restart = partial(_milestones, int(rng.integers(2**63)), evaluator.target)
    here = partial(restart, evaluator.problem, evaluator.budget)
    if spreader is None:
        for number in count():
            yield from _taken_over(evaluator, here(number))
        return
    for first in count(0, _SENT_AT_ONCE):
        numbers, arrived = range(first, first + _SENT_AT_ONCE), dict[int, list[Milestone]]()
        due, granted = first, evaluator.remaining
        try:
            with closing(
                spreader.each(partial(_listed, restart), numbers, evaluator.budget)
            ) as jobs:
                for index, milestones in jobs:
                    arrived[numbers[index]] = milestones
                    if milestones[-1].stop == "target" and evaluator.budget.timed:
                        due = numbers[index]  # In a race against the clock, the first one counts.
                    while due in arrived and arrived[due][-1].stop not in ("time", "interrupted"):
                        own, due = arrived.pop(due), due + 1
                        # One that has spent more than is now left is made again, within that.
                        fits = (
                            own[-1].evaluations < evaluator.remaining
                            or granted == evaluator.remaining
                        )
                        yield from _taken_over(evaluator, own if fits else here(due - 1))
        except Stopped as stopped:
            if stopped.reason in ("time", "interrupted"):
                yield from _unfinished(evaluator, [arrived[number] for number in sorted(arrived)])
            if not evaluator.spent:  # No worker was ready in time, and there must be an answer.
                yield from _taken_over(evaluator, here(0))
            raise


def _milestones(
    seed: int, target: float | None, problem: Problem, budget: Budget, number: int
) -> Iterable[Milestone]:
    rng = np.random.default_rng([seed, number])
    return MemeticRestart(problem, budget, target, rng).run(number)


def _listed(
    restart: partial[Iterable[Milestone]], problem: Problem, budget: Budget, number: int
) -> list[Milestone]:
    return list(restart(problem, budget, number))


def _taken_over(evaluator: Evaluator, milestones: Iterable[Milestone]) -> _Ends:
    """Record a restart's milestones. Yield its best point, and then raise any limit that it met."""
    last = _record(evaluator, milestones)
    yield last.best, last.stop is None
    if last.stop:
        raise Stopped(last.stop)


def _unfinished(evaluator: Evaluator, restarts: list[list[Milestone]]) -> _Ends:
    for milestones in restarts:
        if milestones[-1].evaluations <= evaluator.remaining:
            yield _record(evaluator, milestones).best, False


def _record(evaluator: Evaluator, milestones: Iterable[Milestone]) -> Milestone:
    spent, failed = evaluator.budget.spent, evaluator.failed
    evaluations = 0
    for last in milestones:
        if (last.stage, last.step) != (evaluator.timeline.stage, evaluator.timeline.step):
            evaluator.budget.spent = spent + evaluations
            evaluator.begin(last.stage, last.step)
        evaluations = last.evaluations
        evaluator.budget.spent, evaluator.failed = spent + evaluations, failed + last.failed
        evaluator.take_over(last.best)
    for optimum in [last.best, *last.optima]:
        evaluator.shortlist.offer(optimum)
    return last
