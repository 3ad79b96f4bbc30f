"""Solve a problem: search, refine, verify, report."""

import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from psoapps.core.blocks import Table, Text
from psoapps.core.errors import CodeError
from psoapps.core.observer import Observer
from psoapps.core.result import Result, RunSummary
from psoapps.engine.limits import Interruption, deferred_interrupts
from psoapps.engine.verify import Design, round_and_verify
from psoapps.report.folder import OutputFolder
from psoapps.workflows.answer import Assessment
from psoapps.workflows.narrative import search
from psoapps.workflows.narrative.evaluations import with_evaluations
from psoapps.workflows.narrative.front import FRONT
from psoapps.workflows.narrative.reasons import MOST_ALTERNATIVES, NEAR_BEST, Reasons
from psoapps.workflows.problems import Source
from psoapps.workflows.request import Request
from psoapps.workflows.resume import Destination, prepared

if TYPE_CHECKING:
    from psoapps.engine.run import Run

# Says what the best run's answer means. It also gets the last run, which tells how they ended.
Assessor = Callable[[Request, "Run", "Run", Interruption], Assessment]

_LEAST_STUDY_SECONDS = 5.0
_PLENTY = 100  # Evaluations: enough to spare a few for rounding the alternatives.


def solve(
    problem: Source,
    *,
    algorithm: str | None = None,
    refine: bool = True,
    options: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    runs: int | None = None,
    evals: int | None = None,
    time: float | None = None,
    target: float | None = None,
    workers: int | Executor = 1,
    scheduler: str | None = None,
    sensitivity: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
) -> Result:
    """Solve a problem, as `psoapps solve` does, and return the best run.

    `options` and `settings` are `--option` and `--set`; the other arguments are the flags of the
    same name, with their defaults. `workers` may also be any Executor. Files are written only if
    `out` is given. Ctrl-C returns the best so far, with `stop == "interrupted"`. Bad input raises
    `InputError` before any work. What your own code raises is raised here too, with the point in
    its notes and the result in `best_so_far`.
    """
    asked = {
        "algorithm": algorithm,
        "refine": refine,
        "options": {} if options is None else options,
        "settings": {} if settings is None else settings,
        "seed": seed,
        "runs": runs,
        "evals": evals,
        "time": time,
        "target": target,
        "workers": workers,
        "scheduler": scheduler,
        "sensitivity": sensitivity,
    }
    where, result = Destination(None if out is None else Path(out), overwrite, resume), None
    try:
        with prepared(problem, where, Observer(), **asked) as (request, folder):
            result, error = carry_out(request, folder, Observer())
    except CodeError as at_first_call:
        error = at_first_call
    if error is not None:
        raise error.original(best_so_far=result)
    assert result is not None
    return result


def carry_out(
    request: Request,
    folder: OutputFolder | None,
    observer: Observer,
    assess: Assessor | None = None,
) -> tuple[Result, CodeError | None]:
    """The result, and what the user's code raised if that is what ended it."""
    from psoapps.workflows import tradeoffs
    from psoapps.workflows.runs import made  # Slow to import, so bad input is refused first.

    problem = request.problem
    for warning in problem.warnings:
        observer.warn(warning)
    with deferred_interrupts(observer.interrupted) as interruption:
        with made(request, observer, interruption) as (runs, for_checks):
            interruption.shield()
            observer.reporting()
            best = tradeoffs.best_run(problem, runs)
            last = next((run for run in runs if run.error or run.stop == "interrupted"), runs[-1])
            checking = replace(request, problem=for_checks)
            assessment = (assess or (tradeoffs.assess if problem.objectives else _assess))(
                checking, best, last, interruption
            )
        if problem.expensive:
            diverged = any(run.diverged for run in runs)
            told = with_evaluations(assessment.explanation, problem, request.journal, diverged)
            assessment = replace(assessment, explanation=told)
        result = _result(request, runs, best, last, assessment)
        explanation = assessment.explanation
        account = assessment.account or search.account(result)
        lead = [*_cut_short(last), *explanation.lead, *map(Text, account)]
        result = replace(assessment, explanation=replace(explanation, lead=lead)).deliver(
            result,
            folder,
            before_check=search.search_sections(problem, result),
            after_check=[search.repeat_section(result, request.by_hand)],
        )
    return result, last.error


