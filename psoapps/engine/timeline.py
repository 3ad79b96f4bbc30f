"""The record of a run: its stages, and a thinned history of its best point."""

import math
from itertools import groupby

from psoapps.core.observer import Progress
from psoapps.core.result import HistoryRow, Stage, Step
from psoapps.engine.budget import Budget, Limits

_ROW_SPACING = 1.01  # Rows are at least 1% apart, so their number grows with the budget's log.


class Timeline:
    def __init__(self, run: int = 1) -> None:
        self.history: list[HistoryRow] = []
        self._latest = HistoryRow(run, 0, "", math.nan, False, "")
        self._ends: list[HistoryRow] = []  # The last row of each step.

    @property
    def stage(self) -> str:
        return self._latest.stage

    @property
    def step(self) -> str:
        return self._latest.step

    def progress(self, budget: Budget, limits: Limits) -> Progress:
        run, _, stage, objective, feasible, _ = self._latest
        done = limits.share_used(budget.spent, seconds := budget.clock())
        return Progress(run, stage, budget.spent, seconds, done, objective, feasible)

    def improved(self, evaluations: int, objective: float, feasible: bool) -> None:
        run, _, stage, _, _, step = self._latest
        self._latest = HistoryRow(run, evaluations, stage, objective, feasible, step)
        if not self.history or evaluations >= _ROW_SPACING * self.history[-1].evaluations:
            self.history.append(self._latest)

    def begin(self, evaluations: int, stage: str, step: str) -> None:
        if (stage, step) != (self.stage, self._latest.step) or step:
            self.end(evaluations)
        self._latest = self._latest._replace(stage=stage, step=step)

    def end(self, evaluations: int) -> None:
        """Close the current step, unless it spent nothing."""
        if evaluations > (self._ends[-1].evaluations if self._ends else 0):
            self._ends.append(self._latest._replace(evaluations=evaluations))
            if not self.history or self.history[-1] != self._ends[-1]:
                self.history.append(self._ends[-1])

    def stages(self) -> tuple[Stage, ...]:
        starts = [0, *(end.evaluations for end in self._ends)]
        labelled = [
            (end.stage, Step(end.step, end.objective, end.evaluations - start))
            for start, end in zip(starts, self._ends, strict=False)
        ]
        stages = []
        for name, group in groupby(labelled, key=lambda pair: pair[0]):
            steps = [step for _, step in group]
            spent = sum(step.evaluations for step in steps)
            named = tuple(step for step in steps if step.name)
            stages.append(Stage(name, steps[-1].objective, spent, named))
        return tuple(stages)
