"""The search for a model's support, from weak-form guesses to fits over long segments."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from psoapps.core.arrays import Vector
from psoapps.discovery.adequacy import Adequacy
from psoapps.discovery.integrals import IntegralRegression, Windows
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.pool import RIVAL_MARGIN, ModelPool
from psoapps.discovery.shooting import MultipleShooting
from psoapps.discovery.smoothing import Splines
from psoapps.discovery.subsets import Rules
from psoapps.discovery.swarms import best_constants, try_supports
from psoapps.discovery.terms import Coefficients

_SEGMENT = 7.0  # A segment lasts this many time scales, about one period of an oscillation.
_MIN_SEGMENT_ROWS, _MAX_SEGMENTS = 10, 150
_PATIENCE, _MAX_ROUNDS, _MAX_ESCAPES, _MAX_TRANSFERS = 3, 8, 3, 6  # Limits on the effort.
_FEW_VALUES = 600  # Fewer leave many models nearly as good, and make each quick to try.
_MAX_JOINING_COST = 0.1  # This deviance per value amounts to a tenth more variance.


class SearchHooks(NamedTuple):
    """The search's callbacks. Each may raise, to end the search."""

    spend: Callable[[int], None]  # It gets the number of simulations due, or 0 to check the clock.
    begin: Callable[[str], None]  # It gets the name of each stage.
    improved: Callable[[ModelPool], None]


