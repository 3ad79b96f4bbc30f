"""The steps that jobs share: making a request's runs, and delivering a result with its report."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from psoapps.core.blocks import Explanation, Text
from psoapps.core.errors import CodeError, UnsavedError
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.result import Answer, AnyAnswer, Result, RunSummary, Stop, updated
from psoapps.engine.interrupts import Interruption, deferred_interrupts
from psoapps.engine.parallel.workers import WorkerPool
from psoapps.engine.verify import Design
from psoapps.report.destination import Destination
from psoapps.report.figure_process import draw_ahead, is_drawing_elsewhere
from psoapps.report.presenter import ReportPresenter
from psoapps.report.publish import publish
from psoapps.report.sections import search as search_report
from psoapps.report.sections.checks import with_checks
from psoapps.workflows.request import Request

if TYPE_CHECKING:
    from psoapps.engine.run import Run

AnyResult = TypeVar("AnyResult", bound=Result)


@dataclass(frozen=True)
class FinishedRuns:
    request: Request
    runs: Sequence[Run]
    best: Run
    problem: Problem  # The answer is checked on this, so that checks don't count as search.
    interruption: Interruption
    pool: WorkerPool | None = None

    @property
    def cut_short(self) -> Run | None:
        """The run that an error in the user's code ended, or else one that was interrupted."""
        # On workers, an error in one run interrupts the others, and must not be lost among them.
        ended = [run for run in self.runs if run.error or run.stop == "interrupted"]
        return min(ended, key=lambda run: run.error is None, default=None)

    @property
    def error(self) -> CodeError | None:
        return self.cut_short.error if self.cut_short else None

    @property
    def stop(self) -> Stop:
        """Why the job ended. Ctrl-C also counts after the search, where it cuts the analysis."""
        if self.interruption.requested and self.error is None:
            return "interrupted"
        return (self.cut_short or self.best).stop

    def result(self, kind: type[AnyResult], answer: Answer) -> AnyResult:
        """Join an answer to the record of the runs that found it."""
        request, best = self.request, self.best
        if best.box:
            answer = updated(answer, details={**answer.details, "box": best.box})
        return kind(
            **vars(answer),
            algorithm=request.method.name,
            seed=best.seed,
            evaluations=best.evaluations,
            failed_evaluations=best.failed_evaluations,
            seconds=best.seconds,
            stop=self.stop,
            stages=best.stages,
            agreement=best.agreement,
            runs=tuple(_summary(request.problem, run) for run in self.runs),
            options=request.method.options,
            refine=request.method.refine,
            limits=request.limits.record,
            command=request.command,
            history=tuple(row for run in self.runs for row in run.history),
        )

    def draw_convergence_ahead(self) -> None:
        """Have the plot of the search drawn elsewhere, while its answer is analysed here."""
        problem = self.request.problem
        if is_drawing_elsewhere() and self.best.best.found and not problem.objectives:
            so_far = self.result(Result, Design.found(problem, self.best.best).answer(problem))
            draw_ahead([search_report.convergence_plot(so_far, problem)])

    def deliver(self, result: AnyResult, explanation: Explanation, where: Destination) -> AnyResult:
        """Add the account of the search to the explanation, and deliver both."""
        problem = self.request.problem
        account = map(Text, search_report.account(result))
        explanation = explanation.extended(account, search_report.search_sections(result, problem))
        warnings = [*search_report.cut_short(result.stop, self.error), *problem.warnings]
        repeat = search_report.repeat_section(result, self.request.built_in_python)
        stored = problem.expensive and self.best.repeated is None
        explanation = with_checks(explanation, result.checks, warnings, stored)
        explanation = explanation.extended(sections=[repeat])
        if failure := self.request.journal.failure:
            answer = deliver(result, problem.title, explanation, Destination(), problem.warnings)
            raise _unsaved(answer, failure)
        return deliver(result, problem.title, explanation, where, problem.warnings)


def _summary(problem: Problem, run: Run) -> RunSummary:
    design = Design.found(problem, run.best)
    objective = math.nan if problem.objectives else design.objective
    return RunSummary(run.seed, objective, design.feasible, run.evaluations, run.seconds, run.stop)


@contextmanager
def finished_runs(request: Request, observer: Observer) -> Iterator[FinishedRuns]:
    """Make the runs. Within the block the workers are still there, and Ctrl-C is deferred."""
    from psoapps.workflows.runs import best_run, make_runs  # Slow, so bad input is refused first.

    may_converge = request.method.is_auto and not request.problem.expensive
    observer.expect(len(request.seeds), not may_converge and request.limits.target is None)
    for warning in request.problem.warnings:
        observer.warn(warning)
    with (
        deferred_interrupts(observer.interrupted) as interruption,
        WorkerPool(request.workers, observer) as pool,
        make_runs(request, pool, observer, interruption) as (runs, problem),
    ):
        interruption.shield()
        observer.reporting()
        best = best_run(request.problem, runs)
        finished = FinishedRuns(request, runs, best, problem, interruption, pool)
        finished.draw_convergence_ahead()
        yield finished


def deliver(
    answer: AnyAnswer,
    title: str,
    explanation: Explanation,
    where: Destination,
    warned: Sequence[str] = (),
) -> AnyAnswer:
    """Give the answer its summary and its presenter, and write its files if there is a folder.

    The summary leaves out the warnings in `warned`, which the user has seen already.
    """
    lead = [each.text for each in explanation.lead if each.text not in warned]
    answer = updated(
        answer,
        summary=(explanation.headline, *explanation.printed, *lead),
        warnings=tuple(each.text for each in explanation.lead if each.tone == "warning"),
        presenter=ReportPresenter(title, explanation, where.inputs, where.records),
    )
    if where.folder is None:
        return answer
    try:
        return publish(where.folder, title, answer, explanation, obsolete=where.obsolete)
    except OSError as error:
        message = (
            f"can't write the results to {where.folder.path}: {error.strerror or error}. Any "
            "earlier results there are kept. Make room, or choose another --out."
        )
        raise _unsaved(answer, message, error.errno) from error


def _unsaved(answer: Answer, message: str, errno: int | None = None) -> UnsavedError:
    error = UnsavedError(message)
    error.best_so_far, error.errno = answer, errno
    return error


def deliver_checked(
    answer: Answer, problem: Problem, explanation: Explanation, where: Destination
) -> Answer:
    """Deliver an answer that the user gave, with its checks."""
    explanation = with_checks(explanation, answer.checks, problem.warnings)
    return deliver(answer, problem.title, explanation, where, problem.warnings)
