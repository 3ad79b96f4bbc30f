"""Chooses the kind of run that a problem needs: a plain one, a noisy one or a reliable one."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.simulation import drop_roundoff
from psoapps.engine.budget import Limits, timed_budget
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.interrupts import Interruption
from psoapps.engine.method import Method
from psoapps.engine.parallel.jobs import Spreader
from psoapps.engine.run import Run, run
from psoapps.engine.timeline import Timeline

_FEWEST_FOR_A_REPEAT = 3  # A smaller budget all goes to the search.
_MOST_OVERTIME = 0.1  # A repeat may pass the time limit by this share.


def run_problem(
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
    if not (problem.noisy or problem.uncertainty):
        given = rng, observer, interruption, number, after_batch, spreader
        if not problem.expensive or after_batch:  # A study compares searches, and checks nothing.
            return run(problem, method, limits, *given)
        return _with_a_repeat(problem, limits, lambda left: run(problem, method, left, *given))
    from psoapps.engine.noise.search import NoisySearch  # These are slow to import.
    from psoapps.engine.reliability.run import ReliableRun

    def solver(plain: Problem, allowed: Limits) -> Run:
        return run(plain, method, allowed, rng, Observer(), interruption)

    with timed_budget(limits, interruption, observer.compiling) as budget:
        timeline, batch = Timeline(number), method.auto.batch
        budget.on_tick = lambda: observer.progress(timeline.progress(budget, limits))
        try:
            if problem.uncertainty:
                return ReliableRun(problem, budget, limits, batch, solver, rng, timeline).run()
            return NoisySearch(problem, budget, limits, batch, rng, timeline).run()
        finally:
            if problem.simulation is not None:
                problem.simulation.abandon()


def _with_a_repeat(problem: Problem, limits: Limits, search: Callable[[Limits], Run]) -> Run:
    """Keep one evaluation back, to see whether the best point gives the same outputs twice.

    A resumed run that has such a repeat makes no other.
    """
    simulation, budget = problem.simulation, limits.evaluations
    assert simulation is not None
    assert simulation.rerun is not None
    repeats = [each.values for each in simulation.earlier if each.repeat]
    affordable = budget is None or budget > max(len(simulation.earlier), _FEWEST_FOR_A_REPEAT - 1)
    kept = len(repeats) or int(affordable)
    done = search(replace(limits, evaluations=budget and max(budget - kept, 1)))
    slow = simulation.probes[-1].seconds > _MOST_OVERTIME * (limits.seconds or np.inf)
    ended = done.stop in ("interrupted", "failed") or (done.stop == "time" and slow)
    if not repeats and (ended or not kept):
        return done
    values = drop_roundoff(problem.space.decode(done.best.point[None]))
    values = np.array(repeats[:1]) if repeats else values
    again = [block for _, block in simulation.rerun(values, [1]) if len(block)]
    if not again:  # It was interrupted.
        return done
    pair = np.vstack([problem.simulated(values), np.hstack([values, again[0]])])
    return replace(done, evaluations=done.evaluations + kept, repeated=pair)
