"""The requirements on a `polyphase` code, and the classical codes and records that meet them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import BestKnown
from psoapps.problems.radar.classical import classical_codes
from psoapps.problems.radar.correlator import Correlator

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
    correlator: Correlator
    symbols: int | None  # The number of phases in the alphabet; None if phase is continuous.

    @property
    def windowed(self) -> bool:
        return self.correlator.lags != (1, self.correlator.length - 1)

    @property
    def is_plain(self) -> bool:
        return not (self.windowed or self.correlator.periodic or self.correlator.doppler)

    @cached_property
    def baselines(self) -> dict[str, Vector]:
        """The phases of the classical codes that the shifter can make, best first."""
        symbols = self.symbols
        found: dict[str, tuple[float, Vector]] = {}
        for name, cycles in classical_codes(self.correlator.length):
            made = _on_alphabet(cycles, symbols, self.correlator.periodic) if symbols else cycles
            if made is not None:
                score = round(self.correlator.by_numpy(math.tau * made), 9)
                if name not in found or score < found[name][0]:
                    found[name] = score, math.tau * made
        return {name: found[name][1] for name in sorted(found, key=lambda name: found[name][0])}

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


def _on_alphabet(cycles: Vector, symbols: int, periodic: bool) -> Vector | None:
    """Return the code on the alphabet, if removing a constant or linear phase puts it there."""
    rotated, ramp = cycles - cycles[0], cycles[1] - cycles[0]
    deramped = rotated - ramp * np.arange(len(cycles))
    wraps = abs(ramp * len(cycles) - round(ramp * len(cycles))) < 1e-9
    for each in (rotated, deramped) if wraps or not periodic else (rotated,):
        if np.abs(each * symbols - np.rint(each * symbols)).max() < 1e-5:
            return np.asarray(np.rint(each * symbols) % symbols / symbols)
    return None
