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
from psoapps.ode.solvers.system import System, error_norm, rates, time_inside

_NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1])
_ERROR = np.array([-13 - 7 * 6**0.5, -13 + 7 * 6**0.5, -1]) / 3
_POWERS = _NODES[:, None] ** np.arange(1, 4)
_TO_POLYNOMIAL = np.linalg.inv(_POWERS)


def _diagonalised() -> tuple[float, complex, NDArray[np.complex128], NDArray[np.complex128]]:
    """Diagonalise the method's matrix, which splits a step into a real and a complex system."""
    values, vectors = np.linalg.eig((_POWERS / _NODES[:, None] * [1, 2, 3]) @ _TO_POLYNOMIAL)
    order = np.argsort(values.imag)[[1, 2, 0]]
    values, vectors = values[order], np.ascontiguousarray(vectors[:, order], dtype=complex)
    return float(values[0].real), complex(values[1]), vectors, np.linalg.inv(vectors)


_REAL, _COMPLEX, _FROM_MODES, _TO_MODES = _diagonalised()
_MAX_ITERATIONS = 8
_NEWTON_TOLERANCE = 0.1  # The fraction of the error tolerance that Newton's iteration may use up.
_SLACK = 20.0  # The error estimate is of order 3, and so overstates the error.


class RadauWork(NamedTuple):
    jacobian: Matrix
    real_lu: Matrix
    complex_lu: NDArray[np.complex128]
    pivots: Indices
    z: Matrix  # The three stage values minus y.
    f: Matrix  # The three stage derivatives.
    polynomial: Matrix  # The last accepted step's collocation polynomial, without its constant.
    real_mode: Vector
    complex_mode: NDArray[np.complex128]
    direction: Vector  # The vector of the power iteration for the spectral radius.

    @classmethod
    def of(cls, n: int, size: int) -> "RadauWork":
        (jacobian, real_lu), (z, f, polynomial) = np.zeros((2, n, n)), np.zeros((3, 3, size))
        complex_lu, pivots = np.zeros((n, n), complex), np.zeros((2, n), np.int64)
        modes = np.zeros(size), np.zeros(size, complex)
        return cls(jacobian, real_lu, complex_lu, pivots, z, f, polynomial, *modes, np.zeros(n))


@inner_kernel
def radau_step(
    system: System,
    t: float,
    h: float,
    h_old: float,
    y: Vector,
    f0: Vector,
    y_new: Vector,
    work: RadauWork,
) -> float:
    """Fill `y_new`, given f0 = f(t, y). Return the error norm, or NaN if Newton's method fails.

    `h_old` is the previous step size, or 0 if this method didn't make that step.
    """
    call(system.jacobian, time_inside(system, t), y, system.inputs, work.jacobian)
    factor(_REAL / h, work.jacobian, work.real_lu, work.pivots[0])
    factor(_COMPLEX / h, work.jacobian, work.complex_lu, work.pivots[1])
    _starting_values(h, h_old, work)
    if not _newton_converges(system, t, h, y, y_new, work):
        return np.nan
    error, z = work.real_mode, work.z
    for i in range(len(y)):
        error[i] = f0[i] + (_ERROR[0] * z[0, i] + _ERROR[1] * z[1, i] + _ERROR[2] * z[2, i]) / h
    solve(work.real_lu, work.pivots[0], error)
    size = error_norm(system, error, y, y_new) / _SLACK
    if size > 1:  # Equation 8.20: a component that has died out must not hold the step back.
        for i in range(len(y)):
            error[i] *= _REAL / h
        solve(work.real_lu, work.pivots[0], error)
        size = min(size, max(error_norm(system, error, y, y_new) / _SLACK, 0.5))
    return size


@inner_kernel
def _starting_values(h: float, h_old: float, work: RadauWork) -> None:
    """Start Newton's iteration by extrapolating the last step's collocation polynomial."""
    p = work.polynomial
    for stage in range(3):
        s = 1 + _NODES[stage] * h / h_old
        for i in range(p.shape[1]):
            continued = p[0, i] * (s - 1) + p[1, i] * (s * s - 1) + p[2, i] * (s * s * s - 1)
            work.z[stage, i] = continued if h < 20 * h_old else 0.0


@inner_kernel
def _newton_converges(
    system: System, t: float, h: float, y: Vector, y_new: Vector, work: RadauWork
) -> bool:
    z, f, real, pair = work.z, work.f, work.real_mode, work.complex_mode
    real_shift, pair_shift, previous = _REAL / h, _COMPLEX / h, 0.0
    for iteration in range(_MAX_ITERATIONS):
        for i in range(len(y)):
            real[i], pair[i] = 0.0, 0.0
        for stage in range(3):
            for i in range(len(y)):
                y_new[i] = y[i] + z[stage, i]
            rates(system, t + _NODES[stage] * h, y_new, f[stage])
            to_real, to_pair = _TO_MODES[0, stage].real, _TO_MODES[1, stage]
            shifted = to_pair * pair_shift
            for i in range(len(y)):
                real[i] += to_real * (f[stage, i] - real_shift * z[stage, i])
                pair[i] += to_pair * f[stage, i] - shifted * z[stage, i]
        solve(work.real_lu, work.pivots[0], real)
        solve(work.complex_lu, work.pivots[1], pair)
        for stage in range(3):
            from_real, from_pair = _FROM_MODES[stage, 0].real, 2 * _FROM_MODES[stage, 1]
            for i in range(len(y)):
                f[stage, i] = from_real * real[i] + (from_pair * pair[i]).real
                z[stage, i] += f[stage, i]
        for i in range(len(y)):
            y_new[i] = y[i] + z[2, i]
        change = error_norm(system, f[2], y, y_new) + error_norm(system, f[0], y, y_new)
        ratio = change / previous if iteration else 0.9
        if change < 1e-3 or (ratio < 1 and change * ratio / (1 - ratio) < _NEWTON_TOLERANCE):
            return True
        # Sensitivities lag the states by one iteration, so the first ratio may exceed 1.
        if change != change or (ratio >= 1 and iteration > 1):
            return False
        previous = change
    return False


@inner_kernel
def accept(work: RadauWork) -> None:
    """Store the collocation polynomial of the step just made, for the dense output."""
    p, z, w = work.polynomial, work.z, _TO_POLYNOMIAL
    for power in range(3):
        for i in range(z.shape[1]):
            p[power, i] = w[power, 0] * z[0, i] + w[power, 1] * z[1, i] + w[power, 2] * z[2, i]


@inner_kernel
def radau_output(theta: float, y: Vector, work: RadauWork, out: Vector) -> None:
    p = work.polynomial
    for i in range(len(y)):
        out[i] = y[i] + theta * (p[0, i] + theta * (p[1, i] + theta * p[2, i]))


@inner_kernel
def radau_spectral_radius(work: RadauWork) -> float:
    """Bound the Jacobian's spectral radius, by two more power iterations on its magnitudes."""
    direction, image, growth = work.direction, work.real_mode, 1.0
    for _ in range(2):  # Two, since one alone would alternate between two values in an oscillator.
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
