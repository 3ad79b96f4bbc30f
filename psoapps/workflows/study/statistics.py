"""A study's figures. A run that failed or ended infeasible ranks last, and is never averaged in."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import SupportsFloat

import numpy as np
from scipy import stats

from psoapps.core.arrays import Matrix, Vector
from psoapps.workflows.study.plan import Entrant, Instance
from psoapps.workflows.study.tasks import Outcome

LEVEL = 0.05
_DIGITS = 9  # Beyond these, a difference is rounding.


@dataclass(frozen=True)
class Sample:
    """One algorithm's runs on one problem, by seed."""

    instance: Instance
    entrant: Entrant
    outcomes: Mapping[int, Outcome]
    target_error: float | None

    def error(self, objective: float | None) -> float:
        """How much worse than the best known value; 0 within the target. NaN if there is none."""
        known = self.instance.problem.best_known
        if known is None or objective is None:
            return math.nan
        error, sign = objective - known.value, self.instance.problem.sign
        reached = (
            self.target_error is not None
            and sign * objective <= sign * known.value + self.target_error
        )
        return 0.0 if reached else sign * error

    @property
    def measured(self) -> str:
        problem = self.instance.problem
        if problem.objectives:
            return problem.goal  # The indicator.
        return "error" if problem.best_known else "objective"

    def measure(self, objective: float | None) -> float:
        """What is tabulated: the error, or else the objective."""
        if self.instance.problem.best_known is None:
            return math.nan if objective is None else objective
        return self.error(objective)

    @cached_property
    def values(self) -> Vector:
        return np.array([self.measure(o.objective) for o in self.outcomes.values() if o.feasible])

    @cached_property
    def standings(self) -> dict[int, float]:
        """For ranking: lower is better, and runs that reach the best known value are all equal."""
        return {seed: self._standing(outcome) for seed, outcome in self.outcomes.items()}

    def _standing(self, outcome: Outcome) -> float:
        if not outcome.feasible:
            return math.inf
        if self._succeeded(outcome):
            return 0.0
        problem = self.instance.problem
        sign = problem.sign if problem.best_known is None else 1  # An error has it already.
        return _rounded(sign * self.measure(outcome.objective))

    def figure(self, statistic: Callable[[Vector], SupportsFloat], least: int = 1) -> float:
        return float(statistic(self.values)) if len(self.values) >= least else math.nan

    @property
    def successes(self) -> list[Outcome]:
        return [each for each in self.outcomes.values() if self._succeeded(each)]

    @property
    def merit(self) -> tuple[float, float]:
        """The share of runs that are not feasible, and then the others' mean."""
        finite = [value for value in self.standings.values() if value < math.inf]
        if not finite:
            return 1.0, 0.0
        return 1 - len(finite) / len(self.standings), float(np.mean(finite))

    def _succeeded(self, outcome: Outcome) -> bool:
        known = self.instance.problem.best_known
        if known is None or not outcome.feasible:
            return False
        return self.error(outcome.objective) <= (
            max(known.tolerance, 1e-8) if self.target_error is None else 0
        )


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def holm(p: Sequence[float]) -> Vector:
    """Holm's step-down correction. SciPy has only the control of false discoveries."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.array(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def rank_sum(first: Sequence[float], second: Sequence[float]) -> tuple[float, int]:
    """The two-sided p, and 1 if the first tends to be lower, or else -1."""
    if len({*first, *second}) == 1:
        return 1.0, 1
    test = stats.mannwhitneyu(first, second)
    return float(test.pvalue), 1 if test.statistic < len(first) * len(second) / 2 else -1


def signed_rank(first: Sequence[float], second: Sequence[float]) -> float:
    """The two-sided p for pairs. An infinity counts as the largest difference."""
    gaps = np.clip(first, None, 1e300) - np.clip(second, None, 1e300)
    if not (gaps := gaps[gaps != 0]).size:
        return 1.0
    with warnings.catch_warnings(action="ignore"):
        return float(stats.wilcoxon(gaps).pvalue)


@dataclass(frozen=True)
class Duel:
    """An algorithm against the reference on one problem. Holm's correction is over the rivals."""

    sample: Sample
    rank_sum_p: float
    signed_rank_p: float
    verdict: str  # "win", "tie" or "loss", for this algorithm and by the rank-sum test.


def duels(samples: Sequence[Sample], reference: Entrant) -> list[Duel]:
    """The samples are of one problem."""
    base = next(each for each in samples if each.entrant is reference).standings
    rivals = [each for each in samples if each.entrant is not reference and each.outcomes and base]
    sums = [rank_sum([*each.standings.values()], [*base.values()]) for each in rivals]
    shared = ([seed for seed in each.standings if seed in base] for each in rivals)
    signed = [
        signed_rank([each.standings[s] for s in seeds], [base[s] for s in seeds])
        for each, seeds in zip(rivals, shared, strict=True)
    ]
    return [
        Duel(
            sample, float(p), float(paired), "tie" if p >= LEVEL else "win" if lean > 0 else "loss"
        )
        for sample, (_, lean), p, paired in zip(
            rivals, sums, holm([p for p, _ in sums]), holm(signed), strict=True
        )
    ]


def ranks(table: Sequence[Sequence[Sample]]) -> Matrix:
    """As (problem, algorithm), from 1. Ties share their average."""
    rows = []
    for samples in table:
        merits = [(share, _rounded(mean)) for share, mean in (each.merit for each in samples)]
        order = sorted(set(merits))
        rows.append(stats.rankdata([order.index(merit) for merit in merits]))
    return np.array(rows, dtype=float)


def friedman(ranked: Matrix) -> float:
    if len(ranked) < 2 or ranked.shape[1] < 3:
        return math.nan
    return float(stats.friedmanchisquare(*ranked.T).pvalue) if np.ptp(ranked) else 1.0
