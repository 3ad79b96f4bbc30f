"""The state that every swarm has, and the three things that it does: start, steer, fly."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from psoapps.algorithms.operators.motion import advance, attract, remember
from psoapps.algorithms.operators.stream import open_stream
from psoapps.core.arrays import Matrix
from psoapps.core.search import Context, Search
from psoapps.core.settings import number, one_of, schedule, setting, whole

MOST_PARTICLES = 5_000
INERTIA = schedule(-2, 2)
STRENGTH = schedule(0, 10)
_MOST_IDLE_GENERATIONS = 50


@dataclass(frozen=True, kw_only=True)
class SwarmOptions:
    population: int = setting(40, whole(2, MOST_PARTICLES), "Number of particles, N")
    top_speed: float = setting(
        0.2, number(most=10, positive=True), "Largest step, as a share of each variable's range"
    )
    bounds: str = setting(
        "skip",
        one_of("skip", "clip"),
        "A particle outside the box waits unevaluated until it drifts back, or is put on the wall",
    )


class Swarm:
    """Particles, one to a row: position x, velocity v, and own best point best_x scoring best_f."""

    def __init__(self, context: Context, options: SwarmOptions) -> None:
        size, box = options.population, context.box
        top_speed = options.top_speed * box.width
        self.x = context.first_points(size)
        self.v = top_speed * (2 * context.rng.random(self.x.shape) - 1)
        self.best_x = self.x.copy()
        self.best_f = np.full(size, np.inf)
        self.latest = np.full(size, np.inf)  # Each particle's score when it was last evaluated.
        self.stall = np.zeros(size, dtype=np.int64)  # Generations since its best improved.
        self.leader = 0  # The particle with the best best_f.
        self.everybody = range(size)
        self.stream = open_stream(context.rng)
        self._limits = np.array([box.lower, box.upper, top_speed])
        self._clip = options.bounds == "clip"
        self._inside = np.arange(size, dtype=np.int64)
        self._batch = self.x.copy()
        self._idle = 0

    def best_of(self, particle: int) -> Matrix:
        """One particle's best point, as a target that others can share."""
        return self.best_x[particle : particle + 1]

    def start(self) -> Search:
        """Evaluate everybody where they stand."""
        self._remember((yield self._batch))
        self.stall[:] = 0

    def steer(self, group: range, inertia: float, *pulls: tuple[float, Matrix]) -> None:
        """Set v = inertia v + the sum of strength r (target - x), over (strength, target) pulls."""
        for strength, targets in pulls:
            attract(
                self.v, self.x, group.start, group.stop, inertia, strength, targets, self.stream
            )
            inertia = 1.0

    def fly(self) -> Search:
        """Move everybody, evaluate those inside the box, and update the bests."""
        # Not in the papers: a swarm that stays outside is clipped once, so that every run ends.
        clip = self._clip or self._idle >= _MOST_IDLE_GENERATIONS
        inside = advance(self.x, self.v, self._limits, clip, self._inside, self._batch)
        self._idle = 0 if inside else self._idle + 1
        self._remember((yield self._batch[:inside]) if inside else np.empty(0))

    def _remember(self, scores: Matrix) -> None:
        self.leader = remember(
            self.x, self._inside, scores, self.latest, self.best_x, self.best_f, self.stall
        )


def generation_clock(context: Context, population: int) -> Iterator[float]:
    """Progress by generation. Skipped particles cost nothing, so it reaches 1 early and stays."""
    generations = max(1, context.budget // population)
    return (min(1.0, t / generations) for t in count(1))
