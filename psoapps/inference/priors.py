"""Prior distributions of parameters."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.inference import distributions
from psoapps.inference.conditioning import along
from psoapps.inference.distributions import NegLogLikelihood


@dataclass(frozen=True)
class Prior:
    parameter: int
    centre: float
    spread: float
    wording: str
    laplace: bool = False
    log_base: float | None = None  # If given, the prior is on the value's logarithm to this base.
    of_the_value: bool = False  # Whether that density is transformed back into one of the value.

    def neg_log_density(
        self, values: Matrix, derivatives: bool, expected: bool, basis: Matrix | None = None
    ) -> NegLogLikelihood:
        layers = np.zeros((len(values), 1 + values.shape[1] if derivatives else 1, 1))
        layers[:, 0, 0] = values[:, self.parameter]
        if derivatives:
            layers[:, 1 + self.parameter] = 1
        layers = along(layers, basis)
        spread = np.zeros_like(layers)
        spread[:, 0] = self.spread
        if self.log_base:
            layers = distributions.logarithm(layers) / math.log(self.log_base)
        centre = distributions.Targets(np.array([self.centre]), np.zeros(1))
        if self.laplace:
            density = distributions.laplace(layers, spread, centre, expected)
        else:
            density = distributions.normal(layers, spread, centre)
        if self.of_the_value:
            zero = 0 * density.fisher_information
            return density.plus(NegLogLikelihood(layers[:, 0, 0], layers[:, 1:, 0], zero))
        return density
