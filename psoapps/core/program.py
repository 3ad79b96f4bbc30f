"""A problem's formulas as a factorable program: sums, products and functions of one argument.

Exact derivatives, tightened bounds and linear relaxations are all read off this one form.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector

# The kinds of node. Those up to LAST_VARIABLE are variables to a solver. All but the first are
# auxiliary: rows tie each to its arguments, and its kind says which value it has at a design.
VARIABLE, COPY, MAX, ARGMAX, STEP, FLOOR, EQUALS = range(7)
LAST_VARIABLE = EQUALS
AFFINE, PRODUCT, POWER, EXP, LOG, SIN, TANH, ATAN, ERF = range(7, 16)
# Flags: a solver could gain by taking a node for lower than it is, or for higher.
LOWER, HIGHER = 1, 2


class Tape(NamedTuple):
    """The nodes, each after its arguments. Node k's are `arguments[starts[k]:starts[k + 1]]`."""

    kinds: Indices
    starts: Indices
    arguments: Indices
    weights: Vector  # The coefficient of each argument of an affine node.
    constants: Vector  # An affine node's offset, a power's exponent, or the value to be equal to.


class Dependencies(NamedTuple):
    """The variables that node k depends on, as `variables[starts[k]:starts[k + 1]]`."""

    starts: Indices
    variables: Indices


@dataclass(frozen=True, kw_only=True, eq=False)
class Program:
    """Minimise one node, while each of `rows` is at least, or equal to, its entry of `floors`.

    The first nodes are the problem's variables, and the first rows are its constraints.
    """

    tape: Tape
    sparsity: Dependencies
    lower: Vector  # Bounds on each node, which every design meets.
    upper: Vector
    whole: Mask  # The nodes that take only whole numbers.
    gains: Indices  # Each node's flags LOWER and HIGHER.
    objective: int
    rows: Indices
    floors: Vector
    equalities: Mask
    scales: Vector  # A constraint's slack is its row's excess over the floor, divided by this.
    # A variable that multiplies the margin of each strict inequality, such as x > 0, if any.
    strictness: int | None = None

    @cached_property
    def is_variable(self) -> Mask:
        return np.asarray(self.tape.kinds <= LAST_VARIABLE)

    @cached_property
    def integers(self) -> Indices:
        """The variables that take only whole numbers, auxiliary ones included."""
        return np.flatnonzero(self.is_variable & self.whole)

    @cached_property
    def nonlinear(self) -> Indices:
        return np.flatnonzero(self.tape.kinds > AFFINE)

    @cached_property
    def steps(self) -> int:
        """How many comparisons and roundings there are, at which a value jumps."""
        return int(np.isin(self.tape.kinds, (STEP, FLOOR)).sum())

    @cached_property
    def uses(self) -> Indices:
        """How many nonlinear nodes each node is an argument of."""
        is_nonlinear = np.repeat(self.tape.kinds > AFFINE, np.diff(self.tape.starts))
        return np.bincount(self.tape.arguments[is_nonlinear], minlength=len(self.lower))

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is linear, but for products with an on/off factor, which can be made so."""
        kinds, starts, arguments, *_ = self.tape
        binary = self.whole & (self.upper - self.lower <= 1)
        first = starts[self.nonlinear]
        if (kinds[self.nonlinear] != PRODUCT).any():
            return False
        return bool((binary[arguments[first]] | binary[arguments[first + 1]]).all())

    def with_constraints(self, indices: Sequence[int]) -> "Program":
        """Return the program without its other constraints."""
        own = np.array(indices, dtype=np.int64)
        kept = np.r_[own, len(self.scales) : len(self.rows)]
        rows, floors, equalities = self.rows[kept], self.floors[kept], self.equalities[kept]
        return replace(
            self, rows=rows, floors=floors, equalities=equalities, scales=self.scales[own]
        )

    def with_slacks(self, factors: Vector | float, added: Vector | float) -> "Program":
        """Return the program in which each constraint's slack is multiplied and then added to."""
        floors, scales = self.floors.copy(), self.scales / factors
        floors[: len(scales)] -= added * scales
        return replace(self, floors=floors, scales=scales)

    def arguments_of(self, node: int) -> Indices:
        return self.tape.arguments[self.tape.starts[node] : self.tape.starts[node + 1]]
