"""Predict from a fit, at new times and under other conditions."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import updated
from psoapps.engine.budget import Limits, timed_budget
from psoapps.engine.interrupts import deferred_interrupts
from psoapps.engine.parallel.workers import Workers
from psoapps.formats.file_kinds import expecting
from psoapps.formats.forecast_models import ForecastRequest, set_up_forecast
from psoapps.formats.model_file.scenario import read_scenarios
from psoapps.inference.forecast.result import PredictionResult
from psoapps.inference.result import FitResult, by_name
from psoapps.report.destination import Destination
from psoapps.report.folder import DIFFERENCES, PREDICTED
from psoapps.report.sections.search import command_section
from psoapps.workflows.arguments import (
    as_mapping,
    as_names,
    as_word,
    each_table,
    flag_words,
    setting_words,
)
from psoapps.workflows.job import deliver
from psoapps.workflows.request import SearchOptions
from psoapps.workflows.stored_fit import StoredFit

_USUAL_SECONDS = 120.0  # Without --time, the bands of a large model get so long.


class PredictOptions(NamedTuple):
    times: object
    scenarios: object = None
    variables: Sequence[str] = ()
    experiments: Sequence[str] = ()
    new_subject: bool = False
    data: Sequence[object] = ()
    settings: object = None
    seed: object = None
    time: object = None
    workers: object = 1


def predict(
    fit: FitResult | str | os.PathLike[str],
    times: object,
    *,
    scenarios: Mapping[str, Any] | str | os.PathLike[str] | None = None,
    variables: str | Sequence[str] = (),
    experiments: str | Sequence[str] = (),
    new_subject: bool = False,
    data: object = None,
    settings: Mapping[str, object] | None = None,
    seed: int | None = None,
    time: float | None = None,
    workers: int = 1,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> PredictionResult:
    """Predict with 95% bands, as `psoapps predict` does.

    `fit` is a fit's result or its folder, and `times` is what `simulate` takes. `scenarios` is a
    file's path, or its keys in a dict. The result's `predicted` has the columns of predicted.csv.
    """
    options = PredictOptions(
        times=times,
        scenarios=scenarios,
        variables=as_names(variables),
        experiments=as_names(experiments),
        new_subject=new_subject,
        data=each_table(data),
        settings=settings,
        seed=seed,
        time=time,
        workers=workers,
    )
    with Destination(out, overwrite) as where:
        return run_predict(fit, options, where, WarningObserver())[0]


def run_predict(
    given: object, options: PredictOptions, where: Destination, observer: Observer
) -> tuple[PredictionResult, bool]:
    """Return the prediction, and whether the user interrupted it."""
    search = SearchOptions(seed=options.seed, time=options.time)
    workers = Workers.checked(options.workers)
    [seed], limits = search.seeds(), Limits(None, search.limits().seconds or _USUAL_SECONDS)
    settings = as_mapping("settings", options.settings)
    with expecting("scenario", options.scenarios):
        scenarios = read_scenarios(options.scenarios, settings)
    stored = StoredFit.open(given, options.data)
    fit = stored.fit
    if options.new_subject and not fit.effects:
        raise InputError("only a population fit has new subjects. Leave out --new-subject.")
    asked = ForecastRequest(options.times, scenarios, options.variables, options.experiments)
    models, rows, cautions = set_up_forecast(fit, stored.source, asked)
    named = [
        Path(x) for x in (options.times, options.scenarios) if isinstance(x, str | os.PathLike)
    ]
    files = [PREDICTED, DIFFERENCES] if len(scenarios) > 1 else [PREDICTED]
    where.claim(f"{stored.result.problem}-predict", files, [*stored.paths, *named])
    cautions += stored.cautions
    for caution in cautions:
        observer.warn(caution)

    # These imports are slow, so bad input is refused first.
    from psoapps.inference.forecast.forecasting import forecast
    from psoapps.inference.forecast.quantities import Quantities
    from psoapps.report.sections.prediction import explain_forecast

    quantities = Quantities(fit.space, models, rows, fit.integrator)
    rng = np.random.default_rng(seed)
    with (
        deferred_interrupts(observer.interrupted) as interruption,
        timed_budget(limits, interruption, observer.compiling) as budget,
        fit.simulator.in_threads(workers.count),
        quantities.in_threads(workers.count),
    ):
        stored.require_same_objective()
        known = fit, stored.values, stored.result.details, stored.samples
        found = forecast(*known, quantities, rng, budget, options.new_subject)
        interruption.shield()
        observer.reporting()

        origin = {"t0": fit.axis.written(0)} if fit.axis.kind != "numbers" else {}
        result = PredictionResult(
            problem=stored.result.problem,
            objective=stored.result.objective,
            variables=stored.result.variables,
            details=found.details | origin | {"seed": seed},
            settings=settings,
        )
        differences = by_name(found.differences_table) if len(scenarios) > 1 else {}
        result = updated(result, predicted=by_name(found.predicted_table), differences=differences)
        repeat = command_section(_command(given, options, settings, seed))
        explanation = explain_forecast(found, fit, cautions).extended(sections=[repeat])
        title = f"Predictions: {fit.provenance.title}"
        return deliver(result, title, explanation, where, cautions), interruption.requested


def _command(
    given: object, options: PredictOptions, settings: Mapping[str, object], seed: int
) -> str:
    """Return the command that asks for the same prediction."""
    flags: list[tuple[str, object]] = [("--times", as_word(options.times, "TIMES"))]
    if options.scenarios is not None:
        flags.append(("--scenarios", as_word(options.scenarios, "SCENARIOS")))
    flags += [("--variable", name) for name in options.variables]
    flags += [("--experiment", name) for name in options.experiments]
    flags += [("--data", as_word(each, "DATA")) for each in options.data]
    flags += [("--seed", seed), ("--time", options.time)]
    words = ["psoapps", "predict", as_word(given, "FOLDER"), *flag_words(flags)]
    words += setting_words(settings)
    return join_words([*words, "--new-subject"] if options.new_subject else words)
