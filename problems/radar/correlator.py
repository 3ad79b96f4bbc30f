"""The correlations of a batch of codes by FFT, with their gradient and the cost of single changes.

Chips are shaped (point, code, chip), and taps (point, code, tap). An output is shaped (point,
channel, lag), where a channel is one code, at one Doppler shift, through one code's filter.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from psoapps.core.arrays import Complex, Indices, Matrix, Vector
from psoapps.problems.radar import correlator_kernels as kernels

_DOPPLER_STEP = 0.125  # Cycles per pulse. Between such steps a sidelobe rises by under 0.2 dB.


def furthest_lag(length: int, taps: int) -> int:
    """Return the last lag at which a code overlaps its filter. 0 taps stand for a matched one."""
    return length - 1 + (max(taps - length, 0) + 1) // 2


class SidelobeNorm(NamedTuple):
    """The objective, and a p-norm with its gradients by the real and imaginary parts."""

    objective: Vector
    norm: Vector
    by_chips: Complex
    by_taps: Complex | None


@dataclass(frozen=True)
class Correlator:
    length: int
    periodic: bool
    lags: tuple[int, int]
    doppler: float
    peak: bool  # The objective is the highest sidelobe, and not their energy.
    codes: int = 1
    taps: int = 0  # The length of each mismatched filter, or 0 for matched ones.

    @cached_property
    def shifts(self) -> Vector:
        """The Doppler shifts, whose symmetry about 0 covers a matched filter's negative lags."""
        count = math.ceil(self.doppler / _DOPPLER_STEP)
        return np.linspace(-self.doppler, self.doppler, 2 * count + 1)

    @property
    def offset(self) -> int:
        """The tap at which a code begins when it is centred in its filter."""
        return max(self.taps - self.length, 0) // 2

    @property
    def matched(self) -> "Correlator":
        """The same with matched filters, whose output ends at the code's length."""
        first, last = (min(lag, self.length - 1) for lag in self.lags)
        return replace(self, taps=0, lags=(first, last))

    @property
    def work(self) -> int:
        """The number of values in one point's output."""
        pairs = self.codes**2 if self._two_sided else self.codes * (self.codes + 1) // 2
        return len(self.shifts) * pairs * self._size

    @cached_property
    def lower_bound(self) -> float:
        """The objective's lower bound, since an aperiodic code's outermost sidelobe is 1."""
        fixed = self._all_weights - self.weights
        return float(np.sqrt(fixed.max()) if self.peak else fixed.sum() / len(self.shifts))

    @cached_property
    def weights(self) -> Matrix:
        """The weights of the squared magnitudes that a design can change, as (channel, lag)."""
        if self._two_sided:
            return self._all_weights
        return np.asarray(self._all_weights * (np.abs(self._lag_numbers) < self.length - 1))

    @property
    def _two_sided(self) -> bool:
        """Whether every lag of every pair is computed. Otherwise symmetry gives half of them."""
        return self.periodic or bool(self.taps)

    @cached_property
    def _size(self) -> int:
        span = self.length + (self.taps or self.length) - 1
        return self.length if self.periodic else int(fft.next_fast_len(span))

    @cached_property
    def _channels(self) -> Indices:
        """A row for each channel: its shift, its code and its filter."""
        rows = np.indices((len(self.shifts), self.codes, self.codes)).reshape(3, -1).T
        return np.ascontiguousarray(rows if self._two_sided else rows[rows[:, 1] <= rows[:, 2]])

    @cached_property
    def _lag_numbers(self) -> Indices:
        columns = np.arange(self._size)
        return np.where(columns < self.length + self.offset, columns, columns - self._size)

    @cached_property
    def _all_weights(self) -> Matrix:
        lags, (first, last) = self._lag_numbers, self.lags
        cross = (np.abs(lags) >= first) & (np.abs(lags) <= last)
        if self.periodic:
            cross |= cross[-lags]
        own = cross if self._two_sided else cross & (lags > 0)
        shift, code, through = self._channels.T
        counted = np.where((code == through)[:, None], own, cross | (lags == 0))
        # Doppler lowers the main peak. By how much depends on a mismatched filter's taps.
        loss = np.ones(len(shift)) if self.taps else np.abs(self._phasors.mean(axis=1))[shift]
        return np.asarray(counted / loss[:, None] ** 2)

    @cached_property
    def _phasors(self) -> Complex:
        return np.exp(2j * np.pi * np.outer(self.shifts, np.arange(self.length)) / self.length)

    def objective(self, chips: Complex, taps: Complex | None = None) -> Vector:
        """Return the objective. A mismatched filter must give a main peak of `length`."""
        output = self._correlate(chips, taps)[-1]
        if self.taps and self.doppler:
            self._to_main_peaks(output)
        return self._objective(*kernels.peaks_and_energies(output, self.weights))

    def by_numpy(self, phases: Vector) -> float:
        """Return one code's matched objective, without waiting for compiled code to load."""
        code = np.exp(1j * phases)
        matched = np.fft.fft(code, self._size).conj()
        output = np.fft.ifft(np.fft.fft(code * self._phasors, self._size) * matched)
        squares = self._all_weights * np.abs(output) ** 2
        energy = squares.sum() / len(squares) / (1 + self.periodic)
        return float(np.sqrt(squares.max()) if self.peak else energy)

    def p_norm(self, chips: Complex, taps: Complex | None, p: int) -> SidelobeNorm:
        echoes, filters, output = self._correlate(chips, taps)
        mains = self._to_main_peaks(output) if self.taps and self.doppler else None
        scaled = output if mains is None else output.copy()
        peaks, energies, norms = kernels.p_norms(output, self.weights, p if self.peak else 2)
        if mains is not None:
            self._through_main_peaks(output, scaled, mains)
        adjoint = fft.fft(output, overwrite_x=True)
        by_echoes = np.zeros_like(echoes)
        by_filters = np.zeros_like(filters) if self.taps or self.doppler else by_echoes[:, 0]
        kernels.add_gradients(adjoint, echoes, filters, self._channels, by_echoes, by_filters)
        inside = slice(self.offset, self.offset + self.length)
        by_chips, by_taps = fft.ifft(by_echoes, overwrite_x=True)[..., inside], None
        if self.doppler:
            by_chips = (by_chips * self._phasors.conj()[:, None]).sum(axis=1, keepdims=True)
        if self.taps:
            by_taps = fft.ifft(by_filters, overwrite_x=True)[..., : self.taps]
        elif self.doppler:
            by_chips[:, 0] += fft.ifft(by_filters, overwrite_x=True)[..., inside]
        return SidelobeNorm(self._objective(peaks, energies), norms, by_chips[:, 0], by_taps)

    def move_costs(
        self, chips: Complex, code: int, first: int, count: int, steps: Vector
    ) -> tuple[Vector, Matrix]:
        """Return the objective, and a proxy of it after each single phase step in one code.

        The proxy is shaped (point, step, chip), for `count` chips from `first`.
        """
        output = self._correlate(chips, None)[-1]
        costs, changes = np.zeros((len(chips), len(steps), count)), np.exp(1j * steps) - 1
        layout = self._phasors, self._channels, self._lag_numbers, self.weights, self.periodic
        kernels.add_move_costs(chips, output, *layout, changes, code, first, self.peak, costs)
        return self._objective(*kernels.peaks_and_energies(output, self.weights)), costs

    def _correlate(self, chips: Complex, taps: Complex | None) -> tuple[Complex, Complex, Complex]:
        """Return the spectra of the echoes and of the filters, and the output."""
        echoes = np.zeros((len(chips), len(self.shifts), self.codes, self._size), complex)
        shifted = chips[:, None] * self._phasors[:, None] if self.doppler else chips[:, None]
        echoes[..., self.offset : self.offset + self.length] = shifted
        echoes = fft.fft(echoes, overwrite_x=True)
        if taps is None:  # The middle shift is 0, so its echo is the matched filter.
            filters = np.ascontiguousarray(echoes[:, len(self.shifts) // 2])
        else:
            filters = fft.fft(taps, self._size)
        products = kernels.products(echoes, filters, self._channels)
        return echoes, filters, fft.ifft(products, overwrite_x=True)

    def _objective(self, peaks: Vector, energies: Vector) -> Vector:
        if self.peak:
            return np.maximum(peaks, self.lower_bound)
        return energies / len(self.shifts) / (1 + self._two_sided) + self.lower_bound

    def _by_pairs(self, output: Complex) -> Complex:
        """Return a view of a two-sided output, as (point, shift, code, filter, lag)."""
        return output.reshape(len(output), -1, self.codes, self.codes, self._size)

    def _to_main_peaks(self, output: Complex) -> Complex:
        """Scale each filter's outputs so that its main peak is `length`. Return the old peaks."""
        pairs, own = self._by_pairs(output), np.arange(self.codes)
        mains = pairs[:, :, own, own, 0]
        pairs *= (self.length / np.abs(mains))[:, :, None, :, None]
        return mains

    def _through_main_peaks(self, gradient: Complex, scaled: Complex, mains: Complex) -> None:
        """Turn a gradient by the scaled output into one by the output before scaling."""
        pairs, own = self._by_pairs(gradient), np.arange(self.codes)
        by_log_scale = (pairs.conj() * self._by_pairs(scaled)).real.sum(axis=(2, 4))
        pairs *= (self.length / np.abs(mains))[:, :, None, :, None]
        pairs[:, :, own, own, 0] -= by_log_scale / mains.conj()
