"""Measures of a phase code, computed from its chips and nothing else."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from psoapps.core.arrays import Matrix, Vector

_BARKER_TOLERANCE = 1e-9  # The last sidelobe is exactly 1, but for rounding.


def decibels(amplitude_ratio: ArrayLike) -> Vector:
    return 20 * np.log10(np.maximum(amplitude_ratio, 1e-15))


def p4(length: int) -> Vector:
    """The phases of the P4 code (Lewis and Kretschmer 1982), which exists at every length."""
    t = np.arange(length)
    return np.pi * t * (t - length) / length


def ambiguity(phases: Vector, doppler: ArrayLike) -> Matrix:
    """The matched filter's output magnitude: a row for each Doppler shift, lags 1-N to N-1.

    Doppler is in cycles over the whole pulse.
    """
    length = len(phases)
    code = np.exp(1j * phases)
    echoes = code * np.exp(2j * np.pi * np.outer(np.asarray(doppler), np.arange(length)) / length)
    size = 2 * length - 1
    output = np.fft.ifft(np.fft.fft(echoes, size) * np.fft.fft(code, size).conj())
    return np.abs(np.fft.fftshift(output, axes=1))


@dataclass(frozen=True)
class Sidelobes:
    length: int
    peak: float  # The largest off-peak autocorrelation magnitude.
    energy: float  # The sum of squared magnitudes on one side, ISL.

    @classmethod
    def of(cls, phases: Vector) -> "Sidelobes":
        one_side = ambiguity(phases, [0.0])[0, len(phases) :]
        return cls(len(phases), float(one_side.max()), float(one_side @ one_side))

    @property
    def psl_db(self) -> float:
        return 20 * math.log10(self.peak / self.length)

    @property
    def isl_db(self) -> float:
        return -10 * math.log10(self.merit_factor)

    @property
    def merit_factor(self) -> float:
        return self.length**2 / (2 * self.energy)

    @property
    def barker(self) -> bool:
        return self.peak <= 1 + _BARKER_TOLERANCE


def quantised(phases: Vector, bits: int) -> Vector:
    """The phases as a phase shifter of this many bits would set them."""
    step = math.tau / 2**bits
    rounded: Vector = np.round(phases / step) * step
    return rounded


def psl_db_under_doppler(phases: Vector, doppler: ArrayLike) -> Vector:
    """The peak sidelobe at each Doppler shift, against the main peak that the shift leaves."""
    output = ambiguity(phases, doppler)
    centre = len(phases) - 1
    return decibels(np.delete(output, centre, axis=1).max(axis=1) / output[:, centre])
