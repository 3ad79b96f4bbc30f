"""An LU solver for real or complex systems so small that calling LAPACK costs more than solving."""

from typing import Any

from numpy.typing import NDArray

from psoapps.core.arrays import Indices, Matrix
from psoapps.core.kernel import inner_kernel


@inner_kernel
def factor(shift: complex, jacobian: Matrix, lu: NDArray[Any], pivots: Indices) -> None:
    """Fill `lu` with the LU factors of shift * I - jacobian, storing the pivots as reciprocals."""
    n = len(lu)
    for i in range(n):
        for j in range(n):
            lu[i, j] = -jacobian[i, j]
        lu[i, i] += shift
    for column in range(n):
        pivot, largest = column, 0.0
        for i in range(column, n):
            size = abs(lu[i, column].real) + abs(lu[i, column].imag)
            if size > largest:
                pivot, largest = i, size
        pivots[column] = pivot
        for j in range(n):
            lu[column, j], lu[pivot, j] = lu[pivot, j], lu[column, j]
        value = lu[column, column]  # Numba's complex division would raise at zero.
        lu[column, column] = value.conjugate() * (1 / (value.real**2 + value.imag**2))
        for i in range(column + 1, n):
            if lu[i, column] != 0:
                lu[i, column] *= lu[column, column]
                multiplier = lu[i, column]
                for j in range(column + 1, n):
                    lu[i, j] -= multiplier * lu[column, j]


@inner_kernel
def solve(lu: NDArray[Any], pivots: Indices, b: NDArray[Any]) -> None:
    """Overwrite each of the right-hand sides that are concatenated in b with its solution."""
    n = len(lu)
    for first in range(0, len(b), n):
        x = b[first : first + n]
        for i in range(n):
            x[i], x[pivots[i]] = x[pivots[i]], x[i]
        for i in range(n):
            total = x[i]
            for j in range(i):
                total -= lu[i, j] * x[j]
            x[i] = total
        for i in range(n - 1, -1, -1):
            total, row, known = x[i], lu[i, i + 1 :], x[i + 1 :]
            for j in range(len(row)):
                total -= row[j] * known[j]
            x[i] = total * lu[i, i]
