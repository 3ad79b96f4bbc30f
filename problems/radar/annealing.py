"""Walkers for sets of codes, which leave a minimum by Langevin dynamics and cool into the next.

A set has so many minima that a random jump lands in an ordinary one. Slow cooling finds lower ones.
"""

import math

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.structure import Evaluating, SmoothedMinimax
from psoapps.problems.radar.walkers import CodeWalkers, WalkPlan

# The energy is the number of phases times the logarithm of this p-norm.
_P, _HOT, _COLD, _FRICTION = 8, 0.055, 0.015, 0.02
_FIRST_STEPS, _MOST_STEPS = 1_500, 6_000  # Each cooling is twice as long as the last.
_FIRST_STEP_LENGTH, _SHORTER, _OVERHEATED = 0.3, 0.95, 1.5


class AnnealedWalkers(CodeWalkers):
    def __init__(self, evaluator: Evaluating, starts: Matrix, plan: WalkPlan) -> None:
        super().__init__(starts, plan)
        self._evaluator, self._steps, self._step_length = evaluator, 0, _FIRST_STEP_LENGTH

    def propose(self, rng: np.random.Generator) -> Matrix:
        # The first descents come at once, so that a short run has an answer.
        proposed = self._cooled(rng) if self._steps else super().propose(rng)
        self._steps = min(max(2 * self._steps, _FIRST_STEPS), _MOST_STEPS)
        return proposed

    def _cooled(self, rng: np.random.Generator) -> Matrix:
        evaluator, structure = self._evaluator, self._evaluator.structure
        assert isinstance(structure, SmoothedMinimax)
        phases, velocity = self.positions.copy(), np.zeros_like(self.positions)
        for temperature in np.linspace(_HOT, _COLD, self._steps):
            points = evaluator.space.confine(phases)
            _, norm = evaluator.detailed(points, lambda x: structure.p_norm(x, _P))
            force = norm.gradient * (-phases.shape[1] / (norm.value[:, None] + 1e-300))
            # Uniform noise is quicker to draw than normal noise, and this has the variance asked.
            noise = math.sqrt(24 * _FRICTION * temperature) * (rng.random(phases.shape) - 0.5)
            velocity = (1 - _FRICTION) * velocity + self._step_length * force + noise
            heat = float(np.mean(velocity**2))
            if heat > _OVERHEATED * _HOT:  # The steps are unstable.
                self._step_length *= _SHORTER
                velocity *= math.sqrt(temperature / heat)
            phases += self._step_length * velocity
        return np.asarray(phases)
