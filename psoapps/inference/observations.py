"""One observed column: its measurements, the model's formula for them, and their noise."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.variables import Variable
from psoapps.inference import distributions
from psoapps.inference.distributions import BySubject, NegLogLikelihood, Targets
from psoapps.inference.measurements import Measurements
from psoapps.inference.noise import Noise, SpreadParts
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.precision import last_place
from psoapps.ode.model import Model
from psoapps.ode.schedule import Query, Rows, rank_of
from psoapps.symbolic.graph import Term

_RESOLVED = 1e-6  # The share of the data's size that a simulation can be trusted to.
_NEGLIGIBLE = 1e-30  # The share of the smallest value at which a positive mean is cut off.
_LARGEST_SD = 100.0  # The upper bound of an sd, in units of the data's size or logarithms.


class DataScale(NamedTuple):
    size: float  # The root mean square of the values.
    least_sd: float  # The sd of the data's rounding, so that exact data have a best fit too.
    least_mean: float  # Where a mean that must be positive is cut off.


@dataclass(frozen=True)
class Observation:
    """An observed column. Its methods take a prediction, as (point, layer, term, row)."""

    name: str
    noise: Noise
    data: Measurements
    mean: Term
    period: float
    spread: Term | None = None  # An sd, or a count's overdispersion. None for one common sd.
    columns: tuple[Term, ...] = ()  # The symbols of the covariates in its data's columns.
    x_sds: tuple[Term, ...] = ()  # An sd for each independent column, if they have errors.
    noise_parameters: Mapping[str, int] = field(default_factory=dict)  # Indices, by name.
    # A part of a column keeps the whole column's scale, and its common sd.
    whole: "Observation | None" = None
    common_sd: float | None = None

    @cached_property
    def targets(self) -> Vector:
        """The values on the scale where their noise is added."""
        return np.log(self.data.values) if self.noise.model.logged else self.data.values

    @cached_property
    def scale(self) -> DataScale:
        values, model = (self.whole or self).data.values, self.noise.model
        size = float(np.sqrt(np.mean(values**2))) or 1.0
        rounding = last_place(values) / math.sqrt(12)
        if model.logged:
            least_sd = max(rounding / float(values.max()), _RESOLVED)
            return DataScale(size, least_sd, _NEGLIGIBLE * float(values.min()))
        least_mean = _NEGLIGIBLE if model.counts else -math.inf
        return DataScale(size, max(rounding, _RESOLVED * size), least_mean)

    @cached_property
    def log_jacobian(self) -> float:
        """The term that makes a density of logarithms one of the values, as an AIC needs."""
        return float(self._log_jacobians.sum())

    @cached_property
    def _log_jacobians(self) -> Vector:
        return np.where(self.noise.model.logged & (self.data.sides == 0), self.targets, 0.0)

    @cached_property
    def _far_limits(self) -> Vector:
        limits = self.data.far_limits
        with np.errstate(all="ignore"):  # A limit of 0 has no logarithm, and limits nothing.
            return np.log(limits) if self.noise.model.logged else limits

    @property
    def column_roles(self) -> list[tuple[str, Entry]]:
        """The entries of its noise that may name a data column, each with what that would be."""
        noise, name = self.noise, self.name
        roles = [(f"sd of {name}", noise.sd), (f"censoring flag of {name}", noise.censored)]
        roles += [(f"sd of {x}", entry) for x, entry in noise.x_sds.items()]
        return [(role, entry) for role, entry in roles if entry]

    def with_noise_parameters(
        self, model: Model, searched: bool = False
    ) -> tuple["Observation", Model]:
        """Give the spread its noise model's formula, and add that formula's parameters.

        With `searched`, even an sd that has a closed form becomes a parameter.
        """
        if self.spread is not None:
            return self, model
        added: dict[Term, Variable] = {}
        indices: dict[str, int] = {}

        def estimated(name: str, least: float, most: float) -> Term:
            indices[name], symbol = len(model.parameters) + len(added), model.graph.symbol()
            title, most = f"{name} of {self.name}", max(most, 10 * least)
            added[symbol] = Variable(title, least, most, log=True, internal=True)
            return symbol

        most = _LARGEST_SD if self.noise.model.logged else _LARGEST_SD * self.scale.size
        bounds, searched = (self.scale.least_sd, most), searched or bool(self.data.sides.any())
        parts = SpreadParts(model.graph, self.mean, estimated, bounds, searched)
        spread = self.noise.model.spread(parts)
        return replace(self, spread=spread, noise_parameters=indices), model.with_shared(added)

    def query(self, model: Model) -> Query:
        terms = (self.mean,) if self.spread is None else (self.mean, self.spread)
        data, symbols = self.data, (*model.independent.values(), *self.columns)
        ranks = rank_of(data.origins[:, 1]) if model.ranked else None
        rows = Rows(data.times, data.columns, data.experiments, self._guesses(model), ranks)
        return Query(terms, rows, symbols, self.period)

    def query_at(self, model: Model, experiment: int, x: Vector) -> Query:
        """Ask for the mean at other times, or at other values of the independent column.

        Any other column keeps the value that it has in the experiment's first row.
        """
        data, guesses = self.data, self._guesses(model)
        own = np.flatnonzero(data.experiments == experiment)
        columns, times = np.tile(data.columns[own[0]], (len(x), 1)), x
        if model.independent:
            columns[:, 0], times = x, 0 * x
        if guesses is not None:
            known = data.columns[own, 0] if model.independent else data.times[own]
            guesses = guesses[own[np.minimum(np.searchsorted(known, x), len(own) - 1)]]
        rows = Rows(times, columns, np.full(len(x), experiment), guesses)
        return Query((self.mean,), rows, (*model.independent.values(), *self.columns), self.period)

    def means(self, prediction: Matrix) -> Matrix:
        """Return the predicted means on the scale of `targets`."""
        if self.x_sds:  # See `OrthogonalPredictor`.
            return prediction[:, :, -1]
        if self.scale.least_mean == -math.inf:
            return prediction[:, :, 0]
        mean = distributions.floored(prediction[:, :, 0], self.scale.least_mean)
        if not self.noise.model.logged:
            return mean
        logged = distributions.logarithm(mean)
        logged[:, 0][self.without_logarithm(prediction)] = np.nan
        return logged

    def without_logarithm(self, prediction: Matrix) -> Mask:
        """Mark the means, as (point, row), that are further below 0 than integration errs."""
        negative = prediction[:, 0, 0] < -_RESOLVED * self.data.values.min()
        return np.asarray(negative & (self.data.sides >= 0) & self.noise.model.logged)

    def squares(self, prediction: Matrix) -> NegLogLikelihood:
        return distributions.squares(self.means(prediction), self.targets)

    def likelihood(
        self, prediction: Matrix, expected: bool, by_subject: BySubject | None = None
    ) -> NegLogLikelihood:
        data, model, jacobian = self.data, self.noise.model, self._log_jacobians
        if self.spread is None:
            squares, least_sd = self.squares(prediction), self.scale.least_sd
            total = distributions.normal_of_squares(squares, len(data), least_sd, self.common_sd)
        else:
            targets = Targets(self.targets, data.sides, self._far_limits, by_subject)
            total = model.likelihood(self.means(prediction), prediction[:, :, 1], targets, expected)
        if by_subject is None:
            return total._replace(value=total.value + self.log_jacobian)
        added = np.bincount(by_subject.of_rows, jacobian, by_subject.subjects)
        return total._replace(value=total.value + added)

    def log_densities(self, prediction: Matrix) -> Vector:
        """Return each row's log-likelihood at a single point."""
        count, means = len(self.data), self.means(prediction)
        spreads = self.sds(prediction)[None, None] if self.spread is None else prediction[:, :, 1]
        by_row = BySubject(np.arange(count), count, False)
        targets = Targets(self.targets, self.data.sides, self._far_limits, by_row)
        found = self.noise.model.likelihood(means, spreads, targets, False)
        return np.asarray(-found.value[0] - self._log_jacobians)

    def sds(self, prediction: Matrix) -> Vector:
        """Return each row's standard deviation at a single point, on the scale of `targets`."""
        mean = self.means(prediction)[0, 0]
        if self.spread is not None:
            return self.noise.model.sd(mean, prediction[0, 0, 1])
        best = max(math.sqrt(np.mean((mean - self.targets) ** 2)), self.scale.least_sd)
        return np.full(len(mean), self.common_sd or best)

    def _guesses(self, model: Model) -> Matrix | None:
        """Start the search for an implicit curve's root from the value that was measured."""
        if model.dynamic or not model.states:
            return None
        return np.outer(self.data.values, [self.mean is state.symbol for state in model.states])
