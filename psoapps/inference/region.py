"""Points that span the 95% region, so that a curve's band is the envelope of its curves there."""

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.inference.covariance import Covariance

_ROUNDS = 6


def furthest_points(
    evaluator: Evaluator, centre: Vector, least: float, threshold: float, covariance: Covariance,
    gradients: Matrix,
) -> Matrix:  # fmt: skip
    """For each quantity with these gradients, the points that take it furthest up and down.

    They are exact for a linear model. For another, each is drawn in or out to the region's edge.
    """
    directions = gradients @ covariance.matrix
    errors = np.sqrt(np.maximum((directions * gradients).sum(axis=1), 0))
    steps = directions[errors > 0] / errors[errors > 0, None] * np.sqrt(threshold)
    steps = np.vstack([steps, -steps])
    inside = [centre[None]]
    for _ in range(_ROUNDS):
        if not len(steps):
            break
        points = evaluator.space.confine(centre + steps)
        heights = np.sqrt(np.maximum(2 * (evaluator.scores(points) - least), 0) / threshold)
        inside.append(points[heights < 1.01])
        off = np.abs(heights - 1) >= 0.01
        steps = steps[off] / np.clip(heights[off, None], 0.7, 4)
    return np.vstack(inside)
