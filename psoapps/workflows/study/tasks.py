"""Makes one run of a study, in this process or on a worker."""

import hashlib
import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from psoapps.core.errors import InputError, RunError
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.engine.budget import Limits
from psoapps.engine.interrupts import Interruption
from psoapps.engine.method import Method
from psoapps.engine.parallel.workers import ONE_RUN_AT_A_TIME
from psoapps.engine.study.outcome import DiversityRecorder, Outcome
from psoapps.engine.study.plan import Configuration, Instance, MethodSpec, ProblemSpec
from psoapps.formats.loading import is_model, load_estimation_problem
from psoapps.problems import is_built_in
from psoapps.workflows.methods import load_method
from psoapps.workflows.problems import load_problem


class Task(NamedTuple):
    problem: ProblemSpec
    method: MethodSpec
    version: str  # A digest that changes with the files that the problem and the method read.
    seed: int
    evaluations: int
    target_error: float | None


def task_for(
    instance: Instance, configuration: Configuration, seed: int, target_error: float | None
) -> Task:
    # A cluster's workers have other working folders.
    problem = instance.spec._replace(folder=instance.spec.folder.absolute())
    method = configuration.spec._replace(folder=configuration.spec.folder.absolute())
    version = digest([instance.files, configuration.identity])
    return Task(problem, method, version, seed, instance.evaluations, target_error)


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:24]


def build_problem(spec: ProblemSpec) -> Problem:
    settings, path = json.loads(spec.settings), spec.folder / spec.name
    if is_built_in(spec.name) or not path.suffix:
        return load_problem(spec.name, settings)
    if is_model(path):
        data = [spec.folder / each for each in spec.data]
        if (fit := load_estimation_problem(path, data, {}, settings)).effects:
            raise InputError(f"{path} is a population model, which no study can run. Use `fit`.")
        return fit.problem()
    return load_problem(path, settings)


def build_method(spec: MethodSpec) -> Method:
    return load_method(spec.name, json.loads(spec.options), spec.refine, spec.folder)


@lru_cache(4)
def _build(problem: ProblemSpec, method: MethodSpec, version: str) -> tuple[Problem, Method]:
    return build_problem(problem), build_method(method)


def perform(task: Task, interruption: Interruption | None = None) -> Outcome:
    """Make the run. An error becomes its outcome, and does not end the study."""
    from psoapps.engine.dispatch import run_problem  # Slow to import.

    interruption = interruption or Interruption()
    recorder, rng = DiversityRecorder(task.evaluations), np.random.default_rng(task.seed)
    with ONE_RUN_AT_A_TIME:
        try:
            problem, method = _build(task.problem, task.method, task.version)
            known, target = problem.best_known, None
            if known is not None and task.target_error is not None:
                target = known.value + problem.sign * task.target_error
            limits = Limits(task.evaluations, None, target)
            done = run_problem(problem, method, limits, rng, Observer(), interruption, 1, recorder)
        except RunError as error:
            return Outcome(failure=str(error))
        except Exception as error:
            return Outcome(failure=f"{type(error).__name__}: {error}")
        if method.is_auto:  # Its swarms come and go, so their diversity says nothing.
            recorder.series.clear()
        return Outcome.of(problem, done, recorder)
