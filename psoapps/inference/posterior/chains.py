"""Runs emcee's walkers in rounds, and fits each round's proposals to the one before."""

import math
from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.budget import Budget
from psoapps.inference.posterior.density import PosteriorDensity
from psoapps.inference.posterior.mixture import Mixture
from psoapps.inference.posterior.modes import Mode
from psoapps.inference.posterior.moves import FIRST_SHARES, Moves

_START_TRIES, _START_SHRINKAGE = 60, 0.8
_START_DROP = 8.0  # A start's log-density is within this, plus the dimension, of its mode's.
_FIRST_ARCHIVE = 1_000
_MOST_FITTED, _FITTED_PER_DIMENSION = 3_000, 100  # The draws that a mixture is fitted to.
_WIDE_SHARE, _WIDENING, _MODES_SHARE = 0.07, 2.5, 0.05  # These parts guard against a poor fit.
_MOST_STORED = 4_000_000  # Numbers. Beyond that, every other step is forgotten.
_LONGEST_SPAN = 1e6


class Chains:
    """Walkers in coordinates in which the first mode is about a standard normal distribution.

    That keeps the digits of a posterior whose parameters are almost perfectly correlated.
    """

    steps: int  # In this round.
    _stored: list[Matrix]
    _stride: int

    def __init__(
        self, density: PosteriorDensity, modes: Sequence[Mode], count: int, rng: np.random.Generator
    ) -> None:
        import emcee  # It is slow to import.

        self._density, self._rng, self.count = density, rng, count
        self._origin, self._basis = modes[0].point, modes[0].factor
        inverse = np.linalg.inv(self._basis)
        masses = np.array([each.log_mass for each in modes])
        weights = np.exp((masses - masses.max()) / 2)  # The masses are rough, so they are evened.
        self._modes = Mixture(
            weights / weights.sum(),
            np.array([each.point - self._origin for each in modes]) @ inverse,
            np.array([each.factor for each in modes]) @ inverse,
        )
        lengths = np.linalg.norm(inverse, axis=1)
        self._axes = inverse / lengths[:, None]
        self._spans = np.clip(density.box.width * lengths, 2, _LONGEST_SPAN)
        self._begin(self._modes, self._modes.draw(_FIRST_ARCHIVE, rng), FIRST_SHARES)

        move = emcee.moves.MHMove(lambda points, random: self._moves(points, random))
        sampler = emcee.EnsembleSampler(
            count, len(self._origin), self._log_density, moves=move, vectorize=True
        )
        self._now, heights = self._starts(np.array([each.log_density for each in modes]))
        seeded = np.random.RandomState(rng.integers(2**32)).get_state()
        state = emcee.State(self._now, heights, random_state=seeded)
        self._walk = sampler.sample(
            state, iterations=None, store=False, skip_initial_state_check=True
        )

    @property
    def points(self) -> Matrix:
        """This round's draws in the density's coordinates, as (chain, draw, coordinate)."""
        stored = np.reshape(self._stored, (-1, *self._now.shape)).swapaxes(0, 1)
        return np.asarray(self._origin + stored @ self._basis)

    def advance(self, steps: int, budget: Budget) -> None:
        """Go on until this round has so many steps."""
        while self.steps < steps:
            budget.spend(self.count)
            before, self._now = self._now, next(self._walk).coords.copy()
            self._moves.record(self._now - before)
            self.steps += 1
            if self.steps % self._stride == 0:
                self._stored.append(self._now)
            if len(self._stored) * self._now.size > _MOST_STORED and len(self._stored) % 2 == 0:
                self._stored, self._stride = self._stored[1::2], 2 * self._stride

    def adapt(self) -> None:
        """Begin a new round, whose proposals are fitted to the later draws of this one."""
        later = np.array(self._stored[len(self._stored) // 4 :]).swapaxes(0, 1)
        most = max(_MOST_FITTED, _FITTED_PER_DIMENSION * len(self._origin))
        later = later[:, :: math.ceil(later.shape[1] * self.count / most)]
        fitted = Mixture.fitted(later)
        parts = [
            (1 - _WIDE_SHARE - _MODES_SHARE, fitted),
            (_WIDE_SHARE, fitted.widened(_WIDENING)),
            (_MODES_SHARE, self._modes),
        ]
        self._begin(Mixture.joined(parts), np.vstack(list(later)), self._moves.better_shares())

    def _begin(self, mixture: Mixture, archive: Matrix, shares: Vector) -> None:
        self._moves = Moves(mixture, archive, self._axes, self._spans, shares, self._rng)
        self.steps, self._stored, self._stride = 0, [], 1

    def _log_density(self, whitened: Matrix) -> Vector:
        return self._density(self._origin + whitened @ self._basis)

    def _starts(self, peaks: Vector) -> tuple[Matrix, Vector]:
        """Scatter the chains about every mode, more widely than the posterior if it allows."""
        modes, rng, dimension = self._modes, self._rng, len(self._origin)
        own = rng.choice(len(peaks), self.count, p=modes.weights)
        own[: len(peaks)] = np.arange(len(peaks))[: self.count]
        own = rng.permutation(own)
        points, heights = modes.centres[own], peaks[own]
        waiting = np.arange(self.count)
        for attempt in range(_START_TRIES):
            normal = rng.standard_normal((len(waiting), 1, dimension))
            offsets = 2 * _START_SHRINKAGE**attempt * (normal @ modes.factors[own[waiting]])[:, 0]
            found = self._log_density(trials := points[waiting] + offsets)
            good = found > heights[waiting] - _START_DROP - dimension
            points[waiting[good]], heights[waiting[good]] = trials[good], found[good]
            if not len(waiting := waiting[~good]):
                break
        return points, heights
