"""The requirements on a `polyphase` code, and the classical codes and records that meet them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import BestKnown
from psoapps.problems.radar.classical import classical_codes, classical_families
from psoapps.problems.radar.codes import Waveform
from psoapps.problems.radar.correlator import Correlator, furthest_lag
from psoapps.problems.radar.objective import CodeObjective

# Where polyphase Barker codes are known (Borwein and Ferguson 2005; Nunn and Coxson 2009).
_BARKER_LENGTHS = (*range(71), 72, 76, 77)
# The lengths at which a binary code with this peak, or a lower one, is known.
_BINARY_LENGTHS = {
    1: (2, 3, 4, 5, 7, 11, 13),
    2: (*range(22), 25, 28),
    3: (*range(49), 51),
    4: range(83),
}


@dataclass(frozen=True)
class CodeRequirements:
    objective: CodeObjective
    symbols: int | None  # The number of phases in the alphabet; None if phase is continuous.

    @property
    def windowed(self) -> bool:
        return self.correlator.lags != (
            1,
            furthest_lag(self.correlator.length, self.correlator.taps),
        )

    @property
    def correlator(self) -> Correlator:
        return self.objective.correlator

    @property
    def unit(self) -> float:
        """The phase that a variable of 1 stands for."""
        return 1.0 if self.symbols is None else math.tau / self.symbols

    @property
    def is_plain(self) -> bool:
        """Whether it asks only for one pulse with low matched sidelobes, all at rest."""
        correlator, objective = self.correlator, self.objective
        more = objective.notch or objective.mismatch or correlator.codes > 1
        return not (more or self.windowed or correlator.periodic or correlator.doppler)

    def in_radians(self, values: Matrix) -> Matrix:
        """Return rows of variables with any symbols turned into phases."""
        rows = values.copy()
        rows[:, : self.objective.phase_count] *= self.unit
        return rows

    def waveform(self, values: Vector) -> Waveform:
        rows = self.in_radians(values[None])
        phases, taps = rows[0, : self.objective.phase_count] % math.tau, self.objective.taps(rows)
        return replace(self.matched(phases), taps=None if taps is None else taps[0])

    def matched(self, phases: Vector) -> Waveform:
        correlator = self.correlator
        window = correlator.lags if self.windowed else None
        return Waveform(phases.reshape(correlator.codes, -1), None, correlator.periodic, window)

    @cached_property
    def baselines(self) -> dict[str, Vector]:
        """The phases of the classical codes or sets that the shifter can make, best first."""
        found = self._sets() if self.correlator.codes > 1 else self._single_codes()
        return {name: found[name][1] for name in sorted(found, key=lambda name: found[name][0])}

    def _single_codes(self) -> dict[str, tuple[float, Vector]]:
        symbols, matched = self.symbols, self.correlator.matched
        found: dict[str, tuple[float, Vector]] = {}
        for name, cycles in classical_codes(matched.length):
            made = _on_alphabet(cycles, symbols, matched.periodic) if symbols else cycles
            if made is not None:
                score = round(matched.by_numpy(math.tau * made), 9)
                if name not in found or score < found[name][0]:
                    found[name] = score, math.tau * made
        return found

    def _sets(self) -> dict[str, tuple[float, Vector]]:
        codes, found = self.correlator.codes, {}
        for name, cycles in classical_families(self.correlator.length, codes):
            # A linear phase on one member would change its cross-correlations, so none is removed.
            steps = cycles * (self.symbols or 0)
            cycles = cycles[(np.abs(steps - np.rint(steps)) < 1e-5).all(axis=1)]
            if len(cycles) >= codes:
                family = replace(self.matched(np.zeros(codes)), phases=math.tau * cycles)
                peak, members = _best_members(family.peaks()[0], codes)
                found[name] = round(peak, 9), family.phases[members].ravel()
        return found

    @property
    def best_known(self) -> BestKnown | None:
        length = self.correlator.length
        if not (self.is_plain and self.correlator.peak):
            return None
        if self.symbols is None and length in _BARKER_LENGTHS:
            return BestKnown(1.0, "the global minimum")
        peaks = [peak for peak, lengths in _BINARY_LENGTHS.items() if length in lengths]
        if self.symbols == 2 and peaks:
            return BestKnown(min(peaks), "the best known for binary codes")
        return None


def _best_members(peaks: Matrix, count: int) -> tuple[float, list[int]]:
    """Grow a set greedily from each member in turn. Return the lowest peak, and its set."""
    peaks, sets = np.maximum(peaks, peaks.T), []
    for first in range(len(peaks)):
        members, worst = [first], np.maximum(peaks.diagonal(), peaks[first])
        while len(members) < count:
            worst[members] = np.inf
            members.append(int(worst.argmin()))
            worst = np.maximum(worst, peaks[members[-1]])
        sets.append((float(peaks[np.ix_(members, members)].max()), sorted(members)))
    return min(sets)


def _on_alphabet(cycles: Vector, symbols: int, periodic: bool) -> Vector | None:
    """Return the code on the alphabet, if removing a constant or linear phase puts it there."""
    rotated, ramp = cycles - cycles[0], cycles[1] - cycles[0]
    deramped = rotated - ramp * np.arange(len(cycles))
    wraps = abs(ramp * len(cycles) - round(ramp * len(cycles))) < 1e-9
    for each in (rotated, deramped) if wraps or not periodic else (rotated,):
        if np.abs(each * symbols - np.rint(each * symbols)).max() < 1e-5:
            return np.asarray(np.rint(each * symbols) % symbols / symbols)
    return None
