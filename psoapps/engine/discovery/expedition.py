"""A whole discovery: search without the ends of the data, predict those, then use every row."""

import math
from contextlib import suppress
from dataclasses import dataclass
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.library import Library, Trajectory
from psoapps.engine.discovery.conclusion import Conclusion, survey
from psoapps.engine.discovery.search import Hooks, TermSearch
from psoapps.engine.discovery.shooting import Fit, Shooting
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.limits import Stopped

_HELD_OUT = 0.15
_LEAST_ROWS_TO_SPARE_ANY = 12


@dataclass(frozen=True)
class Forecast:
    """By the best model of a search that never saw these rows."""

    fit: Fit
    times: list[Vector]  # For each trajectory; empty where nothing was held out.
    predicted: list[Matrix]
    measured: list[Matrix]


class Expedition:
    """The run's evaluator counts and stops its `search`. What follows is counted apart."""

    def __init__(self, library: Library) -> None:
        self._library, self._searches = library, list[TermSearch]()
        self._evaluator: Evaluator | None = None  # During the search.
        self._deadline = math.inf  # After it.
        self.later_evaluations = 0

    @property
    def shooting(self) -> Shooting:
        return self._searches[-1].pool.shooting

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> None:
        self._evaluator, self._rng = evaluator, rng
        with np.errstate(all="ignore"):
            training = [_training_part(each) for each in self._library.trajectories]
            self._begin(training).from_scratch()
            self._use_every_row().finish()

    def conclude(self, seconds: float) -> tuple[Conclusion, Forecast | None]:
        """However the search ended. The survey of rival models gets this long."""
        self._evaluator = None
        with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
            if len(self._searches) == 1 or self._searches[-1].pool.best is None:
                self._use_every_row()
            self._deadline = perf_counter() + seconds
            with suppress(Stopped):
                survey(self._searches[-1])
            self._deadline = math.inf
            return Conclusion.of(self._searches[-1]), self._forecast()

    def _spend(self, evaluations: int) -> None:
        if self._evaluator:
            self._evaluator.spend(evaluations)
        elif perf_counter() > self._deadline:
            raise Stopped("time")
        else:
            self.later_evaluations += evaluations

    def _begin(self, trajectories: list[Trajectory]) -> TermSearch:
        hooks = Hooks(
            self._spend,
            lambda step: self._evaluator.begin(step) if self._evaluator else None,
            lambda pool: self._evaluator.adopt(pool.score(pool.best)) if self._evaluator else None,
        )
        self._searches.append(TermSearch(self._library, trajectories, hooks, self._rng))
        return self._searches[-1]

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
