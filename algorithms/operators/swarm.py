"""The state of a particle swarm, its velocity and position updates, and its clocks."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from psoapps.algorithms.operators.motion import advance, attract, attract_each, bounce, update_bests
from psoapps.algorithms.operators.options import SwarmOptions
from psoapps.algorithms.operators.stream import open_stream
from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.search import Context, Search

_MAX_IDLE_GENERATIONS = 50  # This gives a swarm time to drift back into the box unaided.


class Swarm:
    """A set of particles, one per row, with positions x, velocities v and personal bests best_x."""

    def __init__(self, context: Context, options: SwarmOptions) -> None:
        size, box = options.population, context.box
        v_max = options.top_speed * box.width
        self.x = context.first_points(size)
        self.v = v_max * (2 * context.rng.random(self.x.shape) - 1)
        self.best_x = self.x.copy()
        self.best_f = np.full(size, np.inf)
        self.f = np.full(size, np.inf)  # Each particle's score when it was last evaluated.
        self.stall = np.zeros(size, dtype=np.int64)  # Generations since each particle improved.
        self.leader = 0  # The index of the particle with the lowest best_f.
        self.stream = open_stream(context.rng)
        self._limits = np.array([box.lower, box.upper, v_max])
        self._clip, self._bounce = options.bounds != "skip", options.bounds == "bounce"
        self._inside = np.arange(size, dtype=np.int64)
        self._batch = self.x.copy()
        self._idle, self._evaluated = 0, size
        context.shown["all"] = lambda: self.x

    @classmethod
    def start(cls, context: Context, options: SwarmOptions) -> Generator[Matrix, Vector, "Swarm"]:
        """Create a swarm, evaluate its initial positions, and return it."""
        swarm = cls(context, options)
        swarm._update_bests((yield swarm._batch))
        swarm.stall[:] = 0
        return swarm

    @property
    def improved(self) -> Mask:
        """Mark the particles that improved in the last move. Read it before resetting `stall`."""
        return np.asarray(self.stall == 0)

    @property
    def evaluated(self) -> Indices:
        """Return the indices of the particles that the last move left inside the box."""
        return self._inside[: self._evaluated]

    @property
    def global_best(self) -> Matrix:
        return self.best_of(self.leader)

    def best_of(self, particle: int) -> Matrix:
        """Return one particle's personal best with shape (1, D), as a target for others."""
        return self.best_x[particle : particle + 1]

    def accelerate(self, w: float, *terms: tuple[float, Matrix], rows: range | None = None) -> None:
        """Set v = w v + the sum of c r (target - x) over (c, target) terms, in `rows` or all."""
        first, stop = (0, len(self.x)) if rows is None else (rows.start, rows.stop)
        for c, targets in terms:
            attract(self.v, self.x, first, stop, w, c, targets, self.stream)
            w = 1.0

    def accelerate_each(self, w: float, *terms: tuple[Vector, Matrix]) -> None:
        """Update all velocities as `accelerate` does, with a coefficient c for each particle."""
        for c, targets in terms:
            attract_each(self.v, self.x, w, c, targets, self.stream)
            w = 1.0

    def keep(self, particles: Indices) -> None:
        """Remove every particle that is not listed."""
        for name in ("x", "v", "best_x", "best_f", "f", "stall"):
            setattr(self, name, getattr(self, name)[particles])
        self.leader = int(self.best_f.argmin())

    def move(self) -> Search:
        """Move all particles, evaluate those inside the box, and update the personal bests."""
        # Not in the papers: a swarm that stays outside is clipped once, so that every run ends.
        clip = self._clip or self._idle >= _MAX_IDLE_GENERATIONS
        inside = advance(self.x, self.v, self._limits, clip, self._inside, self._batch)
        if self._bounce:
            bounce(self.x, self.v, self._limits)
        self._idle, self._evaluated = 0 if inside else self._idle + 1, inside
        self._update_bests((yield self._batch[:inside]) if inside else np.empty(0))

    def _update_bests(self, scores: Vector) -> None:
        self.leader = update_bests(
            self.x, self._inside, scores, self.f, self.best_x, self.best_f, self.stall
        )


def evaluation_clock(context: Context) -> Iterator[float]:
    """Yield the share of the budget that is spent at the start of each generation."""
    while True:
        yield context.progress


def generation_clock(context: Context, population: int) -> Iterator[float]:
    """Yield progress by generations. Skipped particles cost nothing, so it may reach 1 early."""
    generations = max(1, context.budget // population)
    return (min(1.0, t / generations) for t in count(1))


@dataclass
class GlobalBest:
    """The best point found, for methods in which it need not be any particle's personal best."""

    x: Matrix  # The shape is (1, D).
    f: float

    @classmethod
    def of(cls, swarm: Swarm) -> "GlobalBest":
        return cls(swarm.global_best.copy(), swarm.best_f[swarm.leader])

    def update(self, points: Matrix, scores: Vector) -> bool:
        """Take the best of the points if it is an improvement, and return whether it was."""
        best = scores.argmin()
        if not scores[best] < self.f:
            return False
        self.x[0], self.f = points[best], scores[best]
        return True
