"""Adaptive balance search: in each layer, who moves, and when the guide is renewed."""

import numpy as np

from psoapps.algorithms.operators.swarm import Swarm
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def assign_roles(
    failures: Indices, paid: Mask, patience: int, scouting: int, renew: Indices, following: Mask
) -> None:
    """Steps 3 and 4. The scout has the first `scouting` failures of a guide, M1."""
    for n in range(len(failures)):
        renew[n] = failures[n] > patience or (failures[n] > scouting and paid[n])
        if renew[n]:
            failures[n], paid[n] = 0, False
        following[n] = failures[n] > scouting


@kernel
def count_outcomes(
    failures: Indices, paid: Mask, following: Mask, stall: Indices, best_f: Vector, record: float,
    scouting: int,
) -> None:  # fmt: skip
    """Step 5. `record` is the swarm's best value before this generation."""
    for n in range(len(failures)):
        if stall[n] > 0:
            failures[n] += 1
        elif not following[n]:
            failures[n], paid[n] = 0, True
        elif best_f[n] < record:
            failures[n] = scouting + 1
        record = min(record, best_f[n])


@kernel
def _take_turns(x: Matrix, v: Matrix, resting: Matrix, is_follower: Mask, wanted: Mask) -> None:
    for n in range(len(x)):
        if is_follower[n] != wanted[n]:
            is_follower[n] = wanted[n]
            for d in range(x.shape[1]):
                x[n, d], resting[0, n, d] = resting[0, n, d], x[n, d]
                v[n, d], resting[1, n, d] = resting[1, n, d], v[n, d]


class Layers:
    """The swarm holds whichever of each layer's two particles moves. The other rests here."""

    def __init__(self, swarm: Swarm) -> None:
        self._swarm, self._resting = swarm, np.array([swarm.x, swarm.v])
        self._is_follower = np.zeros(len(swarm.x), dtype=bool)

    def wake(self, followers: Mask) -> None:
        _take_turns(self._swarm.x, self._swarm.v, self._resting, self._is_follower, followers)
