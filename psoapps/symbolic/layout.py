"""Where values and their derivatives lie in one vector.

The values come first. The derivatives follow in blocks, each for eight columns (parameters), in
which a value's eight derivatives lie together. So one instruction handles all eight.
"""

from typing import Any

import numpy as np

from psoapps.core.arrays import Indices
from psoapps.core.kernel import inner_kernel
from psoapps.core.lanes import LANES


@inner_kernel
def padded(count: int) -> int:
    """Round up to whole groups of eight. The derivatives of so many values start there."""
    return (count + LANES - 1) // LANES * LANES


@inner_kernel
def position(count: int, index: int, column: int) -> int:
    """Return the place of a derivative of one of `count` values."""
    return padded(count) + (column // LANES * count + index) * LANES + column % LANES


def width(count: int, columns: int) -> int:
    """Return the length of a vector of so many values, with derivatives in so many columns."""
    return padded(count) + count * padded(columns) if columns else count


def layers(count: int, columns: int) -> Indices:
    """Return every place, as (the value and then each column, index)."""
    index, column = np.arange(count), np.arange(columns)[:, None]
    places: Any = position(count, index, column)  # type: ignore[arg-type]
    return np.vstack([index, places])
