"""Nonparametric statistics for comparing algorithms."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import stats

from psoapps.core.arrays import Matrix, Vector

SIGNIFICANCE_LEVEL = 0.05


def holm(p: Sequence[float]) -> Vector:
    """Return the p-values after Holm's step-down correction, which SciPy lacks."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.array(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def rank_sum(first: Sequence[float], second: Sequence[float]) -> tuple[float, bool]:
    """Return the rank-sum test's two-sided p-value, and whether the first tends to be lower."""
    if len({*first, *second}) == 1:
        return 1.0, True
    test = stats.mannwhitneyu(first, second)
    return float(test.pvalue), bool(test.statistic < len(first) * len(second) / 2)


def signed_rank(first: Sequence[float], second: Sequence[float]) -> float:
    """Return the signed-rank test's two-sided p-value. Infinity is the largest difference."""
    differences = np.clip(first, None, 1e300) - np.clip(second, None, 1e300)
    if not differences.any():
        return 1.0
    with warnings.catch_warnings(action="ignore"):
        return float(stats.wilcoxon(differences[differences != 0]).pvalue)


def average_ranks(keys: Sequence[tuple[float, float]]) -> Vector:
    """Return each key's rank from 1, in lexicographic order. Ties share their average."""
    order = sorted(set(keys))
    return np.array(stats.rankdata([order.index(key) for key in keys]), dtype=float)


def friedman(ranks: Matrix) -> float:
    """Return Friedman's p-value for ranks of shape (problems, algorithms), or NaN if too few."""
    if len(ranks) < 2 or ranks.shape[1] < 3:
        return math.nan
    return float(stats.friedmanchisquare(*ranks.T).pvalue) if np.ptp(ranks) else 1.0


def quartiles(curves: Sequence[Sequence[float | None]]) -> Matrix:
    """Return the three quartiles at each point of the curves, skipping missing values."""
    with warnings.catch_warnings(action="ignore"):  # Early on, no run may have a value.
        return np.asarray(np.nanpercentile(np.array(curves, dtype=float), [25, 50, 75], axis=0))
