"""A spline through each state's values, as a first estimate of its trajectory and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.linalg import solveh_banded

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.discovery.library import Trajectory

_MAX_KNOTS, _FEW_TIMES = 1_500, 100
_GROWTH = 1.3  # Each number of knots tried is about this many times the one before.
_STRIDE = 3  # A first pass tries only every so-many of them.
_DOUBT = 0.01  # A guessed path's errors are taken to be this share of its spread.


@dataclass(frozen=True)
class Splines:
    splines: list[BSpline]
    noise: Vector  # Each state's noise level, overestimated if its samples are too sparse.

    @classmethod
    def of(cls, trajectory: Trajectory, like: "Splines | None" = None) -> "Splines":
        """Smooth the measured states. Splines of the first rows can set the spacing of knots."""
        columns = [each for each in trajectory.values.T if not np.isnan(each).all()]
        earlier = like.splines if like else [None] * len(columns)
        fits = [_spline(trajectory.times, *each) for each in zip(columns, earlier, strict=False)]
        return cls([spline for spline, _ in fits], np.array([noise for _, noise in fits]))

    def with_paths(self, times: Vector, paths: Sequence[Vector]) -> "Splines":
        """Add hidden states, whose values at these times are guessed or simulated."""
        x, rows = np.unique(times, return_index=True)
        added = [make_interp_spline(x, np.nan_to_num(y[rows]), min(3, len(x) - 1)) for y in paths]
        noise = [_DOUBT * np.nanstd(y) + 1e-12 * np.nanmax(np.abs(y)) + 1e-100 for y in paths]
        return Splines([*self.splines, *added], np.r_[self.noise, noise])

    def first(self, count: int) -> "Splines":
        return Splines(self.splines[:count], self.noise[:count])

    def at(self, times: Vector, derivative: int = 0) -> Matrix:
        """Return values as (time, state). Times beyond a state's data are clipped to its ends."""
        columns = [each(np.clip(times, each.t[0], each.t[-1]), derivative) for each in self.splines]
        return np.column_stack(columns)


def _spline(times: Vector, values: Vector, like: BSpline | None) -> tuple[BSpline, float]:
    """Return a least-squares spline, sized by generalised cross-validation, and the noise."""
    present = ~np.isnan(values)
    x, groups, counts = np.unique(times[present], return_inverse=True, return_counts=True)
    y, count = np.bincount(groups, values[present]) / counts, int(present.sum())
    within = float(((values[present] - y[groups]) ** 2).sum())
    if not (degree := min(3, len(x) - 1)):
        return BSpline([x[0], x[0] + 1], y, 0), 0.0
    limit = min(max(int(0.75 * len(x)) - degree, 1), _MAX_KNOTS)
    sizes = np.unique(np.geomspace(1, limit, 2 + int(np.log(limit) / np.log(_GROWTH))).round())
    if like is not None and len(x) > _FEW_TIMES:
        pieces = (len(like.c) - like.k) * len(x) / np.searchsorted(x, like.t[-1], "right")
        sizes = np.minimum(np.ceil([pieces, pieces * _GROWTH]), limit)
    fits: dict[int, tuple[float, Vector, Vector, float]] = {}

    def gcv(index: int) -> float:
        if index not in fits:
            inner = np.interp(np.linspace(0, len(x) - 1, int(sizes[index]) + 1), range(len(x)), x)
            knots = np.concatenate([[x[0]] * degree, inner, [x[-1]] * degree])
            weights, fitted = _least_squares(x, y, counts, knots, degree)
            squares = within + float(counts @ (fitted - y) ** 2)
            noise = float(np.sqrt(squares / max(count - len(weights), 1)))
            fits[index] = squares / max(count - 1.2 * len(weights), 0.1) ** 2, knots, weights, noise
        return fits[index][0]

    rough = min(range(len(sizes) - 1, -1, -_STRIDE), key=gcv)
    nearby = range(max(rough - _STRIDE + 1, 0), min(rough + _STRIDE, len(sizes)))
    _, knots, weights, noise = fits[min(nearby, key=gcv)]
    return BSpline.construct_fast(knots, weights, degree), noise


def _least_squares(
    x: Vector, y: Vector, counts: Indices, knots: Vector, degree: int
) -> tuple[Vector, Vector]:
    """Return a spline's coefficients and its values. Banded normal equations are quickest."""
    design, size = BSpline.design_matrix(x, knots, degree, True), len(knots) - degree - 1
    basis, columns = (each.reshape(len(x), -1) for each in (design.data, design.indices))
    weighted, width = basis * counts[:, None], degree + 1
    bands = [
        np.bincount(
            columns[:, : width - k].flat, (weighted[:, : width - k] * basis[:, k:]).flat, size
        )
        for k in range(width)
    ]
    sums = np.bincount(columns.flat, (weighted * y[:, None]).flat, size)
    weights = solveh_banded(bands, sums, lower=True, check_finite=False)
    return weights, (basis * weights[columns]).sum(axis=1)
