"""Predictions of rows that a model was not fitted to: the held-out ends, and test records."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.discovery.adequacy import Adequacy
from psoapps.discovery.library import Trajectory
from psoapps.discovery.shooting import BY_STARTS_ALONE, Fit, MultipleShooting
from psoapps.discovery.smoothing import Splines

HELD_OUT = 0.15  # The fraction of each trajectory that the first search does not see.
_MIN_ROWS_TO_HOLD_OUT = 12
_ERROR_TO_NOISE, _NEGLIGIBLE = 2.0, 0.01  # The second is a share of a state's spread.
# Noise also blurs the fit. So many standard errors of a prediction count, up to a limit.
_STANDARD_ERRORS, _MOST_DOUBT = 3.0, 0.2
_STARTS_TRIED, _STARTS_FITTED, _FEWEST_FOR_A_START = 40, 3, 6


@dataclass(frozen=True)
class Forecast:
    """Lists have an array for each trajectory, and arrays a column for each measured state."""

    fit: Fit
    times: list[Vector]
    predicted: list[Matrix]
    measured: list[Matrix]
    allowed: Vector  # The largest error that noise accounts for.

    @cached_property
    @np.errstate(over="ignore")
    def errors(self) -> Vector:
        """The root mean square errors: NaN without a reading, and infinite if the model fails."""
        measured, predicted = np.vstack(self.measured), np.vstack(self.predicted)
        present = ~np.isnan(measured)
        squares = np.where(present, np.nan_to_num(measured - predicted, nan=np.inf) ** 2, 0)
        counts = np.where(present.any(axis=0), present.sum(axis=0), np.nan)
        return np.asarray(np.sqrt(squares.sum(axis=0) / counts))

    @property
    def missed(self) -> Mask:
        return np.asarray(self.errors > self.allowed)


def training_part(trajectory: Trajectory) -> Trajectory:
    times, values, _ = trajectory
    kept = int(np.searchsorted(times, times[-max(1, round(HELD_OUT * len(times)))]))
    enough = len(times) >= _MIN_ROWS_TO_HOLD_OUT and kept > len(times) / 2
    measured = ~np.isnan(values).all(axis=0)
    if enough and (~np.isnan(values[:kept, measured])).sum(axis=0).min() >= 3:
        return trajectory.only(slice(kept))
    return trajectory


def held_out_forecast(fit: Fit, shooting: MultipleShooting) -> Forecast | None:
    """Continue each trajectory's last segment over its held-out rows."""
    library, size = shooting.library, shooting.library.measured
    system = shooting.normal_equations(fit, by := shooting.unknowns(fit.support))
    later, predicted, measured, variances = [], [], [], []
    for number, last in enumerate(np.cumsum(shooting.segments) - 1):
        full, seen = library.trajectories[number], len(shooting.trajectories[number].times)
        known = int(np.diff(shooting.spans[last])[0])
        times = full.times[seen - known :].copy()
        runs = library.dynamics.runs(times, np.array([[0, len(times)]]), [full.drive])
        start, accuracy = fit.starts[last][None], shooting.tolerance
        path = library.dynamics.simulate(fit.equations, runs, start, accuracy, by)
        states, sensitivities = path[known:, 0], path[known:, 1:, :size]
        later.append(times[known:])
        predicted.append(shooting.as_read(states)[:, :size])
        measured.append(full.values[seen:, :size])
        variances.append(system.variances(last, sensitivities))
    if not any(map(len, later)):
        return None
    adequacy = Adequacy.of(fit, shooting)
    spreads = np.nanstd(np.vstack([each.values[:, :size] for each in library.trajectories]), axis=0)
    counts = (~np.isnan(np.vstack(measured))).sum(axis=0).clip(1)
    # Sparse samples make a spline's scatter too large, and a wrong model makes its residuals so.
    noise = np.minimum(adequacy.noise, adequacy.error) * (_ERROR_TO_NOISE + 1 / np.sqrt(counts))
    doubt = _STANDARD_ERRORS * np.sqrt(np.nan_to_num(np.vstack(variances)).mean(axis=0).clip(0))
    allowed = np.hypot(noise, np.minimum(doubt, _MOST_DOUBT * spreads))
    allowed = np.maximum(allowed, _NEGLIGIBLE * spreads)
    return Forecast(fit, later, predicted, measured, allowed)


def free_simulations(fit: Fit, shooting: MultipleShooting, tests: Sequence[Trajectory]) -> Forecast:
    """Simulate each test record whole. Only its start is fitted, and that to its first rows."""
    library, size, predicted = shooting.library, shooting.library.measured, []
    visited = np.vstack(shooting.paths(fit))
    visited = np.vstack([fit.starts, visited[:: 1 + len(visited) // _STARTS_TRIED]])
    for test in tests:
        enough = max(
            np.flatnonzero(~np.isnan(y))[:_FEWEST_FOR_A_START][-1] for y in test.values.T[:size]
        )
        opening = test.only(slice(max(math.ceil(HELD_OUT * len(test.times)), enough + 1)))
        splines = Splines.of(opening)
        own = shooting.on(opening, splines)
        starts = visited[: len(visited) if library.hidden else 1].copy()
        starts[:, :size] = splines.at(opening.times[:1])
        trials = [own.trial(fit.support, fit.equations, each[None]) for each in starts]
        trials.sort(key=lambda each: each.deviance)
        fits = (own.fit(each, by=BY_STARTS_ALONE) for each in trials[:_STARTS_FITTED])
        start = min(fits, key=lambda each: each.deviance).starts
        path = shooting.on(test, splines).run(fit.equations, start)[:, 0]
        predicted.append(shooting.as_read(path)[:, :size])
    measured = [each.values[:, :size] for each in tests]
    return Forecast(fit, [each.times for each in tests], predicted, measured, np.full(size, np.inf))
