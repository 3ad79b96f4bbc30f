"""Codes of odd length that read the same backwards, among which Barker codes are easier to find.

Such a code has half the variables, and its autocorrelation is real. Its search only supplies a
start, so it works in single precision.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Outputs, PNorm, SmoothedMinimax
from psoapps.core.variables import Variable
from psoapps.problems.radar.short_codes import single_precision_norms

_SURELY_BARKER = 0.9999  # An inner peak this low stays under 1 in double precision.


@dataclass(frozen=True)
class MirrorCodes:
    """A point has a code's phases from the first chip to the middle one."""

    length: int

    @property
    def half(self) -> int:
        return self.length // 2 + 1

    @cached_property
    def problem(self) -> Problem:
        phases = (Variable(f"phase[{t}]", 0, math.tau, periodic=True) for t in range(self.half))
        return Problem(
            name="mirror",
            title="Mirror-symmetric code",
            space=Space(phases),
            evaluate=lambda rows: self.p_norm(rows, 2)[0],
            structure=SmoothedMinimax(p_norm=self.p_norm, lower_bound=_SURELY_BARKER),
        )

    def whole(self, half: Vector) -> Vector:
        return np.concatenate([half, half[-2::-1]])

    @cached_property
    def _transforms(self) -> tuple[np.ndarray, np.ndarray]:
        """The cosine transforms from chips to the spectrum, and from its power to inner lags."""
        n = self.length
        angles, from_middle = np.pi * (np.arange(n) + 0.5) / n, np.arange(self.half)[::-1]
        there = np.cos(np.outer(angles, from_middle)) * np.where(from_middle, 2, 1)
        back = np.cos(np.outer(np.arange(1, n - 1), angles)) / n
        return there.astype(np.float32), back.astype(np.float32)[None]

    def p_norm(self, rows: Matrix, p: int) -> tuple[Outputs, PNorm]:
        """Return the highest inner sidelobe, and their p-norm."""
        peaks, norm = single_precision_norms(rows, p, *self._transforms)
        return Outputs(peaks), norm
