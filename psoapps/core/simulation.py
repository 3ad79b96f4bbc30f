"""The user's own code or program, which may be slow, may print and may fail."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.runs import RunData
from psoapps.core.space import Space

# Blocks of output rows, each with the index of its first row, in the order in which they finish.
# An empty block is a heartbeat, which gives a run the chance to stop.
Blocks: TypeAlias = Generator[tuple[int, Matrix], None, None]


@dataclass(frozen=True)
class Trial:
    """One call of a simulation, as plain data that can be stored or sent."""

    values: tuple[float, ...]
    outputs: Mapping[str, Any] = field(default_factory=dict)  # Each is a number or a list.
    failure: str = ""
    log: str = ""  # What it printed, if it failed.
    seconds: float = 0.0
    repeat: int = 0  # How many calls at the same values came before it.

    @property
    def key(self) -> tuple[float, ...]:
        return key_of(self.values, self.repeat)


def key_of(values: Sequence[float], repeat: int) -> tuple[float, ...]:
    """Return what tells a call from all others."""
    return (*values, repeat) if repeat else tuple(values)


# Given the digests of a problem's keys, and its variables, this returns its earlier trials.
Recall: TypeAlias = Callable[[Mapping[str, str], Space], Sequence[Trial]]


@dataclass(frozen=True)
class Calls:
    """A simulation as one call for each point, which can be journalled and sent to workers."""

    call: Callable[[Vector], Trial]
    row: Callable[[Trial], Vector]  # This flattens the outputs; they are NaN if the call failed.
    isolated: bool  # Each call waits for another process, so threads can make several.


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """User code whose outputs reach the problem's evaluation as columns after the values."""

    run: Callable[[Matrix], Blocks]
    # This also takes each point's number of earlier calls, and so never answers with one of those.
    rerun: Callable[[Matrix, Sequence[int]], Blocks] | None = None
    calls: Calls | None = None
    probes: Sequence[Trial] = ()  # The calls that showed what the outputs are.
    expensive: bool = False  # If so, no point is evaluated twice.
    abandon: Callable[[], None] = lambda: None  # This ends the simulation's processes.
    given: RunData | None = None  # Runs from the user's table, which cost nothing.
    # A resumed run has its earlier trials, and a test of whether any run has evaluated a point.
    earlier: Sequence[Trial] = ()
    is_known: Callable[[tuple[float, ...]], bool] = lambda values: False


def with_outputs(values: Matrix, blocks: Mapping[int, Matrix]) -> tuple[list[int], Matrix]:
    """Return the indices of the finished rows, and their values followed by their outputs."""
    firsts = sorted(blocks)
    rows = [first + i for first in firsts for i in range(len(blocks[first]))]
    return rows, np.hstack([values[rows], np.concatenate([blocks[first] for first in firsts])])


def drop_roundoff(values: Matrix) -> Matrix:
    """Remove the rounding noise of scales and steps, so that a repeated point is recognised."""
    short = np.array([float(f"{value:.12g}") for value in values.flat]).reshape(values.shape)
    return np.where(np.abs(short - values) <= 1e-14 * np.abs(values), short, values) + 0.0
