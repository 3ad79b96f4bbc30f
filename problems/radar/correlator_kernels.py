"""The loops between a correlator's FFTs. `correlator.py` gives the shapes of the arrays."""

import math

import numpy as np

from psoapps.core.arrays import Complex, Indices, Matrix, Vector
from psoapps.core.kernel import kernel


@kernel
def unit_chips(phases: Matrix) -> Complex:
    chips = np.empty(phases.shape, np.complex128)
    for point in range(len(phases)):
        for t in range(phases.shape[1]):
            chips[point, t] = complex(math.cos(phases[point, t]), math.sin(phases[point, t]))
    return chips


@kernel
def products(echoes: Complex, filters: Complex, channels: Indices) -> Complex:
    """Return each channel's cross-spectrum."""
    spectra = np.empty((len(echoes), len(channels), echoes.shape[3]), np.complex128)
    for point in range(len(echoes)):
        for row in range(len(channels)):
            echo = echoes[point, channels[row, 0], channels[row, 1]]
            through, out = filters[point, channels[row, 2]], spectra[point, row]
            for f in range(len(out)):
                out[f] = echo[f] * through[f].conjugate()
    return spectra


@kernel
def add_gradients(
    adjoint: Complex,
    echoes: Complex,
    filters: Complex,
    channels: Indices,
    by_echoes: Complex,
    by_filters: Complex,
) -> None:
    """Carry a gradient by the cross-spectra back to their two factors."""
    for point in range(len(echoes)):
        for row in range(len(channels)):
            shift, code, other = channels[row, 0], channels[row, 1], channels[row, 2]
            given, through, out = (
                adjoint[point, row],
                filters[point, other],
                by_echoes[point, shift, code],
            )
            for f in range(len(given)):
                out[f] += given[f] * through[f]
            echo, out = echoes[point, shift, code], by_filters[point, other]
            for f in range(len(given)):
                out[f] += given[f].conjugate() * echo[f]


@kernel
def _fill_squares(values: Complex, weights: Vector, squares: Vector) -> tuple[float, float]:
    """Fill in the weighted squared magnitudes, and return their maximum and their sum."""
    for i in range(len(squares)):
        squares[i] = weights[i] * (values[i].real ** 2 + values[i].imag ** 2)
    highest = total = 0.0
    for i in range(len(squares)):
        highest, total = max(highest, squares[i]), total + squares[i]
    return highest, total


@kernel
def peaks_and_energies(output: Complex, weights: Matrix) -> tuple[Vector, Vector]:
    peaks, energies, squares = np.empty(len(output)), np.empty(len(output)), np.empty(weights.size)
    for point in range(len(output)):
        highest, energies[point] = _fill_squares(output[point].ravel(), weights.ravel(), squares)
        peaks[point] = math.sqrt(highest)
    return peaks, energies


@kernel
def p_norms(output: Complex, weights: Matrix, p: int) -> tuple[Vector, Vector, Vector]:
    """Return the peaks, energies and p-norms, and overwrite `output` with the norms' gradients.

    p must be a power of two.
    """
    count, flat = len(output), weights.ravel()
    peaks, energies, norms = np.empty(count), np.empty(count), np.empty(count)
    ratios, powers = np.empty(len(flat)), np.empty(len(flat))
    negligible = 1e-20 ** (2 / p) if p > 2 else 0.0  # Lower ones would end as slow subnormals.
    for point in range(count):
        values = output[point].ravel()
        highest, energies[point] = _fill_squares(values, flat, ratios)
        peaks[point], inverse = math.sqrt(highest), 1 / (highest + 1e-300)
        for i in range(len(flat)):
            ratio = ratios[i] * inverse
            powers[i], ratios[i] = 1.0, ratio if ratio > negligible else 0.0
        power = 2
        while power < p:  # This leaves ratio ** (p / 2 - 1) in `powers`.
            for i in range(len(flat)):
                powers[i] *= ratios[i]
                ratios[i] *= ratios[i]
            power *= 2
        total = 1e-300
        for i in range(len(flat)):
            total += ratios[i]
        norms[point] = peaks[point] * total ** (1 / p)
        scale = norms[point] * inverse / total
        for i in range(len(flat)):
            factor = scale * flat[i] * powers[i]
            values[i] = complex(values[i].real * factor, values[i].imag * factor)
    return peaks, energies, norms


@kernel
def add_move_costs(
    chips: Complex,
    output: Complex,
    phasors: Complex,
    channels: Indices,
    lags: Indices,
    weights: Matrix,
    periodic: bool,
    changes: Complex,
    code: int,
    first: int,
    quartic: bool,
    costs: Matrix,
) -> None:
    """Add to costs[point, change, j] the sum of squares, or fourth powers, of the sidelobes that
    `code` takes part in, after its chip first + j is multiplied by 1 + change.

    Each lag then changes in just two of its terms.
    """
    n, count = phasors.shape[1], costs.shape[2]
    # Separate real and imaginary rows, padded by the code's length, let the inner loop be SIMD.
    taps, echo, moved = np.zeros((2, 3 * n)), np.zeros((2, 3 * n)), np.zeros((4, count))
    for row in range(len(channels)):
        shift, sent, through = channels[row, 0], channels[row, 1], channels[row, 2]
        if sent != code and through != code:
            continue
        for point in range(len(chips)):
            for i in range(0 if periodic else n, 3 * n if periodic else 2 * n):
                tap, shifted = (
                    chips[point, through, i % n],
                    chips[point, sent, i % n] * phasors[shift, i % n],
                )
                taps[0, i], taps[1, i] = tap.real, tap.imag
                echo[0, i], echo[1, i] = shifted.real, shifted.imag
            for change in range(len(changes)):
                for j in range(count):
                    step = chips[point, code, first + j] * changes[change]
                    in_taps = step if through == code else 0j
                    in_echo = step * phasors[shift, first + j] if sent == code else 0j
                    moved[0, j], moved[1, j] = in_taps.real, in_taps.imag
                    moved[2, j], moved[3, j] = in_echo.real, in_echo.imag
                er, ei, fr, fi, cost = moved[0], moved[1], moved[2], moved[3], costs[point, change]
                for column in range(len(lags)):
                    z, weight, lag = output[point, row, column], weights[row, column], lags[column]
                    if weight == 0:
                        continue
                    cr, ci = taps[0, n + first - lag :], taps[1, n + first - lag :]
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
