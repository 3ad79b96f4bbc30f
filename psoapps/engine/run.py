"""One run: a method on a problem, from a seed, within limits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits

from psoapps.core.arrays import Vector
from psoapps.core.compiler import stopwatch
from psoapps.core.errors import CodeError
from psoapps.core.observer import Observer, Progress
from psoapps.core.problem import Problem
from psoapps.core.result import Agreement, HistoryRow, Stage, Stop
from psoapps.engine.auto import Auto
from psoapps.engine.best import Best
from psoapps.engine.driver import drive
from psoapps.engine.evaluator import Evaluator, Surroundings
from psoapps.engine.limits import Interruption, Limits, Stopped
from psoapps.engine.method import Method, Searcher
from psoapps.engine.refine import refine

_FIRST_ROUND_PER_VARIABLE = 500


@dataclass(frozen=True)
class Run:
    best: Best
    alternatives: list[Best]  # Good designs unlike the best and each other, best first.
    weights: Vector | None  # What the slacks were multiplied by, if some are tiny.
    evaluations: int
    failed_evaluations: int
    batches: int
    seconds: float
    stop: Stop
    error: CodeError | None
    stages: tuple[Stage, ...]
    agreement: Agreement | None
    history: tuple[HistoryRow, ...]


def run(
    problem: Problem,
    method: Method,
    limits: Limits,
    rng: np.random.Generator,
    observer: Observer,
    interruption: Interruption,
    number: int = 1,
    after_batch: Callable[[Evaluator], None] | None = None,
) -> Run:
    def tick(evaluator: Evaluator) -> None:
        spent, best, seconds = evaluator.spent, evaluator.best, watch.read()
        done = max(spent / (limits.evaluations or np.inf), seconds / (limits.seconds or np.inf))
        stage = evaluator.timeline.stage
        observer.progress(
            Progress(number, stage, spent, seconds, done, best.objective, best.feasible)
        )

    error = None
    # SLSQP's path changes with the number of BLAS threads, and a seed must give one answer.
    with threadpool_limits(1, "blas"), stopwatch(observer.compiling) as watch:
        surroundings = Surroundings(watch.read, interruption, tick, after_batch)
        evaluator = Evaluator(problem, limits, surroundings, number)
        auto = Auto(evaluator, rng)
        try:
            if method.strategy is not None:
                method.strategy(evaluator, rng)
            elif method.searcher is None:
                auto.run()
            else:
                for budget in _rounds(limits, len(problem.space)):
                    _search_then_refine(evaluator, method.searcher, method.refine, budget, rng)
            stop: Stop = "converged" if evaluator.remaining else "evaluations"
        except Stopped as stopped:
            stop = stopped.reason
        except KeyboardInterrupt:
            stop = "interrupted"
        except CodeError as raised:
            stop, error = "failed", raised
        seconds = watch.read()

    best, timeline, shortlist = evaluator.best, evaluator.timeline, evaluator.shortlist
    timeline.end(evaluator.spent)
    return Run(
        best=best,
        alternatives=[d for d in shortlist.designs if not shortlist.alike(d.point, best.point)],
        weights=evaluator.weights,
        evaluations=evaluator.spent,
        failed_evaluations=evaluator.failed,
        batches=evaluator.batches,
        seconds=seconds,
        stop=stop if best.found or stop == "interrupted" else "failed",
        error=error,
        stages=timeline.stages(),
        agreement=auto.agreement if method.searcher is None and not method.strategy else None,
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
        if not refined:
            drive(evaluator, searcher, budget, rng)
            return
        found = drive(evaluator, searcher, (budget + 1) // 2, rng, time_share=0.5)
        if found.found:
            refine(evaluator, found.point, rng, patience=20 + 4 * len(found.point))
        else:  # Every point failed, so there is nothing to refine. Look further.
            drive(evaluator, searcher, evaluator.remaining, rng)
