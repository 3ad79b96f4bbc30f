"""R-hat and effective sample sizes, after Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Each function takes one quantity's draws as (chain, draw), from chains that are independent.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from psoapps.core.arrays import Matrix

_FEWEST_DRAWS = 8


class Mixing(NamedTuple):
    """How well the chains have mixed. All three are NaN for a constant or undefined quantity."""

    r_hat: float = math.nan
    bulk_ess: float = math.nan
    tail_ess: float = math.nan


def mixing(draws: Matrix) -> Mixing:
    if draws.shape[1] < _FEWEST_DRAWS or not np.isfinite(draws).all() or not np.ptp(draws):
        return Mixing()
    halves = _split(draws)
    scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    tails = [(halves <= end).astype(float) for end in np.quantile(draws, [0.05, 0.95])]
    return Mixing(max(_r_hat(scores), _r_hat(folded)), _ess(scores), min(map(_ess, tails)))


def _split(draws: Matrix) -> Matrix:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Matrix) -> Matrix:
    """Replace each draw by the normal quantile of its rank. Ties share their mean rank."""
    _, at, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[at].reshape(draws.shape))


def _r_hat(draws: Matrix) -> float:
    if not np.ptp(draws):  # Folding can make a quantity with two values constant.
        return 1.0
    length = draws.shape[1]
    within, between = draws.var(axis=1, ddof=1).mean(), draws.mean(axis=1).var(ddof=1)
    return math.sqrt((length - 1) / length + between / within) if within else math.inf


def _ess(draws: Matrix) -> float:
    """Sum the autocorrelations by Geyer's initial monotone sequence."""
    if not np.ptp(draws):
        return float(draws.size)
    length, means = draws.shape[1], draws.mean(axis=1)
    padded = next_fast_len(2 * length, real=True)
    power = (np.abs(rfft(draws - means[:, None], padded)) ** 2).mean(axis=0)
    covariances = irfft(power, padded)[:length] / length
    within = covariances[0] * length / (length - 1)
    correlations = 1 - (within - covariances) / (covariances[0] + means.var(ddof=1))
    correlations[0] = 1
    pairs = correlations[: 2 * ((length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    end = int(np.append(pairs[:-1] <= 0, True).argmax())
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlations[2 * end], 0)
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
