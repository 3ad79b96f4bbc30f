"""Makes a request's runs: in sequence, or in parallel on workers."""

import tempfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from psoapps.core.errors import RunError
from psoapps.core.observer import Observer, Progress
from psoapps.core.problem import Problem
from psoapps.core.structure import has_spreadable_restarts
from psoapps.engine.budget import Limits
from psoapps.engine.dispatch import run_problem
from psoapps.engine.front import hypervolume, joint_front
from psoapps.engine.interrupts import Interruption
from psoapps.engine.method import Method
from psoapps.engine.parallel.jobs import SHUTDOWN_SECONDS, Spreader
from psoapps.engine.parallel.runner import SimulationRunner
from psoapps.engine.parallel.workers import ONE_RUN_AT_A_TIME, Recipe, WorkerDeath, WorkerPool
from psoapps.engine.run import Run
from psoapps.workflows.request import Request

_WORKERS_UNUSED = "one run of this problem is made here. --runs N would use the workers."


@contextmanager
def make_runs(
    request: Request, pool: WorkerPool, observer: Observer, interruption: Interruption
) -> Iterator[tuple[list[Run], Problem]]:
    """Yield the runs that were made, in order of seed, and the problem to check the answer on."""
    problem, seeds, simulation = request.problem, request.seeds, request.problem.simulation
    # One journal serves all runs of an expensive problem, so there the evaluations are spread.
    if len(seeds) > 1 and not (request.workers.alone or problem.expensive):
        yield _in_parallel(request, pool, observer, interruption), problem
    elif simulation and simulation.calls and (problem.expensive or not request.workers.alone):
        recipe, journal = request.problem_recipe, request.journal
        journal.on_failure = interruption.request  # The best so far is still reported.
        with closing(SimulationRunner(problem, recipe, pool, journal, interruption)) as runner:
            problems = (runner.problem_for(seed, seeds) for seed in seeds)
            yield (
                _in_sequence(request, problems, observer, interruption),
                runner.problem_for(None),
            )
    elif (
        has_spreadable_restarts(problem.structure)
        and request.method.is_auto
        and not request.workers.alone
    ):
        spreader = Spreader(pool, request.problem_recipe)
        yield _in_sequence(request, [problem], observer, interruption, spreader), problem
    else:
        if not request.workers.local:
            observer.warn(_WORKERS_UNUSED)
        yield _in_sequence(request, [problem] * len(seeds), observer, interruption), problem
    if simulation:
        simulation.abandon()


def best_run(problem: Problem, runs: Sequence[Run]) -> Run:
    if unbounded := [run for run in runs if run.runaway]:  # Any other run's answer is beaten.
        runs = unbounded
    with_fronts = [(run, run.front) for run in runs if run.front and len(run.front.archive)]
    if not with_fronts:
        return min(runs, key=lambda run: run.best.score)
    if problem.changes:
        return min(with_fronts, key=lambda pair: float(np.mean(pair[1].distances)))[0]
    reference = joint_front([front.archive.f for _, front in with_fronts])
    return max(with_fronts, key=lambda pair: hypervolume(pair[1].archive.f, reference))[0]


def _in_sequence(
    request: Request,
    problems: Iterable[Problem],
    observer: Observer,
    interruption: Interruption,
    spreader: Spreader[Problem] | None = None,
) -> list[Run]:
    runs, method, limits = [], request.method, request.search_limits
    for number, (seed, problem) in enumerate(zip(request.seeds, problems, strict=False), 1):
        rng = np.random.default_rng(seed)
        done = run_problem(
            problem, method, limits, rng, observer, interruption, number, spreader=spreader
        )
        runs.append(replace(done, seed=seed))
        if done.stop == "interrupted" or done.error:
            break
    return runs


@dataclass(frozen=True)
class _RunTask:
    problem: Recipe[Problem]
    method: Recipe[Method]
    limits: Limits
    seed: int
    number: int
    stop_file: Path  # Creating this file tells the run to stop.


class _StopFileObserver(Observer):
    def __init__(self, stop_file: Path) -> None:
        self._stop_file, self.interruption = stop_file, Interruption()

    def progress(self, progress: Progress) -> None:
        self.interruption.requested = self._stop_file.exists()


def _perform(task: _RunTask) -> Run | None:
    with ONE_RUN_AT_A_TIME:
        if task.stop_file.exists():
            return None
        watcher, rng = _StopFileObserver(task.stop_file), np.random.default_rng(task.seed)
        problem, method = task.problem.get(), task.method.get()
        done = run_problem(
            problem, method, task.limits, rng, watcher, watcher.interruption, task.number
        )
    return replace(done, seed=task.seed)


def _in_parallel(
    request: Request, pool: WorkerPool, observer: Observer, interruption: Interruption
) -> list[Run]:
    runs: dict[int, Run] = {}
    began, deadline, seeds = perf_counter(), np.inf, request.seeds
    shared = request.problem_recipe, request.method_recipe, request.search_limits
    with tempfile.TemporaryDirectory(prefix="psoapps-") as folder:
        stop_file = Path(folder, "stop")
        tasks = [_RunTask(*shared, seed, n, stop_file) for n, seed in enumerate(seeds, 1)]
        with closing(pool.each(_perform, tasks)) as arrivals:
            for finished in arrivals:
                for i, done in finished:
                    if isinstance(done, WorkerDeath):
                        raise RunError(f"the run with seed {seeds[i]} failed, as {done.cause}.")
                    if done is not None:
                        runs[i] = done
                stopping = interruption.requested or any(each.error for each in runs.values())
                if stopping and deadline == np.inf:
                    stop_file.touch()
                    deadline = perf_counter() + SHUTDOWN_SECONDS
                if perf_counter() > deadline:
                    break
                if runs:
                    observer.progress(_progress(runs.values(), len(seeds), perf_counter() - began))
    if not runs:  # Evaluate one batch here, so that there is an answer.
        return _in_sequence(request, [request.problem], observer, interruption)
    ordered = [runs[index] for index in sorted(runs)]
    cut_short = interruption.requested and len(runs) < len(seeds)
    if cut_short and all(each.stop != "interrupted" for each in ordered):
        ordered[-1] = replace(ordered[-1], stop="interrupted")
    return ordered


def _progress(runs: Collection[Run], planned: int, seconds: float) -> Progress:
    best = min((each.best for each in runs), key=lambda each: each.score)
    number, spent = min(len(runs) + 1, planned), sum(each.evaluations for each in runs)
    return Progress(number, "on workers", spent, seconds / number, 0, best.objective, best.feasible)
