"""The goodness of a fit: residuals, noise levels and information criteria."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.inference.noise import NoiseModel
from psoapps.inference.problem import EstimationProblem


@dataclass(frozen=True, kw_only=True)
class FittedColumn:
    """One observed column beside its fitted values. The arrays have a row for each measurement."""

    name: str
    unit: str
    noise: NoiseModel
    stated_sd: str  # The sd as the user wrote it, or empty.
    stated_x_sds: dict[str, str]  # Likewise for the independent columns that have errors.
    noise_levels: dict[str, float]  # The estimated noise levels, by name.
    experiments: Indices
    times: Vector
    independent: Matrix  # A column for each independent variable of a plain curve.
    values: Vector
    sides: Vector  # -1 or 1 where a value is censored below or above, and else 0.
    fitted: Vector
    sds: Vector  # The standard deviations, on the scale where the noise is added.
    residuals: Vector  # Measured less fitted values, divided by `sds`; NaN where censored.
    r_squared: float  # It is on the scale of `sds`, and NaN if the values don't vary.

    @property
    def x(self) -> Vector:
        return self.independent[:, 0] if self.independent.size else self.times

    @property
    def uncensored_residuals(self) -> Vector:
        return self.residuals[~np.isnan(self.residuals)]


@dataclass(frozen=True)
class Criteria:
    """Information criteria. The field names are keys of a result's `details`."""

    measurements: int
    estimated: int  # The number of parameters and noise levels.
    log_likelihood: float
    aic: float
    aicc: float  # NaN if there are too few measurements.
    bic: float

    @classmethod
    def of(cls, n: int, k: int, log_likelihood: float) -> "Criteria":
        aic = 2 * k - 2 * log_likelihood
        aicc = aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.nan
        return cls(n, k, log_likelihood, aic, aicc, k * math.log(n) - 2 * log_likelihood)


def fitted_columns(
    fit: EstimationProblem, values: Vector, predictions: Sequence[Matrix]
) -> list[FittedColumn]:
    columns, all_sds = [], fit.likelihood.sds(predictions)
    for each, prediction, sds in zip(fit.observations, predictions, all_sds, strict=True):
        data, measured = each.data, each.data.sides == 0
        errors = each.targets - each.means(prediction)[0, 0]
        variance = float(np.var(each.targets[measured])) if measured.any() else 0.0
        vertical = data.values - prediction[0, 0, 0] if each.x_sds else errors
        unexplained = float(np.mean(vertical[measured] ** 2)) / variance if variance else math.nan
        levels = {name: float(values[index]) for name, index in each.noise_parameters.items()}
        column = FittedColumn(
            name=each.name,
            unit=data.sources[0].unit or "",
            noise=each.noise.model,
            stated_sd=each.noise.sd.text() if each.noise.sd else "",
            stated_x_sds={x: entry.text() for x, entry in each.noise.x_sds.items()},
            noise_levels={"sd": float(sds[0])} if each.spread is None else levels,
            experiments=data.experiments,
            times=data.times,
            independent=data.columns[:, : len(fit.model.independent)],
            values=data.values,
            sides=data.sides,
            fitted=prediction[0, 0, 0],
            sds=sds,
            residuals=errors / np.where(measured, sds, np.nan),
            r_squared=1 - unexplained,
        )
        columns.append(column)
    return columns
