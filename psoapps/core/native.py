"""Calls to machine code that was made while the program runs, such as a model's equations."""

import ctypes
from functools import lru_cache
from typing import Any

from psoapps.core.arrays import Vector

_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_double, *[ctypes.c_void_p] * 3)


def call(address: int, t: float, states: Vector, inputs: Vector, out: Vector) -> None:
    """Fill `out` by the routine at `address`. The arrays must be contiguous and long enough.

    In a kernel this is a direct call. Since the address is only data, one cached kernel serves
    every model.
    """
    _routine(address)(t, states.ctypes.data, inputs.ctypes.data, out.ctypes.data)


@lru_cache(64)
def _routine(address: int) -> Any:
    return _ROUTINE(address)
