"""One run: a method on a problem, from a seed, within limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

from psoapps.core.compiler import stopwatch
from psoapps.core.observer import Observer, Progress
from psoapps.core.problem import Problem
from psoapps.core.result import Agreement, HistoryRow, Stage, Stop
from psoapps.engine.auto import Auto
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Best, Evaluator
from psoapps.engine.limits import Interruption, Limits, Stopped
from psoapps.engine.method import Method, Searcher
from psoapps.engine.refine import refine
from psoapps.engine.timeline import Timeline

_FIRST_ROUND_PER_VARIABLE = 500


@dataclass(frozen=True)
class Run:
    seed: int
    best: Best
    evaluations: int
    failed_evaluations: int
    seconds: float
    stop: Stop
    stages: tuple[Stage, ...]
    agreement: Agreement | None
    history: tuple[HistoryRow, ...]


def run(
    problem: Problem,
    method: Method,
    limits: Limits,
    seed: int,
    observer: Observer,
    interruption: Interruption,
    number: int = 1,
) -> Run:
    rng, timeline = np.random.default_rng(seed), Timeline(number)

    def tick(evaluator: Evaluator) -> None:
        spent, best, seconds = evaluator.spent, evaluator.best, watch.read()
        done = max(spent / (limits.evaluations or np.inf), seconds / (limits.seconds or np.inf))
        observer.progress(
            Progress(number, timeline.stage, spent, seconds, done, best.objective, best.feasible)
        )

    # SLSQP's path changes with the number of BLAS threads, and a seed must give one answer.
    with threadpool_limits(1, "blas"), stopwatch(observer.compiling) as watch:
        evaluator = Evaluator(problem, limits, timeline, watch.read, interruption, tick)
        auto = Auto(evaluator, rng)
        try:
            if method.searcher is None:
                auto.run()
            else:
                for budget in _rounds(limits, len(problem.space)):
                    _search_then_refine(evaluator, method.searcher, method.refine, budget, rng)
            stop: Stop = "converged" if evaluator.remaining else "evaluations"
        except Stopped as stopped:
            stop = stopped.reason
        except KeyboardInterrupt:
            stop = "interrupted"
        seconds = watch.read()

    timeline.end(evaluator.spent)
    return Run(
        seed=seed,
        best=evaluator.best,
        evaluations=evaluator.spent,
        failed_evaluations=evaluator.failed,
        seconds=seconds,
        stop=stop if evaluator.best.found or stop == "interrupted" else "failed",
        stages=timeline.stages(),
        agreement=auto.agreement if method.searcher is None else None,
        history=tuple(timeline.history),
    )


def _rounds(limits: Limits, size: int) -> Iterator[int]:
    """An algorithm's schedules need a budget, so with only a time limit it gets doubling ones."""
    if limits.evaluations is not None:
        return iter([limits.evaluations])
    return (_FIRST_ROUND_PER_VARIABLE * size * 2**doublings for doublings in count())


def _search_then_refine(
    evaluator: Evaluator, searcher: Searcher, refined: bool, budget: int, rng: np.random.Generator
) -> None:
    with evaluator.portion(budget):
        found = drive(evaluator, searcher, (budget + 1) // 2 if refined else budget, rng)
        if refined and found.found:
            refine(evaluator, found.point, rng)
        elif refined:  # Every point failed, so there is nothing to refine. Look further.
            drive(evaluator, searcher, evaluator.remaining, rng)
