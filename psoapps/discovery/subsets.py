"""Chooses columns of a linear regression, by adding, dropping and swapping them."""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector

Subset: TypeAlias = tuple[int, ...]  # In rising order.

_DEPENDENT = 1e-20  # A squared share of a column, below which the others already hold it.
_KEPT_PER_STEP = 6


@dataclass(frozen=True)
class Rules:
    """For each column."""

    prices: Vector
    allowed: Mask
    required: Mask
    rivalry: Indices
    most: int

    def of(self, part: slice | Indices) -> "Rules":
        masks = self.allowed[part], self.required[part]
        return Rules(self.prices[part], *masks, self.rivalry[part], self.most)

    def lawful(self, ranked: Iterable[int]) -> Subset:
        """The required columns, and then as many of these as may join them."""
        chosen = np.flatnonzero(self.required).tolist()
        for column in ranked:
            is_free = not self.rivalry[column] or self.rivalry[column] not in self.rivalry[chosen]
            if (
                self.allowed[column]
                and is_free
                and column not in chosen
                and len(chosen) < self.most
            ):
                chosen.append(int(column))
        return tuple(sorted(chosen))


class Regression:
    """Kept as a triangular factor. Normal equations would lose the digits that exact data need."""

    def __init__(self, columns: Matrix, target: Vector) -> None:
        factor = np.asarray(np.linalg.qr(np.column_stack([columns, target]), mode="r"))
        lengths = np.linalg.norm(factor[:, :-1], axis=0)
        self._lengths = np.where(lengths > 0, lengths, 1)
        self._columns, self._target = factor[:, :-1] / self._lengths, factor[:, -1]

    def solve(self, subset: Subset) -> tuple[Vector, float]:
        """Every column's coefficient, and the sum of squares."""
        chosen, coefficients = list(subset), np.zeros(len(self._lengths))
        solved, *_ = np.linalg.lstsq(self._columns[:, chosen], self._target, rcond=1e-11)
        coefficients[chosen] = solved
        left = self._target - self._columns @ coefficients
        return coefficients / self._lengths, float(left @ left)

    def neighbours(self, subset: Subset) -> Matrix:
        """Sums of squares, as (dropped entry of the subset, added column). Last means none."""
        columns, target = self._columns, self._target
        basis, triangle = np.linalg.qr(columns[:, list(subset)])
        shares, own = basis.T @ columns, basis.T @ target
        rest, left = columns - basis @ shares, target - basis @ own
        # Dropping a column frees the one direction that the others in the subset don't reach.
        freed = np.linalg.pinv(triangle, 1e-14)
        freed = np.vstack(
            [freed / (np.linalg.norm(freed, axis=1, keepdims=True) + 1e-300), 0 * own]
        )
        lost, reach = freed @ own, freed @ shares
        novelty = np.einsum("rc,rc->c", rest, rest) + reach**2
        gain = (left @ rest + lost[:, None] * reach) ** 2 / np.maximum(novelty, _DEPENDENT)
        before = (left @ left + lost**2)[:, None]
        after = before - np.where(novelty > _DEPENDENT, gain, 0)
        return np.hstack([np.maximum(after, 1e-14 * before), before])


def explore(
    regression: Regression, rules: Rules, misfit: Callable[[Matrix], Matrix],
    starts: Iterable[Subset], patience: int,
) -> dict[Subset, float]:  # fmt: skip
    """Best-first search. Returns the subsets met, each with its misfit plus its columns' prices."""
    found = {
        start: float(misfit(np.array(regression.solve(start)[1])) + rules.prices[list(start)].sum())
        for start in starts
    }
    waiting = sorted((score, subset) for subset, score in found.items())
    least, fruitless, size = waiting[0][0], 0, len(rules.prices)
    while waiting and fruitless < patience:
        subset = heapq.heappop(waiting)[1]
        chosen = list(subset)
        prices = np.append(rules.prices, 0) - np.append(rules.prices[chosen], 0)[:, None]
        scores = misfit(regression.neighbours(subset)) + prices + rules.prices[chosen].sum()
        scores[~_moves(rules, chosen)] = np.inf
        fruitless += 1
        best = np.argsort(scores, axis=None)[:_KEPT_PER_STEP].tolist()
        # The best drop too: among many equal swaps, it would never get its turn.
        for index in [*best, int(scores[:, -1].argmin()) * (size + 1) + size]:
            dropped, added = divmod(index, size + 1)
            other = tuple(sorted({*chosen[:dropped], *chosen[dropped + 1 :], added} - {size}))
            if (score := float(scores[dropped, added])) < np.inf and other not in found:
                found[other] = score
                heapq.heappush(waiting, (score, other))
                if score < least - 1e-6:
                    least, fruitless = score, 0
    return found


def thinned(regression: Regression, rules: Rules) -> list[Subset]:
    """Lawful subsets on the way from all columns to none, dropping the least needed each time."""
    chosen, path = np.flatnonzero(rules.allowed | rules.required).tolist(), []
    while droppable := [i for i, column in enumerate(chosen) if not rules.required[column]]:
        losses = regression.neighbours(tuple(chosen))[:-1, -1]
        if len(chosen) <= rules.most:
            path.append(rules.lawful(np.array(chosen)[np.argsort(-losses)]))
        dropped = sorted(droppable, key=losses.__getitem__)[: 1 + len(chosen) // 30]
        chosen = [column for i, column in enumerate(chosen) if i not in dropped]
    return [*path, rules.lawful([])]


def _moves(rules: Rules, chosen: list[int]) -> Mask:
    """Which of the neighbours are lawful."""
    rivals = (rules.rivalry[chosen, None] == rules.rivalry) & (rules.rivalry > 0)
    lawful = np.ones((len(chosen) + 1, len(rules.prices) + 1), dtype=bool)
    lawful[:, :-1] = rules.allowed & ~rivals.any(axis=0)
    lawful[:-1, :-1] |= rules.allowed & rivals
    lawful[:, chosen] = False
    lawful[:-1][rules.required[chosen]] = False
    lawful[-1, :-1] &= len(chosen) < rules.most
    lawful[-1, -1] = False
    return lawful
