"""A swarm of explorers and exploiters (Lynn and Suganthan 2015), which SpadePSO builds on."""

from dataclasses import dataclass

import numpy as np

from psoapps.algorithms.operators import options as option
from psoapps.algorithms.operators.exemplars import Exemplars, learning_probabilities
from psoapps.algorithms.operators.swarm import Swarm
from psoapps.core.search import Context
from psoapps.core.settings import Schedule

EXPLORER_SHARE = 0.375  # The paper has 15 explorers among 40 particles.


@dataclass(frozen=True, kw_only=True)
class HeterogeneousOptions(option.SwarmOptions):
    population: int = option.population(40, 5, "Number of particles, N; three in eight explore")
    inertia: Schedule = option.inertia(0.99, 0.2)
    exploration: Schedule = option.pull(3.0, 1.5, "an explorer's exemplar, c")
    cognitive: Schedule = option.pull(2.5, 0.5, "an exploiter's exemplar, c1")
    social: Schedule = option.pull(0.5, 2.5, "the leader, for an exploiter, c2")
    refresh_gap: int = option.refresh_gap(6)


class SubSwarms:
    """Explorers, which learn from each other, and exploiters, which learn from all and a leader."""

    def __init__(self, context: Context, swarm: Swarm, options: HeterogeneousOptions) -> None:
        self._swarm, self._options = swarm, options
        self._divide()
        context.shown["explorers"] = lambda: swarm.x[: len(self.explorers)]
        context.shown["exploiters"] = lambda: swarm.x[len(self.explorers) :]

    def accelerate(self, progress: float, leader: int) -> None:
        swarm, options, exemplars = self._swarm, self._options, self.exemplars.points
        w = options.inertia.at(progress)
        swarm.accelerate(w, (options.exploration.at(progress), exemplars), rows=self.explorers)
        c1, c2 = options.cognitive.at(progress), options.social.at(progress)
        swarm.accelerate(w, (c1, exemplars), (c2, swarm.best_of(leader)), rows=self.exploiters)

    def shrink(self, size: int) -> None:
        """Keep the best particles of each sub-swarm, in their order and with their exemplars."""
        split, best_f = option.round_half_up(EXPLORER_SHARE * size), self._swarm.best_f
        groups = (self.explorers, split), (self.exploiters, size - split)
        best = (group.start + best_f[group].argsort(kind="stable")[:n] for group, n in groups)
        kept = np.sort(np.concatenate([*best]))
        exemplars = self.exemplars.points[kept]
        self._swarm.keep(kept)
        self._divide()
        self.exemplars.points[:] = exemplars

    def _divide(self) -> None:
        size = len(self._swarm.x)
        split = option.round_half_up(EXPLORER_SHARE * size)
        self.explorers, self.exploiters = range(split), range(split, size)
        pools = np.where(np.arange(size) < split, split, size)
        pc = learning_probabilities(size, least=0, spread=0.25)
        self.exemplars = Exemplars(self._swarm, pc, live=False, pools=pools)
