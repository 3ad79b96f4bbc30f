"""Tests for a fit that rests where any search would stop: on a plateau, or at an overflow."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.inference.constraints import allowed_directions

if TYPE_CHECKING:
    from psoapps.inference.problem import EstimationProblem

_LEAST_AUTOCORRELATION, _AUTOCORRELATION_Z = 0.5, 2.6
_FLAT = 0.01  # A flat direction moves the fit by this many sds, when a parameter doubles or so.
_EXTREME_LOG, _EXTREME_LINEAR = 280, 135  # Beyond so many decades, derivatives overflow.
_CONSTANT = 0.01  # A constant model varies by this share of the noise.


def autocorrelation(residuals: Vector) -> float:
    """Return the correlation of neighbouring residuals, which must be in order of time."""
    return float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))


def runs_in_streaks(residuals: Vector) -> bool:
    """Return whether these residuals are plainly not noise."""
    by_chance = _AUTOCORRELATION_Z / np.sqrt(len(residuals))
    return bool(autocorrelation(residuals) > max(_LEAST_AUTOCORRELATION, by_chance))


@np.errstate(all="ignore")
def on_a_plateau(fit: EstimationProblem, values: Vector) -> bool:
    """Return whether a direction is flat, while the model is a constant or misses a pattern."""
    predictions = fit.likelihood.predictor(values[None]).arrays
    sds = fit.likelihood.sds(predictions)
    constant, patterned = True, False
    for each, prediction, sd in zip(fit.observations, predictions, sds, strict=True):
        means, measured = each.means(prediction)[0, 0], each.data.sides == 0
        errors = (each.targets - means)[measured]
        constant &= bool(np.ptp(means) < _CONSTANT * np.median(sd))
        if len(errors) > 3 and np.std(errors) > 2 * each.scale.least_sd:
            patterned |= runs_in_streaks(errors / sd[measured])
    return (constant or patterned) and _has_a_flat_direction(fit, values)


@np.errstate(all="ignore")
def at_float_limit(fit: EstimationProblem, values: Vector) -> list[str]:
    """Name the parameters that matter, and are as small or as large as a search can make them."""
    space = fit.space
    extreme = np.abs(np.log10(np.abs(values))) > np.where(space.log, _EXTREME_LOG, _EXTREME_LINEAR)
    if not len(indices := np.flatnonzero(extreme & (values != 0) & space.movable)):
        return []
    halved = values / np.where(indices[:, None] == np.arange(len(values)), 2, 1)
    here, *there = fit.posterior(np.vstack([values, halved]), False).value
    return [space.names[i] for i, x in zip(indices, there, strict=True) if not abs(x - here) < 1]


def _has_a_flat_direction(fit: EstimationProblem, values: Vector) -> bool:
    space = fit.space
    free = [i for i in fit.used_parameters if not space.variables[i].internal]
    steps = np.where(space.log, values, np.maximum(np.abs(values), space.usual.width / 10))
    allowed = allowed_directions(fit.constraints.equality_normals(values)[:, free] * steps[free])
    in_coordinates = np.where(space.log, 1, steps)
    root = np.nan_to_num(fit.information_root(values) * in_coordinates)[:, free] @ allowed.T
    return bool(root.size) and bool(np.linalg.svd(root, compute_uv=False)[-1] < _FLAT)
