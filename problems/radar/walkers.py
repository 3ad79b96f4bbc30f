"""Basin-hopping walkers that start at good codes, and restart near them when they stall."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.hopping import HopSchedule

_TEMPERATURE = 0.03  # The Metropolis temperature, which lets a walker accept a worse minimum.
_PATIENCE = 100  # A walker restarts after this many hops without an improvement.
_RESTART_CHANCE = 0.01  # A walker in the worse half restarts with this chance at each hop.
_SWEEP_CHANGE = 0.1  # A restart may sweep the frequency by this share more, or less.


@dataclass(frozen=True)
class WalkPlan:
    schedule: HopSchedule
    walkers: int
    shape: tuple[int, int]  # The number of codes, and of chips in each.
    selection: float = 0.0  # After each hop, this share of the worst walkers joins the best.
    gentle: bool = False  # Hops only add a little noise, which keeps a chirp's form.
    annealed: bool = False  # Walkers leave a minimum by annealing, instead of by a random jump.


class CodeWalkers:
    """Walkers whose positions are a problem's variables, of which they perturb the phases."""

    def __init__(self, starts: Matrix, plan: WalkPlan) -> None:
        count, self._plan, self._phases = plan.walkers, plan, slice(plan.shape[0] * plan.shape[1])
        self.schedule, self.origin = plan.schedule, np.zeros(starts.shape[1])
        self.values, self.temperatures = np.full(count, np.inf), np.full(count, _TEMPERATURE)
        self._starts, self.positions = starts, starts[np.arange(count) % len(starts)]
        self._stalls, self._untried = np.zeros(count), list(starts[count:])
        self._has_hopped = False

    def propose(self, rng: np.random.Generator) -> Matrix:
        rows, shape = self.positions.copy(), self._plan.shape
        codes = rows[:, self._phases].reshape(-1, *shape)
        if self._plan.gentle:
            moved = codes + rng.normal(0, rng.uniform(0.1, 0.4, (len(rows), 1, 1)), codes.shape)
        else:
            moved = _perturbed(codes.reshape(-1, shape[1]), rng).reshape(codes.shape)
        if not self._has_hopped:  # The first descents hardly leave the starts.
            first = slice(len(self._starts))
            moved[first] = codes[first] + rng.normal(0, 0.01, codes[first].shape)
        self._has_hopped = True
        rows[:, self._phases] = moved.reshape(len(rows), -1)
        if self._untried:  # There were more starts than walkers.
            rows[0] = self._untried.pop(0) + rng.normal(0, 0.01, len(self.origin))
        return rows

    def move(self, accepted: Mask, ends: Matrix, values: Vector, rng: np.random.Generator) -> None:
        current, improved = self.values, values < (1 - self.schedule.same_minimum) * self.values
        self._stalls = np.where(improved, 0, self._stalls + 1)
        self.positions[accepted], current[accepted] = ends[accepted], values[accepted]
        restart = (self._stalls > _PATIENCE) & (current > current.min())
        restart |= (rng.random(len(current)) < _RESTART_CHANCE) & (current > np.median(current))
        self.positions[restart] = self._fresh(int(restart.sum()), rng)
        current[restart], self._stalls[restart] = np.inf, 0
        if self._plan.selection:
            ranked = current.argsort(kind="stable")
            worst = ranked[len(ranked) - int(self._plan.selection * len(ranked)) :]
            self.positions[worst], current[worst] = (
                self.positions[ranked[: len(worst)]],
                current[ranked[: len(worst)]],
            )

    def _fresh(self, count: int, rng: np.random.Generator) -> Matrix:
        """Return some of the starts, half of them with a slow sweep added."""
        rows, (codes, length) = (
            self._starts[rng.integers(len(self._starts), size=count)],
            self._plan.shape,
        )
        rates = rng.uniform(-_SWEEP_CHANGE, _SWEEP_CHANGE, count) * (rng.random(count) < 0.5)
        sweep = np.pi * (np.arange(length) - (length - 1) / 2) ** 2 / length
        rows[:, self._phases] += np.outer(rates, np.tile(sweep, codes))
        return np.asarray(rows)


def _perturbed(codes: Matrix, rng: np.random.Generator) -> Matrix:
    """Change each code in one of four ways: a little everywhere, or much at a few chips, or from
    a few chips onwards, or by moving a stretch of it along."""
    (count, length), noise = codes.shape, rng.standard_normal(codes.shape)
    kind = rng.integers(4, size=(count, 1))
    jump_chance = np.where(kind == 1, 4, 1.5) / length
    jumps = rng.uniform(-np.pi, np.pi, codes.shape) * (rng.random(codes.shape) < jump_chance)
    ways = [rng.uniform(0.1, 0.9, (count, 1)) * noise, jumps, jumps.cumsum(axis=1)]
    changed = np.select([kind == way for way in range(3)], ways) + 0.05 * noise
    return np.asarray(np.where(kind == 3, _spliced(codes, rng), codes) + changed)


def _spliced(codes: Matrix, rng: np.random.Generator) -> Matrix:
    """Rotate the chip-to-chip steps of a random stretch by one or two places."""
    (count, length), steps = codes.shape, np.diff(codes, axis=1, prepend=0)
    first, end = np.sort(
        rng.integers(-length // 4, length + length // 4, (2, count, 1)), axis=0
    ).clip(1, length)
    chip, by = np.arange(length), rng.choice([-2, -1, -1, 1, 1, 2], (count, 1))
    rotated = first + (chip - first + by) % np.maximum(end - first, 1)
    sources = np.where((chip >= first) & (chip < end), rotated, chip)
    return np.asarray(np.take_along_axis(steps, sources, axis=1).cumsum(axis=1))
