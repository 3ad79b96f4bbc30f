"""A model and its data, as a problem for the engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.blocks import Section
from psoapps.core.problem import Outputs, Problem, Structure
from psoapps.core.space import Space
from psoapps.inputs.series.axis import TimeAxis
from psoapps.problems.ode import likelihood
from psoapps.problems.ode.course import Rows
from psoapps.problems.ode.likelihood import Misfit
from psoapps.problems.ode.model import Model, uses
from psoapps.problems.ode.noise import COUNTS
from psoapps.problems.ode.observations import Observation
from psoapps.problems.ode.predictor import Predictor, Query
from psoapps.problems.ode.priors import Prior
from psoapps.problems.ode.simulator import Simulator

_GOALS = {
    None: "negative log-likelihood",
    "sse": "sum of squares",
    "log-sse": "sum of squared log ratios",
}


@dataclass(frozen=True, kw_only=True)
class Origin(ABC):
    """What a fit was read from."""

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
    def cautions(self, fit: "Calibration") -> list[str]: ...

    @abstractmethod
    def sections(self, fit: "Calibration") -> list[Section]:
        """The report's account of what went in."""

    @abstractmethod
    def files(self, fit: "Calibration", values: Vector, fitted: Sequence[Vector]) -> dict[str, str]:
        """The fit in the format that it came in. `fitted` is by observation."""


