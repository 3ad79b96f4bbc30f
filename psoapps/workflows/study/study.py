"""Run a study: make the runs that are missing, save each as it ends, and then compare them."""

import math
import os
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any

from psoapps.core.command_line import join_words
from psoapps.core.observer import Observer, Progress, WarningObserver
from psoapps.core.result import Answer
from psoapps.engine.interrupts import Interruption, deferred_interrupts
from psoapps.engine.parallel.workers import WorkerDeath, WorkerPool, Workers
from psoapps.engine.study.outcome import Outcome
from psoapps.engine.study.plan import Plan
from psoapps.formats.file_kinds import expecting
from psoapps.inputs.text import files_read
from psoapps.report.destination import Destination
from psoapps.workflows.job import deliver
from psoapps.workflows.study.plan import read_plan
from psoapps.workflows.study.store import Store
from psoapps.workflows.study.tasks import Task, perform, task_for


@dataclass(frozen=True, repr=False)
class StudyResult:
    """The tables of a study. Each has a dict for each row of the CSV file of its name."""

    runs: list[dict[str, Any]]
    summary: list[dict[str, Any]]
    tests: list[dict[str, Any]]
    ranks: list[dict[str, Any]]
    finished: bool
    report: Path | None


def study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    *,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> StudyResult:
    """Run a study file, or its keys in a dict, as `psoapps study` does.

    Files are written only if `out` is given. Ctrl-C returns the runs so far, with `finished` false.
    """
    with Destination(out, overwrite, resume) as where:
        return run_study(study, workers, scheduler, where, WarningObserver())[0]


def run_study(
    source: object, workers: object, scheduler: object, where: Destination, observer: Observer
) -> tuple[StudyResult, Answer]:
    checked_workers = Workers.checked(workers, scheduler)
    with files_read() as inputs, expecting("study", source):
        plan = read_plan(source)
    store = Store.open(plan, where, inputs)
    if store is not None:
        observer.advise(f"After Ctrl-C, go on with --out {store.folder.path} --resume.")
    for warning in plan.warnings:
        observer.warn(warning)
    runs = plan.runs()
    outcomes = [store.load(*run) if store else None for run in runs]
    missing = [index for index, outcome in enumerate(outcomes) if outcome is None]
    tasks = [task_for(*runs[index], plan.target_error) for index in missing]
    with deferred_interrupts(observer.interrupted) as interruption:
        began, spent = perf_counter(), 0
        with closing(_outcomes(tasks, checked_workers, observer, interruption)) as arrivals:
            for count, (position, outcome) in enumerate(arrivals, 1):
                outcomes[missing[position]], spent = outcome, spent + outcome.evaluations
                if store is not None:
                    store.save(*runs[missing[position]], outcome)
                if count == 1:
                    import_module("psoapps.report.sections.study")  # The workers are still busy.
                    began = perf_counter()  # The first run's time may include compilation.
                stage, share = f"{count:,} of {len(tasks):,} runs", count / len(tasks)
                seconds = perf_counter() - began
                observer.progress(Progress(1, stage, spent, seconds, share, math.nan, True))
        interruption.shield()
        observer.reporting()
        return _deliver_study(plan, outcomes, where)


def _outcomes(
    tasks: Sequence[Task], workers: Workers, observer: Observer, interruption: Interruption
) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each task's index and outcome. Ctrl-C ends this, and drops the unfinished runs."""
    if workers.alone:
        for index, task in enumerate(tasks):
            outcome = None if interruption.requested else perform(task, interruption)
            if outcome is None or outcome.stop == "interrupted":
                return
            yield index, outcome
        return
    with WorkerPool(workers, observer) as pool, closing(pool.each(perform, tasks)) as arrivals:
        for finished in arrivals:
            for index, result in finished:
                if not isinstance(result, WorkerDeath):
                    yield index, result
                elif not interruption.requested:
                    yield index, Outcome(failure=f"It failed, as {result.cause}.")
            if interruption.requested:
                return


def _deliver_study(
    plan: Plan, outcomes: list[Outcome | None], where: Destination
) -> tuple[StudyResult, Answer]:
    from psoapps.engine.study.analysis import analyse_study  # scipy.stats is slow to import.
    from psoapps.report.sections.study import explain_study

    analysis = analyse_study(plan, outcomes)
    feasible = any(row["feasible"] for row in analysis.runs)
    answer = Answer(problem=plan.name, feasible=feasible, details=analysis.details)
    command = join_words(["psoapps", "study", os.fspath(plan.path or "STUDY")])
    answer = deliver(answer, plan.title, explain_study(analysis, command), where, plan.warnings)
    tables = analysis.runs, analysis.summary, analysis.tests, analysis.ranks
    return StudyResult(*tables, analysis.finished, answer.report), answer
