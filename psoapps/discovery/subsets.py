"""Subset selection in linear regression, by adding, dropping and swapping columns."""

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from typing import TypeAlias

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector

Subset: TypeAlias = tuple[int, ...]  # Column indices, in increasing order.
Deviance: TypeAlias = Callable[[Matrix], Matrix]  # A function of residual sums of squares.

_DEPENDENT = 1e-20  # A unit column this close (squared) to the others' span depends on them.
_LARGEST_SMALL, _BEAM, _MOST_TRIED = 6, 24, 5_000_000
_REMEMBERED = 64
_KEPT_PER_STEP = 6  # The search queues this many of a subset's best neighbours.


@dataclass(frozen=True)
class Rules:
    """Each column's penalty, and the constraints on a subset, which are those of `Library`."""

    penalties: Vector
    allowed: Mask
    required: Mask
    groups: Indices
    max_terms: int

    def of(self, part: slice | Indices) -> "Rules":
        masks = self.allowed[part], self.required[part]
        return Rules(self.penalties[part], *masks, self.groups[part], self.max_terms)

    def admissible(self, ranked: Iterable[int]) -> Subset:
        """Return the required columns, with as many of the ranked ones as may join them."""
        chosen = np.flatnonzero(self.required).tolist()
        for column in ranked:
            group = self.groups[column]
            is_taken = column in chosen or (group and group in self.groups[chosen])
            if self.allowed[column] and not is_taken and len(chosen) < self.max_terms:
                chosen.append(int(column))
        return tuple(sorted(chosen))


class Regression:
    """Least squares by QR, since normal equations would lose the digits that exact data need."""

    def __init__(self, columns: Matrix, target: Vector) -> None:
        factor = np.asarray(np.linalg.qr(np.column_stack([columns, target]), mode="r"))
        lengths = np.linalg.norm(factor[:, :-1], axis=0)
        self._lengths = np.where(lengths > 0, lengths, 1)
        self._columns, self._target = factor[:, :-1] / self._lengths, factor[:, -1]
        self._solved: dict[Subset, tuple[Vector, float]] = {}
        self.neighbours = lru_cache(_REMEMBERED)(self._neighbours)

    def solve(self, subset: Subset) -> tuple[Vector, float]:
        """Return every column's coefficient, and the residual sum of squares."""
        if subset not in self._solved:
            self._solved[subset] = self._solve(subset)
        return self._solved[subset]

    def _solve(self, subset: Subset) -> tuple[Vector, float]:
        chosen, coefficients = list(subset), np.zeros(len(self._lengths))
        solved, *_ = np.linalg.lstsq(self._columns[:, chosen], self._target, rcond=1e-11)
        coefficients[chosen] = solved
        residual = self._target - self._columns @ coefficients
        return coefficients / self._lengths, float(residual @ residual)

    def best_with_a_pair(
        self, bases: Sequence[Subset], allowed: Indices
    ) -> list[tuple[float, Subset]]:
        """Add to each base the two allowed columns that help most together. Give the best first.

        Moves of one column miss such a pair where each is useless alone.
        """
        found = {}
        for base in bases:
            basis = np.linalg.qr(self._columns[:, list(base)])[0]
            rest, residual = (
                x - basis @ (basis.T @ x) for x in (self._columns[:, allowed], self._target)
            )
            lengths = np.einsum("rc,rc->c", rest, rest)
            rest = rest / np.sqrt(np.where(lengths > _DEPENDENT, lengths, np.inf))
            cosines, own = rest.T @ rest, residual @ rest
            gains = (own[:, None] - cosines * own) ** 2 / np.maximum(1 - cosines**2, 1e-13) + own**2
            np.fill_diagonal(gains, 0)
            pair = np.unravel_index(gains.argmax(), gains.shape)
            subset = tuple(sorted({*base, *allowed[list(pair)].tolist()}))
            found[subset] = float(residual @ residual - gains[pair])
        return sorted((squares, subset) for subset, squares in found.items())

    def _neighbours(self, subset: Subset) -> Matrix:
        """Return sums of squares as (dropped entry, added column). A last index means none."""
        columns, target = self._columns, self._target
        basis, triangle = np.linalg.qr(columns[:, list(subset)])
        projections, own = basis.T @ columns, basis.T @ target
        rest, residual = columns - basis @ projections, target - basis @ own
        # Dropping a column frees the one direction that the others in the subset don't reach.
        freed = np.linalg.pinv(triangle, 1e-14)
        lengths = np.linalg.norm(freed, axis=1, keepdims=True) + 1e-300
        freed = np.vstack([freed / lengths, 0 * own])
        lost, reach = freed @ own, freed @ projections
        new_squares = np.einsum("rc,rc->c", rest, rest) + reach**2
        gain = (residual @ rest + lost[:, None] * reach) ** 2 / np.maximum(new_squares, _DEPENDENT)
        before = (residual @ residual + lost**2)[:, None]
        after = before - np.where(new_squares > _DEPENDENT, gain, 0)
        return np.hstack([np.maximum(after, 1e-14 * before), before])


