"""Run a study: only what is missing, saving each run as it ends, and then compare."""

import math
import os
import shlex
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any

from psoapps.core.observer import Observer, Progress, WarningObserver
from psoapps.core.result import Answer
from psoapps.engine.interrupts import Interruption, deferred_interrupts
from psoapps.engine.parallel.workers import WorkerDeath, WorkerPool, Workers
from psoapps.inputs.text import files_read
from psoapps.report.destination import Destination
from psoapps.report.publish import publish
from psoapps.workflows.study.plan import Plan, read_plan
from psoapps.workflows.study.store import Store
from psoapps.workflows.study.tasks import Outcome, Task, perform


@dataclass(frozen=True, repr=False)
class StudyResult:
    """Each list has a dict for each row of the CSV file of its name."""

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
        return studying(study, workers, scheduler, where, WarningObserver())[0]


def studying(
    source: object, workers: object, scheduler: object, where: Destination, observer: Observer
) -> tuple[StudyResult, Answer]:
    crew = Workers.checked(workers, scheduler)
    with files_read() as inputs:
        plan = read_plan(source)
    store = Store.open(plan, where, inputs)
    if store is not None:
        observer.advise(f"After Ctrl-C, go on with --out {store.folder.path} --resume.")
    for warning in plan.warnings:
        observer.warn(warning)
    work = list(plan.tasks())
    done = [
        store.load(instance, entrant, task.seed) if store else None
        for instance, entrant, task in work
    ]
    missing, began = [index for index, outcome in enumerate(done) if not outcome], perf_counter()
    with deferred_interrupts(observer.interrupted) as interruption:
        tasks, spent = [work[index][2] for index in missing], 0
        with closing(_outcomes(tasks, crew, observer, interruption)) as arriving:
            for count, (position, outcome) in enumerate(arriving, 1):
                instance, entrant, task = work[missing[position]]
                done[missing[position]], spent = outcome, spent + outcome.evaluations
                if store is not None:
                    store.save(instance, entrant, task.seed, outcome)
                if count == 1:
                    import_module("psoapps.workflows.study.report")  # While the workers are busy.
                    began = perf_counter()  # The first may have compiled.
                stage = f"{count:,} of {len(tasks):,} runs"
                observer.progress(
                    Progress(
                        1, stage, spent, perf_counter() - began, count / len(tasks), math.nan, True
                    )
                )
        interruption.shield()
        observer.reporting()
        return _concluded(plan, store, done)


def _outcomes(
    tasks: Sequence[Task], workers: Workers, observer: Observer, interruption: Interruption
) -> Generator[tuple[int, Outcome], None, None]:
    """With each task's index. On Ctrl-C it ends, without the runs in flight."""
    if workers.alone:
        for index, task in enumerate(tasks):
            if (
                interruption.requested
                or (outcome := perform(task, interruption)).stop == "interrupted"
            ):
                return
            yield index, outcome
        return
    with WorkerPool(workers, observer) as crew, closing(crew.each(perform, tasks)) as arrivals:
        for finished in arrivals:
            for index, result in finished:
                if not isinstance(result, WorkerDeath):
                    yield index, result
                elif not interruption.requested:
                    yield index, Outcome(failure=f"It failed, as {result.cause}.")
            if interruption.requested:
                return


def _first_failures(runs: Sequence[Mapping[str, Any]]) -> list[str]:
    causes = {run["algorithm"]: run["failure"] for run in reversed(runs) if run["failure"]}
    return [f"A run of {name} failed: {cause[:300]}" for name, cause in list(causes.items())[:5]]


def _concluded(
    plan: Plan, store: Store | None, done: list[Outcome | None]
) -> tuple[StudyResult, Answer]:
    from psoapps.workflows.study.indicators import with_indicators
    from psoapps.workflows.study.report import explanation  # scipy.stats is slow to import.
    from psoapps.workflows.study.statistics import Sample
    from psoapps.workflows.study.sweeps import Sweep
    from psoapps.workflows.study.tables import Results

    in_order = iter(done)
    table = [
        [
            Sample(
                instance,
                entrant,
                {seed: o for seed in plan.seeds if (o := next(in_order))},
                plan.target_error,
            )
            for entrant in plan.entrants
        ]
        for instance in plan.instances
    ]
    results = Results(plan, [with_indicators(row, plan.indicator) for row in table])
    finished = all(done)
    sweep, command = Sweep(results), ["psoapps", "study", os.fspath(plan.path or "STUDY")]
    story = explanation(results, sweep, shlex.join(command))
    standing = [f"{row['mean_rank']:5.2f}  {row['algorithm']}" for row in results.ranks]
    answer = Answer(
        problem=plan.name,
        feasible=any(row["feasible"] for row in results.runs),
        details={
            "finished": finished,
            "summary": results.summary,
            "ranks": results.ranks,
            "friedman_p": results.friedman_p,
            "sweep": sweep.details(),
        },
        warnings=tuple(text.text for text in story.lead if text.tone == "warning"),
        summary=(
            story.headline,
            *standing * (len(standing) > 1),
            *sweep.printed(),
            *_first_failures(results.runs),
            *(text.text for text in story.lead if text.text not in plan.warnings),
        ),
    )
    if store is not None:
        answer = publish(store.folder, plan.title, answer, story)
    tables = results.runs, results.summary, results.tests, results.ranks
    return StudyResult(*tables, finished, answer.report), answer
