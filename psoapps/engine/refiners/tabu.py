"""Tabu search on a problem's cheap single moves, from roundings of its relaxation's optimum."""

import itertools
from functools import partial

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.problem import Grid
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.shakes import shake_and_descend

_MOST_WALKERS, _NUMBERS_IN_A_BATCH = 32, 2_048
_MOST_TRIED = 128  # Variables at each step, since each costs as much as the whole point.
_ROUNDINGS = 8
_RELAXATION_SHARE = 0.25


def walk_the_grid(evaluator: Evaluator, start: Vector, rng: np.random.Generator) -> None:
    """Walk until the budget ends. The evaluator keeps the best point met on the way."""
    grid, starts, space = evaluator.structure.grid, evaluator.structure.starts, evaluator.space
    assert grid is not None
    suggested = (
        space.decode(start[None])
        if starts is None
        else np.vstack([space.decode(start[None]), starts])
    )
    relaxed = _relaxed(evaluator, grid, rng)
    evaluator.begin("refine", "tabu")
    count, size = min(max(_NUMBERS_IN_A_BATCH // len(space), 1), _MOST_WALKERS), len(space)
    for lap in itertools.count():
        if relaxed is None:
            values = rng.integers(space.counts.astype(int), size=(count, size)).astype(float)
        else:  # Rounding loses much or little, by chance.
            drawn = grid.rounded(np.tile(relaxed, (count * _ROUNDINGS, 1)), rng)
            values = drawn[evaluator.scores(drawn).argsort(kind="stable")[:count]]
        if lap % 2 == 0:
            known = np.vstack([space.decode(evaluator.best.point[None]), suggested])
            own = known[np.arange(lap // 2, lap // 2 + max(count // 4, 1)) % len(known)]
            values[: len(own)] = own
        _walk(evaluator, grid, values, (8 if lap % 4 < 3 else 40) * size, rng)


def _relaxed(evaluator: Evaluator, grid: Grid, rng: np.random.Generator) -> Vector | None:
    if grid.relaxation is None:
        return None
    evaluator.begin("refine", "relaxation")
    with evaluator.aside(grid.relaxation, _RELAXATION_SHARE) as other:
        shake_and_descend(other, None, rng)
    return other.space.decode(other.best.point[None])[0] if other.best.found else None


def _walk(
    evaluator: Evaluator, grid: Grid, values: Matrix, steps: int, rng: np.random.Generator
) -> None:
    (count, size), counts = values.shape, evaluator.space.counts
    tried, frozen = min(size, _MOST_TRIED), np.zeros(values.shape, dtype=np.int64)
    for step in range(steps):
        first = int(rng.integers(size - tried + 1)) if tried < size else 0
        costs = evaluator.outputs(values, partial(grid.neighbours, first, tried)).parts
        assert costs is not None
        thaws = step + 2 + rng.integers(size // 8 + 2, size=count)
        _move(values, costs, first, grid.steps, counts, frozen, step, thaws)


@kernel
def _move(
    values: Matrix, costs: Matrix, first: int, steps: Indices, counts: Vector, frozen: Indices,
    now: int, thaws: Indices,
) -> None:  # fmt: skip
    """Each walker takes its best move, even uphill, and then leaves that variable for a while."""
    for walker in range(len(values)):
        lowest, chosen, by = np.inf, -1, 0
        for move in range(len(steps)):
            for j in range(costs.shape[2]):
                if frozen[walker, first + j] <= now and costs[walker, move, j] < lowest:
                    lowest, chosen, by = costs[walker, move, j], first + j, steps[move]
        if chosen >= 0:
            values[walker, chosen] = (values[walker, chosen] + by) % counts[chosen]
            frozen[walker, chosen] = thaws[walker]
