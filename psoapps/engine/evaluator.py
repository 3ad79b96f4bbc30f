"""The one place that calls a problem during a run. It counts, keeps the best, and stops."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Evaluation, Outputs, Problem
from psoapps.core.simulation import joined
from psoapps.engine.best import Best, Shortlist
from psoapps.engine.front import Front
from psoapps.engine.limits import MOST_EVALUATIONS, Interruption, Limits, Stopped
from psoapps.engine.scoring import EXACT_TOLERANCE, SEARCH_TOLERANCE, score, weights_for
from psoapps.engine.timeline import Timeline

_NO_SLACKS = np.empty((1, 0))
_SECONDS_BETWEEN_TICKS = 0.1
_SAME_SCORE = 1e-6  # Relative: as closely as local solvers settle a score.
_SAME_LIKELIHOOD = 0.01  # No data tell such fits apart, and integration errors can be as large.
_SAME_VIOLATION = 1e-2
_NEARLY_ZERO = 1e-14  # Relative to the scores that the run began with.


@dataclass(frozen=True)
class Surroundings:
    """What a run is connected to, besides its problem."""

    clock: Callable[[], float] = lambda: 0.0
    interruption: Interruption = field(default_factory=Interruption)
    tick: Callable[["Evaluator"], None] = lambda evaluator: None  # About ten times a second.
    after_batch: Callable[["Evaluator"], None] | None = None


class Evaluator:
    """Answers batches of points of the box, until a limit is met. Then it raises `Stopped`."""

    def __init__(
        self, problem: Problem, limits: Limits, surroundings: Surroundings, run: int = 1
    ) -> None:
        self.space, self.structure, self.sign = problem.space, problem.structure, problem.sign
        self.equalities = np.array([c.equality for c in problem.constraints], dtype=bool)
        self.limits = limits
        self.weights: Vector | None = None  # Of the slacks, fixed by the first batch.
        self.timeline, self.shortlist = Timeline(run), Shortlist(self.space, self.structure)
        self.shown: dict[str, Callable[[], Matrix]] = {}  # The groups of a swarm that is running.
        self.spent = self.spent_on_probes = self.failed = self.batches = 0
        self.exhausted = False  # The latest search could only repeat itself.
        self.best = Best(self.space.box.lower / 2 + self.space.box.upper / 2)
        self.front = Front(problem) if problem.objectives else None
        self.changes = problem.changes
        self._evaluate, self._simulation = problem.evaluate, problem.simulation
        self._any_equality = bool(self.equalities.any())
        self._bests = [self.best]  # The run's, then that of each open portion.
        self._limit = limits.evaluations or MOST_EVALUATIONS
        self._deadline = limits.seconds or math.inf
        self._target = -math.inf if limits.target is None else self.sign * limits.target
        self._surroundings, self._next_tick = surroundings, 0.0
        self._first_score: float | None = None

    @property
    def remaining(self) -> int:
        """Evaluations left in the innermost portion."""
        return self._limit - self.spent

    def begin(self, stage: str, step: str = "") -> None:
        """Credit what follows to this stage."""
        self.timeline.begin(self.spent, stage, step)
        self.shown = {}

    def same(self, first: Best, second: Best) -> bool:
        """Whether two scores are equal, as far as a local solver can settle them."""
        if not (first.feasible or second.feasible):
            return math.isclose(first.score, second.score, rel_tol=_SAME_VIOLATION)
        continuous = not self.space.discrete.all()
        floor = _NEARLY_ZERO * min(abs(self._first_score or 0), 1e6) * continuous
        if significance := self.structure.significance:
            floor = _SAME_LIKELIHOOD * float(significance(np.minimum(first.score, second.score)))
        return math.isclose(first.score, second.score, rel_tol=_SAME_SCORE, abs_tol=floor)

    def beats(self, first: Best, second: Best) -> bool:
        return first.score < second.score and not self.same(first, second)

    @contextmanager
    def portion(self, evaluations: int | None = None, time_share: float = 1.0) -> Iterator[Best]:
        """Give the block its own best point and budget. It ends quietly when that is spent.

        Under a time limit, it also ends when it has used this share of the time that is left.
        """
        outer_limit, outer_deadline = self._limit, self._deadline
        if evaluations is not None:
            self._limit = min(outer_limit, self.spent + evaluations)
        if time_share < 1:
            now = self._surroundings.clock()
            self._deadline = now + time_share * (outer_deadline - now)
        self._bests.append(Best(self._bests[-1].point))
        try:
            yield self._bests[-1]
        except Stopped as stop:
            budget_left = stop.reason == "evaluations" and self.spent < outer_limit
            time_left = stop.reason == "time" and self._deadline < outer_deadline
            if not (budget_left or time_left or stop.reason == "exhausted"):
                raise
        finally:
            self._limit, self._deadline = outer_limit, outer_deadline
            self._bests.pop()

    @contextmanager
    def aside(self, problem: Problem, share: float) -> "Iterator[Evaluator]":
        """An evaluator for a related problem, on a share of what is left of our budget and time."""
        now = self._surroundings.clock()
        limits = Limits(max(int(share * self.remaining), 1), now + share * (self._deadline - now))
        quiet = replace(
            self._surroundings, tick=lambda _: self._surroundings.tick(self), after_batch=None
        )
        other = Evaluator(problem, limits, quiet)
        try:
            yield other
        except Stopped as stop:
            if stop.reason == "interrupted":
                raise
        finally:
            self.spent += other.spent

    def scores(self, points: Matrix) -> Vector:
        """What a plain swarm sees."""
        outputs, scores = self.answer(points)
        if self._any_equality:
            self.score(outputs, SEARCH_TOLERANCE, scores)
        if self.front is not None and outputs.objectives is not None:
            return self.front.scores(outputs.objectives, scores)
        return scores

    def outputs(self, points: Matrix, evaluation: Evaluation | None = None) -> Outputs:
        """What a refiner sees: the plain outputs, or those of one of the problem's structures."""
        return self.answer(points, evaluation)[0]

    def answer(
        self, points: Matrix, evaluation: Evaluation | None = None
    ) -> tuple[Outputs, Vector]:
        """The outputs, and the scores by which the best point is kept."""
        self._check_limits()
        affordable = self._limit - self.spent
        cut_short = len(points) > affordable
        if cut_short:
            points = points[:affordable]
        evaluation, values = evaluation or self._evaluate, self.space.decode(points)
        if self._simulation is not None:
            values = self._simulate(points, values, evaluation)
        answer = (
            self._through_changes(points, values)
            if self.changes
            else self._record_values(points, values, evaluation)
        )
        self._conclude(cut_short)
        return answer

    def spend(self, evaluations: int) -> None:
        """Count work that a structure of the problem is about to do, such as a simulation."""
        self._check_limits()
        self.spent += evaluations

    def adopt(self, objective: float) -> None:
        """For a search that keeps its own best, and may revise its score: this is that score."""
        self.best.score = self.best.objective = objective
        self.timeline.improved(self.spent, objective, True)

    def score(self, outputs: Outputs, tolerance: float, scores: Vector) -> tuple[int, int]:
        slacks = _NO_SLACKS if outputs.slacks is None else outputs.slacks
        if self.weights is not None:
            slacks = slacks * self.weights
        return score(outputs.objective, self.sign, slacks, self.equalities, tolerance, scores)

    def _simulate(self, points: Matrix, values: Matrix, evaluation: Evaluation) -> Matrix:
        """Run the user's code. However that ends, the points that it finished are kept."""
        assert self._simulation is not None
        blocks: dict[int, Matrix] = {}
        done = 0
        try:
            with closing(self._simulation.run(values)) as arriving:
                for first, block in arriving:
                    if len(block):
                        blocks[first], done = block, done + len(block)
                    if done < len(values):
                        self._check_clock()
        except BaseException:
            if blocks:
                rows, finished = joined(values, blocks)
                self._record_values(points[rows], finished, evaluation)
            raise
        return joined(values, blocks)[1]

    def _through_changes(self, points: Matrix, values: Matrix) -> tuple[Outputs, Vector]:
        """A change may fall within a batch. It voids all that was found before."""
        assert self.changes is not None
        assert self.front is not None
        period, objectives, scores = self.changes.period, [], []
        for rows in np.split(
            np.arange(len(points)), range(-self.spent % period, len(points), period)
        ):
            count, begun = divmod(self.spent, period)
            if not len(rows):
                continue
            if count and not begun:
                self.front.close_period(self.changes.true_front(count - 1))
                self.front.clear()
            outputs, own = self._record_values(
                points[rows], values[rows], partial(self.changes.evaluate, count)
            )
            objectives.append(np.asarray(outputs.objectives))
            scores.append(own)
        return Outputs.of_several(np.vstack(objectives)), np.concatenate(scores)

    def _conclude(self, cut_short: bool) -> None:
        if self._surroundings.after_batch is not None:
            self._surroundings.after_batch(self)
        if self.best.feasible and self.sign * self.best.objective <= self._target:
            raise Stopped("target")
        if self.structure.floor is not None and self.best.score <= self.structure.floor:
            raise Stopped("converged")
        if cut_short:
            raise Stopped("evaluations")

    def _check_limits(self) -> None:
        if self.spent >= self._limit:
            raise Stopped("evaluations")
        if self.spent:  # One batch at least, to have an answer.
            self._check_clock()

    def _check_clock(self) -> None:
        if self._surroundings.interruption.requested:
            raise Stopped("interrupted")
        now = self._surroundings.clock()
        if now >= self._deadline:
            raise Stopped("time")
        if now >= self._next_tick:
            self._next_tick = now + _SECONDS_BETWEEN_TICKS
            self._surroundings.tick(self)

    def _record_values(
        self, points: Matrix, values: Matrix, evaluation: Evaluation
    ) -> tuple[Outputs, Vector]:
        outputs = evaluation(values)
        if not self.spent and outputs.slacks is not None:
            self.weights = weights_for(outputs.slacks)
        scores, failed = self._judge(points, outputs)
        self.spent += len(points)
        self.failed += failed
        self.batches += 1
        if self.front is not None and outputs.objectives is not None:
            self.front.offer(points, outputs.objectives, scores, self.spent)
        return outputs, scores

    def _judge(self, points: Matrix, outputs: Outputs) -> tuple[Vector, int]:
        scores = np.empty(len(points))
        index, failed = self.score(outputs, EXACT_TOLERANCE, scores)
        if scores[index] < self._bests[-1].score:
            self._keep(points, outputs, index, float(scores[index]))
        return scores, failed

    def _keep(self, points: Matrix, outputs: Outputs, index: int, new_score: float) -> None:
        point, objective = points[index].copy(), float(outputs.objective[index])
        slacks = None if outputs.slacks is None else outputs.slacks[index].copy()
        best_of_run = new_score < self.best.score
        for best in self._bests:
            if new_score < best.score:
                best.point, best.objective, best.slacks = point, objective, slacks
                best.score = new_score
        if best_of_run:
            shown = objective if self.front is None else math.nan
            self.timeline.improved(self.spent + index + 1, shown, self.best.feasible)
            if self._first_score is None:
                self._first_score = objective
