"""The loops between a correlator's FFTs. Outputs are (point, Doppler shift, lag)."""

import math

import numpy as np
from numpy.typing import NDArray

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.kernel import kernel

Complex = NDArray[np.complex128]


@kernel
def fill_chips(phases: Matrix, chips: Complex) -> None:
    for point in range(len(phases)):
        for t in range(phases.shape[1]):
            chips[point, t] = complex(math.cos(phases[point, t]), math.sin(phases[point, t]))


@kernel
def peaks_and_energies(output: Complex, weights: Matrix) -> tuple[Vector, Vector]:
    peaks, energies = np.zeros(len(output)), np.zeros(len(output))
    for point in range(len(output)):
        highest = total = 0.0
        for shift in range(len(weights)):
            for lag in range(weights.shape[1]):
                if weights[shift, lag] > 0:
                    value = output[point, shift, lag]
                    square = weights[shift, lag] * (value.real**2 + value.imag**2)
                    highest, total = max(highest, square), total + square
        peaks[point], energies[point] = math.sqrt(highest), total
    return peaks, energies


@kernel
def p_norms_and_adjoints(output: Complex, weights: Matrix, p: int) -> Vector:
    """Return p-norms, for p a power of two, and overwrite `output` with their gradients."""
    norms, flat = np.zeros(len(output)), weights.ravel()
    ratios, powers = np.empty(len(flat)), np.empty(len(flat))
    for point in range(len(output)):
        values, highest = output[point].ravel(), 1e-300
        for i in range(len(flat)):
            ratios[i] = flat[i] * (values[i].real ** 2 + values[i].imag ** 2)
            highest = max(highest, ratios[i])
        for i in range(len(flat)):
            powers[i] = ratios[i] = ratios[i] / highest
        power = 2
        while power < p:
            for i in range(len(flat)):  # Subnormal numbers would be very slow.
                powers[i] = powers[i] ** 2 if powers[i] > 1e-100 else 0.0
            power *= 2
        total = powers.sum() + 1e-300
        norms[point] = math.sqrt(highest) * total ** (1 / p)
        scale = norms[point] / (highest * total)
        for i in range(len(flat)):
            values[i] *= scale * flat[i] * powers[i] / (ratios[i] + 1e-300)
    return norms


@kernel
def add_move_costs(
    chips: Complex,
    phasors: Complex,
    output: Complex,
    weights: Matrix,
    periodic: bool,
    changes: Complex,
    first: int,
    quartic: bool,
    costs: Matrix,
) -> None:
    """Add to costs[point, change, j] the sum of squares, or fourth powers, of the sidelobes after
    chip first + j is multiplied by 1 + change. Each lag then changes in just two of its terms."""
    n, count, lags = phasors.shape[1], costs.shape[2], np.flatnonzero(weights[0])
    # Separate real and imaginary rows, padded by the code's length, let the inner loop be SIMD.
    code, echo, moved = np.zeros((2, 3 * n)), np.zeros((2, 3 * n)), np.zeros((4, count))
    for point in range(len(chips)):
        for shift in range(len(phasors)):
            for i in range(0 if periodic else n, 3 * n if periodic else 2 * n):
                chip = chips[point, i % n]
                shifted = chip * phasors[shift, i % n]
                code[0, i], code[1, i] = chip.real, chip.imag
                echo[0, i], echo[1, i] = shifted.real, shifted.imag
            for change in range(len(changes)):
                for j in range(count):
                    step = chips[point, first + j] * changes[change]
                    shifted = step * phasors[shift, first + j]
                    moved[0, j], moved[1, j] = step.real, step.imag
                    moved[2, j], moved[3, j] = shifted.real, shifted.imag
                er, ei, fr, fi, cost = moved[0], moved[1], moved[2], moved[3], costs[point, change]
                for lag in lags:
                    z, weight = output[point, shift, lag], weights[shift, lag]
                    cr, ci = code[0, n + first - lag :], code[1, n + first - lag :]
                    dr, di = echo[0, n + first + lag :], echo[1, n + first + lag :]
                    for j in range(count):
                        real = (
                            z.real + fr[j] * cr[j] + fi[j] * ci[j] + dr[j] * er[j] + di[j] * ei[j]
                        )
                        imag = (
                            z.imag + fi[j] * cr[j] - fr[j] * ci[j] + di[j] * er[j] - dr[j] * ei[j]
                        )
                        square = weight * (real * real + imag * imag)
                        cost[j] += square * square if quartic else square
