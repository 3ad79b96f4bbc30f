"""Ways to divide a swarm into groups: at random, by joining near particles, or far ones."""

import numpy as np

from psoapps.algorithms.operators.graphs import squared_distances
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel


def distance_matrix(x: Matrix, scale: Vector) -> Matrix:
    return np.asarray(np.sqrt(squared_distances(x, scale)))


def group_labels(
    method: str, distances: Matrix, count: int, balanced: bool, rng: np.random.Generator
) -> Indices:
    """Return each particle's group. `entropy` is only the paper's name for joining far ones."""
    size, labels = len(distances), np.empty(len(distances), dtype=np.int64)
    if method == "random":
        labels[rng.permutation(size)] = np.arange(size) % count
        return labels
    order, gaps = _single_linkage(distances if method == "cluster" else -distances)
    if balanced:
        ranks = np.arange(size)
        labels[order] = ranks * count // size if method == "cluster" else ranks % count
    else:
        starts_a_group = np.zeros(size, dtype=np.int64)
        starts_a_group[1 + np.argsort(-gaps[1:], kind="stable")[: count - 1]] = 1
        labels[order] = starts_a_group.cumsum()
    return labels


@kernel
def _single_linkage(distances: Matrix) -> tuple[Indices, Vector]:
    """Return the order of Prim's algorithm, and each particle's distance from those before it.

    Every single-linkage cluster is a run of this order, so cutting at the widest gaps gives them.
    SciPy's `linkage` agrees, but costs more than the generations between two groupings.
    """
    size = len(distances)
    order, gaps, nearest = np.arange(size), np.zeros(size), np.full(size, np.inf)
    for k in range(1, size):
        row, best = distances[order[k - 1]], k
        for j in range(k, size):
            nearest[j] = min(nearest[j], row[order[j]])
            best = j if nearest[j] < nearest[best] else best
        gaps[k], nearest[best] = nearest[best], nearest[k]
        order[k], order[best] = order[best], order[k]
    return order, gaps


@kernel
def group_bests(labels: Indices, best_x: Matrix, best_f: Vector, leaders: Matrix) -> None:
    """Write into `leaders` the best personal best of each particle's group."""
    chosen = np.full(len(labels), -1)
    for i in range(len(labels)):
        if chosen[labels[i]] < 0 or best_f[i] < best_f[chosen[labels[i]]]:
            chosen[labels[i]] = i
    for i in range(len(labels)):
        for d in range(best_x.shape[1]):
            leaders[i, d] = best_x[chosen[labels[i]], d]


def spreads(labels: Indices, distances: Matrix) -> Vector:
    """Return the sum of the pairwise distances within each group."""
    within = (distances * (labels[:, None] == labels)).sum(axis=1)
    return np.asarray(np.bincount(labels, within) / 2, dtype=float)
