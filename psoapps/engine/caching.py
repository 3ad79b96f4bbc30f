"""An evaluator for when evaluations are few. It keeps them all, and a repeated point is free."""

from collections.abc import Collection, Sequence

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.runs import RunData
from psoapps.core.simulation import Trial, drop_roundoff
from psoapps.core.structure import Evaluation, Outputs
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.evaluator import Evaluator

_MOST_IDLE_BATCHES = 200  # A search that repeats itself for so many batches is exhausted.

Key = tuple[float, ...]


class CachingEvaluator(Evaluator):
    """An evaluator that caches the plain outputs, and ignores the problem's structure."""

    def __init__(self, problem: Problem, budget: Budget, target: float | None = None) -> None:
        super().__init__(problem, budget, target)
        self.problem, self.diverged = problem, False
        # These three lists have an entry for each evaluated point.
        self.points: list[Vector] = []
        self.simulated: list[Vector] = []  # The simulation's outputs, if there is one.
        self.results: list[Vector] = []  # The objective, the slacks and any further objectives.
        self._rows: dict[Key, int] = {}
        self._idle = 0

    def take_over_probes(self) -> None:
        if self._simulation is not None and self._simulation.expensive:
            self._take_over(self._simulation.probes)
            self.spent_on_probes = self.spent
        if self._simulation is not None and self._simulation.expensive and self._simulation.given:
            self._take_over_given(self._simulation.given)

    def take_over_the_rest(self, apart_from: Collection[Key] = ()) -> None:
        """Keep the evaluations of an earlier run, even where this one takes another path."""
        earlier = self._simulation.earlier if self._simulation else ()
        unseen = [trial for trial in earlier if not trial.repeat and trial.values not in self._rows]
        if any(trial.values not in apart_from for trial in unseen):
            self.diverged = True
            self._take_over(unseen)  # All are paid for, so all count before anything new is spent.

    def is_new(self, point: Vector) -> bool:
        return self._keys(point[None])[0] not in self._rows

    def evaluate(
        self, points: Matrix, evaluation: Evaluation | None = None
    ) -> tuple[Outputs, Vector]:
        self.budget.spend(0)
        keys = self._keys(points)
        fresh = self._fresh(keys)
        # The earlier run also left out the points that its portion of the budget didn't cover.
        due = [keys[index] for index in fresh[: self.remaining]]
        if self._leaves_the_earlier_path(due):
            self.take_over_the_rest(apart_from=set(due))
            fresh = self._fresh(keys)
        affordable = fresh[: max(self.remaining, 0)]
        if affordable:
            values = np.array([keys[index] for index in affordable])
            if self._simulation is not None:
                values = self._simulate(points[affordable], values, self._evaluate)
            self._record_values(points[affordable], values, self._evaluate)
        self._idle, self.exhausted = 0 if fresh else self._idle + 1, False
        self._after_batch(cut_short=len(affordable) < len(fresh))
        if self._idle > _MOST_IDLE_BATCHES:
            self._idle, self.exhausted = 0, True
            raise Stopped("exhausted")
        outputs = self.outputs_of(np.array([self.results[self._rows[key]] for key in keys]))
        return outputs, self._score_and_keep(points, outputs)[0]

    def outputs_of(self, results: Matrix) -> Outputs:
        last = 1 + len(self.equalities)
        slacks = np.ascontiguousarray(results[:, 1:last]) if last > 1 else None
        if self.front is None:
            return Outputs(results[:, 0].copy(), slacks)
        return Outputs.of_several(results[:, last:], slacks)

    def _fresh(self, keys: Sequence[Key]) -> list[int]:
        """Return the index at which each point that is not yet evaluated first appears."""
        firsts = {key: index for index, key in reversed(list(enumerate(keys)))}
        return sorted(index for key, index in firsts.items() if key not in self._rows)

    def _leaves_the_earlier_path(self, keys: Sequence[Key]) -> bool:
        simulation = self._simulation
        if simulation is None or not simulation.earlier or self.diverged:
            return False
        return not all(map(simulation.is_known, keys))

    def _keys(self, points: Matrix) -> list[Key]:
        return list(map(tuple, drop_roundoff(self.space.decode(points)).tolist()))

    def _take_over(self, trials: Sequence[Trial]) -> None:
        assert self._simulation is not None
        assert self._simulation.calls is not None
        values = np.array([each.values for each in trials])
        rows = np.array([self._simulation.calls.row(each) for each in trials])
        self._record_values(self.space.encode(values), np.hstack([values, rows]), self._evaluate)

    def _take_over_given(self, runs: RunData) -> None:
        """Keep the user's runs for free. One outside the bounds informs, but can't be the best."""
        runs = runs[np.isin(range(len(runs)), self._fresh(list(map(tuple, runs.values.tolist()))))]
        inside = self.space.allows(runs.values)
        if inside.any():
            rows = runs.rows[inside]
            self._remember(rows, outputs := self._evaluate(rows))
            points = self.space.encode(runs.values[inside])
            scores = self._score_and_keep(points, outputs, paid=False)[0]
            if self.front is not None and outputs.objectives is not None:
                self.front.offer(points, outputs.objectives, scores, self.spent)
        if not inside.all():
            self._remember(runs.rows[~inside], self._evaluate(runs.rows[~inside]))

    def _record_values(
        self, points: Matrix, values: Matrix, evaluation: Evaluation
    ) -> tuple[Outputs, Vector]:
        outputs, scores = super()._record_values(points, values, evaluation)
        self._remember(values, outputs)
        return outputs, scores

    def _remember(self, values: Matrix, outputs: Outputs) -> None:
        size = len(self.space)
        for row, key in enumerate(map(tuple, values[:, :size].tolist()), len(self.results)):
            self._rows[key] = row
        self.points += list(self.space.encode(values[:, :size], clip=False))
        self.simulated += list(values[:, size:])
        columns = outputs.objective, outputs.slacks, outputs.objectives
        self.results += list(np.column_stack([each for each in columns if each is not None]))
