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
from psoapps.engine.front import SIZE, Front
from psoapps.engine.limits import MOST_EVALUATIONS, Interruption, Limits, Stopped
from psoapps.engine.method import Method, Searcher
from psoapps.engine.refine import refine
from psoapps.engine.thrift import ThriftyEvaluator
from psoapps.engine.tradeoffs import trace_front

_FIRST_ROUND_PER_VARIABLE = 500
_BRISK = {"population": 6, "offspring": 24}
_FEW_PER_VARIABLE, _MOST_VARIABLES_MODELLED = 60, 60
_MOST_FEW, _MOST_FEW_OF_FORMULAS = 2_000, 500  # Choosing a point takes longer than any formula.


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
    front: Front | None = None
    seed: int = 0  # For whoever made its generator to fill in.
    diverged: bool = False  # From the path of the run that it resumed.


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
        stage, shown = evaluator.timeline.stage, np.nan if evaluator.front else best.objective
        observer.progress(Progress(number, stage, spent, seconds, done, shown, best.feasible))

    error = None
    # SLSQP's path changes with the number of BLAS threads, and a seed must give one answer.
    with threadpool_limits(1, "blas"), stopwatch(observer.compiling) as watch:
        surroundings = Surroundings(watch.read, interruption, tick, after_batch)
        frugal = problem.expensive or (method.is_auto and _is_small(problem, limits))
        thrifty = ThriftyEvaluator(problem, limits, surroundings, number) if frugal else None
        evaluator = thrifty or Evaluator(problem, limits, surroundings, number)
        auto = Auto(evaluator, rng)
        if evaluator.front is not None:
            evaluator.front.archive.size = method.options.get("archive") or SIZE
        try:
            if thrifty is not None:
                _with_few_evaluations(thrifty, method, rng)
            elif method.strategy is not None:
                method.strategy(evaluator, rng)
            elif problem.objectives:
                # Where the problem changes, a short generation follows it more closely.
                swarm = method.searcher or Searcher.named(
                    "mopso", _BRISK if problem.changes else {}
                )
                for budget in (
                    [MOST_EVALUATIONS] if problem.changes else _rounds(limits, len(problem.space))
                ):
                    trace_front(evaluator, problem, swarm, method.refine, budget, rng)
            elif method.searcher is None:
                auto.run()
            else:
                for budget in _rounds(limits, len(problem.space)):
                    _search_then_refine(evaluator, method.searcher, method.refine, budget, rng)
            early: Stop = "exhausted" if evaluator.exhausted else "converged"
            stop = early if evaluator.remaining > 0 else "evaluations"
        except Stopped as stopped:
            stop = stopped.reason
        except KeyboardInterrupt:
            stop = "interrupted"
        except CodeError as raised:
            stop, error = "failed", raised
        finally:
            if problem.simulation is not None:
                problem.simulation.abandon()
        if thrifty is not None:
            thrifty.take_over_the_rest()
        seconds = watch.read()
    if evaluator.front is not None and problem.changes:
        last = max(evaluator.spent - 1, 0) // problem.changes.period
        if evaluator.spent % problem.changes.period == 0 or not last:  # One cut short is no test.
            evaluator.front.close_period(problem.changes.true_front(last))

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
        agreement=auto.agreement if method.is_auto and auto.agreement.restarts else None,
        front=evaluator.front,
        diverged=thrifty is not None and thrifty.diverged,
        history=tuple(timeline.history),
    )


def _is_small(problem: Problem, limits: Limits) -> bool:
    """Whether surrogates are worth their cost. A problem's own derivatives are worth more."""
    size, structure = int(problem.space.movable.sum()), problem.structure
    most = _MOST_FEW if problem.simulation else _MOST_FEW_OF_FORMULAS
    few = min(_FEW_PER_VARIABLE * size, most) * (size <= _MOST_VARIABLES_MODELLED)
    plain = not (structure.surrogate or structure.curvature or structure.terms or structure.grid)
    return (
        plain
        and not problem.changes
        and limits.evaluations is not None
        and limits.evaluations <= few
    )


def _with_few_evaluations(
    evaluator: ThriftyEvaluator, method: Method, rng: np.random.Generator
) -> None:
    """Differences would cost too much, and drown in a simulator's noise, so surrogates refine."""
    from psoapps.engine.frugal.fronts import FrugalFrontSearch  # Slow to import.
    from psoapps.engine.frugal.search import FrugalSearch

    evaluator.begin("sample" if method.searcher is None else method.name)
    evaluator.take_over_probes()
    kind = FrugalSearch if evaluator.front is None else FrugalFrontSearch
    frugal, budget = kind(evaluator, rng, method.auto.batch), evaluator.limits.evaluations
    if method.searcher is None:
        frugal.run()
    elif method.refine:
        share = max(
            (budget or _FIRST_ROUND_PER_VARIABLE * len(evaluator.space)) // 2 - evaluator.spent, 1
        )
        drive(evaluator, method.searcher, share, rng, time_share=0.5)
        frugal.improve("refine")
    else:
        for budget in _rounds(evaluator.limits, len(evaluator.space)):
            drive(evaluator, method.searcher, budget, rng)
            if evaluator.exhausted:
                return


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
