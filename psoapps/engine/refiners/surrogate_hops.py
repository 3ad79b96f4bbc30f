"""Basin hopping on a smooth surrogate, with several walkers in step."""

from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.frame import Frame
from psoapps.engine.refiners.ladder import Ladder, Rung
from psoapps.engine.refiners.moves import kick

_RUNGS = (Rung(2, 1e-3, 1.2), Rung(8, 1e-3, 1.12), Rung(64, 1e-4, 1.0))
_MOST_WALKERS, _MOST_STEPS = 32, 100
_EVALUATIONS_PER_WALKER_AND_VARIABLE = 50
_SAME_VALLEY = 0.003  # Relative difference in height.
_HOTTEST, _COLDEST = 0.15, 0.03  # The typical rise that a walker accepts, relative to the lowest.


def hop_on_surrogate(evaluator: Evaluator, start: Vector, rng: np.random.Generator) -> NoReturn:
    """Hop until the budget ends. The evaluator keeps the best point met on the way."""
    frame = Frame(evaluator.space, start, evaluator.structure.directions)
    affordable = evaluator.remaining // (_EVALUATIONS_PER_WALKER_AND_VARIABLE * len(start))
    count = min(max(affordable, 1), _MOST_WALKERS)
    temperatures = np.geomspace(_COLDEST, _HOTTEST, count)
    walkers, heights = np.tile(start, (count, 1)), np.full(count, np.inf)
    ladder = Ladder(evaluator, frame, _RUNGS, _MOST_STEPS)

    while True:
        starts = frame.offsets(kick(walkers, evaluator.space.box, rng, variables=2))
        z, landed, promising = ladder.descend(0, starts)
        moved = (landed < heights * (1 - _SAME_VALLEY)) | (landed > heights * (1 + _SAME_VALLEY))
        climbing = z[moved & promising]
        for level in range(1, len(_RUNGS)):
            climbing, _, promising = ladder.descend(level, climbing)
            climbing = climbing[promising]

        accepted = ladder.accepts(0, heights, landed, temperatures, rng)
        walkers[accepted], heights[accepted] = frame.points(z[accepted]), landed[accepted]
