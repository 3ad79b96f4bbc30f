"""Bands in which a code's power spectrum must stay low, on a grid that misses no ripple."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft

from psoapps.core.arrays import Complex, Matrix, Vector
from psoapps.core.kernel import kernel
from psoapps.problems.radar.correlator_kernels import p_norms

_POINTS_PER_RIPPLE = 16  # A ripple's top is then at most 0.04 dB above the nearest point.
_GUARD_DB = 0.005  # A parabola through three such points finds that top to better than this.
_AIM_DB = 0.055  # Descents aim this far below the limit, since they see only the grid.
_AT_THE_LIMIT = 64  # About so many points lie near the limit, by which a p-norm overstates them.
_OVERSAMPLING, _SINC_TAPS, _KAISER_BETA = 4, 16, 18.5  # Interpolation errors are below -150 dB.
_CHECK_OVERSAMPLING = 256


@dataclass(frozen=True)
class Notch:
    length: int
    bands: tuple[tuple[float, float], ...]  # In cycles per chip, rising and apart.
    depth_db: float  # The highest power in them, relative to the spectrum's mean.

    @property
    def width(self) -> float:
        return sum(high - low for low, high in self.bands)

    @cached_property
    def frequencies(self) -> Vector:
        """The grid, which crowds towards each edge as a Dolph-Chebyshev window's ripples do."""
        crowding, grids = 1 + math.acosh(10 ** (-self.depth_db / 20)) / math.pi, []
        for low, high in self.bands:
            half = (high - low) * self.length / 2  # In DFT bins.
            ripples = math.sqrt(half * (half + 2 * crowding))
            steps = np.linspace(0, ripples, math.ceil(_POINTS_PER_RIPPLE * ripples) + 1)
            inwards = (np.hypot(steps, crowding) - crowding) / self.length
            grids += [low + inwards[:-1], high - inwards[::-1]]
        return np.concatenate(grids)

    @cached_property
    def _inner(self) -> np.ndarray:
        """Which points of the grid have a neighbour in their band on each side."""
        return ~np.isin(self.frequencies, self.bands)

    @cached_property
    def _size(self) -> int:
        return int(fft.next_fast_len(_OVERSAMPLING * self.length))

    @cached_property
    def _sampler(self) -> Any:
        """The sparse matrix of windowed sincs from a padded FFT to the grid, over the limit."""
        from scipy import sparse

        at = self.frequencies[:, None] * self._size
        bins = np.floor(at).astype(int) + np.arange(1 - _SINC_TAPS // 2, 1 + _SINC_TAPS // 2)
        gaps = at - bins
        window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * gaps / _SINC_TAPS) ** 2))
        centring = np.exp(-1j * np.pi * gaps * (self.length - 1) / self._size)
        entries = np.sinc(gaps) * window / np.i0(_KAISER_BETA) * centring / self._limit
        rows = np.repeat(np.arange(len(at)), _SINC_TAPS)
        where = rows, bins.ravel() % self._size
        return sparse.csr_array((entries.ravel(), where), shape=(len(at), self._size))

    @cached_property
    def _adjoint(self) -> Any:
        return self._sampler.conj().T.tocsr()

    @property
    def _limit(self) -> float:
        return math.sqrt(self.length * 10 ** (self.depth_db / 10))

    def spectra(self, chips: Complex) -> Complex:
        """Return the amplitudes over the limit, as (point, code, frequency)."""
        padded = fft.fft(chips.reshape(-1, self.length), self._size)
        return np.ascontiguousarray((self._sampler @ padded.T).T).reshape(*chips.shape[:2], -1)

    def slacks(self, spectra: Complex) -> Matrix:
        """Return how far each point's highest ripple is below the limit, in units of 10 dB."""
        highest = _highest_ripples(spectra, self._inner)
        return np.asarray(-np.log10(highest + 1e-300) - _GUARD_DB / 10)[:, None]

    def excess(self, spectra: Complex, p: int) -> tuple[Vector, Complex]:
        """Return a smooth max(0, log(highest amplitude / limit)), and its gradient by the chips.

        This overwrites `spectra`.
        """
        weights = np.full(spectra.shape[1:], 10 ** (_AIM_DB / 10))
        norms = p_norms(spectra, weights, p)[2] + 1e-300
        logs = np.log(norms) - math.log(_AT_THE_LIMIT) / p
        excess = np.logaddexp(0, p * logs) / p
        spectra *= (np.exp(p * (logs - excess)) / norms)[:, None, None]
        padded = (self._adjoint @ spectra.reshape(-1, spectra.shape[2]).T).T
        by_chips = fft.ifft(padded, norm="forward")[:, : self.length]
        return excess, by_chips.reshape(*spectra.shape[:2], -1)

    def move_costs(
        self, chips: Complex, spectra: Complex, first: int, count: int, steps: Vector
    ) -> Matrix:
        """Return the mean power above the limit after each single phase step in one code.

        `chips` and `spectra` are that code's, and the costs are shaped (point, step, chip).
        """
        changes = (np.exp(1j * steps) - 1)[:, None] * chips[:, None, first : first + count]
        return _move_costs(spectra.copy(), changes / self._limit, self.frequencies, first)

    def level_on_grid_db(self, codes: Complex) -> float:
        """Return the highest level of these codes as the search sees it, with its guard."""
        return self.depth_db - 10 * float(self.slacks(self.spectra(codes[None]))[0, 0])

    def levels_db(self, codes: Complex) -> list[float]:
        """Return each band's highest level, by a plain long FFT and exact sums at the edges."""
        size, highest = 1 << (_CHECK_OVERSAMPLING * self.length - 1).bit_length(), []
        at_edges = np.exp(-2j * np.pi * np.multiply.outer(self.bands, np.arange(self.length)))
        for code in codes:
            amplitudes = np.abs(np.fft.fft(code, size))
            inside = (
                amplitudes[math.ceil(a * size) : math.floor(b * size) + 1] for a, b in self.bands
            )
            highest += [
                [each.max(initial=1e-15) for each in inside],
                np.abs(at_edges @ code).max(axis=1),
            ]
        return list(map(float, 10 * np.log10(np.max(highest, axis=0) ** 2 / self.length)))


