"""The counters of adaptive balance search, which choose each layer's mover and renew its guide."""

import numpy as np

from psoapps.algorithms.operators.swarm import Swarm
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def assign_roles(
    failures: Indices, scout_improved: Mask, patience: int, m1: int, renew: Indices, following: Mask
) -> None:
    """Mark the guides to renew, and the followers to move: those past `m1` failures."""
    for n in range(len(failures)):
        renew[n] = failures[n] > patience or (failures[n] > m1 and scout_improved[n])
        if renew[n]:
            failures[n], scout_improved[n] = 0, False
        following[n] = failures[n] > m1


@kernel
def count_outcomes(
    failures: Indices,
    scout_improved: Mask,
    following: Mask,
    stall: Indices,
    best_f: Vector,
    global_f: float,
    m1: int,
) -> None:
    """Update the failure counts after a move. `global_f` is the swarm's best value before it."""
    for n in range(len(failures)):
        if stall[n] > 0:
            failures[n] += 1
        elif not following[n]:
            failures[n], scout_improved[n] = 0, True
        elif best_f[n] < global_f:
            failures[n] = m1 + 1
        global_f = min(global_f, best_f[n])


@kernel
def _swap(x: Matrix, v: Matrix, resting: Matrix, is_follower: Mask, wanted: Mask) -> None:
    for n in range(len(x)):
        if is_follower[n] != wanted[n]:
            is_follower[n] = wanted[n]
            for d in range(x.shape[1]):
                x[n, d], resting[0, n, d] = resting[0, n, d], x[n, d]
                v[n, d], resting[1, n, d] = resting[1, n, d], v[n, d]


class Layers:
    """The resting particle of each layer. The swarm holds the one that moves."""

    def __init__(self, swarm: Swarm) -> None:
        self._swarm, self._resting = swarm, np.array([swarm.x, swarm.v])
        self._is_follower = np.zeros(len(swarm.x), dtype=bool)

    def activate(self, followers: Mask) -> None:
        """Put the followers of the marked layers into the swarm, and the scouts of the others."""
        _swap(self._swarm.x, self._swarm.v, self._resting, self._is_follower, followers)
