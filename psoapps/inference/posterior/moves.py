"""The Metropolis-Hastings proposals of one round of sampling.

They are built from earlier rounds, and never look at another walker. So within a round each of
emcee's walkers is a Markov chain of its own, as R-hat and the effective sample size assume.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.inference.posterior.mixture import Mixture

# A proposal returns new points, and the logarithm of the Hastings ratio for each.
_Proposed: TypeAlias = tuple[Matrix, Vector]
_Proposal: TypeAlias = Callable[[Matrix], _Proposed]
FIRST_SHARES = np.array([0.5, 0.35, 0.15])  # Of the three proposals, in the order of `Moves`.
_LEAST_SHARES = np.array([0.1, 0.1, 0.04])  # A slow one may be all that reaches some region.
_FULL_JUMPS = 0.1  # The share of differences that are taken whole, which lead from mode to mode.
_SHORTEST = 0.1  # The others are shortened by a random factor, down to this.


class Moves:
    """Three proposals, of which each step takes one at random.

    The rows of `axes` are a typical step in each parameter alone, and `spans` says how many such
    steps cross its range. `archive` has earlier draws.
    """

    def __init__(
        self,
        mixture: Mixture,
        archive: Matrix,
        axes: Matrix,
        spans: Vector,
        shares: Vector,
        rng: np.random.Generator,
    ) -> None:
        self._mixture, self._archive, self._rng = mixture, archive, rng
        self._axes, self._spans, self._thresholds = axes, spans, np.cumsum(shares)[:-1]
        self._proposals: list[_Proposal] = [self._independent, self._differential, self._along_axis]
        self._precision = 1 / (archive.var(axis=0) + math.ulp(1))
        self._last, self._steps, self._travelled = 0, np.zeros(3), np.zeros(3)

    def __call__(self, points: Matrix, _: object) -> _Proposed:
        self._last = int(np.searchsorted(self._thresholds, self._rng.random()))
        return self._proposals[self._last](points)

    def record(self, jumps: Matrix) -> None:
        """Note how far the last step took each chain."""
        self._steps[self._last] += 1
        self._travelled[self._last] += (jumps**2).sum(axis=0) @ self._precision

    def better_shares(self) -> Vector:
        """Return shares that favour the proposals with the largest mean squared jumps."""
        merit = (self._travelled / np.maximum(self._steps, 1)) ** 2
        if not merit.any():
            return FIRST_SHARES
        return np.asarray(_LEAST_SHARES + (1 - _LEAST_SHARES.sum()) * merit / merit.sum())

    def _independent(self, points: Matrix) -> _Proposed:
        new = self._mixture.draw(len(points), self._rng)
        before, after = self._mixture.log_density(np.vstack([points, new])).reshape(2, -1)
        return new, before - after

    def _differential(self, points: Matrix) -> _Proposed:
        """Differential evolution on past draws (ter Braak and Vrugt, 2008)."""
        (count, dimension), rng = points.shape, self._rng
        first, second = self._archive[rng.integers(len(self._archive), size=(2, count))]
        lengths = 2.38 / math.sqrt(2 * dimension) * _SHORTEST ** (rng.random(count) ** 2)
        lengths[rng.random(count) < _FULL_JUMPS] = 1
        return points + lengths[:, None] * (first - second), np.zeros(count)

    def _along_axis(self, points: Matrix) -> _Proposed:
        """Move one parameter, by anything up to its whole range. This finds plateaus."""
        count, rng = len(points), self._rng
        chosen = rng.integers(len(self._axes), size=count)
        lengths = rng.standard_normal(count) * self._spans[chosen] ** rng.random(count)
        return points + lengths[:, None] * self._axes[chosen], np.zeros(count)
