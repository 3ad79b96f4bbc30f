"""The best point of a search, and a short list of good ones that differ from each other."""

import math
from dataclasses import dataclass, replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.engine.scoring import EXACT_TOLERANCE, INFEASIBLE, score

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

    @classmethod
    def of(cls, problem: Problem, values: Vector, outputs: Outputs) -> "Best":
        """Return a design with outputs that no evaluator has seen, such as estimated ones."""
        slacks, scores = np.empty((1, 0)) if outputs.slacks is None else outputs.slacks, np.empty(1)
        equalities = np.array([each.equality for each in problem.constraints], dtype=bool)
        objective, given = np.array(outputs.objective[:1]), np.array(slacks[:1], order="C")
        score(objective, problem.sign, given, equalities, EXACT_TOLERANCE, scores)
        point = problem.space.encode(values[None])[0]
        return cls(point, float(scores[0]), float(objective[0]), given[0] if given.size else None)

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
