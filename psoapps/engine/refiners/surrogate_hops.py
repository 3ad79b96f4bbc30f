"""Basin hopping on a smooth surrogate, with several walkers in step.

A blunt surrogate has wide valleys that are cheap to descend. Only the promising ones are descended
again on sharper surrogates, which follow the true objective more closely.
"""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.descent import descend
from psoapps.engine.refiners.frame import Frame
from psoapps.engine.refiners.moves import kick


class Rung(NamedTuple):
    sharpness: int
    tolerance: float
    promising: float  # Valleys within this factor of the lowest on this rung go on to the next.


_LADDER = (Rung(2, 1e-3, 1.2), Rung(8, 1e-3, 1.12), Rung(64, 1e-4, 1.0))
_MOST_WALKERS = 32
_EVALUATIONS_PER_WALKER_AND_VARIABLE = 50
_SAME_VALLEY = 0.003  # Relative difference in height.
_HOTTEST, _COLDEST = 0.15, 0.03  # The typical rise that a walker accepts, relative to the lowest.


def hop_on_surrogate(evaluator: Evaluator, start: Vector, rng: np.random.Generator) -> None:
    """Hop until the budget ends. The evaluator keeps the best point met on the way."""
    frame = Frame(evaluator.space, start, evaluator.structure.directions)
    affordable = evaluator.remaining // (_EVALUATIONS_PER_WALKER_AND_VARIABLE * len(start))
    count = min(max(affordable, 1), _MOST_WALKERS)
    temperatures = np.geomspace(_COLDEST, _HOTTEST, count)
    walkers, heights = np.tile(start, (count, 1)), np.full(count, np.inf)
    lowest = np.full(len(_LADDER), np.inf)

    while True:
        starts = frame.offsets(kick(walkers, evaluator.space.box, rng, variables=2))
        z, landed = descend(evaluator, frame, starts, *_LADDER[0][:2])
        lowest[0] = min(lowest[0], landed.min())
        moved = (landed < heights * (1 - _SAME_VALLEY)) | (landed > heights * (1 + _SAME_VALLEY))
        climbing = z[moved & (landed < _LADDER[0].promising * lowest[0])]
        for level, rung in enumerate(_LADDER[1:], 1):
            climbing, sharper = descend(evaluator, frame, climbing, rung.sharpness, rung.tolerance)
            lowest[level] = min(lowest[level], sharper.min(initial=np.inf))
            climbing = climbing[sharper < rung.promising * lowest[level]]

        # The Metropolis rule: a rise is accepted with probability exp(-rise / temperature).
        accepted = landed < heights + temperatures * lowest[0] * rng.exponential(size=count)
        walkers[accepted], heights[accepted] = frame.points(z[accepted]), landed[accepted]
