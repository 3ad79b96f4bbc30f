"""States that nobody measured: first guesses at their paths, from which searches start."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.smoothing import Splines

Guess = list[Vector]  # A hidden state's values at the times of each trajectory.

_MOST_DIFFERENTIATED, _MOST_FILTERED = 2, 4
_CLEAR_OF_ZERO = 0.02  # A divisor stays above this share of its largest value.
_MEMORIES = (1.0, 8.0)  # The time constants of the filters, in time scales of the data.


def guesses(
    data: Sequence[Trajectory], splines: Sequence[Splines], scale: float
) -> Iterator[Guess]:
    """Yield paths for one more state, given splines of all the others.

    It may be a rate of change, a rate per head, or a store that something measured fills.
    """
    pairs = list(zip(data, splines, strict=True))
    paths = [spline.at(each.times) for each, spline in pairs]
    rates = [spline.at(each.times, derivative=1) for each, spline in pairs]
    inputs = [each.inputs_at(each.times) for each in data]
    states = _least_explained(np.vstack(paths), np.vstack(inputs), np.vstack(rates))
    for state in states:
        yield [each[:, state] for each in rates]
    for column in range(inputs[0].shape[1]):
        for memory in _MEMORIES:
            yield [
                _filtered(t.times, u[:, column], memory * scale)
                for t, u in zip(data, inputs, strict=True)
            ]
    for state in states:
        every = np.vstack(paths)[:, state]
        floor = _CLEAR_OF_ZERO * np.abs(every).max()
        if every.min() > -floor:
            for power in (1, 2):
                yield [
                    r[:, state] / y[:, state].clip(floor) ** power
                    for y, r in zip(paths, rates, strict=True)
                ]
    size = paths[0].shape[1]
    for factors in [*combinations(states, 1), *combinations(range(size), 2)][:_MOST_FILTERED]:
        for memory in _MEMORIES:
            sources = (y[:, list(factors)].prod(axis=1) for y in paths)
            yield [
                _filtered(t.times, s, memory * scale) for t, s in zip(data, sources, strict=True)
            ]


def _least_explained(paths: Matrix, inputs: Matrix, rates: Matrix) -> list[int]:
    """Return the states whose rates of change are least like a quadratic of what is known."""
    known = np.column_stack([np.ones(len(paths)), paths, inputs])
    known /= np.abs(known).max(axis=0) + 1e-300
    terms = (known[:, :, None] * known[:, None]).reshape(len(known), -1)
    left = (rates - terms @ np.linalg.lstsq(terms, rates)[0]).std(axis=0) / rates.std(axis=0)
    return list(np.argsort(-np.nan_to_num(left))[:_MOST_DIFFERENTIATED].tolist())


def _filtered(times: Vector, source: Vector, memory: float) -> Vector:
    """Return the solution of h' = (source - h) / memory, which starts at rest."""
    kept, middles = np.exp(-np.diff(times) / memory), (source[1:] + source[:-1]) / 2
    path = [float(source[0])]
    for share, middle in zip(kept.tolist(), middles.tolist(), strict=True):
        path.append(share * path[-1] + (1 - share) * middle)
    return np.array(path)


def changes_of_variables(paths: Sequence[Matrix], library: Library) -> Iterator[Guess]:
    """Yield other forms of a fitted model's last hidden state, which may need fewer terms."""
    yield [each[:, -1] for each in paths]
    for state in range(min(library.measured, _MOST_DIFFERENTIATED)):
        every = np.vstack(paths)[:, state]
        yield [each[:, -1] * each[:, state] for each in paths]
        if every.min() > 0:
            yield [each[:, -1] / each[:, state] for each in paths]