def _assess(request: Request, best: "Run", last: "Run", interruption: Interruption) -> Assessment:
    problem = request.problem
    design = Design.found(problem, best.best)
    if design.failed:
        reason = (
            "no evaluation finished"
            if not best.evaluations
            else "every evaluation gave NaN or infinity"
        )
        return Assessment.of_failure(problem, design, reason)
    ended_early = bool(last.error) or last.stop == "interrupted"
    left = 0 if ended_early and problem.simulation else request.left_for_checks(best.evaluations)
    assessment = Assessment.of(problem, design, round_and_verify(problem, design, left // 3))
    paid = len(request.journal.records)
    if assessment.readings is None or assessment.rounded is None:
        return assessment
    from psoapps.engine.insight.study import study  # As slow to import as `run`.

    spent = assessment.evaluations
    alternatives = []
    for other in best.alternatives[:MOST_ALTERNATIVES]:
        if abs(other.objective - design.objective) <= NEAR_BEST * abs(design.objective):
            alternatives.append(Design.found(problem, other))
            if left - spent > _PLENTY:
                verified = round_and_verify(problem, alternatives[-1], left)
                alternatives[-1] = replace(alternatives[-1], values=verified.printed.values)
                spent += verified.evaluations
    seconds = math.inf if problem.expensive else max(_LEAST_STUDY_SECONDS, best.seconds / 2)
    insight = study(problem, design, assessment.readings, left - spent, seconds, interruption)
    reasons = Reasons(
        problem,
        replace(design, values=assessment.rounded.values),
        assessment.readings,
        insight,
        alternatives,
    )
    explanation = reasons.added_to(assessment.explanation)
    spent = (
        len(request.journal.records) - paid if problem.expensive else spent + insight.evaluations
    )
    return replace(assessment, explanation=explanation, evaluations=spent)


def _result(
    request: Request, runs: "list[Run]", best: "Run", last: "Run", assessment: Assessment
) -> Result:
    summaries = []
    for run in runs:
        design = Design.found(request.problem, run.best)
        objective = math.nan if request.problem.objectives else design.objective
        summaries.append(
            RunSummary(run.seed, objective, design.feasible, run.evaluations, run.seconds, run.stop)
        )
    limits, simulation = request.limits, request.problem.simulation
    answer, table = assessment.answer, assessment.explanation.attachments.get(FRONT)
    set_up = len(simulation.probes) if simulation and not simulation.expensive else 0
    return Result(
        **vars(replace(answer, check_evaluations=answer.check_evaluations + set_up)),
        algorithm=request.method.name,
        seed=best.seed,
        evaluations=best.evaluations,
        failed_evaluations=best.failed_evaluations,
        seconds=best.seconds,
        stop=last.stop if last.error or last.stop == "interrupted" else best.stop,
        stages=best.stages,
        agreement=best.agreement,
        runs=tuple(summaries),
        options=request.method.options,
        refine=request.method.refine,
        limits={"evals": limits.evaluations, "time": limits.seconds, "target": limits.target},
        command=request.command,
        front=tuple(dict(zip(table.columns, row, strict=True)) for row in table.rows)
        if isinstance(table, Table)
        else (),
        history=tuple(row for run in runs for row in run.history),
    )


def _cut_short(last: "Run") -> list[Text]:
    if last.error:
        cause = last.error.__cause__
        text = f"{last.error} It raised {type(cause).__name__}: {cause}"
    elif last.stop == "interrupted":
        text = "The run was interrupted"
    else:
        return []
    return [Text(f"{text.rstrip('.')}. This is the best found so far.", "warning")]
