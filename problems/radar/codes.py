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
    """Return the phases of the P4 code (Lewis and Kretschmer 1982), which has any length."""
    t = np.arange(length)
    return np.pi * t * (t - length) / length


def ambiguity(phases: Vector, doppler: ArrayLike, periodic: bool = False) -> Matrix:
    """Return the matched filter's output magnitude, as (Doppler shift, lag from 1-N to N-1).

    Doppler is in cycles over the whole pulse.
    """
    length, code = len(phases), np.exp(1j * phases)
    size = length if periodic else 1 << (2 * length - 2).bit_length()
    matched, lags = np.fft.fft(code, size).conj(), np.arange(1 - length, length)
    ramp = 2j * np.pi * np.arange(length) / length
    echoes = (np.fft.fft(code * np.exp(ramp * shift), size) for shift in np.asarray(doppler))
    return np.array([np.abs(np.fft.ifft(echo * matched))[lags] for echo in echoes])


@dataclass(frozen=True)
class Sidelobes:
    length: int
    peak: float  # The largest off-peak autocorrelation magnitude.
    energy: float  # The sum of squared magnitudes on one side, ISL.
    periodic: bool = False

    @classmethod
    def of(cls, phases: Vector, periodic: bool = False) -> "Sidelobes":
        """Measure a code. A periodic code has each sidelobe twice, so its energy is halved."""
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
    """Round the phases as a phase shifter of this many bits would."""
    step = math.tau / 2**bits
    return np.asarray(np.round(phases / step) * step)


def psl_db_under_doppler(
    phases: Vector, doppler: ArrayLike, periodic: bool = False, lags: tuple[int, int] | None = None
) -> Vector:
    """Return the peak sidelobe level at each Doppler shift, relative to its zero-lag peak."""
    output, centre = ambiguity(phases, doppler, periodic), len(phases) - 1
    first, last = lags or (1, centre)
    counted = np.abs(np.arange(-centre, centre + 1))
    peaks = output[:, (counted >= first) & (counted <= last)].max(axis=1)
    return decibels(peaks / output[:, centre])


def peak_by_correlate(phases: Vector, periodic: bool = False) -> float:
    """Return the peak sidelobe by direct correlation, as a check on the FFT."""
    code = np.exp(1j * phases)
    output = np.correlate(np.concatenate([code, code * periodic]), code)
    return float(np.abs(output[1 : len(code)]).max())
