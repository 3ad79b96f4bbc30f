"""The moves of a permutation: insert an item or a block, swap two items, or reverse a run."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.space import Space

# A kind of move is a change, and a way to choose its two positions.
_INSERT, _SWAP, _REVERSE, _BLOCK = range(4)
_ANYWHERE, _NEARBY, _GUIDED = range(3)
_CHANGES = 4
KINDS, UNGUIDED_KINDS = 3 * _CHANGES, 2 * _CHANGES
DRAWS = 4  # The uniform random numbers that one move takes.
_REACH = 4  # Nearby positions are at most this far apart.


def spans_of(space: Space) -> Indices:
    """Return the first column and the length of each permutation that has two items or more."""
    spans = [(each.start, each.stop - each.start) for each in space.permutations]
    return np.array([span for span in spans if span[1] > 1], dtype=np.int64).reshape(-1, 2)


def reordered(point: Vector, space: Space, rng: np.random.Generator, count: int) -> Matrix:
    """Return points of the box that are each one random move away from `point`."""
    spans, rows = spans_of(space), space.inverted(np.tile(point, (count, 1)))
    chosen = rng.choice(len(spans), count, p=spans[:, 1] / spans[:, 1].sum())
    moves = KINDS * chosen + rng.integers(UNGUIDED_KINDS, size=count)
    return space.inverted(reorder(rows, spans, moves, rng.random((count, DRAWS)), rows))


@kernel
def reorder(rows: Matrix, spans: Indices, moves: Indices, draws: Matrix, guides: Matrix) -> Matrix:
    """Return the rows after one move each. The rows hold orders, and not keys.

    A move is `KINDS * permutation + kind`. One past the last permutation leaves its row alone.
    """
    moved = rows.copy()
    for row in range(len(rows)):
        if moves[row] >= KINDS * len(spans):
            continue
        first, n = spans[moves[row] // KINDS]
        way, change = divmod(moves[row] % KINDS, _CHANGES)
        order, new = rows[row, first : first + n], moved[row, first : first + n]
        source = target = int(draws[row, 0] * n)
        if way == _GUIDED:
            guide = guides[int(draws[row, 3] * len(guides)), first : first + n]
            source, target = _towards(order, guide, change, source, draws[row, 1] < 0.5)
        if source == target:
            target = _another_position(source, n, way == _NEARBY, draws[row, 1])
        low, length = min(source, target), abs(source - target) + 1
        if change == _SWAP:
            new[source], new[target] = order[target], order[source]
            continue
        # Most blocks are short, as in Or-opt, and a few are up to half of the run that they cross.
        shift = (
            1 if change == _INSERT else min(2 + int(draws[row, 2] ** 3 * length / 2), length - 1)
        )
        shift = shift if source < target else length - shift
        for k in range(length):
            new[low + k] = order[
                low + (length - 1 - k if change == _REVERSE else (k + shift) % length)
            ]
    return moved


@kernel
def _another_position(position: int, n: int, nearby: bool, draw: float) -> int:
    distance = 1 + int((2 * draw - 1) ** 2 * _REACH)
    other = position + (distance if draw < 0.5 else -distance)
    if nearby and 0 <= other < n:
        return other
    return (position + 1 + int(draw * (n - 1))) % n


@kernel
def _towards(
    order: Vector, guide: Vector, change: int, start: int, forward: bool
) -> tuple[int, int]:
    """Return the ends of a move that copies one trait of the guide, or equal ends if none is new.

    A swap gives a position the guide's item. The others give an item the guide's next one, as in
    the inver-over operator of Tao and Michalewicz (1998). A reversal may read the guide backwards.
    """
    n = len(order)
    in_order, in_guide = np.empty(n, np.int64), np.empty(n, np.int64)
    for position in range(n):
        in_order[int(order[position])] = in_guide[int(guide[position])] = position
    step = 1 if forward or change != _REVERSE else -1
    for offset in range(n):
        target = (start + offset) % n
        wanted = target if change == _SWAP else (in_guide[int(order[target - 1])] + step) % n
        source = in_order[int(guide[wanted])]
        if source == target or (change != _SWAP and source == (target - 2) % n):
            continue
        if change == _SWAP or source > target:
            return source, target
        return (source + 1, target - 1) if change == _REVERSE else (source, target - 1)
    return start, start
