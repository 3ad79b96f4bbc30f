"""A sparse LU solver for shift * I - J, where J is a model's Jacobian.

The pivots are on the diagonal, in an order that is chosen once. They suffice, since Newton's method
corrects an inexact solution, and a shorter step has a larger shift.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.lanes import entries

_Unsigned = NDArray[np.uint32]  # Kernels need not test such an index for being negative.


class Sparsity(NamedTuple):
    """The entries of the factors, row after row in the order of elimination."""

    order: _Unsigned  # The state that each row belongs to.
    starts: _Unsigned  # Each row's first entry, and then the number of entries.
    diagonals: _Unsigned  # Each row's pivot. L lies before it, and U after.
    columns: _Unsigned  # The state that each entry multiplies.
    rows: _Unsigned  # The row of that state.
    sources: _Unsigned  # Each entry's place among the Jacobian's, or past them if it is fill-in.

    @classmethod
    def of(cls, jacobian: Sequence[Iterable[int]]) -> "Sparsity":
        """Order the pivots by Markowitz's (1957) rule, given the columns that each row uses."""
        n, used = len(jacobian), [(i, j) for i, row in enumerate(jacobian) for j in row]
        sources = np.full((n, n), len(used))
        sources[tuple(np.array(used, dtype=int).reshape(-1, 2).T)] = np.arange(len(used))
        filled = (sources < len(used)) | np.eye(n, dtype=bool)
        left, order = np.ones(n, dtype=bool), []
        for _ in range(n):
            in_row, in_column = (filled & left).sum(axis=1), filled[left].sum(axis=0)
            order.append(pivot := np.where(left, (in_row - 1) * (in_column - 1), n * n).argmin())
            left[pivot] = False
            filled[filled[:, pivot] & left] |= filled[pivot] & left
        states = np.array(order, dtype=int)
        own, rows = np.nonzero(filled[np.ix_(states, states)])
        starts, diagonals = np.searchsorted(own, np.arange(n + 1)), np.flatnonzero(own == rows)
        parts = states, starts, diagonals, states[rows], rows, sources[states[own], states[rows]]
        return cls(*(each.astype(np.uint32) for each in parts))


@inner_kernel
def factor(
    real_shift: float, pair_shift: complex, jacobian: Vector, at: Sparsity, lu: Matrix, row: Matrix
) -> None:
    """Factor for a real and a complex shift, storing the pivots as reciprocals.

    The columns of `lu` are the real factors, and the two parts of the complex ones. `row` is a work
    array with the same columns.
    """
    for k in range(len(at.order)):
        for p in range(at.starts[k], at.starts[k + 1]):
            j = at.columns[p]
            row[j, 0] = row[j, 1] = -jacobian[at.sources[p]]
            row[j, 2] = 0.0
        own = at.order[k]
        row[own, 0] += real_shift
        row[own, 1] += pair_shift.real
        row[own, 2] += pair_shift.imag
        for p in range(at.starts[k], at.diagonals[k]):
            j, pivot = at.columns[p], at.diagonals[at.rows[p]]
            lu[p, 0] = real = row[j, 0] * lu[pivot, 0]
            lu[p, 1] = a = row[j, 1] * lu[pivot, 1] - row[j, 2] * lu[pivot, 2]
            lu[p, 2] = b = row[j, 1] * lu[pivot, 2] + row[j, 2] * lu[pivot, 1]
            for q in range(pivot + np.uint32(1), at.starts[at.rows[p] + np.uint32(1)]):
                j = at.columns[q]
                row[j, 0] -= real * lu[q, 0]
                row[j, 1] -= a * lu[q, 1] - b * lu[q, 2]
                row[j, 2] -= a * lu[q, 2] + b * lu[q, 1]
        pivot, inverse = at.diagonals[k], 1 / (row[own, 1] ** 2 + row[own, 2] ** 2)
        lu[pivot, 0] = 1 / row[own, 0]
        lu[pivot, 1], lu[pivot, 2] = row[own, 1] * inverse, -row[own, 2] * inverse
        for p in range(pivot + np.uint32(1), at.starts[k + 1]):
            j = at.columns[p]
            lu[p, 0], lu[p, 1], lu[p, 2] = row[j, 0], row[j, 1], row[j, 2]


@inner_kernel
def solve_real(at: Sparsity, lu: Matrix, b: Vector, offset: int | None) -> None:
    """Overwrite the states of b, or its block at `offset`, with the real system's solution."""
    x = entries(b, offset)
    for k in range(len(at.order)):
        total = x[at.order[k]]
        for p in range(at.starts[k], at.diagonals[k]):
            total = total - lu[p, 0] * x[at.columns[p]]
        x[at.order[k]] = total
    for k in range(len(at.order) - 1, -1, -1):
        total = x[at.order[k]]
        for p in range(at.diagonals[k] + np.uint32(1), at.starts[k + 1]):
            total = total - lu[p, 0] * x[at.columns[p]]
        x[at.order[k]] = total * lu[at.diagonals[k], 0]


@inner_kernel
def solve_both(at: Sparsity, lu: Matrix, x: Any, u: Any, v: Any) -> None:
    """Overwrite x with the real system's solution, and u + iv with the complex one's."""
    for k in range(len(at.order)):
        i = at.order[k]
        x[i], u[i], v[i] = _less_known(at, lu, i, at.starts[k], at.diagonals[k], x, u, v)
    for k in range(len(at.order) - 1, -1, -1):
        i, p = at.order[k], at.diagonals[k]
        real, a, b = _less_known(at, lu, i, p + np.uint32(1), at.starts[k + 1], x, u, v)
        x[i], u[i], v[i] = real * lu[p, 0], a * lu[p, 1] - b * lu[p, 2], a * lu[p, 2] + b * lu[p, 1]


@inner_kernel
def _less_known(
    at: Sparsity, lu: Matrix, i: int, first: int, end: int, x: Any, u: Any, v: Any
) -> tuple[Any, Any, Any]:
    real, a, b = x[i], u[i], v[i]
    for p in range(first, end):
        j = at.columns[p]
        real = real - lu[p, 0] * x[j]
        a, b = a - (lu[p, 1] * u[j] - lu[p, 2] * v[j]), b - (lu[p, 1] * v[j] + lu[p, 2] * u[j])
    return real, a, b
