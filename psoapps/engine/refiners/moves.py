"""Ways to leave a valley."""

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.search import Box
from psoapps.engine.refiners.frame import Frame


def kick(points: Matrix, box: Box, rng: np.random.Generator, variables: int) -> Matrix:
    """Copies of the points, each with up to this many variables drawn afresh."""
    kicked, rows = points.copy(), np.arange(len(points))
    movable = np.flatnonzero(box.width > 0)
    for columns in movable[rng.integers(len(movable), size=(variables, len(points)))]:
        kicked[rows, columns] = box.lower[columns] + box.width[columns] * rng.random(len(points))
    return np.minimum(kicked, box.upper)


def jitter(frame: Frame, rng: np.random.Generator) -> Vector:
    """A point near the frame's origin: far enough to reach a neighbouring floor of one valley."""
    point: Vector = frame.points(rng.normal(0, rng.uniform(0.02, 0.3), (1, frame.size)))[0]
    return point
