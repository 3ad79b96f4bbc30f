"""Tied limits, which gain more when relaxed together than their single gains add up to."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from psoapps.core.errors import CodeError
from psoapps.engine.budget import Stopped

_BEYOND_CURVATURE = 1.1  # Gains from steps of 1% add up to within a few percent, if not tied.
_NEGLIGIBLE = 1e-3  # A gain below this share of the gain from all limits counts as none.
_MOST_SPLIT = 24  # A larger tie is reported whole, since splitting it takes a solve for each limit.


@dataclass(frozen=True)
class Tie:
    indices: list[int]  # The indices of the constraints.
    gain: float  # The gain from relaxing all of them by 1%.


def ties(alone: Mapping[int, float], together: Callable[[Sequence[int]], float]) -> list[Tie]:
    """Return separate ties, given each limit's gain and a function that solves for a set's.

    Each is cut down by a deletion filter, as a conflict is.
    """
    found: list[Tie] = []
    rest = [index for index, gain in alone.items() if gain >= 0]
    if len(rest) < 2:
        return found
    with suppress(Stopped, CodeError):
        gains = {tuple(rest): together(rest)}
        least = _NEGLIGIBLE * gains[tuple(rest)]

        def tie_of(indices: list[int]) -> Tie | None:
            if len(indices) < 2:
                return None
            if (key := tuple(indices)) not in gains:
                gains[key] = together(indices)
            expected = _BEYOND_CURVATURE * sum(alone[index] for index in indices)
            return Tie(indices, gains[key]) if gains[key] > expected + least else None

        # Those that gain nothing alone go first, since the others' gains could hide their tie.
        while tie := tie_of([i for i in rest if alone[i] <= least]) or tie_of(rest):
            found.append(tie)
            for index in tie.indices if len(tie.indices) <= _MOST_SPLIT else ():
                found[-1] = tie_of([i for i in found[-1].indices if i != index]) or found[-1]
            rest = [index for index in rest if index not in found[-1].indices]
    return sorted(found, key=lambda each: -each.gain)
