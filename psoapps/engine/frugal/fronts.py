"""A front from few evaluations: each batch aims at one of its ends, or at its widest gap."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Outputs
from psoapps.engine.front import normalised
from psoapps.engine.frugal.search import FrugalSearch
from psoapps.engine.tradeoffs import widest_gap

_ROUNDS_BETWEEN_ENDS = 3


class FrugalFrontSearch(FrugalSearch):
    """It minimises how far a point is behind a target, in whichever objective it is furthest."""

    _rounds = 0
    _tried: tuple[Vector, ...] = ()

    def _round(self) -> bool:
        front = self._evaluator.front
        assert front is not None
        f, count = front.archive.f, len(front.signs)
        cycle, turn = divmod(self._rounds, _ROUNDS_BETWEEN_ENDS)
        self._rounds, self._ended = self._rounds + 1, []
        self._frame = (
            f
            if len(f) > 1
            else front.signs * np.nan_to_num(np.array(self._evaluator.results)[:, -count:])
        )
        if self._rounds > 2 * count and turn and (gap := widest_gap(f, list(self._tried))):
            self._tried = (*self._tried, middle := (f[gap[1]] + f[gap[2]]) / 2)
            self._target, self._radius = normalised(middle, f), 0.15
        else:
            end = (self._rounds if self._rounds <= 2 * count else cycle) % count
            self._target, self._radius = (
                np.where(np.arange(count) == end, 0.0, np.inf),
                0.25 / (1 + cycle / 4),
            )
        return super()._round()

    def _judged(self, outputs: Outputs) -> Outputs:
        assert outputs.objectives is not None
        assert self._evaluator.front is not None
        scaled = normalised(self._evaluator.front.signs * outputs.objectives, self._frame)
        behind = (scaled - self._target).max(axis=1) + 1e-3 * scaled.sum(axis=1)
        return Outputs(self._evaluator.sign * behind + 0 * outputs.objective, outputs.slacks)