@dataclass(frozen=True, kw_only=True)
class Calibration:
    origin: Origin
    model: Model  # Its parameters include the noise levels that are searched.
    axis: TimeAxis
    observations: Sequence[Observation]
    priors: Sequence[Prior] = ()
    loss: str | None = None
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
        return Simulator.named(self.integrator, self.model)

    @cached_property
    def predictor(self) -> Predictor:
        queries = [each.query(self.model, self._guesses(each)) for each in self.observations]
        return Predictor(self.simulator, queries)

    @cached_property
    def count(self) -> int:
        """Of measurements."""
        return sum(len(each.data) for each in self.observations)

    @property
    def counts(self) -> Indices:
        """Of each experiment's measurements."""
        experiments = np.concatenate([each.data.experiments for each in self.observations])
        return np.bincount(experiments, minlength=len(self.model.experiments))

    @cached_property
    def least_sd(self) -> float:
        return min(each.least_sd for each in self.observations)

    @property
    def implied_levels(self) -> int:
        """The noise levels that are estimated without being searched."""
        return 1 if self.loss else sum(each.level_is_implied for each in self.observations)

    @property
    def noise_is_estimated(self) -> bool:
        given = [o.spread for o in self.observations if o.spread and o.noise.type not in COUNTS]
        spreads = [each for each in given if not uses([each], self.model.state_symbols)]
        searched = any(variable.internal for variable in self.model.parameters)
        return bool(self.implied_levels or searched or uses(spreads, self.model.symbols))

    def problem(self, warnings: Sequence[str] = (), as_likelihood: bool = False) -> Problem:
        """`as_likelihood` turns a sum of squares into the likelihood that it stands for."""
        squared = bool(self.loss) and not as_likelihood
        evaluate = partial(self._evaluate, as_likelihood=as_likelihood)
        return Problem(
            name=self.origin.name,
            title=self.origin.title,
            description=self.origin.description,
            space=self.space,
            evaluate=partial(evaluate, slopes=False),
            goal=self.goal,
            structure=Structure(
                curvature=partial(evaluate, slopes=True),
                significance=self._twice_the_variance if squared else np.ones_like,
            ),
            attachments=("fitted.csv", "curves.csv", *self.origin.attachments),
            settings=self.settings,
            warnings=tuple(warnings),
        )

    def compile(self) -> None:
        """Make the machine code now, by a batch of no points, so that no run's time includes it."""
        for slopes in (False, True):
            self.predictor(np.empty((0, len(self.space))), slopes)

    def misfit(
        self, answers: Sequence[Matrix], as_likelihood: bool = False, expected: bool = False
    ) -> Misfit:
        """Of the data alone."""
        pairs = zip(self.observations, answers, strict=True)
        with np.errstate(all="ignore"):  # A hopeless point gives NaN, and is counted as failed.
            if not self.loss:
                return reduce(
                    Misfit.plus, (each.misfit(answer, expected) for each, answer in pairs)
                )
            total = reduce(Misfit.plus, (each.squares(answer) for each, answer in pairs))
            if not as_likelihood:
                return total
            total = likelihood.at_best_level(total, self.count, self.least_sd)
        return total._replace(value=total.value + sum(o.change_of_scale for o in self.observations))

    def posterior(
        self, values: Matrix, slopes: bool, as_likelihood: bool = False, expected: bool = False
    ) -> Misfit:
        """Of the data and the priors."""
        misfit = self.misfit(self.predictor(values, slopes).answers, as_likelihood, expected)
        with np.errstate(all="ignore"):
            priors = [each.misfit(values, slopes, expected) for each in self.priors]
            return reduce(Misfit.plus, priors, misfit)

    def information(self, values: Vector) -> Matrix:
        return np.asarray(self.posterior(values[None], True, True, expected=True).curvature[0])

    def derived(self, values: Matrix) -> Matrix:
        """The derived quantities as (point, value and then slope, quantity)."""
        terms = list(dict.fromkeys(term for term, _ in self.model.derived.values()))
        count, wanted = len(self.model.experiments), self.model.derived.values()
        rows, at = Rows.at(np.zeros(count), np.arange(count)), np.zeros(count, dtype=np.int64)
        states, inputs = np.zeros((len(values), 1, 1)), self.model.inputs_at(values)
        each = self.simulator.formulas(terms, (), rows, states, at, inputs, True)
        return each[:, :, [terms.index(term) for term, _ in wanted], [e for _, e in wanted]]

    def _evaluate(self, values: Matrix, slopes: bool, as_likelihood: bool) -> Outputs:
        size = self.predictor.batch_size(slopes)
        parts = [
            self.posterior(values[first : first + size], slopes, as_likelihood)
            for first in range(0, len(values), size)
        ]
        joined = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        value, gradient, curvature = joined
        return Outputs(value, None, gradient, curvature) if slopes else Outputs(value)

    def _twice_the_variance(self, squares: Vector) -> Vector:
        return 2 * np.maximum(squares / self.count, self.least_sd**2)

    def _guesses(self, observation: Observation) -> Matrix | None:
        """An implicit curve's root is sought from the value that was measured for it."""
        if self.model.dynamic or not self.model.states:
            return None
        measured = [observation.mean is state.symbol for state in self.model.states]
        return np.outer(observation.data.values, measured)

    def query_at(self, observation: Observation, experiment: int, x: Vector) -> Query:
        """For its mean at other times than its own, or other values of its independent column.

        Any other column keeps the value that it has in the experiment's first row.
        """
        data, guesses = observation.data, self._guesses(observation)
        own = np.flatnonzero(data.experiments == experiment)
        columns, times = np.tile(data.columns[own[0]], (len(x), 1)), x
        if self.model.independent:
            columns[:, 0], times = x, 0 * x
        if guesses is not None:
            known = data.columns[own, 0] if self.model.independent else data.times[own]
            guesses = guesses[own[np.minimum(np.searchsorted(known, x), len(own) - 1)]]
        rows = Rows(times, columns, np.full(len(x), experiment), guesses)
        symbols = (*self.model.independent.values(), *observation.columns)
        return Query((observation.mean,), rows, symbols, observation.period)


def accurate_for(model: Model, observations: Sequence[Observation]) -> Model:
    """On a log scale, a state's smallest values count as much as its peak."""
    ranges = [o.data.values.min() / o.data.values.max() for o in observations if o.noise.logged]
    floor = min(model.accuracy.floor, max(1e-2 * min(ranges, default=1), 1e-100))
    return replace(model, accuracy=replace(model.accuracy, floor=float(floor)))
