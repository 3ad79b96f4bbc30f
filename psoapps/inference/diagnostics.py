"""Tests of the residuals and the curves, for signs that the model or its noise is wrong."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from psoapps.core.arrays import Indices, Vector
from psoapps.inference.curves import Curve
from psoapps.inference.goodness import FittedColumn
from psoapps.inference.noise import Laplace
from psoapps.inference.observations import Observation
from psoapps.inference.plateau import autocorrelation, runs_in_streaks
from psoapps.inference.problem import EstimationProblem

_SIGNIFICANCE = 1e-3  # A test fails at a p-value below this.
_CLEAR_GAIN = 3.0  # A gain in log-likelihood above this is evidence of heteroscedasticity.
_OUTLYING, _FAR_BEYOND_LIMIT = 6.0, 4.0  # These limits are in robust standard deviations.
_FEWEST_SUBJECTS = 4  # Fewer experiments say too little of a distribution to suggest one.
_MAD_OF_A_NORMAL = 0.6745

Fault = Literal[
    "aliasing",
    "step limit",
    "unlike tables",
    "clustering",
    "exact zeros",
    "censored outlier",
    "overdispersion",
    "understated sd",
    "autocorrelation",
    "heteroscedasticity",
    "outlier",
]


class Diagnostic(NamedTuple):
    """A test that a fit failed."""

    fault: Fault
    column: str
    statistic: float
    place: str = ""  # These three describe the measurement that it concerns, if there is one.
    value: float = math.nan
    fitted: float = math.nan


def heteroscedasticity(residuals: Vector, sizes: Vector) -> float:
    """Return the log-likelihood gained if the noise may grow with these fitted sizes, near 1."""
    variances = sizes**2 + np.geomspace(1e-5, 10, 13)[:, None]
    levels = np.mean(residuals**2 / variances, axis=1) / np.mean(residuals**2)
    return float(np.max(-(len(sizes) * np.log(levels) + np.log(variances).sum(axis=1)) / 2))


def between_groups_p(residuals: Vector, labels: Indices) -> float:
    """Return the F test's p-value for equal means, or 1 if the groups differ only slightly."""
    _, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    means, dof = np.bincount(groups, residuals) / sizes, len(residuals) - len(sizes)
    between = sizes @ (means - residuals.mean()) ** 2
    within = ((residuals - means[groups]) ** 2).sum()
    if len(sizes) < 2 or not dof or not between > within / 4 > 0:
        return 1.0
    return float(fdtrc(len(sizes) - 1, dof, between / (len(sizes) - 1) / (within / dof)))


def diagnostics(
    fit: EstimationProblem, columns: Sequence[FittedColumn], curves: Sequence[Curve], steps: int
) -> list[Diagnostic]:
    """Return the tests that the fit fails. `steps` is how many its integration took."""
    found = [*islice(_aliasing(fit, columns, curves), 1)]
    if fit.model.dynamic and steps > fit.simulator.max_steps(fit.likelihood.predictor.rows) / 2:
        found.append(Diagnostic("step limit", "", steps))
    for observation, column in zip(fit.observations, columns, strict=True):
        errors = column.uncensored_residuals * column.sds.max()
        # Rounding alone is not tested. One fault tends to show as others too, so only one is kept.
        if len(errors) > 3 and np.std(errors) > 2 * observation.scale.least_sd:
            found += islice(residual_diagnostics(observation, column), 1)
    return found


def residual_diagnostics(
    observation: Observation, column: FittedColumn, pooled: bool = True
) -> Iterator[Diagnostic]:
    """Yield the tests that one column's residuals fail, the likeliest cause first.

    Unless the fit is `pooled`, its subjects have random effects.
    """
    data, noise, name, z = observation.data, column.noise, column.name, column.uncensored_residuals
    measured, robust_sd = data.sides == 0, float(np.median(np.abs(z))) / _MAD_OF_A_NORMAL
    if not pooled:  # Each subject's own fit shrinks most residuals.
        robust_sd = max(robust_sd, 1)

    def at_row(fault: Fault, sizes: Vector) -> Diagnostic:
        row = int(np.nanargmax(sizes))
        place = data.place(row)
        return Diagnostic(fault, name, sizes[row], place, data.values[row], column.fitted[row])

    zeros = (
        (data.values == 0) & (column.fitted == 0) & (column.sds < 2 * observation.scale.least_sd)
    )
    if noise.name == "combined" and zeros.any():
        yield at_row("exact zeros", 1.0 * zeros)

    replicates = len(data.sources) > 1 and not data.experiments.any()
    if replicates and (p := between_groups_p(z, data.origins[measured, 0])) < _SIGNIFICANCE:
        yield Diagnostic("unlike tables", name, p)

    several = pooled and len(np.unique(data.experiments)) >= _FEWEST_SUBJECTS
    if several and (p := between_groups_p(z, data.experiments[measured])) < _SIGNIFICANCE:
        yield Diagnostic("clustering", name, p)

    with np.errstate(all="ignore"):  # A censored value has no residual, so it has its own test.
        fitted = np.log(column.fitted) if noise.logged else column.fitted
        beyond = np.nan_to_num(data.sides * (observation.targets - fitted) / column.sds)
    if not noise.counts and beyond.max() > max(_FAR_BEYOND_LIMIT * robust_sd, 2.5):
        yield at_row("censored outlier", beyond)

    stated = noise.name == "poisson" or (column.stated_sd and not isinstance(noise, Laplace))
    if stated and z @ z > 1.5 * len(z) and chdtrc(len(z), z @ z) < _SIGNIFICANCE:
        fault: Fault = "overdispersion" if noise.counts else "understated sd"
        yield Diagnostic(fault, name, math.sqrt(z @ z / len(z)))

    if runs_in_streaks(z):
        yield Diagnostic("autocorrelation", name, autocorrelation(z))

    if noise.name == "normal" and not column.stated_sd:
        gain = heteroscedasticity(z, column.fitted[measured] / observation.scale.size)
        if gain > _CLEAR_GAIN + 0.005 * len(z):
            yield Diagnostic("heteroscedasticity", name, gain)

    limit = _OUTLYING * (1 + 20 / len(z))  # With few values the robust sd is itself unsure.
    if not noise.counts and np.abs(z).max() > max(limit * robust_sd, 2):
        yield at_row("outlier", np.abs(column.residuals))


def _aliasing(
    fit: EstimationProblem, columns: Sequence[FittedColumn], curves: Sequence[Curve]
) -> Iterator[Diagnostic]:
    """Find curves that oscillate between the samples, where no dose makes them."""
    for column, curve in product(columns, curves):
        dosed = fit.model.experiments[curve.experiment].events
        if not curve.observed or curve.name != column.name or dosed:
            continue
        fitted, steps = column.fitted[column.experiments == curve.experiment], np.diff(curve.y)
        turns = int((np.diff(np.sign(steps)) != 0).sum())
        swings = np.abs(steps).sum() > 2 * np.abs(np.diff(fitted)).sum()
        if swings and turns > max(len(np.unique(fitted)) / 2, 3):
            yield Diagnostic("aliasing", curve.name, turns)
