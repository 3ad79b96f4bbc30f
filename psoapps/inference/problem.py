"""The estimation problem: a model, its data and its priors, as a `Problem` for the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial, reduce
from pathlib import Path
from typing import TypeAlias

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.blocks import Section
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Derivatives, Evaluating, Likelihood, Outputs, RoughLikelihood
from psoapps.inference.conditioning import along, information_root
from psoapps.inference.constraints import ParameterConstraints
from psoapps.inference.curve_starts import CurveStarts
from psoapps.inference.distributions import NegLogLikelihood
from psoapps.inference.likelihood import DataLikelihood
from psoapps.inference.observations import Observation
from psoapps.inference.output_parameters import OutputParameters
from psoapps.inference.plateau import on_a_plateau
from psoapps.inference.priors import Prior
from psoapps.inference.random_effects import RandomEffects
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.integrators import simulator_for
from psoapps.ode.model import Accuracy, Model, uses
from psoapps.ode.simulator import Simulator
from psoapps.symbolic.graph import topological_order

# It takes values, whether derivatives are wanted, and as `basis` the directions to take them in.
_Objective: TypeAlias = Callable[..., NegLogLikelihood]
_LEAST_IF_LARGE = 9  # With fewer parameters, Python costs more than the simulations do.
# A search may err by about 0.001 in log-likelihood, and gives up sooner on a hard simulation.
_ROUGH_TOLERANCE, _ROUGH_STEP_SHARE = 1e-4, 0.2
_ROUGH_STRIDE = 4.0
_FLOOR_POWER = 0.75  # The absolute tolerance loosens faster than the relative, by this power of it.
_GOALS = {
    None: "negative log-likelihood",
    "sse": "sum of squares",
    "log-sse": "sum of squared log ratios",
    "orthogonal": "sum of squared orthogonal distances",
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
    uniform_in_value: Sequence[int] = ()  # With no `Prior`, these are uniform on a linear scale.
    effects: RandomEffects | None = None  # With these, its own likelihood is the pooled one.
    loss: str | None = None  # A sum of squares to minimise in place of the likelihood.
    integrator: str
    settings: Mapping[str, object]
    # A simulator of the same equations, whose machine code serves this model too.
    compiled: Simulator | None = None

    @property
    def goal(self) -> str:
        return "negative log-posterior" if self.priors else _GOALS[self.loss]

    @cached_property
    def space(self) -> Space:
        return Space(self.model.parameters)

    @cached_property
    def simulator(self) -> Simulator:
        if self.compiled:
            return self.compiled.with_accuracy(self.model.accuracy)
        return simulator_for(self.model, self.integrator)

    @cached_property
    def likelihood(self) -> DataLikelihood:
        return DataLikelihood(self.simulator, self.observations, pooled=bool(self.loss))

    @cached_property
    def constraints(self) -> ParameterConstraints:
        return ParameterConstraints(self.simulator, self.space)

    @property
    def is_curve(self) -> bool:
        """Whether the model is a formula, whose derivatives are exact."""
        return not (self.model.dynamic or self.model.states)

    @property
    def is_large(self) -> bool:
        """Whether it has so many parameters to simulate that a loose tolerance pays."""
        plain = not (self.effects or self.model.constraints or self.space.discrete.any())
        return self.model.dynamic and plain and self.space.movable.sum() >= _LEAST_IF_LARGE

    def loosened(self, tolerance: float, step_share: float = 1.0) -> "EstimationProblem":
        """Return it with a looser tolerance, unless its derivatives are finite differences."""
        simulator, accuracy = self.simulator, self.model.accuracy
        if simulator.routines.switches.variable_times or tolerance <= accuracy.tolerance:
            return self
        steps = int(step_share * simulator.max_steps(self.likelihood.predictor.rows))
        floor = accuracy.floor * (tolerance / accuracy.tolerance) ** _FLOOR_POWER
        stride = _ROUGH_STRIDE if tolerance >= _ROUGH_TOLERANCE and not self.model.triggers else 1.0
        model = replace(self.model, accuracy=Accuracy(tolerance, floor, steps, stride))
        return replace(self, model=model, compiled=simulator)

    @cached_property
    def used_parameters(self) -> list[int]:
        """The indices of the free parameters that a measurement, prior or constraint depends on."""
        model = self.model
        terms = [term for each in self.observations for term in (each.mean, each.spread) if term]
        terms += [term for each in model.constraints for term in (each.value, each.limit)]
        symbols = set(topological_order([*terms, *model.dynamics]))
        used = {i for e in model.experiments for s, i in e.parameter_map.items() if s in symbols}
        used |= {prior.parameter for prior in self.priors}
        return sorted(index for index in used if self.space.movable[index])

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
        slacks = self.constraints.slacks if self.model.constraints else None

        def outputs(values: Matrix, objective: Vector) -> Outputs:
            return Outputs(objective, slacks(values).relative if slacks else None)

        def evaluate(values: Matrix) -> Outputs:
            return outputs(values, self._in_batches(objective, values, False).value)

        def derivatives(values: Matrix) -> tuple[Outputs, Derivatives]:
            found = self._in_batches(objective, values, True, self._chain(values))
            value, gradient, information = found
            root = self._root(objective, values, information) if self.is_curve else None
            return outputs(values, value), Derivatives(gradient, information, root)

        structure = Likelihood(
            derivatives=derivatives,
            unit=unit,
            exact=self.is_curve,
            suggest=self._suggest if self.is_curve else None,
            on_a_plateau=partial(on_a_plateau, self),
            slacks=slacks,
            rough=self._rough(as_likelihood) if self.is_large else None,
        )
        own_files = ["individuals.csv"] if self.effects else []
        return Problem(
            name=self.provenance.name,
            title=self.provenance.title,
            description=self.provenance.description,
            space=self.space,
            evaluate=evaluate,
            constraints=tuple(each.constraint for each in self.model.constraints),
            goal=self.goal,
            structure=structure,
            guide=self._ordinary_fit().problem() if self.observations[0].x_sds else None,
            attachments=("fitted.csv", "curves.csv", *own_files, *self.provenance.attachments),
            settings=self.settings,
            warnings=tuple(warnings),
        )

    def compile(self) -> None:
        """Make the machine code now, by a batch of no points, so that no run's time includes it."""
        for derivatives in (False, True):
            self.likelihood.predictor(np.empty((0, len(self.space))), derivatives)

    def posterior(
        self, values: Matrix, derivatives: bool, expected: bool = False, basis: Matrix | None = None
    ) -> NegLogLikelihood:
        """Return the negative log-likelihood of the data, plus that of any priors.

        Given a `basis` for each point, the derivatives are along its columns.
        """
        predictions = self._predictions(values, derivatives, basis)
        return self._posterior_of(predictions, values, derivatives, expected, basis)

    def _posterior_of(
        self,
        predictions: list[Matrix],
        values: Matrix,
        derivatives: bool,
        expected: bool,
        basis: Matrix | None,
    ) -> NegLogLikelihood:
        total = self.likelihood.of_predictions(predictions, expected)
        with np.errstate(all="ignore"):
            priors = [p.neg_log_density(values, derivatives, expected, basis) for p in self.priors]
            return reduce(NegLogLikelihood.plus, priors, total)

    def information_root(self, values: Vector) -> Matrix:
        """Return R, such that R'R is the expected Fisher information in the box's coordinates."""
        objective = partial(self.posterior, expected=True)
        information = objective(values[None], True, basis=self._chain(values[None]))[2]
        return np.asarray(self._root(objective, values[None], information)[0])

    def derived(self, values: Matrix) -> Matrix:
        """Return the derived quantities, as (point, value and then gradient, quantity)."""
        return self.simulator.of_parameters(list(self.model.derived.values()), values)

    def derived_by_name(self, values: Vector) -> dict[str, float]:
        """Return each derived quantity's value at one point."""
        names = self.model.derived
        found = self.derived(values[None])[0, 0].tolist() if names else []
        return dict(zip(names, found, strict=True))

    def free_count(self, values: Vector) -> int:
        """Return the number of parameters that are searched, less those that equalities save."""
        return int(self.space.movable.sum()) - self.constraints.removed_freedom(values)

    def _rough(self, as_likelihood: bool) -> RoughLikelihood:
        """Return the likelihood for a search. Nothing is compiled until that calls it."""
        outputs = OutputParameters(self.model, self.observations)

        @cache
        def loose() -> tuple[EstimationProblem, Problem]:
            fit = self.loosened(_ROUGH_TOLERANCE, _ROUGH_STEP_SHARE)
            return fit, fit.problem(as_likelihood=as_likelihood)

        def derivatives(values: Matrix) -> tuple[Outputs, Derivatives]:
            structure = loose()[1].structure
            assert isinstance(structure, Likelihood)
            return structure.derivatives(values)

        def with_best_outputs(space: Space, points: Matrix) -> tuple[Matrix, Vector]:
            predict = loose()[0].likelihood.predictor.holding_states(space.decode(points))

            def likelihood(moved: Matrix) -> NegLogLikelihood:
                basis = self._chain(values := space.decode(moved))
                predictions = [along(each, basis) for each in predict(values)]
                return self._posterior_of(predictions, values, True, False, basis)

            return outputs.best(space, points, likelihood)

        return RoughLikelihood(
            lambda values: loose()[1].evaluate(values),
            derivatives,
            with_best_outputs,
            outputs.simulated,
        )

    def _ordinary_fit(self) -> "EstimationProblem":
        """Return it without its errors in x, since a fast enough wave passes near every point."""
        observations = [replace(each, x_sds=()) for each in self.observations]
        return replace(self, observations=observations, loss=self.loss and "sse")

    @cached_property
    def curve_starts(self) -> CurveStarts:
        return CurveStarts(self.simulator, self.observations)

    def _suggest(
        self, evaluator: Evaluating, rng: np.random.Generator, around: Vector, only_near: bool
    ) -> Matrix:
        return self.curve_starts(evaluator, rng, around, only_near)

    def _sum_of_squares(
        self, values: Matrix, derivatives: bool, basis: Matrix | None = None
    ) -> NegLogLikelihood:
        return self.likelihood.squares(self._predictions(values, derivatives, basis))

    def _predictions(self, values: Matrix, derivatives: bool, basis: Matrix | None) -> list[Matrix]:
        predictions = self.likelihood.predictor(values, derivatives).arrays
        return [along(each, basis) for each in predictions]

    def _chain(self, values: Matrix) -> Matrix:
        """Return the derivative of each value by its coordinate in the box."""
        return np.where(self.space.log, values, 1.0)

    def _root(self, objective: _Objective, values: Matrix, information: Matrix) -> Matrix:
        def in_basis(basis: Matrix) -> Matrix:
            with np.errstate(over="ignore"):
                basis = self._chain(values)[:, :, None] * basis
            return self._in_batches(objective, values, True, basis).fisher_information

        # An integrator's sensitivities have too few digits to gain from a second pass.
        return information_root(information, in_basis if self.is_curve else None)

    def _in_batches(
        self, objective: _Objective, values: Matrix, derivatives: bool, basis: Matrix | None = None
    ) -> NegLogLikelihood:
        size = self.likelihood.predictor.batch_size(derivatives)
        if len(values) <= size:
            return objective(values, derivatives, basis=basis)
        parts = [
            objective(values[rows], derivatives, basis=None if basis is None else basis[rows])
            for rows in (slice(first, first + size) for first in range(0, len(values), size))
        ]
        return NegLogLikelihood(*map(np.concatenate, zip(*parts, strict=True)))

    def _twice_the_variance(self, squares: Vector) -> Vector:
        return 2 * np.maximum(squares / self.likelihood.count, self.likelihood.least_sd**2)


def accurate_for(model: Model, observations: Sequence[Observation]) -> Model:
    """Tighten the absolute tolerance for data on a log scale, where small values count fully."""
    logged = [each.data.values for each in observations if each.noise.model.logged]
    ranges = [values.min() / values.max() for values in logged]
    floor = min(model.accuracy.floor, max(1e-2 * min(ranges, default=1), 1e-100))
    return replace(model, accuracy=replace(model.accuracy, floor=float(floor)))
