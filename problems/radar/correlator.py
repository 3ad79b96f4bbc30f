"""The sidelobes of a batch of codes by FFT, with their gradient and the cost of single changes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import Outputs, PNorm
from psoapps.problems.radar import correlator_kernels as kernels

Chips = NDArray[np.complex128]

_DOPPLER_STEP = 0.125  # Cycles per pulse. Between such steps a sidelobe rises by under 0.2 dB.
_MOST_NUMBERS = 250_000  # In one array of a batch, so that it stays in the cache.


@dataclass(frozen=True)
class Correlator:
    length: int
    periodic: bool
    lags: tuple[int, int]
    doppler: float
    peak: bool  # The objective is the highest sidelobe, and not their energy.

    @cached_property
    def shifts(self) -> Vector:
        """Symmetric about 0, which in an aperiodic code covers the negative lags."""
        count = math.ceil(self.doppler / _DOPPLER_STEP)
        return np.linspace(-self.doppler, self.doppler, 2 * count + 1)

    @cached_property
    def weights(self) -> Matrix:
        """Of squared magnitudes, as (shift, lag). They make up for the main peak's Doppler loss."""
        window, (first, last) = np.zeros(self._size), self.lags
        window[first : last + 1] = 1
        if self.periodic:
            window[self.length - last : self.length - first + 1] = 1
        return np.asarray(np.outer(self.length / np.abs(self._turns.sum(axis=1)), window) ** 2)

    @cached_property
    def least(self) -> float:
        """What no code can beat: an aperiodic code's outermost sidelobe is always 1."""
        outermost = 0.0 if self.periodic else self.weights[:, self.length - 1]
        return float(np.sqrt(np.max(outermost)) if self.peak else np.mean(outermost))

    @cached_property
    def _steerable(self) -> Matrix:
        weights = self.weights.copy()
        weights[:, self.length - 1] *= self.periodic
        return weights

    @cached_property
    def _size(self) -> int:
        return self.length if self.periodic else int(fft.next_fast_len(2 * self.length - 1))

    @cached_property
    def _turns(self) -> Chips:
        return np.exp(2j * np.pi * np.outer(self.shifts, np.arange(self.length)) / self.length)

    def evaluate(self, phases: Matrix) -> Outputs:
        return Outputs(
            np.concatenate([self._objective(self._correlate(p)[-1]) for p in self._parts(phases)])
        )

    def by_numpy(self, phases: Vector) -> float:
        """For one code, without waiting for compiled code to load."""
        code = np.exp(1j * phases)
        output = np.fft.ifft(
            np.fft.fft(code * self._turns, self._size) * np.fft.fft(code, self._size).conj()
        )
        squares = self.weights * np.abs(output) ** 2
        return float(
            np.sqrt(squares.max())
            if self.peak
            else squares.sum() / len(squares) / (1 + self.periodic)
        )

    def p_norm(self, phases: Matrix, sharpness: int) -> tuple[Outputs, PNorm]:
        """The p-norm of the sidelobes that can be changed, and its gradient."""
        parts = [
            self._with_gradient(each, sharpness if self.peak else 2) for each in self._parts(phases)
        ]
        objective, norm, gradient = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        return Outputs(objective), PNorm(norm, gradient)

    def move_costs(
        self, phases: Matrix, first: int, count: int, turns: Vector
    ) -> tuple[Outputs, Matrix]:
        """Return a proxy for the objective after each single change, as (point, turn, chip)."""
        chips, _, _, output = self._correlate(phases)
        costs = np.zeros((len(phases), len(turns), count))
        lags = np.flatnonzero(self._steerable[0])
        changes, quartic = np.exp(1j * turns) - 1, self.peak
        kernels.changed_costs(
            chips,
            self._turns,
            output,
            self.weights,
            lags,
            self.periodic,
            changes,
            first,
            quartic,
            costs,
        )
        return Outputs(self._objective(output)), costs

    def _parts(self, phases: Matrix) -> list[Matrix]:
        step = max(_MOST_NUMBERS // self.weights.size, 1)
        return [phases[first : first + step] for first in range(0, len(phases), step)]

    def _correlate(self, phases: Matrix) -> tuple[Chips, Chips, Chips, Chips]:
        """The padded chips, their spectrum, each echo's, and the matched filter's output."""
        chips = np.zeros((len(phases), self._size), complex)
        kernels.fill_chips(np.ascontiguousarray(phases), chips)
        spectrum = echoes = fft.fft(chips)[:, None]
        if self.doppler:
            echoes = fft.fft(chips[:, None, : self.length] * self._turns, self._size)
        return chips, spectrum, echoes, fft.ifft(echoes * spectrum.conj(), overwrite_x=True)

    def _objective(self, output: Chips) -> Vector:
        peaks, energies = kernels.peaks_and_energies(output, self._steerable)
        if self.peak:
            return np.maximum(peaks, self.least)
        return energies / len(self.shifts) / (1 + self.periodic) + self.least

    def _with_gradient(self, phases: Matrix, sharpness: int) -> tuple[Vector, Vector, Matrix]:
        chips, spectrum, echoes, output = self._correlate(phases)
        objective, own = self._objective(output), chips[:, : self.length].conj()
        norms = kernels.norms_and_pulls(output, self._steerable, sharpness)
        pulls = fft.fft(output, overwrite_x=True)
        if self.doppler:
            by_echo = fft.ifft(pulls * spectrum)[:, :, : self.length] * self._turns.conj()
            by_code = fft.ifft((pulls.conj() * echoes).sum(axis=1))[:, : self.length]
            slopes = by_echo.sum(axis=1) + by_code
        else:
            slopes = fft.ifft(2 * pulls.real * spectrum, overwrite_x=True)[:, 0, : self.length]
        return objective, norms, np.ascontiguousarray((own * slopes).imag)
