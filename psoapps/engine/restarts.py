"""Numbered restarts, made here or on workers. The answer is the same either way."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from itertools import count
from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Problem
from psoapps.core.result import Stop
from psoapps.core.structure import SearchContext
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.basin_hopping import basin_hop
from psoapps.engine.local.memetic import MemeticRestart, Milestone
from psoapps.engine.parallel.jobs import Spreader

_SENT_AT_ONCE = 64
# A problem's own search gets at least so many restarts, unless each would be shorter than this.
_LEAST_OWN_RESTARTS, _SHORTEST_OWN_RESTART = 4, 250_000
_Ends = Generator[tuple[Best, bool], None, None]  # Each has whether its restart was finished.
_Restart = Callable[[Problem, Budget, int], Iterable[Milestone]]  # It takes its number.


def memetic_restarts(
    evaluator: Evaluator, rng: np.random.Generator, spreader: Spreader[Problem] | None
) -> _Ends:
    """Yield the best point of each restart of a large fit, until a limit raises `Stopped`."""
    restart = partial(_memetic_milestones, int(rng.integers(2**63)), evaluator.target)
    return _in_order(evaluator, restart, spreader)


def own_restarts(
    evaluator: Evaluator,
    start: Vector,
    rng: np.random.Generator,
    spreader: Spreader[Problem] | None,
) -> NoReturn:
    """Restart a problem's own search until a limit raises `Stopped`."""
    share = max(evaluator.remaining // _LEAST_OWN_RESTARTS, _SHORTEST_OWN_RESTART)
    length = min(evaluator.structure.restart_length or share, share)
    search = partial(_search_once, int(rng.integers(2**63)), start, length, evaluator.remaining)
    if spreader is not None and evaluator.remaining > length:
        for _ in _in_order(evaluator, partial(_own_milestones, search, evaluator.target), spreader):
            evaluator.spend(0)
    number = 0
    while True:  # On the run's own evaluator, its progress shows as it is made.
        evaluator.spend(0)
        search(evaluator, number)
        number += 1


def _search_once(
    seed: int, start: Vector, length: int, total: int, evaluator: Evaluator, number: int
) -> None:
    search, rng = evaluator.structure.own_search, np.random.default_rng([seed, number])
    assert search is not None
    with evaluator.portion(max(min(length, total - number * length), 0)):
        search(SearchContext(evaluator, start, rng, basin_hop, number))


def _own_milestones(
    search: Callable[[Evaluator, int], None],
    target: float | None,
    problem: Problem,
    budget: Budget,
    number: int,
) -> list[Milestone]:
    """Make one restart, and return a milestone for each row that it adds to the history."""
    evaluator, milestones = Evaluator(problem, budget, target), list[Milestone]()
    timeline = evaluator.timeline

    def reached(stop: Stop | None = None) -> Milestone:
        counts = evaluator.spent, evaluator.failed
        return Milestone(timeline.stage, timeline.step, *counts, evaluator.best.copy(), [], stop)

    def note(_: Evaluator) -> None:
        if len(timeline.history) > len(milestones):
            milestones.append(reached())

    evaluator.after_batch = note
    try:
        search(evaluator, number)
    except Stopped as stopped:
        return [*milestones, reached(stopped.reason)]
    return [*milestones, reached()]


def _in_order(evaluator: Evaluator, restart: _Restart, spreader: Spreader[Problem] | None) -> _Ends:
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
                    if milestones[-1].stop in ("target", "converged") and evaluator.budget.timed:
                        due = numbers[index]  # In a race against the clock, the first one counts.
                    while due in arrived and arrived[due][-1].stop not in ("time", "interrupted"):
                        own, due = arrived.pop(due), due + 1
                        # One that has spent more than is now left is made again, within that.
                        fits = (
                            own[-1].evaluations <= evaluator.remaining
                            or granted == evaluator.remaining
                        )
                        yield from _taken_over(evaluator, own if fits else here(due - 1))
        except Stopped as stopped:
            if stopped.reason in ("time", "interrupted"):
                yield from _unfinished(evaluator, [arrived[number] for number in sorted(arrived)])
            if not evaluator.spent:  # No worker was ready in time, and there must be an answer.
                yield from _taken_over(evaluator, here(0))
            raise


def _memetic_milestones(
    seed: int, target: float | None, problem: Problem, budget: Budget, number: int
) -> Iterable[Milestone]:
    rng = np.random.default_rng([seed, number])
    return MemeticRestart(problem, budget, target, rng).run(number)


def _listed(restart: _Restart, problem: Problem, budget: Budget, number: int) -> list[Milestone]:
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