@kernel
def _highest_ripples(spectra: Complex, inner: np.ndarray) -> Vector:
    """Return each point's highest power, with a parabola through each top of the grid."""
    highest, power = np.zeros(len(spectra)), np.empty(spectra.shape[2])
    for point in range(len(spectra)):
        for code in range(spectra.shape[1]):
            for k in range(len(power)):
                power[k] = spectra[point, code, k].real ** 2 + spectra[point, code, k].imag ** 2
            for k in range(len(power)):
                top = power[k]
                if inner[k] and power[k - 1] < top >= power[k + 1]:
                    bend = 2 * top - power[k - 1] - power[k + 1]
                    top += (power[k + 1] - power[k - 1]) ** 2 / (8 * bend)
                highest[point] = max(highest[point], top)
    return highest


@kernel
def _move_costs(spectra: Complex, changes: Complex, frequencies: Vector, first: int) -> Matrix:
    costs, count = np.zeros(changes.shape), changes.shape[2]
    real, imag = changes.real.copy(), changes.imag.copy()
    cos, sin = np.empty(count), np.empty(count)
    for k in range(len(frequencies)):
        turn = np.exp(-2j * np.pi * frequencies[k])
        phasor = np.exp(-2j * np.pi * frequencies[k] * first)
        for j in range(count):
            cos[j], sin[j], phasor = phasor.real, phasor.imag, phasor * turn
        for point in range(len(spectra)):
            z = spectra[point, k]
            for step in range(changes.shape[1]):
                a, b, cost = real[point, step], imag[point, step], costs[point, step]
                for j in range(count):
                    x = z.real + a[j] * cos[j] - b[j] * sin[j]
                    y = z.imag + a[j] * sin[j] + b[j] * cos[j]
                    cost[j] += max(x * x + y * y - 0.9, 0.0)  # The limit is at 1.
    return costs / len(frequencies)
