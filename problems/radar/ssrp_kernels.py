"""The compiled SSRP objective, its components and their derivatives.

With S_j = x_1 + ... + x_j, each pair 0 <= k < j <= n adds cos(S_j - S_k) to phi_(j+k) and, if
k > 0, to phi_(j-k). Even components start from 0.5. Arrays are indexed by r, so phi[0] is spare.
`absolute` chooses the printed variant, max |phi|, over the CEC2011 one, max(0.5, max phi).
"""

import math

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import kernel

CEC2011_FLOOR = 0.5


@kernel
def fill_phi(x: Vector, cos: Vector, sin: Vector, phi: Vector) -> None:
    """Fill `phi`, and the cosines and sines of S, from one point."""
    n = len(x)
    angle, cos[0], sin[0] = 0.0, 1.0, 0.0
    for j in range(1, n + 1):
        angle += x[j - 1]
        cos[j], sin[j] = math.cos(angle), math.sin(angle)
    for r in range(1, 2 * n):
        total = 0.0 if r % 2 else 0.5
        for j in range(r // 2 + 1, n + 1):
            k = abs(r - j)
            total += cos[j] * cos[k] + sin[j] * sin[k]
        phi[r] = total


@kernel
def peak(phi: Vector, absolute: bool) -> float:
    highest = 0.0 if absolute else CEC2011_FLOOR
    for r in range(1, len(phi)):
        highest = max(highest, abs(phi[r]) if absolute else phi[r])
    return highest


@kernel
def objective(x: Matrix, absolute: bool) -> Vector:
    count, n = x.shape
    cos, sin, phi = np.empty(n + 1), np.empty(n + 1), np.zeros(2 * n)
    f = np.empty(count)
    for point in range(count):
        fill_phi(x[point], cos, sin, phi)
        f[point] = peak(phi, absolute)
    return f


@kernel
def linearise(x: Matrix) -> tuple[Matrix, Matrix]:
    """Each point's phi_1 .. phi_(2n-1), and their Jacobian by x."""
    count, n = x.shape
    cos, sin = np.empty(n + 1), np.empty(n + 1)
    phi, jacobian = np.zeros((count, 2 * n)), np.zeros((count, 2 * n, n + 1))
    for point in range(count):
        fill_phi(x[point], cos, sin, phi[point])
        for r in range(1, 2 * n):
            row = jacobian[point, r]
            for j in range(r // 2 + 1, n + 1):
                k = abs(r - j)
                slope = sin[j] * cos[k] - cos[j] * sin[k]
                row[j] -= slope
                row[k] += slope
            for j in range(n - 1, 0, -1):  # From S to x: x_j turns S_j and all after it.
                row[j] += row[j + 1]
    return phi[:, 1:], jacobian[:, 1:, 1:]


@kernel
def p_norm(x: Matrix, p: int, absolute: bool) -> tuple[Vector, Matrix, Matrix]:
    """The objective, the p-norm of what it maximises over, and that norm's gradient. p is even."""
    count, n = x.shape
    cos, sin, slopes = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    phi, weights = np.zeros(2 * n), np.zeros(2 * n)
    f, norm, gradient = np.empty(count), np.empty((count, 1)), np.empty((count, 1, n))
    for point in range(count):
        fill_phi(x[point], cos, sin, phi)
        f[point] = highest = peak(phi, absolute)
        total = 0.0 if absolute else (CEC2011_FLOOR / highest) ** p
        for r in range(1, 2 * n):
            share = (phi[r] if absolute else max(phi[r], 0.0)) / highest  # Scaled against overflow.
            weights[r] = share ** (p - 1)
            total += weights[r] * share
        norm[point, 0] = highest * total ** (1 / p)

        slopes[0] = 0.0
        for j in range(1, n + 1):
            own = -weights[j] * sin[j]  # The pair with k = 0.
            for k in range(1, j):
                slope = (weights[j + k] + weights[j - k]) * (sin[j] * cos[k] - cos[j] * sin[k])
                own -= slope
                slopes[k] += slope
            slopes[j] = own
        factor, running = norm[point, 0] / (highest * total), 0.0
        for j in range(n, 0, -1):
            running += slopes[j]
            gradient[point, 0, j - 1] = factor * running
    return f, norm, gradient
