"""Multiple shooting: the fit of one support by simulation, with trajectories cut into segments.

Every segment has its own fitted start, which copes with chaos and with noise in a first sample.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.normal_equations import NormalEquations
from psoapps.discovery.smoothing import Splines
from psoapps.discovery.subsets import Subset
from psoapps.discovery.terms import Coefficients

_RESOLVED = 1e-6  # The search resolves no error below this fraction of a state's spread.
_AS_GOOD_AS_EXACT = 1e-4  # An ordinary solver leaves errors of this fraction in simulated data.
_ROWS_FOR_OWN_NOISE = 25  # With fewer in a trajectory, all share each state's noise level.
# A fit ends when a step promises little deviance, or closes a tiny fraction of the gap to its goal.
_MAX_ITERATIONS, _MIN_GAIN, _MIN_PROGRESS = 30, 0.02, 2e-3


@dataclass(frozen=True)
class Fit:
    support: Subset
    equations: Coefficients
    starts: Matrix  # The initial values, as (segment, state).
    deviance: float  # Twice the negative log-likelihood, near 0 for a model that explains nothing.
    residuals: Matrix  # Measured minus simulated values, with 0 where missing.
    weights: Matrix  # The reciprocal of each value's noise level, with 0 where missing.


class MultipleShooting:
    """Trajectories, each cut into a number of `segments`. Each simulation first calls `spend`."""

    def __init__(
        self,
        library: Library,
        trajectories: Sequence[Trajectory],
        splines: Sequence[Splines],
        segments: Sequence[int],
        tolerance: float,
        spend: Callable[[int], None],
    ) -> None:
        self.library, self.trajectories, self.segments = library, trajectories, list(segments)
        self.tolerance, self.splines, self._spend = tolerance, splines, spend
        self.times = np.concatenate([each.times for each in trajectories])
        values = np.vstack([each.values for each in trajectories])
        self.present, self.values = ~np.isnan(values), np.nan_to_num(values)
        self.count = int(self.present.sum())
        sizes = [len(each.times) for each in trajectories]
        self.trajectory_index = np.repeat(np.arange(len(sizes)), sizes)
        offsets = np.cumsum([0, *sizes])
        ends = zip(pairwise(offsets), segments, strict=True)
        cuts = (np.linspace(a, b, n + 1).round() for (a, b), n in ends)
        self.spans: Indices = np.array([pair for each in cuts for pair in pairwise(each)], np.int64)

        shared = min(sizes) < _ROWS_FOR_OWN_NOISE
        self._firsts = offsets[:1] if shared else offsets[:-1]
        self._groups = 0 * self.trajectory_index if shared else self.trajectory_index
        self._counts = np.add.reduceat(1.0 * self.present, self._firsts)
        spread = np.nanstd(values, axis=0) + 1e-3 * np.nanmax(np.abs(values), axis=0)
        self._null_deviance = float((self._counts * np.log(spread**2)).sum())
        self._exact = _AS_GOOD_AS_EXACT * spread
        self.floors = np.maximum(library.precision, _RESOLVED * spread)

    def with_segments(self, segments: Sequence[int]) -> "MultipleShooting":
        """Cut the data into longer segments, whose errors add up and need a tight tolerance."""
        data = self.library, self.trajectories, self.splines
        return MultipleShooting(*data, segments, min(self.tolerance, 1e-8), self._spend)

    @cached_property
    def smooth_starts(self) -> Matrix:
        index, times = self.trajectory_index, self.times[:, None]
        return np.vstack([self.splines[index[row]].at(times[row]) for row in self.spans[:, 0]])

    def run(self, equations: Coefficients, starts: Matrix, by: Indices | None = None) -> Matrix:
        self._spend(1)
        dynamics = self.library.dynamics
        return dynamics.simulate(equations, self.times, self.spans, starts, self.tolerance, by)

    def trial(self, support: Subset, equations: Coefficients, starts: Matrix) -> Fit:
        """Simulate and score these values as they are, without fitting."""
        return self._scored(support, equations, starts, self.run(equations, starts)[:, 0])

    def fit(self, start: Fit, to_beat: float = math.inf) -> Fit:
        """Run Levenberg-Marquardt, giving up once the deviance can't come near `to_beat`."""
        if not math.isfinite(start.deviance):
            return start
        by, current, damping = self.unknowns(start.support), start, 1e-9
        system = NormalEquations(self.sensitivities(current, by), self.spans)
        for iteration in range(_MAX_ITERATIONS):
            step, start_steps, predicted_gain = system.step(damping)
            best_change = self.count * math.log(max(1 - system.step(0)[2] / self.count, 1e-30))
            hopeless = iteration > 1 and current.deviance + 3 * best_change > to_beat
            if hopeless or not predicted_gain > _MIN_GAIN:
                break
            equations = self.moved(current.equations, by, step)
            starts = current.starts + start_steps
            layers = self.run(equations, starts, by)
            trial = self._scored(current.support, equations, starts, layers[:, 0])
            if not trial.deviance < current.deviance:
                damping = max(30 * damping, 1e-6)
                continue
            gain, current, damping = current.deviance - trial.deviance, trial, damping / 10
            system = NormalEquations(_weighted(current, layers), self.spans)
            default_gap = self.count if iteration > 5 else 0
            gap = current.deviance - to_beat if to_beat < math.inf else default_gap
            if gain < _MIN_PROGRESS * gap:
                break
        return current

    def unknowns(self, support: Subset) -> Indices:
        """Return the indices of a support's coefficients, and of its terms' free constants."""
        library = self.library
        free = library.constants_in(support) & (library.ranges[:, 0] < library.ranges[:, 1])
        return np.array([*support, *(len(library.allowed) + np.flatnonzero(free))], dtype=np.int64)

    def covariance(self, fit: Fit) -> Matrix:
        """Return the covariance matrix of the fit's `unknowns`."""
        by = self.unknowns(fit.support)
        freedom = max(self.count - len(by) - fit.starts.size, 1)
        system = NormalEquations(self.sensitivities(fit, by), self.spans)
        return system.covariance() * self.count / freedom

    def sensitivities(self, fit: Fit, by: Indices) -> Matrix:
        """Return the layers of `run`, weighted, with the residuals in place of the states."""
        return _weighted(fit, self.run(fit.equations, fit.starts, by))

    def transferred(self, fit: Fit, source: "MultipleShooting") -> Fit:
        """Try a fit of other rows or segments here, starting from its own path where possible."""
        starts, path = self.smooth_starts.copy(), source.run(fit.equations, fit.starts)[:, 0]
        for start, row in zip(starts, self.spans[:, 0], strict=True):
            same = source.trajectory_index == self.trajectory_index[row]
            same &= source.times == self.times[row]
            start[:] = path[same][-1] if same.any() else start
        return self.trial(fit.support, fit.equations, starts)

    def lenient_deviance(self, fit: Fit) -> float:
        """Return the deviance with negligible errors all alike, so no term is kept for them."""
        return self._deviance(np.maximum(self._variances(fit.residuals), self._exact**2))

    def _variances(self, residuals: Matrix) -> Matrix:
        squares = np.add.reduceat(residuals**2, self._firsts)
        return np.asarray(squares / np.maximum(self._counts, 1) + self.floors**2)

    def _deviance(self, variances: Matrix) -> float:
        return float((self._counts * np.log(variances)).sum()) - self._null_deviance

    def _scored(self, support: Subset, values: Coefficients, starts: Matrix, path: Matrix) -> Fit:
        residuals = (self.values - path) * self.present
        variances = self._variances(residuals)
        if math.isnan(deviance := self._deviance(variances)):
            deviance = math.inf
        weights = (1 / np.sqrt(variances))[self._groups] * self.present
        return Fit(support, values, starts, deviance, residuals, weights)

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
