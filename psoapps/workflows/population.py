"""Carries out a checked request to fit a population, or to score one at given values."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Explanation
from psoapps.core.compiler import stopwatch
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem
from psoapps.core.result import Answer, Stop, updated
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Limits, Stopped, timed_budget
from psoapps.engine.interrupts import deferred_interrupts
from psoapps.engine.run import Run
from psoapps.engine.timeline import Timeline
from psoapps.engine.verify import Design, named_margins
from psoapps.formats.model_file.provenance import ModelFileProvenance
from psoapps.formats.model_file.random_effects import with_variability
from psoapps.formats.model_file.subject_columns import subject_covariates
from psoapps.inference.analysis import with_best_noise
from psoapps.inference.population.analysis import (
    PopulationAnalysis,
    analyse_population,
    second_simulation,
)
from psoapps.inference.population.likelihood import BlockMap
from psoapps.inference.population.problem import PopulationProblem
from psoapps.inference.population.search import NoLikelihoodError, PopulationSearch
from psoapps.inference.population.uncertainty import (
    PopulationUncertainty,
    WaldIntervals,
    without_errors,
)
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.result import FitResult, by_name
from psoapps.report.destination import Destination
from psoapps.report.figure_process import draw_ahead, start_another
from psoapps.report.sections.checks import explain_failure
from psoapps.report.sections.fit import with_inputs
from psoapps.report.sections.population import explain_population
from psoapps.report.sections.population_figures import population_sections
from psoapps.workflows.estimation import LEAST_CHECK_SECONDS, LEAST_INTERVAL_SECONDS, simulation_of
from psoapps.workflows.fit_request import FitRequest
from psoapps.workflows.job import FinishedRuns


def estimate_population(request: FitRequest, where: Destination, observer: Observer) -> FitResult:
    asked, problem = request.search, PopulationProblem.of(request.fit)
    observer.expect(len(asked.seeds))
    for warning in asked.problem.warnings:
        observer.warn(warning)
    if where.folder:
        start_another()
    with stopwatch(observer.compiling):
        problem.fit.compile()
    with (
        deferred_interrupts(observer.interrupted) as stop,
        _threads(asked.workers.count) as threads,
    ):
        made = []
        for number, seed in enumerate(asked.seeds, 1):
            with timed_budget(asked.limits, stop, observer.compiling) as budget:
                rng, timeline = np.random.default_rng(seed), Timeline(number)
                budget.on_tick = partial(_tick, observer, timeline, budget, asked.limits)
                search = PopulationSearch(problem, budget, timeline, rng, threads)
                made.append((*_run(search, asked.problem, seed), search))
            if stop.requested:
                break
        stop.shield()
        observer.reporting()
        run, failure, search = min(made, key=lambda each: each[0].best.score)
        finished = FinishedRuns(asked, [each[0] for each in made], run, asked.problem, stop)
        if failure:
            return _without_an_answer(finished, failure, where)
        seconds = asked.limits.seconds_left(run.seconds, LEAST_INTERVAL_SECONDS)
        with timed_budget(Limits(None, seconds), stop) as budget:
            uncertainty, analysis = _analyse(search, budget, where, run.stop == "converged")
        if analysis.impossible:
            return _without_an_answer(finished, analysis.impossible, where)
        answer = _answer(asked.problem, run.best, analysis, uncertainty)
        fit = _with_estimates(request.fit, uncertainty)
        result = updated(
            finished.result(FitResult, answer),
            analysis=analysis,
            uncertainty=uncertainty.typical,
            fitted=by_name(analysis.fitted_table),
            individuals=by_name(analysis.individuals_table),
            inputs=request.inputs,
            simulation=simulation_of(replace(request, fit=fit), answer),
        )
        explanation = explain_population(answer, analysis, uncertainty, result.stop)
        return finished.deliver(result, with_inputs(explanation, fit, analysis), where)


def _without_an_answer(finished: FinishedRuns, reason: str, where: Destination) -> FitResult:
    design = replace(Design.found(finished.problem, finished.best.best), objective=math.nan)
    result = finished.result(FitResult, design.answer(finished.problem))
    return finished.deliver(result, explain_failure(reason), where)


def score_population(
    fit: EstimationProblem, posed: Problem, typical: Vector, spread: Vector
) -> tuple[Answer, Explanation]:
    """Score given values. Any noise level or sd that is NaN takes its best value."""
    problem = PopulationProblem.of(fit, held=np.r_[typical, spread])
    search = PopulationSearch(problem, Budget(), Timeline(), np.random.default_rng(0))
    try:
        search.run_from(with_best_noise(fit, typical))
    except NoLikelihoodError as error:
        return Design(typical, math.nan, {}).answer(posed), explain_failure(str(error))
    uncertainty, analysis = _analyse(search, Budget(), Destination(), with_errors=False)
    answer = _answer(posed, _best(search, posed), analysis, uncertainty)
    explanation = explain_population(answer, analysis, uncertainty, None)
    return answer, with_inputs(explanation, _with_estimates(fit, uncertainty), analysis)


@contextmanager
def _threads(count: int) -> Iterator[BlockMap]:
    with ThreadPoolExecutor(count) as threads:
        yield threads.map if count > 1 else map


def _tick(observer: Observer, timeline: Timeline, budget: Budget, limits: Limits) -> None:
    observer.progress(timeline.progress(budget, limits))


def _run(search: PopulationSearch, posed: Problem, seed: int) -> tuple[Run, str]:
    """Make one run. Return its record, and why it has no answer if it has none."""
    budget, failure = search.budget, ""
    stop: Stop = "converged"
    try:
        try:
            search.run()
            stop = "converged" if search.settled else "stalled"
        except Stopped as stopped:
            stop = stopped.reason
            search.cover_all_subjects()
    except NoLikelihoodError as error:
        stop, failure = stop if stop == "interrupted" else "failed", str(error)
    search.timeline.end(budget.spent)
    run = Run(
        best=Best(posed.space.box.lower) if failure else _best(search, posed),
        alternatives=[],
        weights=None,
        evaluations=budget.spent,
        failed_evaluations=0,
        batches=budget.spent,
        seconds=budget.clock(),
        stop=stop,
        error=None,
        stages=search.timeline.stages(),
        agreement=None if stop == "stalled" else search.agreement,
        history=tuple(search.timeline.history),
        seed=seed,
    )
    return run, failure


def _best(search: PopulationSearch, posed: Problem) -> Best:
    assert search.best is not None
    typical, objective = search.problem.parts(search.best.values)[0], search.best.objective
    slacks = (
        search.problem.fit.constraints.slacks(typical[None]).relative[0]
        if posed.constraints
        else None
    )
    return Best(posed.space.encode(typical[None])[0], objective, objective, slacks)


def _analyse(
    search: PopulationSearch, budget: Budget, where: Destination, with_errors: bool
) -> tuple[PopulationUncertainty, PopulationAnalysis]:
    best, problem = search.best, search.problem
    assert best is not None
    likelihood, provenance = best.likelihood, problem.fit.provenance
    assert isinstance(provenance, ModelFileProvenance)
    covariates = subject_covariates(provenance.file, provenance.sheets)
    likelihood.budget = Budget()  # An answer needs its subjects' values, however late it is.
    analysis = analyse_population(likelihood, best.values, search.check, covariates)
    if where.folder:  # The figures need no standard errors, so they are drawn meanwhile.
        draw_ahead(Explanation(headline="", sections=population_sections(analysis)).figures)
    uncertainty, likelihood.budget = without_errors(problem, best.values), budget
    with suppress(Stopped):
        if with_errors:
            uncertainty = WaldIntervals(likelihood, best.values).found(search.rivals)
    with stopwatch(lambda: None) as watch:
        seconds = max(budget.seconds_left, LEAST_CHECK_SECONDS)
        checks = second_simulation(problem.fit, analysis, Budget(None, seconds, watch.read))
    return uncertainty, replace(analysis, checks=(*analysis.checks, *checks))


def _answer(
    posed: Problem, best: Best, analysis: PopulationAnalysis, uncertainty: PopulationUncertainty
) -> Answer:
    design = Design(
        analysis.values, best.objective, named_margins(posed, analysis.values, best.slacks)
    )
    population = uncertainty.details | analysis.population_details
    details = uncertainty.typical.details | analysis.details | {"population": population}
    return design.answer(posed, details=details, checks=analysis.checks)


def _with_estimates(fit: EstimationProblem, found: PopulationUncertainty) -> EstimationProblem:
    """Return the fit with the estimated sds and correlations in its model file."""
    provenance, details = fit.provenance, found.details
    assert isinstance(provenance, ModelFileProvenance)
    file = with_variability(provenance.file, details["sd"], details["correlations"])
    return replace(fit, provenance=replace(provenance, file=file))
