"""The shapes of a parameter's prior and posterior, on its own scale."""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.inference.posterior.density import jacobian_powers
from psoapps.inference.problem import EstimationProblem

_BINS, _PRIOR_POINTS = 50, 200
_SHOWN = (0.001, 0.999)
_MARGIN = 0.25  # The prior is drawn so many of the posterior's widths beyond it.
_MOST_WIDENING = 4.0  # And on to its quartiles, if they lie within so many.


class Shapes(NamedTuple):
    """Two densities of the value, or of its logarithm if it is `logged`. Each peaks at 1."""

    name: str
    logged: bool
    edges: Vector  # Those of a histogram, whose last height is repeated.
    posterior: Vector
    x: Vector
    prior: Vector


@np.errstate(all="ignore")
def shapes_of(fit: EstimationProblem, index: int, draws: Vector) -> Shapes:
    space, logged = fit.space, bool(fit.space.log[index])
    priors = [each for each in fit.priors if each.parameter == index]

    def coordinates(values: Vector) -> Vector:
        return space.encode(np.outer(values, np.ones(len(space))))[:, index]

    low, high = np.quantile(points := coordinates(draws), _SHOWN)
    width = (high - low) or 1.0
    counts, edges = np.histogram(points, np.linspace(low, low + width, _BINS + 1))
    quartiles = coordinates(np.array([x for each in priors for x in each.quartiles()]))
    quartiles = np.clip(quartiles, low - _MOST_WIDENING * width, high + _MOST_WIDENING * width)
    first = max(min([low, *quartiles]) - _MARGIN * width, space.box.lower[index])
    last = min(max([high, *quartiles]) + _MARGIN * width, space.box.upper[index])
    x = np.linspace(first, last, _PRIOR_POINTS)
    x, edges = (np.exp(x), np.exp(edges)) if logged else (x, edges)
    heights = power * np.log(x) if (power := jacobian_powers(fit)[index]) else np.zeros(len(x))
    for each in priors:
        heights -= each.neg_log_density(np.outer(x, np.ones(len(space))), False, False).value
    heights = np.where(np.isfinite(heights), heights, -np.inf)
    posterior, prior = np.append(counts, counts[-1]) / counts.max(), np.exp(heights - heights.max())
    return Shapes(space.names[index], logged, edges, posterior, x, prior)
