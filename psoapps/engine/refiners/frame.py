"""The coordinates that local solvers work in."""

from functools import cached_property

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.variables import Space

_UNITS_PER_RANGE = 2 * np.pi  # A first step of length 1 is then a modest one, and 1 rad in angle.


class Frame:
    """Offsets z from an origin, along the variables that can move, all scaled alike."""

    def __init__(self, space: Space, origin: Vector, directions: Matrix | None = None) -> None:
        box = space.box
        self.free = np.flatnonzero(box.width > 0)
        self.size = len(self.free)
        self._space, self._origin = space, origin
        self._scale = box.width[self.free] / _UNITS_PER_RANGE
        walled = ~space.periodic[self.free]
        self.lower = np.where(walled, (box.lower - origin)[self.free] / self._scale, -np.inf)
        self.upper = np.where(walled, (box.upper - origin)[self.free] / self._scale, np.inf)
        self._walled = bool(walled.any())
        # Along other directions, bounds would no longer form a box.
        self._directions = None if self._walled or self.size < len(origin) else directions

    def points(self, z: Matrix) -> Matrix:
        """The points of the box at these offsets."""
        offsets = (z if self._directions is None else z @ self._directions) * self._scale
        if self.size == len(self._origin):
            return self._space.confine(self._origin + offsets)
        points = np.tile(self._origin, (len(z), 1))
        points[:, self.free] += offsets
        return self._space.confine(points)

    def offsets(self, points: Matrix) -> Matrix:
        """The inverse of `points`."""
        z: Matrix = (points - self._origin)[:, self.free] / self._scale
        return z if self._directions is None else z @ self._inverse_directions

    @cached_property
    def _inverse_directions(self) -> Matrix:
        return np.asarray(np.linalg.inv(np.asarray(self._directions)), dtype=float)

    def slopes(self, z: Matrix, by_value: Matrix) -> Matrix:
        """Turn rows of derivatives by the problem's values into derivatives by z."""
        slopes = by_value if self.size == len(self._origin) else by_value[:, self.free]
        slopes = slopes * self._scale
        if self._walled:  # Beyond a wall the point no longer moves.
            slopes *= (z >= self.lower) & (z <= self.upper)
        return slopes if self._directions is None else slopes @ self._directions.T
