"""For a surrogate with suggested starts: shake them and what they lead to, and descend again.

Unlike plain hops, walkers stay near the suggestions, and go back to one when they are stuck.
"""

from typing import NoReturn

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.frame import Frame
from psoapps.engine.refiners.ladder import Ladder, Rung

_RUNGS = (
    Rung(2, 1e-4, 1.3), Rung(8, 1e-4, 1.1), Rung(32, 2e-5, 1.04), Rung(128, 5e-6, 1.015),
    Rung(512, 1e-6, 1.005), Rung(4096, 1e-7, 1.0),
)  # fmt: skip
_TELLING_RUNG = 1  # Walkers are compared on it.
_MOST_WALKERS, _NUMBERS_IN_A_BATCH, _MOST_STEPS = 32, 4_096, 500
_HEAT, _PATIENCE, _SAME_VALLEY = 0.04, 60, 1e-3


def shake_and_descend(
    evaluator: Evaluator, start: Vector | None, rng: np.random.Generator
) -> NoReturn:
    """Go on until the budget ends. The evaluator keeps the best point met on the way."""
    space, starts = evaluator.space, evaluator.structure.starts
    assert starts is not None
    frame = Frame(space, space.box.lower)
    suggested = frame.offsets(
        np.vstack([*([] if start is None else [start]), space.encode(starts)])
    )
    count = min(max(_NUMBERS_IN_A_BATCH // frame.size, 1), _MOST_WALKERS)
    walkers, heights = suggested[np.arange(count) % len(suggested)], np.full(count, np.inf)
    idle, untried = np.zeros(count), list(suggested[count:])
    ladder = Ladder(evaluator, frame, _RUNGS, _MOST_STEPS)
    while True:
        fresh, first_round = np.isinf(heights), np.isinf(ladder.lowest[0])
        z = walkers + _shake(walkers.shape, rng) * (0.02 if first_round else 1)
        rows, landed, ends = np.arange(count), np.full(count, np.inf), z.copy()
        if untried:  # Too many for the first round.
            z[0] = untried.pop(0) + rng.normal(0, 0.01, frame.size)
        for level in range(len(_RUNGS)):
            z, values, going = ladder.descend(level, z)
            if level < _TELLING_RUNG:
                going |= fresh[rows]
            elif level == _TELLING_RUNG:
                landed[rows], ends[rows] = values, z
                going &= np.abs(values - heights[rows]) > _SAME_VALLEY * values
            z, rows = z[going], rows[going]

        idle = np.where(landed < (1 - _SAME_VALLEY) * heights, 0, idle + 1)
        accepted = ladder.accepts(_TELLING_RUNG, heights, landed, _HEAT, rng)
        walkers[accepted], heights[accepted] = ends[accepted], landed[accepted]
        stale = (idle > _PATIENCE) & (heights > heights.min())
        stale |= (rng.random(count) < 0.03) & (heights > np.median(heights))
        walkers[stale] = suggested[rng.integers(len(suggested), size=int(stale.sum()))]
        heights[stale], idle[stale] = np.inf, 0


def _shake(shape: tuple[int, ...], rng: np.random.Generator) -> Matrix:
    """For each row: all variables a little, or a few far, or whole stretches together."""
    kind, noise = rng.integers(3, size=(shape[0], 1)), rng.standard_normal(shape)
    jumps = rng.uniform(-np.pi, np.pi, shape) * (
        rng.random(shape) < np.where(kind == 1, 6, 2) / shape[1]
    )
    far = np.where(kind == 1, jumps, jumps.cumsum(axis=1)) + 0.05 * noise
    return np.where(kind == 0, rng.uniform(0.1, 1.1, (shape[0], 1)) * noise, far)
