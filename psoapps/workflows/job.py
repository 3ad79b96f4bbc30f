"""What every job that searches goes through: the runs, their assessment, and the report."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from psoapps.core.blocks import Table, Text
from psoapps.core.errors import CodeError
from psoapps.core.observer import Observer
from psoapps.core.result import Result, RunSummary
from psoapps.engine.limits import Interruption, deferred_interrupts
from psoapps.engine.verify import Design
from psoapps.report.folder import OutputFolder
from psoapps.workflows.answer import Assessment
from psoapps.workflows.narrative import search
from psoapps.workflows.narrative.evaluations import with_evaluations
from psoapps.workflows.narrative.front import FRONT
from psoapps.workflows.request import Request

if TYPE_CHECKING:
    from psoapps.engine.run import Run

# Says what the best run's answer means. It also gets the last run, which tells how they ended.
Assessor = Callable[[Request, "Run", "Run", Interruption], Assessment]


def carry_out(
    request: Request, folder: OutputFolder | None, observer: Observer, assess: Assessor
) -> tuple[Result, CodeError | None]:
    """The result, and what the user's code raised if that is what ended it."""
    from psoapps.workflows.runs import best_run, made  # Slow, so bad input is refused first.

    problem = request.problem
    observer.expect(len(request.seeds))
    for warning in problem.warnings:
        observer.warn(warning)
    with deferred_interrupts(observer.interrupted) as interruption:
        with made(request, observer, interruption) as (runs, for_checks):
            interruption.shield()
            observer.reporting()
            best = best_run(problem, runs)
            last = next((run for run in runs if run.error or run.stop == "interrupted"), runs[-1])
            assessment = assess(replace(request, problem=for_checks), best, last, interruption)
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
