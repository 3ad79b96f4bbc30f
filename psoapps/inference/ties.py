"""A choice among optima that fit equally well, so that it does not depend on the seed."""

from collections.abc import Callable, Sequence

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.multistart import descend_from

_MAY_TIE, _TIED = 0.01, 2e-4  # Gaps in log-likelihood, before and after a precise descent.
_AS_SMOOTH = 1.2  # Curves within this factor of the least total variation count as equally smooth.


def break_ties(
    evaluator: Evaluator,
    point: Vector,
    others: Sequence[Vector],
    variation: Callable[[Matrix], Vector],
) -> tuple[Vector, list[Vector]]:
    """Return the chosen optimum, and the others.

    A smooth curve comes before its aliases, which oscillate between the samples. Then comes the
    point nearest the user's start, or else the middle of the range.
    """
    space, points = evaluator.space, np.array([point, *others])
    scores = evaluator.scores(points)
    tied = np.flatnonzero(np.abs(scores - scores[0]) < _MAY_TIE)
    start, usual = space.encode(space.start[None])[0], space.usual
    middle = np.where(np.isnan(start), usual.lower + usual.width / 2, start)
    weights = np.where(np.isnan(start), 1, 100) / np.where(space.movable, usual.width, 1)
    distances = np.linalg.norm((points[tied] - middle) * weights, axis=1)
    variations = variation(space.decode(points[tied]))
    order = np.lexsort([distances, np.maximum(variations, _AS_SMOOTH * variations.min())])
    for index in tied[order[:3]]:
        if not index:
            break
        with evaluator.portion() as end:
            descend_from(evaluator, points[index][None], precise=True)
        if abs(end.score - scores[0]) < _TIED:
            return end.point, list(np.delete(points, index, axis=0))
    return point, list(others)
