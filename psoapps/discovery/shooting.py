"""Fits one choice of terms by simulation, with each trajectory cut into segments.

Every segment has a fitted start of its own, which copes with noise in a first sample, and chaos.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.discovery.library import Coefficients, Library, Trajectory
from psoapps.discovery.normal_equations import NormalEquations
from psoapps.discovery.smoothing import Smoothed
from psoapps.discovery.subsets import Subset

_RESOLVED = 1e-6  # Of a state's spread: as far as the search tries to go.
_AS_GOOD_AS_EXACT = 1e-4  # Likewise: what an ordinary solver leaves in simulated data.
_ROWS_FOR_A_LEVEL = 25  # With fewer in a trajectory, all trajectories share a state's noise level.
_MOST_STEPS, _SETTLED, _CREEPING = 30, 0.02, 2e-3


@dataclass(frozen=True)
class Fit:
    subset: Subset
    equations: Coefficients
    starts: Matrix  # Of each segment.
    misfit: float  # Twice the negative log-likelihood, near 0 if it explains nothing.
    residuals: Matrix  # Measured less simulated, and 0 where missing.
    weights: Matrix  # The reciprocal of each value's noise level, and 0 where missing.


class Shooting:
    """`pieces` is the number of segments of each trajectory. `spend` hears of each simulation."""

    def __init__(
        self, library: Library, trajectories: Sequence[Trajectory], curves: Sequence[Smoothed],
        pieces: Sequence[int], tolerance: float, spend: Callable[[], None],
    ) -> None:  # fmt: skip
        self.library, self.trajectories, self.pieces = library, trajectories, list(pieces)
        self.tolerance, self._curves, self._spend = tolerance, curves, spend
        self.times = np.concatenate([each.times for each in trajectories])
        values = np.vstack([each.values for each in trajectories])
        self.present, self.values = ~np.isnan(values), np.nan_to_num(values)
        self.count = int(self.present.sum())
        sizes = [len(each.times) for each in trajectories]
        self.owners = np.repeat(np.arange(len(sizes)), sizes)
        offsets = np.cumsum([0, *sizes])
        cuts = (
            np.linspace(*ends, n + 1).round()
            for ends, n in zip(pairwise(offsets), pieces, strict=True)
        )
        self.spans: Indices = np.array([pair for each in cuts for pair in pairwise(each)], np.int64)

        shared = min(sizes) < _ROWS_FOR_A_LEVEL
        self._firsts, self._groups = (
            (offsets[:1], 0 * self.owners) if shared else (offsets[:-1], self.owners)
        )
        self._counts = np.add.reduceat(1.0 * self.present, self._firsts)
        spread = np.nanstd(values, axis=0) + 1e-3 * np.nanmax(np.abs(values), axis=0)
        self._units = float((self._counts * np.log(spread**2)).sum())
        self._exact = _AS_GOOD_AS_EXACT * spread
        self.floors = np.maximum(library.precision, _RESOLVED * spread)

    def with_pieces(self, pieces: Sequence[int]) -> "Shooting":
        """Over longer segments errors add up, so these are integrated more tightly."""
        tolerance = min(self.tolerance, 1e-8)
        return Shooting(
            self.library, self.trajectories, self._curves, pieces, tolerance, self._spend
        )

    @cached_property
    def smooth_starts(self) -> Matrix:
        first = self.spans[:, 0]
        return np.vstack(
            [self._curves[self.owners[row]].at(self.times[row : row + 1]) for row in first]
        )

    def run(self, equations: Coefficients, starts: Matrix, by: Indices | None = None) -> Matrix:
        self._spend()
        return self.library.dynamics.simulate(
            equations, self.times, self.spans, starts, self.tolerance, by
        )

    def trial(self, subset: Subset, equations: Coefficients, starts: Matrix) -> Fit:
        """As they are, without fitting."""
        return self._judged(subset, equations, starts, self.run(equations, starts)[:, 0])

    def fit(self, start: Fit, to_beat: float = math.inf) -> Fit:
        """Levenberg-Marquardt, given up once it can't bring the misfit near `to_beat`."""
        by, here, damping = self.unknowns(start.subset), start, 1e-9
        if not math.isfinite(start.misfit):
            return start
        system = NormalEquations(self.slopes(here, by), self.spans)
        for iteration in range(_MOST_STEPS):
            step, moves, promise = system.step(damping)
            floor = self.count * math.log(max(1 - system.step(0)[2] / self.count, 1e-30))
            hopeless = iteration > 1 and here.misfit + 3 * floor > to_beat
            if hopeless or not promise > _SETTLED:
                break
            equations, starts = self.moved(here.equations, by, step), here.starts + moves
            layers = self.run(equations, starts, by)
            there = self._judged(here.subset, equations, starts, layers[:, 0])
            if not there.misfit < here.misfit:
                damping = max(30 * damping, 1e-6)
                continue
            gain, here, damping = here.misfit - there.misfit, there, damping / 10
            system = NormalEquations(_weighted(here, layers), self.spans)
            far = here.misfit - to_beat if to_beat < math.inf else self.count * (iteration > 5)
            if gain < _CREEPING * far:
                break
        return here

    def unknowns(self, subset: Subset) -> Indices:
        """Its coefficients, and the constants in its terms."""
        library = self.library
        used = library.uses[np.array(subset, dtype=int) % len(library.degrees)].any(axis=0)
        free = used & (library.ranges[:, 0] < library.ranges[:, 1])
        return np.array([*subset, *(len(library.allowed) + np.flatnonzero(free))], dtype=np.int64)

    def covariance(self, fit: Fit) -> Matrix:
        """Of its `unknowns`."""
        by = self.unknowns(fit.subset)
        spare = max(self.count - len(by) - fit.starts.size, 1)
        return NormalEquations(self.slopes(fit, by), self.spans).covariance() * self.count / spare

    def slopes(self, fit: Fit, by: Indices) -> Matrix:
        """As (row, layer, state): the residuals, then slopes by the start and by these unknowns."""
        return _weighted(fit, self.run(fit.equations, fit.starts, by))

    def carried(self, fit: Fit, source: "Shooting") -> Fit:
        """A fit of other rows or segments, started from its own path where it has one."""
        starts, path = self.smooth_starts.copy(), source.run(fit.equations, fit.starts)[:, 0]
        for start, row in zip(starts, self.spans[:, 0], strict=True):
            same = (source.owners == self.owners[row]) & (source.times == self.times[row])
            start[:] = path[same][-1] if same.any() else start
        return self.trial(fit.subset, fit.equations, starts)

    def lenient_misfit(self, fit: Fit) -> float:
        """Errors too small to mean anything all count alike, so that no term is kept for them."""
        return self._misfit(np.maximum(self._variances(fit.residuals), self._exact**2))

    def _variances(self, residuals: Matrix) -> Matrix:
        squares = np.add.reduceat(residuals**2, self._firsts)
        return np.asarray(squares / np.maximum(self._counts, 1) + self.floors**2)

    def _misfit(self, variances: Matrix) -> float:
        return float((self._counts * np.log(variances)).sum()) - self._units

    def _judged(self, subset: Subset, equations: Coefficients, starts: Matrix, path: Matrix) -> Fit:
        residuals = (self.values - path) * self.present
        variances = self._variances(residuals)
        if math.isnan(misfit := self._misfit(variances)):
            misfit = math.inf
        weights = (1 / np.sqrt(variances))[self._groups] * self.present
        return Fit(subset, equations, starts, misfit, residuals, weights)

    def moved(self, equations: Coefficients, by: Indices, step: Vector) -> Coefficients:
        change = np.zeros(len(equations.coefficients) + len(equations.constants))
        change[by] = step
        own, inner = np.split(change, [len(equations.coefficients)])
        constants = np.clip(equations.constants * np.exp(inner.clip(-2, 2)), *self.library.ranges.T)
        return Coefficients(equations.coefficients + own, constants)


def _weighted(fit: Fit, layers: Matrix) -> Matrix:
    layers[:, 0] = fit.residuals
    layers *= fit.weights[:, None]
    return layers
