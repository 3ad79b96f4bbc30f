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
    """Return each point's phi_1 .. phi_(2n-1), and their Jacobian with respect to x."""
    count, n = x.shape
    cos, sin = np.empty(n + 1), np.empty(n + 1)
    phi, jacobian = np.zeros((count, 2 * n)), np.zeros((count, 2 * n, n + 1))
    for point in range(count):
        fill_phi(x[point], cos, sin, phi[point])
        for r in range(1, 2 * n):
            row = jacobian[point, r]
            for j in range(r // 2 + 1, n + 1):
                k = abs(r - j)
                sine = sin[j] * cos[k] - cos[j] * sin[k]
                row[j] -= sine
                row[k] += sine
            for j in range(n - 1, 0, -1):  # From S to x: x_j is part of S_j and every later sum.
                row[j] += row[j + 1]
    return phi[:, 1:], jacobian[:, 1:, 1:]


@kernel
def p_norm(x: Matrix, p: int, absolute: bool) -> tuple[Vector, Matrix, Matrix]:
    """Return the objective, its components' p-norm for an even p, and the norm's gradient."""
    count, n = x.shape
    cos, sin, partials = np.empty(n + 1), np.empty(n + 1), np.empty(n + 1)
    phi, weights = np.zeros(2 * n), np.zeros(2 * n)
    f, norm, gradient = np.empty(count), np.empty((count, 1)), np.empty((count, 1, n))
    for point in range(count):
        fill_phi(x[point], cos, sin, phi)
        f[point] = highest = peak(phi, absolute)
        total = 0.0 if absolute else (CEC2011_FLOOR / highest) ** p
        for r in range(1, 2 * n):
            ratio = (phi[r] if absolute else max(phi[r], 0.0)) / highest  # This avoids overflow.
            weights[r] = ratio ** (p - 1)
            total += weights[r] * ratio
        norm[point, 0] = highest * total ** (1 / p)

        partials[0] = 0.0
        for j in range(1, n + 1):
            partial = -weights[j] * sin[j]  # The pair with k = 0.
            for k in range(1, j):
                term = (weights[j + k] + weights[j - k]) * (sin[j] * cos[k] - cos[j] * sin[k])
                partial -= term
                partials[k] += term
            partials[j] = partial
        factor, running = norm[point, 0] / (highest * total), 0.0
        for j in range(n, 0, -1):
            running += partials[j]
            gradient[point, 0, j - 1] = factor * running
    return f, norm, gradient
