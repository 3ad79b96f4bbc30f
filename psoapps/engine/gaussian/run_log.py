"""Calls the user's code for a search on Gaussian processes, and keeps every run."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.problem import Problem
from psoapps.core.runs import RunData
from psoapps.core.simulation import Trial, drop_roundoff, key_of, with_outputs
from psoapps.engine.budget import Budget, Stopped


class RunLog:
    """Unlike an evaluator it calls again at the same values, and it keeps no best point."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        assert problem.simulation is not None
        self.problem, self.budget, self._simulation = problem, budget, problem.simulation
        self.runs = problem.simulation.given or RunData.none(
            len(problem.space), len(problem.outputs)
        )
        self.failed, self.diverged = 0, False
        self._calls = Counter(map(tuple, self.runs.values.tolist()))  # By their values.
        self._keys: set[tuple[float, ...]] = set()
        if problem.expensive:
            self._take_over(problem.simulation.probes)

    def learn(self, values: Matrix, times: int = 1) -> None:
        """Add a run for each point: the mean of so many calls."""
        made = self.call(np.repeat(values, times, axis=0))
        whole = len(made) // times
        outputs = made.outputs[: whole * times].reshape(whole, times, made.outputs.shape[1])
        failed = made.failed[: whole * times].reshape(whole, times)
        with np.errstate(all="ignore"):
            sums = np.where(failed[..., None], 0, outputs).sum(axis=1)
            means = sums / (~failed).sum(axis=1, keepdims=True)
        self.runs += RunData(made.values[::times][:whole], means, failed.mean(axis=1) > 0.5)

    def call(self, values: Matrix) -> RunData:
        """Make as many of these calls as the budget allows, and at least one."""
        self.budget.spend(0)
        values = drop_roundoff(values) if self.problem.expensive else values
        values = values[: self.budget.remaining]
        if self._leaves_the_earlier_path(values):
            self.take_over_the_rest()
            return self.call(values)
        assert self._simulation.rerun is not None
        repeats, blocks = self._repeats(values), {}
        self._note(values, repeats)
        with closing(self._simulation.rerun(values, repeats)) as arriving:
            done = 0
            for first, block in arriving:
                if len(block):
                    blocks[first], done = block, done + len(block)
                    self.budget.spent += len(block)
                if done < len(values):
                    self.budget.check_clock()
        if not blocks:
            raise Stopped("interrupted")
        return self._as_runs(with_outputs(values, blocks)[1])

    def take_over_the_rest(self) -> None:
        """Keep the evaluations of an earlier run, even where this one takes another path."""
        if unseen := [each for each in self._simulation.earlier if each.key not in self._keys]:
            self.diverged = True
            self._take_over(unseen)

    def _leaves_the_earlier_path(self, values: Matrix) -> bool:
        if not (earlier := self._simulation.earlier):
            return False
        keys = set(map(key_of, values.tolist(), self._repeats(values)))
        unseen = {each.key for each in earlier} - self._keys - keys
        return bool(unseen) and not all(map(self._simulation.is_known, keys))

    def _repeats(self, values: Matrix) -> list[int]:
        added, repeats = Counter[tuple[float, ...]](), []
        for point in map(tuple, values.tolist()):
            repeats.append(self._calls[point] + added[point])
            added[point] += 1
        return repeats

    def _note(self, values: Matrix, repeats: Sequence[int]) -> None:
        for point, repeat in zip(map(tuple, values.tolist()), repeats, strict=True):
            self._calls[point] = max(self._calls[point], repeat + 1)
            if self.problem.expensive:
                self._keys.add(key_of(point, repeat))

    def _take_over(self, trials: Sequence[Trial]) -> None:
        assert self._simulation.calls is not None
        values = np.array([each.values for each in trials])
        self._note(values, [each.repeat for each in trials])
        self.budget.spent += len(trials)
        outputs = np.array(list(map(self._simulation.calls.row, trials)))
        self.runs += self._as_runs(np.hstack([values, outputs]))

    def _as_runs(self, rows: Matrix) -> RunData:
        values, outputs = np.hsplit(rows, [len(self.problem.space)])
        failed = np.asarray(~np.isfinite(outputs[:, self.problem.used_outputs]).all(axis=1))
        self.failed += int(failed.sum())
        return RunData(values, np.where(failed[:, None], np.nan, outputs), failed)
