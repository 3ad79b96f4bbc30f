"""The posterior's modes, each with the normal approximation that the Fisher information gives."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.engine.budget import Budget
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.multistart import descend_within
from psoapps.inference.posterior.density import PosteriorDensity

_FRESH_STARTS, _FRESH_STEPS, _FRESH_TOLERANCE = 48, 40, 1e-3
_FRESH_TIME_SHARE = 0.15
_MOST_MODES = 24
_NEGLIGIBLE = 12.0  # A mode is dropped if the logarithm of its mass is this far below the best.
_HOPELESS = 40.0  # No width makes up for a log-density that is this much lower.
_SAME_MODE = 2.0  # Optima within so many standard errors of each other are one mode.
_WIDEST_LOG_SD = 3.0


class Mode(NamedTuple):
    point: Vector
    factor: Matrix  # F, such that F'F is the covariance.
    log_density: float
    pinned: Mask  # The coordinates that the data, and not the range, hold near this point.

    @property
    def log_mass(self) -> float:
        return self.log_density + float(np.linalg.slogdet(self.factor)[1])


def find_modes(
    density: PosteriorDensity, optima: Sequence[Vector], budget: Budget, rng: np.random.Generator
) -> list[Mode]:
    """Return the modes that have any weight, the estimates first. `optima` are in the fit's box."""
    others = [*optima, *_fresh_optima(density, budget, rng)]
    points = np.array([density.centre, *(each[density.free] for each in others)])
    box, turning = density.box, density.turning
    points[:, turning] = (box.lower + (points - box.lower) % box.width)[:, turning]
    heights = density(points)
    if np.isinf(heights[0]):  # Rounding can leave the estimates just outside a constraint.
        heights[0] = -density.fit.posterior(density.values(points[:1]), False).value[0]
    modes = [_mode_at(density, points[0], heights[0])]
    for index in 1 + np.argsort(-heights[1:]):
        if heights[index] < heights.max() - _HOPELESS or len(modes) == _MOST_MODES:
            break
        offsets = (np.linalg.solve(each.factor.T, points[index] - each.point) for each in modes)
        if min(map(np.linalg.norm, offsets)) > _SAME_MODE and not _is_alias(density, points[index]):
            budget.check_clock()
            modes.append(_mode_at(density, points[index], heights[index]))
    least = max(each.log_mass for each in modes) - _NEGLIGIBLE
    return [modes[0], *(each for each in modes[1:] if each.log_mass > least)]


def _fresh_optima(
    density: PosteriorDensity, budget: Budget, rng: np.random.Generator
) -> list[Vector]:
    """Descend from random starts, since a search stops once it is sure of the best optimum."""
    fit, usual = density.fit, density.fit.space.usual
    if fit.is_large:  # Its search has made many restarts, and each descent is costly.
        return []
    starts = usual.lower + usual.width * rng.random((_FRESH_STARTS, len(fit.space)))
    evaluator = Evaluator(fit.problem(as_likelihood=True), budget)
    with evaluator.portion(None, _FRESH_TIME_SHARE):
        ends = descend_within(evaluator, starts, _FRESH_TOLERANCE, _FRESH_STEPS)
        return [each.point for each in ends]
    return []


def _is_alias(density: PosteriorDensity, point: Vector) -> bool:
    """Return whether it is a wave too fast for the rows, of which an open range has no end."""
    fit = density.fit
    if not (fit.is_curve and (fit.space.open & ~fit.curve_starts.phases).any()):
        return False
    return bool(len(fit.curve_starts.unaliased(density.values(point[None])[0])))


def _mode_at(density: PosteriorDensity, point: Vector, height: float) -> Mode:
    """Approximate the posterior about a point. A flat direction is as wide as its range."""
    fit, free = density.fit, density.free
    [whole], [values] = density.in_space(point[None]), density.values(point[None])
    root = np.nan_to_num(fit.information_root(values), posinf=0, neginf=0)[:, free]
    widest = np.minimum(fit.space.extent(whole)[free], density.box.width) / 3
    widest = np.where(density.log, np.minimum(widest, _WIDEST_LOG_SD), widest)
    # On a bound the gradient need not vanish, and the density then falls by it.
    gradient = fit.posterior(values[None], True).gradient[0] * np.where(fit.space.log, values, 1)
    at_bound = (point <= density.box.lower) | (point >= density.box.upper)
    slopes = np.where(at_bound, np.nan_to_num(gradient[free], posinf=0, neginf=0), 0)
    triangle = np.linalg.qr(np.vstack([root, np.diag(np.hypot(1 / widest, slopes))]), mode="r")
    factor = np.linalg.inv(triangle).T
    return Mode(point, factor, float(height), np.linalg.norm(factor, axis=0) < widest / 4)
