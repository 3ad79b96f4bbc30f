"""One run: a method on a problem, from a seed, within limits."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib import import_module
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import CodeError
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.result import Agreement, HistoryRow, Stage, Stop
from psoapps.core.structure import Likelihood, Outputs
from psoapps.engine.algebraic.local import algebraic_program, with_exact_gradients
from psoapps.engine.auto import Auto
from psoapps.engine.best import Best
from psoapps.engine.budget import MOST_EVALUATIONS, Budget, Limits, timed_budget
from psoapps.engine.caching import CachingEvaluator
from psoapps.engine.driver import drive
from psoapps.engine.ending import Ending
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.formulas import FormulaSearch, Proof
from psoapps.engine.front import SIZE, Front
from psoapps.engine.guided import descending_afterwards, evaluator_to_search
from psoapps.engine.interrupts import Interruption
from psoapps.engine.local.hops import HopLimits
from psoapps.engine.method import Method, Searcher
from psoapps.engine.multiobjective.search import FrontSearch
from psoapps.engine.orders import is_only_an_order
from psoapps.engine.parallel.jobs import Spreader
from psoapps.engine.strategies import refine, strategy_for
from psoapps.engine.timeline import Timeline
from psoapps.engine.unbounded import Runaway, RunawayWatch
from psoapps.engine.windows import searched_ranges

if TYPE_CHECKING:
    from psoapps.engine.noise.repeats import NoisyOutcome
    from psoapps.engine.reliability.outcome import ReliableOutcome

_FIRST_ROUND_PER_VARIABLE = 500  # The budget of the first round, if only the time is limited.
_PATIENCE, _PATIENCE_PER_VARIABLE = 20, 4  # Hops without a gain that end a named method's run.
_SHORT_GENERATIONS = {"population": 6, "offspring": 24}  # Short ones can track a dynamic problem.
_SEARCH_TIME_SHARE = 0.5  # A named algorithm gets half of the time, as of the evaluations.
# Surrogates beat a swarm only on a small budget, and fitting them is slow in many variables.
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
    seed: int = 0  # The caller that seeded the generator fills this in.
    diverged: bool = False  # Whether it left the path of the run that it resumed.
    runaway: Runaway | None = None  # What shows that it is unbounded, if it is.
    # The range that a named algorithm was given for each variable with an open bound.
    box: dict[str, list[float]] = field(default_factory=dict)
    proof: Proof | None = None
    repeated: Matrix | None = None  # Two calls of a slow simulator at one point, as rows.
    noisy: "NoisyOutcome | None" = None
    reliable: "ReliableOutcome | None" = None

    @classmethod
    def of(
        cls, best: Best, budget: Budget, timeline: Timeline, ending: Ending, failed: int
    ) -> "Run":
        """Return the record of a search that had no evaluator of its own."""
        timeline.end(budget.spent)
        return cls(
            best=best,
            alternatives=[],
            weights=None,
            evaluations=budget.spent,
            failed_evaluations=failed,
            batches=0,
            seconds=budget.clock(),
            stop=ending.reported_stop(best.found),
            error=ending.error,
            stages=timeline.stages(),
            agreement=None,
            history=tuple(timeline.history),
        )

    def with_front(self, problem: Problem, values: Matrix, outputs: Outputs) -> "Run":
        """Add a front of designs that are all as feasible as the best."""
        front, scores = Front(problem), np.full(len(values), self.best.score)
        front.offer(problem.space.encode(values), np.asarray(outputs.objectives), scores, 1)
        return replace(self, front=front)


def run(
    problem: Problem,
    method: Method,
    limits: Limits,
    rng: np.random.Generator,
    observer: Observer,
    interruption: Interruption,
    number: int = 1,
    after_batch: Callable[[Evaluator], None] | None = None,
    spreader: Spreader[Problem] | None = None,
) -> Run:
    problem = with_exact_gradients(problem)
    few = problem.expensive or (method.is_auto and _suits_surrogates(problem, limits))
    if not (isinstance(problem.structure, Likelihood) or problem.structure.own_search):
        import_module("scipy.optimize")  # The local solvers need it, and the clock hasn't started.
    ending, rounds = Ending(), _rounds(limits, len(problem.space))
    with timed_budget(limits, interruption, observer.compiling) as budget:
        caching = CachingEvaluator(problem, budget, limits.target) if few else None
        evaluator = caching or Evaluator(problem, budget, limits.target)
        watch = RunawayWatch(after_batch)
        evaluator.timeline, evaluator.after_batch = Timeline(number), watch.after_batch
        budget.on_tick = lambda: observer.progress(evaluator.timeline.progress(budget, limits))
        searched = evaluator_to_search(problem, evaluator)
        swarms = Auto(searched, rng, limits.evaluations, spreader)
        auto = FormulaSearch(searched, swarms, rng, limits.evaluations)
        if evaluator.front is not None:
            evaluator.front.archive.size = method.options.get("archive") or SIZE
        with ending, ExitStack() as cleanup:
            if problem.simulation is not None:
                cleanup.callback(problem.simulation.abandon)
            if caching is not None and method.is_auto and is_only_an_order(problem):
                caching.take_over_probes()  # A surrogate of sorting keys would predict little.
                auto.run()
            elif caching is not None:
                _search_with_surrogates(caching, method, limits, rng)
            elif problem.objectives:
                options = _SHORT_GENERATIONS if problem.changes else {}
                swarm = method.searcher or Searcher.named("mopso", options)
                for size in [MOST_EVALUATIONS] if problem.changes else rounds:
                    FrontSearch(evaluator, problem, rng).run(swarm, method.refine, size)
            elif method.searcher is None:
                with descending_afterwards(evaluator, searched):
                    auto.run()
            else:
                with descending_afterwards(evaluator, searched):
                    for size in rounds:
                        _search_then_refine(searched, method.searcher, method.refine, size, rng)
            if evaluator.remaining > 0 and not (auto.proof and auto.proof.bound is not None):
                watch.at_the_end(evaluator)
            early: Stop = "exhausted" if evaluator.exhausted else "converged"
            early = "stalled" if swarms.stalled else early
            ending.stop = early if evaluator.remaining > 0 else "evaluations"
        if caching is not None:
            caching.take_over_the_rest()
        seconds = budget.clock()
    if evaluator.front is not None and problem.changes:
        last = max(evaluator.spent - 1, 0) // problem.changes.period
        if evaluator.spent % problem.changes.period == 0 or not last:  # Skip a partial period.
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
        stop=ending.reported_stop(best.found),
        error=ending.error,
        stages=timeline.stages(),
        agreement=auto.agreement if method.is_auto else None,
        front=evaluator.front,
        diverged=caching is not None and caching.diverged,
        history=tuple(timeline.history),
        box={} if method.is_auto else searched_ranges(problem.space, searched.boxes),
        runaway=watch.found or auto.runaway,
        proof=auto.proof,
    )


def _suits_surrogates(problem: Problem, limits: Limits) -> bool:
    """Return whether surrogates are worth their cost. Exact derivatives are worth more."""
    size, structure = int(problem.space.movable.sum()), problem.structure
    most = _MOST_FEW if problem.simulation else _MOST_FEW_OF_FORMULAS
    if strategy_for(structure).exact_gradient or structure.own_search or problem.changes:
        return False
    few = min(_FEW_PER_VARIABLE * size, most)
    small = size <= _MOST_VARIABLES_MODELLED and (limits.evaluations or MOST_EVALUATIONS) <= few
    return small and not algebraic_program(problem)


def _search_with_surrogates(
    evaluator: CachingEvaluator, method: Method, limits: Limits, rng: np.random.Generator
) -> None:
    """Refine on surrogates: finite differences cost too much, and drown in a simulator's noise."""
    from psoapps.engine.rbf.fronts import RbfFrontSearch  # It is slow to import.
    from psoapps.engine.rbf.search import RbfSearch

    evaluator.begin("sample" if method.searcher is None else method.name)
    evaluator.take_over_probes()
    kind = RbfSearch if evaluator.front is None else RbfFrontSearch
    search, budget = kind(evaluator, rng, method.auto.batch), limits.evaluations
    if method.searcher is None:
        search.run()
    elif method.refine:
        total = budget or _FIRST_ROUND_PER_VARIABLE * len(evaluator.space)
        share = max(total // 2 - evaluator.spent, 1)
        drive(evaluator, method.searcher, share, rng, _SEARCH_TIME_SHARE)
        search.improve("refine")
    else:
        for budget in _rounds(limits, len(evaluator.space)):
            drive(evaluator, method.searcher, budget, rng)
            if evaluator.exhausted:
                return


def _rounds(limits: Limits, size: int) -> Iterator[int]:
    """Return each round's budget. Schedules need one, so a time limit alone gets doubling ones."""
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
        found = drive(evaluator, searcher, (budget + 1) // 2, rng, _SEARCH_TIME_SHARE)
        if found.found:
            patience = _PATIENCE + _PATIENCE_PER_VARIABLE * len(found.point)
            refine(evaluator, found.point, rng, HopLimits(patience))
        else:  # Every point failed, so there is nothing to refine. Look further.
            drive(evaluator, searcher, evaluator.remaining, rng)
