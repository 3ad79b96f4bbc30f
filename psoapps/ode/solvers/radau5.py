"""Radau IIA of order 5 (Hairer and Wanner, Solving ODEs II, section IV.8).

Sensitivities are corrected together with the states, by the states' own Newton matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.native import call
from psoapps.ode.solvers.linear import factor, solve
from psoapps.ode.solvers.system import System, clock, error_size, rates

_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_ERROR = np.array([-13 - 7 * 6**0.5, -13 + 7 * 6**0.5, -1]) / 3
_POWERS = _NODES[:, None] ** np.arange(1, 4)
_TO_POLYNOMIAL = np.linalg.inv(_POWERS)


def _decoupled() -> tuple[float, complex, NDArray[np.complex128], NDArray[np.complex128]]:
    """In the eigenvectors of the method's matrix, a step is one real and one complex system."""
    values, vectors = np.linalg.eig((_POWERS / _NODES[:, None] * [1, 2, 3]) @ _TO_POLYNOMIAL)
    order = np.argsort(values.imag)[[1, 2, 0]]
    values, vectors = values[order], np.ascontiguousarray(vectors[:, order], dtype=complex)
    return float(values[0].real), complex(values[1]), vectors, np.linalg.inv(vectors)


_REAL, _COMPLEX, _FROM_MODES, _TO_MODES = _decoupled()
_MOST_ITERATIONS = 8
_NEWTON_SHARE = 0.1  # Of the tolerance, which the unfinished iteration may use.
_SLACK = 20.0  # The error estimate is of order 3, and so overstates the error.


class Work(NamedTuple):
    jacobian: Matrix
    real_lu: Matrix
    complex_lu: NDArray[np.complex128]
    pivots: Indices
    rises: Matrix  # From y to each of the three stages.
    slopes: Matrix
    polynomial: Matrix  # Of the last accepted step, without its constant.
    real_mode: Vector
    complex_mode: NDArray[np.complex128]
    direction: Vector  # Tends to the Jacobian's fastest one.

    @classmethod
    def of(cls, n: int, size: int) -> "Work":
        square, stages = np.zeros((2, n, n)), np.zeros((3, 3, size))
        return cls(
            square[0], square[1], np.zeros((n, n), complex), np.zeros((2, n), np.int64), stages[0],
            stages[1], stages[2], np.zeros(size), np.zeros(size, complex), np.zeros(n),
        )  # fmt: skip


@inner_kernel
def step(
    system: System, t: float, h: float, last: float, y: Vector, slope: Vector, ahead: Vector,
    work: Work,
) -> float:  # fmt: skip
    """Fill `ahead`. Returns the error, which is NaN if Newton's iteration fails.

    `last` is the length of the step before, or 0 if this method didn't make it.
    """
    call(system.jacobian, clock(system, t), y, system.inputs, work.jacobian)
    factor(_REAL / h, work.jacobian, work.real_lu, work.pivots[0])
    factor(_COMPLEX / h, work.jacobian, work.complex_lu, work.pivots[1])
    _guess(h, last, work)
    if not _converges(system, t, h, y, ahead, work):
        return np.nan
    error, z = work.real_mode, work.rises
    for i in range(len(y)):
        error[i] = slope[i] + (_ERROR[0] * z[0, i] + _ERROR[1] * z[1, i] + _ERROR[2] * z[2, i]) / h
    solve(work.real_lu, work.pivots[0], error)
    size = error_size(system, error, y, ahead) / _SLACK
    if size > 1:  # Equation 8.20: a component that has died out must not hold the step back.
        for i in range(len(y)):
            error[i] *= _REAL / h
        solve(work.real_lu, work.pivots[0], error)
        size = min(size, max(error_size(system, error, y, ahead) / _SLACK, 0.5))
    return size


@inner_kernel
def _guess(h: float, last: float, work: Work) -> None:
    """Continue the last step's polynomial."""
    p = work.polynomial
    for stage in range(3):
        s = 1 + _NODES[stage] * h / last
        for i in range(p.shape[1]):
            continued = p[0, i] * (s - 1) + p[1, i] * (s * s - 1) + p[2, i] * (s * s * s - 1)
            work.rises[stage, i] = continued if h < 20 * last else 0.0


@inner_kernel
def _converges(system: System, t: float, h: float, y: Vector, ahead: Vector, work: Work) -> bool:
    z, f, real, other = work.rises, work.slopes, work.real_mode, work.complex_mode
    real_shift, other_shift, before = _REAL / h, _COMPLEX / h, 0.0
    for iteration in range(_MOST_ITERATIONS):
        for i in range(len(y)):
            real[i], other[i] = 0.0, 0.0
        for stage in range(3):
            for i in range(len(y)):
                ahead[i] = y[i] + z[stage, i]
            rates(system, t + _NODES[stage] * h, ahead, f[stage])
            to_real, to_other = _TO_MODES[0, stage].real, _TO_MODES[1, stage]
            shifted = to_other * other_shift
            for i in range(len(y)):
                real[i] += to_real * (f[stage, i] - real_shift * z[stage, i])
                other[i] += to_other * f[stage, i] - shifted * z[stage, i]
        solve(work.real_lu, work.pivots[0], real)
        solve(work.complex_lu, work.pivots[1], other)
        for stage in range(3):
            from_real, from_other = _FROM_MODES[stage, 0].real, 2 * _FROM_MODES[stage, 1]
            for i in range(len(y)):
                f[stage, i] = from_real * real[i] + (from_other * other[i]).real
                z[stage, i] += f[stage, i]
        for i in range(len(y)):
            ahead[i] = y[i] + z[2, i]
        change = error_size(system, f[2], y, ahead) + error_size(system, f[0], y, ahead)
        ratio = change / before if iteration else 0.9
        if change < 1e-3 or (ratio < 1 and change * ratio / (1 - ratio) < _NEWTON_SHARE):
            return True
        # Sensitivities lag the states by one iteration, so the first ratio may exceed 1.
        if change != change or (ratio >= 1 and iteration > 1):
            return False
        before = change
    return False


@inner_kernel
def accept(work: Work) -> None:
    z, weights = work.rises, _TO_POLYNOMIAL
    for power in range(3):
        for i in range(z.shape[1]):
            work.polynomial[power, i] = (
                weights[power, 0] * z[0, i] + weights[power, 1] * z[1, i]
                + weights[power, 2] * z[2, i]
            )  # fmt: skip


@inner_kernel
def interpolate(share: float, y: Vector, work: Work, out: Vector) -> None:
    p = work.polynomial
    for i in range(len(y)):
        out[i] = y[i] + share * (p[0, i] + share * (p[1, i] + share * p[2, i]))


@inner_kernel
def fastest_rate(work: Work) -> float:
    """A bound on the Jacobian's eigenvalues, by two more rounds of power iteration on its sizes."""
    direction, image, growth = work.direction, work.real_mode, 1.0
    for _ in range(2):  # Two, since one alone would swing to and fro in an oscillator.
        total = 1e-300
        for i in range(len(direction)):
            image[i] = 0.0
            for j in range(len(direction)):
                image[i] += abs(work.jacobian[i, j]) * (direction[j] + 1e-30)
            total += image[i]
        for i in range(len(direction)):
            direction[i] = image[i] / total
        growth *= total
    return float(growth**0.5)
