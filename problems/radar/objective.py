"""The objective of `polyphase`, its notch and its smoothed form, as functions of the variables.

A row of variables has every code's phases. With filters, the real parts of every mismatch follow,
and then the imaginary parts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from psoapps.core.arrays import Complex, Matrix, Vector
from psoapps.core.structure import Outputs, PNorm
from psoapps.problems.radar import short_codes
from psoapps.problems.radar.correlator import Correlator
from psoapps.problems.radar.correlator_kernels import unit_chips
from psoapps.problems.radar.mismatch import Mismatch
from psoapps.problems.radar.notch import Notch

_MOST_NUMBERS = 60_000  # A batch is split into arrays this small, which stay in the cache.
# Missing the notch by 1% costs as much as sidelobes that are higher by half this many percent.
_PENALTY = 4.0
_LEAST_NOTCH_P = 16  # A lower norm of the spectrum would deepen the notch far beyond its limit.


@dataclass(frozen=True)
class CodeObjective:
    correlator: Correlator
    notch: Notch | None = None
    mismatch: Mismatch | None = None

    @property
    def phase_count(self) -> int:
        return self.correlator.codes * self.correlator.length

    @property
    def size(self) -> int:
        return self.phase_count + 2 * self.correlator.codes * self.correlator.taps

    @cached_property
    def work(self) -> int:
        """About how many values one evaluation computes."""
        in_notch = self.correlator.codes * len(self.notch.frequencies) if self.notch else 0
        return self.correlator.work + in_notch

    @cached_property
    def short(self) -> short_codes.ShortCodes | None:
        """A quicker p-norm, if this is the plain peak sidelobe of one short code."""
        n = self.correlator.length
        plain = self == CodeObjective(Correlator(n, False, (1, n - 1), 0.0, True))
        return short_codes.ShortCodes(n) if plain and 3 < n <= short_codes.MOST_CHIPS else None

    def chips(self, rows: Matrix) -> Complex:
        chips = unit_chips(np.ascontiguousarray(rows[:, : self.phase_count]))
        return chips.reshape(len(rows), self.correlator.codes, -1)

    def taps(self, rows: Matrix) -> Complex | None:
        if self.mismatch is None:
            return None
        return self.mismatch.filters(self.chips(rows), self._mismatches(rows))

    def with_mismatches(self, phases: Matrix, mismatches: Complex | None = None) -> Matrix:
        """Return whole rows of variables. Without mismatches, the filters are matched."""
        rows = np.zeros((len(phases), self.size))
        rows[:, : self.phase_count] = phases
        if self.mismatch is not None and mismatches is not None:
            flat = mismatches.reshape(len(phases), -1) / self.mismatch.unit
            rows[:, self.phase_count :] = np.hstack([flat.real, flat.imag]).clip(-math.pi, math.pi)
        return rows

    def evaluate(self, rows: Matrix) -> Outputs:
        return Outputs(*self._in_parts(self._evaluate, rows))

    def p_norm(self, rows: Matrix, p: int) -> tuple[Outputs, PNorm]:
        """Return the objective, and the sidelobes' p-norm with a penalty for missing the notch."""
        if self.short and len(rows) >= short_codes.LEAST_ROWS and p <= short_codes.MOST_P:
            return self.short.p_norm(rows, p)
        objective, slacks, norm, gradient = self._in_parts(partial(self._p_norm, p=p), rows)
        return Outputs(objective, slacks), PNorm(norm, gradient)

    def _in_parts(self, function: Callable[[Matrix], tuple[Any, ...]], rows: Matrix) -> Any:
        step = max(_MOST_NUMBERS // self.work, 1)
        if len(rows) <= step:
            return function(rows)
        parts = [function(rows[first : first + step]) for first in range(0, len(rows), step)]
        return [
            None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True)
        ]

    def _mismatches(self, rows: Matrix) -> Complex:
        assert self.mismatch is not None
        parts = rows[:, self.phase_count :].reshape(len(rows), 2, self.correlator.codes, -1)
        return np.asarray((parts[:, 0] + 1j * parts[:, 1]) * self.mismatch.unit)

    def _evaluate(self, rows: Matrix) -> tuple[Vector, Matrix | None]:
        chips = self.chips(rows)
        slacks = self.notch.slacks(self.notch.spectra(chips)) if self.notch else None
        return self.correlator.objective(chips, self.taps(rows)), slacks

    def _p_norm(self, rows: Matrix, p: int) -> tuple[Vector, Matrix | None, Vector, Matrix]:
        chips, slacks, gradient = self.chips(rows), None, np.empty(rows.shape)
        if self.mismatch is None:
            objective, norm, by_chips, _ = self.correlator.p_norm(chips, None, p)
        else:
            mismatches = self._mismatches(rows)
            taps = self.mismatch.filters(chips, mismatches)
            objective, norm, by_chips, by_taps = self.correlator.p_norm(chips, taps, p)
            assert by_taps is not None
            more, by_mismatch = self.mismatch.gradients(chips, mismatches, by_taps)
            by_chips, flat = (
                by_chips + more,
                self.mismatch.unit * by_mismatch.reshape(len(rows), -1),
            )
            gradient[:, self.phase_count :] = np.hstack([flat.real, flat.imag])
        if self.notch is not None:
            spectra = self.notch.spectra(chips)
            slacks = self.notch.slacks(spectra)
            excess, by_excess = self.notch.excess(spectra, max(p, _LEAST_NOTCH_P))
            # The 1 keeps the penalty alive where a window lets the sidelobes vanish.
            growth, floored = np.expm1(_PENALTY * excess), norm**2 + 1
            total = np.sqrt(norm**2 + floored * growth) + 1e-300
            share, weight = norm * (1 + growth) / total, _PENALTY * floored * (1 + growth)
            gradient[:, self.phase_count :] *= share[:, None]
            by_chips = (
                share[:, None, None] * by_chips + (weight / total / 2)[:, None, None] * by_excess
            )
            norm = total
        gradient[:, : self.phase_count] = (chips.conj() * by_chips).imag.reshape(len(rows), -1)
        return objective, slacks, norm, gradient
