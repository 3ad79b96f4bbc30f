"""Makes a request's runs: one after another, or side by side on workers."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

import numpy as np

from psoapps.core.errors import RunError
from psoapps.core.observer import Observer, Progress
from psoapps.core.problem import Problem
from psoapps.engine.budget import Limits
from psoapps.engine.front import hypervolume, joint_front
from psoapps.engine.interrupts import Interruption
from psoapps.engine.method import Method
from psoapps.engine.parallel.runner import SimulationRunner
from psoapps.engine.parallel.workers import ONE_RUN_AT_A_TIME, Recipe, WorkerDeath, WorkerPool
from psoapps.engine.run import Run, run
from psoapps.workflows.request import Request

_SECONDS_TO_WIND_UP = 5.0  # For the workers, after Ctrl-C.


@contextmanager
def made(
    request: Request, observer: Observer, interruption: Interruption
) -> Iterator[tuple[list[Run], Problem]]:
    """The runs, by seed as far as they got; and the problem to check their answer on."""
    problem, seeds, simulation = request.problem, request.seeds, request.problem.simulation
    with WorkerPool(request.workers, observer) as pool:
        # One journal serves all runs of an expensive problem, so there the evaluations are spread.
        if len(seeds) > 1 and not (request.workers.alone or problem.expensive):
            yield _side_by_side(request, pool, observer, interruption), problem
        elif simulation and simulation.calls and (problem.expensive or not request.workers.alone):
            with closing(
                SimulationRunner(
                    problem, request.problem_recipe, pool, request.journal, interruption
                )
            ) as lab:
                problems = (lab.problem_for(seed, seeds) for seed in seeds)
                yield _in_turn(request, problems, observer, interruption), lab.problem_for(None)
        else:
            if not request.workers.local:
                observer.warn(
                    "one run of this problem is made here. --runs N would use the workers."
                )
            yield _in_turn(request, iter([problem] * len(seeds)), observer, interruption), problem
        if simulation:
            simulation.abandon()


def best_run(problem: Problem, runs: Sequence[Run]) -> Run:
    traced = [(run, run.front) for run in runs if run.front and len(run.front.archive)]
    if not traced:
        return min(runs, key=lambda run: run.best.score)
    if problem.changes:
        return min(traced, key=lambda pair: float(np.mean(pair[1].distances)))[0]
    frame = joint_front([front.archive.f for _, front in traced])
    return max(traced, key=lambda pair: hypervolume(pair[1].archive.f, frame))[0]


def _in_turn(
    request: Request, problems: Iterator[Problem], observer: Observer, interruption: Interruption
) -> list[Run]:
    runs: list[Run] = []
    for number, (seed, problem) in enumerate(zip(request.seeds, problems, strict=False), 1):
        rng = np.random.default_rng(seed)
        done = run(
            problem, request.method, request.search_limits, rng, observer, interruption, number
        )
        runs.append(replace(done, seed=seed))
        if done.stop == "interrupted" or done.error:
            break
    return runs


@dataclass(frozen=True)
class _Task:
    problem: Recipe[Problem]
    method: Recipe[Method]
    limits: Limits
    seed: int
    number: int
    stop_file: Path  # It comes to exist on Ctrl-C.


class _Lookout(Observer):
    def __init__(self, stop_file: Path) -> None:
        self._stop_file, self.interruption = stop_file, Interruption()

    def progress(self, progress: Progress) -> None:
        self.interruption.requested = self._stop_file.exists()


def _perform(task: _Task) -> Run | None:
    with ONE_RUN_AT_A_TIME:
        if task.stop_file.exists():
            return None
        lookout, rng = _Lookout(task.stop_file), np.random.default_rng(task.seed)
        problem, method = task.problem.get(), task.method.get()
        done = run(problem, method, task.limits, rng, lookout, lookout.interruption, task.number)
    return replace(done, seed=task.seed)


def _side_by_side(
    request: Request, pool: WorkerPool, observer: Observer, interruption: Interruption
) -> list[Run]:
    runs: dict[int, Run] = {}
    began = perf_counter()
    deadline = np.inf
    recipes = (request.problem_recipe, request.method_recipe)
    with tempfile.TemporaryDirectory(prefix="psoapps-") as folder:
        stop_file, limits = Path(folder, "stop"), request.search_limits
        tasks = [
            _Task(*recipes, limits, seed, n, stop_file) for n, seed in enumerate(request.seeds, 1)
        ]
        with closing(pool.each(_perform, tasks)) as arrivals:
            for finished in arrivals:
                for index, done in finished:
                    if isinstance(done, WorkerDeath):
                        raise RunError(
                            f"the run with seed {tasks[index].seed} failed, as {done.cause}."
                        )
                    if done is not None:
                        runs[index] = done
                if deadline == np.inf and (
                    interruption.requested or any(r.error for r in runs.values())
                ):
                    stop_file.touch()
                    deadline = perf_counter() + _SECONDS_TO_WIND_UP
                if perf_counter() > deadline:
                    break
                if runs:
                    best = min((each.best for each in runs.values()), key=lambda each: each.score)
                    spent = sum(r.evaluations for r in runs.values())
                    seconds = perf_counter() - began
                    number = min(len(runs) + 1, len(tasks))
                    observer.progress(
                        Progress(
                            number,
                            "on workers",
                            spent,
                            seconds / number,
                            0.0,
                            best.objective,
                            best.feasible,
                        )
                    )
    if not runs:  # One batch here, to have an answer.
        return _in_turn(request, iter([request.problem]), observer, interruption)
    ordered = [runs[index] for index in sorted(runs)]
    if (
        interruption.requested
        and len(runs) < len(tasks)
        and all(r.stop != "interrupted" for r in ordered)
    ):
        ordered[-1] = replace(ordered[-1], stop="interrupted")
    return ordered
