"""Predictions for a curve whose independent columns have errors too (Boggs et al. 1987).

Each row is compared with the nearest point of the curve, in units of the standard deviations.
"""

from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.inference.observations import Observation
from psoapps.ode.model import State
from psoapps.ode.predictor import Prediction, Predictor
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.simulator import Simulator
from psoapps.symbolic.calculus import Differentiator

_MOST_STEPS = 40
_SETTLED = 1e-18  # The search ends when a step would gain less than this share of the squares.


class OrthogonalPredictor(Predictor):
    """A predictor that adds a last term: the mean whose residual is the orthogonal distance."""

    def __init__(self, simulator: Simulator, observation: Observation) -> None:
        model, data = simulator.model, observation.data
        super().__init__(simulator, [observation.query(model)])
        self._observation, graph, count = observation, model.graph, len(model.independent)
        # As states, the independent columns can have other values at each point of a batch.
        states = tuple(State("", x, graph.constant(0)) for x in model.independent.values())
        self._moved = type(simulator)(replace(model, states=states, independent={}))
        self._x = data.columns[:, :count]
        rows = Rows(data.times, data.columns[:, count:].copy(), data.experiments, None)
        [gradient] = Differentiator(graph).jacobian([observation.mean], [s.symbol for s in states])
        self._curve = Query((observation.mean, *gradient), rows, observation.columns)
        sds = (observation.spread or graph.constant(1), *observation.x_sds)
        inputs = model.inputs_at(np.zeros((1, len(model.parameters))))
        found = self._evaluate(Query(sds, rows, observation.columns), self._x[None], inputs)[0, 0]
        self._y_sds, self._x_sds = found[0], np.abs(found[1:].T)

    def with_simulator(self, simulator: Simulator) -> "OrthogonalPredictor":
        return OrthogonalPredictor(simulator, self._observation)

    @np.errstate(all="ignore")
    def __call__(self, values: Matrix, sensitivities: bool = False) -> Prediction:
        [plain], endings = super().__call__(values, sensitivities)
        inputs = self.simulator.model.inputs_at(values)
        shifts = self._nearest(inputs)
        there = self._evaluate(self._curve, self._x + shifts * self._x_sds, inputs, sensitivities)
        residuals, gradients = self._standardised(there)
        signs = np.where(residuals + (gradients * shifts).sum(axis=2) < 0, -1, 1)
        distances = signs * np.sqrt(_squares(residuals, shifts))
        # The nearest point moves with the parameters, but to first order its distance does not.
        mean = there[:, :, 0] / np.sqrt(1 + (gradients**2).sum(axis=2))[:, None]
        mean[:, 0] = self._observation.data.values - distances * self._y_sds
        return Prediction([np.concatenate([plain, mean[:, :, None]], axis=2)], endings)

    def _nearest(self, inputs: Matrix) -> Matrix:
        """Return the shifts to the nearest points, in sds, as (point, row, column)."""
        shifts = np.zeros((len(inputs), *self._x.shape))
        residuals, gradients = self._at_shifts(shifts, inputs)
        shares, going = np.ones_like(residuals), np.arange(len(inputs))
        for _ in range(_MOST_STEPS):  # Gauss-Newton, with a step length for each row.
            now, slope = shifts[going], gradients[going]
            along = (residuals[going] + (slope * now).sum(axis=2)) / (1 + (slope**2).sum(axis=2))
            steps = shares[going, :, None] * (slope * along[:, :, None] - now)
            squares = _squares(residuals[going], now)
            gains = _squares((slope * steps).sum(axis=2), steps)
            unsettled = gains.sum(axis=1) > _SETTLED * squares.sum(axis=1)
            if not (going := going[unsettled]).size:
                break
            trial = (now + steps)[unsettled]
            new_residuals, new_gradients = self._at_shifts(trial, inputs[going])
            better = _squares(new_residuals, trial) < squares[unsettled]
            shares[going] = np.where(better, np.minimum(1.5 * shares[going], 1), shares[going] / 3)
            residuals[going] = np.where(better, new_residuals, residuals[going])
            gradients[going] = np.where(better[:, :, None], new_gradients, gradients[going])
            shifts[going] = np.where(better[:, :, None], trial, shifts[going])
        return shifts

    def _at_shifts(self, shifts: Matrix, inputs: Matrix) -> tuple[Matrix, Matrix]:
        x = self._x + shifts * self._x_sds
        return self._standardised(self._evaluate(self._curve, x, inputs))

    def _standardised(self, curve: Matrix) -> tuple[Matrix, Matrix]:
        """Return the residuals, and the curve's gradient by the shifts, both in sds."""
        gradients = curve[:, 0, 1:].mT * (self._x_sds / self._y_sds[:, None])
        residuals = (self._observation.data.values - curve[:, 0, 0]) / self._y_sds
        return residuals, np.where(np.isfinite(gradients), gradients, 0)

    def _evaluate(
        self, query: Query, x: Matrix, inputs: Matrix, sensitivities: bool = False
    ) -> Matrix:
        states, every_row = np.ascontiguousarray(x), np.arange(len(self._x))
        return self._moved.evaluate(query, states, every_row, inputs, sensitivities)


def _squares(residuals: Matrix, shifts: Matrix) -> Matrix:
    return np.asarray(residuals**2 + (shifts**2).sum(axis=2))
