"""Random numbers inside kernels, where passing a NumPy generator would cost more than the work.

This is SplitMix64 (Steele, Lea and Flood 2014). Each number is a hash of a counter, so a loop
of draws has no serial dependence and compiles to vector instructions.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from psoapps.core.kernel import kernel

Stream: TypeAlias = NDArray[np.uint64]  # A stream is an array of one counter.


def open_stream(rng: np.random.Generator) -> Stream:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@kernel
def uniform_at(counter: np.uint64) -> float:
    """Return the number in [0, 1) at one position of the sequence."""
    z = counter * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return float(np.int64(z >> np.uint64(11))) * 2.0**-53


@kernel
def reserve(stream: Stream, count: int) -> np.uint64:
    """Claim the next `count` positions, and return the first."""
    first: np.uint64 = stream[0]
    stream[0] = first + np.uint64(count)
    return first


@kernel
def uniform(stream: Stream) -> float:
    return uniform_at(reserve(stream, 1))


@kernel
def integer_below(stream: Stream, limit: int) -> int:
    return int(uniform(stream) * limit)
