"""Samples of runs. A run that failed or ended infeasible ranks last, and is in no mean."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.front import hypervolume, igd, joint_front
from psoapps.engine.study.outcome import Outcome, checkpoints
from psoapps.engine.study.plan import Configuration, Instance
from psoapps.engine.study.statistics import quartiles

_DIGITS = 9  # Beyond these significant digits, a difference is rounding error.
ZERO_ERROR = 1e-8  # A smaller error counts as none, as in the CEC competitions.


@dataclass(frozen=True)
class Sample:
    """One algorithm's finished runs on one problem, by seed."""

    instance: Instance
    configuration: Configuration
    outcomes: Mapping[int, Outcome]
    target_error: float | None

    def error(self, objective: float | None) -> float:
        """Return the gap to the best known value: 0 within the target, and NaN if unknown."""
        known, sign = self.instance.problem.best_known, self.instance.problem.sign
        if known is None or objective is None:
            return math.nan
        target = self.target_error
        reached = target is not None and sign * objective <= sign * known.value + target
        return 0.0 if reached else sign * (objective - known.value)

    @property
    def measure_name(self) -> str:
        problem = self.instance.problem
        if problem.objectives:
            return problem.goal  # `with_indicator` has put the indicator's name there.
        return "error" if problem.best_known else "objective"

    def measure(self, objective: float | None) -> float:
        """Return the error if a best value is known, and otherwise the objective."""
        if self.instance.problem.best_known is None:
            return math.nan if objective is None else objective
        return self.error(objective)

    @cached_property
    def values(self) -> Vector:
        """The measure of each feasible run."""
        return np.array([self.measure(o.objective) for o in self.outcomes.values() if o.feasible])

    @cached_property
    def scores(self) -> dict[int, float]:
        """Each seed's score for ranking. Lower is better, and all successes are equal."""
        return {seed: self._score(outcome) for seed, outcome in self.outcomes.items()}

    @cached_property
    def ranking_key(self) -> tuple[float, float]:
        """The share of runs that are not feasible, and then the mean score of the others."""
        finite = [score for score in self.scores.values() if score < math.inf]
        if not finite:
            return 1.0, 0.0
        return 1 - len(finite) / len(self.scores), float(np.mean(finite))

    def summary(self) -> dict[str, Any]:
        """Return the descriptive statistics, by their columns in summary.csv."""
        outcomes, values, problem = self.outcomes.values(), self.values, self.instance.problem
        failed = sum(bool(each.failure) for each in outcomes)
        successes = [each.evaluations for each in outcomes if self._succeeded(each)]
        best = np.max if problem.maximize and problem.best_known is None else np.min
        return {
            "measure": self.measure_name,
            "runs": len(outcomes),
            "infeasible": len(outcomes) - len(values) - failed,
            "failed": failed,
            "mean": float(values.mean()) if len(values) else math.nan,
            "std": float(values.std(ddof=1)) if len(values) > 1 else math.nan,
            "median": float(np.median(values)) if len(values) else math.nan,
            "best": float(best(values)) if len(values) else math.nan,
            "success_rate": len(successes) / len(outcomes) if problem.best_known else math.nan,
            "evaluations_of_successes": float(np.mean(successes or math.nan)),
            "seconds": float(np.mean([each.seconds for each in outcomes])),
        }

    def convergence(self) -> Matrix:
        """Return the quartiles of the best measure so far, with shape (3, checkpoints)."""
        curves = [[*map(self.measure, o.progress)] for o in self.outcomes.values() if o.progress]
        return quartiles(curves or [[math.nan] * len(checkpoints(self.instance.evaluations))])

    def median_diversity(self) -> dict[str, Vector]:
        """Return each subswarm's median diversity at the checkpoints."""
        runs = [outcome.diversity for outcome in self.outcomes.values()]
        names = dict.fromkeys(name for run in runs for name in run)
        return {name: quartiles([run[name] for run in runs if name in run])[1] for name in names}

    def _score(self, outcome: Outcome) -> float:
        if not outcome.feasible:
            return math.inf
        if self._succeeded(outcome):
            return 0.0
        problem = self.instance.problem
        sign = problem.sign if problem.best_known is None else 1  # An error is signed already.
        return without_rounding_error(sign * self.measure(outcome.objective))

    def _succeeded(self, outcome: Outcome) -> bool:
        known = self.instance.problem.best_known
        if known is None or not outcome.feasible:
            return False
        tolerance = max(known.tolerance, ZERO_ERROR) if self.target_error is None else 0
        return self.error(outcome.objective) <= tolerance


def without_rounding_error(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def with_indicator(samples: Sequence[Sample], indicator: str) -> list[Sample]:
    """Make a quality indicator the objective of each run on one multi-objective problem."""
    problem = samples[0].instance.problem
    if not problem.objectives:
        return list(samples)
    name = "migd" if problem.changes else indicator
    fronts = [np.array(o.front) for each in samples for o in each.outcomes.values() if o.front]
    if problem.true_front:
        reference_front = problem.true_front()
    else:
        reference_front = joint_front(fronts) if fronts else np.empty((0, 0))

    def scored(outcome: Outcome) -> Outcome:
        if name == "migd" or not outcome.front:
            return outcome
        quality = igd if name == "igd" else hypervolume
        return replace(outcome, objective=quality(np.array(outcome.front), reference_front))

    problem = replace(problem, goal=name, unit="", maximize=name == "hypervolume")
    instance = replace(samples[0].instance, problem=problem)
    return [
        replace(each, instance=instance, outcomes={s: scored(o) for s, o in each.outcomes.items()})
        for each in samples
    ]
