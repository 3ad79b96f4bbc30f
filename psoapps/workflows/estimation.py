"""Carries out a checked request to fit: search, analyse the optimum, and report."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Explanation
from psoapps.core.compiler import stopwatch
from psoapps.core.errors import listing
from psoapps.core.observer import Observer
from psoapps.core.result import Answer, updated
from psoapps.engine.budget import Limits, timed_budget
from psoapps.engine.interrupts import Interruption
from psoapps.engine.parallel.jobs import Spreader
from psoapps.engine.verify import Design
from psoapps.formats.loading import format_of
from psoapps.formats.model_file.provenance import ModelFileProvenance
from psoapps.formats.model_file.saving import with_estimates
from psoapps.formats.simulation import FittedModelFile
from psoapps.inference.analysis import FitAnalysis, analyse_fit, with_second_simulation
from psoapps.inference.curves import Curves
from psoapps.inference.estimates import Uncertainty
from psoapps.inference.failures import impossible_value, why_all_fail
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.result import FitResult, by_name
from psoapps.inference.uncertainty import OptimumAnalysis
from psoapps.report.destination import Destination
from psoapps.report.figure_process import draw_ahead
from psoapps.report.sections.checks import explain_failure
from psoapps.report.sections.fit import explain_fit, figure_sections, with_inputs
from psoapps.workflows.fit_request import FitRequest
from psoapps.workflows.job import FinishedRuns, finished_runs
from psoapps.workflows.simulate import simulate_fitted

_MOST_EVALUATIONS = 200_000  # The budget for the confidence intervals.
# The intervals, and then the check, get this long however little is left of --time.
LEAST_INTERVAL_SECONDS, LEAST_CHECK_SECONDS = 5.0, 3.0
_ENOUGH_TO_DIAGNOSE = 20  # Finding why all fail takes as many simulations again.
_AMPLE_CHECK_SECONDS, _CHECK_SHARE = 20.0, 0.25  # It gets at most these, and a share of the rest.


def estimate(request: FitRequest, where: Destination, observer: Observer) -> FitResult:
    fit, problem = request.fit, request.search.problem
    with stopwatch(observer.compiling):
        fit.compile()
    with (
        fit.simulator.in_threads(request.search.workers.count),
        finished_runs(request.search, observer) as finished,
    ):
        found = Design.found(problem, finished.best.best)
        if reason := _why_no_fit(fit, found, finished):
            result = finished.result(FitResult, replace(found, objective=math.nan).answer(problem))
            explanation = explain_failure(reason if result.evaluations else "none finished")
            return finished.deliver(result, explanation, where)
        analysis, uncertainty, spent, used = _analyse(request, finished)
        answer = Design.evaluate(problem, uncertainty.values).answer(
            problem,
            details=uncertainty.details | analysis.details | _whereabouts(request),
            checks=analysis.checks,
            check_evaluations=spent,
        )
        result = updated(
            finished.result(FitResult, answer),
            analysis=analysis,
            uncertainty=uncertainty,
            fitted=by_name(analysis.fitted_table),
            simulation=simulation_of(request, answer),
            inputs=request.inputs,
        )
        if uncertainty.is_beaten:  # Restarts then agree only on those limits.
            result = updated(result, agreement=None)
        explanation = explain_fit(result, found.objective)
        if request.posterior or request.holdout:
            from psoapps.workflows.after_fit import AfterFit  # A plain fit needs none of it.

            after = AfterFit(request, finished, result, explanation, used)
            if request.posterior:
                after.sample(observer)
            if request.holdout:
                after.forecast()
            result, explanation = updated(after.result, stop=finished.stop), after.explanation
        return finished.deliver(result, _with_all_inputs(explanation, request, analysis), where)


def _with_all_inputs(
    explanation: Explanation, request: FitRequest, analysis: FitAnalysis
) -> Explanation:
    """Describe the data as they were read, and so with any rows that were kept back."""
    if request.holdout is None:
        return with_inputs(explanation, request.fit, analysis)
    whole = replace(request.holdout.whole, compiled=request.fit.simulator)
    means = [each[0, 0, 0] for each in whole.likelihood.predictor(analysis.values[None]).arrays]
    files = whole.provenance.files(whole, analysis.values, means)
    return with_inputs(explanation, whole, analysis, files)


def _whereabouts(request: FitRequest) -> dict[str, str]:
    """Record where a problem is that brings its own data, since no model.yaml will say so."""
    source = request.inputs[0]
    return (
        {"problem_file": str(source)} if format_of(source) and not isinstance(source, dict) else {}
    )


def _why_no_fit(fit: EstimationProblem, found: Design, finished: FinishedRuns) -> str | None:
    best, limit = finished.best, finished.request.limits.seconds or math.inf
    stopped = finished.interruption.requested or best.seconds >= limit
    if found.failed and stopped and best.evaluations < _ENOUGH_TO_DIAGNOSE:
        return "the search was cut short before any evaluation succeeded. Give it more time"
    if found.failed:
        return f"every evaluation failed: {why_all_fail(fit)}"
    if found.violated:
        fix = "Check the constraints against each other and the bounds"
        if best.stop not in ("converged", "stalled"):
            fix += ", or give the search a larger budget"
        if any(each.positive_by_default for each in fit.model.parameters):
            fix += ". A parameter without bounds is positive"
        return f"no values were found that meet {listing(found.violated)}. {fix}"
    return impossible_value(fit, fit.likelihood.predictor(found.values[None]).arrays)


def _analyse(
    asked: FitRequest, finished: FinishedRuns
) -> tuple[FitAnalysis, Uncertainty, int, float]:
    """Return the analysis, the uncertainty, the intervals' evaluations, and the seconds so far."""
    fit, request, best, curves = asked.fit, finished.request, finished.best, Curves(asked.fit)
    seconds = request.limits.seconds_left(best.seconds, LEAST_INTERVAL_SECONDS)
    seconds = max(request.time_share * seconds, LEAST_INTERVAL_SECONDS)
    local_optima = [each.point for each in best.alternatives]
    ended = ("converged", "stalled", "time") if fit.is_large else ("converged", "stalled")
    may_improve, spreader = request.method.refine and best.stop in ended, None
    if fit.is_large and finished.pool and not request.workers.alone:
        spreader = Spreader(finished.pool, asked.recipe)
    with timed_budget(Limits(_MOST_EVALUATIONS, seconds), finished.interruption) as budget:
        analysis = OptimumAnalysis(fit, curves, best.best.point)
        found = analysis.run(budget, local_optima, may_improve, spreader)
    drawn = curves.at(found.values, [each.values for each in found.other_optima], found.region)
    used = best.seconds + budget.clock()
    seconds = request.limits.seconds_left(used, LEAST_CHECK_SECONDS)
    seconds = min(seconds, _AMPLE_CHECK_SECONDS + _CHECK_SHARE * used)
    interruption = finished.interruption
    if interruption.requested:  # The best so far still deserves a quick check.
        seconds, interruption = LEAST_CHECK_SECONDS, Interruption()
    described = analyse_fit(fit, found.values, drawn)
    draw_ahead(Explanation(headline="", sections=figure_sections(described, found)).figures)
    checked, taken = with_second_simulation(described, fit, seconds, interruption)
    return checked, found, budget.spent, used + taken


def simulation_of(request: FitRequest, answer: Answer) -> Callable[[object], dict[str, Vector]]:
    """Return a function of the times. A model file is kept in memory with its tables."""
    provenance = request.fit.provenance
    if isinstance(provenance, ModelFileProvenance):
        file = with_estimates(provenance.file, answer.variables)
        return partial(simulate_fitted, FittedModelFile(file, provenance.sheets, request.fit.axis))
    return partial(simulate_fitted, request.source, values=answer)
