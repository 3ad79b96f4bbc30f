"""Random effects: how each subject's parameters scatter about the typical values.

A subject's parameters are `point + loadings @ u`, on the scales where the effects are normal, and
u is standard normal. In that form a small sd or a correlation near 1 causes no trouble.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.variables import Variable

Distribution = Literal["lognormal", "normal", "logit"]


@dataclass(frozen=True)
class RandomEffect:
    name: str
    parameter: int  # Its index among the model's parameters.
    distribution: Distribution
    bounds: tuple[float, float]  # A logit-normal value lies between these.
    place: str  # Where the model file asks for it.
    sd: float = math.nan  # What the file gives as its sd, which a fit takes as a start.

    def to_normal(self, values: Matrix) -> Matrix:
        if self.distribution != "logit":
            return np.log(values) if self.distribution == "lognormal" else values
        return np.asarray(np.log((values - self.bounds[0]) / (self.bounds[1] - values)))

    def from_normal(self, normal: Matrix) -> Matrix:
        if self.distribution != "logit":
            return np.exp(normal) if self.distribution == "lognormal" else normal
        return np.asarray(self.bounds[0] + np.ptp(self.bounds) / (1 + np.exp(-normal)))

    def derivative(self, values: Matrix) -> Matrix:
        """Return the derivative of `from_normal`, where it has these values."""
        if self.distribution != "logit":
            return values if self.distribution == "lognormal" else np.ones_like(values)
        low, high = self.bounds
        return np.asarray((values - low) * (high - values) / (high - low))

    def typical_range(self, variable: Variable) -> Variable:
        """Return the parameter with a range in which its typical value has a transform."""
        if self.distribution == "normal" or variable.lower == variable.upper:
            return variable
        return variable.inside_its_bounds() if self.distribution == "logit" else variable.logged()


@dataclass(frozen=True)
class RandomEffects:
    each: Sequence[RandomEffect]
    pairs: Sequence[tuple[int, int]] = ()  # The correlated effects, each as (later, earlier).
    correlations: Sequence[float] = ()  # What the file gives for each pair, or else 0.

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def parameters(self) -> Indices:
        return np.array([effect.parameter for effect in self.each])

    @property
    def names(self) -> list[str]:
        return [effect.name for effect in self.each]

    @property
    def stated(self) -> Vector:
        """The sds and then the shears that the model file gives. An sd that it lacks is NaN."""
        return np.array([*(each.sd for each in self.each), *self.shears_of(self.correlations)])

    def loadings(self, sds: Vector, shears: Vector) -> Matrix:
        """Return the Cholesky factor of the covariance. Any `shears` give valid correlations."""
        rows = np.eye(len(self), dtype=shears.dtype)
        for pair, shear in zip(self.pairs, shears, strict=True):
            rows[pair] = shear
        return np.asarray(rows * (sds / np.sqrt((rows**2).sum(axis=1)))[:, None])

    def correlations_of(self, shears: Vector) -> Vector:
        """Return the correlation of each pair."""
        rows = self.loadings(np.ones(len(self)), shears)
        return np.array([rows[i] @ rows[j] for i, j in self.pairs])

    def shears_of(self, correlations: Sequence[float]) -> Vector:
        """Invert `correlations_of`. It raises LinAlgError if no covariance has them."""
        matrix = np.eye(len(self))
        for (i, j), correlation in zip(self.pairs, correlations, strict=True):
            matrix[i, j] = matrix[j, i] = correlation
        rows = np.linalg.cholesky(matrix)
        return np.array([rows[i, j] / rows[i, i] for i, j in self.pairs])

    @np.errstate(all="ignore")
    def individual_values(self, typical: Vector, etas: Matrix) -> Matrix:
        """Return the model's parameters for each row of random effects."""
        values = np.broadcast_to(typical, (*etas.shape[:-1], len(typical))).copy()
        for index, effect in enumerate(self.each):
            centre = effect.to_normal(typical[effect.parameter])
            values[..., effect.parameter] = effect.from_normal(centre + etas[..., index])
        return values
