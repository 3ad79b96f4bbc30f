"""Samples a fit's posterior until the chains have converged, or the budget ends."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.engine.budget import Budget, Limits, Stopped
from psoapps.inference.estimates import CONFIDENCE, Uncertainty
from psoapps.inference.posterior.chains import Chains
from psoapps.inference.posterior.convergence import mixing
from psoapps.inference.posterior.density import PosteriorDensity
from psoapps.inference.posterior.modes import find_modes
from psoapps.inference.posterior.open_ends import OpenEnd, open_ends, walled
from psoapps.inference.posterior.result import (
    GOOD_ESS,
    GOOD_R_HAT,
    MarginalPosterior,
    Posterior,
    SamplingStop,
)
from psoapps.inference.posterior.thinning import MOST_ROWS, evenly_thinned, representative
from psoapps.inference.problem import EstimationProblem

DEFAULT_LIMITS = Limits(2_000_000, 120.0)
AMPLE_ESS = 10_000
_FIRST_ROUND, _FEWEST_ROUNDS = 40, 3  # Each round is twice as long as the one before.
_SETTLED_R_HAT = 1.03  # A round that ends below this is extended, with its proposals as they are.
_GROWTH = 1.5
_FEWEST_STEPS = 16  # Shorter chains have no R-hat worth the name.
# The shares of draws far out in an open range that show the posterior to be improper: while the
# chains may still be settling, and at the end.
_RUNAWAY_EARLY, _RUNAWAY = 0.03, 0.001
# Work is counted, and not timed, so that a seed gives one answer. A unit is about a microsecond.
_WORK_PER_POINT, _WORK_PER_ROW, _WORK_PER_STATE_STEP = 4, 0.05, 0.06
_CHAINS = ((15, 64), (300, 32), (math.inf, 16))  # By the most work that an evaluation takes.
_WORK_FOR_AMPLE, _WORK_TO_SPARE = 1e7, 1.5e6
_MOST_STRIDE = 8  # Spare work goes into chains up to so many times longer than what is kept.
_DERIVED_AT_ONCE = 2_000_000  # Numbers, with the gradients that come along.
_MOST_SUMMARISED = 30_000_000  # Draws times quantities. Beyond that, the summaries skip draws.


def sample_posterior(
    fit: EstimationProblem,
    uncertainty: Uncertainty,
    optima: Sequence[Vector],
    budget: Budget,
    rng: np.random.Generator,
) -> Posterior:
    """Sample around the estimates and the other `optima`, which are points of the fit's box."""
    sampler = PosteriorSampler(fit, uncertainty, budget, rng)
    stop: SamplingStop = "converged"
    try:
        sampler.run(optima)
    except Stopped as stopped:
        stop = stopped.reason  # type: ignore[assignment]
    found, density = sampler.result(stop), sampler.density
    return replace(
        found, evaluations=density.simulated, failed=density.failed, seconds=budget.clock()
    )


