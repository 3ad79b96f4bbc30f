"""Radial basis functions through the evaluated points, one for each output.

Engineering outputs are often powers or ratios, which are smooth only on the right scale. So each is
fitted on several scales, and the one that has lately predicted best is used.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from psoapps.core.arrays import Indices, Matrix
from psoapps.core.space import Space

_MEMORY = 0.75  # The share of its past errors that a scale keeps from one batch to the next.
_SMOOTHING = 1e-13  # This is just enough to bear points that all but coincide.
_SCALES = 6


class Scales:
    """Ways to rescale each output. All are y, log(sign * y + shift) or asinh(y / size)."""

    def __init__(self, outputs: Matrix) -> None:
        low, high, middle = outputs.min(axis=0), outputs.max(axis=0), np.median(outputs, axis=0)
        self.size = np.median(np.abs(outputs), axis=0) + 1e-300
        zero, one = np.zeros_like(low), np.ones_like(low)
        side = np.where(low > 0, one, -one)
        side_of_one = np.where(high < 1, -one, one)  # This suits a slack of 1 - load / limit.
        self._signs = np.array([one, one, side, side_of_one, one, -one])
        below, above = (middle - low) / 3 - low, (high - middle) / 3 + high
        self._shifts = np.array([zero, zero, zero, one, below, above])

    def forward(self, outputs: Matrix) -> Matrix:
        """Return an array (point, scale, output), with NaN where a scale can't hold a value."""
        scaled: Matrix = np.log(self._signs * outputs[:, None] + self._shifts)
        scaled[:, 0], scaled[:, 1] = outputs, np.arcsinh(outputs / self.size)
        return scaled

    def backward(self, scaled: Matrix, scales: Indices, columns: Indices) -> Matrix:
        clipped = np.clip(scaled, -300, 300)
        logged = (np.exp(clipped) - self._shifts[scales, columns]) * self._signs[scales, columns]
        nonlinear = np.where(scales == 1, np.sinh(clipped) * self.size[columns], logged)
        return np.where(scales == 0, scaled, nonlinear)


class RbfSurrogate:
    def __init__(self, space: Space) -> None:
        self._space, self._free = space, np.flatnonzero(space.movable)
        box = space.box
        self._positive = ((box.lower > 0) & ~space.log)[self._free]
        # A family is a polynomial degree, and whether positive variables go by their logarithms.
        logs = (False, True) if self._positive.any() else (False,)
        self._families = [(degree, logged) for logged in logs for degree in (1, 2)]
        self._errors: Matrix | None = None  # Past log errors, as (family, scale, output).
        self._fitted: dict[int, Any] = {}

    def fit(self, points: Matrix, outputs: Matrix) -> Callable[[Matrix], Matrix] | None:
        """Return a function that predicts the outputs; None if the points are few or coplanar."""
        self._scales, self._fitted, self._points = Scales(outputs), {}, points
        scaled = self._scales.forward(outputs)
        self._usable = np.isfinite(scaled).all(axis=0)
        scaled = np.where(self._usable, scaled, 0).reshape(len(points), -1)
        for family in range(len(self._families)):
            if model := self._interpolant(family, scaled):
                self._fitted[family] = model
        if not self._fitted:
            return None
        count = outputs.shape[1]
        if self._errors is None:
            self._errors = np.zeros((len(self._families), _SCALES, count))
        fitted = np.isin(range(len(self._families)), list(self._fitted))
        available = fitted[:, None, None] & self._usable
        ranked = np.where(available, self._errors, np.inf).reshape(-1, count)
        families_used, scales_used = np.divmod(ranked.argmin(axis=0), _SCALES)
        everything = np.arange(count)
        chosen = scaled[:, scales_used * count + everything]
        models = [
            (own, self._interpolant(family, chosen[:, own]))
            for family in self._fitted
            if len(own := np.flatnonzero(families_used == family))
        ]

        def predict(points: Matrix) -> Matrix:
            scaled = np.empty((len(points), count))
            for own, model in models:
                scaled[:, own] = model(points)
            return self._scales.backward(scaled, scales_used, everything)

        return predict

    def learn(self, points: Matrix, outputs: Matrix) -> None:
        """Score every way of fitting by how well it predicted these new points."""
        if self._errors is None or not self._fitted or not len(points):
            return
        count, size = outputs.shape[1], self._scales.size
        scales, columns = np.divmod(np.arange(_SCALES * count), count)
        errors = np.full(self._errors.shape, np.nan)
        for family, model in self._fitted.items():
            predicted = self._scales.backward(model(points), scales, columns)
            predicted = predicted.reshape(-1, _SCALES, count)
            gaps = np.abs(np.arcsinh(predicted / size) - np.arcsinh(outputs / size)[:, None])
            errors[family] = np.where(self._usable, np.log(gaps + 1e-12).mean(axis=0), np.nan)
        # One that was not tried counts as middling.
        errors = np.nan_to_num(errors - np.nanmedian(errors, axis=(0, 1)))
        self._errors = _MEMORY * self._errors + errors

    def _interpolant(self, family: int, scaled: Matrix) -> Any:
        degree, logged = self._families[family]

        def inputs(points: Matrix) -> Matrix:
            x = points[:, self._free]
            return np.where(self._positive, np.log(np.abs(x)), x) if logged else x

        known = inputs(self._points)
        box = inputs(np.array([self._space.box.lower, self._space.box.upper]))
        centre, width = known.mean(axis=0), box[1] - box[0]
        width = width * np.abs((known - centre) / width).max()
        # A polynomial is not determined along a variable that has too few values.
        distinct = np.array([len(np.unique(column)) for column in known.T])
        varied, size = distinct > 1, int((distinct > 1).sum())
        terms = size + 1 if degree == 1 else (size + 1) * (size + 2) // 2
        if not size or len(known) <= terms or (degree == 2 and (distinct == 2).any()):
            return None
        x = ((known - centre) / width)[:, varied]
        with suppress(np.linalg.LinAlgError), warnings.catch_warnings(action="ignore"):
            rbf = RBFInterpolator(x, scaled, smoothing=_SMOOTHING, kernel="cubic", degree=degree)
            return lambda points: rbf(((inputs(points) - centre) / width)[:, varied])
        return None
