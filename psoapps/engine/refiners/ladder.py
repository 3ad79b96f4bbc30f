"""Ever sharper surrogates, which hops and shakes both descend.

A blunt surrogate has wide valleys that are cheap to descend. Only the promising ones are descended
again on sharper surrogates, which follow the true objective more closely.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.descent import descend
from psoapps.engine.refiners.frame import Frame


class Rung(NamedTuple):
    sharpness: int
    tolerance: float
    promising: float  # Valleys within this factor of the lowest on this rung go on to the next.


class Ladder:
    """Rungs are numbered by `level`, from the bluntest. Each remembers its lowest valley."""

    def __init__(
        self, evaluator: Evaluator, frame: Frame, rungs: Sequence[Rung], most_steps: int
    ) -> None:
        self.lowest = np.full(len(rungs), np.inf)
        self._evaluator, self._frame = evaluator, frame
        self._rungs, self._most_steps = rungs, most_steps

    def descend(self, level: int, starts: Matrix) -> tuple[Matrix, Vector, Mask]:
        """Where each start ends, its height there, and whether that is worth the next rung."""
        sharpness, tolerance, promising = self._rungs[level]
        z, heights = descend(
            self._evaluator, self._frame, starts, sharpness, tolerance, self._most_steps
        )
        self.lowest[level] = min(self.lowest[level], heights.min(initial=np.inf))
        return z, heights, heights <= promising * self.lowest[level]

    def accepts(
        self, level: int, old: Vector, new: Vector, heat: Vector | float, rng: np.random.Generator
    ) -> Mask:
        """The Metropolis rule. `heat` is the typical rise accepted, relative to the lowest."""
        return np.asarray(new < old + heat * self.lowest[level] * rng.exponential(size=len(old)))
