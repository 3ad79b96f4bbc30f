"""Analyses and explains the answer to a problem: a design or a front, found or given."""

import math
from dataclasses import replace
from typing import Any

from psoapps.core.blocks import Explanation
from psoapps.core.problem import Problem
from psoapps.core.result import Answer, Result, updated
from psoapps.core.simulation import drop_roundoff
from psoapps.engine.budget import Limits, timed_budget
from psoapps.engine.evaluation_log import EvaluationLog
from psoapps.engine.multiobjective.analysis import analyse_front
from psoapps.engine.postoptimal.analysis import DesignAnalysis, analyse_design
from psoapps.engine.run import Run
from psoapps.engine.verify import (
    Design,
    Verified,
    independent_checks,
    repeat_checks,
    undefined_names,
)
from psoapps.report.sections.checks import explain_failure, explain_unbounded, with_scatter
from psoapps.report.sections.design import explain_design
from psoapps.report.sections.evaluations import with_evaluations
from psoapps.report.sections.front import explain_front
from psoapps.report.sections.postoptimal import infeasible_headline, with_sensitivity
from psoapps.report.sections.proof import with_proof
from psoapps.workflows.job import FinishedRuns

_LEAST_ANALYSIS_SECONDS = 5.0  # The post-optimal analysis gets this long after any search.


def answer_of_search(finished: FinishedRuns) -> tuple[Result, Explanation]:
    problem, best, journal = finished.problem, finished.best, finished.request.journal
    searched, rows = len(journal.records), tuple[dict[str, Any], ...]()
    if problem.changes:
        problem = problem.after(max(best.evaluations - 1, 0) // problem.changes.period)
    if not best.best.found:
        reason = "every evaluation gave NaN or infinity"
        if not best.evaluations:
            reason = "no evaluation finished"
        answer, explanation = _failure(problem, Design.found(problem, best.best), reason)
    elif best.runaway is not None:
        design = Design.found(problem, best.best)
        answer, explanation = design.answer(problem), explain_unbounded(problem, best.runaway)
    elif best.noisy or best.reliable:
        answer, explanation, rows = _estimated(problem, best)
    elif best.front is None:
        answer, explanation = _best_design(finished)
    elif len(best.front.archive):
        front = analyse_front(problem, best.front, best.evaluations)
        repeated = [] if best.repeated is None else repeat_checks(problem, best.repeated)
        answer = front.knee_design.answer(
            problem,
            details=front.details,
            checks=(front.check, *repeated),
            check_evaluations=len(front.values),
        )
        explanation, rows = explain_front(front, best.evaluations), front.rows
        if front.scatters or not all(each.agrees for each in repeated):
            explanation = with_scatter(explanation)
    else:
        nearest = Design.evaluate(
            problem, drop_roundoff(problem.space.decode(best.best.point[None]))[0]
        )
        answer, explanation = answer_of_design(problem, nearest)
        explanation = replace(explanation, headline=infeasible_headline(nearest))
    spent = answer.check_evaluations + len(problem.simulation.probes if problem.simulation else ())
    if problem.expensive:
        log = EvaluationLog.of(finished.request.problem, journal)
        answer = replace(answer, details={**answer.details, **log.details})
        spent = len(log.records) - searched
        diverged = any(run.diverged for run in finished.runs)
        explanation = with_evaluations(explanation, problem, log, diverged)
    result = updated(finished.result(Result, answer), front=rows, check_evaluations=spent)
    return result, explanation


def answer_of_design(problem: Problem, design: Design) -> tuple[Answer, Explanation]:
    if design.failed:
        return _failure(problem, design, "this design gives NaN or infinity")
    verified = Verified(design, independent_checks(problem, design))
    return _explained(DesignAnalysis.of(problem, design, verified), evaluations=0)


def _estimated(
    problem: Problem, best: Run
) -> tuple[Answer, Explanation, tuple[dict[str, Any], ...]]:
    from psoapps.workflows import estimated  # It is slow to import.

    if best.noisy:
        return estimated.noisy_answer(problem, best.noisy, max(best.evaluations, 1))
    if best.reliable and best.reliable.checks:
        return estimated.answer_under_scatter(problem, best.reliable, max(best.evaluations, 1))
    at_a_limit = best.stop in ("evaluations", "time")
    return estimated.unchecked_answer(problem, Design.found(problem, best.best), at_a_limit)


def _best_design(finished: FinishedRuns) -> tuple[Answer, Explanation]:
    problem, best = finished.problem, finished.best
    left = finished.request.check_budget(best.evaluations)
    limits = Limits(0 if finished.cut_short and problem.simulation else left)
    unused = finished.request.limits.seconds_left(best.seconds, _LEAST_ANALYSIS_SECONDS)
    seconds = min(max(_LEAST_ANALYSIS_SECONDS, best.seconds / 2), unused)
    if problem.expensive:  # The user has chosen the number of evaluations, by --sensitivity.
        seconds = math.inf
    with timed_budget(limits, finished.interruption) as budget:
        analysis = analyse_design(
            problem, best.best, best.alternatives, budget, seconds, best.repeated
        )
    answer, explanation = _explained(analysis, budget.spent)
    if best.proof and best.proof.bound is not None:
        proven = {"bound": best.proof.bound, "proven": best.proof.optimal}
        answer = replace(answer, details={**answer.details, **proven})
    return answer, with_proof(explanation, problem, analysis.design, best.proof)


def _explained(analysis: DesignAnalysis, evaluations: int) -> tuple[Answer, Explanation]:
    explanation = with_sensitivity(explain_design(analysis), analysis)
    if analysis.verified.scatters:
        doubtful = f"{analysis.problem.goal} {analysis.design.objective:.7g}"
        explanation = with_scatter(replace(explanation, headline=f"Not confirmed: {doubtful}"))
    answer = analysis.design.answer(
        analysis.problem,
        details={**explanation.details, **analysis.details},
        checks=(*analysis.verified.checks, *explanation.checks),
        check_evaluations=evaluations,
    )
    return answer, explanation


def _failure(problem: Problem, design: Design, reason: str) -> tuple[Answer, Explanation]:
    return design.answer(problem), explain_failure(reason, undefined_names(problem, design.values))
