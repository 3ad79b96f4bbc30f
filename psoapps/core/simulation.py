"""The user's own code or program, which may be slow, may print and may fail."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.space import Space

# Blocks of rows, each with the index of its first, in the order in which they are finished. An
# empty block is a sign of life, at which a run can stop.
Blocks: TypeAlias = Generator[tuple[int, Matrix], None, None]


@dataclass(frozen=True)
class Trial:
    """One call, in plain data that can be stored or sent."""

    values: tuple[float, ...]
    outputs: Mapping[str, Any] = field(default_factory=dict)  # Numbers, and lists of them.
    failure: str = ""
    log: str = ""  # What it printed, if it failed.
    seconds: float = 0.0


# Gets a digest of each key of a problem, and its variables. Gives the trials made of it before.
Recall: TypeAlias = Callable[[Mapping[str, str], Space], Sequence[Trial]]


@dataclass(frozen=True)
class Calls:
    """A simulation point by point, so that it can be journalled and sent to workers."""

    call: Callable[[Vector], Trial]
    row: Callable[[Trial], Vector]  # Its outputs side by side; NaN if it failed.
    isolated: bool  # Each call waits for another process, so threads can make several.


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """The problem's evaluations get its outputs as further columns after the values."""

    run: Callable[[Matrix], Blocks]
    calls: Calls | None = None
    probes: Sequence[Trial] = ()  # The calls that showed what the outputs are.
    expensive: bool = False  # No point is to be paid for twice.
    abandon: Callable[[], None] = lambda: None  # Ends its processes.
    # In a resumed run: what it asked for before, and whether any run has had these values.
    earlier: Sequence[Trial] = ()
    is_known: Callable[[tuple[float, ...]], bool] = lambda values: False


def joined(values: Matrix, blocks: Mapping[int, Matrix]) -> tuple[list[int], Matrix]:
    """Which rows these blocks finish, and those rows of values followed by their outputs."""
    firsts = sorted(blocks)
    rows = [first + i for first in firsts for i in range(len(blocks[first]))]
    return rows, np.hstack([values[rows], np.concatenate([blocks[first] for first in firsts])])


def tidied(values: Matrix) -> Matrix:
    """Without the last digit's noise from scales and steps, so that a point is known again."""
    short = np.array([float(f"{value:.12g}") for value in values.flat]).reshape(values.shape)
    return np.where(np.abs(short - values) <= 1e-14 * np.abs(values), short, values) + 0.0
