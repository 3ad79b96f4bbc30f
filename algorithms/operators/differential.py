"""The steps of success-history differential evolution (Tanabe and Fukunaga 2014)."""

import math

import numpy as np

from psoapps.algorithms.operators.stream import Stream, integer_below, uniform
from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import kernel

_RETIRED = -1.0  # A crossover memory that has fallen to 0 stays there.
_MAX_GAIN = 1e150  # Replacing a failed point would otherwise gain infinity.
_SCALE = 0.1  # The paper uses this scale for both F (Cauchy) and CR (normal).


class SuccessHistory:
    """A memory of the mean scale factors F and crossover rates CR that succeeded recently."""

    def __init__(self, slots: int, stream: Stream) -> None:
        self.memory = np.full((slots, 2), 0.5)
        self._stream, self._next = stream, 0

    def draw(self, count: int) -> Matrix:
        """Return F and CR for each of `count` individuals, with shape (count, 2)."""
        return _draw_rates(self.memory, count, self._stream)

    def learn(self, rates: Matrix, gains: Vector) -> None:
        if _store_means(self.memory[self._next], rates, gains):
            self._next = (self._next + 1) % len(self.memory)


@kernel
def _draw_rates(memory: Matrix, count: int, stream: Stream) -> Matrix:
    rates = np.empty((count, 2))
    for i in range(count):
        slot = integer_below(stream, len(memory))
        step = 0.0
        while step <= 0:  # F is drawn again until it is positive.
            step = memory[slot, 0] + _SCALE * math.tan(math.pi * (uniform(stream) - 0.5))
        radius = math.sqrt(-2 * math.log(1 - uniform(stream)))  # This is the Box-Muller transform.
        crossover = memory[slot, 1] + _SCALE * radius * math.cos(2 * math.pi * uniform(stream))
        rates[i, 0] = min(step, 1.0)
        rates[i, 1] = 0.0 if memory[slot, 1] == _RETIRED else min(max(crossover, 0.0), 1.0)
    return rates


@kernel
def _store_means(slot: Vector, rates: Matrix, gains: Vector) -> bool:
    """Store the gain-weighted Lehmer means of the rates, and return whether any trial gained."""
    for kind in range(2):
        squares = total = 0.0
        for i in range(len(gains)):
            total += gains[i] * rates[i, kind]
            squares += gains[i] * rates[i, kind] ** 2
        if kind == 0 and squares == 0:
            return False
        slot[kind] = squares / total if total > 0 and slot[kind] != _RETIRED else _RETIRED
    return True


@kernel
def make_trials(
    x: Matrix,
    archive: Matrix,
    elite: int,
    rates: Matrix,
    lower: Vector,
    upper: Vector,
    stream: Stream,
) -> Matrix:
    """Apply current-to-pbest mutation and binomial crossover to `x`, which is sorted best first."""
    size, dimension = x.shape
    trials = np.empty((size, dimension))
    for i in range(size):
        best, a, c = integer_below(stream, elite), i, i
        while a == i:
            a = integer_below(stream, size)
        while c in (i, a):
            c = integer_below(stream, size + len(archive))
        j_rand = integer_below(stream, dimension)
        for d in range(dimension):
            value = parent = x[i, d]
            if uniform(stream) < rates[i, 1] or d == j_rand:
                other = x[c, d] if c < size else archive[c - size, d]
                value += rates[i, 0] * (x[best, d] - parent + x[a, d] - other)
                if value < lower[d] or value > upper[d]:  # Go half way to the crossed bound.
                    value = (parent + min(max(value, lower[d]), upper[d])) / 2
            trials[i, d] = value
    return trials


@kernel
def select(
    x: Matrix, f: Vector, trials: Matrix, scores: Vector, archive: Matrix, archived: int
) -> tuple[Vector, int]:
    """Let each trial that is no worse replace its parent, archiving the beaten parents.

    Return each individual's gain and the archive's new size.
    """
    gains = np.zeros(len(f))
    for i in range(len(f)):
        if scores[i] < f[i]:
            gains[i] = min(f[i] - scores[i], _MAX_GAIN)
            for d in range(x.shape[1]):
                archive[archived, d] = x[i, d]
            archived += 1
        if scores[i] <= f[i]:
            f[i] = scores[i]
            for d in range(x.shape[1]):
                x[i, d] = trials[i, d]
    return gains, archived


@kernel
def trim(archive: Matrix, archived: int, capacity: int, stream: Stream) -> int:
    """Drop random members until at most `capacity` are left, and return the archive's new size."""
    while archived > capacity:
        dropped = integer_below(stream, archived)
        archived -= 1
        for d in range(archive.shape[1]):
            archive[dropped, d] = archive[archived, d]
    return archived
