"""A whole discovery: a search with the ends of the data held out, and then one on every row."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.result import Stop
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.pool import ModelPool
from psoapps.discovery.search import SearchHooks, TermSearch
from psoapps.discovery.selection import ModelRanking, survey
from psoapps.discovery.shooting import Fit
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.timeline import Timeline

_HELD_OUT = 0.15  # The fraction of each trajectory that the first search does not see.
_MIN_ROWS_TO_HOLD_OUT = 12


@dataclass(frozen=True)
class Forecast:
    """The prediction of the held-out rows by the best model of the search that never saw them."""

    fit: Fit
    times: list[Vector]  # Each trajectory has an array, which is empty if nothing was held out.
    predicted: list[Matrix]
    measured: list[Matrix]


class Discovery:
    """A search within `budget`. Simulations after the search are counted apart, in `later`."""

    def __init__(self, library: Library, budget: Budget, rng: np.random.Generator) -> None:
        self._library, self._budget, self._rng = library, budget, rng
        self._searches: list[TermSearch] = []
        self.timeline, self.later = Timeline(), Budget(clock=budget.clock)
        self.score = math.nan  # The best model's score when the search ended.

    def search(self) -> Stop:
        """Search until nothing more is gained or the budget ends, and return which it was."""
        try:
            with np.errstate(all="ignore"):
                training = [_training_part(each) for each in self._library.trajectories]
                self._begin(training).from_scratch()
                self._use_every_row().finish()
            stop: Stop = "converged" if self._budget.remaining > 0 else "evaluations"
        except Stopped as stopped:
            stop = stopped.reason
        except KeyboardInterrupt:
            stop = "interrupted"
        self.timeline.end(self._budget.spent)
        self._budget = self.later
        return "failed" if math.isnan(self.score) and stop != "interrupted" else stop

    def conclude(self, seconds: float) -> tuple[ModelRanking, Forecast | None]:
        """Rank the models, however the search ended. The survey of rivals gets `seconds`."""
        if len(self._searches) == 1 or self._searches[-1].pool.best is None:
            self._use_every_row()
        with self.later.portion(seconds=seconds):
            survey(self._searches[-1])
        return ModelRanking(self._searches[-1]), self._forecast()

    def _begin(self, trajectories: list[Trajectory]) -> TermSearch:
        hooks = SearchHooks(lambda n: self._budget.spend(n), self._begin_step, self._improved)
        self._searches.append(TermSearch(self._library, trajectories, hooks, self._rng))
        return self._searches[-1]

    def _begin_step(self, step: str) -> None:
        if self._budget is not self.later:
            self.timeline.begin(self._budget.spent, step, "")

    def _improved(self, pool: ModelPool) -> None:
        if self._budget is not self.later:
            self.score = pool.best_score
            self.timeline.improved(self._budget.spent, self.score, True)

    def _use_every_row(self) -> TermSearch:
        search = self._begin(list(self._library.trajectories))
        search.continue_from(self._searches[0])
        return search

    def _forecast(self) -> Forecast | None:
        """Continue each trajectory's last segment over its held-out rows."""
        pool, library = self._searches[0].pool, self._library
        fit, shooting = pool.best, pool.shooting
        assert fit is not None
        later, predicted, measured = [], [], []
        for number, last in enumerate(np.cumsum(shooting.segments) - 1):
            full, seen = library.trajectories[number], len(shooting.trajectories[number].times)
            known = int(np.diff(shooting.spans[last])[0])
            times = full.times[seen - known :].copy()
            span, start = np.array([[0, len(times)]]), fit.starts[last][None]
            path = library.dynamics.simulate(fit.equations, times, span, start, shooting.tolerance)
            later.append(times[known:])
            predicted.append(path[known:, 0])
            measured.append(full.values[seen:])
        return Forecast(fit, later, predicted, measured) if any(map(len, later)) else None


def _training_part(trajectory: Trajectory) -> Trajectory:
    times, values = trajectory
    kept = int(np.searchsorted(times, times[-max(1, round(_HELD_OUT * len(times)))]))
    enough = len(times) >= _MIN_ROWS_TO_HOLD_OUT and kept > len(times) / 2
    if enough and (~np.isnan(values[:kept])).sum(axis=0).min() >= 3:
        return Trajectory(times[:kept], values[:kept])
    return trajectory
