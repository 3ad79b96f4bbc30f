"""A model and its data, as a problem for the engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Outputs, Problem, Structure
from psoapps.core.space import Space
from psoapps.inputs.series.axis import TimeAxis
from psoapps.problems.ode import likelihood
from psoapps.problems.ode.likelihood import Misfit
from psoapps.problems.ode.model import Model, uses
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.noise import COUNTS
from psoapps.problems.ode.observations import Observation
from psoapps.problems.ode.predictor import Predictor, Query
from psoapps.problems.ode.sheets import Sheet
from psoapps.problems.ode.simulator import Rows, Simulator

GOALS = {
    None: "negative log-likelihood",
    "sse": "sum of squares",
    "log-sse": "sum of squared log ratios",
}


@dataclass(frozen=True, kw_only=True)
class Calibration:
    file: ModelFile  # With any settings written into it.
    model: Model  # Its parameters include the noise levels that are searched.
    axis: TimeAxis
    sheets: Sequence[Sheet]
    observations: Sequence[Observation]
    loss: str | None
    integrator: str
    settings: Mapping[str, object]

    @cached_property
    def space(self) -> Space:
        return Space(self.model.parameters)

    @cached_property
    def simulator(self) -> Simulator:
        if self.integrator == "scipy":
            from psoapps.problems.ode.scipy_simulators import ScipySimulator

            return ScipySimulator(self.model)
        return Simulator(self.model)

    @cached_property
    def predictor(self) -> Predictor:
        queries = [each.query(self.model, self._guesses(each)) for each in self.observations]
        return Predictor(self.simulator, queries)

    @cached_property
    def count(self) -> int:
        """Of measurements."""
        return sum(len(each.data) for each in self.observations)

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
            name=self.file.name,
            title=self.file.text("title") or self.file.name,
            description=self.file.text("description"),
            space=self.space,
            evaluate=partial(evaluate, slopes=False),
            goal=GOALS[self.loss],
            structure=Structure(
                curvature=partial(evaluate, slopes=True),
                significance=self._twice_the_variance if squared else np.ones_like,
            ),
            attachments=("fitted.csv", "curves.csv", "model.yaml"),
            settings=self.settings,
            warnings=tuple(warnings),
        )

    def compile(self) -> None:
        """Make the machine code now, by a batch of no points, so that no run's time includes it."""
        for slopes in (False, True):
            self.predictor(np.empty((0, len(self.space))), slopes)

    def misfit(self, answers: Sequence[Matrix], as_likelihood: bool = False) -> Misfit:
        pairs = zip(self.observations, answers, strict=True)
        with np.errstate(all="ignore"):  # A hopeless point gives NaN, and is counted as failed.
            if not self.loss:
                return reduce(Misfit.plus, (each.misfit(answer) for each, answer in pairs))
            total = reduce(Misfit.plus, (each.squares(answer) for each, answer in pairs))
            if not as_likelihood:
                return total
            total = likelihood.at_best_level(total, self.count, self.least_sd)
        return total._replace(value=total.value + sum(o.change_of_scale for o in self.observations))

    def derived(self, values: Matrix) -> Matrix:
        """The derived quantities as (point, value and then slope, quantity)."""
        terms, row = list(self.model.derived.values()), np.zeros(1, dtype=np.int64)
        states, values = np.zeros((len(values), 1, 1)), np.ascontiguousarray(values)
        rows = Rows.at(np.zeros(1))
        return self.simulator.formulas(terms, (), rows, states, row, values, True)[..., 0]

    def _evaluate(self, values: Matrix, slopes: bool, as_likelihood: bool) -> Outputs:
        size = self.predictor.batch_size(slopes)
        parts = [
            self.misfit(self.predictor(values[first : first + size], slopes).answers, as_likelihood)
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

    def query_at(self, observation: Observation, rows: Rows) -> Query:
        """For its mean at other rows than its own."""
        symbols, guesses = tuple(self.model.independent.values()), self._guesses(observation)
        if guesses is not None:
            data = observation.data
            own, wanted = (
                (data.columns[:, 0], rows.columns[:, 0]) if symbols else (data.times, rows.times)
            )
            guesses = guesses[np.minimum(np.searchsorted(own, wanted), len(own) - 1)]
        return Query(
            (observation.mean,),
            Rows(rows.times, rows.columns, guesses),
            symbols,
            observation.period,
        )
