"""Mismatched filters whose loss is within a limit, whatever values their variables have.

A filter is its code, centred in the taps, plus a mismatch that is orthogonal to the code. So the
main peak is always the code's length, and the loss depends on the mismatch's energy alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Complex
from psoapps.core.kernel import kernel

_INSIDE = 1 - 1e-9  # Rounding must not carry the loss past its limit.


@dataclass(frozen=True)
class Mismatch:
    length: int
    taps: int
    loss_db: float

    @property
    def most_energy(self) -> float:
        return self.length * (10 ** (self.loss_db / 10) - 1) * _INSIDE

    @property
    def unit(self) -> float:
        """The mismatch for a variable of 1. It keeps the variables about as large as phases."""
        return max(1.0, math.sqrt(self.most_energy / self.taps))

    def filters(self, chips: Complex, mismatch: Complex) -> Complex:
        return _filters(chips, mismatch, self.most_energy)

    def gradients(
        self, chips: Complex, mismatch: Complex, by_taps: Complex
    ) -> tuple[Complex, Complex]:
        """Turn a gradient by the taps into those by the chips and by the mismatch."""
        return _gradients(chips, mismatch, self.most_energy, np.ascontiguousarray(by_taps))


@kernel
def _project(code: Complex, given: Complex, orthogonal: Complex) -> tuple[complex, float]:
    """Remove the centred code from `given`. Return its share, and the energy left."""
    offset, share, energy = (len(given) - len(code)) // 2, 0j, 0.0
    for t in range(len(code)):
        share += code[t].conjugate() * given[offset + t]
    share /= len(code)
    for k in range(len(given)):
        orthogonal[k] = given[k]
    for t in range(len(code)):
        orthogonal[offset + t] -= share * code[t]
    for k in range(len(given)):
        energy += orthogonal[k].real ** 2 + orthogonal[k].imag ** 2
    return share, energy


@kernel
def _filters(chips: Complex, mismatch: Complex, most: float) -> Complex:
    filters, offset = np.empty_like(mismatch), (mismatch.shape[2] - chips.shape[2]) // 2
    for point in range(len(chips)):
        for m in range(chips.shape[1]):
            code, taps = chips[point, m], filters[point, m]
            _, energy = _project(code, mismatch[point, m], taps)
            if energy > most:
                scale = math.sqrt(most / energy)
                for k in range(len(taps)):
                    taps[k] *= scale
            for t in range(len(code)):
                taps[offset + t] += code[t]
    return filters


@kernel
def _gradients(
    chips: Complex, mismatch: Complex, most: float, by_taps: Complex
) -> tuple[Complex, Complex]:
    by_chips, by_mismatch = np.empty_like(chips), np.empty_like(mismatch)
    size, offset = mismatch.shape[2], (mismatch.shape[2] - chips.shape[2]) // 2
    orthogonal, by_orthogonal = np.empty(size, np.complex128), np.empty(size, np.complex128)
    for point in range(len(chips)):
        for m in range(chips.shape[1]):
            code, given, outer = chips[point, m], mismatch[point, m], by_taps[point, m]
            share, energy = _project(code, given, orthogonal)
            scale, radial = 1.0, 0.0
            if energy > most:  # On the limit, only the mismatch's direction matters.
                scale = math.sqrt(most / energy)
                for k in range(size):
                    radial += (orthogonal[k].conjugate() * outer[k]).real / energy
            for k in range(size):
                by_orthogonal[k] = scale * (outer[k] - radial * orthogonal[k])
            along, _ = _project(code, by_orthogonal, by_mismatch[point, m])
            for t in range(len(code)):
                k = offset + t
                by_chips[point, m, t] = (
                    outer[k] - share.conjugate() * by_orthogonal[k] - along.conjugate() * given[k]
                )
    return by_chips, by_mismatch
