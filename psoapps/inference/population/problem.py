"""The quantities that a population fit estimates: typical values, sds and correlations."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Derivatives, DetailedEvaluation, Likelihood, Outputs, Slacks
from psoapps.core.variables import Variable
from psoapps.inference.distributions import NegLogLikelihood
from psoapps.inference.population.subjects import subjects_of
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.random_effects import RandomEffects
from psoapps.ode.model import Accuracy

_LEAST_SD, _MOST_SD = 1e-5, 10.0  # On a log or logit scale.
_ANY_SD = (1e-100, 1e100)  # A normal effect has its parameter's unit.
_TOLERANCE = 1e-6
_MOST_SHEAR = 30.0  # It allows a correlation of 0.9994.


class Population(NamedTuple):
    """The distribution of the subjects' parameters."""

    typical: Vector  # The values of all of the model's parameters, noise levels included.
    centre: Vector  # The same, on the scale of a random effect, or else in the box.
    loadings: Matrix  # The Cholesky factor of the random effects' covariance.


@dataclass(frozen=True)
class PopulationProblem:
    """Its values are the model's parameters, then the sds, and then a shear for each pair."""

    fit: EstimationProblem
    held: Vector | None = None  # Values that are not estimated, with NaN for those that are.

    @classmethod
    def of(cls, fit: EstimationProblem, held: Vector | None = None) -> "PopulationProblem":
        """Loosen the default tolerance, since the quadrature errs far more than the integrator."""
        accuracy = fit.model.accuracy
        by_differences = fit.model.dynamic and fit.simulator.routines.switches.variable_times
        if accuracy.tolerance == Accuracy.tolerance and not by_differences:
            model = replace(fit.model, accuracy=replace(accuracy, tolerance=_TOLERANCE))
            fit = replace(fit, model=model)
        return cls(fit, held)

    @property
    def effects(self) -> RandomEffects:
        assert self.fit.effects is not None
        return self.fit.effects

    @property
    def goal(self) -> str:
        return "negative marginal log-" + ("posterior" if self.fit.priors else "likelihood")

    @cached_property
    def subjects(self) -> list[str]:
        return subjects_of(self.fit.model)[0]

    @cached_property
    def space(self) -> Space:
        names, sds = self.effects.names, []
        for each in self.effects.each:
            low, high = _ANY_SD if each.distribution == "normal" else (_LEAST_SD, _MOST_SD)
            sds.append(Variable(f"sd of {each.name}", low, high, log=True, internal=True))
        shears = [
            Variable(f"{names[j]} with {names[i]}", -_MOST_SHEAR, _MOST_SHEAR, internal=True)
            for i, j in self.effects.pairs
        ]
        variables = [*self.fit.model.parameters, *sds, *shears]
        for index, given in enumerate([] if self.held is None else self.held.tolist()):
            if not math.isnan(given):  # An sd of 0 has no logarithm, so it gets the least there is.
                value = given or (variables[index].lower if variables[index].log else 0.0)
                variables[index] = replace(variables[index], lower=value, upper=value, usual=None)
        return Space(variables)

    def parts(self, values: Vector) -> list[Vector]:
        """Return views of the typical values, the sds and the shears."""
        count = len(self.fit.space)
        return np.split(values, [count, count + len(self.effects)])

    def population(self, values: Vector) -> Population:
        typical, sds, shears = self.parts(values)
        centre = np.log(typical, out=typical.copy(), where=self.fit.space.log)
        for each in self.effects.each:
            centre[each.parameter] = each.to_normal(typical[each.parameter])
        return Population(typical, centre, self.effects.loadings(sds, shears))

    def derivatives(self, values: Vector) -> tuple[Vector, Matrix]:
        """Return the derivatives of each centre and of the loadings by the box's coordinates."""
        typical, sds, shears = self.parts(values)
        of_centre = np.ones(len(typical))
        for each in self.effects.each:
            value, logged = typical[each.parameter], self.fit.space.log[each.parameter]
            of_centre[each.parameter] = (value if logged else 1) / each.derivative(value)
        steps = 1e-30j * np.eye(len(sds) + len(shears))  # Complex steps lose no digits.
        moved = [(sds * np.exp(step[: len(sds)]), shears + step[len(sds) :]) for step in steps]
        return of_centre, np.array([self.effects.loadings(*each).imag * 1e30 for each in moved])

    def with_priors(self, values: Vector, found: NegLogLikelihood) -> NegLogLikelihood:
        """Add the priors of the typical values, with derivatives if `found` has them."""
        chain, derivatives = np.where(self.space.log, values, 1)[None], bool(found.gradient.size)
        with np.errstate(all="ignore"):
            priors = [
                each.neg_log_density(
                    values[None], derivatives, True, chain if derivatives else None
                )
                for each in self.fit.priors
            ]
        return reduce(NegLogLikelihood.plus, priors, found)

    def posed(self, objective: DetailedEvaluation[Derivatives]) -> Problem:
        """Pose an approximation of the marginal likelihood for the engine's descent."""
        slacks = self._slacks if self.fit.model.constraints else None

        def derivatives(values: Matrix) -> tuple[Outputs, Derivatives]:
            outputs, found = objective(values)
            return outputs._replace(slacks=slacks(values).relative if slacks else None), found

        return replace(
            self._pooled,
            space=self.space,
            goal=self.goal,
            evaluate=lambda values: derivatives(values)[0],
            structure=Likelihood(derivatives=derivatives, slacks=slacks),
        )

    @cached_property
    def _pooled(self) -> Problem:
        return self.fit.problem()

    def _slacks(self, values: Matrix) -> Slacks:
        found = self.fit.constraints.slacks(values[:, : len(self.fit.space)])
        more = len(self.space) - len(self.fit.space)
        return found._replace(jacobian=np.pad(found.jacobian, [(0, 0), (0, 0), (0, more)]))
