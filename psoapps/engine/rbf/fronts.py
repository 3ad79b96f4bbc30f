"""A front from few evaluations: each batch aims at one of its ends, or at its widest gap."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.structure import Outputs
from psoapps.engine.caching import CachingEvaluator
from psoapps.engine.front import FEW_OBJECTIVES, normalised
from psoapps.engine.multiobjective.search import widest_gap
from psoapps.engine.rbf.search import RbfSearch

_ROUNDS_BETWEEN_ENDS = 3  # After the first few, one round in so many aims at an end.
_GAP_RADIUS, _END_RADIUS = 0.15, 0.25  # The trust region is reset to these, since the aim changes.


class RbfFrontSearch(RbfSearch):
    """A search that minimises the Chebyshev scalarisation: the largest excess over a target."""

    def __init__(self, evaluator: CachingEvaluator, rng: np.random.Generator, batch: int) -> None:
        super().__init__(evaluator, rng, batch)
        assert evaluator.front is not None
        self._front, self._rounds = evaluator.front, 0
        self._gaps_tried: list[Vector] = []
        # Set for each round: the objectives that fix the scale, and the target on that scale.
        self._reference, self._target = np.empty((0, 0)), np.empty(0)

    def _round(self) -> bool:
        f, signs = self._front.archive.f, self._front.signs
        count = len(signs)
        opening = 2 * count if count <= FEW_OBJECTIVES else count  # These rounds all aim at ends.
        cycle, turn = divmod(self._rounds, _ROUNDS_BETWEEN_ENDS)
        self._rounds, self._ended = self._rounds + 1, []
        if len(f) > 1:
            self._reference = f
        else:
            self._reference = signs * np.nan_to_num(np.array(self._evaluator.results)[:, -count:])
        if self._rounds > opening and turn and (gap := widest_gap(f, list(self._gaps_tried))):
            self._gaps_tried.append(middle := (f[gap[1]] + f[gap[2]]) / 2)
            self._target, self._radius = normalised(middle, f), _GAP_RADIUS
        else:
            end = (self._rounds if self._rounds <= opening else cycle) % count
            self._target = np.where(np.arange(count) == end, 0.0, np.inf)
            self._radius = _END_RADIUS / (1 + cycle / 4)
        return super()._round()

    def _scalarised(self, outputs: Outputs) -> Outputs:
        assert outputs.objectives is not None
        scaled = normalised(self._front.signs * outputs.objectives, self._reference)
        excess = (scaled - self._target).max(axis=1) + 1e-3 * scaled.sum(axis=1)
        failures = 0 * outputs.objective  # NaN where a point failed.
        return Outputs(self._evaluator.sign * excess + failures, outputs.slacks)
