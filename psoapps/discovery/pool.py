"""The models that have been fitted to one set of segments, and the moves that add to them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from psoapps.discovery.integrals import IntegralRegression
from psoapps.discovery.linearisation import Linearisation
from psoapps.discovery.shooting import Fit, MultipleShooting
from psoapps.discovery.subsets import Rules, Subset, best_first_search

RIVAL_MARGIN = 10.0  # This difference in score gives odds of about 150 to 1.
_FITS_PER_EXPANSION, _MAX_EXPANSIONS, _MAX_REPLACEMENT_TERMS = 8, 40, 4  # Limits on the effort.
_SHARED, _MOST_UNLIKE = 0.6, 24
_FAR_WORSE = 1.4  # This deviance per value amounts to twice the error.


class ModelPool:
    """The best fit of each support tried. Each new best model is announced to `on_best`."""

    def __init__(self, shooting: MultipleShooting, on_best: Callable[["ModelPool"], None]) -> None:
        self.shooting, self.on_best = shooting, on_best
        self.rules = self.rules_up_to(max(shooting.library.stages))
        self.fits: dict[Subset, Fit] = {}
        self.best: Fit | None = None
        self._penalties: dict[Subset, float] = {}
        self._expanded: dict[bytes, set[Subset]] = {}  # The key is the mask of allowed columns.

    def rules_up_to(self, degree: int) -> Rules:
        """Penalise a term by BIC's log(n), plus twice the log of the number of terms as simple."""
        library, log_n = self.shooting.library, math.log(self.shooting.count)
        degrees = np.maximum(library.degrees, 1)
        as_simple = library.states * (degrees <= degrees[:, None]).sum(axis=1)
        free = (library.uses & (library.ranges[:, 0] < library.ranges[:, 1])).sum(axis=1)
        penalties = np.tile(log_n * (1 + free) + 2 * np.log(as_simple), library.states)
        within = np.tile(degrees <= max(degree, 1), library.states)
        allowed = library.allowed & within | library.required
        return Rules(penalties, allowed, library.required, library.groups, library.max_terms)

    def score(self, fit: Fit | None) -> float:
        return math.inf if fit is None else fit.deviance + self._penalty(fit.support)

    @property
    def best_score(self) -> float:
        return self.score(self.best)

    def ranked(self) -> list[Fit]:
        return sorted((f for f in self.fits.values() if math.isfinite(f.deviance)), key=self.score)

    def unlike_each_other(self) -> list[Fit]:
        """Return good fits, the best first, of which no two share most of their terms."""
        chosen: list[Fit] = []
        for fit in (ranked := self.ranked()):
            least = ranked[0].deviance  # It is near 0 for a model that explains nothing.
            if chosen and fit.deviance > min(least + _FAR_WORSE * self.shooting.count, least / 2):
                continue
            own = set(fit.support)
            if all(
                len(own & set(x.support)) <= _SHARED * len(own | set(x.support)) for x in chosen
            ):
                chosen.append(fit)
        return chosen[:_MOST_UNLIKE]

    def add(self, *trials: Fit, patient: bool = False) -> Fit:
        """Fit one support from the best of its trials. Unless `patient`, stop if it is hopeless."""
        start = min(trials, key=lambda trial: trial.deviance)
        to_beat = self.best_score - self._penalty(start.support) + RIVAL_MARGIN
        self.keep(start)  # The run may end during the fit.
        fit = self.keep(fitted := self.shooting.fit(start, math.inf if patient else to_beat))
        if wrong := self._wrong_signs(fitted):
            kept = self.rules.admissible(column for column in fitted.support if column not in wrong)
            if kept != fitted.support:
                coefficients = fitted.equations.coefficients.copy()
                coefficients[[column for column in fitted.support if column not in kept]] = 0
                equations = fitted.equations._replace(coefficients=coefficients)
                return self.add(
                    self.shooting.trial(kept, equations, fitted.starts), patient=patient
                )
        return fit

    def _wrong_signs(self, fit: Fit) -> list[int]:
        """Return the coefficients that could drive a state below zero, where none may."""
        if (limited := self.shooting.library.never_negative) is None:
            return []
        return [c for c in fit.support if limited[c] and fit.equations.coefficients[c] < 0]

    def guess(self, support: Subset, weak_form: IntegralRegression) -> Fit:
        equations = weak_form.equations(support)
        return self.shooting.trial(support, equations, self.shooting.smooth_starts)

    def improve(self, rules: Rules, weak_form: IntegralRegression, patience: int) -> None:
        """Expand the best model not yet expanded, until several expansions bring nothing."""
        expanded = self._expanded.setdefault(rules.allowed.tobytes(), set())
        stalled, limit = 0, len(expanded) + _MAX_EXPANSIONS
        while stalled < patience and len(expanded) < limit:
            fit = next((each for each in self.ranked() if each.support not in expanded), None)
            if fit is None or (stalled and self.is_exact):
                return
            before = self.best_score
            expanded.add(fit.support)
            self._expand(fit, rules, weak_form)
            # Among models that are all wrong there is no end to small gains.
            stalled = 0 if self.best_score < before - 1 else stalled + 1

    def _expand(self, fit: Fit, rules: Rules, weak_form: IntegralRegression) -> list[Fit]:
        """Fit the new supports that look best in the linearisation of this fit."""
        linearisation, predictions = self.proposals(fit, rules)
        children = []
        for chosen, predicted in list(predictions.items())[:_FITS_PER_EXPANSION]:
            if predicted > self.best_score + RIVAL_MARGIN:
                break
            trials = [linearisation.trial(chosen)]
            if trials[0].deviance > fit.deviance + 0.1 * self.shooting.count:
                trials.append(self.guess(trials[0].support, weak_form))
            children.append(self.add(*trials))
        return children

    def replace_equations(
        self, rules: Rules, weak_form: IntegralRegression, only_shorter: bool = False
    ) -> None:
        """Try other whole equations in the best model. Small moves can't reach those."""
        size = len(self.shooting.library.degrees)
        choices = [rules] if only_shorter else [self.rules_up_to(1), rules]
        for state in range(self.shooting.library.states):
            assert self.best is not None
            base, own = self.best, slice(state * size, (state + 1) * size)
            others = [column for column in base.support if column // size != state]
            limit, tried = min(len(base.support) - len(others), _MAX_REPLACEMENT_TERMS), []
            if only_shorter and limit < _MAX_REPLACEMENT_TERMS:
                continue
            if only_shorter and len(base.support) - len(others) == limit:
                limit -= 1
            for new in (e for each in choices for e in weak_form.alternatives(each, state, limit)):
                if (support := rules.admissible([*new, *others])) in self.fits:
                    continue
                kept = np.isin(np.arange(len(rules.penalties)), support)
                coefficients = base.equations.coefficients * kept
                coefficients[own] = weak_form.equations(support).coefficients[own]
                equations = base.equations._replace(coefficients=coefficients)
                tried.append(self.add(self.shooting.trial(support, equations, base.starts)))
            # The other equations were chosen to suit the old one, so give them a move or two.
            nearest = min(tried, key=self.score, default=None)
            if self.score(nearest) < self.score(base) + self.shooting.count:
                self.descend(nearest, rules, weak_form)

    def descend(self, fit: Fit | None, rules: Rules, weak_form: IntegralRegression) -> None:
        """Expand a model whatever its rank, and then its best child as long as that is better."""
        while fit is not None and math.isfinite(fit.deviance):
            child = min(self._expand(fit, rules, weak_form), key=self.score, default=None)
            fit = child if self.score(child) < self.score(fit) - 1 else None

    def proposals(self, fit: Fit, rules: Rules) -> tuple[Linearisation, dict[Subset, float]]:
        """Return a linearisation, and predicted scores for untried subsets of its columns."""
        columns = np.union1d(np.flatnonzero(rules.allowed), fit.support).astype(np.int64)
        linear = Linearisation(self.shooting, fit, columns)
        start = tuple(np.searchsorted(columns, fit.support).tolist())
        found = best_first_search(linear.regression, rules.of(columns), linear.deviance, [start], 6)
        untried = (each for each in found if linear.support(each) not in self.fits)
        ranked, limit = sorted(untried, key=found.__getitem__), self.best_score + RIVAL_MARGIN
        if ranked and found[ranked[0]] < limit - 0.2 * self.shooting.count:
            # Far from the truth, the prediction favours many terms. So sizes take turns.
            sizes = [len(each) for each in ranked]
            turns = {each: sizes[:i].count(len(each)) for i, each in enumerate(ranked)}
            ranked[1:] = sorted(
                ranked[1:], key=lambda s: (found[s] > limit, turns[s], abs(len(s) - len(start)))
            )
        return linear, {chosen: found[chosen] for chosen in ranked}

    @property
    def is_exact(self) -> bool:
        """Return whether the best model leaves no more than the data's precision unexplained."""
        if self.best is None:
            return False
        squares = ((self.best.residuals / self.shooting.floors) ** 2).sum()
        return bool(squares < 2 * self.shooting.count)

    def _penalty(self, support: Subset) -> float:
        if support not in self._penalties:
            tied = [group[0] for group in self.shooting.library.transfers(support)]  # Not free.
            free = [column for column in support if column not in tied]
            self._penalties[support] = float(self.rules.penalties[free].sum())
        return self._penalties[support]

    def keep(self, fit: Fit) -> Fit:
        if self._wrong_signs(fit):
            fit = replace(fit, deviance=math.inf)
        if fit.support not in self.fits or fit.deviance < self.fits[fit.support].deviance:
            self.fits[fit.support] = fit
        if self.score(fit) < self.best_score:
            self.best = fit
            self.on_best(self)
        return self.fits[fit.support]
