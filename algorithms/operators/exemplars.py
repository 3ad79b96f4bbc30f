"""Comprehensive learning (Liang et al. 2006): each coordinate may follow a different teacher."""

import numpy as np

from psoapps.algorithms.operators.stream import Stream, integer_below, uniform
from psoapps.algorithms.operators.swarm import Swarm
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel


def learning_probabilities(population: int, least: float, spread: float) -> Vector:
    """Each particle's chance Pc of learning a coordinate from another particle."""
    probabilities: Vector = least + spread * np.expm1(np.linspace(0, 10, population)) / np.expm1(10)
    return probabilities


@kernel
def tournament(best_f: Vector, pool: int, stream: Stream) -> int:
    """The better of two particles drawn from the first `pool`; the second on a tie."""
    first, second = integer_below(stream, pool), integer_below(stream, pool)
    return first if best_f[first] < best_f[second] else second


@kernel
def rebuild_stalled(
    exemplars: Matrix,
    best_x: Matrix,
    best_f: Vector,
    stall: Indices,
    gap: int,
    learning: Vector,
    pools: Indices,
    stream: Stream,
) -> None:
    """Give a new exemplar to each particle that has not improved for `gap` generations."""
    dimension = best_x.shape[1]
    for i in range(len(stall)):
        if stall[i] < gap:
            continue
        stall[i] = 0
        learned = False
        for d in range(dimension):
            teacher = i
            if uniform(stream) < learning[i]:
                teacher, learned = tournament(best_f, pools[i], stream), True
            exemplars[i, d] = best_x[teacher, d]
        if not learned:
            d = integer_below(stream, dimension)
            exemplars[i, d] = best_x[tournament(best_f, pools[i], stream), d]


class FrozenExemplars:
    """Exemplars that stay as they were built. Particle i learns from the first pools[i]."""

    def __init__(self, swarm: Swarm, learning: Vector, pools: Indices) -> None:
        self.points = np.empty_like(swarm.best_x)
        self._state = (self.points, swarm.best_x, swarm.best_f, swarm.stall)
        self._teaching = (learning, pools, swarm.stream)
        self.refresh(gap=0)

    def refresh(self, gap: int) -> None:
        rebuild_stalled(*self._state, gap, *self._teaching)
