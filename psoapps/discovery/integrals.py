"""First guesses without a simulation: a state's change is the integral of its equation's terms."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.discovery.library import Coefficients, Library, Trajectory
from psoapps.discovery.smoothing import Smoothed
from psoapps.discovery.subsets import Regression, Rules, Subset, explore, thinned

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_MOST_INTERVALS = 2_000
# How many independent windows the data count for. Few give sparse equations, and many dense ones.
_BOLDNESSES = (6, 15, 40, 150)


class Windows:
    """Overlapping stretches of every trajectory, each about `length` long."""

    def __init__(
        self, library: Library, trajectories: Sequence[Trajectory], curves: Sequence[Smoothed],
        length: float, rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self.library = library
        times, states, weights, ends, changes, trust = [], [], [], [], [], []
        before = 0  # Intervals.
        for trajectory, curve in zip(trajectories, curves, strict=True):
            edges = np.unique(trajectory.times)
            edges = edges[:: 1 + len(edges) // _MOST_INTERVALS]
            first = np.arange(len(edges) - 1)
            last = np.clip(np.searchsorted(edges, edges[:-1] + length), first + 1, len(edges) - 1)
            half = np.diff(edges)[:, None] / 2
            ends.append(np.array([first, last]) + before)
            before += len(first)
            times.append((edges[:-1, None] + half * (1 + _NODES)).ravel())
            states.append(curve.at(times[-1]))
            weights.append(half * _WEIGHTS)
            at_edges = curve.at(edges)
            changes.append(at_edges[last] - at_edges[first])
            level = curve.noise + 1e-3 * at_edges.std(axis=0) + library.precision
            # Weighted at random, so that each restart begins elsewhere.
            trust.append(rng.uniform(0.5, 1.5, (len(first), 1)) / level)
            if rng.random() < 0.5:  # A run often opens with a transient too quick for its samples.
                trust[-1][:2] *= 0.01
        self._times, self._states = np.concatenate(times), np.vstack(states)
        self._weights, self._ends = np.vstack(weights), np.hstack(ends)
        self._trust = np.vstack(trust)
        self._changes = np.vstack(changes) * self._trust

    def regressions(self, constants: Vector) -> list[Regression]:
        """One for each equation. A term that is undefined somewhere is left out."""
        with np.errstate(all="ignore"):
            values = self.library.dynamics.terms(self._times, self._states, constants)
            pieces = np.einsum(
                "iq,iqt->it", self._weights, values.reshape(*self._weights.shape, -1)
            )
            totals = np.vstack([0 * pieces[:1], pieces.cumsum(axis=0)])
            integrals = totals[self._ends[1]] - totals[self._ends[0]]
            integrals[:, ~(np.abs(integrals).sum(axis=0) < 1e100)] = 0
        return [
            Regression(integrals * trust[:, None], changes)
            for trust, changes in zip(self._trust.T, self._changes.T, strict=True)
        ]


class IntegralRegression:
    """Chooses terms and their coefficients by the regressions, at given constants."""

    def __init__(self, windows: Windows, constants: Vector) -> None:
        self.constants, self._regressions = constants, windows.regressions(constants)
        self._size = len(windows.library.degrees)  # The number of terms.

    def equations(self, subset: Subset) -> Coefficients:
        size, states = self._size, range(len(self._regressions))
        own = (tuple(c % size for c in subset if c // size == state) for state in states)
        parts = [each.solve(part)[0] for each, part in zip(self._regressions, own, strict=True)]
        return Coefficients(np.concatenate(parts), self.constants)

    def subsets(self, rules: Rules) -> list[Subset]:
        """From sparse to dense."""
        size = self._size
        chosen: list[list[int]] = [[] for _ in _BOLDNESSES]
        for state, regression in enumerate(self._regressions):
            own = rules.of(slice(state * size, (state + 1) * size))
            starts = [s for s in thinned(regression, own) if len(s) <= 12] or [own.lawful([])]
            for columns, boldness in zip(chosen, _BOLDNESSES, strict=True):
                misfit = partial(_misfit, boldness=boldness, least=regression.solve(())[1])
                found = explore(regression, own, misfit, starts, patience=4)
                starts = sorted(found, key=found.__getitem__)[:4] + starts
                columns += [state * size + column for column in starts[0]]
        # Where there are too many terms, the equations take turns.
        return list(dict.fromkeys(rules.lawful(_in_turns(columns, size)) for columns in chosen))

    def alternatives(self, rules: Rules, state: int, most: int) -> list[Subset]:
        """The best two equations for one state with each number of terms, up to `most`."""
        size, regression = self._size, self._regressions[state]
        own, least = rules.of(slice(state * size, (state + 1) * size)), regression.solve(())[1]
        chosen, starts = list[Subset](), [own.lawful([])]
        for terms in range(len(starts[0]) + 1, most + 1):
            # At no price, and with no room for more, the best of this size are what is found.
            sized = replace(own, prices=0 * own.prices, most=terms)
            found = explore(regression, sized, partial(_misfit, boldness=1, least=least), starts, 3)
            starts = sorted(found, key=found.__getitem__)[:3]
            chosen += starts[:2]
        return [tuple(state * size + column for column in subset) for subset in chosen]

    def quick_score(self, rules: Rules) -> float:
        """How well a few terms do, to compare values of the constants by."""
        size, total = self._size, 0.0
        for state, regression in enumerate(self._regressions):
            own = rules.of(slice(state * size, (state + 1) * size))
            misfit = partial(_misfit, boldness=_BOLDNESSES[-1], least=regression.solve(())[1])
            # From all terms as well as none: some only help together.
            starts = [own.lawful([]), own.lawful(range(size - 1, -1, -1))]
            total += min(explore(regression, own, misfit, starts, patience=1).values())
        return total


def _misfit(squares: Matrix, boldness: float, least: float) -> Matrix:
    return boldness * np.log(squares + 1e-11 * least + 1e-300)


def _in_turns(columns: list[int], size: int) -> list[int]:
    return sorted(columns, key=lambda c: sum(o < c and o // size == c // size for o in columns))
