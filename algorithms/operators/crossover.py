"""One- and two-point crossover."""

import numpy as np

from psoapps.algorithms.operators.stream import Stream, integer_below, uniform
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def cross(parent: Vector, partners: Matrix, stream: Stream) -> Matrix:
    """Two children for each partner: it and the parent, with a slice exchanged. Needs D > 1."""
    dimension = len(parent)
    children = np.empty((2 * len(partners), dimension))
    for k in range(len(partners)):
        start, end = 1 + integer_below(stream, dimension - 1), dimension
        if dimension > 2 and uniform(stream) < 0.5:
            other = 1 + integer_below(stream, dimension - 2)
            other += other >= start
            start, end = min(start, other), max(start, other)
        for d in range(dimension):
            mine, theirs = (
                (partners[k, d], parent[d]) if start <= d < end else (parent[d], partners[k, d])
            )
            children[2 * k, d], children[2 * k + 1, d] = mine, theirs
    return children
