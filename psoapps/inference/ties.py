"""Chooses among optima that fit exactly as well, so that it is not the seed that does."""

from collections.abc import Callable, Sequence

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.multistart import descend_from

_MAY_TIE, _TIED = 0.01, 2e-4  # In log-likelihood: before a careful descent, and after.
_AS_CALM = 1.2


def break_ties(
    evaluator: Evaluator,
    point: Vector,
    rivals: Sequence[Vector],
    variation: Callable[[Matrix], Vector],
) -> tuple[Vector, list[Vector]]:
    """The choice, and the others.

    A calm curve comes before its aliases, which swing between the samples. Then comes the point
    nearest the user's start, or else the middle of the range.
    """
    space, points = evaluator.space, np.array([point, *rivals])
    scores = evaluator.scores(points)
    tied = np.flatnonzero(np.abs(scores - scores[0]) < _MAY_TIE)
    start, usual = space.encode(space.start[None])[0], space.usual
    middle = np.where(np.isnan(start), usual.lower + usual.width / 2, start)
    weights = np.where(np.isnan(start), 1, 100) / np.where(space.movable, usual.width, 1)
    distances = np.linalg.norm((points[tied] - middle) * weights, axis=1)
    variations = variation(space.decode(points[tied]))
    for index in tied[np.lexsort([distances, np.maximum(variations, _AS_CALM * variations.min())])][
        :3
    ]:
        if not index:
            break
        with evaluator.portion() as twin:
            descend_from(evaluator, points[index][None], careful=True)
        if abs(twin.score - scores[0]) < _TIED:
            return twin.point, list(np.delete(points, index, axis=0))
    return point, list(rivals)
