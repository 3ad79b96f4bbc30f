"""A smooth map from all of space onto a box, for searches that know no bounds."""

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.search import Box

_MARGIN = 0.05  # The map bends within this share of the range from each bound.


class Folding:
    """The variables that can move, in units of their ranges, mirrored at the bounds.

    The map is linear inside and quadratic near a bound, so a minimum on a bound is a smooth one.
    """

    def __init__(self, box: Box) -> None:
        self._box, self._free = box, np.flatnonzero(box.width > 0)
        self.size = len(self._free)

    def points(self, unfolded: Matrix) -> Matrix:
        box, shares = self._box, unfolded
        if self.size and not _MARGIN <= shares.min() <= shares.max() <= 1 - _MARGIN:
            span = 1 + 2 * _MARGIN
            mirrored = span - np.abs((shares + _MARGIN) % (2 * span) - span)
            low, high = mirrored**2 / (4 * _MARGIN), 1 - (span - mirrored) ** 2 / (4 * _MARGIN)
            shares = np.where(mirrored < 2 * _MARGIN, low, mirrored - _MARGIN)
            shares = np.where(mirrored > 1, high, shares)
        if self.size < box.dimension:
            moving, shares = shares, np.zeros((len(shares), box.dimension))
            shares[:, self._free] = moving
        return np.minimum(box.lower + box.width * shares, box.upper)

    def unfolded(self, point: Vector) -> Vector:
        """Return a position that `points` maps to this point of the box."""
        box, free = self._box, self._free
        shares = np.clip((point - box.lower)[free] / box.width[free], 0, 1)
        low = 2 * np.sqrt(_MARGIN * shares) - _MARGIN
        high = 1 + _MARGIN - 2 * np.sqrt(_MARGIN * (1 - shares))
        return np.where(shares < _MARGIN, low, np.where(shares > 1 - _MARGIN, high, shares))
