"""Standard errors and intervals of a population fit, from its observed information."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.inference.conditioning import information_root
from psoapps.inference.covariance import Covariance, confoundings
from psoapps.inference.estimates import (
    Estimate,
    OtherOptimum,
    Uncertainty,
    finite_or_none,
    interval_quantile,
)
from psoapps.inference.population.likelihood import MarginalLikelihood
from psoapps.inference.population.problem import PopulationProblem
from psoapps.inference.random_effects import RandomEffect

_STEP, _LONGEST_STEP = 0.1, 0.03  # Of a difference: in standard errors, and on a log scale.
_NO_CURVATURE = 1e-3  # Below this share of the expected information, a direction is flat.
_NEGLIGIBLE = 1e-2  # An sd whose variance has a smaller z-score is held fixed.
_UNSUPPORTED = 0.6  # With a larger error of log(sd), the variance is within one error of zero.
_NEARLY_SINGULAR = 0.02  # The least eigenvalue of the correlations; 0.98 between two effects.
_TOO_FLAT, _MOST_STRETCHES = 0.6, 3  # An end with less of the threshold's deviance moves outward.


@dataclass(frozen=True)
class Variability:
    """The spread of one random effect. Its numbers are on the scale of that effect."""

    effect: RandomEffect
    sd: float
    error: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    supported: bool | None = None  # Whether the data tell it from zero.

    @property
    def cv(self) -> float:
        """The coefficient of variation, if the effect is lognormal."""
        return math.sqrt(math.expm1(min(self.sd**2, 100)))


@dataclass(frozen=True)
class PopulationUncertainty:
    typical: Uncertainty
    variability: list[Variability]
    correlations: dict[tuple[str, str], Estimate]  # By the names of each correlated pair.
    noise: dict[str, Estimate]  # By the name of the noise parameter.
    singular: Sequence[str] = ()  # The effects whose covariance is all but singular.

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details.population` in result.json."""
        names = [each.effect.name for each in self.variability]
        matrix = {a: {b: float(a == b) for b in names} for a in names}
        for (first, second), each in self.correlations.items():
            matrix[first][second] = matrix[second][first] = each.value
        return {
            "sd": {each.effect.name: each.sd for each in self.variability},
            "correlations": matrix,
            "uncertainty": {
                each.effect.name: {
                    "distribution": each.effect.distribution,
                    "standard_error": finite_or_none(each.error),
                    "interval": list(map(finite_or_none, each.interval)),
                    "supported": each.supported,
                }
                for each in self.variability
            },
        }


def without_errors(problem: PopulationProblem, values: Vector) -> PopulationUncertainty:
    """Return the estimates alone, for a fit that was cut short."""
    fit, effects, (typical, sds, shears) = problem.fit, problem.effects, problem.parts(values)
    priors = {prior.parameter: prior.wording for prior in fit.priors}
    at_bound = _at_bound(problem, values)
    parameters = [
        Estimate(
            name=each.name,
            value=float(typical[i]),
            variable=each,
            prior=priors.get(i, ""),
            at_bound=bool(at_bound[i]),
        )
        for i, each in enumerate(fit.model.parameters)
    ]
    own = [each for each in parameters if each.variable and not each.variable.internal]
    own += [Estimate(name=name, value=x) for name, x in fit.derived_by_name(typical).items()]
    named = [(effects.names[j], effects.names[i]) for i, j in effects.pairs]
    pairs = zip(named, effects.correlations_of(shears).tolist(), strict=True)
    return PopulationUncertainty(
        Uncertainty(typical, math.nan, own),
        list(map(Variability, effects.each, sds.tolist())),
        {pair: Estimate(name=" with ".join(pair), value=x) for pair, x in pairs},
        {each.name: each for each in parameters if each.variable and each.variable.internal},
    )


