"""How well a fit forecasts measurements: those kept back from it, or as a check, its own."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Mask, Matrix, NamedColumns, Vector
from psoapps.core.errors import InputError
from psoapps.engine.budget import Budget
from psoapps.inference.estimates import CONFIDENCE, finite_or_none
from psoapps.inference.forecast.bands import Bands, over_samples
from psoapps.inference.forecast.forecasting import by_likelihood
from psoapps.inference.forecast.measured import MeasuredQuantities
from psoapps.inference.measurements import SIDE_WORDS
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.failures import failure_reason
from psoapps.ode.solvers.outcomes import DONE

_SAMPLES_FOR_BANDS, _SAMPLES_FOR_A_CHECK = 4_000, 1_000
_ROWS_IN_A_CHECK = 1_000  # Of each column.
_POOR_COVERAGE, _UNLIKELY = 0.8, 0.002  # A share of the measurements, and a p-value.


@dataclass(frozen=True)
class ScoredColumn:
    """One column's measurements beside their forecasts. An end that is open is infinite."""

    observation: Observation
    estimate: Vector
    residuals: Vector  # In sds of the fitted noise; NaN where censored.
    log_densities: Vector  # At the estimates. A censored value has its probability.
    ends: Matrix  # Rows of the model's lower and upper ends, and of a new measurement's.

    @property
    def judged(self) -> Mask:
        """The rows that have a band with at least one end."""
        return np.asarray(np.isfinite(self.ends[2:]).any(axis=0))

    @property
    def inside(self) -> Mask:
        """A censored value is inside if any value that it allows is."""
        data, (low, high) = self.observation.data, self.ends[2:]
        far = np.where(np.isnan(data.far_limits), np.copysign(np.inf, data.sides), data.far_limits)
        other = np.where(data.sides == 0, data.values, far)
        least, most = np.minimum(data.values, other), np.maximum(data.values, other)
        return np.asarray((most >= low) & (least <= high) & self.judged)


