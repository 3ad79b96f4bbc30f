"""Radau IIA of order 5 (Hairer and Wanner, Solving ODEs II, section IV.8).

The states are corrected first, and then the sensitivities, by the same Newton matrix.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import inner_kernel
from psoapps.core.lanes import LANES, aligned_zeros, entries
from psoapps.core.native import call
from psoapps.ode.solvers.linear import Sparsity, factor, solve_both, solve_real
from psoapps.ode.solvers.system import (
    System,
    rates,
    sensitivity_squares,
    state_squares,
    time_inside,
)
from psoapps.symbolic.layout import padded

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
# The rows of these act on the real mode, and on the two parts of the complex one.
_TO = np.array([_TO_MODES[0].real, _TO_MODES[1].real, _TO_MODES[1].imag])
_FROM = np.array(
    [_FROM_MODES[:, 0].real, 2 * _FROM_MODES[:, 1].real, -2 * _FROM_MODES[:, 1].imag]
).T.copy()
_MAX_ITERATIONS = 8
_NEWTON_TOLERANCE = 0.1  # The fraction of the error tolerance that Newton's iteration may use up.
_UNKNOWN_RATE, _LEAST_RATE = 0.9, 0.02  # What is assumed of the rate at which that converges.
_SLACK = 20.0  # The error estimate is of order 3, and so overstates the error.


class RadauWork(NamedTuple):
    sparsity: Sparsity
    jacobian: Vector  # Its last entry stays 0, for the factors' fill-in.
    lu: Matrix
    row: Matrix
    z: Matrix  # The three stage values minus y.
    f: Matrix  # The three stage derivatives, and then the corrections to z.
    polynomial: Matrix  # The last accepted step's collocation polynomial, without its constant.
    direction: Vector  # The vector of the power iteration for the spectral radius.

    @classmethod
    def of(cls, sparsity: Sparsity, width: int) -> "RadauWork":
        n, size = len(sparsity.order), len(sparsity.columns)
        z, f, polynomial = (aligned_zeros(3, width) for _ in range(3))
        factors = np.zeros(size + 1), np.zeros((size, 3)), np.zeros((n, 3))
        return cls(sparsity, *factors, z, f, polynomial, np.zeros(n))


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
    factor(_REAL / h, _COMPLEX / h, work.jacobian, work.sparsity, work.lu, work.row)
    squares, rate = 0.0, _UNKNOWN_RATE
    for part in range(2 if len(y) > system.states else 1):
        rate = _newton_rate(system, part, rate, t, h, h_old, y, y_new, work)
        if rate != rate:
            return np.nan
        squares += _error_squares(system, part, h, y, f0, y_new, work)
        if not squares <= 1:
            break
    return float(squares**0.5)


@inner_kernel
def _newton_rate(
    system: System,
    part: int,
    rate: float,
    t: float,
    h: float,
    h_old: float,
    y: Vector,
    y_new: Vector,
    work: RadauWork,
) -> float:
    """Solve for the states (part 0) or sensitivities (1). Return the rate of convergence, or NaN.

    `rate` is the one to expect. Both parts have the same.
    """
    n, z, f, previous = system.states, work.z, work.f, 0.0
    first, end, routine = (padded(n), len(y), system.rates) if part else (0, n, system.state_rates)
    for stage in range(3):  # Start by extrapolating the last step's collocation polynomial.
        s = 1 + _NODES[stage] * h / h_old
        p, own = work.polynomial, z[stage]
        for i in range(np.uint32(first), np.uint32(end)):
            continued = p[0, i] * (s - 1) + p[1, i] * (s * s - 1) + p[2, i] * (s * s * s - 1)
            own[i] = continued if h < 20 * h_old else 0.0
    for iteration in range(_MAX_ITERATIONS):
        for stage in range(3):
            for i in range(end):
                y_new[i] = y[i] + z[stage, i]
            rates(system, routine, t + _NODES[stage] * h, y_new, f[stage])
        if part:
            for offset in range(first, end, n * LANES):
                _correct(n, offset, h, y, y_new, work)
        else:
            _correct(n, None, h, y, y_new, work)
        change = _squares(system, part, f[2], y, y_new) ** 0.5
        change += _squares(system, part, f[0], y, y_new) ** 0.5
        if part and not len(system.sensitive):  # Without error control, count the iterations.
            change = previous * rate if iteration else 100.0
            if iteration > 1:
                return rate
        rate = change / previous if iteration else rate
        if change < 1e-3 or (rate < 1 and change * rate / (1 - rate) < _NEWTON_TOLERANCE):
            for i in range(n):
                y_new[i] = y[i] + z[2, i]
            return min(max(rate, _LEAST_RATE), _UNKNOWN_RATE)
        if change != change or (rate >= 1 and iteration > 1):
            break
        previous = change
    return np.nan


@inner_kernel
def _correct(
    n: int, offset: int | None, h: float, y: Vector, y_new: Vector, work: RadauWork
) -> None:
    """Make one Newton correction to the states, or to the block of sensitivities at `offset`."""
    z, f, real_shift, shift = work.z, work.f, _REAL / h, _COMPLEX / h
    z0, z1, z2 = entries(z[0], offset), entries(z[1], offset), entries(z[2], offset)
    f0, f1, f2 = entries(f[0], offset), entries(f[1], offset), entries(f[2], offset)
    for i in range(n):
        x, u, v = _times(_TO, z0[i], z1[i], z2[i])
        a, b, c = _times(_TO, f0[i], f1[i], f2[i])
        f0[i] = a - real_shift * x
        f1[i], f2[i] = b - (shift.real * u - shift.imag * v), c - (shift.real * v + shift.imag * u)
    solve_both(work.sparsity, work.lu, f0, f1, f2)
    old, new = entries(y, offset), entries(y_new, offset)
    for i in range(n):
        a, b, c = _times(_FROM, f0[i], f1[i], f2[i])
        f0[i], f2[i] = a, c
        z0[i], z1[i], z2[i] = z0[i] + a, z1[i] + b, z2[i] + c
        new[i] = old[i] + z2[i]


@inner_kernel
def _times(m: Matrix, a: Any, b: Any, c: Any) -> tuple[Any, Any, Any]:
    return (
        m[0, 0] * a + m[0, 1] * b + m[0, 2] * c,
        m[1, 0] * a + m[1, 1] * b + m[1, 2] * c,
        m[2, 0] * a + m[2, 1] * b + m[2, 2] * c,
    )


@inner_kernel
def _squares(system: System, part: int, error: Vector, y: Vector, y_new: Vector) -> float:
    if part:
        return sensitivity_squares(system, error, y, y_new)
    return state_squares(system, error, y, y_new)


@inner_kernel
def _error_squares(
    system: System, part: int, h: float, y: Vector, f0: Vector, y_new: Vector, work: RadauWork
) -> float:
    """Return the states' or the sensitivities' part of the step's squared error norm."""
    n, error, z, squares = system.states, work.f[1], work.z, 0.0
    first, end = (np.uint32(padded(n)), np.uint32(len(y))) if part else (np.uint32(0), np.uint32(n))
    weights = _ERROR[0] / h, _ERROR[1] / h, _ERROR[2] / h
    for i in range(first, end):
        error[i] = f0[i] + weights[0] * z[0, i] + weights[1] * z[1, i] + weights[2] * z[2, i]
    for again in range(2):
        if part:
            for offset in range(padded(n), len(y), n * LANES):
                solve_real(work.sparsity, work.lu, error, offset)
        else:
            solve_real(work.sparsity, work.lu, error, None)
        own = _squares(system, part, error, y, y_new) / _SLACK**2
        squares = min(squares, max(own, 0.25)) if again else own
        if again or not squares > 1:
            break
        for i in range(first, end):  # Equation 8.20: what has died out must not hold the step back.
            error[i] *= _REAL / h
    return squares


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
    at, direction, image, growth = work.sparsity, work.direction, work.f[0], 1.0
    for _ in range(2):  # Two, since one alone would alternate between two values in an oscillator.
        total = 1e-300
        for k in range(len(direction)):
            own = 0.0
            for p in range(at.starts[k], at.starts[k + 1]):
                own += abs(work.jacobian[at.sources[p]]) * (direction[at.columns[p]] + 1e-30)
            image[at.order[k]] = own
            total += own
        for i in range(len(direction)):
            direction[i] = image[i] / total
        growth *= total
    return float(growth**0.5)
