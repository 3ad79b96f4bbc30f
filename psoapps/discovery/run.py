"""A whole discovery: search without the ends of the data, predict those, then use every row."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.result import Stop
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.pool import Pool
from psoapps.discovery.search import Hooks, TermSearch
from psoapps.discovery.selection import Conclusion, survey
from psoapps.discovery.shooting import Fit, Shooting
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.timeline import Timeline

_HELD_OUT = 0.15
_LEAST_ROWS_TO_SPARE_ANY = 12


@dataclass(frozen=True)
class Forecast:
    """By the best model of a search that never saw these rows."""

    fit: Fit
    times: list[Vector]  # For each trajectory; empty where nothing was held out.
    predicted: list[Matrix]
    measured: list[Matrix]


class Discovery:
    """`budget` is that of the search. What follows it is counted apart, in `later`."""

    def __init__(self, library: Library, budget: Budget, rng: np.random.Generator) -> None:
        self._library, self._budget, self._rng = library, budget, rng
        self._searches: list[TermSearch] = []
        self.timeline, self.later = Timeline(), Budget(clock=budget.clock)
        self.score = math.nan  # Of the best model when the search ended.

    @property
    def shooting(self) -> Shooting:
        return self._searches[-1].pool.shooting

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

    def conclude(self, seconds: float) -> tuple[Conclusion, Forecast | None]:
        """Choose a model, however the search ended. The survey of its rivals gets `seconds`."""
        with np.errstate(all="ignore"):
            if len(self._searches) == 1 or self._searches[-1].pool.best is None:
                self._use_every_row()
            with self.later.portion(seconds=seconds):
                survey(self._searches[-1])
            return Conclusion.of(self._searches[-1]), self._forecast()

    def _begin(self, trajectories: list[Trajectory]) -> TermSearch:
        hooks = Hooks(lambda count: self._budget.spend(count), self._begin_step, self._improved)
        self._searches.append(TermSearch(self._library, trajectories, hooks, self._rng))
        return self._searches[-1]

    def _begin_step(self, step: str) -> None:
        if self._budget is not self.later:
            self.timeline.begin(self._budget.spent, step, "")

    def _improved(self, pool: Pool) -> None:
        if self._budget is not self.later:
            self.score = pool.score(pool.best)
            self.timeline.improved(self._budget.spent, self.score, True)

    def _use_every_row(self) -> TermSearch:
        search = self._begin(list(self._library.trajectories))
        search.go_on_from(self._searches[0])
        return search

    def _forecast(self) -> Forecast | None:
        """Each trajectory's last segment, run on."""
        pool, library = self._searches[0].pool, self._library
        fit, shooting = pool.best, pool.shooting
        assert fit is not None
        later, predicted, measured = [], [], []
        lasts = np.cumsum(shooting.pieces) - 1
        for whole, seen, last in zip(
            library.trajectories, shooting.trajectories, lasts, strict=True
        ):
            known = int(np.diff(shooting.spans[last])[0])
            times = whole.times[len(seen.times) - known :].copy()
            span, start = np.array([[0, len(times)]]), fit.starts[last][None]
            path = library.dynamics.simulate(fit.equations, times, span, start, shooting.tolerance)
            later.append(times[known:])
            predicted.append(path[known:, 0])
            measured.append(whole.values[len(seen.times) :])
        return Forecast(fit, later, predicted, measured) if any(map(len, later)) else None


def _training_part(trajectory: Trajectory) -> Trajectory:
    times, values = trajectory
    kept = int(np.searchsorted(times, times[-max(1, round(_HELD_OUT * len(times)))]))
    enough = len(times) >= _LEAST_ROWS_TO_SPARE_ANY and kept > len(times) / 2
    if enough and (~np.isnan(values[:kept])).sum(axis=0).min() >= 3:
        return Trajectory(times[:kept], values[:kept])
    return trajectory
