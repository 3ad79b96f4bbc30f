"""One- and two-point crossover."""

import numpy as np

from psoapps.algorithms.operators.stream import Stream, integer_below, uniform
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def cross(parent: Vector, partners: Matrix, stream: Stream) -> Matrix:
    """Return two children per partner, by exchanging a slice with the parent. D must exceed 1."""
    dimension = len(parent)
    children = np.empty((2 * len(partners), dimension))
    for k in range(len(partners)):
        start, end = 1 + integer_below(stream, dimension - 1), dimension
        if dimension > 2 and uniform(stream) < 0.5:
            other = 1 + integer_below(stream, dimension - 2)
            other += other >= start
            start, end = min(start, other), max(start, other)
        for d in range(dimension):
            exchanged = start <= d < end
            children[2 * k, d] = partners[k, d] if exchanged else parent[d]
            children[2 * k + 1, d] = parent[d] if exchanged else partners[k, d]
    return children
