"""The likelihood of the data: of all experiments together, or of each one alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference import distributions
from psoapps.inference.distributions import NegLogLikelihood
from psoapps.inference.observations import Observation
from psoapps.inference.orthogonal import OrthogonalPredictor
from psoapps.ode.predictor import Predictor
from psoapps.ode.simulator import Simulator


@dataclass(frozen=True)
class DataLikelihood:
    simulator: Simulator
    observations: Sequence[Observation]
    pooled: bool = False  # All columns share one sd, as a plain sum of squares assumes.

    @cached_property
    def predictor(self) -> Predictor:
        if self.observations[0].x_sds:  # It is then the only observed column.
            return OrthogonalPredictor(self.simulator, self.observations[0])
        queries = [each.query(self.simulator.model) for each in self.observations]
        return Predictor(self.simulator, queries)

    @cached_property
    def count(self) -> int:
        """The number of measurements."""
        return sum(len(each.data) for each in self.observations)

    @cached_property
    def least_sd(self) -> float:
        return min(each.scale.least_sd for each in self.observations)

    def __call__(
        self, values: Matrix, derivatives: bool = False, expected: bool = False
    ) -> NegLogLikelihood:
        """Return the negative log-likelihood at each row of parameter values."""
        return self.of_predictions(self.predictor(values, derivatives).arrays, expected)

    def of_predictions(
        self, predictions: Sequence[Matrix], expected: bool = False
    ) -> NegLogLikelihood:
        with np.errstate(all="ignore"):  # A hopeless point gives NaN, and is counted as failed.
            if not self.pooled:
                pairs = zip(self.observations, predictions, strict=True)
                return reduce(NegLogLikelihood.plus, (o.likelihood(p, expected) for o, p in pairs))
            squares = self.squares(predictions)
            total = distributions.normal_of_squares(squares, self.count, self.least_sd)
        return total._replace(value=total.value + sum(o.log_jacobian for o in self.observations))

    def squares(self, predictions: Sequence[Matrix]) -> NegLogLikelihood:
        """Return the sum of squared residuals, with its derivatives."""
        pairs = zip(self.observations, predictions, strict=True)
        with np.errstate(all="ignore"):
            return reduce(NegLogLikelihood.plus, (each.squares(own) for each, own in pairs))

    def sds(self, predictions: Sequence[Matrix]) -> list[Vector]:
        """Return the standard deviation of every measurement at a single point, by column."""
        if self.pooled:
            sd = max(math.sqrt(self.squares(predictions).value[0] / self.count), self.least_sd)
            return [np.full(len(each.data), sd) for each in self.observations]
        return [each.sds(own) for each, own in zip(self.observations, predictions, strict=True)]

    def by_experiment(self, values: Vector) -> list["DataLikelihood"]:
        """Return a likelihood for each experiment, which simulates that experiment alone.

        An sd that is estimated in closed form couples the experiments, so it is held at its
        estimate for these values. There, the parts and their gradients add up to the whole.
        """
        sds = self.sds(self.predictor(values[None]).arrays)
        parts = []
        for number in range(len(self.simulator.model.experiments)):
            own = [
                replace(each, data=each.data.only(rows), whole=each, common_sd=float(sd[0]))
                for each, sd in zip(self.observations, sds, strict=True)
                if (rows := each.data.experiments == number).any()
            ]
            parts.append(DataLikelihood(self.simulator, own))
        return parts
