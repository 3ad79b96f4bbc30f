"""The precision to which measurements were written down."""

import math

import numpy as np

from psoapps.core.arrays import Vector

_SAMPLED = 2_000  # Further values would hardly change the estimate.


def last_place(values: Vector) -> float:
    """Return the finest decimal place that the values use, such as 0.01, and at most 1."""
    sizes = np.abs(values[np.abs(values) > 0][:_SAMPLED])
    for decimals in range(300):
        units = sizes * 10.0**decimals
        if (np.abs(units - np.rint(units)) <= 1e-13 * units).all():
            return 10.0**-decimals
    return 0.0


def rounding_error(values: Vector) -> float:
    """Return the standard deviation of rounding, to decimals or digits, at the largest values."""
    sizes = np.abs(values[np.abs(values) > 0][:_SAMPLED])
    decades = 10.0 ** np.floor(np.log10(sizes))
    leading = min(last_place(sizes / decades), 0.01)
    return max(leading * float(decades.max()), last_place(sizes)) / math.sqrt(12)
