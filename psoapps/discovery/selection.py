"""From a pool of fitted models to the one to report, its rivals, and each term's support."""

import math
from dataclasses import dataclass

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.discovery.adequacy import Adequacy
from psoapps.discovery.linearisation import Linearisation
from psoapps.discovery.pool import RIVAL_MARGIN, Pool
from psoapps.discovery.search import TermSearch
from psoapps.discovery.shooting import Fit

_LEAST_INDEPENDENT = 25
_NEARLY_ALL = 1 - 0.01**2
_WORTH_A_TERM = 4.0  # The factor by which it must cut an error that is tiny, but is not noise.
_LARGER_SIZES = 2


def survey(search: TermSearch) -> None:
    """Fit the models on the way down to no terms, and a few larger ones."""
    pool = search.pool
    fit = pool.best
    while fit is not None and (smaller := _without_one(search, fit, every=False)):
        fit = smaller[0] if math.isfinite(smaller[0].misfit) else None
    fit = chosen = ModelRanking.of(search).chosen
    _without_one(search, chosen, every=True)
    for _ in range(_LARGER_SIZES):
        linearisation, promises = pool.proposals(fit, pool.rules)
        if larger := [each for each in promises if len(each) > len(fit.subset)]:
            trial = linearisation.trial(min(larger, key=promises.__getitem__))
            fit = pool.offer([trial], patient=True)
        if not math.isfinite(fit.misfit):
            return


def _without_one(search: TermSearch, fit: Fit, every: bool) -> list[Fit]:
    """The fit less each term in turn, or less the one that it needs least."""
    pool, shooting, columns = search.pool, search.pool.shooting, np.array(fit.subset, np.int64)
    if not (optional := np.flatnonzero(~pool.rules.required[columns]).tolist()):
        return []
    linearisation, own = Linearisation(shooting, fit, columns), range(len(columns))
    losses = linearisation.regression.neighbours(tuple(own))[:-1, -1]
    fits = []
    for dropped in sorted(optional, key=losses.__getitem__)[: None if every else 1]:
        trial = linearisation.trial(tuple(index for index in own if index != dropped))
        known = filter(None, [pool.fits.get(trial.subset)])
        trials = [trial, pool.guess(trial.subset, search.guesser), *known]
        fits.append(pool.offer(trials, patient=not every))
    return fits


@dataclass(frozen=True)
class ModelRanking:
    """Residuals that run in streaks hold less evidence than their number suggests."""

    pool: Pool
    redundancy: float  # How many residuals count as one.
    allowance: float  # No misfit counts as better than this.

    @classmethod
    def of(cls, search: TermSearch) -> "ModelRanking":
        pool, adequacy = search.pool, search.adequacy()
        assert pool.best is not None
        count = pool.shooting.count
        serial = float(np.average(adequacy.serial, weights=adequacy.counts))
        if serial < max(0.2, 3 / math.sqrt(count)):
            return cls(pool, 1.0, -math.inf)
        redundancy = min((1 + serial) / (1 - serial), max(count / _LEAST_INDEPENDENT, 1))
        # Such a residue is what a loose integration leaves in simulated data.
        tiny = (adequacy.explained > _NEARLY_ALL).all()
        allowance = pool.best.misfit + 2 * count * math.log(_WORTH_A_TERM) if tiny else -math.inf
        return cls(pool, redundancy, allowance)

    def score(self, fit: Fit) -> float:
        misfit = max(self.pool.shooting.lenient_misfit(fit), self.allowance)
        return self.pool.score(fit) - fit.misfit + misfit / self.redundancy

    @property
    def fits(self) -> list[Fit]:
        return sorted(self.pool.ranked(), key=lambda fit: (round(self.score(fit), 6), fit.misfit))

    @property
    def chosen(self) -> Fit:
        return self.fits[0]


@dataclass(frozen=True, kw_only=True)
class Conclusion:
    chosen: Fit
    score: float
    errors: Vector  # Standard ones, for each coefficient and then each constant; else NaN.
    adequacy: Adequacy
    rivals: list[tuple[Fit, float]]  # With how much worse their scores are.
    by_size: list[tuple[Fit, float]]  # The best with each number of terms, likewise.
    # For each coefficient: the share of all models' likelihood that has it, and how much worse the
    # best model without it is.
    support: Vector
    cost_of_loss: Vector
    redundancy: float

    @classmethod
    def of(cls, search: TermSearch) -> "Conclusion":
        ranking, shooting = ModelRanking.of(search), search.pool.shooting
        fits = ranking.fits
        chosen, gaps = fits[0], np.array([ranking.score(fit) for fit in fits])
        gaps = np.maximum(gaps - gaps[0], 0)
        has = np.zeros((len(fits), len(chosen.equations.coefficients)), dtype=bool)
        for row, fit in zip(has, fits, strict=True):
            row[list(fit.subset)] = True
        weights = np.exp(-gaps / 2)

        sizes = np.concatenate([np.ones(has.shape[1]), chosen.equations.constants])
        errors, unknowns = np.full(len(sizes), np.nan), shooting.unknowns(chosen.subset)
        variances = shooting.covariance(chosen).diagonal() * ranking.redundancy
        errors[unknowns] = np.sqrt(np.abs(variances)) * sizes[unknowns]
        # A fit without a term can fail for its start alone, so the term's error caps its worth.
        sigmas = chosen.equations.coefficients / errors[: has.shape[1]]
        by_error = np.maximum(sigmas**2 - search.pool.rules.prices, 0)
        pairs = list(zip(fits, gaps.tolist(), strict=True))
        by_size = {len(fit.subset): (fit, gap) for fit, gap in reversed(pairs)}
        return cls(
            chosen=chosen,
            score=ranking.score(chosen),
            errors=errors,
            adequacy=search.adequacy(chosen),
            rivals=[pair for pair in pairs[1:] if pair[1] < RIVAL_MARGIN],
            by_size=[by_size[size] for size in sorted(by_size)],
            support=np.minimum(weights @ has / weights.sum(), 1),
            cost_of_loss=np.fmin(np.where(has, np.inf, gaps[:, None]).min(axis=0), by_error),
            redundancy=ranking.redundancy,
        )
