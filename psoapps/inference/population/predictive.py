"""Checks of a population model against its data: weighted residuals, and simulated trials."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.inference.goodness import FittedColumn

PERCENTILES, TRIALS = (10, 50, 90), 200
_MOST_BINS, _LEAST_IN_A_BIN = 12, 15
_FAR_BY_THE_SD, _FAR_BY_THE_OTHERS = 2.5, 7.0  # The second is in upper quartiles of the distances.
_DESIGNS_DIFFER = 1.3  # Typical values at one time that span this factor call for a correction.


@dataclass(frozen=True)
class PredictiveCheck:
    """A visual predictive check: the data's percentiles beside those of simulated trials."""

    name: str
    corrected: bool  # Each value is scaled to its bin's typical one (Bergstrand et al. 2011).
    values: Vector  # The measurements, as they were compared.
    x: Vector  # The middle of each bin.
    observed: Matrix  # A row for each of `PERCENTILES`.
    low: Matrix  # The 95% range of each percentile among the trials.
    high: Matrix

    @classmethod
    def of(cls, column: FittedColumn, typical: Vector, trials: Matrix) -> "PredictiveCheck":
        """Compare a column with simulated ones. `typical` is the population's prediction."""
        bins, values = _bins(column.x), column.values
        for side, clip, end in ((-1, np.maximum, np.max), (1, np.minimum, np.min)):
            if len(limits := values[column.sides == side]):  # All is seen through the same limit.
                values, trials = clip(values, end(limits)), clip(trials, end(limits))
        corrected = not column.sides.any() and _designs_differ(column.x, typical)
        if corrected:
            factors = np.ones(len(values))
            for rows in bins:
                positive = rows[typical[rows] > 0]
                factors[positive] = np.median(typical[rows]) / typical[positive]
            values, trials = values * factors, trials * factors
        finished = trials[np.isfinite(trials).any(axis=1)]
        percentile = np.percentile if np.isfinite(finished).all() else np.nanpercentile
        simulated = np.array([percentile(finished[:, rows], PERCENTILES, axis=1) for rows in bins])
        low, high = np.nanpercentile(simulated, [2.5, 97.5], axis=2).mT
        observed = np.transpose([np.percentile(values[rows], PERCENTILES) for rows in bins])
        x = np.array([np.median(column.x[rows]) for rows in bins])
        return cls(column.name, corrected, values, x, observed, low, high)

    @property
    def missed(self) -> int:
        """The number of the data's percentiles that lie outside their range."""
        return int(((self.observed < self.low) | (self.observed > self.high)).sum())


def _bins(x: Vector) -> list[Indices]:
    """Divide the rows into bins of about equal counts, at the widest gaps that allow it."""
    order, cuts = np.argsort(x, kind="stable"), [0]
    gaps, wanted = np.diff(x[order], prepend=x.min()), max(len(x) / _MOST_BINS, _LEAST_IN_A_BIN)
    possible = np.flatnonzero(gaps[: len(x) - int(wanted / 2) + 1])
    while len(ahead := possible[possible >= cuts[-1] + 0.6 * wanted]):
        near = ahead[ahead <= max(cuts[-1] + 1.6 * wanted, ahead[0])]
        cuts.append(int(near[(gaps[near] / (x[order[near]] - x[order[cuts[-1]]])).argmax()]))
    return np.split(order, cuts[1:])


def _designs_differ(x: Vector, typical: Vector) -> bool:
    """Return whether neighbours in time have unlike typical values, as with unlike doses."""
    ordered = typical[np.argsort(x, kind="stable")]
    if (ordered < 0).any() or len(ordered := ordered[ordered > 0]) < 2:
        return False
    return bool(np.quantile(np.abs(np.diff(np.log(ordered))), 0.8) > np.log(_DESIGNS_DIFFER))


def conditional_residuals(errors: Vector, by_u: Matrix, u: Matrix, subjects: Indices) -> Vector:
    """Return the conditional weighted residuals (Hooker et al. 2007).

    `errors` are the residuals at each subject's mode `u`, and `by_u` the derivatives of the fitted
    values, both in sds of the noise. A censored row has NaN.
    """
    found = np.full(len(errors), np.nan)
    measured = np.flatnonzero(np.isfinite(errors + by_u.sum(axis=1)))
    measured = measured[np.argsort(subjects[measured], kind="stable")]
    for rows in np.split(measured, np.flatnonzero(np.diff(subjects[measured])) + 1):
        if len(rows):
            # The linearised model has the covariance I + JJ', whose root needs only J's SVD.
            centred = errors[rows] + by_u[rows] @ u[subjects[rows[0]]]
            axes, singular, _ = np.linalg.svd(by_u[rows], full_matrices=False)
            found[rows] = centred + axes @ ((1 / np.hypot(1, singular) - 1) * (centred @ axes))
    return found


@np.errstate(all="ignore")
def correlation_with(etas: Vector, covariate: Any) -> float:
    """Return the correlation with a covariate. One of text counts by the mean of each label."""
    if covariate.dtype.kind == "U":
        labels = np.unique(covariate, return_inverse=True)[1]
        covariate = (np.bincount(labels, etas) / np.bincount(labels))[labels]
    known = np.isfinite(covariate)
    return float(np.nan_to_num(np.corrcoef(etas[known], covariate[known])[0, 1]))


def outlying_subjects(etas: Matrix, sds: Vector) -> Indices:
    """Return the subjects that inflate an sd: far out by it, and further by the others' spread."""
    gaps = np.abs(etas - np.median(etas, axis=0))
    spread = np.quantile(gaps, 0.75, axis=0)
    return np.flatnonzero(
        ((gaps > _FAR_BY_THE_OTHERS * spread) & (gaps > _FAR_BY_THE_SD * sds)).any(axis=1)
    )
