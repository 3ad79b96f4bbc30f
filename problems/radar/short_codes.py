"""A quicker p-norm for large batches of one short code, by matrix products in single precision.

Records need millions of descents. Up to about a hundred chips, this halves the cost of each.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import Outputs, PNorm

MOST_CHIPS, LEAST_ROWS, MOST_P = 100, 12, 128
_ERROR = 1e-3  # No peak in single precision is off by as much.


@dataclass(frozen=True)
class ShortCodes:
    length: int

    @cached_property
    def _transforms(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices from chips to the spectrum, and from its power to the inner sidelobes."""
        n = self.length
        angles = np.pi * np.arange(2 * n) / n
        there = np.exp(-1j * np.outer(angles, np.arange(n)))
        back = np.exp(1j * np.outer(np.arange(1, n - 1), angles)) / (2 * n)
        to_spectrum = np.block([[there.real, -there.imag], [there.imag, there.real]])
        to_lags = np.array([back.real, back.imag])
        return to_spectrum.astype(np.float32), to_lags.astype(np.float32)

    def p_norm(self, rows: Matrix, p: int) -> tuple[Outputs, PNorm]:
        """Return the p-norms, with the best row's exact peak and upper bounds on the others."""
        inner, norm = single_precision_norms(rows, p, *self._transforms)
        peaks, code = np.maximum(inner, 1) + _ERROR, np.exp(1j * rows[best := inner.argmin()])
        peaks[best] = np.abs(np.correlate(code, code, "full")[self.length :]).max()
        return Outputs(peaks), norm


def single_precision_norms(
    rows: Matrix, p: int, to_spectrum: np.ndarray, to_lags: np.ndarray
) -> tuple[Vector, PNorm]:
    """Return each row's highest sidelobe, and their p-norm for p a power of two.

    `to_spectrum` takes the chips' real parts above their imaginary parts, or either alone if it is
    a real transform. `to_lags` has a matrix for each part that the sidelobes have.
    """
    count, phases = len(rows), rows.T.astype(np.float32, order="C")
    chips = np.empty((2, *phases.shape), np.float32)
    np.cos(phases, out=chips[0])
    np.sin(phases, out=chips[1])
    spectra = to_spectrum @ chips.reshape(-1, to_spectrum.shape[1], count)
    parts = spectra.reshape(2, -1, count)
    lobes = to_lags @ (parts[0] ** 2 + parts[1] ** 2)
    squares = (lobes**2).sum(axis=0)
    highest = squares.max(axis=0) + np.float32(1e-12)
    powers = np.maximum(squares / highest, np.float32(1e-12 ** (2 / p)))  # No slow subnormals.
    for _ in range(p.bit_length() - 2):
        lobes *= powers
        powers *= powers
    totals = powers.sum(axis=0)
    norms = np.sqrt(highest) * totals ** np.float32(1 / p)
    parts *= to_lags.reshape(-1, to_lags.shape[2]).T @ lobes.reshape(-1, count)
    by_chips = (to_spectrum.T @ spectra).reshape(chips.shape)
    gradient = (chips[0] * by_chips[1] - chips[1] * by_chips[0]) * (2 * norms / highest / totals)
    norm = PNorm(norms.astype(float), gradient.T.astype(float, order="C"))
    return np.sqrt(highest, dtype=float), norm
