"""The contract between basin hopping and the walkers that it moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector


class NormLevel(NamedTuple):
    """One of the p-norms, of rising p, that a hop descends in turn."""

    p: int
    tolerance: float  # A descent ends when a step gains less than this, relatively.
    promising: float  # Minima within this factor of the level's lowest go on to the next level.


@dataclass(frozen=True, kw_only=True)
class HopSchedule:
    levels: Sequence[NormLevel]
    deciding_level: int  # The level on which a hop is accepted or rejected.
    most_steps: int  # The iteration limit of one descent.
    same_minimum: float  # Two minima whose values differ by less, relatively, count as one.


class Walkers(Protocol):
    """The walkers' positions, as offsets from `origin`, and the way to perturb them."""

    schedule: HopSchedule
    origin: Vector
    values: Vector  # The p-norm of each walker's minimum; infinite until it has one.
    temperatures: Vector  # The typical rise that a walker accepts, over the lowest minimum.

    def propose(self, rng: np.random.Generator) -> Matrix:
        """Return a perturbed position for each walker."""

    def move(self, accepted: Mask, ends: Matrix, values: Vector, rng: np.random.Generator) -> None:
        """Move the walkers whose hops were accepted to the minima that they reached."""
