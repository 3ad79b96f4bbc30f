"""A library of candidate terms for the equations behind some time series.

With n states and M terms there are n * M coefficients, numbered equation by equation. A model's
support is the set of its nonzero coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.discovery.dynamics import LibraryDynamics


class Trajectory(NamedTuple):
    times: Vector  # The times are sorted, and may repeat.
    values: Matrix  # Each state has a column, with NaN where it is missing.


@dataclass(frozen=True, kw_only=True)
class Library:
    trajectories: Sequence[Trajectory]
    precision: Vector  # The rounding error of each state's values.
    dynamics: LibraryDynamics
    degrees: Indices  # Each term's degree, or 1 if it is not a monomial.
    uses: Mask  # Whether a term contains a constant, as (term, constant).
    ranges: Matrix  # Each constant's lower and upper bound, both positive.
    allowed: Mask  # This field and the next two have an entry for each coefficient.
    required: Mask
    groups: Indices  # Coefficients that share a number above 0 exclude each other.
    max_terms: int
    stages: Sequence[int]  # The degrees to try, in turn.

    @property
    def states(self) -> int:
        return len(self.precision)

    def constants_in(self, support: Sequence[int]) -> Mask:
        return np.asarray(self.uses[np.array(support, dtype=int) % len(self.degrees)].any(axis=0))
