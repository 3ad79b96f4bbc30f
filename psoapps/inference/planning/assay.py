"""A quantity that can be measured, and the expected Fisher information of one measurement of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.inference.noise import Laplace, NoiseModel, Normal, Poisson, Proportional, SpreadParts
from psoapps.symbolic.graph import Graph, Term

_FAR = 30.0  # A limit this many sds away is as good as none, and its density is still above 0.
_PARALLEL = 1e-10  # Gradients are parallel if the squared sine of their angle is below this.
_ASSUMED_SHARE, _ASSUMED_FLOOR = 0.1, 0.01  # Noise levels, as shares of a quantity's size.


@dataclass(frozen=True)
class Assay:
    name: str
    noise: NoiseModel
    mean: Term
    period: float = 0.0
    spread: Term | None = None  # None until the noise's levels are known.
    below: float = -math.inf  # The limits of detection.
    above: float = math.inf
    # Symbols that a data row sets. It is then offered only in the experiments that have `numbers`.
    columns: tuple[Term, ...] = ()
    numbers: Mapping[int, Vector] = field(default_factory=dict)

    @property
    def is_relative(self) -> bool:
        """Whether its noise shrinks with its value, so that even the smallest values count."""
        return self.noise.logged or self.noise.counts or isinstance(self.noise, Proportional)

    def with_levels(self, graph: Graph, levels: Mapping[str, float]) -> "Assay":
        """Return it with its noise model's spread at these levels, unless its sd is stated."""
        if self.spread is not None:
            return self
        parts = SpreadParts(
            graph, self.mean, lambda name, *_: graph.constant(levels[name]), (0, math.inf), True
        )
        return replace(self, spread=self.noise.spread(parts))

    def assumed_levels(self, graph: Graph, peak: float) -> dict[str, float]:
        """Return usual values of the noise levels that nothing states, given its largest value."""
        size = 1.0 if self.noise.logged else peak
        usual = {"sd": _ASSUMED_SHARE * size, "additive_sd": _ASSUMED_FLOOR * size}
        levels = dict[str, float]()

        def assumed(name: str, *_: float) -> Term:
            levels[name] = float(f"{usual.get(name, _ASSUMED_SHARE):.2g}")
            return graph.constant(levels[name])

        if self.spread is None:
            self.noise.spread(SpreadParts(graph, self.mean, assumed, (0, math.inf), True))
        return levels

    @np.errstate(all="ignore")
    def information_roots(self, mean: Matrix, spread: Matrix) -> tuple[Matrix, Vector]:
        """Return each measurement's row z, whose information is zz', and its chance of censoring.

        `mean` and `spread` are (value then gradient, measurement). The spread adds information only
        as far as it follows the mean: no plan should rest on the size of the noise alone.
        """
        mu, gradient, scale = mean[0], mean[1:], spread[0]
        if isinstance(self.noise, Poisson):
            weight, censored = _count_information(mu, scale, self.below)
            return (gradient * np.sqrt(np.where(mu > 0, weight, 0))).T, censored
        limits = np.array([self.below, self.above])
        if self.noise.logged:
            gradient, limits = np.where(mu > 0, gradient / mu, 0), np.log(np.maximum(limits, 0))
            mu = np.log(np.maximum(mu, 1e-300))
        slope = _slope(gradient, spread[1:])
        if isinstance(self.noise, Laplace):
            weight, censored = 1 + slope**2, np.zeros(len(mu))
        elif isinstance(self.noise, Normal):
            low, high = np.clip(np.nan_to_num((limits[:, None] - mu) / scale), -_FAR, _FAR)
            weight, censored = _normal_information(low, high, slope)
        else:
            raise InputError(f"`plan` can't plan for {self.noise.name} noise. Use another type.")
        return (gradient * np.where(scale > 0, np.sqrt(weight) / scale, 0 * scale)).T, censored


def _slope(of_mean: Matrix, of_spread: Matrix) -> Vector:
    """Return the derivative of the spread by the mean, or 0 if it is no function of the mean."""
    means, spreads = (of_mean**2).sum(axis=0), (of_spread**2).sum(axis=0)
    slope = (of_mean * of_spread).sum(axis=0) / means
    return np.where(slope**2 * means > (1 - _PARALLEL) * spreads, slope, 0.0)


def _normal_information(low: Vector, high: Vector, slope: Vector) -> tuple[Vector, Vector]:
    """Return the information on the mean, times the variance, and the chance of censoring.

    The limits are in sds from the mean. A measured z has the score z + slope (z^2 - 1).
    """
    from scipy.special import ndtr

    def of_limit(z: Vector, sign: int) -> Vector:
        """Return the tail's own information, and the integral's term at this end."""
        density = np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        tail = density / ndtr(sign * z) * (1 + slope * z) ** 2
        return np.asarray(
            density * (tail + sign * (z + 2 * slope * (z**2 + 1) + slope**2 * (z**3 + z)))
        )

    measured = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
    weight = (1 + 2 * slope**2) * measured + of_limit(low, 1) + of_limit(high, -1)
    return np.maximum(weight, 0), 1 - measured


def _count_information(mu: Vector, excess: Vector, limit: float) -> tuple[Vector, Vector]:
    """Return the information on the mean, and the chance of a count of at most `limit`."""
    variance = mu + excess * mu**2
    log_chance = np.where(excess > 0, -np.log1p(excess * mu) / excess, -mu)
    censored, first, second = np.zeros((3, len(mu)))
    for count in range(math.floor(limit) + 1 if limit >= 0 else 0):
        chance, score = np.exp(log_chance), (count - mu) / variance
        censored += chance
        first += chance * score
        second += chance * score**2
        log_chance += np.log(mu * (1 + excess * count) / ((count + 1) * (1 + excess * mu)))
    lost = np.where(censored > 0, second - first**2 / censored, 0)
    return np.maximum(1 / variance - lost, 0), censored
