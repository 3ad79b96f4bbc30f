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
BY_STARTS_ALONE = np.empty(0, dtype=np.int64)  # The unknowns of a fit that moves only its starts.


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
        cut_like: "MultipleShooting | None" = None,
    ) -> None:
        """`cut_like` has the first rows of these trajectories. Its last segments are lengthened."""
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
        if cut_like is not None:
            own = np.split(cut_like.spans[:, 0], np.cumsum(segments)[:-1])
            cuts = (
                np.r_[x - x[0] + a, b] for x, (a, b) in zip(own, pairwise(offsets), strict=True)
            )
        self.spans: Indices = np.array([pair for each in cuts for pair in pairwise(each)], np.int64)

        shared = min(sizes) < _ROWS_FOR_OWN_NOISE
        self._firsts = offsets[:1] if shared else offsets[:-1]
        self._groups = 0 * self.trajectory_index if shared else self.trajectory_index
        self._counts = np.add.reduceat(1.0 * self.present, self._firsts)
        seen = np.where(self.present.any(axis=0), values, 1.0)  # A hidden state counts nowhere.
        spread = np.nanstd(seen, axis=0) + 1e-3 * np.nanmax(np.abs(seen), axis=0)
        ceilings = np.inf if library.ceilings is None else library.ceilings
        self._clipped = self.values >= ceilings if np.isfinite(ceilings).any() else None
        drives = [trajectories[index].drive for index in self.trajectory_index[self.spans[:, 0]]]
        self._runs = library.dynamics.runs(self.times, self.spans, drives)
        self._null_deviance = float((self._counts * np.log(spread**2)).sum())
        self._exact = _AS_GOOD_AS_EXACT * spread
        self.floors = np.maximum(library.precision, _RESOLVED * spread)

    def with_segments(self, segments: Sequence[int]) -> "MultipleShooting":
        """Cut the data into longer segments, whose errors add up and need a tight tolerance."""
        data = self.library, self.trajectories, self.splines
        tolerance = self.tolerance if self.trajectories[0].drive else min(self.tolerance, 1e-8)
        return MultipleShooting(*data, segments, tolerance, self._spend)

    def on(self, trajectory: Trajectory, splines: Splines) -> "MultipleShooting":
        """Return the shooting of another trajectory, in one segment."""
        return MultipleShooting(
            self.library, [trajectory], [splines], [1], self.tolerance, self._spend
        )

    def with_records(self, more: Sequence[Trajectory]) -> "MultipleShooting":
        """Return the shooting of these trajectories too, each in one segment."""
        data, segments = [*self.trajectories, *more], self.segments + [1] * len(more)
        return MultipleShooting(
            self.library, data, self.splines, segments, self.tolerance, self._spend
        )

    def follow(self, splines: Sequence[Splines]) -> None:
        """Take other guesses at the hidden states."""
        self.splines = splines
        vars(self).pop("smooth_starts", None)

    def as_read(self, states: Matrix) -> Matrix:
        return (
            states if self.library.ceilings is None else np.minimum(states, self.library.ceilings)
        )

    @cached_property
    def smooth_starts(self) -> Matrix:
        index, times = self.trajectory_index, self.times[:, None]
        return np.vstack([self.splines[index[row]].at(times[row]) for row in self.spans[:, 0]])

    def run(self, equations: Coefficients, starts: Matrix, by: Indices | None = None) -> Matrix:
        self._spend(1)
        dynamics = self.library.dynamics
        return dynamics.simulate(equations, self._runs, starts, self.tolerance, by)

    def trial(self, support: Subset, equations: Coefficients, starts: Matrix) -> Fit:
        """Simulate and score these values as they are, without fitting."""
        if self.library.totals:
            support, equations = self._conserving(support, equations)
        return self._scored(support, equations, starts, self.run(equations, starts)[:, 0])

    def _conserving(self, support: Subset, equations: Coefficients) -> tuple[Subset, Coefficients]:
        """Make each term leave the totals as they are. One with no counterpart is dropped."""
        coefficients, lone = equations.coefficients.copy(), set()
        for group in self.library.transfers(support):
            coefficients[group] -= coefficients[group].mean()
            lone |= set(group) if len(group) == 1 else set()
        kept = tuple(column for column in support if column not in lone)
        return kept, equations._replace(coefficients=coefficients)

    def _directions(self, by: Indices) -> Matrix | None:
        """Return the directions in which these unknowns can move together, if totals limit them."""
        if not self.library.totals:
            return None
        directions, places = np.eye(len(by)), {column: k for k, column in enumerate(by.tolist())}
        for first, *others in self.library.transfers(by[by < len(self.library.allowed)].tolist()):
            directions[places[first], places[first]] = 0
            directions[places[first], [places[column] for column in others]] = -1
        return directions[:, directions.any(axis=0)]

    def fit(
        self,
        start: Fit,
        to_beat: float = math.inf,
        by: Indices | None = None,
        steps: int = _MAX_ITERATIONS,
    ) -> Fit:
        """Run Levenberg-Marquardt, giving up once the deviance can't come near `to_beat`.

        It moves the starts, and the unknowns `by`, which are all those of the support by default.
        """
        if not math.isfinite(start.deviance):
            return start
        by = self.unknowns(start.support) if by is None else by
        current, directions = start, self._directions(by)
        # A hidden state's scale is free, so there the equations are singular.
        damping = 1e-6 if self.library.hidden else 1e-9
        system = NormalEquations(self.sensitivities(current, by), self.spans, directions)
        for iteration in range(steps):
            step, start_steps, predicted_gain = system.step(damping)
            if not predicted_gain > _MIN_GAIN:
                break
            if iteration > 1 and current.deviance > to_beat:
                best_change = self.count * math.log(max(1 - system.step(0)[2] / self.count, 1e-30))
                if current.deviance + 3 * best_change > to_beat:
                    break
            equations = self.moved(current.equations, by, step)
            starts = current.starts + start_steps
            layers = self.run(equations, starts, by)
            trial = self._scored(current.support, equations, starts, layers[:, 0])
            if not trial.deviance < current.deviance:
                damping = max(30 * damping, 1e-6)
                continue
            gain, current, damping = current.deviance - trial.deviance, trial, damping / 10
            system = NormalEquations(_weighted(current, layers), self.spans, directions)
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

    def covariance(self, fit: Fit, by: Indices) -> Matrix:
        """Return the covariance matrix of these unknowns."""
        freedom = max(self.count - len(by) - fit.starts.size, 1)
        return self.normal_equations(fit, by).covariance() * self.count / freedom

    def normal_equations(self, fit: Fit, by: Indices) -> NormalEquations:
        return NormalEquations(self.sensitivities(fit, by), self.spans, self._directions(by))

    def paths(self, fit: Fit) -> list[Matrix]:
        """Return the simulated states at the rows of each trajectory."""
        path = self.run(fit.equations, fit.starts)[:, 0]
        return [path[self.trajectory_index == k] for k in range(len(self.trajectories))]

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
        residuals, informative = (self.values - path) * self.present, self.present
        if self._clipped is not None:  # A reading at the ceiling agrees with any value above it.
            informative = self.present & ~(self._clipped & (residuals < 0))
            residuals = residuals * informative
        variances = self._variances(residuals)
        if math.isnan(deviance := self._deviance(variances)):
            deviance = math.inf
        weights = (1 / np.sqrt(variances))[self._groups] * informative
        return Fit(support, values, starts, deviance, residuals, weights)

    def moved(self, equations: Coefficients, by: Indices, step: Vector) -> Coefficients:
        change = np.zeros(len(equations.coefficients) + len(equations.constants))
        change[by] = step
        own, inner = np.split(change, [len(equations.coefficients)])
        factors = np.exp(inner.clip(-2, 2))
        if (known := self.library.known_constants) is not None:  # These mostly enter linearly.
            factors = np.where(known, np.maximum(1 + inner, math.exp(-2)), factors)
        constants = np.clip(equations.constants * factors, *self.library.ranges.T)
        return Coefficients(equations.coefficients + own, constants)


def _weighted(fit: Fit, layers: Matrix) -> Matrix:
    layers[:, 0] = fit.residuals
    layers *= fit.weights[:, None]
    return layers