@dataclass(frozen=True)
class Scores:
    columns: Sequence[ScoredColumn]
    bands: Bands | None  # None if the fit is too small to have any, or the forecast failed.
    failure: str = ""  # Why the simulation at the estimates failed, if it did.

    @property
    def falls_short(self) -> bool:
        """Whether far fewer measurements lie inside their bands than chance can explain."""
        from scipy.special import bdtr  # It is slow to import.

        figures = self.summary()
        judged = figures["measurements"] - figures["without_band"]
        return bool(
            figures["coverage"] < _POOR_COVERAGE
            and bdtr(figures["inside"], judged, CONFIDENCE) < _UNLIKELY
        )

    def summary(self, name: str | None = None) -> dict[str, Any]:
        """Return the figures of one column, or of all. One that is unknown is NaN."""
        own = [each for each in self.columns if name in (None, each.observation.name)]
        residuals, judged, inside, densities, sides = np.hstack(
            [
                (c.residuals, c.judged, c.inside, c.log_densities, c.observation.data.sides)
                for c in own
            ]
        )
        measured = sides == 0
        errors = np.concatenate([c.observation.data.values - c.estimate for c in own])[measured]
        return {
            "measurements": len(sides),
            **({"rmse": math.sqrt(_mean(errors**2))} if len(own) == 1 else {}),
            "standardized_rmse": math.sqrt(_mean(residuals[measured] ** 2)),
            "standardized_bias": _mean(residuals[measured]),
            "inside": int(inside.sum()),
            "without_band": int(len(sides) - judged.sum()),
            "coverage": _mean(inside[judged > 0]),
            "log_score": _mean(densities),
        }

    @property
    def details(self) -> dict[str, Any]:
        def known(figures: Mapping[str, Any]) -> dict[str, Any]:
            return {key: finite_or_none(x) for key, x in figures.items()}

        names = [each.observation.name for each in self.columns]
        return known(self.summary()) | {
            "basis": self.bands.basis if self.bands else None,
            "failed_samples": self.bands.failed if self.bands else 0,
            "columns": {name: known(self.summary(name)) for name in names},
        }

    def table(self, fit: EstimationProblem) -> NamedColumns:
        """Return the columns of holdout.csv."""
        model, parts = fit.model, []
        experiments = np.array([each.name for each in model.experiments])
        for each in self.columns:
            data = each.observation.data
            places = data.columns.T[: len(model.independent)] if model.independent else [data.times]
            ends = np.where(np.isinf(each.ends), np.nan, each.ends)
            inside = np.where(each.judged, each.inside, np.nan)
            scores = each.residuals, inside, each.log_densities, SIDE_WORDS[data.sides.astype(int)]
            labels = experiments[data.experiments], *places
            name = np.full(len(data), each.observation.name)
            parts.append((*labels, name, data.values, each.estimate, *ends, *scores))
        names = ["experiment", *(model.independent or ["t"]), "variable", "measured", "estimate"]
        names += ["low", "high", "new_low", "new_high"]
        names += ["standardized", "inside", "log_density", "censored"]
        columns = list(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
        return columns if experiments[0] else columns[1:]


def holdout_scores(
    fit: EstimationProblem,
    values: Vector,
    details: Mapping[str, Any],
    samples: Matrix | None,
    kept_back: Sequence[Observation],
    rng: np.random.Generator,
    budget: Budget,
) -> Scores:
    """Score rows with the bands that `predict` gives. `details` are those of the fit's result."""
    quantities = MeasuredQuantities(fit, kept_back)
    [ending] = quantities.predictor(values[None]).endings
    if ending[0] != DONE:
        failure = failure_reason(fit.model, fit.axis, values, ending)
        return replace(_scored(fit, values, quantities, None), failure=failure)
    if samples is not None:
        chosen = rng.permutation(samples)[:_SAMPLES_FOR_BANDS]
        bands = over_samples(fit, values, quantities, chosen, rng, budget)
        return _scored(fit, values, quantities, bands)
    try:
        bands = by_likelihood(fit, values, details, quantities, budget).bands
    except InputError:  # There are no more measurements than parameters.
        return _scored(fit, values, quantities, None)
    return _scored(fit, values, quantities, bands)


def predictive_check(
    fit: EstimationProblem,
    values: Vector,
    samples: Matrix,
    rng: np.random.Generator,
    budget: Budget,
) -> Scores:
    """Compare the fitted measurements with new ones that are drawn from the posterior."""
    rows = [
        np.arange(len(o.data)) % math.ceil(len(o.data) / _ROWS_IN_A_CHECK) for o in fit.observations
    ]
    some = [
        replace(each, data=each.data.only(own == 0), whole=each)
        for each, own in zip(fit.observations, rows, strict=True)
    ]
    quantities, chosen = MeasuredQuantities(fit, some), rng.permutation(samples)
    bands = over_samples(fit, values, quantities, chosen[:_SAMPLES_FOR_A_CHECK], rng, budget)
    return _scored(fit, values, quantities, bands)


def log_score_of_the_fit(fit: EstimationProblem, values: Vector) -> float:
    return -float(fit.likelihood(values[None]).value[0]) / fit.count


@np.errstate(all="ignore")
def _scored(
    fit: EstimationProblem, values: Vector, quantities: MeasuredQuantities, bands: Bands | None
) -> Scores:
    sds = fit.likelihood.sds(fit.likelihood.predictor(values[None]).arrays)
    common = {each.name: float(sd[0]) for each, sd in zip(fit.observations, sds, strict=True)}
    columns, predictions = [], quantities.predictor(values[None]).arrays
    for index, (variable, prediction) in enumerate(
        zip(quantities.variables, predictions, strict=True)
    ):
        assert variable.observation is not None
        each = replace(variable.observation, common_sd=common[variable.name])
        ends = np.full((4, len(each.data)), np.nan)
        if bands:
            own = [quantities.parts(end).values for end in (bands.low, bands.high)]
            ends = np.array([*own, bands.new_low, bands.new_high])[:, 0, index, : len(each.data)]
        errors = each.targets - each.means(prediction)[0, 0]
        residuals = np.where(each.data.sides == 0, errors / each.sds(prediction), np.nan)
        densities = each.log_densities(prediction)
        columns.append(ScoredColumn(each, prediction[0, 0, 0], residuals, densities, ends))
    return Scores(columns, bands)


def _mean(numbers: Vector) -> float:
    return float(numbers.mean()) if len(numbers) else math.nan
