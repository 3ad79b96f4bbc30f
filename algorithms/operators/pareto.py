"""A bounded set of points of which none dominates another. All objectives are minimised."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel


class Archive:
    def __init__(self, size: int, dimension: int, objectives: int) -> None:
        self.size = size
        self.x, self.f = np.empty((0, dimension)), np.empty((0, objectives))
        self.worth = np.empty(0)  # How much each adds to the front; infinite at its ends.

    def __len__(self) -> int:
        return len(self.f)

    def offer(self, points: Matrix, scores: Matrix) -> None:
        f = np.concatenate([self.f, scores])
        kept, self.worth = select(f, len(self.f), self.size)
        self.x, self.f = np.concatenate([self.x, points])[kept], f[kept]

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """Each is the better of two, by what it adds."""
        first, second = rng.integers(len(self.f), size=(2, count))
        return np.asarray(np.where(self.worth[first] >= self.worth[second], first, second))

    def beside(self, members: Indices, rng: np.random.Generator, reach: int) -> Indices:
        """For each, another that is within this many places of it along some objective."""
        order = self.f[:, rng.integers(self.f.shape[1])].argsort()
        lengths = rng.integers(1, reach + 1, len(members))
        steps = lengths * (2 * rng.integers(2, size=len(members)) - 1)
        places = np.abs(order.argsort()[members] + steps)  # Reflected at either end.
        places = np.where(places < len(order), places, 2 * len(order) - 2 - places)
        return np.asarray(order[places % len(order)])


@kernel
def _no_worse(f: Matrix, i: int, j: int) -> bool:
    holds = True
    for m in range(f.shape[1]):
        holds &= f[i, m] <= f[j, m]
    return holds


@kernel
def _shortfall(f: Matrix, scales: Vector, i: int, j: int) -> float:
    """How far j falls short of standing in for i, squared."""
    total = 0.0
    for m in range(f.shape[1]):
        total += (max(f[j, m] - f[i, m], 0.0) * scales[m]) ** 2
    return total


@kernel
def select(f: Matrix, settled: int, size: int) -> tuple[Indices, Vector]:
    """The rows to keep, and the worth of each. Of the first `settled`, none dominates another.

    A row's worth is the least shortfall of any other, which is small both in a crowd and behind the
    front. The least worth is dropped until `size` are left.
    """
    rows, count = np.arange(len(f)), settled
    for new in range(settled, len(f)):
        beaten = not f[new, 0] < np.inf
        for k in range(count):
            if beaten or _no_worse(f, rows[k], new):
                beaten = True
                break
        if not beaten:
            left = 0
            for k in range(count):
                if not _no_worse(f, new, rows[k]):
                    rows[left], left = rows[k], left + 1
            rows[left], count = new, left + 1

    scales, is_end = np.zeros(f.shape[1]), np.zeros(len(f), dtype=np.bool_)
    for m in range(f.shape[1] if count else 0):
        best = worst = rows[0]
        for k in range(count):
            best = rows[k] if f[rows[k], m] < f[best, m] else best
            worst = rows[k] if f[rows[k], m] > f[worst, m] else worst
        scales[m], is_end[best] = 1 / (f[worst, m] - f[best, m] + 1e-300), True

    worth, rival, gone = np.empty(count), np.full(count, -1), -1
    while True:
        least = 0
        for k in range(count):
            if rival[k] == gone:
                worth[k], rival[k] = np.inf, -2
                for other in range(0 if is_end[rows[k]] else count):
                    shortfall = _shortfall(f, scales, rows[k], rows[other])
                    if other != k and shortfall < worth[k]:
                        worth[k], rival[k] = shortfall, rows[other]
            least = k if worth[k] < worth[least] else least
        if count <= size:
            return rows[:count].copy(), worth[:count].copy()
        gone, count = rows[least], count - 1
        rows[least], worth[least], rival[least] = rows[count], worth[count], rival[count]
