"""Negative log-likelihoods of one column, with their gradients and Fisher information.

A mean or a spread is an array (point, layer, row). Its layers are the value and any sensitivities.
"""

import math
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.kernel import kernel

_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)
_SURE = 1e-9  # With an sd this far below a limit, no value is in doubt.
_KINK = 1e-6  # Laplace's kink is rounded off within this many scales of its tip.


class NegLogLikelihood(NamedTuple):
    """A negative log-likelihood at each point. Derivatives that were not wanted are empty."""

    value: Vector
    gradient: Matrix
    fisher_information: Matrix

    def plus(self, other: "NegLogLikelihood") -> "NegLogLikelihood":
        return NegLogLikelihood(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


class BySubject(NamedTuple):
    """A request for each subject's own likelihood, with results as (point, subject, ...)."""

    of_rows: Indices
    subjects: int
    with_information: bool  # Otherwise the information is left empty, which is much quicker.


class Targets(NamedTuple):
    """A column's measurements, on the scale where their noise is added."""

    values: Vector  # A censored value is given as its limit.
    sides: Vector  # -1 for "at most the value", 1 for "at least", and 0 for a measured one.
    far_limits: Vector | None = None  # The other end of a censored value's interval, or NaN.
    by_subject: BySubject | None = None

    def only(self, rows: Mask) -> "Targets":
        limits = None if self.far_limits is None else self.far_limits[rows]
        parts = self.by_subject and self.by_subject._replace(of_rows=self.by_subject.of_rows[rows])
        return Targets(self.values[rows], self.sides[rows], limits, parts)


def _chain(
    layers: Matrix, value: Matrix, first: Matrix, weight: Matrix, targets: Targets
) -> NegLogLikelihood:
    """Add the rows up, given each one's derivative and information by what `layers` holds."""
    jacobian = layers[:, 1:]
    if targets.by_subject is None:
        gradient = (jacobian @ first[:, :, None])[:, :, 0]
        return NegLogLikelihood(
            value.sum(axis=1), gradient, jacobian * weight[:, None] @ jacobian.mT
        )
    (subjects, count, with_information), (points, size) = targets.by_subject, jacobian.shape[:2]
    shapes = (), (size,), (size * with_information,) * 2
    total = NegLogLikelihood(*(np.zeros((points, count, *shape)) for shape in shapes))
    jacobian, value, first, weight = map(np.ascontiguousarray, (jacobian, value, first, weight))
    _add_by_subject(jacobian, value, first, weight, subjects, *total)
    return total


@kernel
def _add_by_subject(
    jacobian: Matrix,
    value: Matrix,
    first: Matrix,
    weight: Matrix,
    subjects: Indices,
    values: Matrix,
    gradients: Matrix,
    information: Matrix,
) -> None:
    for point in range(len(value)):
        for row in range(len(subjects)):
            subject = subjects[row]
            values[point, subject] += value[point, row]
            for i in range(jacobian.shape[1]):
                own = jacobian[point, i, row]
                if own != 0:
                    gradients[point, subject, i] += own * first[point, row]
                    own *= weight[point, row]
                    for j in range(information.shape[3]):
                        information[point, subject, i, j] += own * jacobian[point, j, row]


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
    residuals, jacobian = mean[:, 0] - values, mean[:, 1:]
    gradient = 2 * (jacobian @ residuals[:, :, None])[:, :, 0]
    value = np.einsum("pr,pr->p", residuals, residuals)
    return NegLogLikelihood(value, gradient, 2 * jacobian @ jacobian.mT)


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


def normal(mean: Matrix, sd: Matrix, targets: Targets) -> NegLogLikelihood:
    """Score normal noise. A censored row counts by the probability of lying beyond its limit."""
    if (censored := targets.sides != 0).any():
        measured = normal(mean[:, :, ~censored], sd[:, :, ~censored], targets.only(~censored))
        parts = mean[:, :, censored], sd[:, :, censored], targets.only(censored)
        return measured.plus(_censored_normal(*parts))
    spread = sd[:, 0]
    z, weight = (targets.values - mean[:, 0]) / spread, 1 / spread**2
    total = _chain(mean, _HALF_LOG_TAU + np.log(spread) + z**2 / 2, -z / spread, weight, targets)
    if sd.shape[1] == 1:
        return total
    return total.plus(_chain(sd, np.zeros_like(z), (1 - z**2) / spread, 2 * weight, targets))


def _censored_normal(mean: Matrix, sd: Matrix, targets: Targets) -> NegLogLikelihood:
    from scipy.special import erfcx, log_ndtr

    # Proportional noise has no sd at a mean of 0, which is then surely below any positive limit.
    sd, least = sd.copy(), _SURE * np.abs(targets.values) + 1e-100
    sd[:, 0] = np.where((sd[:, 0] >= 0) & (sd[:, 0] < least), least, sd[:, 0])

    def beyond(limits: Vector) -> Matrix:
        """Return the layers of u, such that a value is beyond the limit with probability Phi(u)."""
        z = (limits - mean[:, :1]) / sd[:, :1]
        layers = np.concatenate([z, -(mean[:, 1:] + z * sd[:, 1:]) / sd[:, :1]], axis=1)
        return np.asarray(-targets.sides * layers)

    near = beyond(targets.values)
    u = near[:, 0]
    hazard = math.sqrt(2 / math.pi) / erfcx(-u / math.sqrt(2))
    value, weight = -log_ndtr(u), np.clip(hazard * (u + hazard), 0, 1)
    if targets.far_limits is None or not (closed := np.isfinite(targets.far_limits)).any():
        return _chain(near, value, -hazard, weight, targets)
    far = beyond(np.where(closed, targets.far_limits, targets.values))
    v = np.where(closed, far[:, 0], -np.inf)
    # Phi(u) - Phi(v) is worked out in the lower tail, where it has digits.
    high, low = log_ndtr(np.where(v > 0, -v, u)), log_ndtr(np.where(v > 0, -u, v))
    value = -high - np.log1p(-np.exp(low - high))
    by_u, by_v = (np.exp(value - x**2 / 2 - _HALF_LOG_TAU) for x in (u, v))
    weight = np.clip(u * by_u - far[:, 0] * by_v + (by_u - by_v) ** 2, 0, 1)
    total = _chain(near, value, -by_u, weight, targets)
    return total.plus(_chain(far, np.zeros_like(u), by_v, np.zeros_like(u), targets))


def laplace(mean: Matrix, scale: Matrix, targets: Targets, expected: bool) -> NegLogLikelihood:
    """Score Laplace noise, whose second derivative is of no use at the kink.

    A descent gets that of a majorising parabola, and a standard error the `expected` information.
    """
    spread = scale[:, 0]
    z = (targets.values - mean[:, 0]) / spread
    size = np.maximum(np.abs(z), _KINK)
    value = np.log(2 * spread) + np.abs(z)
    weight = 1 / (spread**2 * (1 if expected else size))
    total = _chain(mean, value, -z / (size * spread), weight, targets)
    return total.plus(_chain(scale, 0 * value, (1 - np.abs(z)) / spread, 1 / spread**2, targets))


def counts(mean: Matrix, excess: Matrix | None, targets: Targets) -> NegLogLikelihood:
    """Score counts whose variance is mean + excess * mean^2. With no excess they are Poisson."""
    mu, values, sides = mean[:, 0], targets.values, targets.sides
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
    total = _chain(mean, value, by_mu, weight, targets)
    if excess is None:
        return total
    information = 0.5 * (mu / (1 + excess[:, 0] * mu)) ** 2  # This is a normal approximation.
    return total.plus(_chain(excess, 0 * value, by_phi, information, targets))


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
