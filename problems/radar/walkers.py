"""Basin-hopping walkers that start at classical codes, and restart there when they stall."""

from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.hopping import HopSchedule, NormLevel
from psoapps.core.structure import SearchContext

_SCHEDULE = HopSchedule(
    levels=(
        NormLevel(2, 1e-4, 1.3),
        NormLevel(8, 1e-4, 1.1),
        NormLevel(32, 2e-5, 1.04),
        NormLevel(128, 5e-6, 1.015),
        NormLevel(512, 1e-6, 1.005),
        NormLevel(4096, 1e-7, 1.0),
    ),
    deciding_level=1,
    most_steps=500,
    same_minimum=1e-3,
)
_MOST_WALKERS, _CHIPS_IN_A_BATCH = 32, 4_096
_TEMPERATURE = 0.04  # The Metropolis temperature, which lets a walker accept a worse minimum.
_PATIENCE = 60  # A walker restarts after this many hops without an improvement.
_RESTART_CHANCE = 0.03  # A walker in the worse half restarts with this chance at each hop.


class CodeWalkers:
    """Walkers whose positions are phases in radians. They start at the rows of `codes`."""

    def __init__(self, codes: Matrix) -> None:
        length = codes.shape[1]
        count = min(max(_CHIPS_IN_A_BATCH // length, 1), _MOST_WALKERS)
        self.schedule, self.origin = _SCHEDULE, np.zeros(length)
        self.values, self.temperatures = np.full(count, np.inf), np.full(count, _TEMPERATURE)
        self._codes, self._phases = codes, codes[np.arange(count) % len(codes)]
        self._stalls, self._untried = np.zeros(count), list(codes[count:])
        self._strength = 0.02  # The first hop hardly leaves the classical codes.

    def propose(self, rng: np.random.Generator) -> Matrix:
        phases = self._phases + _perturbations(self._phases.shape, rng) * self._strength
        self._strength = 1.0
        if self._untried:  # There were more codes than walkers.
            phases[0] = self._untried.pop(0) + rng.normal(0, 0.01, len(self.origin))
        return np.asarray(phases)

    def move(self, accepted: Mask, ends: Matrix, values: Vector, rng: np.random.Generator) -> None:
        current, improved = self.values, values < (1 - _SCHEDULE.same_minimum) * self.values
        self._stalls = np.where(improved, 0, self._stalls + 1)
        self._phases[accepted], current[accepted] = ends[accepted], values[accepted]
        restart = (self._stalls > _PATIENCE) & (current > current.min())
        restart |= (rng.random(len(current)) < _RESTART_CHANCE) & (current > np.median(current))
        self._phases[restart] = self._codes[rng.integers(len(self._codes), size=int(restart.sum()))]
        current[restart], self._stalls[restart] = np.inf, 0


def hop_near_codes(codes: Matrix, context: SearchContext) -> NoReturn:
    """Hop from the search's best code and from these, until the budget ends."""
    evaluator = context.evaluator
    evaluator.begin("refine", "hops")
    starts = np.vstack([context.start, evaluator.space.encode(codes)])
    context.basin_hop(evaluator, CodeWalkers(starts), context.rng)


def _perturbations(shape: tuple[int, ...], rng: np.random.Generator) -> Matrix:
    """Return phase changes for each walker: small on all chips, or large on a few or on runs."""
    kind, noise = rng.integers(3, size=(shape[0], 1)), rng.standard_normal(shape)
    jump_chance = np.where(kind == 1, 6, 2) / shape[1]
    jumps = rng.uniform(-np.pi, np.pi, shape) * (rng.random(shape) < jump_chance)
    far = np.where(kind == 1, jumps, jumps.cumsum(axis=1)) + 0.05 * noise
    return np.where(kind == 0, rng.uniform(0.1, 1.1, (shape[0], 1)) * noise, far)
