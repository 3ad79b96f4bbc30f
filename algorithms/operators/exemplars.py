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
    exemplars: Matrix, teachers: Indices, live: bool, best_x: Matrix, best_f: Vector,
    stall: Indices, gap: int, learning: Vector, pools: Indices, stream: Stream,
) -> None:  # fmt: skip
    """Give new teachers to each particle that has not improved for `gap` generations.

    Its exemplar is gathered from them now. A `live` one is gathered every time.
    """
    dimension = best_x.shape[1]
    for i in range(len(stall)):
        if stall[i] >= gap:
            stall[i], learned = 0, False
            for d in range(dimension):
                teachers[i, d] = i
                if uniform(stream) < learning[i]:
                    teachers[i, d], learned = tournament(best_f, pools[i], stream), True
            if not learned:
                d = integer_below(stream, dimension)
                teachers[i, d] = tournament(best_f, pools[i], stream)
        elif not live:
            continue
        for d in range(dimension):
            exemplars[i, d] = best_x[teachers[i, d], d]


@kernel
def mix_at_random(exemplars: Matrix, best_x: Matrix, learning: Vector, stream: Stream) -> None:
    """Fresh exemplars with no tournament: a coordinate that is learned comes from anybody."""
    for i in range(len(best_x)):
        for d in range(best_x.shape[1]):
            teacher = integer_below(stream, len(best_x)) if uniform(stream) < learning[i] else i
            exemplars[i, d] = best_x[teacher, d]


class Exemplars:
    """For the particles from `first` on. Each learns from that many of them as `pools` says, or
    from them all. A `live` exemplar follows its teachers' bests; another stays as it was built."""

    def __init__(
        self, swarm: Swarm, learning: Vector, *, live: bool, pools: Indices | None = None,
        first: int = 0,
    ) -> None:  # fmt: skip
        self.points = swarm.best_x.copy()
        teachers = np.zeros(self.points[first:].shape, dtype=np.int64)
        pools = np.full(len(teachers), len(teachers)) if pools is None else pools
        self._state = (
            self.points[first:],
            teachers,
            live,
            swarm.best_x[first:],
            swarm.best_f[first:],
        )
        self._stall, self._teaching = swarm.stall[first:], (learning, pools, swarm.stream)
        self.renew(np.ones(len(teachers), dtype=np.int64))

    def refresh(self, gap: int) -> None:
        rebuild_stalled(*self._state, self._stall, gap, *self._teaching)

    def renew(self, chosen: Indices) -> None:
        """Those marked with 1, which is cleared."""
        rebuild_stalled(*self._state, chosen, 1, *self._teaching)
