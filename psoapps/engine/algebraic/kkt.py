"""The sparse, symmetric system of an interior-point step, factored with its inertia."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu

from psoapps.core.arrays import Indices, Vector

# Pivots are taken from the diagonal, so that their signs give the inertia. That is stable only
# if both blocks are shifted a little, and iterative refinement then removes the shift's error.
_SHIFT, _REFINEMENTS, _SOLVED = 1e-8, 3, 1e-11
_FIRST_CONVEXIFICATION, _MOST_CONVEXIFICATION = 1e-4, 1e12  # As in Wächter and Biegler (2006).


class KktSystem:
    """The matrix [[H + diag(a), J'], [J, -diag(b)]], of which only the values change."""

    def __init__(self, n: int, m: int, rows: Indices, columns: Indices) -> None:
        """Take the places of entries that, added up with their transposes, give H and J."""
        size = n + m
        self._n, self._size, self.convexification, self._last = n, size, 0.0, 0.0
        keys, self._entry = np.unique(rows * size + columns, return_inverse=True)
        diagonal = np.arange(size)
        rows, columns = np.divmod(keys, size)
        rows, columns = np.r_[rows, columns, diagonal], np.r_[columns, rows, diagonal]
        dominant = np.r_[np.ones(2 * len(keys)), np.full(size, 4.0 * size)]
        self._position = _factors(csc_array((dominant, (rows, columns))), "MMD_AT_PLUS_A").perm_c
        self._position = self._position.astype(np.int64)
        self._order = np.argsort(self._position)
        ordered = self._position[columns] * size + self._position[rows]
        keys, self._slot = np.unique(ordered, return_inverse=True)
        starts = np.searchsorted(keys, np.arange(size + 1) * size)
        layout = (np.zeros(len(keys)), (keys % size).astype(np.int32), starts.astype(np.int32))
        self._matrix = csc_array(layout, shape=(size, size))
        self._diagonal = self._slot[-size:]
        self._shifts = np.r_[np.full(n, _SHIFT / 100), np.full(m, -_SHIFT)]
        self.operations = 0.0  # A measure of the arithmetic in the factorisations so far.

    def factor(self, entries: Vector, a: Vector, b: Vector) -> bool:
        """Factor it, with H made convex on the rows' null space. Return whether that worked."""
        added = np.bincount(self._entry, entries)
        exact = np.bincount(self._slot, np.concatenate([added, added, a, -b]))
        if not np.isfinite(exact).all():
            return False
        self.convexification = 0.0
        while self.convexification < _MOST_CONVEXIFICATION:
            self._matrix.data[:] = exact
            self._matrix.data[self._diagonal[: self._n]] += self.convexification
            self._matrix.data[self._diagonal] += self._shifts
            if self._has_a_minimum():
                self._matrix.data[self._diagonal] -= self._shifts
                self._last = self.convexification or self._last
                return True
            growth = 8 if self._last else 100
            first = max(self._last / 3, 1e-12) if self._last else _FIRST_CONVEXIFICATION
            self.convexification = growth * self.convexification or first
        return False

    def _has_a_minimum(self) -> bool:
        try:
            self._lu = _factors(self._matrix, "NATURAL")
        except RuntimeError:  # A pivot is exactly 0.
            return False
        self.operations += self._lu.nnz * (1 + self._lu.nnz / self._size / 200)
        return int((self._lu.U.diagonal() > 0).sum()) == self._n

    def solve(self, right_side: Vector) -> Vector:
        right_side = right_side[self._order]
        solution = self._lu.solve(right_side)
        for _ in range(_REFINEMENTS):
            residual = right_side - self._matrix @ solution
            if np.abs(residual).max() <= _SOLVED * np.abs(right_side).max():
                break
            solution += self._lu.solve(residual)
        return np.asarray(solution[self._position])


def _factors(matrix: csc_array, ordering: str) -> SuperLU:
    return splu(matrix, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
