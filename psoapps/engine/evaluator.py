"""The one place that calls a problem during a run. It counts, keeps the best, and stops."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Evaluation, Outputs, Problem
from psoapps.engine.limits import MOST_EVALUATIONS, Interruption, Limits, Stopped
from psoapps.engine.scoring import EXACT_TOLERANCE, INFEASIBLE, SEARCH_TOLERANCE, score
from psoapps.engine.timeline import Timeline

_NO_SLACKS = np.empty((1, 0))
_SECONDS_BETWEEN_TICKS = 0.1


@dataclass
class Best:
    """The best point of a run, or of a portion of one. Its score is infinite until there is one."""

    point: Vector
    score: float = math.inf
    objective: float = math.nan
    slacks: Vector | None = None

    @property
    def found(self) -> bool:
        return self.score < math.inf

    @property
    def feasible(self) -> bool:
        return self.score < INFEASIBLE

    def matches(self, other: "Best") -> bool:
        """Whether the two scores are the same, as far as a local solver can settle them."""
        return math.isclose(self.score, other.score, rel_tol=1e-6, abs_tol=1e-12)

    def beats(self, other: "Best") -> bool:
        return self.score < other.score and not self.matches(other)


class Evaluator:
    """Answers batches of points of the box, until a limit is met. Then it raises `Stopped`."""

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        timeline: Timeline,
        clock: Callable[[], float],
        interruption: Interruption,
        tick: Callable[["Evaluator"], None],
    ) -> None:
        self.space, self.structure = problem.space, problem.structure
        self.sign = problem.sign
        self.equalities = np.array([c.equality for c in problem.constraints], dtype=bool)
        self.timeline = timeline
        self.spent = self.failed = 0
        self.best = Best((self.space.box.lower + self.space.box.upper) / 2)
        self._evaluate = problem.evaluate
        self._any_equality = bool(self.equalities.any())
        self._bests = [self.best]  # The run's, then that of each open portion.
        self._limit = limits.evaluations or MOST_EVALUATIONS
        self._deadline = math.inf if limits.seconds is None else limits.seconds
        self._target = -math.inf if limits.target is None else self.sign * limits.target
        self._clock, self._interruption = clock, interruption
        self._tick, self._next_tick = tick, 0.0

    @property
    def remaining(self) -> int:
        """Evaluations left in the innermost portion."""
        return self._limit - self.spent

    def begin(self, stage: str, step: str = "") -> None:
        """Credit what follows to this stage."""
        self.timeline.begin(self.spent, stage, step)

    @contextmanager
    def portion(self, evaluations: int | None = None) -> Iterator[Best]:
        """Give the block its own best point and budget. It ends quietly when that is spent."""
        outer_limit = self._limit
        if evaluations is not None:
            self._limit = min(outer_limit, self.spent + evaluations)
        self._bests.append(Best(self._bests[-1].point))
        try:
            yield self._bests[-1]
        except Stopped as stop:
            if stop.reason != "evaluations" or self.spent >= outer_limit:
                raise
        finally:
            self._limit = outer_limit
            self._bests.pop()

    def scores(self, points: Matrix) -> Vector:
        """What a plain swarm sees."""
        outputs, scores = self._answer(points, self._evaluate)
        if self._any_equality:
            self._score(outputs, SEARCH_TOLERANCE, scores)
        return scores

    def outputs(self, points: Matrix, evaluation: Evaluation | None = None) -> Outputs:
        """What a refiner sees: the plain outputs, or those of one of the problem's structures."""
        return self._answer(points, evaluation or self._evaluate)[0]

    def _answer(self, points: Matrix, evaluation: Evaluation) -> tuple[Outputs, Vector]:
        self._check_limits()
        affordable = self._limit - self.spent
        cut_short = len(points) > affordable
        if cut_short:
            points = points[:affordable]
        outputs = evaluation(self.space.decode(points))
        scores = np.empty(len(points))
        index, failed = self._score(outputs, EXACT_TOLERANCE, scores)
        self.spent += len(points)
        self.failed += failed
        if scores[index] < self._bests[-1].score:
            self._keep(points, outputs, index, float(scores[index]))
        if cut_short:
            raise Stopped("evaluations")
        return outputs, scores

    def _score(self, outputs: Outputs, tolerance: float, scores: Vector) -> tuple[int, int]:
        slacks = _NO_SLACKS if outputs.slacks is None else outputs.slacks
        return score(outputs.objective, self.sign, slacks, self.equalities, tolerance, scores)

    def _check_limits(self) -> None:
        if self._interruption.requested and self.spent:
            raise Stopped("interrupted")
        if self.spent >= self._limit:
            raise Stopped("evaluations")
        now = self._clock()
        if now >= self._deadline and self.spent:  # One batch at least, to have an answer.
            raise Stopped("time")
        if now >= self._next_tick:
            self._next_tick = now + _SECONDS_BETWEEN_TICKS
            self._tick(self)

    def _keep(self, points: Matrix, outputs: Outputs, index: int, new_score: float) -> None:
        point, objective = points[index].copy(), float(outputs.objective[index])
        slacks = None if outputs.slacks is None else outputs.slacks[index].copy()
        best_of_run = new_score < self.best.score
        for best in self._bests:
            if new_score < best.score:
                best.point, best.objective, best.slacks = point, objective, slacks
                best.score = new_score
        if best_of_run:
            feasible = self.best.feasible
            self.timeline.improved(self.spent - len(points) + index + 1, objective, feasible)
            if feasible and self.sign * objective <= self._target:
                raise Stopped("target")