def best_first_search(
    regression: Regression, rules: Rules, deviance: Deviance, starts: list[Subset], patience: int
) -> dict[Subset, float]:
    """Return the subsets visited, each with its deviance plus its columns' penalties."""
    squares = {start: np.array(regression.solve(start)[1]) for start in starts}
    found = {s: float(deviance(squares[s]) + rules.penalties[list(s)].sum()) for s in starts}
    queue = sorted((score, subset) for subset, score in found.items())
    least, stalled, size = queue[0][0], 0, len(rules.penalties)
    while queue and stalled < patience:
        subset = heapq.heappop(queue)[1]
        chosen = list(subset)
        changes = np.append(rules.penalties, 0) - np.append(rules.penalties[chosen], 0)[:, None]
        scores = deviance(regression.neighbours(subset)) + changes + rules.penalties[chosen].sum()
        scores[~_admissible_moves(rules, chosen)] = np.inf
        stalled += 1
        best = np.argsort(scores, axis=None)[:_KEPT_PER_STEP].tolist()
        # Queue the best drop too: among many equal swaps, it would never get its turn.
        for index in [*best, int(scores[:, -1].argmin()) * (size + 1) + size]:
            dropped, added = divmod(index, size + 1)
            other = tuple(sorted({*chosen[:dropped], *chosen[dropped + 1 :], added} - {size}))
            if (score := float(scores[dropped, added])) < np.inf and other not in found:
                found[other] = score
                heapq.heappush(queue, (score, other))
                if score < least - 1e-6:
                    least, stalled = score, 0
    return found


def small_subsets(regression: Regression, rules: Rules) -> list[Subset]:
    """Return the best few subsets of each small size. Up to three columns, every one is tried."""
    allowed, required = np.flatnonzero(rules.allowed), rules.admissible([])
    levels = [[required], [tuple(sorted({*required, column})) for column in allowed.tolist()]]
    chosen: list[Subset] = []
    for size in range(2, _LARGEST_SMALL + 1):
        bases = levels[size - 2]
        if size == 4 and len(allowed) ** 4 <= _MOST_TRIED:
            bases = [
                tuple(sorted({*required, *pair})) for pair in combinations(allowed.tolist(), 2)
            ]
        best = [subset for _, subset in regression.best_with_a_pair(bases, allowed)[:_BEAM]]
        if size > 2:  # The parts of a good subset are good bases, even where they are poor alone.
            parts = [p for each in best[: _BEAM // 4] for p in combinations(each, len(each) - 1)]
            parts = [part for part in parts if set(required) <= set(part)]
            levels[-1] = list(dict.fromkeys([*levels[-1], *parts]))
        levels.append(best)
        chosen += map(rules.admissible, best[:2])
    return chosen


def backward_elimination(regression: Regression, rules: Rules) -> list[Subset]:
    """Return admissible subsets from all columns to none, dropping the least needed each time."""
    chosen, path = np.flatnonzero(rules.allowed | rules.required).tolist(), []
    while droppable := [i for i, column in enumerate(chosen) if not rules.required[column]]:
        losses = regression.neighbours(tuple(chosen))[:-1, -1]
        if len(chosen) <= rules.max_terms:
            path.append(rules.admissible(np.array(chosen)[np.argsort(-losses)]))
        dropped = sorted(droppable, key=losses.__getitem__)[: 1 + len(chosen) // 30]
        chosen = [column for i, column in enumerate(chosen) if i not in dropped]
    return [*path, rules.admissible([])]


def _admissible_moves(rules: Rules, chosen: list[int]) -> Mask:
    """Mark the entries of `Regression.neighbours` that obey the rules."""
    excluded = (rules.groups[chosen, None] == rules.groups) & (rules.groups > 0)
    admissible = np.ones((len(chosen) + 1, len(rules.penalties) + 1), dtype=bool)
    admissible[:, :-1] = rules.allowed & ~excluded.any(axis=0)
    admissible[:-1, :-1] |= rules.allowed & excluded
    admissible[:, chosen] = False
    admissible[:-1][rules.required[chosen]] = False
    admissible[-1, :-1] &= len(chosen) < rules.max_terms
    admissible[-1, -1] = False
    return admissible
