"""One run of a study: plain data that says what to do, and plain data that says how it went."""

import json
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.errors import RunError
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.engine.budget import Limits
from psoapps.engine.interrupts import Interruption
from psoapps.engine.method import Method
from psoapps.engine.parallel.workers import ONE_RUN_AT_A_TIME
from psoapps.engine.verify import Design
from psoapps.formats.loading import is_model, load_estimation_problem
from psoapps.problems import is_built_in
from psoapps.workflows.methods import load_method
from psoapps.workflows.problems import load_problem

if TYPE_CHECKING:
    from psoapps.engine.evaluator import Evaluator

CHECKPOINTS = 40
_ACTIVE = 1e-5  # A margin.


@dataclass(frozen=True)
class Case:
    """A problem with its settings. It is rebuilt in each worker, since few problems can be sent."""

    name: str  # Built in, or a path from `folder`.
    folder: Path
    settings: str  # As JSON, so that it can be a key.
    data: tuple[str, ...] = ()

    def build(self) -> Problem:
        settings, path = json.loads(self.settings), self.folder / self.name
        if is_built_in(self.name) or not path.suffix:
            return load_problem(self.name, settings)
        if is_model(path):
            data = [self.folder / each for each in self.data]
            return load_estimation_problem(path, data, {}, settings).problem()
        return load_problem(path, settings)


@dataclass(frozen=True)
class Contender:
    name: str
    folder: Path
    options: str  # As JSON.
    refine: bool

    def build(self) -> Method:
        return load_method(self.name, json.loads(self.options), self.refine, self.folder)


@dataclass(frozen=True)
class Task:
    case: Case
    contender: Contender
    seed: int
    evaluations: int
    target_error: float | None
    version: str  # Changes with the files that the case and the contender read.


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """None stands for a missing number."""

    objective: float | None = None
    feasible: bool = False
    evaluations: int = 0
    seconds: float = 0.0
    stop: str = "failed"
    failure: str = ""
    variables: dict[str, Any] = field(default_factory=dict)
    active: list[str] = field(default_factory=list)  # Constraints.
    violated: list[str] = field(default_factory=list)
    # At each of the budget's checkpoints: the best feasible objective, and each group's diversity.
    progress: list[float | None] = field(default_factory=list)
    diversity: dict[str, list[float | None]] = field(default_factory=dict)
    # With several objectives: their values, all minimised. The objective is then any MIGD.
    front: list[list[float]] = field(default_factory=list)


@lru_cache(4)
def _built(case: Case, contender: Contender, version: str) -> tuple[Problem, Method]:
    return case.build(), contender.build()


def perform(task: Task, interruption: Interruption | None = None) -> Outcome:
    """Whatever goes wrong is the outcome, and no reason to end the study."""
    with ONE_RUN_AT_A_TIME:
        return _performed(task, interruption)


def _performed(task: Task, interruption: Interruption | None) -> Outcome:
    from psoapps.engine.run import run  # Slow to import.

    try:
        problem, method = _built(task.case, task.contender, task.version)
        known, target = problem.best_known, None
        if known is not None and task.target_error is not None:
            target = known.value + problem.sign * task.target_error
        watcher, rng = _Diversity(task.evaluations), np.random.default_rng(task.seed)
        limits = Limits(task.evaluations, None, target)
        done = run(
            problem, method, limits, rng, Observer(), interruption or Interruption(), 1, watcher
        )
    except Exception as error:
        return Outcome(
            failure=str(error)
            if isinstance(error, RunError)
            else f"{type(error).__name__}: {error}"
        )
    outcome = Outcome(evaluations=done.evaluations, seconds=done.seconds, stop=done.stop)
    if done.error is not None:
        cause = done.error.__cause__
        return replace(outcome, failure=f"{done.error} It raised {type(cause).__name__}: {cause}")
    if not done.best.found:
        return replace(outcome, failure="Every evaluation gave NaN or infinity.")
    if done.front is not None:
        scores, distances = done.front.distinct()[1], done.front.distances
        migd = float(np.mean(distances)) if distances else None
        return replace(outcome, objective=migd, feasible=bool(len(scores)), front=scores.tolist())
    design, rows = Design.found(problem, done.best), [row for row in done.history if row.feasible]
    reached = np.searchsorted([row.evaluations for row in rows], watcher.marks, side="right")
    return replace(
        outcome,
        objective=design.objective,
        feasible=design.feasible,
        variables=problem.space.present(design.values),
        active=[name for name, each in design.margins.items() if abs(each.margin) < _ACTIVE],
        violated=design.violated,
        progress=[rows[count - 1].objective if count else None for count in reached],
        diversity={} if method.is_auto else watcher.series,  # Its swarms come and go.
    )


def checkpoints(budget: int) -> list[int]:
    return [math.ceil(budget * (i + 1) / CHECKPOINTS) for i in range(CHECKPOINTS)]


def diversity(positions: Matrix) -> float:
    """The mean distance from the centroid."""
    return float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).mean())


class _Diversity:
    def __init__(self, budget: int) -> None:
        self.marks, self._next = checkpoints(budget), 0
        self.series: dict[str, list[float | None]] = {}

    def __call__(self, evaluator: "Evaluator") -> None:
        while self._next < CHECKPOINTS and evaluator.spent >= self.marks[self._next]:
            for name, positions in evaluator.shown.items():
                if len(points := positions()):
                    series = self.series.setdefault(name, [None] * CHECKPOINTS)
                    series[self._next] = diversity(points)
            self._next += 1
