"""The search for terms, from first guesses to a final ranking."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.discovery.adequacy import Adequacy
from psoapps.discovery.integrals import IntegralRegression, Windows
from psoapps.discovery.library import Coefficients, Library, Trajectory
from psoapps.discovery.pool import RIVAL_MARGIN, Pool, rules_for
from psoapps.discovery.shooting import Fit, Shooting
from psoapps.discovery.smoothing import Smoothed
from psoapps.discovery.subsets import Rules
from psoapps.discovery.swarms import best_constants, try_structures

_SEGMENT = 7.0  # In time scales: about one swing of an oscillation.
_LEAST_ROWS, _MOST_PIECES = 10, 150  # Of a segment, and of a trajectory.
_PATIENCE, _MOST_ROUNDS, _FEW_VALUES = 3, 8, 600
_CARRIED, _MOST_ESCAPES = 6, 3
_MOST_JOINING_COST = 0.1  # In misfit for each value: a tenth more variance.


@dataclass(frozen=True)
class Hooks:
    """Each may raise, to end the search."""

    spend: Callable[[int], None]  # Before so many simulations; with 0, only to look at the clock.
    begin: Callable[[str], None]
    improved: Callable[[Pool], None]


class TermSearch:
    """On one set of trajectories. `pool` always holds the best model so far."""

    def __init__(
        self, library: Library, trajectories: Sequence[Trajectory], hooks: Hooks,
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        self._library, self._hooks, self._rng = library, hooks, rng
        self.curves = [Smoothed.of(each) for each in trajectories]
        scales = [_time_scale(*pair) for pair in zip(trajectories, self.curves, strict=True)]
        pieces = [
            min(
                round(np.ptp(each.times) / (_SEGMENT * scale)),
                len(each.times) // _LEAST_ROWS,
                _MOST_PIECES,
            )
            or 1
            for each, scale in zip(trajectories, scales, strict=True)
        ]
        noise = min(
            (curve.noise / np.nanstd(each.values, axis=0).clip(1e-300)).min()
            for each, curve in zip(trajectories, self.curves, strict=True)
        )
        tolerance = 1e-6 if noise > 2e-3 else 1e-9
        shooting = Shooting(
            library, trajectories, self.curves, pieces, tolerance, lambda: hooks.spend(1)
        )
        self.pool = Pool(shooting, hooks.improved)
        self._scale = float(np.median(scales))
        self._windows = self._new_windows()
        # Few values leave many models nearly as good, and make each quick to try.
        self._doubt = 3 if shooting.count < _FEW_VALUES else 1
        self._guesser: IntegralRegression | None = None

    @property
    def guesser(self) -> IntegralRegression:
        if self._guesser is None:
            self._guesser = IntegralRegression(
                self._windows, self._constants(self._library.stages[0])
            )
        return self._guesser

    def adequacy(self, fit: Fit | None = None) -> Adequacy:
        fit = fit or self.pool.best
        assert fit is not None
        return Adequacy.of(fit, self.pool.shooting, self.curves)

    def from_scratch(self, given: Coefficients | None = None) -> None:
        """Degree by degree. `given` joins the first guesses."""
        pool, library, shooting = self.pool, self._library, self.pool.shooting
        self._hooks.begin("guesses")
        self._offer_least()
        if given is not None:
            subset = pool.rules.lawful(np.flatnonzero(given.coefficients))
            pool.offer(
                [
                    shooting.trial(subset, given, shooting.smooth_starts),
                    pool.guess(subset, self.guesser),
                ]
            )
        for degree in library.stages:
            rules = rules_for(library, shooting.count, degree)
            self._hooks.begin("moves")
            if degree > 1:  # The lower degree's best, before better guesses put it out of sight.
                pool.follow(pool.best, rules, self.guesser)
            fruitless = 0
            for attempt in range(_MOST_ROUNDS):
                before = pool.score(pool.best)
                self._round(rules, self._fresh_guesser() if attempt else self.guesser)
                fruitless = 0 if pool.score(pool.best) < before - 1 else fruitless + 1
                if pool.is_exact or fruitless == self._doubt or degree < min(2, library.stages[-1]):
                    break
            if pool.is_exact:
                return
        for attempt in range(_MOST_ESCAPES if library.uses.any() else 1):
            if not self.adequacy().holds:
                self._escape(library.stages[(attempt + 1) % len(library.stages)])

    def _escape(self, degree: int) -> None:
        """When the moves have stalled on a model that doesn't explain the data."""
        pool, before = self.pool, self.pool.score(self.pool.best)
        self._hooks.begin("swarm")
        self._windows = self._new_windows()
        guesser = IntegralRegression(self._windows, self._constants(degree))
        for subset in guesser.subsets(pool.rules):
            pool.offer([pool.guess(subset, guesser)])
        try_structures(pool, pool.rules, guesser, self._rng)
        if improved := pool.score(pool.best) < before:
            self._guesser = guesser
        self._hooks.begin("moves")
        pool.improve(pool.rules, guesser, _PATIENCE if improved else 1)

    def go_on_from(self, other: "TermSearch") -> None:
        """Take over the best models of a search on some of these rows."""
        assert other.pool.best is not None
        self._guesser = IntegralRegression(self._windows, other.pool.best.equations.constants)
        self._carry(other.pool, self.pool)
        self._offer_least()

    def finish(self) -> None:
        """Join segments as far as the best model bears it, which shows weak terms more clearly."""
        self._hooks.begin("joining")
        while self.pool.best and max(self.pool.shooting.pieces) > 1:
            shooting, best = self.pool.shooting, self.pool.best
            longer = shooting.with_pieces([math.ceil(count / 3) for count in shooting.pieces])
            joined = longer.fit(
                longer.carried(best, shooting), best.misfit + _MOST_JOINING_COST * shooting.count
            )
            freed = best.starts.size - joined.starts.size
            if not joined.misfit - best.misfit < _MOST_JOINING_COST * shooting.count + 2 * freed:
                break
            pool = Pool(longer, self._hooks.improved)
            pool.offer([joined])
            self._carry(self.pool, pool)
            self.pool = pool
        self._hooks.begin("moves")
        self.pool.improve(self.pool.rules, self.guesser, _PATIENCE)

    def _round(self, rules: Rules, guesser: IntegralRegression) -> None:
        pool = self.pool
        self._hooks.begin("guesses")
        guessed = [s for s in guesser.subsets(rules) if s not in pool.fits]
        for subset in guessed:
            pool.offer([pool.guess(subset, guesser)])
        self._hooks.begin("moves")
        if not (pool.is_exact or (self._doubt == 1 and self.adequacy().holds)):
            pool.replace_equations(rules, guesser)
        pool.improve(rules, guesser, _PATIENCE)

    def _fresh_guesser(self) -> IntegralRegression:
        assert self.pool.best is not None
        used = self._library.uses[
            np.array(self.pool.best.subset, dtype=int) % len(self._library.degrees)
        ]
        constants = np.where(
            used.any(axis=0), self.pool.best.equations.constants, self.guesser.constants
        )
        return IntegralRegression(self._new_windows(), constants)

    def _new_windows(self) -> Windows:
        length = self._scale * 3 ** self._rng.uniform(-1.2, 0.5)
        return Windows(
            self._library, self.pool.shooting.trajectories, self.curves, length, self._rng
        )

    def _offer_least(self) -> None:
        """The model with no more than the required terms, and those at zero: it can't fail."""
        library, shooting = self._library, self.pool.shooting
        still = Coefficients(np.zeros(len(library.allowed)), np.sqrt(library.ranges.prod(axis=1)))
        self.pool.offer([shooting.trial(self.pool.rules.lawful([]), still, shooting.smooth_starts)])

    def _carry(self, source: Pool, target: Pool) -> None:
        for fit in source.ranked()[:_CARRIED]:
            if source.score(fit) < source.score(source.best) + 3 * RIVAL_MARGIN:
                target.offer([target.shooting.carried(fit, source.shooting)])

    def _constants(self, degree: int) -> Vector:
        rules = rules_for(self._library, self.pool.shooting.count, degree)
        return best_constants(self._windows, rules, self._rng, lambda: self._hooks.spend(0))


def _time_scale(trajectory: Trajectory, curve: Smoothed) -> float:
    """How long the quickest state takes to change by its own spread."""
    times = trajectory.times
    speeds = np.sqrt(np.mean(curve.at(times, derivative=1) ** 2, axis=0))
    with np.errstate(all="ignore"):
        scales = np.nanstd(trajectory.values, axis=0) / speeds
    return float(np.min(scales, where=scales > 0, initial=np.ptp(times)))
