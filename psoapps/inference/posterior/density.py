"""The posterior's density over the coordinates of the free parameters."""

import math

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.search import Box
from psoapps.inference.problem import EstimationProblem


class PosteriorDensity:
    """A point has a coordinate for each free parameter: its value, or on a log scale its logarithm.

    An sd with a closed form takes its best value, which is the same as integrating it out under
    the prior 1 / sd.
    """

    def __init__(self, fit: EstimationProblem, values: Vector) -> None:
        space = fit.space
        self.fit, self.free = fit, np.flatnonzero(space.movable)
        self.simulated = self.failed = 0
        self._whole = space.encode(values[None])[0]
        self.centre = self._whole[self.free]
        self.log, self._powers = space.log[self.free], jacobian_powers(fit)[self.free]
        # An angle is sampled over the one turn that has the estimate in its middle.
        phases = fit.curve_starts.phases & space.open & ~space.log if fit.is_curve else False
        phases = phases & ~np.isin(np.arange(len(space)), [each.parameter for each in fit.priors])
        self.turning: Mask = (space.periodic | phases)[self.free]
        half = np.where(space.periodic, space.box.width / 2, math.pi)[self.free]
        self.box = Box(
            np.where(self.turning, self.centre - half, space.box.lower[self.free]),
            np.where(self.turning, self.centre + half, space.box.upper[self.free]),
        )
        self._batch = fit.likelihood.predictor.batch_size(False)

    def in_space(self, points: Matrix) -> Matrix:
        """Return the points of the fit's own box, which has the fixed parameters too."""
        whole = np.empty((len(points), len(self._whole)))
        whole[:] = self._whole
        whole[:, self.free] = points
        return self.fit.space.confine(whole)

    def values(self, points: Matrix) -> Matrix:
        return self.fit.space.decode(self.in_space(points))

    @np.errstate(all="ignore")
    def __call__(self, points: Matrix) -> Vector:
        """Return the logarithm of the density, less a constant. A failed simulation has none."""
        fit, found = self.fit, np.full(len(points), -np.inf)
        rows = np.flatnonzero(((points >= self.box.lower) & (points <= self.box.upper)).all(axis=1))
        values = self.values(points[rows])
        if fit.model.constraints and len(rows):
            allowed = (fit.constraints.slacks(values).relative >= 0).all(axis=1)
            rows, values = rows[allowed], values[allowed]
        for first in range(0, len(rows), self._batch):
            part = slice(first, first + self._batch)
            found[rows[part]] = -fit.posterior(values[part], False).value
        self.simulated += len(rows)
        self.failed += int(np.isnan(found).sum())
        if self._powers.any():
            scaled = np.flatnonzero(self._powers)
            logs = np.where(self.log[scaled], points[:, scaled], np.log(points[:, scaled]))
            found += logs @ self._powers[scaled]
        return np.where(np.isfinite(found), found, -np.inf)


def jacobian_powers(fit: EstimationProblem) -> Vector:
    """Return the power of each value that turns its prior into a density of its coordinate."""
    on_logarithms = fit.space.log.copy()  # Without a prior, it is uniform on its own scale.
    on_logarithms[list(fit.uniform_in_value)] = False
    for prior in fit.priors:
        on_logarithms[prior.parameter] = bool(prior.log_base) and not prior.of_the_value
    return np.asarray(fit.space.log.astype(float) - on_logarithms)
