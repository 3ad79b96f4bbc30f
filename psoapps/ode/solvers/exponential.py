"""The exact solution of y' = Ay + b over an interval, by the matrix exponential.

A last entry of 1 in the vector takes b into the matrix. Matrices and vectors have layers: the
value, and then its derivative by each parameter. The exponential is kept for a short step and for
each doubling of it, so any time costs a few products, however stiff the model or equal its rates.
"""

import math
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.native import call
from psoapps.ode.solvers.outcomes import BLOWN_UP, DONE, UNDEFINED
from psoapps.ode.solvers.stepping import MAX_GROWTH
from psoapps.ode.solvers.system import System, time_inside
from psoapps.symbolic import layout

_SHORT_STEP, _TERMS = 1 / 32, 8  # So many Taylor terms are exact for this step times the norm.
_MOST_DOUBLINGS = 128  # A search without bounds tries rates of 1e20, and those stay within reach.


class ExponentialWork(NamedTuple):
    coefficients: Vector  # What the routine last gave.
    in_coefficients: Indices  # The places in that, as (layer, entry of the matrix).
    in_vector: Indices  # The places in y, as (layer, state).
    generator: Matrix  # The matrix that `powers` belongs to, as (layer, row, column).
    powers: Matrix  # The exponentials over the short step, over twice that, and so on.
    less_one: Vector  # The last power's diagonal minus 1, which keeps the digits of slow rates.
    vectors: Matrix
    progress: Vector  # The short step, the number of powers that are ready, and the size in use.

    @classmethod
    def of(cls, system: System, columns: int) -> "ExponentialWork":
        layers, size = (1 + columns, system.states + 1) if system.linear else (0, 0)
        generator = np.full((layers, size, size), np.nan)
        powers, vectors = np.zeros((_MOST_DOUBLINGS, *generator.shape)), np.zeros((3, layers, size))
        places = layout.layers(size**2, columns), layout.layers(system.states, columns)
        coefficients = np.zeros(layout.width(size**2, columns))
        return cls(coefficients, *places, generator, powers, np.zeros(size), vectors, np.zeros(3))


@inner_kernel
def prepare(system: System, length: float, y: Vector, work: ExponentialWork) -> bool:
    """Take up the matrix of the coming interval. Return whether its powers reach so far."""
    call(system.linear, time_inside(system, 0.0), y, system.inputs, work.coefficients)
    generator, size, changed = work.generator, system.states + 1, False
    for layer in range(len(generator)):
        for i in range(size):
            for j in range(size):
                entry = work.coefficients[work.in_coefficients[layer, i * size + j]]
                changed |= generator[layer, i, j] != entry
                generator[layer, i, j] = entry
    if changed:
        norm, has_constant = 1e-300, False
        for i in range(system.states):
            total = 0.0
            for j in range(system.states):
                total += abs(generator[0, i, j])
            norm = max(norm, total)
            for layer in range(len(generator)):
                has_constant |= generator[layer, i, system.states] != 0
        work.progress[0], work.progress[1] = _SHORT_STEP / norm, 0
        work.progress[2] = system.states + has_constant  # Without b, the last entry does nothing.
    return bool(length < work.progress[0] * 2.0 ** (_MOST_DOUBLINGS - 1))


@inner_kernel
def solve_interval(
    system: System,
    length: float,
    times: Vector,
    row: int,
    y: Vector,
    work: ExponentialWork,
    rows: Matrix,
    ending: Vector,
) -> tuple[int, int]:
    """Advance y after `prepare`. Return the outcome and the first unfilled row."""
    n, z, start, largest = system.states, work.vectors[0], system.window[0], 1.0
    ending[1] = start
    for i in range(n):
        largest = max(largest, system.peaks[i])
        if not math.isfinite(work.generator[0, i, n]):
            return UNDEFINED, row
    for layer in range(len(z)):
        z[layer, n] = layer == 0
        for i in range(n):
            z[layer, i] = y[work.in_vector[layer, i]]
    elapsed = 0.0
    while True:
        sampled = row < len(times)
        stop = times[row] - start if sampled else length
        _advance(work, stop - elapsed)
        elapsed, out = stop, rows[row] if sampled else y
        for i in range(n):
            system.peaks[i] = max(system.peaks[i], abs(z[0, i]))
            if not abs(z[0, i]) < MAX_GROWTH * largest:
                return BLOWN_UP, row
            for layer in range(len(z)):
                out[work.in_vector[layer, i]] = z[layer, i]
        ending[1] = start + stop
        if not sampled:
            return DONE, row
        row += 1


@inner_kernel
def _advance(work: ExponentialWork, time: float) -> None:
    """Apply the power for each binary digit of the short steps, and a series for the rest."""
    z, total, product = work.vectors[0], work.vectors[1], work.vectors[2]
    steps, digit, size = np.floor(time / work.progress[0]), 0, int(work.progress[2])
    # Beyond the whole numbers that a float holds, what is left is only rounding.
    rest = time - steps * work.progress[0] if steps < 2.0**53 else 0.0
    while steps > 0:
        if digit == work.progress[1]:
            _add_power(work, digit)
        half = np.floor(steps / 2)
        if steps > 2 * half:
            _apply(work.powers[digit], z, product, size)
            for layer in range(len(z)):
                for i in range(size):
                    z[layer, i] = product[layer, i]
        steps, digit = half, digit + 1
    for term in range(_TERMS if rest else 0, 0, -1):  # Horner's rule.
        _apply(work.generator, z if term == _TERMS else total, product, size)
        share, out = rest / term, total if term > 1 else z
        for layer in range(len(z)):
            for i in range(size):
                out[layer, i] = z[layer, i] + share * product[layer, i]


@inner_kernel
def _add_power(work: ExponentialWork, digit: int) -> None:
    new, less_one, size = work.powers[digit], work.less_one, int(work.progress[2])
    work.progress[1] = digit + 1
    if digit:
        old = work.powers[digit - 1]
        _multiply(old, old, new, size)
        for i in range(size):
            less_one[i] *= 2 + less_one[i]
            for k in range(size):
                less_one[i] += old[0, i, k] * old[0, k, i] * (k != i)
            if less_one[i] > -0.5:
                new[0, i, i] = 1 + less_one[i]
        return
    product = work.powers[1]  # It is still free.
    for term in range(_TERMS, 0, -1):
        if term < _TERMS:
            _multiply(work.generator, new, product, size)
        source, share = work.generator if term == _TERMS else product, work.progress[0] / term
        for layer in range(len(new)):
            for i in range(size):
                for j in range(size):
                    new[layer, i, j] = share * source[layer, i, j]
        for i in range(size):
            less_one[i] = new[0, i, i]
            new[0, i, i] += 1


@inner_kernel
def _apply(matrix: Matrix, z: Matrix, out: Matrix, size: int) -> None:
    for i in range(size):
        total = 0.0
        for k in range(size):
            total += matrix[0, i, k] * z[0, k]
        out[0, i] = total
        for layer in range(1, len(z)):
            total = 0.0
            for k in range(size):
                total += matrix[0, i, k] * z[layer, k] + matrix[layer, i, k] * z[0, k]
            out[layer, i] = total


@inner_kernel
def _multiply(left: Matrix, right: Matrix, out: Matrix, size: int) -> None:
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += left[0, i, k] * right[0, k, j]
            out[0, i, j] = total
            for layer in range(1, len(left)):
                total = 0.0
                for k in range(size):
                    total += left[0, i, k] * right[layer, k, j] + left[layer, i, k] * right[0, k, j]
                out[layer, i, j] = total
