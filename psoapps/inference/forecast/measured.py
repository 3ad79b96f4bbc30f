"""The quantities of a forecast of rows that were measured."""

import math
from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Indices, Matrix
from psoapps.inference.forecast.quantities import Evaluated, Predicted, Quantities
from psoapps.inference.observations import Observation
from psoapps.inference.problem import EstimationProblem
from psoapps.ode.model import Output
from psoapps.ode.predictor import Predictor
from psoapps.ode.solvers.outcomes import DONE


class MeasuredQuantities(Quantities):
    """Each column's mean at its own rows, with their covariates. Short columns are padded."""

    def __init__(self, fit: EstimationProblem, observations: Sequence[Observation]) -> None:
        self.variables = [Predicted(o.name, Output(o.mean, o.period), o) for o in observations]
        self.predictor = Predictor(fit.simulator, [each.query(fit.model) for each in observations])
        self._shape = len(observations), max(len(each.data) for each in observations)
        self._shapes = (1, *self._shape), (0, *self._shape), (1, 0, 0, 0), (0, 0, 0, 0)
        self.size = math.prod(self._shape)

    def only(self, chosen: Indices) -> tuple[Quantities, Indices]:
        return self, chosen

    def batch_size(self, gradients: bool) -> int:
        return max(self.predictor.batch_size(gradients) // len(self.variables), 1)

    def __call__(self, values: Matrix, gradients: bool = False) -> Evaluated:
        arrays, endings = self.predictor(values, gradients)
        means = np.zeros((*arrays[0].shape[:2], *self._shape))
        spreads = np.zeros((len(values), 1, *self._shape))
        for index, array in enumerate(arrays):
            means[:, :, index, : array.shape[3]] = array[:, :, 0]
            if array.shape[2] > 1:
                spreads[:, 0, index, : array.shape[3]] = array[:, 0, 1]
        layers = means.reshape(*means.shape[:2], -1)
        return Evaluated(layers, spreads, endings[:, :1] != DONE, endings[:, None])
