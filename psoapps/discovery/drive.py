"""The inputs that drive one trajectory, as straight pieces between knots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector


@dataclass(frozen=True)
class Drive:
    """The first piece also holds before its knot, and the last one for ever after."""

    knots: Vector
    levels: Matrix  # These two have a row for each knot, and a column for each input.
    slopes: Matrix

    @classmethod
    def of(cls, times: Vector, columns: Matrix, held: Sequence[bool]) -> "Drive":
        """Join each column's values by lines, or hold them. Two values at one time make a step."""
        order = np.argsort(times, kind="stable")
        knots = np.unique(times)
        knots = np.r_[knots[0] - 1, knots]
        levels, slopes = np.zeros((2, len(knots), len(held)))
        for index, column in enumerate(columns[order].T):
            t, y = times[order][~np.isnan(column)], column[~np.isnan(column)]
            before = np.searchsorted(t, knots, "right") - 1
            left, right = before.clip(0), (before + 1).clip(0, len(t) - 1)
            if not held[index]:
                gaps = t[right] - t[left]
                slopes[:, index] = (y[right] - y[left]) / np.where(gaps > 0, gaps, np.inf)
            levels[:, index] = y[left] + slopes[:, index] * (knots - t[left])
        # The integrator stops at each knot, so those within a level stretch are dropped.
        idle = ~(
            slopes[1:].any(axis=1) | slopes[:-1].any(axis=1) | np.diff(levels, axis=0).any(axis=1)
        )
        kept = np.r_[True, ~idle]
        return cls(knots[kept], levels[kept], slopes[kept])

    def at(self, times: Vector) -> Matrix:
        piece = (np.searchsorted(self.knots, times, "right") - 1).clip(0)
        return np.asarray(
            self.levels[piece] + self.slopes[piece] * (times - self.knots[piece])[:, None]
        )
