"""Solves an implicit curve's equation at each row: Newton's method, kept inside a bracket."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.native import call

_MOST_WIDENINGS, _MOST_ITERATIONS = 120, 300


@kernel
def solve_rows(
    equation: int, unknown: int, times: Vector, experiments: Indices, columns: Matrix,
    inputs: Matrix, states: Matrix,
) -> None:  # fmt: skip
    """Replace each guess in states[point, row, unknown] by a root near it, or by NaN.

    `equation` gives the difference of the two sides, and its slope by the unknown.
    """
    size = inputs.shape[2]
    known, out = np.empty(size + columns.shape[1]), np.empty(2)
    for point in range(len(inputs)):
        for row in range(len(columns)):
            for i in range(size):
                known[i] = inputs[point, experiments[row], i]
            for i in range(columns.shape[1]):
                known[size + i] = columns[row, i]
            y = states[point, row]
            y[unknown] = _root(equation, unknown, times[row], y, known, out)


@kernel
def _root(equation: int, unknown: int, t: float, y: Vector, known: Vector, out: Vector) -> float:
    guess = float(y[unknown])
    call(equation, t, y, known, out)
    if out[0] == 0:
        return guess
    newton = -out[0] / out[1]
    reach = 1.5 * newton if 0 < abs(newton) < np.inf else 1e-3 * abs(guess) + 1e-12
    if guess != 0:  # Neither lost in rounding, nor so far that it passes several roots.
        reach = np.sign(reach) * min(max(abs(reach), 1e-12 * abs(guess)), abs(guess))

    # Look ever further on both sides. Where the equation is undefined, creep up to the edge.
    ahead = behind = guess
    at_ahead = at_behind = out[0]
    reach_ahead, reach_behind = reach, -reach
    for _ in range(2 * _MOST_WIDENINGS):
        y[unknown] = trial = ahead + reach_ahead
        call(equation, t, y, known, out)
        if out[0] == 0 or np.sign(out[0]) * np.sign(at_ahead) < 0:
            below, above = (ahead, trial) if at_ahead < 0 else (trial, ahead)
            return _within(equation, unknown, t, y, known, out, below, above)
        if out[0] != out[0] and at_ahead == at_ahead:
            reach_ahead /= 2
        else:
            ahead, at_ahead, reach_ahead = trial, out[0], 2 * reach_ahead
        ahead, at_ahead, reach_ahead, behind, at_behind, reach_behind = (
            behind, at_behind, reach_behind, ahead, at_ahead, reach_ahead,
        )  # fmt: skip
    return np.nan


@kernel
def _within(
    equation: int, unknown: int, t: float, y: Vector, known: Vector, out: Vector, below: float,
    above: float,
) -> float:  # fmt: skip
    """The difference is negative at `below` and positive at `above`. y is at one of the two."""
    x, moved, first = float(y[unknown]), 2 * abs(above - below), abs(out[0])
    for _ in range(_MOST_ITERATIONS):
        if out[0] == 0:
            return x
        step = -out[0] / out[1]
        if abs(step) <= 1e-14 * abs(x):
            return float(x + step) if abs(out[0]) <= first else np.nan  # Or else it is a pole.
        if not (min(below, above) < x + step < max(below, above) and 2 * abs(step) < moved):
            step = (below + above) / 2 - x
        if x + step == x:
            break
        x, moved = x + step, abs(step)
        y[unknown] = x
        call(equation, t, y, known, out)
        if out[0] != out[0]:
            return np.nan
        below, above = (x, above) if out[0] < 0 else (below, x)
    return x if abs(out[0]) < 1e-6 * first else np.nan
