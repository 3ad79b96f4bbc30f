"""Solve a problem: search, refine, verify, report."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from psoapps.core.blocks import Explanation, Text
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.result import Result, RunSummary
from psoapps.engine import AUTO
from psoapps.engine.limits import Interruption, deferred_interrupts
from psoapps.engine.verify import Design
from psoapps.report.folder import OutputFolder
from psoapps.workflows import search_report
from psoapps.workflows.answer import Assessment, assess, deliver
from psoapps.workflows.request import Request, checked_request

if TYPE_CHECKING:
    from psoapps.engine.run import Run


def solve(
    problem: str | Problem,
    *,
    algorithm: str = AUTO,
    refine: bool = True,
    options: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    runs: int = 1,
    evals: int | None = None,
    time: float | None = None,
    target: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Result:
    """Solve a problem, as `psoapps solve` does, and return the best run.

    `options` and `settings` are `--option` and `--set`; the other arguments are the flags of the
    same name. Files are written only if `out` is given. Ctrl-C returns the best so far, with
    `stop == "interrupted"`. Bad input raises `InputError` before any work.
    """
    request = checked_request(
        problem,
        algorithm=algorithm,
        refine=refine,
        options=options or {},
        settings=settings or {},
        seed=seed,
        runs=runs,
        evals=evals,
        time=time,
        target=target,
    )
    folder = None if out is None else claim_folder(request, Path(out), overwrite)
    return carry_out(request, folder, Observer())


def claim_folder(request: Request, out: Path | None, overwrite: bool) -> OutputFolder:
    if out is None:
        return OutputFolder.fresh(f"{request.problem.name}-{request.method.name}")
    return OutputFolder.claim(out, request.problem.attachments, overwrite)


def carry_out(request: Request, folder: OutputFolder | None, observer: Observer) -> Result:
    problem = request.problem
    for warning in problem.warnings:
        observer.warn(warning)
    with deferred_interrupts() as interruption:
        runs = _run_all(request, observer, interruption)
        observer.reporting()
        best = min(runs, key=lambda run: run.best.score)
        assessment = assess(problem, _design(problem, best))
        result = _result(request, runs, best, assessment)
        notes = [search_report.effort(result)]
        notes += [search_report.spread(result)] if len(runs) > 1 else []
        return deliver(problem, result, _explanation(problem, result, assessment), notes, folder)


def _run_all(request: Request, observer: Observer, interruption: Interruption) -> "list[Run]":
    from psoapps.engine.run import run  # Slow to import, so bad input is refused first.

    problem, method, limits = request.problem, request.method, request.limits
    runs: list[Run] = []
    for number, seed in enumerate(request.seeds, 1):
        runs.append(run(problem, method, limits, seed, observer, interruption, number))
        if runs[-1].stop == "interrupted":
            break
    return runs


def _design(problem: Problem, run: "Run") -> Design:
    values = problem.space.decode(run.best.point[None])[0]
    return Design.of(problem, values, run.best.objective, run.best.slacks)


def _result(request: Request, runs: "list[Run]", best: "Run", assessment: Assessment) -> Result:
    def summary(run: "Run") -> RunSummary:
        design = _design(request.problem, run)
        return RunSummary(
            run.seed, design.objective, design.feasible, run.evaluations, run.seconds, run.stop
        )

    limits = request.limits
    return Result(
        **vars(assessment.answer),
        algorithm=request.method.name,
        seed=best.seed,
        evaluations=best.evaluations,
        failed_evaluations=best.failed_evaluations,
        seconds=best.seconds,
        stop="interrupted" if runs[-1].stop == "interrupted" else best.stop,
        stages=best.stages,
        agreement=best.agreement,
        runs=tuple(map(summary, runs)),
        options=request.method.options,
        refine=request.method.refine,
        limits={"evals": limits.evaluations, "time": limits.seconds, "target": limits.target},
        command=request.command,
        history=tuple(row for run in runs for row in run.history),
    )


def _explanation(problem: Problem, result: Result, assessment: Assessment) -> Explanation:
    explanation = assessment.explanation
    lead = [*explanation.lead, *map(Text, search_report.credit(result))]
    if result.stop == "interrupted":
        lead.insert(0, Text("The run was interrupted. This is the best found so far.", "warning"))
    sections = [
        *explanation.sections,
        search_report.convergence_section(problem, result),
        *([search_report.runs_section(result)] if len(result.runs) > 1 else []),
        *assessment.check,
        search_report.repeat_section(result),
    ]
    return replace(explanation, lead=lead, sections=sections)
