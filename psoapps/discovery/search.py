"""The search for a model's support, from weak-form guesses to fits over long segments."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from psoapps.core.arrays import Vector
from psoapps.core.errors import RunError
from psoapps.discovery.adequacy import Adequacy
from psoapps.discovery.integrals import IntegralRegression, Mapper, Windows
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.pool import RIVAL_MARGIN, ModelPool
from psoapps.discovery.shooting import Fit, MultipleShooting
from psoapps.discovery.smoothing import Splines
from psoapps.discovery.subsets import Rules
from psoapps.discovery.swarms import best_constants, try_supports
from psoapps.discovery.terms import Coefficients

_SEGMENT = 7.0  # A segment lasts this many time scales, about one period of an oscillation.
_MIN_SEGMENT_ROWS, _MAX_SEGMENTS = 10, 150
_PATIENCE, _MAX_ROUNDS, _MAX_ESCAPES, _MAX_TRANSFERS = 3, 8, 3, 4  # Limits on the effort.
_SHORT = 4  # A longer equation is seldom the true one, so the search goes on.
_JOINED = 3  # So many segments become one.
_FEW_VALUES = 600  # Fewer leave many models nearly as good, and make each quick to try.
# Deviances per value. They amount to a tenth more variance, and to twice the error.
_MAX_JOINING_COST, _MAX_JOINING_COST_IF_WRONG = 0.1, 1.4


class SearchHooks(NamedTuple):
    """The search's callbacks. Each may raise, to end the search."""

    spend: Callable[[int], None]  # It gets the number of simulations due, or 0 to check the clock.
    begin: Callable[[str], None]  # It gets the name of each stage.
    improved: Callable[[ModelPool], None]
    each: Mapper = map  # It may spread the equations over threads.


