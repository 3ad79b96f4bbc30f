"""A library of candidate terms for the equations behind some time series.

With n states and M terms there are n * M coefficients, numbered equation by equation. A model's
support is the set of its nonzero coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.discovery.drive import Drive
from psoapps.discovery.dynamics import LibraryDynamics


class Trajectory(NamedTuple):
    times: Vector  # The times are sorted, and may repeat.
    values: Matrix  # Each state has a column, with NaN where it is missing.
    drive: Drive | None = None

    def inputs_at(self, times: Vector) -> Matrix:
        return self.drive.at(times) if self.drive else np.empty((len(times), 0))

    def only(self, rows: slice | Indices) -> "Trajectory":
        return Trajectory(self.times[rows], self.values[rows], self.drive)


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
    hidden: int = 0  # So many of the last states have no measurements.
    ceilings: Vector | None = None  # The most that each state's readings can show, or infinity.
    # These two are for a known part: which constants it has, and their starts, or NaN.
    known_constants: Mask | None = None
    known_starts: Vector | None = None
    known_initial: Vector | None = None  # Its initial value of each state, or NaN.
    known_hidden: int = 0  # So many of the hidden states are its own, and come first.
    totals: Sequence[Indices] = ()  # The states of each sum that stays constant.
    never_negative: Mask | None = None  # The coefficients that must not be below 0.

    @property
    def states(self) -> int:
        return len(self.precision)

    @property
    def measured(self) -> int:
        return self.states - self.hidden

    @property
    def usual_constants(self) -> Vector:
        middle = np.sqrt(self.ranges.prod(axis=1))
        starts = middle if self.known_starts is None else self.known_starts
        return np.where(np.isnan(starts), middle, starts)

    def constants_in(self, support: Sequence[int]) -> Mask:
        used = self.uses[np.array(support, dtype=int) % len(self.degrees)].any(axis=0)
        return np.asarray(used if self.known_constants is None else used | self.known_constants)

    def transfers(self, support: Sequence[int]) -> list[list[int]]:
        """Return the groups of a support's coefficients that must add up to zero."""
        groups: dict[tuple[int, int], list[int]] = {}
        for number, total in enumerate(self.totals):
            for column in support:
                state, term = divmod(column, len(self.degrees))
                if state in total:
                    groups.setdefault((number, term), []).append(column)
        return list(groups.values())
