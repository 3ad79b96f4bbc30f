"""One observed column: its measurements, the model's formula for them, and their noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.variables import Variable
from psoapps.inputs.expressions.graph import Term
from psoapps.inputs.series.precision import last_place
from psoapps.problems.ode import likelihood
from psoapps.problems.ode.course import Rows
from psoapps.problems.ode.likelihood import Misfit
from psoapps.problems.ode.measurements import Measurements
from psoapps.problems.ode.model import Model
from psoapps.problems.ode.noise import COUNTS, Noise
from psoapps.problems.ode.predictor import Query

_RESOLVED = 1e-6  # Of the data's size: what a simulation can be trusted to.
_NEGLIGIBLE = 1e-30  # Of the smallest value: where a mean that must be positive stops.
_EXCESS = (1e-6, 1e3)


@dataclass(frozen=True)
class Observation:
    name: str
    noise: Noise
    data: Measurements
    mean: Term
    period: float
    spread: Term | None = None  # An sd, or a count's excess variance. None if it is implied.
    columns: tuple[Term, ...] = ()  # What its data's columns stand for, after the independent ones.

    @cached_property
    def targets(self) -> Vector:
        """The values on the scale where their noise is added."""
        return np.log(self.data.values) if self.noise.logged else self.data.values

    @cached_property
    def size(self) -> float:
        return float(np.sqrt(np.mean(self.data.values**2))) or 1.0

    @cached_property
    def least_sd(self) -> float:
        """No estimated noise is less than that of rounding, so exact data have a best fit too."""
        rounding = last_place(self.data.values) / math.sqrt(12)
        if self.noise.logged:
            return max(rounding / float(self.data.values.max()), _RESOLVED)
        return max(rounding, _RESOLVED * self.size)

    @cached_property
    def least_mean(self) -> float:
        if self.noise.logged:
            return _NEGLIGIBLE * float(self.data.values.min())
        return _NEGLIGIBLE if self.noise.type in COUNTS else -math.inf

    def query(self, model: Model, guesses: Matrix | None) -> Query:
        terms = (self.mean,) if self.spread is None else (self.mean, self.spread)
        data, symbols = self.data, (*model.independent.values(), *self.columns)
        rows = Rows(data.times, data.columns, data.experiments, guesses)
        return Query(terms, rows, symbols, self.period)

    def with_levels(self, model: Model, level: Callable[[Variable], Term]) -> "Observation":
        """Add the noise levels that have no formula for their best value, and so are searched."""

        def searched(name: str, least: float, most: float) -> Term:
            most = max(most, 10 * least)
            return level(Variable(f"{name} of {self.name}", least, most, log=True, internal=True))

        apply, kind = model.graph.apply, self.noise.type
        if kind == "negative-binomial":
            return replace(self, spread=searched("overdispersion", *_EXCESS))
        if self.spread is not None or kind == "poisson":
            return self
        most = 100.0 if self.noise.logged else 100 * self.size
        if kind == "combined":
            additive = searched("additive sd", self.least_sd, most)
            proportional = apply("*", searched("proportional sd", _RESOLVED, 10), self.mean)
            return replace(self, spread=apply("hypot()", additive, proportional))
        if self.data.sides.any():
            return replace(self, spread=searched("sd", self.least_sd, most))
        return self

    @property
    def level_is_implied(self) -> bool:
        return self.spread is None and self.noise.type not in COUNTS

    def means(self, answer: Matrix) -> Matrix:
        """From the answer to its query, on the scale of `targets`."""
        if self.least_mean == -math.inf:
            return answer[:, :, 0]
        mean = likelihood.floored(answer[:, :, 0], self.least_mean)
        return likelihood.logarithm(mean) if self.noise.logged else mean

    def squares(self, answer: Matrix) -> Misfit:
        return likelihood.squares(self.means(answer), self.targets)

    def misfit(self, answer: Matrix, expected: bool = False) -> Misfit:
        data, spread = self.data, None if self.spread is None else answer[:, :, 1]
        if self.noise.type in COUNTS:
            return likelihood.counts(self.means(answer), spread, data.values, data.sides)
        if spread is None:
            misfit = likelihood.at_best_level(self.squares(answer), len(data), self.least_sd)
        elif self.noise.laplace:
            misfit = likelihood.laplace(self.means(answer), spread, self.targets, expected)
        else:
            misfit = likelihood.normal(self.means(answer), spread, self.targets, data.sides)
        return misfit._replace(value=misfit.value + self.change_of_scale)

    @cached_property
    def change_of_scale(self) -> float:
        """Makes a density of logarithms one of the values, so that AICs can be compared."""
        return float(self.targets[self.data.sides == 0].sum()) if self.noise.logged else 0.0

    def deviations(self, answer: Matrix) -> Vector:
        """Each row's standard deviation, on the scale of `targets`, at a single point."""
        mean = self.means(answer)[0, 0]
        if self.noise.type in COUNTS:
            excess = 0 if self.spread is None else answer[0, 0, 1]
            return np.asarray(np.sqrt(mean + excess * mean**2))
        if self.spread is not None:
            return np.asarray(answer[0, 0, 1])
        level = math.sqrt(np.mean((mean - self.targets) ** 2))
        return np.full(len(mean), max(level, self.least_sd))
