"""Weighted samples of the random inputs, and the chances and quantiles that they give.

Samples come from a mixture: the inputs' own distribution, a wider one, and one around each point
of likely failure. The weights are those of the balance heuristic (Owen and Zhou 2000).
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import gammaincinv, logsumexp, ndtri

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.estimate import IntervalEstimate
from psoapps.core.uncertainty import Scatter

_PLAIN_SHARE, _WIDE_SHARE = 0.3, 0.15
_NUMBERS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class ImportanceMixture:
    uncertainty: Scatter
    centres: Matrix  # Their coordinates for tables are ignored: every case is drawn as often.
    shares: Vector  # How many samples each centre should get, in proportion.

    def sample(self, count: int, rng: np.random.Generator) -> "WeightedSample":
        """Draw about `count` points in mirrored pairs, the plain ones first."""
        free, size = self.uncertainty.continuous, self.uncertainty.dimension
        centres = np.vstack([np.zeros((2, size)), self.centres * free])
        sds = np.ones(len(centres))
        sds[1] = math.sqrt(1 + (centres**2).sum(axis=1).max() / max(free.sum(), 1))
        aimed = (1 - _PLAIN_SHARE - _WIDE_SHARE) * self.shares / (self.shares.sum() or 1)
        shares = np.r_[_PLAIN_SHARE, _WIDE_SHARE, aimed] if len(aimed) else np.array([1.0, 0.0])
        pairs = np.diff(np.rint(shares.cumsum() * max(count // 2, 2)), prepend=0).astype(int)
        owners = np.repeat(np.arange(len(pairs)), pairs)
        steps = rng.standard_normal((len(owners), size)) * np.where(free, sds[owners, None], 1)
        u = np.stack([centres[owners] + steps, centres[owners] - steps], axis=1).reshape(-1, size)

        def weights(points: Matrix) -> Vector:
            x, own = points[:, free], centres[:, free]
            lengths = (x**2).sum(axis=1, keepdims=True)
            squares = (lengths - 2 * x @ own.T + (own**2).sum(axis=1)) / sds**2
            ratios = (lengths - squares) / 2 - free.sum() * np.log(sds)
            return np.asarray(np.exp(-logsumexp(ratios, axis=1, b=2 * pairs)))

        step = max(_NUMBERS_AT_ONCE // len(centres), 1)
        masses = np.concatenate([weights(u[k : k + step]) for k in range(0, len(u), step)])
        return WeightedSample(u, masses, 2 * int(pairs[0]), weights(centres[2:]))


@dataclass(frozen=True)
class WeightedSample:
    u: Matrix
    masses: Vector  # The probability that each point stands for.
    plain: int  # So many come first that are drawn from the inputs' own distribution.
    masses_at_centres: Vector
    exact: bool = False  # The points are all the cases that there are.

    @classmethod
    def of_all_cases(cls, uncertainty: Scatter, most: int) -> "WeightedSample | None":
        counts = uncertainty.case_counts.tolist()
        if not 0 < (total := math.prod(counts)) <= most:
            return None
        u = np.array(list(product(*(ndtri((np.arange(n) + 0.5) / n) for n in counts))))
        return cls(u, np.full(total, 1 / total), total, np.empty(0), exact=True)

    def chance(self, happened: Mask, unseen: float | None = None) -> IntervalEstimate:
        """Return an event's chance, with the interval of Fay and Feuer (1997) for weighted counts.

        `unseen` is the mass of a point at which it might yet have happened.
        """
        if self.exact:
            return IntervalEstimate(*[float(happened.mean())] * 3)
        if self.masses[happened].sum() > 0.5 and self.masses[~happened].sum() < 0.5:
            value, low, high = self.chance(~happened)
            return IntervalEstimate(1 - value, 1 - high, 1 - low)
        pairs = (self.masses * happened).reshape(-1, 2).sum(axis=1)
        value, variance = float(pairs.sum()), float(pairs.var() * len(pairs))
        extra = 1 / self.plain if unseen is None else unseen
        low = _gamma_quantile(value, variance, 0.025) if variance else 0.0
        high = _gamma_quantile(value + extra, variance + extra**2, 0.975)
        return IntervalEstimate(min(value, 1.0), min(low, 1.0), min(high, 1.0))

    def quantile(self, values: Vector, tail: float) -> tuple[float, float]:
        """Return the value that is missed with this chance, and the chance's relative error."""
        order = values.argsort()
        below = order[: np.searchsorted(self.masses[order].cumsum(), tail * (1 + 1e-9), "right")]
        value = float(values[order[min(len(below), len(order) - 1)]] if tail else values[order[0]])
        if self.exact or not tail:
            return value, 0.0
        masses = np.zeros(len(values))
        masses[below] = self.masses[below]
        pairs = masses.reshape(-1, 2).sum(axis=1)
        return value, math.sqrt(pairs.var() * len(pairs)) / tail if len(below) > 1 else 1.0

    def mean(self, values: Vector) -> IntervalEstimate:
        """Return the mean of the plain points at which it is defined. Mirroring cancels a slope."""
        own = values[: self.plain]
        # An undefined point would take its mirror image with it, and so bias the mean.
        if not self.exact and np.isfinite(own).all():
            own = own.reshape(-1, 2).mean(axis=1)
        if not len(own := own[np.isfinite(own)]):
            return IntervalEstimate(math.nan, math.nan, math.nan)
        mean, reach = float(own.mean()), 0 if self.exact else 1.96 * own.std() / len(own) ** 0.5
        return IntervalEstimate(mean, mean - float(reach), mean + float(reach))


def _gamma_quantile(mean: float, variance: float, level: float) -> float:
    return float(gammaincinv(mean**2 / variance, level) * variance / mean)