class TermSearch:
    """A search on one set of trajectories. `pool` always holds the best model so far."""

    def __init__(
        self,
        library: Library,
        data: Sequence[Trajectory],
        hooks: SearchHooks,
        rng: Generator,
        splines: Sequence[Splines] = (),
        whole: bool = False,
    ) -> None:
        """`splines` must hold a guess at any hidden states. A `whole` record is not cut."""
        self._library, self._hooks, self._rng = library, hooks, rng
        splines, size = splines or [Splines.of(each) for each in data], library.measured
        scales = [
            time_scale(t, spline.first(size)) for t, spline in zip(data, splines, strict=True)
        ]
        noise = min(
            (spline.noise[:size] / np.nanstd(each.values[:, :size], axis=0).clip(1e-300)).min()
            for each, spline in zip(data, splines, strict=True)
        )
        segments = [1] * len(data) if whole else list(map(_segment_count, data, scales))
        tolerance = 1e-6 if noise > 2e-3 or library.hidden else 1e-9
        shooting = MultipleShooting(library, data, splines, segments, tolerance, hooks.spend)
        self.pool, self._scale = ModelPool(shooting, hooks.improved), float(np.median(scales))
        self._judged: tuple[Fit, Adequacy] | None = None
        self.whole = whole
        self._few_values = shooting.count < _FEW_VALUES

    @cached_property
    def _windows(self) -> Windows:
        return self._new_windows()

    @cached_property
    def weak_form(self) -> IntegralRegression:
        return IntegralRegression(self._windows, self._constants(self._library.stages[0]))

    def adequacy(self) -> Adequacy:
        assert self.pool.best is not None
        if self._judged is None or self._judged[0] is not self.pool.best:
            self._judged = self.pool.best, Adequacy.of(self.pool.best, self.pool.shooting)
        return self._judged[1]

    @property
    def is_adequate(self) -> bool:
        return self.pool.best is not None and self.adequacy().is_adequate

    @property
    def _longest(self) -> int:
        """The most terms in one equation of the best model."""
        assert self.pool.best is not None
        states = np.array(self.pool.best.support, dtype=np.int64) // len(self._library.degrees)
        return int(np.bincount(states).max(initial=0))

    def splines_of_the_best(self, on: Sequence[Splines] = ()) -> list[Splines]:
        """Return the measured states' splines, or these, with the best model's hidden states."""
        shooting, size = self.pool.shooting, self._library.measured
        if not self._library.hidden or self.pool.best is None:
            return list(on or shooting.splines)
        each = zip(
            on or shooting.splines,
            shooting.trajectories,
            shooting.paths(self.pool.best),
            strict=True,
        )
        return [s.first(size).with_paths(t.times, list(path.T[size:])) for s, t, path in each]

    def follow_the_best(self) -> None:
        """Base the weak form on the best model's own hidden states."""
        assert self.pool.best is not None
        self.pool.shooting.follow(self.splines_of_the_best())
        self._windows = self._new_windows()
        self.weak_form = IntegralRegression(self._windows, self.pool.best.equations.constants)

    def briefly(self) -> None:
        """Fit the weak form's guesses at each degree, and improve on the best."""
        pool = self.pool
        self.add_null_model()
        for degree in self._library.stages[1:] or self._library.stages:
            rules = pool.rules_up_to(degree)
            self._hooks.begin("guesses")
            self._fit_guesses(rules, self.weak_form)
            self._hooks.begin("moves")
            # A guess may have taken the known part's role.
            if self._library.known_starts is not None:
                pool.descend(pool.fits.get(pool.rules.admissible([])), rules, self.weak_form)
            pool.improve(rules, self.weak_form, 1)
            if pool.is_exact:
                return

    def _fit_guesses(self, rules: Rules, weak_form: IntegralRegression) -> None:
        pool = self.pool
        supports = (
            each for each in weak_form.supports(rules, self._hooks.each) if each not in pool.fits
        )
        for trial in sorted((pool.guess(each, weak_form) for each in supports), key=pool.score):
            assert pool.best is not None
            # Once a model explains the data, the moves find any term that a larger guess has.
            if len(trial.support) <= len(pool.best.support) or not self.is_adequate:
                pool.add(trial)

    def polish(self) -> None:
        self._hooks.begin("moves")
        self.pool.improve(
            self.pool.rules,
            self.weak_form,
            1 if self.is_adequate and not self._few_values else _PATIENCE,
        )

    def from_scratch(self, given: Coefficients | None = None, thorough: bool = True) -> None:
        """Search one degree after another. A `given` model joins the first guesses.

        Unless it is `thorough`, it doesn't persist where no model seems to explain the data.
        """
        pool, library, shooting = self.pool, self._library, self.pool.shooting
        self._hooks.begin("guesses")
        self.add_null_model()
        if given is not None:
            support = pool.rules.admissible(np.flatnonzero(given.coefficients))
            trial = shooting.trial(support, given, shooting.smooth_starts)
            pool.add(trial, pool.guess(support, self.weak_form))
        if not (self._few_values and thorough):
            self.briefly()
            self.join_if_driven()
            pool = self.pool
            if self.is_adequate and not pool.is_exact:  # A long equation may mimic a short one.
                pool.replace_equations(pool.rules, self.weak_form, only_shorter=True)
            if not thorough or (self.is_adequate and (pool.is_exact or self._longest <= _SHORT)):
                return
        # A pool of its own lets each degree build on the last, and not on the best so far.
        kept = self.pool
        if len(kept.fits) > 1 and given is None:
            self.pool = ModelPool(
                kept.shooting, lambda own: _keep_all(kept, filter(None, [own.best]))
            )
        try:
            self.add_null_model()
            self._degree_by_degree()
        finally:
            self.pool, found = kept, list(self.pool.fits.values())
            _keep_all(kept, found)
        for attempt in range(_MAX_ESCAPES if library.uses.any() else 1):
            if not (kept.is_exact or self.is_adequate):
                self._escape(library.stages[(attempt + 1) % len(library.stages)])

    def _degree_by_degree(self) -> None:
        pool, library = self.pool, self._library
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

    def on_every_row(self) -> "TermSearch":
        """Return a new search, on the whole of each trajectory."""
        library, shooting, best = self._library, self.pool.shooting, self.pool.best
        assert best is not None
        splines = list(map(Splines.of, library.trajectories, shooting.splines))
        if library.hidden:  # The best model goes on over the new rows, to guess at them.
            whole = MultipleShooting(
                library,
                library.trajectories,
                splines,
                shooting.segments,
                shooting.tolerance,
                self._hooks.spend,
                shooting,
            )
            each = zip(splines, library.trajectories, whole.paths(best), strict=True)
            splines = [s.with_paths(t.times, list(x.T[library.measured :])) for s, t, x in each]
        return TermSearch(
            library, library.trajectories, self._hooks, self._rng, splines, self.whole
        )

    def continue_from(self, other: "TermSearch") -> None:
        """Take over the best models of a search on some of these rows."""
        assert other.pool.best is not None
        self.weak_form = IntegralRegression(self._windows, other.pool.best.equations.constants)
        _transfer(other.pool, self.pool)
        if self.whole:  # The ranking compares these.
            for fit in other.pool.unlike_each_other():
                trial = self.pool.shooting.transferred(fit, other.pool.shooting)
                self.pool.add(trial, patient=True)
        self.add_null_model()
        if self.pool.best and len(self.pool.best.support) < len(other.pool.best.support) / 2:
            self.briefly()  # Those models failed on the new rows.

    def finish(self) -> None:
        """Join segments while the best model still fits, which shows weak terms more clearly."""
        self._hooks.begin("joining")
        if max(self.pool.shooting.segments) > _JOINED and self.is_adequate:
            self._join([1] * len(self.pool.shooting.segments))  # Mostly that works at once.
        while self.pool.best and max(self.pool.shooting.segments) > 1:
            if not self._join(
                [math.ceil(count / _JOINED) for count in self.pool.shooting.segments]
            ):
                break
        self.polish()

    def join_if_driven(self) -> None:
        """Simulate each record whole, if inputs drive it and no model explains it.

        A wrong model gains from the fresh start of each segment, which it won't have in use.
        """
        shooting = self.pool.shooting
        if shooting.trajectories[0].drive and max(shooting.segments) > 1 and not self.is_adequate:
            self.whole = self._join([1] * len(shooting.segments))

    def _join(self, segments: Sequence[int]) -> bool:
        shooting, best = self.pool.shooting, self.pool.best
        assert best is not None
        longer = shooting.with_segments(segments)
        cost = _MAX_JOINING_COST if self.is_adequate else _MAX_JOINING_COST_IF_WRONG
        starts_saved = best.starts.size - sum(segments) * self._library.states
        allowance = cost * shooting.count + 2 * starts_saved
        pool = ModelPool(longer, lambda _: None)
        pool.keep(longer.fit(longer.transferred(best, shooting), best.deviance + allowance))
        if pool.best is None or not pool.best.deviance - best.deviance < allowance:
            return False
        pool.on_best = self._hooks.improved
        pool.on_best(pool)
        _transfer(self.pool, pool)
        self.pool = pool
        return True

    def _round(self, rules: Rules, weak_form: IntegralRegression) -> None:
        pool = self.pool
        self._hooks.begin("guesses")
        for support in weak_form.supports(rules, self._hooks.each):
            if support not in pool.fits:
                pool.add(pool.guess(support, weak_form))
        self._hooks.begin("moves")
        if not pool.is_exact and (
            self._few_values or self._longest > _SHORT or not self.is_adequate
        ):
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

    def add_null_model(self) -> None:
        """Add the model with only the required terms, starting at zero, since it can't fail."""
        if self.pool.rules.admissible([]) not in self.pool.fits:
            null = self.null_model(self._library.usual_constants, self.pool.shooting)
            if len(self.pool.shooting.unknowns(null.support)):
                self.pool.add(null)
            else:
                self.pool.keep(null)
        if self._library.known_starts is not None:  # A known part can fail, or start far off.
            self.pool.add(self.null_model(self.weak_form.constants, self.pool.shooting))
        if self.pool.best is None:
            raise RunError(
                "the known part can't be simulated over these data. Check its equations, or give "
                "its parameters a `start`."
            )

    def null_model(self, constants: Vector, shooting: MultipleShooting) -> Fit:
        zero = Coefficients(np.zeros(len(self._library.allowed)), constants)
        return shooting.trial(self.pool.rules.admissible([]), zero, shooting.smooth_starts)

    def _constants(self, degree: int) -> Vector:
        rules = self.pool.rules_up_to(degree)
        return best_constants(self._windows, rules, self._rng, lambda: self._hooks.spend(0))


def _keep_all(pool: ModelPool, fits: Iterable[Fit]) -> None:
    for fit in fits:
        pool.keep(fit)


def _transfer(source: ModelPool, target: ModelPool) -> None:
    for fit in source.ranked()[:_MAX_TRANSFERS]:
        if source.score(fit) < source.best_score + 1.5 * RIVAL_MARGIN:
            target.add(target.shooting.transferred(fit, source.shooting))


def _segment_count(trajectory: Trajectory, time_scale: float) -> int:
    wanted = round(float(np.ptp(trajectory.times)) / (_SEGMENT * time_scale))
    return min(wanted, len(trajectory.times) // _MIN_SEGMENT_ROWS, _MAX_SEGMENTS) or 1


def time_scale(trajectory: Trajectory, splines: Splines) -> float:
    """Return the time in which the fastest state changes by its own standard deviation."""
    speeds = np.sqrt(np.mean(splines.at(trajectory.times, derivative=1) ** 2, axis=0))
    with np.errstate(all="ignore"):
        scales = np.nanstd(trajectory.values[:, : len(speeds)], axis=0) / speeds
    return float(np.min(scales, where=scales > 0, initial=np.ptp(trajectory.times)))
