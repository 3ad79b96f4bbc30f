"""A spline through each state's values, as a first estimate of its trajectory and its noise."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline

from psoapps.core.arrays import Matrix, Vector
from psoapps.discovery.library import Trajectory

_MAX_KNOTS = 1_500
_GROWTH = 1.3  # Each number of knots tried is about this many times the one before.


@dataclass(frozen=True)
class Splines:
    splines: list[BSpline]
    noise: Vector  # Each state's noise level, overestimated if its samples are too sparse.

    @classmethod
    def of(cls, trajectory: Trajectory) -> "Splines":
        fits = [_spline(trajectory.times, column) for column in trajectory.values.T]
        return cls([spline for spline, _ in fits], np.array([noise for _, noise in fits]))

    def at(self, times: Vector, derivative: int = 0) -> Matrix:
        """Return values as (time, state). Times beyond a state's data are clipped to its ends."""
        columns = [each(np.clip(times, each.t[0], each.t[-1]), derivative) for each in self.splines]
        return np.column_stack(columns)


def _spline(times: Vector, values: Vector) -> tuple[BSpline, float]:
    """Return a least-squares spline, sized by generalised cross-validation, and the noise."""
    present = ~np.isnan(values)
    x, groups, counts = np.unique(times[present], return_inverse=True, return_counts=True)
    y, count = np.bincount(groups, values[present]) / counts, int(present.sum())
    within = float(((values[present] - y[groups]) ** 2).sum())
    degree, fits = min(3, len(x) - 1), []
    if not degree:
        return BSpline([x[0], x[0] + 1], y, 0), 0.0
    limit = min(max(int(0.75 * len(x)) - degree, 1), _MAX_KNOTS)
    for pieces in np.unique(
        np.geomspace(1, limit, 2 + int(np.log(limit) / np.log(_GROWTH))).round()
    ):
        inner = np.quantile(x, np.linspace(0, 1, int(pieces) + 1))
        knots = np.concatenate([[x[0]] * degree, inner, [x[-1]] * degree])
        spline = make_lsq_spline(x, y, knots, degree, np.sqrt(counts))
        squares, size = within + counts @ (spline(x) - y) ** 2, pieces + degree
        gcv = squares / max(count - 1.2 * size, 0.1) ** 2
        fits.append((gcv, spline, float(np.sqrt(squares / max(count - size, 1)))))
    return min(fits, key=lambda fit: fit[0])[1:]
