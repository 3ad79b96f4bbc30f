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


def ambiguity(phases: Vector, doppler: ArrayLike, periodic: bool = False) -> Matrix:
    """The matched filter's output magnitude: a row for each Doppler shift, lags 1-N to N-1.

    Doppler is in cycles over the whole pulse.
    """
    length, code = len(phases), np.exp(1j * phases)
    size = length if periodic else 1 << (2 * length - 2).bit_length()
    matched, lags = np.fft.fft(code, size).conj(), np.arange(1 - length, length)
    turn = 2j * np.pi * np.arange(length) / length
    outputs = (
        np.fft.ifft(np.fft.fft(code * np.exp(turn * shift), size) * matched)
        for shift in np.asarray(doppler)
    )
    return np.array([np.abs(each)[lags] for each in outputs])


@dataclass(frozen=True)
class Sidelobes:
    length: int
    peak: float  # The largest off-peak autocorrelation magnitude.
    energy: float  # The sum of squared magnitudes on one side, ISL.
    periodic: bool = False

    @classmethod
    def of(cls, phases: Vector, periodic: bool = False) -> "Sidelobes":
        """Round a period, each sidelobe comes twice, so one side is half of them."""
        lobes = ambiguity(phases, [0.0], periodic)[0, len(phases) :]
        return cls(len(phases), float(lobes.max()), float(lobes @ lobes) / (1 + periodic), periodic)

    @property
    def psl_db(self) -> float:
        return float(decibels(self.peak / self.length))

    @property
    def isl_db(self) -> float:
        return float(decibels(math.sqrt(2 * self.energy) / self.length))

    @property
    def merit_factor(self) -> float:
        return self.length**2 / (2 * self.energy) if self.peak > _BARKER_TOLERANCE else math.inf

    @property
    def barker(self) -> bool:
        return not self.periodic and self.peak <= 1 + _BARKER_TOLERANCE


def quantised(phases: Vector, bits: int) -> Vector:
    """The phases as a phase shifter of this many bits would set them."""
    step = math.tau / 2**bits
    rounded: Vector = np.round(phases / step) * step
    return rounded


def psl_db_under_doppler(
    phases: Vector, doppler: ArrayLike, periodic: bool = False, lags: tuple[int, int] | None = None
) -> Vector:
    """The peak sidelobe at each Doppler shift, against the main peak that the shift leaves."""
    output, centre = ambiguity(phases, doppler, periodic), len(phases) - 1
    first, last = lags or (1, centre)
    counted = np.abs(np.arange(-centre, centre + 1))
    return decibels(
        output[:, (counted >= first) & (counted <= last)].max(axis=1) / output[:, centre]
    )


def peak_by_correlate(phases: Vector, periodic: bool = False) -> float:
    """The peak sidelobe with no FFT, as a check."""
    code = np.exp(1j * phases)
    output = np.correlate(np.concatenate([code, code * periodic]), code)
    return float(np.abs(output[1 : len(code)]).max())
