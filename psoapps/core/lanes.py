"""Eight numbers that a kernel handles with one instruction, such as a state's sensitivities.

These definitions are for plain Python. `lane_types.py` gives kernels their own, on LLVM's vectors.
"""

from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector

LANES = 8


def entries(vector: Vector, offset: int | None) -> Any:
    """Return a view whose entries are groups of eight from `offset` on, or for None, numbers.

    So one kernel serves for both. In a kernel, the view takes no negative index and has no length.
    """
    return vector if offset is None else vector[offset:].reshape(-1, LANES)


def larger(a: Any, b: Any) -> Any:
    return np.maximum(a, b)


def summed(a: Any) -> float:
    return float(np.sum(a))


def aligned_zeros(rows: int, width: int) -> Matrix:
    """Return zeros that start on a cache line, where a group of eight loads twice as fast."""
    spare = np.zeros(rows * width + LANES)
    first = -spare.ctypes.data // spare.itemsize % LANES
    return spare[first : first + rows * width].reshape(rows, width)
