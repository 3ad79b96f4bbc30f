"""Model selection: the model to report, its rivals, and the evidence for each term."""

import math
from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.discovery.adequacy import NEARLY_ALL, Adequacy
from psoapps.discovery.consensus import most_typical
from psoapps.discovery.linearisation import Linearisation
from psoapps.discovery.search import TermSearch
from psoapps.discovery.shooting import Fit

_MIN_EFFECTIVE_SAMPLES = 25  # Autocorrelation never reduces the sample size below this.
_WORTH_A_TERM = 4.0  # A term must cut an error that is tiny, but is not noise, by this factor.
_LARGER_SIZES, _AKAIKE = 1, 2.0
_CLEARLY_WORSE, _ROUGH_STEPS = 200.0, 3


def survey(search: TermSearch) -> None:
    """Fit the models on the way down to no terms, and a few larger ones."""
    pool = search.pool
    fit = pool.best
    while fit is not None and (smaller := _drop_one(search, fit, every=False)):
        fit = smaller[0] if math.isfinite(smaller[0].deviance) else None
    fit = ModelRanking(search, final=False).chosen
    _drop_one(search, fit, every=True)
    for _ in range(_LARGER_SIZES):
        linearisation, predictions = pool.proposals(fit, pool.rules)
        if larger := [each for each in predictions if len(each) > len(fit.support)]:
            trial = linearisation.trial(min(larger, key=predictions.__getitem__))
            fit = pool.add(trial, patient=True)
        if not math.isfinite(fit.deviance):
            return


def _drop_one(search: TermSearch, fit: Fit, every: bool) -> list[Fit]:
    """Refit without each term in turn if `every`, or else without the least needed term."""
    pool, columns = search.pool, np.array(fit.support, np.int64)
    if not (optional := np.flatnonzero(~pool.rules.required[columns]).tolist()):
        return []
    linearisation, own = Linearisation(pool.shooting, fit, columns), range(len(columns))
    losses = linearisation.regression.neighbours(tuple(own))[:-1, -1]
    fits, margin = [], _CLEARLY_WORSE * ModelRanking.redundancy_of(search)
    if (search.adequacy().explained > NEARLY_ALL).all() and _is_correlated(search.adequacy()):
        margin = math.inf  # The ranking forgives tiny errors, so any term may go.
    for dropped in sorted(optional, key=losses.__getitem__)[: None if every else 1]:
        is_rival = linearisation.deviance(losses[dropped]) - fit.deviance < margin
        if every and not is_rival:  # The Wald statistic says how much it is needed.
            continue
        trial = linearisation.trial(tuple(index for index in own if index != dropped))
        trials = [trial, *filter(None, [pool.fits.get(trial.support)])]
        if trial.deviance > fit.deviance + pool.shooting.count:
            trials.append(pool.guess(trial.support, search.weak_form))
        if search.is_adequate and (not is_rival or pool.score(fit) > pool.best_score + margin):
            # It is only a point on the curve of errors, so a few steps will do.
            start = min(trials, key=lambda each: each.deviance)
            fits.append(pool.keep(pool.shooting.fit(start, steps=_ROUGH_STEPS)))
        else:
            fits.append(pool.add(*trials, patient=not every))
    return fits


def _is_correlated(adequacy: Adequacy) -> bool:
    return not adequacy.mean_autocorrelation < max(0.2, 3 / math.sqrt(adequacy.counts.sum()))


class ModelRanking:
    """A search's models from best to worst, by a score that allows for autocorrelated residuals."""

    def __init__(self, search: TermSearch, final: bool = True) -> None:
        self.pool = pool = search.pool
        assert pool.best is not None
        adequacy, count = search.adequacy(), pool.shooting.count
        self.redundancy, self._least_deviance = self.redundancy_of(search), -math.inf
        # A loose solver leaves residuals that are tiny, but are no noise.
        if _is_correlated(adequacy) and (adequacy.explained > NEARLY_ALL).all():
            self._least_deviance = pool.best.deviance + 2 * count * math.log(_WORTH_A_TERM)
        # If no choice of terms is right, a driven model is chosen for how well it should predict.
        driven = pool.shooting.trajectories[0].drive is not None
        self._to_predict = driven and adequacy.has_signal and bool(adequacy.has_pattern.any())
        self.fits = sorted(pool.ranked(), key=lambda fit: (round(self.score(fit), 6), fit.deviance))
        if self._to_predict and final:
            typical = most_typical(pool.unlike_each_other(), pool.shooting)
            self.fits = [typical, *(each for each in self.fits if each.support != typical.support)]
        self.chosen, scores = self.fits[0], np.array([self.score(fit) for fit in self.fits])
        # The consensus may choose a model that others outscore. Then no gap is evidence for a term.
        self.is_outscored = bool(self._to_predict and scores.min() < scores[0] - 1e-6)
        self.gaps = np.maximum(scores - scores[0], 0)  # How much worse each fit scores.
        self._has_term = np.zeros((len(self.fits), len(pool.rules.allowed)), dtype=bool)
        for row, fit in zip(self._has_term, self.fits, strict=True):
            row[list(fit.support)] = True

    @staticmethod
    def redundancy_of(search: TermSearch) -> float:
        """Return how many autocorrelated residuals count as one."""
        if not _is_correlated(adequacy := search.adequacy()):
            return 1.0
        rho, count = adequacy.mean_autocorrelation, search.pool.shooting.count
        return min((1 + rho) / (1 - rho), max(count / _MIN_EFFECTIVE_SAMPLES, 1))

    def score(self, fit: Fit) -> float:
        deviance = max(self.pool.shooting.lenient_deviance(fit), self._least_deviance)
        if self._to_predict:
            return _AKAIKE * len(fit.support) + deviance / self.redundancy
        return self.pool.score(fit) - fit.deviance + deviance / self.redundancy

    def standard_errors(self, fit: Fit, pinned: Sequence[int]) -> Vector:
        """Return the errors of a fit's coefficients and then constants, NaN where not fitted."""
        shooting, equations = self.pool.shooting, fit.equations
        scales = np.concatenate([np.ones(len(equations.coefficients)), equations.constants])
        errors = np.full(len(scales), np.nan)
        unknowns = np.setdiff1d(shooting.unknowns(fit.support), pinned).astype(np.int64)
        variances = shooting.covariance(fit, unknowns).diagonal() * self.redundancy
        errors[unknowns] = np.sqrt(np.abs(variances)) * scales[unknowns]
        return errors

    def inclusion_probabilities(self) -> Vector:
        """Return, for each coefficient, the share of all models' likelihood that includes it."""
        weights = np.exp(-self.gaps / 2)
        return np.asarray(np.minimum(weights @ self._has_term / weights.sum(), 1))

    def score_lost(self, fit: Fit, errors: Vector) -> Vector:
        """Return, for each coefficient, how much worse the best model without it scores."""
        by_refit = np.where(self._has_term, np.inf, self.gaps[:, None]).min(axis=0)
        # A refit can fail because of its start alone, so the Wald statistic caps the loss.
        wald = (fit.equations.coefficients / errors[: len(by_refit)]) ** 2
        penalties = _AKAIKE if self._to_predict else self.pool.rules.penalties
        return np.asarray(np.fmin(by_refit, np.maximum(wald - penalties, 0)))
