"""A root finder for implicit curves: Newton's method, safeguarded by bisection."""

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.core.native import call

_MAX_WIDENINGS, _MAX_ITERATIONS = 120, 300


@kernel
def solve_rows(
    equation: int,
    unknown: int,
    times: Vector,
    experiments: Indices,
    columns: Matrix,
    inputs: Matrix,
    states: Matrix,
) -> None:
    """Replace each guess in states[point, row, unknown] by a root near it, or by NaN.

    `equation` is a routine that gives the residual, and its derivative by the unknown.
    """
    size = inputs.shape[2]
    arguments, out = np.empty(size + columns.shape[1]), np.empty(2)
    for point in range(len(inputs)):
        for row in range(len(columns)):
            for i in range(size):
                arguments[i] = inputs[point, experiments[row], i]
            for i in range(columns.shape[1]):
                arguments[size + i] = columns[row, i]
            y = states[point, row]
            y[unknown] = _find_root(equation, unknown, times[row], y, arguments, out)


@kernel
def _find_root(
    equation: int, unknown: int, t: float, y: Vector, arguments: Vector, out: Vector
) -> float:
    guess = float(y[unknown])
    call(equation, t, y, arguments, out)
    if out[0] == 0:
        return guess
    newton = -out[0] / out[1]
    step = 1.5 * newton if 0 < abs(newton) < np.inf else 1e-3 * abs(guess) + 1e-12
    if guess != 0:  # The step must not be lost in rounding, nor pass several roots.
        step = np.sign(step) * min(max(abs(step), 1e-12 * abs(guess)), abs(guess))

    # Widen the bracket on each side in turn. Where the equation is undefined, halve the step.
    x = x_other = guess
    f = f_other = out[0]
    step_other = -step
    for _ in range(2 * _MAX_WIDENINGS):
        y[unknown] = trial = x + step
        call(equation, t, y, arguments, out)
        if out[0] == 0 or np.sign(out[0]) * np.sign(f) < 0:
            below, above = (x, trial) if f < 0 else (trial, x)
            return _bracketed_newton(equation, unknown, t, y, arguments, out, below, above)
        if out[0] != out[0] and f == f:
            step /= 2
        else:
            x, f, step = trial, out[0], 2 * step
        x, f, step, x_other, f_other, step_other = x_other, f_other, step_other, x, f, step
    return np.nan


@kernel
def _bracketed_newton(
    equation: int,
    unknown: int,
    t: float,
    y: Vector,
    arguments: Vector,
    out: Vector,
    below: float,
    above: float,
) -> float:
    """Return the root between `below` (residual < 0) and `above` (> 0). y is at one of them."""
    x, last_step, first = float(y[unknown]), 2 * abs(above - below), abs(out[0])
    for _ in range(_MAX_ITERATIONS):
        if out[0] == 0:
            return x
        step = -out[0] / out[1]
        if abs(step) <= 1e-14 * abs(x):
            return float(x + step) if abs(out[0]) <= first else np.nan  # Or else it is a pole.
        if not (min(below, above) < x + step < max(below, above) and 2 * abs(step) < last_step):
            step = (below + above) / 2 - x
        if x + step == x:
            break
        x, last_step = x + step, abs(step)
        y[unknown] = x
        call(equation, t, y, arguments, out)
        if out[0] != out[0]:
            return np.nan
        below, above = (x, above) if out[0] < 0 else (below, x)
    return x if abs(out[0]) < 1e-6 * first else np.nan
