"""A smooth curve through each state's values, as a first guess at its course and its noise."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline

from psoapps.core.arrays import Matrix, Vector
from psoapps.discovery.library import Trajectory

_MOST_KNOTS = 1_500
_GROWTH = 1.3


@dataclass(frozen=True)
class Smoothed:
    splines: list[BSpline]
    noise: Vector  # An upper estimate where the samples are too sparse for the curve.

    @classmethod
    def of(cls, trajectory: Trajectory) -> "Smoothed":
        fits = [_spline(trajectory.times, column) for column in trajectory.values.T]
        return cls([spline for spline, _ in fits], np.array([noise for _, noise in fits]))

    def at(self, times: Vector, derivative: int = 0) -> Matrix:
        """Beyond a state's first and last values, it is held still."""
        return np.column_stack(
            [
                spline(np.clip(times, spline.t[0], spline.t[-1]), derivative)
                for spline in self.splines
            ]
        )


def _spline(times: Vector, values: Vector) -> tuple[BSpline, float]:
    """The least-squares spline whose number of knots does best in generalised cross-validation."""
    present = ~np.isnan(values)
    x, groups, counts = np.unique(times[present], return_inverse=True, return_counts=True)
    y, count = np.bincount(groups, values[present]) / counts, int(present.sum())
    within = float(((values[present] - y[groups]) ** 2).sum())
    degree, best = min(3, len(x) - 1), None
    if not degree:
        return BSpline([x[0], x[0] + 1], y, 0), 0.0
    most = min(max(int(0.75 * len(x)) - degree, 1), _MOST_KNOTS)
    for pieces in np.unique(np.geomspace(1, most, 2 + int(np.log(most) / np.log(_GROWTH))).round()):
        inner = np.quantile(x, np.linspace(0, 1, int(pieces) + 1))
        knots = np.concatenate([[x[0]] * degree, inner, [x[-1]] * degree])
        spline = make_lsq_spline(x, y, knots, degree, np.sqrt(counts))
        squares, size = within + counts @ (spline(x) - y) ** 2, pieces + degree
        spare = max(count - size, 1)
        criterion = squares / max(count - 1.2 * size, 0.1) ** 2
        if best is None or criterion < best[0]:
            best = criterion, spline, float(np.sqrt(squares / spare))
    assert best is not None
    return best[1:]