class WaldIntervals:
    """Intervals by Student's t on the subjects, each widened if the likelihood is flatter there."""

    def __init__(self, likelihood: MarginalLikelihood, values: Vector) -> None:
        self._likelihood, self._values = likelihood, values
        problem = self._problem = likelihood.problem
        space = self._space = problem.space
        self._point, self._chain = space.encode(values[None])[0], np.where(space.log, values, 1)
        outputs, (gradient, expected, _) = likelihood(values[None])
        self._least, count = float(outputs.objective[0]), len(problem.subjects)
        self._quantile = interval_quantile(count - 1)
        self._inflation = count / (count - 1)  # Maximum likelihood understates a variance so much.
        self._negligible = self._without_variance(expected[0])
        free = space.movable & ~_at_bound(problem, values) & ~self._negligible
        normals = problem.fit.constraints.equality_normals(problem.parts(values)[0])
        normals = np.pad(normals, [(0, 0), (0, len(values) - normals.shape[1])]) * self._chain
        root = self._observed_root(gradient[0], expected[0], free)
        self._covariance = Covariance.of(root, free, normals, self._inflation, exact=False)

    def found(self, rivals: Sequence[tuple[Vector, float]]) -> PopulationUncertainty:
        """Return everything. `rivals` are other optima, each with its deviance from this one."""
        problem, axes = self._problem, np.eye(len(self._values))
        plain, count = without_errors(problem, self._values), len(problem.fit.space)
        index = {name: i for i, name in enumerate(self._space.names)}
        gradients = iter(self._derived_gradients())
        estimates = [
            self._parameter(each, index[each.name])
            if each.variable
            else self._quantity(each, next(gradients), self._quantile)
            for each in plain.typical.estimates
        ]
        typical = replace(
            plain.typical,
            threshold=self._quantile**2,
            estimates=estimates,
            finished=True,
            other_optima=self._other_optima(estimates, rivals),
            **self._relations(estimates),
        )
        variability = [self._spread(each, count + i) for i, each in enumerate(plain.variability)]
        subjects = len(problem.subjects)  # The noise is measured within them too.
        spare = problem.fit.count - subjects * len(problem.effects)
        within = interval_quantile(max(spare, subjects - 1))
        noise = {
            name: self._quantity(each, axes[index[name]] * each.value, within)
            for name, each in plain.noise.items()
        }
        found = map(self._correlation, plain.correlations.values(), self._correlation_gradients())
        correlations = dict(zip(plain.correlations, found, strict=True))
        return PopulationUncertainty(
            typical, variability, correlations, noise, self._singular(variability)
        )

    def _without_variance(self, expected: Matrix) -> Mask:
        """Mark the sds that are as good as zero, with the shears that they leave without effect."""
        negligible = np.zeros(len(expected), dtype=bool)
        _, of_sds, of_shears = self._problem.parts(negligible)
        of_sds[:] = np.sqrt(self._problem.parts(expected.diagonal())[1]) / 2 < _NEGLIGIBLE
        of_shears[:] = [of_sds[list(pair)].any() for pair in self._problem.effects.pairs]
        return negligible

    def _observed_root(self, gradient: Vector, expected: Matrix, free: Mask) -> Matrix:
        """Return a root of the Hessian, from differences along the expected information's axes."""
        space, size = self._space, len(free)
        root = information_root(expected[None], None)[0]
        axes = Covariance.of(root, free, np.empty((0, size)), 1.0, exact=False).spread
        reach = np.where(
            space.log, 1, np.maximum(np.abs(self._point), np.abs(axes).max(axis=0, initial=1e-300))
        )
        lengths = np.minimum(_STEP, _LONGEST_STEP / np.abs(axes / reach).max(axis=1))
        ahead = self._point + lengths[:, None] * axes
        lengths *= np.where((space.confine(ahead) == ahead).all(axis=1), 1, -1)
        moved = space.decode(self._point + lengths[:, None] * axes)
        changes = self._likelihood(moved)[1].gradient - gradient if len(moved) else moved
        hessian = np.nan_to_num(changes @ axes.T / lengths[:, None])
        eigenvalues, turns = np.linalg.eigh((hessian + hessian.T) / 2)
        curvatures = np.sqrt(np.where(eigenvalues > _NO_CURVATURE, eigenvalues, 0))
        observed = curvatures[:, None] * turns.T @ axes @ expected * free
        return np.pad(observed, [(0, size - len(observed)), (0, 0)])

    def _parameter(self, estimate: Estimate, index: int) -> Estimate:
        axis = np.eye(len(self._point))[index]
        if estimate.at_bound or not estimate.free:
            return replace(estimate, identifiable=False if estimate.free else None)
        if self._covariance.is_fixed(axis):
            return replace(estimate, fixed_by_constraints=True)
        if math.isinf(error := self._covariance.error(axis)):
            return replace(estimate, error=error, identifiable=False)
        [step] = self._covariance.extreme_steps(axis[None]) * self._quantile
        low, high = (self._end(sign * step, index) for sign in (-1, 1))
        closed = not (math.isnan(low) or math.isnan(high))
        error *= self._chain[index]
        return replace(estimate, error=error, interval=(low, high), identifiable=closed)

    def _end(self, step: Vector, index: int) -> float:
        """Return the end of an interval, or NaN if a bound or a plateau leaves it open."""
        space, wanted = self._space, self._quantile**2 * self._inflation
        for _ in range(_MOST_STRETCHES):
            point = space.confine(self._point + step)
            if point[index] != (self._point + step)[index]:
                break
            [values] = space.decode(point[None])
            deviance = 2 * (self._likelihood.value(values) - self._least)
            if not deviance < _TOO_FLAT * wanted:
                return float(values[index])
            step = step * math.sqrt(wanted / max(deviance, wanted / 4))
        return math.nan

    def _quantity(self, estimate: Estimate, gradient: Vector, quantile: float) -> Estimate:
        """Add an interval by the delta method, on a log scale if all its parameters have one."""
        if not gradient.any() or self._covariance.is_fixed(gradient):
            return replace(estimate, fixed_by_constraints=True)
        if estimate.at_bound or math.isinf(error := self._covariance.error(gradient)):
            return replace(estimate, identifiable=False)
        reach = quantile * error * np.array([-1, 1])
        logged = estimate.value > 0 and self._space.log[gradient != 0].all()
        with np.errstate(over="ignore"):
            low, high = (
                estimate.value * np.exp(reach / estimate.value)
                if logged
                else estimate.value + reach
            )
        return replace(estimate, error=error, interval=(low, high), identifiable=True)

    def _spread(self, plain: Variability, index: int) -> Variability:
        error = self._covariance.error(np.eye(len(self._point))[index])
        if self._negligible[index] or not 0 < error < _UNSUPPORTED:
            return replace(plain, supported=False)
        low, high = plain.sd * np.exp(self._quantile * error * np.array([-1, 1]))
        return replace(plain, error=error * plain.sd, interval=(low, high), supported=True)

    def _correlation(self, estimate: Estimate, gradient: Vector) -> Estimate:
        """Add an interval on Fisher's z scale."""
        if not 0 < (error := self._covariance.error(gradient)) < math.inf:
            return estimate
        reach = self._quantile * error / (1 - estimate.value**2) * np.array([-1, 1])
        low, high = np.tanh(math.atanh(estimate.value) + reach)
        return replace(estimate, error=error, interval=(low, high), identifiable=True)

    def _correlation_gradients(self) -> Matrix:
        shears, effects = self._problem.parts(self._values)[2], self._problem.effects
        steps = 1e-30j * np.eye(len(shears))
        by_shears = [effects.correlations_of(shears + step).imag * 1e30 for step in steps]
        gradients = np.zeros((len(shears), len(self._values)))
        gradients[:, len(self._values) - len(shears) :] = np.transpose(by_shears)
        return gradients

    def _derived_gradients(self) -> Matrix:
        fit = self._problem.fit
        gradients = np.zeros((len(fit.model.derived), len(self._values)))
        if fit.model.derived:
            typical = self._problem.parts(self._values)[0]
            gradients[:, : len(typical)] = fit.derived(typical[None])[0, 1:].T
        return np.asarray(gradients * self._chain)

    def _singular(self, variability: Sequence[Variability]) -> list[str]:
        effects = self._problem.effects
        rows = effects.loadings(np.ones(len(effects)), self._problem.parts(self._values)[2])
        kept = [i for i, each in enumerate(variability) if each.supported]
        eigenvalues, axes = np.linalg.eigh(rows[kept] @ rows[kept].T)
        involved = (axes[:, eigenvalues < _NEARLY_SINGULAR] ** 2).sum(axis=1) > 0.01
        return [effects.names[i] for i, is_in in zip(kept, involved, strict=True) if is_in]

    def _relations(self, estimates: Sequence[Estimate]) -> dict[str, Any]:
        space, matrix = self._space, self._covariance.correlations()
        known = {
            e.name: space.names.index(e.name) for e in estimates if e.free and e.error < math.inf
        }
        correlations = {
            a: {b: float(matrix[i, j]) for b, j in known.items()} for a, i in known.items()
        }
        confounded = confoundings(self._covariance, space, self._values)
        return {"correlations": correlations if len(known) > 1 else {}, "confounded": confounded}

    def _other_optima(
        self, estimates: Sequence[Estimate], rivals: Sequence[tuple[Vector, float]]
    ) -> list[OtherOptimum]:
        found, fit = [], self._problem.fit
        for values, deviance in rivals:
            typical = self._problem.parts(values)[0]
            derived = fit.derived_by_name(typical)
            other = OtherOptimum(typical, fit.space.present(typical), derived, deviance)
            ends = ((other.value_of(each.name), *each.interval) for each in estimates)
            if deviance < self._quantile**2 and any(x < low or x > high for x, low, high in ends):
                found.append(other)
        return found


def _at_bound(problem: PopulationProblem, values: Vector) -> Mask:
    space = problem.space
    return np.asarray(space.movable & ((values <= space.lower) | (values >= space.upper)))