class PosteriorSampler:
    def __init__(
        self,
        fit: EstimationProblem,
        uncertainty: Uncertainty,
        budget: Budget,
        rng: np.random.Generator,
    ) -> None:
        self._fit, self._uncertainty, self._budget, self._rng = fit, uncertainty, budget, rng
        self.density = PosteriorDensity(fit, uncertainty.values)
        self._names = [*fit.space.names, *fit.model.derived]
        self._chains: Chains | None = None
        self._earlier = np.empty((0, 0, 0))  # The last round, in case this one is cut short.
        self._ends: list[OpenEnd] = []
        self._improper: dict[str, list[str]] = {}
        self._modes, self._short_by = 0, 0.0

    def run(self, optima: Sequence[Vector]) -> None:
        density, budget = self.density, self._budget
        budget.check_clock()
        if exact := _columns_matched_exactly(self._fit, self._uncertainty.values):
            self._improper = {f"sd of {name}": ["0"] for name in exact}
            return
        modes = find_modes(density, optima, budget, self._rng)
        peaks = density.values(np.array([each.point for each in modes]))
        objectives = self._fit.posterior(peaks, False).value
        self._short_by = float(objectives[0] - objectives.min())
        self._ends = open_ends(density, self._uncertainty, modes)
        if self._mark_improper(each for each in self._ends if each.flat):
            return
        box = density.box = walled(density.box, self._ends)
        modes = [m for m in modes if ((m.point >= box.lower) & (m.point <= box.upper)).all()]
        work, self._modes = _work(self._fit, self._uncertainty.values), len(modes)
        count = next(count for most, count in _CHAINS if work <= most)
        self._chains = chains = Chains(density, modes, count, self._rng)
        if self._warm_up(chains):
            self._extend(chains, work * count)

    def result(self, stop: SamplingStop) -> Posterior:
        points = self._chains.points if self._chains else self._earlier
        points = max(points, self._earlier, key=np.size)
        if is_sampled := points.shape[1] >= _FEWEST_STEPS:
            self._ran_away(points, _RUNAWAY)
        if self._improper or not is_sampled:
            return Posterior(
                marginals=dict.fromkeys(self._names, MarginalPosterior()),
                stop="improper" if self._improper else stop,
                improper=self._improper,
            )
        stride = math.ceil(math.prod(points.shape[:2]) * len(self._names) / _MOST_SUMMARISED)
        every = self._quantities(points[:, ::stride])
        kept = self._quantities(representative(points, self._rng))
        marginals = {
            name: _marginal(every[:, :, i], kept[:, :, i]) for i, name in enumerate(self._names)
        }
        found = Posterior(
            marginals=marginals, stop=stop, draws=kept, modes=self._modes, short_by=self._short_by
        )
        # The rows that are kept may differ from those that were checked, by their offsets.
        return replace(found, converged=found.r_hat < GOOD_R_HAT and found.ess >= GOOD_ESS)

    def _warm_up(self, chains: Chains) -> bool:
        """Adapt the proposals until the chains agree. Return False if they run away instead."""
        steps, rounds = _FIRST_ROUND, 1
        while True:
            chains.advance(steps, self._budget)
            points = chains.points
            if rounds >= _FEWEST_ROUNDS:
                if self._ran_away(points, _RUNAWAY_EARLY):
                    return False
                if _worst(evenly_thinned(points))[0] < _SETTLED_R_HAT:
                    break
            self._earlier, steps, rounds = points, 2 * steps, rounds + 1
            chains.adapt()
        self._earlier = points
        chains.adapt()
        return True

    def _extend(self, chains: Chains, work_per_step: float) -> None:
        """Lengthen the last round until it has converged, and further where that is cheap."""
        full = MOST_ROWS // chains.count  # Multiples of this length thin to the most rows.
        spare = min(int(_WORK_TO_SPARE / work_per_step) // full, _MOST_STRIDE)
        steps = max(spare * full, self._earlier.shape[1])
        while True:
            chains.advance(steps, self._budget)
            points = chains.points
            if self._ran_away(points, _RUNAWAY_EARLY):
                return
            r_hat, ess = _worst(self._quantities(evenly_thinned(points)))
            is_ample = ess >= AMPLE_ESS or steps * work_per_step >= _WORK_FOR_AMPLE
            if r_hat < 1 + 0.8 * (GOOD_R_HAT - 1) and ess >= 1.2 * GOOD_ESS and is_ample:
                return
            steps = math.ceil(_GROWTH * steps)
            steps = steps if steps < full else full * round(steps / full + 0.01)

    def _ran_away(self, points: Matrix, share: float) -> bool:
        """Return whether this share of the draws has, and if so, note every end that is reached."""
        beyond = {each: each.share_beyond(points) for each in self._ends}
        if max(beyond.values(), default=0) <= share:
            return False
        return self._mark_improper(each for each, own in beyond.items() if own > _RUNAWAY)

    def _mark_improper(self, ends: Iterable[OpenEnd]) -> bool:
        for end in ends:
            if end.limit not in (limits := self._improper.setdefault(end.name, [])):
                limits.append(end.limit)
        return bool(self._improper)

    def _quantities(self, points: Matrix) -> Matrix:
        """Return the parameters' values and the derived quantities, as (chain, draw, quantity)."""
        fit, values = self._fit, self.density.values(points.reshape(-1, points.shape[2]))
        if count := len(fit.model.derived) * len(fit.model.experiments):
            parts = np.array_split(values, 1 + values.size * count // _DERIVED_AT_ONCE)
            values = np.hstack([values, np.vstack([fit.derived(part)[:, 0] for part in parts])])
        return values.reshape(*points.shape[:2], -1)


def _worst(draws: Matrix) -> tuple[float, float]:
    """Return the largest R-hat and the smallest effective sample size of any column."""
    found = np.array([mixing(draws[:, :, i]) for i in range(draws.shape[2])])
    return float(np.fmax.reduce(found[:, 0])), float(np.fmin.reduce(found[:, 1:], axis=None))


@np.errstate(all="ignore")
def _marginal(every: Matrix, kept: Matrix) -> MarginalPosterior:
    """Summarise all draws. The diagnostics are of those that are kept, so anyone can check them."""
    if undefined := int((~np.isfinite(kept)).sum()):
        return MarginalPosterior(undefined=undefined)
    every, tail = every[np.isfinite(every)], (1 - CONFIDENCE) / 2
    low, median, high = np.quantile(every, [tail, 0.5, 1 - tail]).tolist()
    if not np.ptp(every):
        return MarginalPosterior(median, 0.0, median, (low, high))
    unit = float(np.abs(every).max())  # The squares of 1e-200 would vanish.
    sd = unit * float((every / unit).std(ddof=1))
    return MarginalPosterior(float(every.mean()), sd, median, (low, high), *mixing(kept))


def _work(fit: EstimationProblem, values: Vector) -> float:
    """Return a rough measure of the cost of one evaluation."""
    model, steps = fit.model, fit.likelihood.predictor(values[None]).endings[0, 2]
    stepping = steps * len(model.experiments) if model.dynamic else 5 * fit.count
    for_states = _WORK_PER_STATE_STEP * stepping * len(model.states)
    return float(_WORK_PER_POINT + _WORK_PER_ROW * fit.count + for_states)


def _columns_matched_exactly(fit: EstimationProblem, values: Vector) -> list[str]:
    """Return the columns with so few values that their estimated sd can shrink to nothing."""
    likelihood, free = fit.likelihood, fit.free_count(values)
    sds = likelihood.sds(likelihood.predictor(values[None]).arrays)
    return [
        each.name
        for each, sd in zip(fit.observations, sds, strict=True)
        if each.spread is None and sd[0] <= each.scale.least_sd
        if (fit.count if fit.loss else len(each.data)) <= free
    ]
