"""Neighbourhood graphs. `adjacency[i, j]` is true if particle i can see particle j."""

from math import comb

import numpy as np

from psoapps.algorithms.operators.stream import Stream, uniform
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.search import Box


def distance_scale(box: Box) -> Vector:
    """Return the factors that scale each variable's range to 1, with 0 for a fixed variable."""
    return 1 / np.where(box.width > 0, box.width, np.inf)


def squared_distances(x: Matrix, scale: Vector) -> Matrix:
    size, dimension = x.shape
    distances = np.zeros((size, size))
    _add_squared_distances(x, scale, np.zeros((dimension + 3, size)), distances)
    return distances


# The kernels of a swarm get their arrays from Python, since allocating would slow their compiling.
@kernel
def _add_squared_distances(x: Matrix, scale: Vector, columns: Matrix, distances: Matrix) -> None:
    size, dimension = x.shape
    # Transposed, and padded to take four coordinates a pass: three times as fast as the plain loop.
    for i in range(size):
        for d in range(dimension):
            columns[d, i] = x[i, d] * scale[d]
    for first in range(0, dimension, 4):
        a, b, c, e = columns[first], columns[first + 1], columns[first + 2], columns[first + 3]
        for i in range(size):
            ai, bi, ci, ei, row = a[i], b[i], c[i], e[i], distances[i]
            for j in range(size):
                row[j] += (a[j] - ai) ** 2 + (b[j] - bi) ** 2 + (c[j] - ci) ** 2 + (e[j] - ei) ** 2


def link_nearest(adjacency: Mask, x: Matrix, scale: Vector, degree: int) -> None:
    """Overwrite the graph, linking each particle to itself and its `degree` - 1 nearest others."""
    work = np.empty(len(x), dtype=np.int64), np.empty(len(x))
    _link_nearest(adjacency, squared_distances(x, scale), min(degree, len(x)), *work)


@kernel
def _link_nearest(
    adjacency: Mask, distances: Matrix, degree: int, nearest: Indices, least: Vector
) -> None:
    size = len(distances)
    for i in range(size):
        for j in range(size):
            adjacency[i, j] = i == j
        distances[i, i] = np.inf
    for _ in range(degree - 1):
        # Every particle finds its next neighbour in one sweep, which needs no branches.
        for i in range(size):
            nearest[i], least[i] = 0, np.inf
        for j in range(size):
            row = distances[j]
            for i in range(size):
                nearest[i] = j if row[i] < least[i] else nearest[i]
                least[i] = row[i] if row[i] < least[i] else least[i]
        for i in range(size):
            adjacency[i, nearest[i]], distances[nearest[i], i] = True, np.inf


def expert_probabilities(population: int, experts: int) -> Vector:
    """Return the probability that a particle sees the expert of each rank, best first."""
    experts = min(experts, population)
    ways = [comb(population - rank, experts - 1) for rank in range(1, experts + 1)]
    total = sum(ways)
    return np.array([count / (2 * total) for count in ways], dtype=float)


def link_experts(adjacency: Mask, scores: Vector, probabilities: Vector, stream: Stream) -> None:
    """Add random links to the particles with the lowest scores."""
    _link_experts(adjacency, scores, probabilities, stream, np.zeros(len(scores), dtype=bool))


@kernel
def _link_experts(
    adjacency: Mask, scores: Vector, probabilities: Vector, stream: Stream, ranked: Mask
) -> None:
    size = len(scores)
    for probability in probabilities:
        expert = -1
        for j in range(size):
            if not ranked[j] and (expert < 0 or scores[j] < scores[expert]):
                expert = j
        ranked[expert] = True
        for i in range(size):
            adjacency[i, expert] |= uniform(stream) < probability


def ring_leaders(best_f: Vector) -> Indices:
    """Return the index of the best particle in each ring neighbourhood, the lowest on a tie."""
    size = len(best_f)
    seen = np.sort((np.arange(size)[:, None] + np.array([-1, 0, 1])) % size)
    return np.asarray(seen[np.arange(size), best_f[seen].argmin(axis=1)])


def forward_links(size: int, degree: int) -> Mask:
    """Return the graph in which each particle sees itself and the next `degree` particles."""
    return np.asarray((np.arange(size) - np.arange(size)[:, None]) % size <= degree)


@kernel
def link_to_leader(links: Mask, stall: Indices, first: int, leader: int, cap: int) -> None:
    """Link each particle from `first` on to the leader, if it improved and is below its cap."""
    for i in range(first, len(stall)):
        if stall[i] == 0 and links[i].sum() - 1 < cap:
            links[i, leader] = True


def nearest_bests(x: Matrix, best_x: Matrix, scale: Vector, count: int) -> Indices:
    """Return, for each position, the `count` other particles with the nearest personal bests."""
    distances = squared_distances(np.vstack([x, best_x]), scale)[: len(x), len(x) :]
    np.fill_diagonal(distances, np.inf)
    return np.argsort(distances, axis=1, kind="stable")[:, : min(count, len(x) - 1)]


@kernel
def fdr_targets(best_x: Matrix, best_f: Vector) -> Matrix:
    """Return the personal-best coordinates with the highest fitness-distance ratio, as (N, D)."""
    size, dimension = best_x.shape
    targets, highest = np.empty((size, dimension)), np.empty(dimension)
    for i in range(size):
        highest.fill(-np.inf)
        for j in range(size):
            gain = best_f[i] - best_f[j]
            for d in range(dimension):
                gap = abs(best_x[j, d] - best_x[i, d])
                ratio = gain / gap if gap > 0 and not np.isnan(gain) else 0.0
                if ratio > highest[d] or j == 0:
                    highest[d], targets[i, d] = ratio, best_x[j, d]
    return targets
