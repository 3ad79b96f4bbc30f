"""Tests of whether a fit explains its data, or is only the least bad."""

from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.discovery.shooting import Fit, MultipleShooting

NEARLY_ALL = 1 - 0.01**2  # Above this explained variance, errors are under 1% and so negligible.
_CLEAR_GAIN, _GAIN_BY_CHANCE = 15, 12  # The deviance that a model must gain, and each term besides.
_MAX_AUTOCORRELATION, _MAX_ERROR_TO_NOISE = 0.35, 1.3  # Residuals within both limits pass as noise.


@dataclass(frozen=True)
class Adequacy:
    """Residual diagnostics, in vectors with an entry for each measured state."""

    error: Vector  # The root mean square residual.
    noise: Vector  # The scatter about a smoothing spline.
    explained: Vector  # The fraction of the variance about each segment's mean that is explained.
    autocorrelation: Vector  # The correlation of each residual with the next.
    counts: Vector  # The number of measurements.
    terms: int  # The number of terms in the whole model.

    @classmethod
    def of(cls, fit: Fit, shooting: MultipleShooting) -> "Adequacy":
        seen, firsts = slice(shooting.library.measured), shooting.spans[:, 0]
        present, values, residuals = (
            x[:, seen] for x in (shooting.present, shooting.values, fit.residuals)
        )
        counts = present.sum(axis=0)
        sizes = np.add.reduceat(1.0 * present, firsts).clip(1)
        means = np.add.reduceat(values, firsts) / sizes
        lengths = np.diff(shooting.spans)[:, 0]
        centred = (values - np.repeat(means, lengths, axis=0)) * present
        squares, floors = (residuals**2).sum(axis=0), counts * shooting.floors[seen] ** 2
        noise = np.array([spline.noise[seen] for spline in shooting.splines])
        noise = noise[shooting.trajectory_index] * present
        series = map(np.compress, present.T, (residuals * fit.weights[:, seen]).T)
        return cls(
            error=np.sqrt(squares / counts),
            noise=np.sqrt((noise**2).sum(axis=0) / counts),
            explained=1 - squares / ((centred**2).sum(axis=0) + floors),
            autocorrelation=np.array([z[1:] @ z[:-1] / len(z) for z in series]),
            counts=counts,
            terms=len(shooting.unknowns(fit.support))
            if shooting.library.known_starts is not None
            else len(fit.support),
        )

    @property
    def mean_autocorrelation(self) -> float:
        return float(np.average(self.autocorrelation, weights=self.counts))

    @property
    def has_pattern(self) -> Mask:
        """Mark the states whose residuals are more than noise."""
        root_n = np.sqrt(self.counts)
        correlated = self.autocorrelation > np.maximum(_MAX_AUTOCORRELATION, 2.5 / root_n)
        excess = self.error > self.noise * (_MAX_ERROR_TO_NOISE + 4 / root_n)
        return (correlated | excess) & (self.explained < NEARLY_ALL)

    @property
    def has_signal(self) -> bool:
        """Return whether the terms explain clearly more than they would of pure noise."""
        gain = -self.counts @ np.log(np.clip(1 - self.explained, 1e-300, None))
        return bool(gain > _CLEAR_GAIN + _GAIN_BY_CHANCE * self.terms)

    @property
    def is_adequate(self) -> bool:
        return self.has_signal and not self.has_pattern.any()
