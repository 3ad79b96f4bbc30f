"""The coordinates that local solvers work in."""

from functools import cached_property

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import Evaluating, SmoothedMinimax

_UNITS_PER_RANGE = 2 * np.pi  # A first step of length 1 is then a modest one, and 1 rad in angle.
_SMALLEST_MAGNITUDE = 1e-6  # A value below this share of its range says nothing of its scale.
_SMALLEST_SIZE = 1e-3  # A size is scaled by at least this share of its range, so that it can grow.


class LocalCoordinates:
    """Offsets z from an origin, along the real variables that can move.

    Each is scaled by its range. `by_magnitude` scales it by its size at the origin if that is less,
    which suits a minimum that lies in a small corner of a generous range. `by_size` does so only
    for variables that must be positive, since a value that may cross 0 can be small by chance.
    """

    def __init__(
        self,
        evaluator: Evaluating,
        origin: Vector,
        by_magnitude: bool = False,
        by_size: bool = False,
    ) -> None:
        space, structure, box = evaluator.space, evaluator.structure, evaluator.space.box
        directions = structure.directions if isinstance(structure, SmoothedMinimax) else None
        self.free = np.flatnonzero(space.movable & ~space.discrete)
        self.size = len(self.free)
        self._space, self._origin, self._free_origin = space, origin, origin[self.free]
        self._all_free = self.size == len(origin)
        width = box.width[self.free]
        # The size of a logarithm or an angle says nothing of its scale.
        relative = (space.log | space.periodic)[self.free]
        self.magnitude = np.where(relative, 1.0, np.abs(origin[self.free]))
        self.scale = width / _UNITS_PER_RANGE
        if by_magnitude:
            small = self.magnitude < _SMALLEST_MAGNITUDE * width
            self.scale = np.where(small, self.scale, np.minimum(self.scale, self.magnitude))
        elif by_size:
            sizes = np.clip(self.magnitude, _SMALLEST_SIZE * width, self.scale)
            self.scale = np.where(space.lower[self.free] > 0, sizes, self.scale)
        bounded = ~space.periodic[self.free]
        self._bounds = box.lower[self.free], box.upper[self.free]
        lower, upper = ((bound - origin[self.free]) / self.scale for bound in self._bounds)
        self.lower, self.upper = np.where(bounded, lower, -np.inf), np.where(bounded, upper, np.inf)
        self._near_bounds = self.lower + 1e-13, self.upper - 1e-13
        self._any_bounded = bool(bounded.any())
        # Along other directions, bounds would no longer form a box.
        self._directions = directions if self._all_free and not self._any_bounded else None

    def points(self, z: Matrix) -> Matrix:
        """Return the points of the box at these offsets."""
        offsets = z if self._directions is None else z @ self._directions
        moved = self._free_origin + self.scale * offsets
        if self._any_bounded:  # Land exactly on a bound, and not a rounding error short of it.
            np.copyto(moved, self._bounds[0], where=z <= self._near_bounds[0])
            np.copyto(moved, self._bounds[1], where=z >= self._near_bounds[1])
        if self._all_free:
            return self._space.confine(moved)
        points = self._origin[None].repeat(len(z), axis=0)
        points[:, self.free] = moved
        return self._space.confine(points)

    def offsets(self, points: Matrix) -> Matrix:
        """Return the offsets of these points of the box."""
        z: Matrix = (points - self._origin)[:, self.free] / self.scale
        return z if self._directions is None else z @ self._inverse_directions

    @cached_property
    def _inverse_directions(self) -> Matrix:
        return np.asarray(np.linalg.inv(np.asarray(self._directions)), dtype=float)

    def derivatives(self, z: Matrix, by_value: Matrix) -> Matrix:
        """Turn rows of derivatives by the problem's values into derivatives by z."""
        if self._space.log.any():
            values = self._space.decode(self.points(np.atleast_2d(z)))
            by_value = by_value * np.where(self._space.log, values, 1.0)
        by_z = (by_value if self._all_free else by_value[:, self.free]) * self.scale
        if self._any_bounded:  # Beyond a bound the point no longer moves.
            by_z *= (z >= self.lower) & (z <= self.upper)
        return by_z if self._directions is None else by_z @ self._directions.T
