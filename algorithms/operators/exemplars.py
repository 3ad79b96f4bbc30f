"""Comprehensive learning (Liang et al. 2006): each coordinate may follow a different particle."""

import numpy as np

from psoapps.algorithms.operators.stream import Stream, integer_below, uniform
from psoapps.algorithms.operators.swarm import Swarm
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel


def learning_probabilities(population: int, least: float = 0.05, spread: float = 0.45) -> Vector:
    """Return each particle's probability Pc of learning from another. The defaults are CLPSO's."""
    probabilities: Vector = least + spread * np.expm1(np.linspace(0, 10, population)) / np.expm1(10)
    return probabilities


@kernel
def tournament(best_f: Vector, pool: int, stream: Stream) -> int:
    """Return the better of two particles drawn from the first `pool`, or the second on a tie."""
    first, second = integer_below(stream, pool), integer_below(stream, pool)
    return first if best_f[first] < best_f[second] else second


@kernel
def rebuild_stalled(
    exemplars: Matrix,
    sources: Indices,
    live: bool,
    best_x: Matrix,
    best_f: Vector,
    stall: Indices,
    gap: int,
    pc: Vector,
    pools: Indices,
    stream: Stream,
) -> None:
    """Draw new source particles for each particle that has not improved for `gap` generations.

    Its exemplar is copied from their personal bests. If `live`, every exemplar is copied again.
    """
    dimension = best_x.shape[1]
    for i in range(len(stall)):
        if stall[i] >= gap:
            stall[i], learned = 0, False
            for d in range(dimension):
                sources[i, d] = i
                if uniform(stream) < pc[i]:
                    sources[i, d], learned = tournament(best_f, pools[i], stream), True
            if not learned:
                d = integer_below(stream, dimension)
                sources[i, d] = tournament(best_f, pools[i], stream)
        elif not live:
            continue
        for d in range(dimension):
            exemplars[i, d] = best_x[sources[i, d], d]


@kernel
def mix_at_random(exemplars: Matrix, best_x: Matrix, pc: Vector, stream: Stream) -> None:
    """Overwrite the exemplars, taking each learned coordinate from a uniformly random particle."""
    for i in range(len(best_x)):
        for d in range(best_x.shape[1]):
            source = integer_below(stream, len(best_x)) if uniform(stream) < pc[i] else i
            exemplars[i, d] = best_x[source, d]


class Exemplars:
    """The comprehensive-learning exemplars of the particles from index `first` on.

    The i-th of them learns from the first `pools[i]` of them, or by default from all. A `live`
    exemplar tracks its sources' personal bests; otherwise it stays as it was built.
    """

    def __init__(
        self,
        swarm: Swarm,
        pc: Vector,
        *,
        live: bool,
        pools: Indices | None = None,
        first: int = 0,
    ) -> None:
        self.points = swarm.best_x.copy()
        sources = np.zeros(self.points[first:].shape, dtype=np.int64)
        pools = np.full(len(sources), len(sources)) if pools is None else pools
        best_x, best_f = swarm.best_x[first:], swarm.best_f[first:]
        self._state = self.points[first:], sources, live, best_x, best_f
        self._stall, self._sampling = swarm.stall[first:], (pc, pools, swarm.stream)
        self.renew(np.ones(len(sources), dtype=np.int64))

    def refresh(self, gap: int) -> None:
        """Rebuild the exemplars of the particles that have stalled for `gap` generations."""
        rebuild_stalled(*self._state, self._stall, gap, *self._sampling)

    def renew(self, chosen: Indices) -> None:
        """Rebuild the exemplars that `chosen` marks with 1, and clear those marks."""
        rebuild_stalled(*self._state, chosen, 1, *self._sampling)
