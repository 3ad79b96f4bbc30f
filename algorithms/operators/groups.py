"""Divides a swarm into groups: at random, with near particles together, or with far ones."""

import numpy as np

from psoapps.algorithms.operators.graphs import squared_distances
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel


def distances(x: Matrix, scale: Vector) -> Matrix:
    return np.asarray(np.sqrt(squared_distances(x, scale)))


def group(
    method: str, apart: Matrix, count: int, balanced: bool, rng: np.random.Generator
) -> Indices:
    """A label for each particle. `entropy` is only the paper's name for joining far ones."""
    size, labels = len(apart), np.empty(len(apart), dtype=np.int64)
    if method == "random":
        labels[rng.permutation(size)] = np.arange(size) % count
        return labels
    order, gaps = _single_linkage(apart if method == "cluster" else -apart)
    if balanced:
        labels[order] = (
            np.arange(size) * count // size if method == "cluster" else np.arange(size) % count
        )
    else:
        starts_a_group = np.zeros(size, dtype=np.int64)
        starts_a_group[1 + np.argsort(-gaps[1:], kind="stable")[: count - 1]] = 1
        labels[order] = starts_a_group.cumsum()
    return labels


@kernel
def _single_linkage(apart: Matrix) -> tuple[Indices, Vector]:
    """Prim's order, and each particle's distance from those before it.

    Every single-linkage cluster is a run of this order, so cutting at the widest gaps gives them.
    SciPy's `linkage` agrees, but costs more than the generations between two groupings.
    """
    size = len(apart)
    order, gaps, nearest = np.arange(size), np.zeros(size), np.full(size, np.inf)
    for k in range(1, size):
        row, best = apart[order[k - 1]], k
        for j in range(k, size):
            nearest[j] = min(nearest[j], row[order[j]])
            best = j if nearest[j] < nearest[best] else best
        gaps[k], nearest[best] = nearest[best], nearest[k]
        order[k], order[best] = order[best], order[k]
    return order, gaps


@kernel
def gather_leaders(labels: Indices, best_x: Matrix, best_f: Vector, leaders: Matrix) -> None:
    """Give each particle the best point of its group."""
    chosen = np.full(len(labels), -1)
    for i in range(len(labels)):
        if chosen[labels[i]] < 0 or best_f[i] < best_f[chosen[labels[i]]]:
            chosen[labels[i]] = i
    for i in range(len(labels)):
        for d in range(best_x.shape[1]):
            leaders[i, d] = best_x[chosen[labels[i]], d]


def spreads(labels: Indices, apart: Matrix) -> Vector:
    """For each group, the sum of the distances between all its pairs."""
    within = (apart * (labels[:, None] == labels)).sum(axis=1)
    return np.asarray(np.bincount(labels, within) / 2, dtype=float)
