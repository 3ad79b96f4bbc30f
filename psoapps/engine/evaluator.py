"""The one place that calls a problem during a run. It counts, keeps the best, and stops."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.core.search import Box
from psoapps.core.simulation import with_outputs
from psoapps.core.structure import (
    DetailedEvaluation,
    Evaluation,
    Extra,
    Gradients,
    Likelihood,
    Outputs,
)
from psoapps.engine.best import Best, Shortlist
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.front import Front
from psoapps.engine.scoring import EXACT_TOLERANCE, SEARCH_TOLERANCE, score, weights_for
from psoapps.engine.timeline import Timeline
from psoapps.engine.windows import OpenRanges

_NO_SLACKS = np.empty((1, 0))
_SAME_SCORE = 1e-6  # This is the relative precision that local solvers reach.
_SAME_LIKELIHOOD = 0.01  # No data tell such fits apart, and integration errors can be as large.
_SAME_VIOLATION = 1e-2
_NEARLY_ZERO = 1e-14  # This is relative to the first score of the run.
# A slice of a batch may always take this long, and may be so many times the last.
_SHORT_SLICE_SECONDS, _SLICE_GROWTH = 0.25, 4
_LONG_SLICE_SECONDS = 1.0  # Ctrl-C waits for the slice.


class _Abandoned(BaseException):
    """The signal that unwinds a block as far as the portion whose test has ended it."""

    def __init__(self, test: Callable[[Vector], bool]) -> None:
        self.test = test


class Evaluator:
    """The evaluator of batches of points in the box. It raises `Stopped` at a limit."""

    def __init__(self, problem: Problem, budget: Budget, target: float | None = None) -> None:
        self.space, self.structure, self.sign = problem.space, problem.structure, problem.sign
        self.equalities = np.array([c.equality for c in problem.constraints], dtype=bool)
        self.problem, self.budget, self.target = problem, budget, target
        self.weights: Vector | None = None  # The factors of the slacks, fixed by the first batch.
        self._likelihood = self.structure if isinstance(self.structure, Likelihood) else None
        # A fit's own solvers go anywhere in an open range. All others need a window on it.
        windowed = self._likelihood is None and self.space.open.any()
        self.ranges = OpenRanges(self.space) if windowed else None
        if windowed:
            self.look_through(self.space.usual)
        self.boxes: list[Box] = []  # Each box that an algorithm has been given.
        self.timeline = Timeline()
        self.shortlist = Shortlist(self.space, for_a_fit=self._likelihood is not None)
        self.shown: dict[str, Callable[[], Matrix]] = {}  # The groups of a swarm that is running.
        self.after_batch: Callable[[Evaluator], None] | None = None
        self.spent_on_probes = self.failed = self.batches = 0
        self.gradient_calls = 0
        self.wrong_gradient = ""  # "objective" or "constraints", once a check has found it wrong.
        self.exhausted = False  # The latest search could only repeat itself.
        self.best = Best(self.space.box.lower / 2 + self.space.box.upper / 2)
        self.front = Front(problem) if problem.objectives else None
        self.changes = problem.changes
        self._evaluate, self._simulation = problem.evaluate, problem.simulation
        self._any_equality = bool(self.equalities.any())
        self._bests = [self.best]  # The run's best, and then that of each open portion.
        self._tests: tuple[Callable[[Vector], bool], ...] = ()  # The open portions' `until`.
        self._target_score = -math.inf if target is None else self.sign * target
        self._spent_before = budget.spent  # Other evaluators may share the budget.
        self._first_score: float | None = None
        self._slice_size = 1

    @property
    def spent(self) -> int:
        return self.budget.spent - self._spent_before

    @property
    def best_values(self) -> Vector | None:
        return self.space.decode(self.best.point[None])[0] if self.best.found else None

    @property
    def remaining(self) -> int:
        return self.budget.remaining

    @property
    def has_gradients(self) -> bool:
        return self.structure.gradients is not None and not self.wrong_gradient

    def begin(self, stage: str, step: str = "") -> None:
        """Credit what follows to this stage."""
        self.timeline.begin(self.spent, stage, step)
        self.shown = {}

    def look_through(self, window: Box) -> None:
        """Make a window on the open ranges the box of `space`."""
        self.space = self.space.within(window)

    def same(self, first: Best, second: Best) -> bool:
        """Return whether two scores are equal, to the precision of a local solver."""
        if not (first.feasible or second.feasible):
            return math.isclose(first.score, second.score, rel_tol=_SAME_VIOLATION)
        discrete = self.space.discrete.all()
        tolerance = 0.0 if discrete else _NEARLY_ZERO * min(abs(self._first_score or 0), 1e6)
        if self._likelihood is not None:
            unit = self._likelihood.unit(np.minimum(first.score, second.score))
            tolerance = _SAME_LIKELIHOOD * float(unit)
        return math.isclose(first.score, second.score, rel_tol=_SAME_SCORE, abs_tol=tolerance)

    def beats(self, first: Best, second: Best) -> bool:
        return first.score < second.score and not self.same(first, second)

    @contextmanager
    def portion(
        self,
        evaluations: int | None = None,
        time_share: float = 1.0,
        until: Callable[[Vector], bool] | None = None,
    ) -> Iterator[Best]:
        """Give a block a portion of the budget, and a best point of its own.

        `until` gets the scores of each batch, and ends the block by returning True.
        """
        self._bests.append(Best(self._bests[-1].point))
        outer_tests = self._tests
        if until is not None:
            self._tests = (*outer_tests, until)
        try:
            with self.budget.portion(evaluations, time_share):
                yield self._bests[-1]
        except _Abandoned as abandoned:
            if abandoned.test is not until:
                raise
        finally:
            self._bests.pop()
            self._tests = outer_tests

    @contextmanager
    def for_related_problem(self, problem: Problem, share: float) -> "Iterator[Evaluator]":
        """Yield an evaluator for a related problem, which may spend this share of what is left."""
        try:
            with self.budget.portion(max(int(share * self.remaining), 1), share):
                yield Evaluator(problem, self.budget)
        except Stopped as stop:
            if stop.reason == "interrupted":
                raise

    def scores(self, points: Matrix) -> Vector:
        """Return the scores that an algorithm sees, with a wide tolerance on equalities."""
        outputs, scores = self.evaluate(points)
        if self._any_equality:
            self.score(outputs, SEARCH_TOLERANCE, scores)
        if self.front is not None and outputs.objectives is not None:
            return self.front.scores(outputs.objectives, scores)
        return scores

    def outputs(self, points: Matrix) -> Outputs:
        return self.evaluate(points)[0]

    def gradients(self, point: Vector) -> Gradients:
        """Return the structure's derivatives at a point, for the price of one evaluation."""
        assert self.structure.gradients is not None
        self.budget.spend(1)
        self.gradient_calls += 1
        return self.structure.gradients(self.space.decode(point[None])[0])

    def detailed(
        self, points: Matrix, evaluation: DetailedEvaluation[Extra]
    ) -> tuple[Outputs, Extra]:
        """Evaluate by one of the structure's functions, which returns more than the outputs."""
        extras = []

        def keeping_the_extra(values: Matrix) -> Outputs:
            outputs, extra = evaluation(values)
            extras.append(extra)
            return outputs

        outputs = self.evaluate(points, keeping_the_extra)[0]
        if len(extras) > 1 and self._likelihood is not None:  # It was evaluated in slices.
            return outputs, _joined(extras)
        return outputs, extras[-1]

    def evaluate(
        self, points: Matrix, evaluation: Evaluation | None = None
    ) -> tuple[Outputs, Vector]:
        """Return the outputs, and the scores by which the best point is kept."""
        self.budget.spend(0)
        affordable = self.budget.remaining
        cut_short = len(points) > affordable
        if cut_short:
            points = points[:affordable]
        evaluation, values = evaluation or self._evaluate, self.space.decode(points)
        if self._simulation is not None:
            values = self._simulate(points, values, evaluation)
        if self.changes:
            result = self._through_changes(points, values)
        elif self._likelihood is not None and (self.budget.timed or self._likelihood.rough):
            result = self._in_slices(points, values, evaluation)
        else:
            result = self._record_values(points, values, evaluation)
        self._after_batch(cut_short)
        for test in self._tests:
            if test(result[1]):
                raise _Abandoned(test)
        return result

    def adopt(self, point: Vector) -> None:
        """Keep a point that was paid for on a related problem, even if the budget is spent."""
        self._score_and_keep(point[None], self._evaluate(self.space.decode(point[None])))

    def take_over(self, found: Best) -> None:
        """Keep a point that another evaluator of this problem has just evaluated and paid for."""
        self.batches += 1
        if found.score < self._bests[-1].score:
            slacks = None if found.slacks is None else found.slacks[None]
            outputs = Outputs(np.array([found.objective]), slacks)
            self._keep(found.point[None], outputs, -1, found.score)

    def spend(self, evaluations: int) -> None:
        """Count work that a problem's own search is about to do, such as a simulation."""
        self.budget.spend(evaluations)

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
                        self.budget.check_clock()
        except BaseException:
            if blocks:
                rows, finished = with_outputs(values, blocks)
                self._record_values(points[rows], finished, evaluation)
            raise
        return with_outputs(values, blocks)[1]

    def _in_slices(
        self, points: Matrix, values: Matrix, evaluation: Evaluation
    ) -> tuple[Outputs, Vector]:
        """Read the clock between slices of a fit's batch, since all of it may take minutes."""
        budget, parts, done = self.budget, list[tuple[Outputs, Vector]](), 0
        while not parts or done < len(points):
            if parts:
                budget.check_clock()
            rows, began = slice(done, done + self._slice_size), budget.clock()
            parts.append(self._record_values(points[rows], values[rows], evaluation))
            count, seconds = len(points[rows]), max(budget.clock() - began, 1e-9)
            allowed = max(budget.seconds_left / _SLICE_GROWTH, _SHORT_SLICE_SECONDS)
            allowed = min(allowed, _LONG_SLICE_SECONDS)
            most = max(self._slice_size, _SLICE_GROWTH * count)
            self._slice_size = max(1, int(min(count * allowed / seconds, most)))
            done += count
        outputs, scores = zip(*parts, strict=True)
        return _joined(outputs), np.concatenate(scores)

    def _through_changes(self, points: Matrix, values: Matrix) -> tuple[Outputs, Vector]:
        """Evaluate a dynamic problem. A change, even within a batch, clears the front."""
        assert self.changes is not None
        assert self.front is not None
        period, objectives, scores = self.changes.period, [], []
        splits = range(-self.spent % period, len(points), period)
        for rows in np.split(np.arange(len(points)), splits):
            count, begun = divmod(self.spent, period)
            if not len(rows):
                continue
            if count and not begun:
                self.front.close_period(self.changes.true_front(count - 1))
                self.front.clear()
            evaluation = partial(self.changes.evaluate, count)
            outputs, own = self._record_values(points[rows], values[rows], evaluation)
            objectives.append(np.asarray(outputs.objectives))
            scores.append(own)
        return Outputs.of_several(np.vstack(objectives)), np.concatenate(scores)

    def _after_batch(self, cut_short: bool) -> None:
        if self.after_batch is not None:
            self.after_batch(self)
        if self.best.feasible and self.sign * self.best.objective <= self._target_score:
            raise Stopped("target")
        if self.structure.lower_bound is not None and self.best.score <= self.structure.lower_bound:
            raise Stopped("converged")
        if cut_short:
            raise Stopped("evaluations")

    def _record_values(
        self, points: Matrix, values: Matrix, evaluation: Evaluation
    ) -> tuple[Outputs, Vector]:
        outputs = evaluation(values)
        # A fit's slacks are relative already.
        if outputs.slacks is not None and not self.spent and self._likelihood is None:
            self.weights = weights_for(outputs.slacks)
        scores, failed = self._score_and_keep(points, outputs)
        self.budget.spent += len(points)
        self.failed += failed
        self.batches += 1
        if self.front is not None and outputs.objectives is not None:
            self.front.offer(points, outputs.objectives, scores, self.spent)
        return outputs, scores

    def _score_and_keep(
        self, points: Matrix, outputs: Outputs, paid: bool = True
    ) -> tuple[Vector, int]:
        scores = np.empty(len(points))
        index, failed = self.score(outputs, EXACT_TOLERANCE, scores)
        if scores[index] < self._bests[-1].score:
            self._keep(points, outputs, index, float(scores[index]), paid)
        return scores, failed

    def _keep(
        self, points: Matrix, outputs: Outputs, index: int, new_score: float, paid: bool = True
    ) -> None:
        point, objective = points[index].copy(), float(outputs.objective[index])
        slacks = None if outputs.slacks is None else outputs.slacks[index].copy()
        best_of_run = new_score < self.best.score
        for best in self._bests:
            if new_score < best.score:
                best.point, best.objective, best.slacks = point, objective, slacks
                best.score = new_score
        if best_of_run:
            shown = objective if self.front is None else math.nan
            self.timeline.improved(self.spent + paid * (index + 1), shown, self.best.feasible)
            if self._first_score is None:
                self._first_score = objective


def _joined(parts: Sequence[Any]) -> Any:
    """Join named tuples of arrays, which have a row for each point."""
    fields = zip(*parts, strict=True)
    return type(parts[0])(*(None if each[0] is None else np.concatenate(each) for each in fields))
