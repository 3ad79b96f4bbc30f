"""Random perturbations that lead out of a local minimum's basin."""

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.search import Box
from psoapps.core.space import Space
from psoapps.engine.local.coordinates import LocalCoordinates
from psoapps.engine.local.order_moves import reordered


def kick(points: Matrix, box: Box, rng: np.random.Generator, variables: int) -> Matrix:
    """Return copies of the points, each with up to this many variables drawn afresh."""
    kicked, rows = points.copy(), np.arange(len(points))
    movable = np.flatnonzero(box.width > 0)
    for columns in movable[rng.integers(len(movable), size=(variables, len(points)))]:
        kicked[rows, columns] = box.lower[columns] + box.width[columns] * rng.random(len(points))
    return np.minimum(kicked, box.upper)


def nudge(point: Vector, space: Space, rng: np.random.Generator) -> Vector:
    """Return a copy of the point, with two or three discrete variables moved by a step or two.

    If there are permutations, one of their moves is as likely.
    """
    numbers, stepped = space.numbers(point), np.flatnonzero(~space.permuted[space.discrete])
    if space.has_orders and (not len(stepped) or rng.random() < 0.5):
        return np.asarray(reordered(point, space, rng, 1)[0])
    moved = stepped[rng.permutation(len(stepped))[: rng.choice([2, 2, 3])]]
    numbers[moved] += rng.choice([-2, -1, 1, 2], len(moved), p=[0.15, 0.35, 0.35, 0.15])
    first, last = space.first_numbers, space.last_numbers
    numbers = np.maximum(numbers, 2 * first - numbers)
    reflected = np.clip(np.minimum(numbers, 2 * last - numbers), first, last)
    return np.asarray(space.with_numbers(point, reflected[None])[0])


def jitter(coords: LocalCoordinates, rng: np.random.Generator) -> Vector:
    """Return a point near the origin, but far enough to reach a neighbouring local minimum."""
    return np.asarray(coords.points(rng.normal(0, rng.uniform(0.02, 0.3), (1, coords.size)))[0])
