"""The weak form, which needs no simulation: a state's change is the integral of its terms."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.discovery.shooting import MultipleShooting
from psoapps.discovery.subsets import (
    Regression,
    Rules,
    Subset,
    backward_elimination,
    best_first_search,
    small_subsets,
)
from psoapps.discovery.terms import Coefficients

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_MAX_INTERVALS = 2_000
# Effective sample sizes for the deviance. Small ones give sparse equations, and large ones dense.
_SAMPLE_SIZES = (6, 15, 40, 150)
_FEW_TERMS, _PATIENCE = 25, 2  # Among so few, moves of one term find the best subsets.

Mapper: TypeAlias = Callable[..., Iterable[Any]]


class Windows:
    """Overlapping time windows of every trajectory, each about `length` long."""

    def __init__(self, shooting: MultipleShooting, length: float, rng: np.random.Generator) -> None:
        self.library = library = shooting.library
        times, states, weights, ends, changes, scales = [], [], [], [], [], []
        offset = 0  # The number of intervals in the earlier trajectories.
        for trajectory, spline in zip(shooting.trajectories, shooting.splines, strict=True):
            edges = np.unique(trajectory.times)
            edges = edges[:: 1 + len(edges) // _MAX_INTERVALS]
            first = np.arange(len(edges) - 1)
            last = np.clip(np.searchsorted(edges, edges[:-1] + length), first + 1, len(edges) - 1)
            half = np.diff(edges)[:, None] / 2
            ends.append(np.array([first, last]) + offset)
            offset += len(first)
            times.append((edges[:-1, None] + half * (1 + _NODES)).ravel())
            states.append(np.hstack([spline.at(times[-1]), trajectory.inputs_at(times[-1])]))
            weights.append(half * _WEIGHTS)
            at_edges = spline.at(edges)
            changes.append(at_edges[last] - at_edges[first])
            level = spline.noise + 1e-3 * at_edges.std(axis=0) + library.precision
            # Random weights make each restart begin elsewhere.
            scales.append(rng.uniform(0.5, 1.5, (len(first), 1)) / level)
            if rng.random() < 0.5:  # A run often opens with a transient too quick for its samples.
                scales[-1][:2] *= 0.01
        self._times, self._states = np.concatenate(times), np.vstack(states)
        self._weights, self._ends = np.vstack(weights), np.hstack(ends)
        self._scales = np.vstack(scales)
        self._changes = np.vstack(changes) * self._scales

    def regressions(self, constants: Vector) -> list[Regression]:
        """Return a regression for each equation, without terms that are undefined somewhere."""
        with np.errstate(all="ignore"):
            values = self.library.dynamics.terms(self._times, self._states, constants)
            values = values.reshape(*self._weights.shape, -1)
            pieces = np.einsum("iq,iqt->it", self._weights, values)
            totals = np.vstack([0 * pieces[:1], pieces.cumsum(axis=0)])
            integrals = totals[self._ends[1]] - totals[self._ends[0]]
            integrals[:, ~(np.abs(integrals).sum(axis=0) < 1e100)] = 0
        integrals, known = np.hsplit(integrals, [len(self.library.degrees)])
        left = self._changes - known * self._scales if known.size else self._changes
        equations = zip(self._scales.T, left.T, strict=True)
        return [Regression(integrals * scales[:, None], changes) for scales, changes in equations]


class IntegralRegression:
    """The weak form at given constants, which proposes supports and their coefficients."""

    def __init__(self, windows: Windows, constants: Vector) -> None:
        self.constants, self._regressions = constants, windows.regressions(constants)
        self._size = len(windows.library.degrees)  # The number of terms.

    def equations(self, support: Subset) -> Coefficients:
        size, states = self._size, range(len(self._regressions))
        own = (tuple(c % size for c in support if c // size == state) for state in states)
        parts = [each.solve(part)[0] for each, part in zip(self._regressions, own, strict=True)]
        return Coefficients(np.concatenate(parts), self.constants)

    def supports(self, rules: Rules, each: Mapper = map) -> list[Subset]:
        """Return a few promising supports, from sparse to dense. `each` maps over the equations."""

        def choices(state: int) -> list[list[int]]:
            regression, own, found = self._regressions[state], self._rules_of(state, rules), []
            path = backward_elimination(regression, own)
            starts = [subset for subset in path if len(subset) <= 12] or [own.admissible([])]
            if own.allowed.sum() > _FEW_TERMS:
                starts += small_subsets(regression, own)
            for sample_size in _SAMPLE_SIZES:
                scores = _search(regression, own, sample_size, starts, patience=_PATIENCE)
                starts = sorted(scores, key=scores.__getitem__)[:4] + starts
                found.append([state * self._size + column for column in starts[0]])
            return found

        by_size = zip(*each(choices, range(len(self._regressions))), strict=True)
        chosen = [list(chain(*parts)) for parts in by_size]
        # Where there are too many terms, the equations take turns.
        return list(dict.fromkeys(rules.admissible(_in_turns(c, self._size)) for c in chosen))

    def alternatives(self, rules: Rules, state: int, max_terms: int) -> list[Subset]:
        """Return the best two equations for one state with each number of terms."""
        own = self._rules_of(state, rules)
        chosen, starts = list[Subset](), [own.admissible([])]
        for terms in range(len(starts[0]) + 1, max_terms + 1):
            # With no penalty and no room for more terms, the search finds the best of this size.
            sized = replace(own, penalties=0 * own.penalties, max_terms=terms)
            found = _search(self._regressions[state], sized, 1, starts, patience=3)
            starts = sorted(found, key=found.__getitem__)[:3]
            chosen += starts[:2]
        return [tuple(state * self._size + column for column in each) for each in chosen]

    def quick_score(self, rules: Rules) -> float:
        """Return the best score of a short search, by which to compare values of the constants."""
        total = 0.0
        for state, regression in enumerate(self._regressions):
            own = self._rules_of(state, rules)
            # Start from all terms as well as none, since some only help together.
            starts = [own.admissible([]), own.admissible(reversed(range(self._size)))]
            total += min(_search(regression, own, _SAMPLE_SIZES[-1], starts, patience=1).values())
        return total

    def _rules_of(self, state: int, rules: Rules) -> Rules:
        return rules.of(slice(state * self._size, (state + 1) * self._size))


def _search(
    regression: Regression, rules: Rules, sample_size: int, starts: list[Subset], patience: int
) -> dict[Subset, float]:
    floor = 1e-11 * regression.solve(())[1]
    return best_first_search(
        regression, rules, lambda rss: sample_size * np.log(rss + floor + 1e-300), starts, patience
    )


def _in_turns(columns: list[int], size: int) -> list[int]:
    return sorted(columns, key=lambda c: sum(o < c and o // size == c // size for o in columns))
