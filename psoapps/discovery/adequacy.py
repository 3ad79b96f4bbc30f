"""Whether a fit explains its data, or is only the least bad."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.discovery.shooting import Fit, Shooting
from psoapps.discovery.smoothing import Smoothed

_CLOSE = 0.01  # Of a state's spread: a misfit that is small, whatever its pattern.
_CLEAR_GAIN, _GAIN_BY_CHANCE = 15, 12  # In misfit; the second is for each term.
_MOST_SERIAL = 0.35
_MOST_EXCESS = 1.3


@dataclass(frozen=True)
class Adequacy:
    """For each state."""

    error: Vector  # Root mean square.
    noise: Vector  # The scatter about a smooth curve.
    explained: Vector  # Of the variance that is left when each segment is held still.
    serial: Vector  # The correlation of each residual with the next.
    counts: Vector
    terms: int  # In all.

    @classmethod
    def of(cls, fit: Fit, shooting: Shooting, curves: Sequence[Smoothed]) -> "Adequacy":
        present, firsts = shooting.present, shooting.spans[:, 0]
        counts = present.sum(axis=0)
        sizes = np.add.reduceat(1.0 * present, firsts).clip(1)
        means = np.add.reduceat(shooting.values, firsts) / sizes
        lengths = np.diff(shooting.spans)[:, 0]
        still = (shooting.values - np.repeat(means, lengths, axis=0)) * present
        squares, floors = (fit.residuals**2).sum(axis=0), counts * shooting.floors**2
        noise = np.array([curve.noise for curve in curves])[shooting.owners] * present
        series = (
            z[there] for z, there in zip((fit.residuals * fit.weights).T, present.T, strict=True)
        )
        return cls(
            error=np.sqrt(squares / counts),
            noise=np.sqrt((noise**2).sum(axis=0) / counts),
            explained=1 - squares / ((still**2).sum(axis=0) + floors),
            serial=np.array([z[1:] @ z[:-1] / len(z) for z in series]),
            counts=counts,
            terms=len(fit.subset),
        )

    @property
    def patterned(self) -> Mask:
        """The states whose residuals are more than noise."""
        streaky = self.serial > np.maximum(_MOST_SERIAL, 2.5 / np.sqrt(self.counts))
        excess = self.error > self.noise * (_MOST_EXCESS + 4 / np.sqrt(self.counts))
        return (streaky | excess) & (self.explained < 1 - _CLOSE**2)

    @property
    def has_signal(self) -> bool:
        """Whether the terms explain clearly more than as many would of pure noise."""
        gain = -self.counts @ np.log(np.clip(1 - self.explained, 1e-300, None))
        return bool(self.terms and gain > _CLEAR_GAIN + _GAIN_BY_CHANCE * self.terms)

    @property
    def holds(self) -> bool:
        return self.has_signal and not self.patterned.any()
