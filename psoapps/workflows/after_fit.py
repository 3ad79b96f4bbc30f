"""The steps that may follow a fit: sampling its posterior, and forecasting the rows kept back."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from psoapps.core.blocks import Explanation
from psoapps.core.observer import Observer
from psoapps.core.result import updated
from psoapps.engine.budget import Budget, Limits, timed_budget
from psoapps.engine.interrupts import Interruption
from psoapps.inference.forecast.scores import holdout_scores, log_score_of_the_fit, predictive_check
from psoapps.inference.posterior.sampler import DEFAULT_LIMITS, sample_posterior
from psoapps.inference.result import FitResult, by_name, sampled_values
from psoapps.report.sections.posterior import with_posterior
from psoapps.report.sections.scores import with_holdout
from psoapps.workflows.fit_request import FitRequest
from psoapps.workflows.job import FinishedRuns

_LEAST_SECONDS = 3.0  # Each step gets this long, however little is left of --time.
_SAMPLING_SHARE = 0.9  # The rest of the time is for the bands.
_MOST_BAND_SECONDS = 60.0


class AfterFit:
    """Adds to a fit's result and its explanation. `used` is the seconds that the fit took."""

    def __init__(
        self,
        request: FitRequest,
        finished: FinishedRuns,
        result: FitResult,
        explanation: Explanation,
        used: float,
    ) -> None:
        assert result.uncertainty is not None
        self.result, self.explanation = result, explanation
        self._request, self._finished, self._used = request, finished, used
        self._uncertainty, self._rng = result.uncertainty, np.random.default_rng([result.seed, 1])

    def sample(self, observer: Observer) -> None:
        fit, finished, limits = self._request.fit, self._finished, DEFAULT_LIMITS
        if finished.request.limits.seconds:
            limits = Limits(None, _SAMPLING_SHARE * self._seconds_left)
        if not finished.interruption.requested:
            observer.inform(
                f"Sampling the posterior, for up to {limits.seconds:.0f} seconds. Ctrl-C keeps "
                "the fit."
            )
        optima = [each.point for run in finished.runs for each in (run.best, *run.alternatives)]
        with self._spending(limits, finished.interruption) as budget:
            posterior = sample_posterior(fit, self._uncertainty, optima, budget, self._rng)
        details, check = {**self.result.details, **posterior.details}, None
        if (samples := sampled_values(posterior.samples, fit.space.names)) is not None:
            with self._for_bands() as budget:
                check = predictive_check(fit, self._uncertainty.values, samples, self._rng, budget)
            details["sampling"]["predictive_coverage"] = check.details["coverage"]
        self.result = updated(self.result, details=details, samples=posterior.samples)
        self.explanation = with_posterior(self.explanation, fit, posterior, check)

    def forecast(self) -> None:
        fit, holdout, result = self._request.fit, self._request.holdout, self.result
        assert holdout is not None
        values, samples = self._uncertainty.values, None
        if result.details.get("sampling", {}).get("converged"):
            samples = sampled_values(result.samples, fit.space.names)
        with self._for_bands() as budget:
            known = fit, values, result.details, samples
            scores = holdout_scores(*known, holdout.kept_back, self._rng, budget)
        fitted = log_score_of_the_fit(fit, values)
        own = {"rule": holdout.rule.text, **scores.details, "fitted_log_score": fitted}
        details = {**result.details, "holdout": own}
        self.result = updated(result, details=details, holdout=by_name(scores.table(fit)))
        self.explanation = with_holdout(self.explanation, holdout, scores, fitted)

    @property
    def _seconds_left(self) -> float:
        return self._finished.request.limits.seconds_left(self._used, _LEAST_SECONDS)

    @contextmanager
    def _spending(self, limits: Limits, interruption: Interruption) -> Iterator[Budget]:
        with timed_budget(limits, interruption) as budget:
            yield budget
            self._used += budget.clock()

    @contextmanager
    def _for_bands(self) -> Iterator[Budget]:
        seconds, interruption = self._seconds_left, self._finished.interruption
        if interruption.requested:  # What there is so far still deserves a quick look.
            seconds, interruption = _LEAST_SECONDS, Interruption()
        with self._spending(Limits(None, min(seconds, _MOST_BAND_SECONDS)), interruption) as budget:
            yield budget
