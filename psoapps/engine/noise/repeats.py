"""What repeated calls at one design say of it. Formulas are judged at the outputs' means."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.estimate import IntervalEstimate
from psoapps.core.problem import Problem
from psoapps.core.result import Margin
from psoapps.core.runs import RunData
from psoapps.engine.front import objective_columns, objective_names
from psoapps.engine.verify import Design

_MOST_GROUPS = 200  # The jackknife leaves out groups of calls, if there are more than this.


@dataclass(frozen=True)
class Repeats:
    """With fewer than two calls that worked, the ends of the intervals are NaN."""

    simulated: Vector  # The design's values, and the means of its outputs.
    count: int  # The calls that worked.
    failed: int
    outputs: dict[str, IntervalEstimate]
    deviations: dict[str, float]  # The standard deviation of one call.
    objectives: list[IntervalEstimate]
    slacks: list[IntervalEstimate]

    @classmethod
    def of(cls, problem: Problem, runs: RunData) -> "Repeats":
        rows = runs[~runs.failed].rows if not runs.failed.all() else runs.rows[:1]
        size, count = len(problem.space), int((~runs.failed).sum())
        groups = np.array_split(rows, min(len(rows), _MOST_GROUPS))
        means = np.vstack([rows.mean(axis=0), *(_without(rows, each) for each in groups)])
        means[:, :size] = rows[0, :size]
        outputs = problem.evaluate(means)
        used = size + problem.used_outputs
        names = [problem.outputs[k] for k in problem.used_outputs]
        deviations = rows[:, used].std(axis=0, ddof=1) if count > 1 else np.full(len(used), np.nan)
        return cls(
            simulated=means[0],
            count=count,
            failed=len(runs) - count,
            outputs=dict(zip(names, _jackknife(means[:, used]), strict=True)),
            deviations=dict(zip(names, deviations.tolist(), strict=True)),
            objectives=_jackknife(objective_columns(outputs)),
            slacks=[] if outputs.slacks is None else _jackknife(outputs.slacks),
        )

    def design(self, problem: Problem) -> Design:
        """Return the design by these means. An equality holds if they don't rule that out."""
        design = Design.of_row(problem, self.simulated)
        for constraint, slack in zip(problem.constraints, self.slacks, strict=True):
            if constraint.equality and slack.low < 0 < slack.high:
                design.margins[constraint.name] = Margin(-abs(slack.value), True)
        return design

    def in_doubt(self, problem: Problem) -> list[int]:
        """Return the inequalities whose intervals reach to both sides of their limits."""
        pairs = enumerate(zip(problem.constraints, self.slacks, strict=True))
        return [
            k for k, (c, s) in pairs if not c.equality and s.low < min(0, s.value) and s.high > 0
        ]

    def record(self, problem: Problem) -> dict[str, Any]:
        goals = objective_names(problem)
        rules = [each.name for each in problem.constraints]
        return {
            "repeats": self.count,
            "failed": self.failed,
            "objectives": {n: x.record for n, x in zip(goals, self.objectives, strict=True)},
            "outputs": {n: x.record | {"sd": self.deviations[n]} for n, x in self.outputs.items()},
            "margins": {n: x.record for n, x in zip(rules, self.slacks, strict=True)},
        }


@dataclass(frozen=True)
class NoisyOutcome:
    designs: list[Repeats]  # There is one, unless there are several objectives.
    fresh: bool  # If not, the search ended too early to repeat anything, and a model gave them.


def _without(rows: Matrix, group: Matrix) -> Vector:
    if len(group) == len(rows):
        return np.asarray(rows[0])
    return np.asarray((rows.sum(axis=0) - group.sum(axis=0)) / (len(rows) - len(group)))


def _jackknife(columns: Matrix) -> list[IntervalEstimate]:
    """Estimate each column from its value for all calls, and then for all but each group."""
    values, groups = columns[0], len(columns) - 1
    reach = np.full(len(values), np.nan)
    if groups > 1:
        errors = (columns[1:] - values).std(axis=0) * np.sqrt(groups - 1)
        reach = stdtrit(groups - 1, 0.975) * np.where(errors > 1e-12 * np.abs(values), errors, 0)
    return [
        IntervalEstimate(x, x - r, x + r)
        for x, r in zip(values.tolist(), reach.tolist(), strict=True)
    ]
