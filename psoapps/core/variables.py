"""Variables, and the mapping between the search box and the values that users see."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.search import Box


@dataclass(frozen=True)
class Variable:
    name: str
    lower: float
    upper: float
    unit: str = ""
    periodic: bool = False  # An angle: the two bounds are the same point.


class Space:
    """A problem's variables, in order. Methods move in `box`; problems receive values."""

    def __init__(self, variables: Iterable[Variable]) -> None:
        self.variables = tuple(variables)
        self.names = tuple(variable.name for variable in self.variables)
        self.box = Box(
            np.array([variable.lower for variable in self.variables], dtype=float),
            np.array([variable.upper for variable in self.variables], dtype=float),
        )
        self.periodic = np.array([variable.periodic for variable in self.variables], dtype=bool)
        self._any_periodic = bool(self.periodic.any())
        self._turns_per_unit = 1 / np.where(self.periodic, self.box.width, np.inf)

    def __len__(self) -> int:
        return len(self.variables)

    def decode(self, points: Matrix) -> Matrix:
        """The values that points of the box stand for."""
        return points

    def confine(self, points: Matrix) -> Matrix:
        """Bring points into the box: angles wrap round, and the rest stop at their bounds."""
        lower, upper = self.box.lower, self.box.upper
        if self._any_periodic:
            turns = np.floor((points - lower) * self._turns_per_unit)
            points = points - turns * self.box.width
        confined: Matrix = np.minimum(np.maximum(points, lower), upper)
        return confined