class TermSearch:
    """A search on one set of trajectories. `pool` always holds the best model so far."""

    def __init__(
        self, library: Library, data: Sequence[Trajectory], hooks: SearchHooks, rng: Generator
    ) -> None:
        self._library, self._hooks, self._rng = library, hooks, rng
        splines = [Splines.of(each) for each in data]
        scales = list(map(_time_scale, data, splines))
        noise = min(
            (spline.noise / np.nanstd(each.values, axis=0).clip(1e-300)).min()
            for each, spline in zip(data, splines, strict=True)
        )
        segments = list(map(_segment_count, data, scales))
        tolerance = 1e-6 if noise > 2e-3 else 1e-9
        shooting = MultipleShooting(library, data, splines, segments, tolerance, hooks.spend)
        self.pool, self._scale = ModelPool(shooting, hooks.improved), float(np.median(scales))
        self._windows = self._new_windows()
        self._few_values = shooting.count < _FEW_VALUES

    @cached_property
    def weak_form(self) -> IntegralRegression:
        return IntegralRegression(self._windows, self._constants(self._library.stages[0]))

    def adequacy(self) -> Adequacy:
        assert self.pool.best is not None
        return Adequacy.of(self.pool.best, self.pool.shooting)

    def from_scratch(self, given: Coefficients | None = None) -> None:
        """Search one degree after another. A `given` model joins the first guesses."""
        pool, library, shooting = self.pool, self._library, self.pool.shooting
        self._hooks.begin("guesses")
        self._add_null_model()
        if given is not None:
            support = pool.rules.admissible(np.flatnonzero(given.coefficients))
            trial = shooting.trial(support, given, shooting.smooth_starts)
            pool.add(trial, pool.guess(support, self.weak_form))
        for degree in library.stages:
            rules = pool.rules_up_to(degree)
            self._hooks.begin("moves")
            if degree > 1:  # Extend the lower degree's best model, before better guesses bury it.
                pool.descend(pool.best, rules, self.weak_form)
            stalled, patience = 0, _PATIENCE if self._few_values else 1
            for attempt in range(_MAX_ROUNDS):
                before = pool.best_score
                self._round(rules, self._new_weak_form() if attempt else self.weak_form)
                stalled = 0 if pool.best_score < before - 1 else stalled + 1
                if pool.is_exact or stalled == patience or degree < min(2, library.stages[-1]):
                    break
            if pool.is_exact:
                return
        for attempt in range(_MAX_ESCAPES if library.uses.any() else 1):
            if not self.adequacy().is_adequate:
                self._escape(library.stages[(attempt + 1) % len(library.stages)])

    def _escape(self, degree: int) -> None:
        """Use a swarm to leave a local minimum whose model doesn't explain the data."""
        pool, before = self.pool, self.pool.best_score
        self._hooks.begin("swarm")
        self._windows = self._new_windows()
        weak_form = IntegralRegression(self._windows, self._constants(degree))
        for support in weak_form.supports(pool.rules):
            pool.add(pool.guess(support, weak_form))
        try_supports(pool, weak_form, self._rng)
        if improved := pool.best_score < before:
            self.weak_form = weak_form
        self._hooks.begin("moves")
        pool.improve(pool.rules, weak_form, _PATIENCE if improved else 1)

    def continue_from(self, other: "TermSearch") -> None:
        """Take over the best models of a search on some of these rows."""
        assert other.pool.best is not None
        self.weak_form = IntegralRegression(self._windows, other.pool.best.equations.constants)
        _transfer(other.pool, self.pool)
        self._add_null_model()

    def finish(self) -> None:
        """Join segments while the best model still fits, which shows weak terms more clearly."""
        self._hooks.begin("joining")
        while self.pool.best and max(self.pool.shooting.segments) > 1:
            shooting, best = self.pool.shooting, self.pool.best
            longer = shooting.with_segments([math.ceil(count / 3) for count in shooting.segments])
            allowance = _MAX_JOINING_COST * shooting.count
            joined = longer.fit(longer.transferred(best, shooting), best.deviance + allowance)
            freed = best.starts.size - joined.starts.size
            if not joined.deviance - best.deviance < allowance + 2 * freed:
                break
            pool = ModelPool(longer, self._hooks.improved)
            pool.add(joined)
            _transfer(self.pool, pool)
            self.pool = pool
        self._hooks.begin("moves")
        self.pool.improve(self.pool.rules, self.weak_form, _PATIENCE)

    def _round(self, rules: Rules, weak_form: IntegralRegression) -> None:
        pool = self.pool
        self._hooks.begin("guesses")
        for support in weak_form.supports(rules):
            if support not in pool.fits:
                pool.add(pool.guess(support, weak_form))
        self._hooks.begin("moves")
        if not pool.is_exact and (self._few_values or not self.adequacy().is_adequate):
            pool.replace_equations(rules, weak_form)
        pool.improve(rules, weak_form, _PATIENCE)

    def _new_weak_form(self) -> IntegralRegression:
        assert self.pool.best is not None
        used = self._library.constants_in(self.pool.best.support)
        constants = np.where(used, self.pool.best.equations.constants, self.weak_form.constants)
        return IntegralRegression(self._new_windows(), constants)

    def _new_windows(self) -> Windows:
        length = self._scale * 3 ** self._rng.uniform(-1.2, 0.5)
        return Windows(self.pool.shooting, length, self._rng)

    def _add_null_model(self) -> None:
        """Add the model with only the required terms, starting at zero, since it can't fail."""
        library, shooting = self._library, self.pool.shooting
        zero = Coefficients(np.zeros(len(library.allowed)), np.sqrt(library.ranges.prod(axis=1)))
        self.pool.add(shooting.trial(self.pool.rules.admissible([]), zero, shooting.smooth_starts))

    def _constants(self, degree: int) -> Vector:
        rules = self.pool.rules_up_to(degree)
        return best_constants(self._windows, rules, self._rng, lambda: self._hooks.spend(0))


def _transfer(source: ModelPool, target: ModelPool) -> None:
    for fit in source.ranked()[:_MAX_TRANSFERS]:
        if source.score(fit) < source.best_score + 3 * RIVAL_MARGIN:
            target.add(target.shooting.transferred(fit, source.shooting))


def _segment_count(trajectory: Trajectory, time_scale: float) -> int:
    wanted = round(float(np.ptp(trajectory.times)) / (_SEGMENT * time_scale))
    return min(wanted, len(trajectory.times) // _MIN_SEGMENT_ROWS, _MAX_SEGMENTS) or 1


def _time_scale(trajectory: Trajectory, splines: Splines) -> float:
    """Return the time in which the fastest state changes by its own standard deviation."""
    speeds = np.sqrt(np.mean(splines.at(trajectory.times, derivative=1) ** 2, axis=0))
    with np.errstate(all="ignore"):
        scales = np.nanstd(trajectory.values, axis=0) / speeds
    return float(np.min(scales, where=scales > 0, initial=np.ptp(trajectory.times)))
