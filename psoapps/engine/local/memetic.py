"""One restart of a large fit: a pool of local optima breeds the starts of the next descents.

The descents run on rough simulations. A new best optimum is then refined on precise ones, and only
those are reported. The numbers here were tuned on the PEtab benchmark problems.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.result import Stop
from psoapps.core.structure import Likelihood
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.driver import context_for, drive_in_context
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.local.hops import STAGE
from psoapps.engine.local.multistart import descend_near_the_start, descend_within, fresh_points
from psoapps.engine.method import Searcher

_SWARM, _SWARM_EVALUATIONS = 20, 200  # The opening swarm costs about as much as two descents.
_POOL, _STARTS, _DRAWN_FOR_EACH = 12, 16, 3  # Each start is the best of a few draws.
_LEAST_TO_BREED = 4  # With fewer optima in the pool, all starts are fresh.
_DISTINCT = 0.1  # Optima that are nearer in log-likelihood count as one.
_REDRAWN = (1, 3, 6)  # A start may draw so many parameters afresh,
_SCATTERS = (0.5, 1.5, 3.0)  # or scatter all by so many e-folds.
_JITTER = 0.1  # A mixture of two optima is scattered a little too.
_SHARE_BY_SIZE, _FOLDS_IN_A_RANGE = 0.7, 15  # Otherwise an e-fold is this part of a linear range.
# Each kind of descent has a tolerance in log-likelihood, and a most steps.
_SEARCHING, _CONFIRMING, _FINISHING = (1e-2, 100), (1e-3, 5), (1e-5, 150)
_LEAST_PATIENCE = 3  # So many rounds without a gain end the first restart.
# If all but one of the first, fresh starts end at one optimum, there is little else to look for.
_MOST_ELSEWHERE, _RESTARTS_PER_ROUND = 1, 4
_PARAMETERS_PER_ROUND = 6  # So many more parameters ask for one more round of patience.


class Milestone(NamedTuple):
    """How far a restart has come, at the end of one of its steps."""

    stage: str
    step: str
    evaluations: int
    failed: int
    best: Best
    optima: list[Best]
    stop: Stop | None = None  # The limit that has ended the restart, if one has.


class MemeticRestart:
    """A restart depends on its number and its generator alone, until a limit ends it."""

    def __init__(
        self, problem: Problem, budget: Budget, target: float | None, rng: np.random.Generator
    ) -> None:
        structure = problem.structure
        assert isinstance(structure, Likelihood)
        assert structure.rough is not None
        self._space, self._rng, self._structure = problem.space, rng, structure
        self._outputs, loose = structure.rough, structure.rough.derivatives
        rough = replace(structure, derivatives=loose)
        self._rough = Evaluator(
            replace(problem, evaluate=self._outputs.evaluate, structure=rough), budget
        )
        self._precise = Evaluator(problem, budget, target)
        self._pool: list[Best] = []
        self._confirmed = np.inf  # The rough score of the last point that was simulated precisely.

    def run(self, number: int) -> Iterator[Milestone]:
        try:
            yield from self._search(number)
        except Stopped as stopped:
            if self._rough.best.score < self._confirmed or not self._precise.best.found:
                self._precise.adopt(self._rough.best.point)
            yield self._milestone(stopped.reason)

    def _search(self, number: int) -> Iterator[Milestone]:
        space, rng = self._space, self._rng
        if not number and not np.isnan(space.start).all():
            descend_near_the_start(self._rough, rng)
            self._join(self._rough.shortlist.designs)
            yield self._confirm()
        context = context_for(space, _SWARM_EVALUATIONS, rng, first=False)
        swarm = Searcher.named("spadepso", {"population": _SWARM, "bounds": "clip"})
        leader = drive_in_context(self._rough, swarm, context, time_share=0.1).point
        self._precise.scores(self._rough.best.point[None])
        yield self._milestone()
        if self._precise.best.found and not self._rough.best.found:  # Only precise ones work.
            self._rough = self._precise

        self._rough.begin(STAGE, "hops")
        patience = _LEAST_PATIENCE + int(space.movable.sum()) // _PARAMETERS_PER_ROUND + number
        rounds = last_gain = 0
        while rounds - last_gain < max(patience, last_gain / 2):
            rounds, before = rounds + 1, self._precise.best.copy()
            draws = [leader[None], *(self._draws() for _ in range(_STARTS - 1))]
            starts = np.array([self._best_of(each) for each in draws])
            incumbent = self._pool[0].score if self._pool else np.inf
            self._join(ends := descend_within(self._rough, starts, *_SEARCHING, incumbent))
            elsewhere = sum(self._is_clearly_better(self._rough.best, end) for end in ends)
            if rounds == 1 and elsewhere <= _MOST_ELSEWHERE and self._pool:
                patience = 1 + number // _RESTARTS_PER_ROUND
            yield self._confirm()
            leader = self._rough.best.point  # Its descent goes on in the next round.
            if self._is_clearly_better(self._precise.best, before):
                last_gain = rounds
        self._rough.begin(STAGE, "polish")
        descend_within(self._precise, self._precise.best.point[None], *_FINISHING)
        yield self._milestone()

    def _draws(self) -> Matrix:
        """Return a few candidates for one start, all made in the same way."""
        space, rng, pool = self._space, self._rng, self._pool
        fresh = fresh_points(space, self._rough.best, rng, _DRAWN_FOR_EACH)
        way = rng.integers(len(_REDRAWN) + len(_SCATTERS) + 3)
        if len(pool) < _LEAST_TO_BREED or not way:
            return space.confine(fresh)
        parent = pool[int(len(pool) * rng.random() ** 2)].point  # Better ones breed more often.
        optima = np.array([each.point for each in pool])
        a, b = optima[rng.integers(len(pool), size=(2, len(fresh)))]
        if way == 1:
            drawn = self._scattered(np.where(rng.random(fresh.shape) < 0.5, parent, a), _JITTER)
        elif way == 2:
            drawn = self._scattered(parent + rng.uniform(0.3, 1, (len(a), 1)) * (a - b), _JITTER)
        elif (way := way - 3) < len(_SCATTERS):
            drawn = self._scattered(np.tile(parent, (len(a), 1)), _SCATTERS[way])
        else:
            lots = rng.random(fresh.shape) + ~(self._outputs.simulated & space.movable)
            ranks = lots.argsort(axis=1).argsort(axis=1)
            drawn = np.where(ranks < _REDRAWN[way - len(_SCATTERS)], fresh, parent)
        return space.confine(drawn)

    def _scattered(self, points: Matrix, folds: float) -> Matrix:
        """Add noise of so many e-folds. On a linear scale, some rows take shares of the range."""
        space, noise = self._space, folds * self._rng.normal(size=points.shape)
        by_range = points + noise * space.extent(points) / _FOLDS_IN_A_RANGE
        by_size = (self._rng.random((len(points), 1)) < _SHARE_BY_SIZE) & (points != 0)
        return np.where(
            space.log, points + noise, np.where(by_size, points * np.exp(noise), by_range)
        )

    def _best_of(self, draws: Matrix) -> Vector:
        draws = draws[: max(self._rough.remaining, 1)]
        self._rough.spend(len(draws))
        points, objectives = self._outputs.with_best_outputs(self._space, draws)
        return np.asarray(points[objectives.argmin()])

    def _join(self, ends: list[Best]) -> None:
        ranked, self._pool = sorted([*self._pool, *ends], key=lambda each: each.score), []
        for each in ranked:
            is_new = not self._pool or self._is_clearly_better(self._pool[-1], each)
            if each.found and is_new and len(self._pool) < _POOL:
                self._pool.append(each)

    def _is_clearly_better(self, first: Best, second: Best) -> bool:
        return bool(
            first.score + _DISTINCT * self._structure.unit(np.array(first.score)) < second.score
        )

    def _confirm(self) -> Milestone:
        best = self._rough.best
        if best.score < self._confirmed and self._rough.beats(
            best, Best(best.point, self._confirmed)
        ):
            descend_within(self._precise, best.point[None], *_CONFIRMING)
            self._confirmed = best.score
        return self._milestone()

    def _milestone(self, stop: Stop | None = None) -> Milestone:
        rough, precise = self._rough, self._precise
        failed = sum(each.failed for each in {rough, precise})
        stage, step = rough.timeline.stage, rough.timeline.step
        optima = rough.shortlist.designs
        return Milestone(stage, step, precise.spent, failed, precise.best.copy(), optima, stop)
