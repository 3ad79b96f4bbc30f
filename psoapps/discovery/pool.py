"""The models that have been fitted to one set of segments, and the moves that add to them."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from psoapps.discovery.integrals import IntegralRegression
from psoapps.discovery.library import Library
from psoapps.discovery.linearisation import Linearisation
from psoapps.discovery.shooting import Fit, Shooting
from psoapps.discovery.subsets import Rules, Subset, explore

RIVAL_MARGIN = 10.0  # In score: odds of about 150 to 1.
_FITTED_PER_EXPANSION = 8
_MOST_EXPANSIONS = 40
_MOST_IN_A_REPLACEMENT = 4


def rules_for(library: Library, count: int, degree: int) -> Rules:
    """A term costs the log of the number of values, and twice that of the terms as plain as it."""
    degrees = np.maximum(library.degrees, 1)
    as_plain = library.states * (degrees <= degrees[:, None]).sum(axis=1)
    free = (library.uses & (library.ranges[:, 0] < library.ranges[:, 1])).sum(axis=1)
    prices = np.tile(math.log(count) * (1 + free) + 2 * np.log(as_plain), library.states)
    within = np.tile(degrees <= max(degree, 1), library.states)
    allowed = library.allowed & within | library.required
    return Rules(prices, allowed, library.required, library.rivalry, library.most_terms)


class Pool:
    """`on_best` hears of each new best model."""

    def __init__(self, shooting: Shooting, on_best: Callable[["Pool"], None]) -> None:
        self.shooting, self._on_best = shooting, on_best
        self.rules = rules_for(shooting.library, shooting.count, max(shooting.library.stages))
        self.fits: dict[Subset, Fit] = {}
        self.best: Fit | None = None
        self._expanded: dict[bytes, set[Subset]] = {}  # For each choice of columns.

    def score(self, fit: Fit | None) -> float:
        return math.inf if fit is None else fit.misfit + self._price(fit.subset)

    def ranked(self) -> list[Fit]:
        return sorted((f for f in self.fits.values() if math.isfinite(f.misfit)), key=self.score)

    def offer(self, trials: Iterable[Fit], patient: bool = False) -> Fit:
        """Fit the best of some first trials of one subset. Unless `patient`, a hopeless one is
        left unfinished."""
        start = min(trials, key=lambda trial: trial.misfit)
        to_beat = self.score(self.best) - self._price(start.subset) + RIVAL_MARGIN
        self._keep(start)  # In case the run ends during the fit.
        return self._keep(self.shooting.fit(start, math.inf if patient else to_beat))

    def guess(self, subset: Subset, guesser: IntegralRegression) -> Fit:
        return self.shooting.trial(subset, guesser.equations(subset), self.shooting.smooth_starts)

    def improve(self, rules: Rules, guesser: IntegralRegression, patience: int) -> None:
        """Expand the best model not yet expanded, until several expansions bring nothing."""
        expanded = self._expanded.setdefault(rules.allowed.tobytes(), set())
        fruitless, most = 0, len(expanded) + _MOST_EXPANSIONS
        while fruitless < patience and len(expanded) < most:
            fit = next((each for each in self.ranked() if each.subset not in expanded), None)
            if fit is None or (fruitless and self.is_exact):
                return
            before = self.score(self.best)
            expanded.add(fit.subset)
            self.expand(fit, rules, guesser)
            # Among models that are all wrong there is no end to small gains.
            fruitless = 0 if self.score(self.best) < before - 1 else fruitless + 1

    def expand(self, fit: Fit, rules: Rules, guesser: IntegralRegression) -> list[Fit]:
        """Fit the new choices of terms that look best from this fit."""
        linearisation, promises = self.proposals(fit, rules)
        children = []
        for chosen, promise in list(promises.items())[:_FITTED_PER_EXPANSION]:
            if promise > self.score(self.best) + RIVAL_MARGIN:
                break
            trials = [linearisation.trial(chosen)]
            if trials[0].misfit > fit.misfit + 0.1 * self.shooting.count:
                trials.append(self.guess(trials[0].subset, guesser))
            children.append(self.offer(trials))
        return children

    def replace_equations(self, rules: Rules, guesser: IntegralRegression) -> None:
        """Try other whole equations in the best model. Small moves can't reach those."""
        size = len(self.shooting.library.degrees)
        for state in range(self.shooting.library.states):
            assert self.best is not None
            base, own = self.best, slice(state * size, (state + 1) * size)
            others = [column for column in base.subset if column // size != state]
            most = min(len(base.subset) - len(others), _MOST_IN_A_REPLACEMENT)
            linear = rules_for(self.shooting.library, self.shooting.count, 1)
            tried = []
            for equation in (
                e for each in (linear, rules) for e in guesser.alternatives(each, state, most)
            ):
                if (subset := rules.lawful([*equation, *others])) in self.fits:
                    continue
                kept = np.isin(np.arange(len(rules.prices)), subset)
                coefficients = base.equations.coefficients * kept
                coefficients[own] = guesser.equations(subset).coefficients[own]
                equations = base.equations._replace(coefficients=coefficients)
                tried.append(self.offer([self.shooting.trial(subset, equations, base.starts)]))
            # The other equations were chosen to suit the old one, so give them a move or two.
            nearest = min(tried, key=self.score, default=None)
            if self.score(nearest) < self.score(base) + self.shooting.count:
                self.follow(nearest, rules, guesser)

    def follow(self, fit: Fit | None, rules: Rules, guesser: IntegralRegression) -> None:
        """Expand a model, and then its best offspring while that is better, whatever its rank."""
        while fit is not None and math.isfinite(fit.misfit):
            child = min(self.expand(fit, rules, guesser), key=self.score, default=None)
            fit = child if self.score(child) < self.score(fit) - 1 else None

    def proposals(self, fit: Fit, rules: Rules) -> tuple[Linearisation, dict[Subset, float]]:
        """Choices of the linearisation's columns not yet fitted, and their predicted scores."""
        columns = np.union1d(np.flatnonzero(rules.allowed), fit.subset).astype(np.int64)
        linear = Linearisation(self.shooting, fit, columns)
        start = tuple(np.searchsorted(columns, fit.subset).tolist())
        found = explore(linear.regression, rules.of(columns), linear.misfit, [start], patience=6)
        ranked = sorted(
            (s for s in found if linear.subset(s) not in self.fits), key=found.__getitem__
        )
        limit = self.score(self.best) + RIVAL_MARGIN
        if ranked and found[ranked[0]] < limit - 0.2 * self.shooting.count:
            # Far from the truth, the prediction favours many terms. So sizes take turns.
            turns = {
                s: sum(len(other) == len(s) for other in ranked[:i]) for i, s in enumerate(ranked)
            }
            ranked[1:] = sorted(
                ranked[1:], key=lambda s: (found[s] > limit, turns[s], abs(len(s) - len(start)))
            )
        return linear, {chosen: found[chosen] for chosen in ranked}

    @property
    def is_exact(self) -> bool:
        """Whether the best model leaves no more than the data's precision unexplained."""
        if self.best is None:
            return False
        squares = ((self.best.residuals / self.shooting.floors) ** 2).sum()
        return bool(squares < 2 * self.shooting.count)

    def _price(self, subset: Subset) -> float:
        return float(self.rules.prices[list(subset)].sum())

    def _keep(self, fit: Fit) -> Fit:
        if fit.subset not in self.fits or fit.misfit < self.fits[fit.subset].misfit:
            self.fits[fit.subset] = fit
        if self.score(fit) < self.score(self.best):
            self.best = fit
            self._on_best(self)
        return self.fits[fit.subset]
