"""Prior distributions of parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference import distributions
from psoapps.inference.conditioning import along
from psoapps.inference.distributions import NegLogLikelihood

# The negative log-density at some values, its derivative, and the information that it gives.
_Terms: TypeAlias = tuple[Vector, Vector, Vector]


def _cauchy(x: Vector, centre: float, scale: float) -> _Terms:
    z = (x - centre) / scale
    weight = 2 / (scale**2 * (1 + z**2))  # That of a majorising parabola: the tails are concave.
    return math.log(math.pi * scale) + np.log1p(z**2), weight * (x - centre), weight


def _gamma(x: Vector, shape: float, scale: float) -> _Terms:
    value = x / scale + math.lgamma(shape) + shape * math.log(scale)
    if shape == 1:  # The exponential distribution, which has a density at 0.
        return np.where(x < 0, np.nan, value), np.full_like(x, 1 / scale), np.zeros_like(x)
    power = shape - 1
    return value - power * np.log(x), 1 / scale - power / x, max(power, 0) / x**2


def _rayleigh(x: Vector, scale: float) -> _Terms:
    value = (x / scale) ** 2 / 2 - np.log(x / scale**2)
    return value, x / scale**2 - 1 / x, 1 / scale**2 + 1 / x**2


def _uniform(x: Vector, lower: float, upper: float) -> _Terms:
    """Leave it to the parameter's bounds to keep it within the range."""
    return np.full_like(x, math.log(upper - lower)), np.zeros_like(x), np.zeros_like(x)


# The normal and Laplace families are those of the noise models.
_FAMILIES: dict[str, Callable[..., _Terms]] = {
    "cauchy": _cauchy,
    "gamma": _gamma,
    "rayleigh": _rayleigh,
    "uniform": _uniform,
}


@dataclass(frozen=True)
class Prior:
    parameter: int
    family: str  # "normal", "laplace", or one of `_FAMILIES`.
    numbers: tuple[float, ...]  # A centre and a scale, or what its function in `_FAMILIES` takes.
    wording: str
    log_base: float | None = None  # If given, the prior is on the value's logarithm to this base.
    of_the_value: bool = False  # Whether that density is transformed back into one of the value.
    constant: float = 0.0  # It is added to the negative log-density, as truncation requires.

    def neg_log_density(
        self, values: Matrix, derivatives: bool, expected: bool, basis: Matrix | None = None
    ) -> NegLogLikelihood:
        layers = np.zeros((len(values), 1 + values.shape[1] if derivatives else 1, 1))
        layers[:, 0, 0] = values[:, self.parameter]
        if derivatives:
            layers[:, 1 + self.parameter] = 1
        layers = along(layers, basis)
        if self.log_base:
            layers = distributions.logarithm(layers) / math.log(self.log_base)
        value, gradient, information = self._of_layers(layers, expected)
        if self.of_the_value:
            value, gradient = value + layers[:, 0, 0], gradient + layers[:, 1:, 0]
        return NegLogLikelihood(value + self.constant, gradient, information)

    def log_probability(self, lower: float, upper: float) -> float:
        """Return the logarithm of the probability of a range of the parameter's values."""
        distribution = self._distribution()
        with np.errstate(all="ignore"):
            if self.log_base:
                lower, upper = np.log([max(lower, 0), max(upper, 0)]) / math.log(self.log_base)
            if lower > distribution.median():  # Only the nearer tail has digits.
                larger, smaller = distribution.logsf([lower, upper])
            else:
                larger, smaller = distribution.logcdf([upper, lower])
            return float(larger + np.log1p(-np.exp(smaller - larger)))

    def quartiles(self) -> list[float]:
        """Return the parameter's values between which half of the probability lies."""
        ends = self._distribution().ppf([0.25, 0.75])
        with np.errstate(over="ignore"):
            return [float(each) for each in (self.log_base**ends if self.log_base else ends)]

    def _distribution(self) -> Any:
        from scipy import stats  # It is slow to import, and few problems need it.

        match self.family, self.numbers:
            case "gamma", (shape, scale):
                return stats.gamma(shape, scale=scale)
            case "rayleigh", (scale,):
                return stats.rayleigh(scale=scale)
            case "uniform", (lower, upper):
                return stats.uniform(lower, upper - lower)
        located = {"normal": stats.norm, "laplace": stats.laplace, "cauchy": stats.cauchy}
        return located[self.family](*self.numbers)

    def _of_layers(self, layers: Matrix, expected: bool) -> NegLogLikelihood:
        if self.family in _FAMILIES:
            value, first, weight = _FAMILIES[self.family](layers[:, 0, 0], *self.numbers)
            jacobian = layers[:, 1:]
            information = weight[:, None, None] * jacobian @ jacobian.mT
            return NegLogLikelihood(value, first[:, None] * jacobian[:, :, 0], information)
        centre = distributions.Targets(np.array(self.numbers[:1]), np.zeros(1))
        spread = np.zeros_like(layers)
        spread[:, 0] = self.numbers[1]
        if self.family == "laplace":
            return distributions.laplace(layers, spread, centre, expected)
        return distributions.normal(layers, spread, centre)
