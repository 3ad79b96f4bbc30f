"""The search of a noisy problem: learn on a model that smooths, choose, and then measure afresh."""

import math
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.runs import RunData
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Limits
from psoapps.engine.ending import Ending
from psoapps.engine.front import evenly_spaced
from psoapps.engine.gaussian.batches import Standing, next_batch
from psoapps.engine.gaussian.candidates import PossibleRuns
from psoapps.engine.gaussian.run_log import RunLog
from psoapps.engine.gaussian.surface import Surface, can_be_modelled, minimised, non_dominated
from psoapps.engine.noise.repeats import NoisyOutcome, Repeats
from psoapps.engine.run import Run
from psoapps.engine.timeline import Timeline

_FRESH_SHARE, _FEWEST_FRESH = 0.25, 2
_POINTS_PER_VARIABLE, _MOST_POINTS = 40, 240  # Beyond them, cheap calls are averaged instead.
_ROUNDS = 40  # A long search takes larger batches, since each needs a new fit.
_CAUTION = 1.645  # The chosen design keeps so many standard errors inside each limit.
_CALLS_PER_DESIGN, _MOST_ON_A_FRONT = 4, 20
_CALLS_AT_ONCE = 200


class NoisySearch:
    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        limits: Limits,
        batch: int,
        rng: np.random.Generator,
        timeline: Timeline,
    ) -> None:
        self._problem, self._budget, self._rng, self._timeline = problem, budget, rng, timeline
        self._log, total = RunLog(problem, budget), limits.calls_allowed(problem)
        self._fresh = min(max(int(_FRESH_SHARE * total), _FEWEST_FRESH), total - 1)
        self._searched = total - self._fresh
        points = min(_POINTS_PER_VARIABLE * max(problem.space.movable.sum(), 3), _MOST_POINTS)
        self._times = 1 if problem.expensive else max(self._searched // int(points), 1)
        self._batch = max(batch, self._searched // self._times // _ROUNDS)

    def run(self) -> Run:
        problem, budget, timeline = self._problem, self._budget, self._timeline
        timeline.begin(0, "smoothing", "")
        ending = Ending()
        with budget.portion(self._searched - budget.spent, 1 - _FRESH_SHARE), ending:
            self._learn()
        rows = self._chosen()
        best = Best(problem.space.box.lower)
        if len(rows):
            # Runs are ranked by the model's outputs, so that their repeats stay fresh.
            best = Best.of(problem, rows[0, : len(problem.space)], problem.evaluate(rows[:1]))
            timeline.improved(budget.spent, best.objective, best.feasible)
        timeline.begin(budget.spent, "repeats", "")
        made = [self._log.runs[:0]] * len(rows)
        if len(rows) and not ending.abrupt:
            with ending:
                self._repeat(rows[:, : len(problem.space)], made)
        self._log.take_over_the_rest()
        fresh = all(map(len, made))
        if not fresh:
            size = len(problem.space)
            made = [RunData(x[None, :size], x[None, size:], np.zeros(1, dtype=bool)) for x in rows]
        outcome = NoisyOutcome([Repeats.of(problem, each) for each in made], fresh)
        done = Run.of(best, budget, timeline, ending, self._log.failed)
        if problem.objectives and len(rows):
            done = done.with_front(problem, rows[:, : len(problem.space)], problem.evaluate(rows))
        return replace(done, noisy=outcome, diverged=self._log.diverged)

    def _learn(self) -> None:
        problem, log, budget = self._problem, self._log, self._budget
        while True:
            budget.spend(0)
            if not (count := min(self._batch, budget.remaining // self._times)):
                log.learn(log.runs.values[-1:], budget.remaining)
                continue
            batch = next_batch(problem, log.runs, log.runs.values[:0], count, self._rng)
            if batch.surface is not None:
                standing = Standing.of(batch.surface, log.runs.values[~log.runs.failed])
                if len(standing.front) and not problem.objectives:
                    objective = batch.surface.predicted(standing.starts[:1]).objective[0]
                    self._timeline.improved(budget.spent, float(objective), True)
                # In the second half, each batch repeats a promising point.
                if len(standing.front) and count > 1 and 2 * budget.spent > self._searched:
                    batch.values[-1] = standing.starts[self._rng.integers(len(standing.front))]
            log.learn(batch.values, self._times)

    def _chosen(self) -> Matrix:
        """Return the designs to report, each followed by the outputs that are expected of it."""
        problem, runs = self._problem, self._log.runs
        usable = runs[~runs.failed & problem.space.allows(runs.values)]
        if not (len(usable) and can_be_modelled(problem, runs)):
            return usable.rows[:1]
        surface = Surface.fit(problem, runs)
        most = min(max(self._fresh // _CALLS_PER_DESIGN, 2), _MOST_ON_A_FRONT)
        share = self._times * (most if problem.objectives else 1) / max(self._fresh, 1)

        def merit(values: Matrix) -> Vector:
            scores, misses = _cautious(surface, values, share)
            return np.where(misses > 0, -1e3 - np.arcsinh(misses), -np.arcsinh(scores[:, 0]))

        values = np.unique(usable.values, axis=0)
        with np.errstate(all="ignore"):
            starts = values[np.argsort(-merit(values))]
            values = np.vstack([PossibleRuns(problem, self._rng).best(merit, starts[:20]), values])
            scores, misses = _cautious(surface, values, share)
        if not problem.objectives or misses.min() > 0:
            return surface.rows(values[:1])
        values, scores = values[misses == 0], scores[misses == 0]
        front = np.flatnonzero(non_dominated(scores))
        front = front[scores[front, 0].argsort()]
        return surface.rows(values[front[evenly_spaced(len(front), most)]])

    def _repeat(self, designs: Matrix, made: list[RunData]) -> None:
        """Call the code at the designs in turn, and add the calls to `made` as they come."""
        step = self._batch if self._problem.expensive else _CALLS_AT_ONCE
        step = min(step, max(self._fresh // (4 * len(designs)), self._batch))
        step = math.ceil(step / len(designs)) * len(designs)
        for first in range(0, self._fresh, step):
            owners = np.arange(first, min(first + step, self._fresh)) % len(designs)
            runs = self._log.call(designs[owners])
            for number in range(len(designs)):
                made[number] += runs[owners[: len(runs)] == number]


def _cautious(surface: Surface, values: Matrix, noise_share: float) -> tuple[Matrix, Vector]:
    """Return likely scores, and how far each point is from meeting its limits with room to spare.

    The room allows for the model's error, and for that of the mean of the repeats to come.
    """
    problem, outputs = surface.problem, surface.predicted(values)
    scores, margins, weights = surface.drawn(values, noise_share)
    equalities = np.array([each.equality for each in problem.constraints], dtype=bool)

    def deviation(draws: Matrix) -> Matrix:
        centred = draws - np.einsum("pdc,d->pc", draws, weights)[:, None]
        return np.asarray(np.sqrt(np.einsum("pdc,d->pc", centred**2, weights)))

    room = surface.margins(outputs, tight=True) - _CAUTION * deviation(margins) * ~equalities
    misses = np.maximum(-room, 0).sum(axis=1)
    misses += np.maximum(0.5 - surface.chance_of_success(values), 0)
    likely = minimised(problem, outputs) + deviation(scores)
    return np.nan_to_num(likely, nan=np.inf), misses + ~np.isfinite(likely).all(axis=1)


def repeat_design(problem: Problem, values: Vector, budget: Budget, calls: int) -> NoisyOutcome:
    """Estimate a given design from so many calls, or from as many as the time allows."""
    log = RunLog(problem, budget)
    runs, step = log.runs, 1 if problem.expensive else max(min(calls // 20, _CALLS_AT_ONCE), 1)
    with budget.portion(calls - budget.spent), Ending() as ending:
        while True:
            runs += log.call(np.tile(values, (step, 1)))
    if ending.error:
        raise ending.error
    return NoisyOutcome([Repeats.of(problem, runs)], fresh=True)
