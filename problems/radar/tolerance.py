"""How a waveform's peak sidelobe level suffers from Doppler, and from rounded phases and taps."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from psoapps.core.arrays import Vector
from psoapps.problems.radar.codes import Waveform

BITS = np.arange(2, 17)
LISTED_SHIFTS = (0, 0.01, 0.02, 0.05, 0.1, 0.25)
TOLERATED_LOSS_DB = 1.0
_MOST_WORK, _FEWEST_SHIFTS = 20_000_000, 9  # A large set's curves get fewer points.


@dataclass(frozen=True)
class Rounding:
    """The level in dB after rounding to each of `BITS`."""

    levels: Vector
    exact: float
    baseline: Vector | None = None

    @property
    def enough_bits(self) -> int | None:
        """The fewest bits from which on the loss is tolerable, if any are."""
        short = BITS[self.levels > self.exact + TOLERATED_LOSS_DB].max(initial=BITS[0] - 1)
        return int(short) + 1 if short < BITS[-1] else None


@dataclass(frozen=True)
class Tolerances:
    shifts: Vector
    levels: Vector  # The level in dB at each Doppler shift.
    baseline: Vector | None
    designed_for: float  # The largest shift that the design was to withstand.
    phases: Rounding | None  # A code on a shifter's own alphabet loses nothing.
    taps: Rounding | None

    @property
    def first_loss(self) -> float | None:
        """The least shift that was tried and costs over 3 dB, if any does."""
        lost = self.shifts[self.levels > self.levels[0] + 3]
        return float(lost[0]) if len(lost) else None


def affordable(waveform: Waveform, wanted: int) -> int:
    """Return at how many Doppler shifts the waveform can be measured in about a second."""
    return min(max(_MOST_WORK // (waveform.codes**2 * len(waveform.lags)), _FEWEST_SHIFTS), wanted)


def tolerances(
    waveform: Waveform, baseline: Waveform | None, doppler: float, continuous: bool
) -> Tolerances:
    def by_phase_bits(each: Waveform) -> Vector:
        return np.array([each.with_phase_bits(bits).levels()[0] for bits in BITS.tolist()])

    count, exact = affordable(waveform, 251), float(waveform.levels()[0])
    grids: list[ArrayLike] = [
        np.linspace(0, 0.5, count).round(4),
        np.linspace(0, doppler, min(count, 21)),
        LISTED_SHIFTS,
    ]
    phases = taps = None
    if continuous:
        phases = Rounding(
            by_phase_bits(waveform), exact, by_phase_bits(baseline) if baseline else None
        )
    if waveform.taps is not None:
        taps = Rounding(
            np.array([waveform.with_tap_bits(b).levels()[0] for b in BITS.tolist()]), exact
        )
        grids.append([1e-4, 2e-4, 5e-4, 1e-3])  # Sidelobes this low feel the slightest shift.
    shifts = np.unique(np.concatenate(grids))
    others = baseline.levels(shifts) if baseline else None
    return Tolerances(shifts, waveform.levels(shifts), others, doppler, phases, taps)
