"""The model of one output: a Gaussian process on the scale that suits its values best."""

from dataclasses import dataclass, replace

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.space import Space
from psoapps.engine.front import evenly_spaced
from psoapps.engine.gaussian.process import GaussianProcess, Sites, most_probable

# A logarithm begins so far outside the data, as a share of their half. Nearer, it blows up noise.
_OFFSETS, _OFFSETS_IF_NOISY = (1.0, 0.08), (3.0, 1.0)
_FEWEST_FOR_A_SCALE, _COST_OF_A_SCALE = 6, 1.5  # In log density, what a logarithm must gain.
_MOST_FOR_A_SCALE, _MOST_FOR_HYPERPARAMETERS = 50, 100  # Each step costs the cube of these.


def sites_of(space: Space, values: Matrix) -> Sites:
    """Return the features of the variables that can move. Values may lie outside the bounds."""
    columns, owners = [], []
    for owner, index in enumerate(np.flatnonzero(space.movable)):
        variable, x = space.variables[index], values[:, index]
        if variable.labels:
            own = list(0.5 + (x == np.arange(len(variable.labels))[:, None]) / 2)
        else:
            scale = np.log if variable.log else np.asarray
            x = np.maximum(x, variable.lower / 100) if variable.log else x
            lower, upper = scale(np.array([variable.lower, variable.upper], float))
            own = [(scale(x) - lower) / (upper - lower)]
        if variable.periodic:
            own = [0.5 + wave(2 * np.pi * own[0]) / 4 for wave in (np.cos, np.sin)]
        columns += own
        owners += [owner] * len(own)
    return Sites(np.column_stack(columns), np.array(owners))


@dataclass(frozen=True)
class Warp:
    """The scale of an output: itself, or the logarithm of its distance from `origin`."""

    side: float = 0.0  # 1 if the values lie above the origin, and -1 if below.
    origin: float = 0.0
    mean: float = 0.0
    sd: float = 1.0

    def fitted(self, y: Vector) -> "Warp":
        scaled = self.forward(y)
        return replace(self, mean=float(scaled.mean()), sd=float(scaled.std()) or _size_of(scaled))

    def forward(self, y: Vector) -> Vector:
        scaled = self.side * np.log(self.side * (y - self.origin)) if self.side else y
        return (scaled - self.mean) / self.sd

    def backward(self, z: Matrix) -> Matrix:
        scaled = self.mean + self.sd * z
        if not self.side:
            return scaled
        return np.asarray(self.origin + self.side * np.exp(np.minimum(self.side * scaled, 300)))

    def slopes(self, y: Vector) -> Vector:
        return 1 / (self.sd * (np.abs(y - self.origin) if self.side else np.ones_like(y)))


def _size_of(constant: Vector) -> float:
    return 1e-3 * abs(float(constant[0])) or 1e-3


@dataclass(frozen=True)
class Smoother:
    process: GaussianProcess
    warp: Warp
    noisy: bool  # The user or the replicates said that the output scatters.

    @classmethod
    def fit(cls, sites: Sites, y: Vector, counts: Vector, noisy: bool) -> "Smoother":
        """Fit values that are each the mean of `counts` runs."""

        def fitted(warp: Warp, most: int, start: Vector | None) -> tuple[Vector, float]:
            rows = y.argsort(kind="stable")[evenly_spaced(len(y), most)]
            z, shares = warp.forward(y[rows]), _noise_shares(warp, y, counts)[rows]
            logs, density = most_probable(sites[rows], z, shares, noisy, start)
            jacobian = np.log(warp.slopes(y[rows])).sum()
            return logs, density + jacobian - _COST_OF_A_SCALE * abs(warp.side)

        fits, start = {}, None
        for warp in _warps(y, noisy):
            fits[warp] = fitted(warp, _MOST_FOR_A_SCALE, start)
            start = fits[warp][0] if len(y) > _MOST_FOR_A_SCALE else None  # It saves time.
        warp = max(fits, key=lambda each: fits[each][1])
        logs = fits[warp][0]
        if len(y) > _MOST_FOR_A_SCALE:
            logs, _ = fitted(warp, _MOST_FOR_HYPERPARAMETERS, logs)
        shares = _noise_shares(warp, y, counts)
        return cls(GaussianProcess(sites, warp.forward(y), shares, logs), warp, noisy)

    @property
    def noise(self) -> float:
        """The standard deviation of one run, in the output's own units."""
        slopes = self.warp.slopes(self.warp.backward(self.process.y))
        return float(self.process.noise**0.5 / np.median(slopes))

    def believing(self, sites: Sites) -> "Smoother":
        return replace(self, process=self.process.believing(sites))


def _warps(y: Vector, noisy: bool) -> list[Warp]:
    """Return the plain scale, and logarithms that shorten the longer tail."""
    low, middle, high = np.quantile(y, [0, 0.5, 1]).tolist()
    side, end = (1.0, low) if y.mean() > middle else (-1.0, high)
    offsets = (_OFFSETS_IF_NOISY if noisy else _OFFSETS) if len(y) >= _FEWEST_FOR_A_SCALE else ()
    origins = (end - offset * (middle - end) for offset in offsets)
    logarithms = [Warp(side, origin) for origin in origins if origin != end]
    return [each.fitted(y) for each in (Warp(), *logarithms)]


def _noise_shares(warp: Warp, y: Vector, counts: Vector) -> Vector:
    """Noise has one size in the output's own units, so a logarithm enlarges some of it."""
    slopes = warp.slopes(y)
    return np.asarray((slopes / np.median(slopes)) ** 2 / counts)
