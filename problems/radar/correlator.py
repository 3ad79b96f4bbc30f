"""The sidelobes of a batch of codes by FFT, with their gradient and the cost of single changes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.structure import Outputs, PNorm
from psoapps.problems.radar import correlator_kernels as kernels
from psoapps.problems.radar.correlator_kernels import Complex

_DOPPLER_STEP = 0.125  # Cycles per pulse. Between such steps a sidelobe rises by under 0.2 dB.
_MOST_NUMBERS = 250_000  # A batch is split into arrays this small, which stay in the cache.


@dataclass(frozen=True)
class Correlator:
    length: int
    periodic: bool
    lags: tuple[int, int]
    doppler: float
    peak: bool  # The objective is the highest sidelobe, and not their energy.

    @cached_property
    def shifts(self) -> Vector:
        """The Doppler shifts, whose symmetry about 0 covers an aperiodic code's negative lags."""
        count = math.ceil(self.doppler / _DOPPLER_STEP)
        return np.linspace(-self.doppler, self.doppler, 2 * count + 1)

    @cached_property
    def weights(self) -> Matrix:
        """The weights of squared magnitudes, as (shift, lag), which offset the Doppler loss."""
        window, (first, last) = np.zeros(self._size), self.lags
        window[first : last + 1] = 1
        if self.periodic:
            window[self.length - last : self.length - first + 1] = 1
        return np.asarray(np.outer(self.length / np.abs(self._phasors.sum(axis=1)), window) ** 2)

    @cached_property
    def lower_bound(self) -> float:
        """The objective's lower bound, since an aperiodic code's outermost sidelobe is 1."""
        outermost = 0.0 if self.periodic else self.weights[:, self.length - 1]
        return float(np.sqrt(np.max(outermost)) if self.peak else np.mean(outermost))

    @cached_property
    def _adjustable_weights(self) -> Matrix:
        weights = self.weights.copy()
        weights[:, self.length - 1] *= self.periodic
        return weights

    @cached_property
    def _size(self) -> int:
        return self.length if self.periodic else int(fft.next_fast_len(2 * self.length - 1))

    @cached_property
    def _phasors(self) -> Complex:
        return np.exp(2j * np.pi * np.outer(self.shifts, np.arange(self.length)) / self.length)

    def evaluate(self, phases: Matrix) -> Outputs:
        outputs = (self._correlate(part)[-1] for part in self._parts(phases))
        return Outputs(np.concatenate([self._objective(output) for output in outputs]))

    def by_numpy(self, phases: Vector) -> float:
        """Return one code's objective, without waiting for compiled code to load."""
        code = np.exp(1j * phases)
        matched = np.fft.fft(code, self._size).conj()
        output = np.fft.ifft(np.fft.fft(code * self._phasors, self._size) * matched)
        squares = self.weights * np.abs(output) ** 2
        energy = squares.sum() / len(squares) / (1 + self.periodic)
        return float(np.sqrt(squares.max()) if self.peak else energy)

    def p_norm(self, phases: Matrix, p: int) -> tuple[Outputs, PNorm]:
        """Return the objective, the p-norm of the adjustable sidelobes, and its gradient."""
        parts = [self._with_gradient(each, p if self.peak else 2) for each in self._parts(phases)]
        joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        objective, norm, gradient = joined
        return Outputs(objective), PNorm(norm, gradient)

    def move_costs(
        self, phases: Matrix, first: int, count: int, steps: Vector
    ) -> tuple[Outputs, Matrix]:
        """Return a proxy objective after each single phase step, as (point, step, chip)."""
        chips, _, _, output = self._correlate(phases)
        costs, changes = np.zeros((len(phases), len(steps), count)), np.exp(1j * steps) - 1
        phasors, weights = self._phasors, self._adjustable_weights
        kernels.add_move_costs(
            chips, phasors, output, weights, self.periodic, changes, first, self.peak, costs
        )
        return Outputs(self._objective(output)), costs

    def _parts(self, phases: Matrix) -> list[Matrix]:
        step = max(_MOST_NUMBERS // self.weights.size, 1)
        return [phases[first : first + step] for first in range(0, len(phases), step)]

    def _correlate(self, phases: Matrix) -> tuple[Complex, Complex, Complex, Complex]:
        """Return the padded chips, their spectrum, the echoes' spectra and the filter output."""
        chips = np.zeros((len(phases), self._size), complex)
        kernels.fill_chips(np.ascontiguousarray(phases), chips)
        spectrum = echoes = fft.fft(chips)[:, None]
        if self.doppler:
            echoes = fft.fft(chips[:, None, : self.length] * self._phasors, self._size)
        return chips, spectrum, echoes, fft.ifft(echoes * spectrum.conj(), overwrite_x=True)

    def _objective(self, output: Complex) -> Vector:
        peaks, energies = kernels.peaks_and_energies(output, self._adjustable_weights)
        if self.peak:
            return np.maximum(peaks, self.lower_bound)
        return energies / len(self.shifts) / (1 + self.periodic) + self.lower_bound

    def _with_gradient(self, phases: Matrix, p: int) -> tuple[Vector, Vector, Matrix]:
        chips, spectrum, echoes, output = self._correlate(phases)
        objective, conjugate = self._objective(output), chips[:, : self.length].conj()
        norms = kernels.p_norms_and_adjoints(output, self._adjustable_weights, p)
        adjoint = fft.fft(output, overwrite_x=True)
        if self.doppler:
            by_echo = fft.ifft(adjoint * spectrum)[:, :, : self.length] * self._phasors.conj()
            by_code = fft.ifft((adjoint.conj() * echoes).sum(axis=1))[:, : self.length]
            gradient = by_echo.sum(axis=1) + by_code
        else:
            gradient = fft.ifft(2 * adjoint.real * spectrum, overwrite_x=True)[:, 0, : self.length]
        return objective, norms, np.ascontiguousarray((conjugate * gradient).imag)
