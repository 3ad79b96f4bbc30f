"""Noise models: how measurements scatter about the model's value. `NOISE_MODELS` lists them.

A mean or a spread is an array (point, layer, row), as in `distributions`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference import distributions
from psoapps.inference.distributions import NegLogLikelihood, Targets
from psoapps.inputs.entry import Entry
from psoapps.symbolic.graph import Graph, Term

_LEAST_PROPORTIONAL_SD, _MOST_PROPORTIONAL_SD = 1e-6, 10
_LEAST_OVERDISPERSION, _MOST_OVERDISPERSION = 1e-6, 1e3


class SpreadParts(NamedTuple):
    """What a noise model builds the formula of its spread from."""

    graph: Graph
    mean: Term
    # Adds a noise parameter to the fit, given its name and its bounds, and returns its symbol.
    estimated: Callable[[str, float, float], Term]
    sd_bounds: tuple[float, float]  # Wide enough for any sd that this column could have.
    searched: bool  # The sd has no closed form, as with censored values or random effects.


class NoiseModel(ABC):
    """A distribution of measurements about the model's value, with one estimated scale."""

    name: str
    logged = False  # The noise is added to the logarithms of the values.
    counts = False  # The values are whole numbers.
    accepts_sd = True  # A model file may state the sd.
    accepts_censored = False  # Its `likelihood` reads `sides`.

    def spread(self, parts: SpreadParts) -> Term | None:
        """Return the formula of the scale that `likelihood` gets."""
        return parts.estimated("sd", *parts.sd_bounds)

    @abstractmethod
    def likelihood(
        self, mean: Matrix, spread: Matrix, targets: Targets, expected: bool
    ) -> NegLogLikelihood:
        """Score the measurements.

        `expected` asks for the expected Fisher information, where a descent needs another.
        """

    def sd(self, mean: Vector, spread: Vector) -> Vector:
        """Return the scale by which each residual is standardised."""
        return spread

    def quantile(self, mean: Matrix, spread: Matrix, z: Matrix) -> Matrix:
        """Return the measurement that is as far out as z is in a normal distribution.

        It is on the scale where the noise is added.
        """
        return mean + spread * z

    def draw(self, mean: Matrix, spread: Matrix, rng: np.random.Generator) -> Matrix:
        """Return simulated measurements, on the scale where the noise is added."""
        return mean + spread * rng.standard_normal(mean.shape)


class Normal(NoiseModel):
    name, accepts_censored = "normal", True

    def spread(self, parts: SpreadParts) -> Term | None:
        """Return None if the best sd has a closed form."""
        return super().spread(parts) if parts.searched else None

    def likelihood(
        self, mean: Matrix, spread: Matrix, targets: Targets, expected: bool
    ) -> NegLogLikelihood:
        return distributions.normal(mean, spread, targets)


class Lognormal(Normal):
    name, logged = "lognormal", True


class Combined(Normal):
    """Normal noise whose variance is additive^2 + (proportional * mean)^2."""

    name, accepts_sd = "combined", False

    def spread(self, parts: SpreadParts) -> Term:
        additive = parts.estimated("additive_sd", *parts.sd_bounds)
        share = parts.estimated("proportional_sd", _LEAST_PROPORTIONAL_SD, _MOST_PROPORTIONAL_SD)
        return parts.graph.apply("hypot()", additive, parts.graph.apply("*", share, parts.mean))


class Proportional(Normal):
    """Normal noise whose sd is a share of the mean."""

    name, accepts_sd = "proportional", False

    def spread(self, parts: SpreadParts) -> Term:
        share = parts.estimated("proportional_sd", _LEAST_PROPORTIONAL_SD, _MOST_PROPORTIONAL_SD)
        return parts.graph.apply("*", share, parts.graph.apply("abs()", parts.mean))


class Poisson(NoiseModel):
    name, counts, accepts_sd, accepts_censored = "poisson", True, False, True

    def spread(self, parts: SpreadParts) -> Term:
        return parts.graph.constant(0)

    def likelihood(
        self, mean: Matrix, spread: Matrix, targets: Targets, expected: bool
    ) -> NegLogLikelihood:
        return distributions.counts(mean, None, targets)

    def sd(self, mean: Vector, spread: Vector) -> Vector:
        return np.asarray(np.sqrt(mean + spread * mean**2))

    def quantile(self, mean: Matrix, spread: Matrix, z: Matrix) -> Matrix:
        from scipy.special import nbdtrik, ndtr, pdtrik

        mean, excess = np.clip(mean, 1e-9, 1e15), np.fmax(spread, _LEAST_OVERDISPERSION)
        if not np.any(spread):
            return np.asarray(np.ceil(pdtrik(ndtr(z), mean)))
        return np.asarray(np.ceil(nbdtrik(ndtr(z), 1 / excess, 1 / (1 + excess * mean))))

    def draw(self, mean: Matrix, spread: Matrix, rng: np.random.Generator) -> Matrix:
        excess = np.fmax(spread, 1e-12)
        rates = np.nan_to_num(mean) * rng.gamma(1 / excess, excess)
        return np.where(np.isnan(mean), np.nan, rng.poisson(np.clip(rates, 0, 1e15)))


class NegativeBinomial(Poisson):
    """Counts whose variance is mean + overdispersion * mean^2."""

    name = "negative-binomial"

    def spread(self, parts: SpreadParts) -> Term:
        return parts.estimated("overdispersion", _LEAST_OVERDISPERSION, _MOST_OVERDISPERSION)

    def likelihood(
        self, mean: Matrix, spread: Matrix, targets: Targets, expected: bool
    ) -> NegLogLikelihood:
        return distributions.counts(mean, spread, targets)


class Laplace(NoiseModel):
    """Laplace noise with a stated scale. Only PEtab problems ask for it."""

    name = "laplace"

    def likelihood(
        self, mean: Matrix, spread: Matrix, targets: Targets, expected: bool
    ) -> NegLogLikelihood:
        return distributions.laplace(mean, spread, targets, expected)

    def quantile(self, mean: Matrix, spread: Matrix, z: Matrix) -> Matrix:
        from scipy.special import ndtr

        return np.asarray(mean - spread * np.sign(z) * np.log(2 * ndtr(-np.abs(z))))

    def draw(self, mean: Matrix, spread: Matrix, rng: np.random.Generator) -> Matrix:
        return mean + spread * rng.laplace(size=mean.shape)


class LogLaplace(Laplace):
    name, logged = "log-laplace", True


# The types that a model file can name under `noise`.
NOISE_MODELS = {
    each.name: each()
    for each in (Normal, Lognormal, Proportional, Combined, Poisson, NegativeBinomial)
}


@dataclass(frozen=True)
class Noise:
    """One column's noise model, with what the user stated of it."""

    model: NoiseModel = NOISE_MODELS["normal"]
    sd: Entry | None = None  # A column, a number or an expression.
    below: Entry | None = None  # The limits of detection.
    above: Entry | None = None
    censored: Entry | None = None  # A column of flags.
    x_sds: Mapping[str, Entry] = field(default_factory=dict)  # By independent column.
