"""Basin hopping on the p-norms of a minimax problem, with several walkers in step.

A low p has wide basins that are cheap to descend. Only the promising minima are descended again
with a higher p, which follows the true objective more closely.
"""

from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.hopping import HopSchedule, NormLevel, Walkers
from psoapps.core.structure import Evaluating
from psoapps.engine.local.coordinates import LocalCoordinates
from psoapps.engine.local.lbfgs import descend_p_norm
from psoapps.engine.local.moves import kick

_SCHEDULE = HopSchedule(
    levels=(NormLevel(2, 1e-3, 1.2), NormLevel(8, 1e-3, 1.12), NormLevel(64, 1e-4, 1.0)),
    deciding_level=0,
    most_steps=100,
    same_minimum=0.003,
)
_MOST_WALKERS, _EVALUATIONS_PER_WALKER_AND_VARIABLE = 32, 50  # Each must afford several descents.
_COLDEST, _HOTTEST = 0.03, 0.15  # Cold walkers stay near their minimum, and hot ones explore.


def basin_hop(evaluator: Evaluating, walkers: Walkers, rng: np.random.Generator) -> NoReturn:
    """Hop until the budget ends. The evaluator keeps the best point met on the way."""
    schedule, coords = walkers.schedule, LocalCoordinates(evaluator, walkers.origin)
    lowest, count = np.full(len(schedule.levels), np.inf), len(walkers.values)
    while True:
        z, rows = walkers.propose(rng), np.arange(count)
        ends, reached = z.copy(), np.full(count, np.inf)
        for level, (p, tolerance, promising) in enumerate(schedule.levels):
            z, norms = descend_p_norm(evaluator, coords, z, p, tolerance, schedule.most_steps)
            lowest[level] = min(lowest[level], norms.min(initial=np.inf))
            going, old = norms <= promising * lowest[level], walkers.values[rows]
            if level < schedule.deciding_level:
                going |= np.isinf(old)  # A walker without a minimum needs one, however poor.
            elif level == schedule.deciding_level:
                ends[rows], reached[rows] = z, norms
                same = schedule.same_minimum
                going &= (norms < old * (1 - same)) | (norms > old * (1 + same))
            z, rows = z[going], rows[going]
        # The Metropolis rule.
        rise = walkers.temperatures * lowest[schedule.deciding_level] * rng.exponential(size=count)
        walkers.move(reached < walkers.values + rise, ends, reached, rng)


class KickedWalkers:
    """The default walkers. They share a start, and each hop draws two variables afresh."""

    def __init__(self, evaluator: Evaluating, start: Vector) -> None:
        affordable = evaluator.remaining // (_EVALUATIONS_PER_WALKER_AND_VARIABLE * len(start))
        count = min(max(affordable, 1), _MOST_WALKERS)
        self.schedule, self.origin, self.values = _SCHEDULE, start, np.full(count, np.inf)
        self.temperatures = np.geomspace(_COLDEST, _HOTTEST, count)
        self._box, self._frame = evaluator.space.box, LocalCoordinates(evaluator, start)
        self._points = np.tile(start, (count, 1))

    def propose(self, rng: np.random.Generator) -> Matrix:
        return self._frame.offsets(kick(self._points, self._box, rng, variables=2))

    def move(self, accepted: Mask, ends: Matrix, values: Vector, rng: np.random.Generator) -> None:
        self._points[accepted] = self._frame.points(ends[accepted])
        self.values[accepted] = values[accepted]
