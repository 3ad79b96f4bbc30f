"""The estimation problem: a model, its data and its priors, as a `Problem` for the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.blocks import Section
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Derivatives, Likelihood, Outputs
from psoapps.inference.distributions import NegLogLikelihood
from psoapps.inference.likelihood import DataLikelihood
from psoapps.inference.observations import Observation
from psoapps.inference.priors import Prior
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.integrators import simulator_for
from psoapps.ode.model import Model, uses
from psoapps.ode.schedule import Query, Rows
from psoapps.ode.simulator import Simulator

_GOALS = {
    None: "negative log-likelihood",
    "sse": "sum of squares",
    "log-sse": "sum of squared log ratios",
}


@dataclass(frozen=True, kw_only=True)
class Provenance(ABC):
    """The files that an estimation problem was read from. Each model format has a subclass."""

    name: str
    title: str
    description: str = ""
    x_label: str
    attachments: tuple[str, ...]  # The names of its `files`.
    nominal: Vector  # The parameters' values where none are given; NaN if it has none.

    @property
    @abstractmethod
    def paths(self) -> list[Path]: ...

    @abstractmethod
    def cautions(self, fit: "EstimationProblem") -> list[str]:
        """Return warnings about input that can be fitted, but may mean something else."""

    @abstractmethod
    def sections(self, fit: "EstimationProblem") -> list[Section]:
        """Describe the model and the data for the report, the model first."""

    @abstractmethod
    def files(
        self, fit: "EstimationProblem", values: Vector, fitted: Sequence[Vector]
    ) -> dict[str, str]:
        """Write the fit in the format that it came in. `fitted` has an array for each column."""


@dataclass(frozen=True, kw_only=True)
class EstimationProblem:
    provenance: Provenance
    model: Model  # Its parameters include the noise parameters that are searched.
    axis: TimeAxis
    observations: Sequence[Observation]
    priors: Sequence[Prior] = ()
    loss: str | None = None  # A sum of squares to minimise in place of the likelihood.
    integrator: str
    settings: Mapping[str, object]

    @property
    def goal(self) -> str:
        return "negative log-posterior" if self.priors else _GOALS[self.loss]

    @cached_property
    def space(self) -> Space:
        return Space(self.model.parameters)

    @cached_property
    def simulator(self) -> Simulator:
        return simulator_for(self.model, self.integrator)

    @cached_property
    def likelihood(self) -> DataLikelihood:
        return DataLikelihood(self.simulator, self.observations, pooled=bool(self.loss))

    @property
    def count(self) -> int:
        """The number of measurements."""
        return sum(len(each.data) for each in self.observations)

    @property
    def counts(self) -> Indices:
        """The number of measurements in each experiment."""
        experiments = np.concatenate([each.data.experiments for each in self.observations])
        return np.bincount(experiments, minlength=len(self.model.experiments))

    @property
    def closed_form_sds(self) -> int:
        """The number of sds that are estimated without being searched."""
        return 1 if self.loss else sum(each.spread is None for each in self.observations)

    @property
    def noise_is_estimated(self) -> bool:
        given = [o.spread for o in self.observations if o.spread and not o.noise.model.counts]
        spreads = [each for each in given if not uses([each], self.model.state_symbols)]
        searched = any(variable.internal for variable in self.model.parameters)
        return bool(self.closed_form_sds or searched or uses(spreads, self.model.symbols))

    def problem(self, warnings: Sequence[str] = (), as_likelihood: bool = False) -> Problem:
        """Pose it for the engine. `as_likelihood` turns a sum of squares into its likelihood."""
        squared = bool(self.loss) and not as_likelihood
        objective = self._sum_of_squares if squared else self.posterior
        unit = self._twice_the_variance if squared else np.ones_like

        def derivatives(values: Matrix) -> tuple[Outputs, Derivatives]:
            value, gradient, information = self._in_batches(objective, values, True)
            return Outputs(value), Derivatives(gradient, information)

        return Problem(
            name=self.provenance.name,
            title=self.provenance.title,
            description=self.provenance.description,
            space=self.space,
            evaluate=lambda values: Outputs(self._in_batches(objective, values, False).value),
            goal=self.goal,
            structure=Likelihood(derivatives=derivatives, unit=unit),
            attachments=("fitted.csv", "curves.csv", *self.provenance.attachments),
            settings=self.settings,
            warnings=tuple(warnings),
        )

    def compile(self) -> None:
        """Make the machine code now, by a batch of no points, so that no run's time includes it."""
        for derivatives in (False, True):
            self.likelihood.predictor(np.empty((0, len(self.space))), derivatives)

    def posterior(
        self, values: Matrix, derivatives: bool, expected: bool = False
    ) -> NegLogLikelihood:
        """Return the negative log-likelihood of the data, plus that of any priors."""
        total = self.likelihood(values, derivatives, expected)
        with np.errstate(all="ignore"):
            priors = [each.neg_log_density(values, derivatives, expected) for each in self.priors]
            return reduce(NegLogLikelihood.plus, priors, total)

    def derived(self, values: Matrix) -> Matrix:
        """Return the derived quantities, as (point, value and then gradient, quantity)."""
        terms = list(dict.fromkeys(term for term, _ in self.model.derived.values()))
        count, wanted = len(self.model.experiments), self.model.derived.values()
        rows, at = Rows.at(np.zeros(count), np.arange(count)), np.zeros(count, dtype=np.int64)
        states, inputs = np.zeros((len(values), 1, 1)), self.model.inputs_at(values)
        each = self.simulator.evaluate(Query(tuple(terms), rows), states, at, inputs, True)
        return each[:, :, [terms.index(term) for term, _ in wanted], [e for _, e in wanted]]

    def _sum_of_squares(self, values: Matrix, derivatives: bool) -> NegLogLikelihood:
        return self.likelihood.squares(self.likelihood.predictor(values, derivatives).arrays)

    def _in_batches(
        self,
        objective: Callable[[Matrix, bool], NegLogLikelihood],
        values: Matrix,
        derivatives: bool,
    ) -> NegLogLikelihood:
        size = self.likelihood.predictor.batch_size(derivatives)
        if len(values) <= size:
            return objective(values, derivatives)
        parts = [objective(values[i : i + size], derivatives) for i in range(0, len(values), size)]
        return NegLogLikelihood(*map(np.concatenate, zip(*parts, strict=True)))

    def _twice_the_variance(self, squares: Vector) -> Vector:
        return 2 * np.maximum(squares / self.likelihood.count, self.likelihood.least_sd**2)


def accurate_for(model: Model, observations: Sequence[Observation]) -> Model:
    """Tighten the absolute tolerance for data on a log scale, where small values count fully."""
    logged = [each.data.values for each in observations if each.noise.model.logged]
    ranges = [values.min() / values.max() for values in logged]
    floor = min(model.accuracy.floor, max(1e-2 * min(ranges, default=1), 1e-100))
    return replace(model, accuracy=replace(model.accuracy, floor=float(floor)))
