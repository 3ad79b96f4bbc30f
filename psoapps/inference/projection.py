"""Least squares for the parameters that enter a curve linearly, given values for the others."""

from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.space import Space
from psoapps.inference.observations import Observation
from psoapps.ode.predictor import Predictor
from psoapps.ode.simulator import Simulator

_NEGLIGIBLE = 1e-3  # A value that would be negative keeps this share, and so keeps a gradient.
_DEPENDENT = 1e-12  # A smaller singular value means that two components are the same.


class LinearProjection:
    def __init__(
        self, simulator: Simulator, observations: Sequence[Observation], linear: Mask
    ) -> None:
        model = simulator.model
        self._predictor = Predictor(simulator, [each.query(model) for each in observations])
        self._linear, space = np.flatnonzero(linear), Space(model.parameters)
        self._lower, self._upper = space.lower[linear], space.upper[linear]
        self._logged = space.log[linear]
        self._weights = np.concatenate([_weights(each) for each in observations])
        self._targets = np.concatenate([each.data.values for each in observations])

    def __call__(self, values: Matrix) -> tuple[Matrix, Vector]:
        """Return each row with its best linear parameters, and its weighted sum of squares."""
        values, linear = values.copy(), self._linear
        values[:, linear] = 0
        predictions = self._predictor(values, sensitivities=bool(len(linear))).arrays
        layers = np.concatenate([each[:, :, 0] for each in predictions], axis=2)
        residuals = (self._targets - layers[:, 0]) * self._weights
        if not len(linear):
            return values, np.nan_to_num((residuals**2).sum(axis=1), nan=np.inf)
        basis = layers[:, 1 + linear] * self._weights
        sizes = np.maximum(np.abs(basis).max(axis=2), 1e-300)
        system = np.concatenate([basis / sizes[:, :, None], residuals[:, None]], axis=1)
        failed = ~np.isfinite(system).all(axis=(1, 2))
        system[failed] = 0
        triangle = np.asarray(np.linalg.qr(system.mT, mode="r"))
        matrix, right = triangle[:, :, :-1], triangle[:, :, -1]
        values[:, linear] = self._within_bounds(matrix, right, sizes)
        misses = right - (matrix @ (values[:, linear] * sizes)[:, :, None])[:, :, 0]
        return values, np.where(failed, np.inf, np.nan_to_num((misses**2).sum(axis=1), nan=np.inf))

    def _within_bounds(self, matrix: Matrix, right: Matrix, sizes: Matrix) -> Matrix:
        """Solve, hold those that leave their bounds, and solve once more for the others."""
        solution, held = np.zeros_like(sizes), np.zeros(sizes.shape, dtype=bool)
        for _ in range(2):
            rest = right[:, :, None] - matrix @ (solution * sizes * held)[:, :, None]
            inverse = np.linalg.pinv(matrix * ~held[:, None], rcond=_DEPENDENT)
            wanted = np.where(held, solution, (inverse @ rest)[:, :, 0] / sizes)
            faint = np.minimum(np.abs(wanted), np.abs(right).max(axis=1, keepdims=True) / sizes)
            positive = np.where(self._logged & (wanted <= 0), _NEGLIGIBLE * faint, wanted)
            solution = np.clip(positive, self._lower, self._upper)
            if not (held := held | (solution != wanted)).any():
                break
        return solution


def _weights(observation: Observation) -> Vector:
    """Return rough reciprocals of the noise, which are good enough for choosing starts."""
    model, values = observation.noise.model, np.abs(observation.data.values)
    if model.logged:
        return 1 / values
    if model.counts:
        return np.asarray(1 / np.sqrt(values + 1))
    return np.full(len(values), 1 / observation.scale.size)
