"""Measures of phase codes and their filters, computed from the chips and taps and nothing else."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from psoapps.core.arrays import Complex, Indices, Mask, Matrix, Vector

_BARKER_TOLERANCE = 1e-9  # The last sidelobe is exactly 1, but for rounding.


def decibels(amplitude_ratio: ArrayLike) -> Vector:
    return 20 * np.log10(np.maximum(amplitude_ratio, 1e-15))


def p4(length: int) -> Vector:
    """Return the phases of the P4 code (Lewis and Kretschmer 1982), which has any length."""
    t = np.arange(length)
    return np.pi * t * (t - length) / length


def welch_bound(codes: int, length: int, periodic: bool) -> float:
    """Return the least peak that the matched correlations of any set can have (Welch 1974)."""
    lags = length if periodic else 2 * length - 1
    return length * math.sqrt((codes - 1) / (codes * lags - 1))


@dataclass(frozen=True)
class Waveform:
    """One or more codes, with the filters that receive them and the lags that count."""

    phases: Matrix  # A row for each code.
    taps: Complex | None = None  # A row for each code's mismatched filter, if they have any.
    periodic: bool = False
    window: tuple[int, int] | None = None

    @property
    def codes(self) -> int:
        return len(self.phases)

    @property
    def length(self) -> int:
        return int(self.phases.shape[1])

    @cached_property
    def chips(self) -> Complex:
        return np.asarray(np.exp(1j * self.phases))

    @property
    def matched(self) -> "Waveform":
        return replace(self, taps=None)

    @cached_property
    def lags(self) -> Indices:
        """Every lag, where at lag 0 a code is centred in its filter."""
        spare = 0 if self.taps is None else self.taps.shape[1] - self.length
        return np.arange(1 - self.length - (spare + 1) // 2, self.length + spare // 2)

    @cached_property
    def _zero(self) -> int:
        return -int(self.lags[0])

    @cached_property
    def _counted(self) -> tuple[Mask, Mask]:
        """The lags that count within one code, and between two."""
        (first, last), distance = self.window or (1, math.inf), np.abs(self.lags)
        own = (distance >= first) & (distance <= last)
        return own, own | (distance == 0)

    def outputs(self, doppler: ArrayLike = (0.0,)) -> Iterator[Matrix]:
        """Yield magnitudes as (code, filter, lag) for each Doppler shift, in cycles per pulse.

        Each filter is scaled so that a stationary target's main peak is the code's length.
        """
        n, taps = self.length, self.chips if self.taps is None else self.taps
        size, offset = (
            n if self.periodic else 1 << len(self.lags).bit_length(),
            (taps.shape[1] - n) // 2,
        )
        gains = n / np.abs((self.chips * taps[:, offset : offset + n].conj()).sum(axis=1))
        filters, columns = np.fft.fft(taps * gains[:, None], size).conj(), self.lags - offset
        ramp = 2j * np.pi * np.arange(n) / n
        for shift in np.asarray(doppler):
            echoes = np.fft.fft(self.chips * np.exp(ramp * shift), size)
            yield np.array([np.abs(np.fft.ifft(echo * filters))[:, columns] for echo in echoes])

    def peaks(self, doppler: ArrayLike = (0.0,)) -> Matrix:
        """Return the highest sidelobes that count, as (Doppler shift, code, filter).

        Each is scaled as if the main peak that its shift leaves were the code's length.
        """
        (own, cross), each, found = self._counted, np.arange(self.codes), []
        for output in self.outputs(doppler):
            autos = output[each, each]
            peaks = output[..., cross].max(axis=2)
            peaks[each, each] = autos[:, own].max(axis=1, initial=0)
            found.append(peaks * (self.length / autos[:, self._zero]))
        return np.array(found)

    def levels(self, doppler: ArrayLike = (0.0,)) -> Vector:
        """Return the peak sidelobe level in dB at each Doppler shift, in its worse direction."""
        highest = self.peaks(doppler).max(axis=(1, 2))
        if self.taps is not None and np.any(doppler):  # A matched filter's negative lags cover it.
            highest = np.maximum(highest, self.peaks(np.negative(doppler)).max(axis=(1, 2)))
        return decibels(highest / self.length)

    @cached_property
    def envelopes(self) -> tuple[Vector, Vector]:
        """The highest output at each lag: of a code in its own filter, and in another's."""
        [output], same = self.outputs(), np.eye(self.codes, dtype=bool)
        return output[same].max(axis=0), output[~same].max(axis=0, initial=0)

    @property
    def isl_db(self) -> float:
        """The energy at all lags but the main peaks, for each code and relative to its peak."""
        [output], each = self.outputs(), np.arange(self.codes)
        output[each, each, self._zero] = 0
        one_period = output[..., self._zero :] if self.periodic else output
        return float(decibels(np.linalg.norm(one_period) / math.sqrt(self.codes) / self.length))

    @property
    def loss_db(self) -> float:
        """The most signal-to-noise ratio that a filter loses, against the matched filter."""
        if self.taps is None:
            return 0.0
        offset = (self.taps.shape[1] - self.length) // 2
        mains = (self.chips * self.taps[:, offset : offset + self.length].conj()).sum(axis=1)
        noise = np.linalg.norm(self.taps, axis=1) * math.sqrt(self.length)
        return max(float(decibels(noise / np.abs(mains)).max()), 0.0)

    def spectrum_db(self, points: int) -> Vector:
        """Return the highest power of any code in each of so many equal bands, over the mean."""
        size = points * -(-16 * self.length // points)
        highest = np.abs(np.fft.fft(self.chips, size)).max(axis=0).reshape(points, -1).max(axis=1)
        return decibels(highest / math.sqrt(self.length))

    def with_phase_bits(self, bits: int) -> "Waveform":
        """Round the phases as a phase shifter of this many bits would."""
        step = math.tau / 2**bits
        return replace(self, phases=np.round(self.phases / step) * step)

    def with_tap_bits(self, bits: int) -> "Waveform":
        """Round the taps' parts to signed whole numbers, with the largest at full scale."""
        assert self.taps is not None
        largest = np.maximum(np.abs(self.taps.real), np.abs(self.taps.imag)).max(axis=1)
        return replace(self, taps=np.round(self.taps * (2 ** (bits - 1) - 1) / largest[:, None]))

    def squares_by_correlate(self, shift: float = 0.0) -> Vector:
        """Return the squared sidelobes that count, by direct sums, as a check on the FFT."""
        n, taps, found = self.length, self.chips if self.taps is None else self.taps, []
        echoes, (own, cross) = (
            self.chips * np.exp(2j * np.pi * shift * np.arange(n) / n),
            self._counted,
        )
        if self.periodic:  # Lags k and k - n are the same one.
            own, cross = (each[n - 1 :] | np.append(False, each[: n - 1]) for each in (own, cross))
        for through, filter_ in enumerate(taps):
            if self.periodic:
                outputs = np.array(
                    [np.correlate(np.tile(echo, 2)[:-1], filter_) for echo in echoes]
                )
            else:
                outputs = np.array([np.correlate(echo, filter_, "full") for echo in echoes])
            squares = (
                np.abs(outputs * n / outputs[through, 0 if self.periodic else self._zero]) ** 2
            )
            found += [row[own if code == through else cross] for code, row in enumerate(squares)]
        return np.concatenate(found)


@dataclass(frozen=True)
class Sidelobes:
    length: int
    peak: float  # The largest off-peak autocorrelation magnitude.
    energy: float  # The sum of squared magnitudes on one side, ISL.
    periodic: bool = False

    @classmethod
    def of(cls, phases: Vector, periodic: bool = False) -> "Sidelobes":
        """Measure a code. A periodic code has each sidelobe twice, so its energy is halved."""
        lobes = Waveform(phases[None], None, periodic).envelopes[0][len(phases) :]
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

    @property
    def details(self) -> dict[str, Any]:
        return {
            "length": self.length,
            "peak_sidelobe": self.peak,
            "psl_db": self.psl_db,
            "isl_db": self.isl_db,
            "merit_factor": self.merit_factor,
            "barker": self.barker,
        }
