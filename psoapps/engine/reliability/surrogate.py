"""A model of a slow or noisy simulator, by the values as made. Samples of it cost no calls."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from psoapps.core.arrays import Matrix
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Outputs, Structure
from psoapps.core.variables import Variable
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.gaussian.candidates import PossibleRuns
from psoapps.engine.gaussian.run_log import RunLog
from psoapps.engine.gaussian.surface import Surface, can_be_modelled
from psoapps.engine.reliability.assessment import Assessment
from psoapps.engine.reliability.outcome import SurrogateCheck
from psoapps.engine.reliability.responses import Responses

_REACH = 3.0  # The model's ranges go so many standard deviations beyond the bounds.
_FIRST_SPREAD = 1.7  # The first runs scatter this much more than real parts.
_NEAR_A_POINT = 0.6  # Runs lie around a design point with this standard deviation.
_TIGHT = 2.0  # A rule with less room than this many spreads is worth runs of its own.
_FEWEST_TESTED = 3


class Surrogate:
    def __init__(self, problem: Problem, budget: Budget, rng: np.random.Generator) -> None:
        assert problem.uncertainty is not None
        self._problem, self._uncertainty, self._rng = problem, problem.uncertainty, rng
        self.log, self._turn = RunLog(problem, budget), 0

    def spread_out(self, count: int, design: Matrix | None = None) -> Matrix:
        """Return rows with wide scatter, at this design or else all over the bounds."""
        if design is None:
            design = PossibleRuns(self._problem, self._rng).spread_out(count, self.log.runs.values)
        shape = count, self._uncertainty.dimension
        strata = (self._rng.random(shape).argsort(axis=0) + self._rng.random(shape)) / count
        wide = np.where(self._uncertainty.continuous, _FIRST_SPREAD, 1)
        return self._uncertainty.rows(design, wide * ndtri(strata))

    def around(self, found: Sequence[Assessment], count: int) -> Matrix:
        """Return rows that take turns among the designs' tight rules and their plain scatter."""
        aims = []
        for each in found:
            tight = np.nan_to_num(each.levels) < _TIGHT * each.spreads
            tight[len(self._problem.constraints) :] = True
            aims += [(each.design, u, _NEAR_A_POINT) for k, u in each.points.items() if tight[k]]
            aims.append((each.design, np.zeros(self._uncertainty.dimension), 1.0))
        chosen = [aims[turn % len(aims)] for turn in range(self._turn, self._turn + count)]
        designs, centres, sds = map(np.array, zip(*chosen, strict=True))
        self._turn += count
        steps = sds[:, None] * self._rng.standard_normal(centres.shape)
        return self._uncertainty.rows(designs, centres + steps)

    def fit(self, design: Matrix | None = None) -> Problem:
        """Return the problem with the model in place of its simulation."""
        problem, runs = self._problem, self.log.runs
        if not can_be_modelled(problem, runs):
            raise Stopped("failed" if runs.failed.any() else "evaluations")
        ends = np.array([problem.space.lower, problem.space.upper]) if design is None else design
        self.surface = surface = Surface.fit(problem, runs, self._as_made(ends))

        def evaluate(values: Matrix) -> Outputs:
            rows = surface.rows(values)
            rows[surface.chance_of_success(values) < 0.5, values.shape[1] :] = np.nan
            return problem.evaluate(rows)

        return replace(problem, evaluate=evaluate, simulation=None, structure=Structure())

    def test(self, found: Sequence[Assessment], count: int) -> SurrogateCheck:
        """Compare the model with fresh runs where it matters, and allow for the errors seen."""
        problem, fitted = self._problem, len(self.surface.runs)
        responses = Responses(problem, Budget())
        if min(count, self.log.budget.remaining) < _FEWEST_TESTED:
            return SurrogateCheck(fitted, 0, 0, np.full(len(responses.tails), np.nan))
        runs = self.log.call(self.around(found, count))
        worked = runs[~runs.failed]
        errors = np.full(len(responses.tails), np.nan)
        if len(worked) >= _FEWEST_TESTED:
            seen = responses.of_outputs(problem.evaluate(worked.rows))
            gaps = np.nan_to_num(seen - responses.of_outputs(self.surface.predicted(worked.values)))
            reach = stdtrit(len(gaps) - 1, 0.975) / len(gaps) ** 0.5
            # A noisy run's own scatter is no error of the model, so only the mean gap counts.
            typical = np.abs(gaps.mean(axis=0)) if problem.noisy else (gaps**2).mean(axis=0) ** 0.5
            errors = typical + reach * gaps.std(axis=0, ddof=1)
        return SurrogateCheck(fitted, len(worked), int(runs.failed.sum()), errors)

    def _as_made(self, ends: Matrix) -> Space:
        uncertainty, variables = self._uncertainty, []
        levels = np.linspace(-_REACH, _REACH, 61)[:, None] * np.ones(uncertainty.dimension)
        made = uncertainty.as_made(uncertainty.rows(ends[:, None], levels))
        for variable, column in zip(self._problem.space.variables, made.T, strict=False):
            lower, upper = float(column.min()), float(column.max())
            if variable.labels or variable.periodic:
                variables.append(variable)
            else:
                variables.append(
                    Variable(variable.name, lower, upper, log=variable.log and lower > 0)
                )
        return Space(variables)
