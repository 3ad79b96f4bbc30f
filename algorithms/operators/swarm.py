"""The state that every swarm has, and the three things that it does: start, steer, fly."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from psoapps.algorithms.operators.motion import advance, attract, attract_each, bounce, remember
from psoapps.algorithms.operators.options import SwarmOptions
from psoapps.algorithms.operators.stream import open_stream
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.search import Context, Search

_MOST_IDLE_GENERATIONS = 50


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
        self._clip, self._bounce = options.bounds != "skip", options.bounds == "bounce"
        self._inside = np.arange(size, dtype=np.int64)
        self._batch = self.x.copy()
        self._idle, self._evaluated = 0, size
        context.shown["all"] = lambda: self.x

    @property
    def improved(self) -> Mask:
        """Who beat their own best in the last generation, unless `stall` has been reset since."""
        return np.asarray(self.stall == 0)

    @property
    def evaluated(self) -> Indices:
        """Who was inside the box in the last generation."""
        return self._inside[: self._evaluated]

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

    def steer_each(self, inertia: float, *pulls: tuple[Vector, Matrix]) -> None:
        """The same for everybody, with a strength for each particle."""
        for strengths, targets in pulls:
            attract_each(self.v, self.x, inertia, strengths, targets, self.stream)
            inertia = 1.0

    def keep(self, particles: Indices) -> None:
        """Drop all other particles."""
        for name in ("x", "v", "best_x", "best_f", "latest", "stall"):
            setattr(self, name, getattr(self, name)[particles])
        self.everybody, self.leader = range(len(particles)), int(self.best_f.argmin())

    def fly(self) -> Search:
        """Move everybody, evaluate those inside the box, and update the bests."""
        # Not in the papers: a swarm that stays outside is clipped once, so that every run ends.
        clip = self._clip or self._idle >= _MOST_IDLE_GENERATIONS
        inside = advance(self.x, self.v, self._limits, clip, self._inside, self._batch)
        if self._bounce:
            bounce(self.x, self.v, self._limits)
        self._idle, self._evaluated = 0 if inside else self._idle + 1, inside
        self._remember((yield self._batch[:inside]) if inside else np.empty(0))

    def _remember(self, scores: Vector) -> None:
        self.leader = remember(
            self.x, self._inside, scores, self.latest, self.best_x, self.best_f, self.stall
        )


def evaluation_clock(context: Context) -> Iterator[float]:
    """Progress by the budget, read at the start of each generation."""
    while True:
        yield context.progress


def generation_clock(context: Context, population: int) -> Iterator[float]:
    """Progress by generation. Skipped particles cost nothing, so it reaches 1 early and stays."""
    generations = max(1, context.budget // population)
    return (min(1.0, t / generations) for t in count(1))


@dataclass
class Champion:
    """The best point of all, for methods in which that need not be any particle's own."""

    x: Matrix  # One row.
    f: float

    @classmethod
    def of(cls, swarm: Swarm) -> "Champion":
        return cls(swarm.best_of(swarm.leader).copy(), swarm.best_f[swarm.leader])

    def challenge(self, points: Matrix, scores: Vector) -> bool:
        """Whether one of these points was better, and so took its place."""
        best = scores.argmin()
        if not scores[best] < self.f:
            return False
        self.x[0], self.f = points[best], scores[best]
        return True
