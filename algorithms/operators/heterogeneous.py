"""A swarm of explorers and exploiters (Lynn and Suganthan 2015), which SpadePSO builds on."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators.exemplars import FrozenExemplars, learning_probabilities
from psoapps.algorithms.operators.swarm import (
    INERTIA,
    MOST_PARTICLES,
    STRENGTH,
    Swarm,
    SwarmOptions,
)
from psoapps.core.settings import Schedule, setting, whole

_EXPLORER_SHARE = 0.375


@dataclass(frozen=True, kw_only=True)
class HeterogeneousOptions(SwarmOptions):
    population: int = setting(
        40, whole(5, MOST_PARTICLES), "Number of particles, N; three in eight are explorers"
    )
    inertia: Schedule = setting(Schedule(0.99, 0.2), INERTIA, "Inertia weight, w")
    exploration: Schedule = setting(
        Schedule(3.0, 1.5), STRENGTH, "An explorer's pull toward its exemplar, c"
    )
    cognitive: Schedule = setting(
        Schedule(2.5, 0.5), STRENGTH, "An exploiter's pull toward its exemplar, c1"
    )
    social: Schedule = setting(
        Schedule(0.5, 2.5), STRENGTH, "An exploiter's pull toward the leader, c2"
    )
    refresh_gap: int = setting(
        6, whole(1, 1_000_000), "Generations without improvement before an exemplar is rebuilt"
    )


class SubSwarms:
    """Explorers learn only from each other. Exploiters learn from all, and follow a leader."""

    def __init__(self, swarm: Swarm, options: HeterogeneousOptions) -> None:
        size = options.population
        split = math.floor(_EXPLORER_SHARE * size + 0.5)
        self.explorers, self.exploiters = range(split), range(split, size)
        pools = np.where(np.arange(size) < split, split, size)
        self.exemplars = FrozenExemplars(swarm, learning_probabilities(size, 0, 0.25), pools)
        self._swarm, self._options = swarm, options

    def steer(self, progress: float, leader: int) -> None:
        swarm, options, exemplars = self._swarm, self._options, self.exemplars.points
        w = options.inertia.at(progress)
        swarm.steer(self.explorers, w, (options.exploration.at(progress), exemplars))
        swarm.steer(
            self.exploiters,
            w,
            (options.cognitive.at(progress), exemplars),
            (options.social.at(progress), swarm.best_of(leader)),
        )
