"""Choose the next measurements: survey the candidates, search, and report."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, did_you_mean_path
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import Answer, Result, updated
from psoapps.core.settings import whole
from psoapps.engine.budget import Limits, timed_budget
from psoapps.engine.interrupts import Interruption
from psoapps.formats.loading import ModelSource
from psoapps.formats.planning import Estimated, PlanOptions, task_of_fit, task_of_model
from psoapps.inference.planning.analysis import PlanAnalysis
from psoapps.inference.planning.exchange import exchange_problem
from psoapps.inference.planning.result import PlanResult
from psoapps.inference.planning.task import PlanTask, Survey
from psoapps.inference.result import FitResult
from psoapps.report.destination import Destination
from psoapps.report.folder import PLAN, RESULT
from psoapps.report.sections.plan import explain_plan
from psoapps.workflows.arguments import (
    as_mapping,
    as_names,
    as_word,
    each_table,
    flag_words,
    setting_words,
)
from psoapps.workflows.job import finished_runs
from psoapps.workflows.request import SearchOptions, search_request
from psoapps.workflows.stored_fit import StoredFit

_SURVEY_SHARE = 0.5  # Of --time. The search gets the rest, and at least this share.


def plan(
    source: ModelSource | FitResult,
    times: object,
    *,
    count: int,
    aim: str | None = None,
    fresh: bool = False,
    vary: Mapping[str, object] | None = None,
    experiments: str | Sequence[str] = (),
    variables: str | Sequence[str] = (),
    data: object = None,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    time: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> PlanResult:
    """Choose the `count` measurements that teach most, as `psoapps plan` does.

    `source` is a fit's folder or result, or a model. `times` is an array or text such as
    "0:24:0.25", and so is each value of `vary`. `aim` is `--for`, and the other arguments are the
    flags of the same name. The result's `plan` has the columns of plan.csv.
    """
    asked = read_options(times, count, aim, fresh, vary, experiments, variables, settings)
    search = SearchOptions(seed=seed, time=time)
    with Destination(out, overwrite) as where:
        return run_plan(source, each_table(data), asked, search, where, WarningObserver())


def read_options(
    times: object,
    count: object,
    aim: str | None,
    fresh: bool,
    vary: object,
    experiments: object,
    variables: object,
    settings: object,
) -> PlanOptions:
    if not isinstance(aim, str | None):
        raise InputError(f"aim can't be {aim!r:.60}. Name one parameter or derived quantity.")
    return PlanOptions(
        times=times,
        count=whole(1, capacity.PLANNED.most).read("count", count),
        target=aim,
        fresh=fresh,
        vary=as_mapping("vary", vary),
        experiments=as_names(experiments),
        variables=as_names(variables),
        settings=as_mapping("settings", settings),
    )


def run_plan(
    source: object,
    data: Sequence[object],
    asked: PlanOptions,
    search: SearchOptions,
    where: Destination,
    observer: Observer,
) -> PlanResult:
    [seed], limits = search.seeds(), search.limits()
    task, paths = _read_task(source, data, asked)
    where.claim(f"{task.name}-plan", [PLAN], paths)
    seconds = limits.seconds and _SURVEY_SHARE * limits.seconds
    with timed_budget(Limits(None, seconds), Interruption(), observer.compiling) as budget:
        survey = Survey.of(task, np.random.default_rng([seed, 1]), budget)
        left = seconds and limits.seconds_left(budget.clock(), seconds)
    even = survey.candidates.evenly_spaced(task.count)
    problem = exchange_problem(task.name, task.title, survey.criterion, even)
    problem = replace(problem, attachments=(PLAN,), warnings=tuple(task.warnings))
    request = search_request(problem, replace(search, seed=seed), job=_words(source, data, asked))
    with finished_runs(
        replace(request, limits=replace(limits, seconds=left)), observer
    ) as finished:
        best, known = finished.best.best, task.knowledge
        chosen = problem.space.decode(best.point[None])[0].astype(np.int64) if best.found else even
        analysis = PlanAnalysis.of(survey, chosen, even)
        answer = Answer(
            problem=task.name,
            objective=survey.criterion(chosen),
            variables=known.space.present(known.values),
            details=analysis.details,
            settings=task.settings,
        )
        result = updated(finished.result(PlanResult, answer), limits=limits.record)
        return finished.deliver(result, explain_plan(analysis), where)


def _read_task(
    source: object, data: Sequence[object], asked: PlanOptions
) -> tuple[PlanTask, list[Path]]:
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    is_folder = path is not None and os.path.lexists(path) and path.is_dir()
    if isinstance(source, Result) or is_folder or (path and path.name == RESULT):
        stored = StoredFit.open(source, data)
        found = stored.result.details.get("uncertainty", {})
        intervals = {name: each["interval"] for name, each in found.items()}
        estimated = Estimated(stored.fit, stored.values, stored.samples, intervals)
        task = task_of_fit(stored.place, estimated, asked)
        stored.require_same_objective()
        return replace(task, warnings=[*stored.cautions, *task.warnings]), stored.paths
    if path and not (path.suffix or "\n" in str(path) or os.path.lexists(path)):
        raise InputError(
            f"{path}: there is no such folder.{did_you_mean_path(path)} Give a fit's folder, or a "
            "model file."
        )
    return task_of_model(source, data, asked)


def _words(source: object, data: Sequence[object], asked: PlanOptions) -> list[str]:
    """Return the command that asks for the same plan."""

    def typed(values: object) -> str:
        return values if isinstance(values, str) else ",".join(map(str, np.ravel(values).tolist()))  # type: ignore[call-overload]

    flags: list[tuple[str, object]] = [("--times", typed(asked.times)), ("--count", asked.count)]
    flags += [("--for", asked.target)]
    flags += [("--vary", f"{name}={typed(values)}") for name, values in asked.vary.items()]
    flags += [("--experiment", name) for name in asked.experiments]
    flags += [("--variable", name) for name in asked.variables]
    flags += [("--data", as_word(each, "DATA")) for each in data]
    words = ["plan", as_word(source, "FOLDER" if isinstance(source, Result) else "MODEL")]
    words += [*flag_words(flags), *setting_words(asked.settings)]
    return [*words, "--fresh"] if asked.fresh else words
