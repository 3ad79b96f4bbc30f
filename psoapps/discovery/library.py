"""A library of candidate terms for the equations behind some time series.

With n states and M terms there are n * M coefficients, numbered equation by equation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from psoapps.core.arrays import Indices, Mask, Matrix, Vector


class Trajectory(NamedTuple):
    times: Vector  # Rising; they may repeat.
    values: Matrix  # A column for each state, with NaN where it is missing.


class Coefficients(NamedTuple):
    coefficients: Vector  # Zero for a term that is left out.
    constants: Vector  # Inside terms, as K is in x / (K + x).


class Dynamics(Protocol):
    def terms(self, times: Vector, states: Matrix, constants: Vector) -> Matrix:
        """Every term's value, as (row, term)."""

    def simulate(
        self, equations: Coefficients, times: Vector, spans: Indices, starts: Matrix,
        tolerance: float, by: Indices | None = None,
    ) -> Matrix:  # fmt: skip
        """Run each span of rows from its start, as (row, layer, state). NaN marks a failure.

        The first layer is the states. Given `by`, their slopes follow: by each entry of the start,
        then by these coefficients, or constants' logarithms, which are numbered after them.
        """


@dataclass(frozen=True, kw_only=True)
class Library:
    trajectories: Sequence[Trajectory]
    precision: Vector  # Of each state's values.
    dynamics: Dynamics
    degrees: Indices  # Of each term. One that is no monomial counts as 1.
    uses: Mask  # As (term, constant).
    ranges: Matrix  # Of each constant; all are positive.
    allowed: Mask  # These three are for each coefficient.
    required: Mask
    rivalry: Indices  # Of those that share a number above 0, a model may have only one.
    most_terms: int
    stages: Sequence[int]  # The degrees to try, in turn.

    @property
    def states(self) -> int:
        return len(self.precision)
