"""Negative log-likelihoods of one column, with their gradients and Fisher information.

A mean or a spread is an array (point, layer, row). Its layers are the value and any sensitivities.
"""

import math
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector

_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)
_KINK = 1e-6  # Laplace's kink is rounded off within this many scales of its tip.


class NegLogLikelihood(NamedTuple):
    """A negative log-likelihood at each point. Derivatives that were not wanted are empty."""

    value: Vector
    gradient: Matrix
    fisher_information: Matrix

    def plus(self, other: "NegLogLikelihood") -> "NegLogLikelihood":
        return NegLogLikelihood(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


def _chain(
    layers: Matrix, value: Vector, first: Matrix, weight: Matrix | float
) -> NegLogLikelihood:
    """Apply the chain rule, given each row's derivative and information by what `layers` holds."""
    jacobian = layers[:, 1:]
    weighted = jacobian * (weight if isinstance(weight, float) else weight[:, None])
    return NegLogLikelihood(value, (jacobian @ first[:, :, None])[:, :, 0], weighted @ jacobian.mT)


def floored(mean: Matrix, least: float) -> Matrix:
    """Raise a mean to `least`, so that integration error makes it unlikely and not undefined."""
    low = mean[:, :1] < least
    if not low.any():
        return mean
    mean = np.where(low, 0.0, mean)
    mean[:, :1][low] = least
    return mean


def logarithm(mean: Matrix) -> Matrix:
    logged = mean / mean[:, :1]
    logged[:, 0] = np.log(mean[:, 0])
    return logged


def squares(mean: Matrix, values: Vector) -> NegLogLikelihood:
    residuals = mean[:, 0] - values
    return _chain(mean, np.einsum("pr,pr->p", residuals, residuals), 2 * residuals, 2.0)


def normal_of_squares(
    squared: NegLogLikelihood, count: int, least_sd: float, sd: float | None = None
) -> NegLogLikelihood:
    """Turn a sum of squares into a normal likelihood, with the best sd unless one is given."""
    variance = np.maximum(squared.value / count, least_sd**2)
    if sd is not None:
        variance[:] = sd**2
    value = count * (_HALF_LOG_TAU + np.log(variance) / 2) + squared.value / (2 * variance)
    weight = 1 / (2 * variance[:, None])
    information = squared.fisher_information * weight[:, :, None]
    return NegLogLikelihood(value, squared.gradient * weight, information)


def normal(mean: Matrix, sd: Matrix, values: Vector, sides: Vector) -> NegLogLikelihood:
    """Score normal noise. A censored row counts by the probability of lying beyond its limit."""
    spread, measured = sd[:, :1], sides == 0
    z = (values - mean[:, :1]) / spread
    standard = np.concatenate([z, -(mean[:, 1:] + z * sd[:, 1:]) / spread], axis=1)
    z, spread = z[:, 0], spread[:, 0]
    value = (_HALF_LOG_TAU + np.log(spread) + z**2 / 2)[:, measured].sum(axis=1)
    weight = measured / spread**2
    total = _chain(mean, value, -z * spread * weight, weight).plus(
        _chain(sd, 0 * value, (1 - z**2) * spread * weight, 2 * weight)
    )
    if measured.all():
        return total
    from scipy.special import erfcx, log_ndtr

    beyond = -sides[~measured] * standard[:, :, ~measured]
    u = beyond[:, 0]
    hazard = math.sqrt(2 / math.pi) / erfcx(-u / math.sqrt(2))
    weight = np.clip(hazard * (u + hazard), 0, 1)
    return total.plus(_chain(beyond, -log_ndtr(u).sum(axis=1), -hazard, weight))


def laplace(mean: Matrix, scale: Matrix, values: Vector, expected: bool) -> NegLogLikelihood:
    """Score Laplace noise, whose second derivative is of no use at the kink.

    A descent gets that of a majorising parabola, and a standard error the `expected` information.
    """
    spread = scale[:, 0]
    z = (values - mean[:, 0]) / spread
    size = np.maximum(np.abs(z), _KINK)
    value = (np.log(2 * spread) + np.abs(z)).sum(axis=1)
    weight = 1 / (spread**2 * (1 if expected else size))
    total = _chain(mean, value, -z / (size * spread), weight)
    return total.plus(_chain(scale, 0 * value, (1 - np.abs(z)) / spread, 1 / spread**2))


def counts(mean: Matrix, excess: Matrix | None, values: Vector, sides: Vector) -> NegLogLikelihood:
    """Score counts whose variance is mean + excess * mean^2. With no excess they are Poisson."""
    mu = mean[:, 0]
    phi = None if excess is None else excess[:, 0]
    value, by_mu, by_phi = _count_terms(mu, phi, values)
    weight = 1 / (mu if phi is None else mu + phi * mu**2)
    for limit in np.unique(values[sides != 0]):
        rows = (sides != 0) & (values == limit)
        possible = np.arange(math.floor(limit) + 1.0)[:, None, None]
        each, *partials = _count_terms(mu[:, rows], None if phi is None else phi[:, rows], possible)
        value[:, rows] = -np.logaddexp.reduce(-each, axis=0)
        shares = np.exp(value[:, rows] - each)
        by_mu[:, rows], by_phi[:, rows] = ((shares * d).sum(axis=0) for d in partials)
        weight[:, rows] = np.minimum(weight[:, rows], by_mu[:, rows] ** 2)
    total = _chain(mean, value.sum(axis=1), by_mu, weight)
    if excess is None:
        return total
    information = 0.5 * (mu / (1 + excess[:, 0] * mu)) ** 2  # This is a normal approximation.
    return total.plus(_chain(excess, 0 * total.value, by_phi, information))


def _count_terms(mu: Matrix, phi: Matrix | None, y: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Return each negative log-probability, and its derivatives by the mean and the excess."""
    from scipy.special import digamma, gammaln

    value = gammaln(y + 1) - y * np.log(mu)
    if phi is None:
        return value + mu, 1 - y / mu, np.zeros_like(value)
    size = 1 / phi[:, :1]  # It is the same in every row.
    widening = np.log1p(mu * phi)
    value += (size + y) * widening + y * np.log(size) + gammaln(size) - gammaln(size + y)
    by_size = widening + (y - mu) / (size + mu) + digamma(size) - digamma(size + y)
    return value, (mu - y) / (mu + phi * mu**2), -(size**2) * by_size
