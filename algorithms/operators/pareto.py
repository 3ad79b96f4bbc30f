"""A bounded set of points of which none dominates another. All objectives are minimised."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel


class Archive:
    def __init__(self, size: int, dimension: int, objectives: int) -> None:
        self.size = size
        self.x, self.f = np.empty((0, dimension)), np.empty((0, objectives))
        self.contribution = np.empty(0)  # What each member adds to the front; see `select`.

    def __len__(self) -> int:
        return len(self.f)

    def offer(self, points: Matrix, scores: Matrix) -> None:
        f = np.concatenate([self.f, scores])
        kept, self.contribution = select(f, len(self.f), self.size)
        self.x, self.f = np.concatenate([self.x, points])[kept], f[kept]

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """Return the indices of `count` members, by binary tournaments on their contributions."""
        first, second = rng.integers(len(self.f), size=(2, count))
        first_wins = self.contribution[first] >= self.contribution[second]
        return np.asarray(np.where(first_wins, first, second))

    def neighbours(self, members: Indices, rng: np.random.Generator, reach: int) -> Indices:
        """Return for each member a random one within `reach` places along a random objective."""
        order = self.f[:, rng.integers(self.f.shape[1])].argsort()
        lengths = rng.integers(1, reach + 1, len(members))
        steps = lengths * (2 * rng.integers(2, size=len(members)) - 1)
        places = np.abs(order.argsort()[members] + steps)  # Steps reflect at either end.
        places = np.where(places < len(order), places, 2 * len(order) - 2 - places)
        return np.asarray(order[places % len(order)])


@kernel
def _weakly_dominates(f: Matrix, i: int, j: int) -> bool:
    holds = True
    for m in range(f.shape[1]):
        holds &= f[i, m] <= f[j, m]
    return holds


@kernel
def _igd_plus(f: Matrix, scales: Vector, i: int, j: int) -> float:
    """Return the squared IGD+ distance, which counts only objectives where j is worse than i."""
    total = 0.0
    for m in range(f.shape[1]):
        total += (max(f[j, m] - f[i, m], 0.0) * scales[m]) ** 2
    return total


@kernel
def select(f: Matrix, settled: int, size: int) -> tuple[Indices, Vector]:
    """Return the non-dominated rows to keep, at most `size`, and the contribution of each.

    Of the first `settled` rows, none dominates another. A contribution is the least IGD+ distance
    to another row, which is small both in a crowd and behind the front. The smallest goes first.
    """
    rows, count = np.arange(len(f)), settled
    for new in range(settled, len(f)):
        dominated = not f[new, 0] < np.inf
        for k in range(count):
            if dominated or _weakly_dominates(f, rows[k], new):
                dominated = True
                break
        if not dominated:
            left = 0
            for k in range(count):
                if not _weakly_dominates(f, new, rows[k]):
                    rows[left], left = rows[k], left + 1
            rows[left], count = new, left + 1

    scales, is_end = np.zeros(f.shape[1]), np.zeros(len(f), dtype=np.bool_)
    for m in range(f.shape[1] if count else 0):
        best = worst = rows[0]
        for k in range(count):
            best = rows[k] if f[rows[k], m] < f[best, m] else best
            worst = rows[k] if f[rows[k], m] > f[worst, m] else worst
        scales[m], is_end[best] = 1 / (f[worst, m] - f[best, m] + 1e-300), True

    # Only rows whose nearest row has just been removed are measured again.
    contribution, nearest, removed = np.empty(count), np.full(count, -1), -1
    while True:
        least = 0
        for k in range(count):
            if nearest[k] == removed:
                contribution[k], nearest[k] = np.inf, -2  # An end has no nearest row.
                for other in range(0 if is_end[rows[k]] else count):
                    distance = _igd_plus(f, scales, rows[k], rows[other])
                    if other != k and distance < contribution[k]:
                        contribution[k], nearest[k] = distance, rows[other]
            least = k if contribution[k] < contribution[least] else least
        if count <= size:
            return rows[:count].copy(), contribution[:count].copy()
        removed, count = rows[least], count - 1
        rows[least], nearest[least] = rows[count], nearest[count]
        contribution[least] = contribution[count]
