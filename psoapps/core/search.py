"""The contract between an algorithm and whatever drives it."""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix, Vector

# `scores = yield points`. A lower score is better, and a failed point scores infinity. With
# several objectives, the scores have a column for each.
Search: TypeAlias = Generator[Matrix, Vector, None]


@dataclass(frozen=True)
class Box:
    lower: Vector
    upper: Vector

    @property
    def dimension(self) -> int:
        return len(self.lower)

    @cached_property
    def width(self) -> Vector:
        return self.upper - self.lower

    def sample(self, rng: np.random.Generator, count: int) -> Matrix:
        points = self.lower + self.width * rng.random((count, self.dimension))
        return np.minimum(points, self.upper)  # Rounding can overshoot the bound.


@dataclass
class Context:
    """All that an algorithm knows of its task."""

    box: Box
    budget: int
    rng: np.random.Generator
    starts: Matrix  # Points to put in the first population; often none.
    spent: int = 0  # The driver keeps this count up to date.
    changing: bool = False  # Whether the same point may score differently later on.
    # For each named group of particles, an algorithm may add a function that gives its positions.
    shown: dict[str, Callable[[], Matrix]] = field(default_factory=dict)

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        return self.spent / self.budget

    def first_points(self, count: int) -> Matrix:
        """Return the starting points, followed by uniformly random ones."""
        points = self.box.sample(self.rng, count)
        points[: len(self.starts)] = self.starts[:count]
        return points


@dataclass(frozen=True)
class Algorithm:
    search: Callable[[Context, Any], Search]
    options: type  # A frozen dataclass of `setting` fields.
    source: str
    description: str
    reproduction: str = ""  # A note on whether it reproduces its paper's results.
    several_objectives: bool = False
