"""A forecast from a fit: by its posterior, by its likelihood's region, or for a population."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError, RunError
from psoapps.engine.budget import Budget
from psoapps.inference.forecast.bands import over_a_region, over_samples
from psoapps.inference.forecast.quantities import Quantities
from psoapps.inference.forecast.region import likelihood_region
from psoapps.inference.forecast.result import ForecastAnalysis
from psoapps.inference.population.draws import subject_draws
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.uncertainty import deviance_threshold
from psoapps.ode.failures import failure_reason

_WELL_DETERMINED = ("determined", "may be zero", "fixed")


def forecast(
    fit: EstimationProblem,
    values: Vector,
    details: Mapping[str, Any],
    samples: Matrix | None,
    quantities: Quantities,
    rng: np.random.Generator,
    budget: Budget,
    new_subjects: bool = False,
) -> ForecastAnalysis:
    """Predict from the estimates `values`. `details` are those of the fit's result."""
    centre = quantities(values[None])
    if centre.failed.any():
        scenario = int(centre.failed[0].argmax())
        cause = _reason(fit, quantities, scenario, values, centre.endings[0, scenario])
        raise RunError(f"the simulation at the estimates failed: {cause}.")
    quantities = quantities.with_summaries(values)
    if fit.effects:
        found = _of_a_population(fit, values, details, quantities, rng, budget, new_subjects)
    elif samples is not None:
        found = ForecastAnalysis(
            quantities, over_samples(fit, values, quantities, samples, rng, budget)
        )
    else:
        found = by_likelihood(fit, values, details, quantities, budget)
    if found.bands.failure:
        return replace(found, failure=_reason(fit, quantities, *found.bands.failure))
    return found


def by_likelihood(
    fit: EstimationProblem,
    values: Vector,
    details: Mapping[str, Any],
    quantities: Quantities,
    budget: Budget,
) -> ForecastAnalysis:
    free = [v.name for v in fit.space.variables if v.lower < v.upper and not v.internal]
    count = fit.count + len(fit.priors) + fit.constraints.removed_freedom(values)
    if math.isnan(deviance_threshold(count, len(free), fit.noise_is_estimated)):
        raise InputError(
            "the fit has no more measurements than parameters, so its noise and any band are "
            "unknown. State the `sd` under `noise`, or add data."
        )
    verdicts = {name: each["verdict"] for name, each in details.get("uncertainty", {}).items()}
    sure = [name for name in free if verdicts.get(name) in _WELL_DETERMINED]
    others = [
        _with_values(fit, values, each["variables"]) for each in details.get("other_optima", ())
    ]
    region = likelihood_region(fit, values, others, sure, quantities, budget)
    return ForecastAnalysis(
        quantities,
        over_a_region(fit, values, quantities, region),
        undetermined=[n for n in free if n not in sure and verdicts.get(n) != "poorly determined"],
        other_optima=len(others),
        on_bounds=[name for name in _on_guessed_bounds(fit, values) if name in free],
        short_by=region.short_by,
    )


def _of_a_population(
    fit: EstimationProblem,
    values: Vector,
    details: Mapping[str, Any],
    quantities: Quantities,
    rng: np.random.Generator,
    budget: Budget,
    new_subjects: bool,
) -> ForecastAnalysis:
    """Predict each subject that the fit knows from its own data, and any other as a new one."""
    fitted = set[str]() if new_subjects else {each.name for each in fit.model.experiments}
    experiments = quantities.models[0].model.experiments
    wanted = set(quantities.rows.experiments.tolist())
    names = [
        e.name if e.name in fitted and i in wanted else None for i, e in enumerate(experiments)
    ]
    draws = subject_draws(fit, values, details, names, rng, budget)
    bands = over_samples(fit, draws.estimates, quantities, draws.samples, rng, budget)
    bands = replace(bands, finished=bands.finished and draws.finished)
    is_new = any(names[index] is None for index in wanted)
    return ForecastAnalysis(quantities, bands, held=draws.held, new_subjects=is_new)


def _on_guessed_bounds(fit: EstimationProblem, values: Vector) -> list[str]:
    """Name the parameters that rest on a bound other than 0, which is a natural one."""
    space = fit.space
    resting = np.isclose(values, [space.lower, space.upper], rtol=1e-9, atol=0).any(axis=0)
    return [name for name, own in zip(space.names, resting & (values != 0), strict=True) if own]


def _with_values(fit: EstimationProblem, values: Vector, named: Mapping[str, float]) -> Vector:
    return np.array([named.get(name, x) for name, x in zip(fit.space.names, values, strict=True)])


def _reason(
    fit: EstimationProblem, quantities: Quantities, scenario: int, values: Vector, ending: Vector
) -> str:
    name, model, _ = quantities.models[scenario]
    cause = failure_reason(model, fit.axis, quantities.values_in(scenario, values), ending)
    return f"in the scenario {name!r}, {cause}" if scenario else cause
