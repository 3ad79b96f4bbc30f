"""A program over the variables that are free to move, with sparse derivatives by them."""

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.program import PRODUCT, Program
from psoapps.engine.algebraic.intervals import Ranges
from psoapps.engine.algebraic.tape import Evaluation, backward, sparse_gradients


class Subproblem:
    """Some of a program's rows, as functions of the `free` variables. The rest stay as in `z`."""

    def __init__(
        self, program: Program, ranges: Ranges, z: Vector, free: Mask, rows: Mask | None = None
    ) -> None:
        self.program, self.z = program, z
        self.free = np.flatnonzero(free)
        self.lower, self.upper = ranges.lower[self.free], ranges.upper[self.free]
        self._column = np.where(free, np.cumsum(free) - 1, -1)  # It has an entry for each node.
        starts, variables = program.sparsity
        # The places in the gradients that belong to free variables, node by node.
        self._places = np.flatnonzero(free[variables])
        self._starts = np.searchsorted(self._places, starts)
        self._counts = np.diff(self._starts)
        moving = self._counts[program.rows] > 0
        self.rows = np.flatnonzero(moving if rows is None else moving & rows)
        self.equalities, self._floors = program.equalities[self.rows], program.floors[self.rows]
        self._nodes = program.rows[self.rows]
        self.jacobian_rows, self._jacobian_places = self._entries_of(self._nodes)
        self.jacobian_columns = self._column[variables[self._jacobian_places]]
        _, self._goal_places = self._entries_of(np.array([program.objective]))
        self._goal_columns = self._column[variables[self._goal_places]]
        self._lay_out_the_hessian()
        self._sums = np.zeros(len(z))

    def _entries_of(self, nodes: Indices) -> tuple[Indices, Indices]:
        """Return, for each entry of these nodes' gradients, whose it is and where it lies."""
        owners, within = _runs(self._counts[nodes])
        return owners, self._places[self._starts[nodes][owners] + within]

    def _lay_out_the_hessian(self) -> None:
        """List the entries of each nonlinear node's outer product of its arguments' gradients."""
        tape, nodes = self.program.tape, self.program.nonlinear
        a, b = tape.arguments[tape.starts[nodes]], tape.arguments[tape.starts[nodes + 1] - 1]
        owners, within = _runs(self._counts[a] * self._counts[b])
        left, right = np.divmod(within, self._counts[b][owners])
        self._left = self._places[self._starts[a][owners] + left]
        self._right = self._places[self._starts[b][owners] + right]
        self._curved = nodes[owners]
        variables = self.program.sparsity.variables
        self.hessian_rows = self._column[variables[self._left]]
        self.hessian_columns = self._column[variables[self._right]]

    def at(self, x: Vector) -> Evaluation:
        z = self.z.copy()
        z[self.free] = x
        return Evaluation(self.program, z)

    def sizes(self, at: Evaluation) -> Vector:
        """Return a typical size of each free variable, by which to scale it."""
        return np.minimum(self.upper - self.lower, np.maximum(np.abs(at.z[self.free]), 1))

    def values(self, at: Evaluation) -> tuple[float, Vector]:
        """Return the objective, and each row's excess over its floor."""
        return float(at.z[self.program.objective]), at.z[self._nodes] - self._floors

    def gradients(self, at: Evaluation) -> Vector:
        """Return the gradients of all nodes, from which the methods below pick."""
        kinds, starts, arguments, *_ = self.program.tape
        sparsity = self.program.sparsity
        gradients = np.empty(len(sparsity.variables))
        sparse_gradients(kinds, starts, arguments, at.partials, *sparsity, gradients, self._sums)
        return gradients

    def objective_gradient(self, gradients: Vector) -> Vector:
        gradient = np.zeros(len(self.free))
        gradient[self._goal_columns] = gradients[self._goal_places]
        return gradient

    def jacobian(self, gradients: Vector) -> Vector:
        """Return the entries at `jacobian_rows` and `jacobian_columns`."""
        return gradients[self._jacobian_places]

    def half_hessian(
        self, at: Evaluation, gradients: Vector, of_objective: float, of_rows: Vector
    ) -> Vector:
        """Return entries that, added up with their transposes, give a weighted sum's Hessian."""
        kinds, starts, arguments, *_ = self.program.tape
        adjoints = np.bincount(self._nodes, of_rows, len(kinds)).astype(float)
        adjoints[self.program.objective] += of_objective
        backward(starts, arguments, at.partials, adjoints)
        factors = adjoints * np.where(kinds == PRODUCT, 1.0, at.curvatures / 2)
        return np.asarray(factors[self._curved] * gradients[self._left] * gradients[self._right])


def _runs(counts: Indices) -> tuple[Indices, Indices]:
    """Return, for runs of these lengths laid end to end, each entry's run and its place in it."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
