"""Model selection: the model to report, its rivals, and the evidence for each term."""

import math

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.discovery.adequacy import NEARLY_ALL
from psoapps.discovery.linearisation import Linearisation
from psoapps.discovery.search import TermSearch
from psoapps.discovery.shooting import Fit

_MIN_EFFECTIVE_SAMPLES = 25  # Autocorrelation never reduces the sample size below this.
_WORTH_A_TERM = 4.0  # A term must cut an error that is tiny, but is not noise, by this factor.
_LARGER_SIZES = 2


def survey(search: TermSearch) -> None:
    """Fit the models on the way down to no terms, and a few larger ones."""
    pool = search.pool
    fit = pool.best
    while fit is not None and (smaller := _drop_one(search, fit, every=False)):
        fit = smaller[0] if math.isfinite(smaller[0].deviance) else None
    fit = ModelRanking(search).chosen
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
    fits = []
    for dropped in sorted(optional, key=losses.__getitem__)[: None if every else 1]:
        trial = linearisation.trial(tuple(index for index in own if index != dropped))
        known = filter(None, [pool.fits.get(trial.support)])
        guess = pool.guess(trial.support, search.weak_form)
        fits.append(pool.add(trial, guess, *known, patient=not every))
    return fits


class ModelRanking:
    """A search's models from best to worst, by a score that allows for autocorrelated residuals."""

    def __init__(self, search: TermSearch) -> None:
        self.pool = pool = search.pool
        assert pool.best is not None
        adequacy, count = search.adequacy(), pool.shooting.count
        self.redundancy = 1.0  # This many residuals count as one.
        self._least_deviance = -math.inf
        rho = float(np.average(adequacy.autocorrelation, weights=adequacy.counts))
        if not rho < max(0.2, 3 / math.sqrt(count)):
            self.redundancy = min((1 + rho) / (1 - rho), max(count / _MIN_EFFECTIVE_SAMPLES, 1))
            if (adequacy.explained > NEARLY_ALL).all():  # A loose solver leaves such residuals.
                self._least_deviance = pool.best.deviance + 2 * count * math.log(_WORTH_A_TERM)
        self.fits = sorted(pool.ranked(), key=lambda fit: (round(self.score(fit), 6), fit.deviance))
        self.chosen, scores = self.fits[0], np.array([self.score(fit) for fit in self.fits])
        self.gaps = np.maximum(scores - scores[0], 0)  # How much worse each fit scores.
        columns = np.arange(len(pool.rules.allowed))
        self._has_term = np.array([np.isin(columns, fit.support) for fit in self.fits])

    def score(self, fit: Fit) -> float:
        deviance = max(self.pool.shooting.lenient_deviance(fit), self._least_deviance)
        return self.pool.score(fit) - fit.deviance + deviance / self.redundancy

    def standard_errors(self) -> Vector:
        """Return the errors of the chosen coefficients and then constants, NaN where not fitted."""
        shooting, equations = self.pool.shooting, self.chosen.equations
        scales = np.concatenate([np.ones(len(equations.coefficients)), equations.constants])
        errors, unknowns = np.full(len(scales), np.nan), shooting.unknowns(self.chosen.support)
        variances = shooting.covariance(self.chosen).diagonal() * self.redundancy
        errors[unknowns] = np.sqrt(np.abs(variances)) * scales[unknowns]
        return errors

    def inclusion_probabilities(self) -> Vector:
        """Return, for each coefficient, the share of all models' likelihood that includes it."""
        weights = np.exp(-self.gaps / 2)
        return np.asarray(np.minimum(weights @ self._has_term / weights.sum(), 1))

    def score_lost(self, errors: Vector) -> Vector:
        """Return, for each coefficient, how much worse the best model without it scores."""
        by_refit = np.where(self._has_term, np.inf, self.gaps[:, None]).min(axis=0)
        # A refit can fail because of its start alone, so the Wald statistic caps the loss.
        wald = (self.chosen.equations.coefficients / errors[: len(by_refit)]) ** 2
        return np.asarray(np.fmin(by_refit, np.maximum(wald - self.pool.rules.penalties, 0)))
