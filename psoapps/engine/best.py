"""The best point of a search, and a short list of good ones that differ from each other."""

import math
from dataclasses import dataclass, replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.space import Space
from psoapps.engine.scoring import INFEASIBLE

_LENGTH, _LENGTH_IN_A_FIT = 12, 40
_DISTINCT_SHARE = 0.05  # Designs are alike within this share of each real variable's range.
_DISTINCT_SHARE_IN_A_FIT = 0.002  # A fit's ranges span decades, and its descents end precisely.


@dataclass
class Best:
    """The best point of a run, or of a portion of one. Its score is infinite until there is one."""

    point: Vector
    score: float = math.inf
    objective: float = math.nan
    slacks: Vector | None = None

    @property
    def found(self) -> bool:
        return self.score < math.inf

    @property
    def feasible(self) -> bool:
        return self.score < INFEASIBLE

    def copy(self) -> "Best":
        return replace(self)


class Shortlist:
    """The best few designs at which local searches ended, no two alike."""

    def __init__(self, space: Space, for_a_fit: bool) -> None:
        self.designs: list[Best] = []
        self._space = space
        self._length = _LENGTH_IN_A_FIT if for_a_fit else _LENGTH
        self._share = _DISTINCT_SHARE_IN_A_FIT if for_a_fit else _DISTINCT_SHARE

    def offer(self, design: Best) -> None:
        full = len(self.designs) == self._length
        if not design.feasible or (full and design.score >= self.designs[-1].score):
            return
        similar = [each for each in self.designs if self.alike(each.point, design.point)]
        if all(design.score < old.score for old in similar):
            others = [each for each in self.designs if not any(each is old for old in similar)]
            ranked = sorted([*others, design.copy()], key=lambda each: each.score)
            self.designs = ranked[: self._length]

    def alike(self, first: Vector, second: Vector) -> bool:
        space = self._space
        near = np.abs(first - second) <= self._share * space.usual.width
        if not near[~space.discrete].all():
            return False
        return np.array_equal(space.numbers(first), space.numbers(second))
