"""A whole discovery: a search with the ends of the data held out, and then one on every row.

If no model explains the data and hidden states are allowed, both are made again with one more.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.result import Stop
from psoapps.discovery.forecast import Forecast, held_out_forecast, training_part
from psoapps.discovery.integrals import Mapper
from psoapps.discovery.library import Library
from psoapps.discovery.pool import ModelPool
from psoapps.discovery.scouts import Scouts, search_with_hidden_states
from psoapps.discovery.search import SearchHooks, TermSearch
from psoapps.discovery.selection import ModelRanking, survey
from psoapps.engine.budget import Budget
from psoapps.engine.ending import Ending
from psoapps.engine.parallel.jobs import Spreader
from psoapps.engine.timeline import Timeline

_FEW_TERMS_PER_STATE = 3
_WORTH_A_STATE = 0.8  # Where all models fall short, a further state must cut the error to this.


@dataclass
class Attempt:
    """The searches with one number of hidden states."""

    number: int  # That of its library.
    training: TermSearch
    full: TermSearch | None = None

    @cached_property
    def forecast(self) -> Forecast | None:
        """The prediction of the held-out rows, by the best model that never saw them."""
        pool = self.training.pool
        return held_out_forecast(ModelRanking(self.training, final=False).chosen, pool.shooting)

    @property
    def explains(self) -> bool:
        adequate = self.full is not None and self.full.is_adequate
        return adequate and (self.forecast is None or not self.forecast.missed.any())

    @property
    def is_sparse(self) -> bool:
        """Whether it is too simple to be a stand-in for a model with a further state."""
        assert self.full is not None
        return self.full.adequacy().terms <= _FEW_TERMS_PER_STATE * len(self.full.adequacy().error)

    @property
    def score(self) -> float:
        """The best score, in which each fitted start costs as a term's size does."""
        assert self.full is not None
        pool = self.full.pool
        starts = sum(pool.shooting.segments) * pool.shooting.library.states
        return pool.best_score + starts * math.log(pool.shooting.count)

    def beats(self, simpler: "Attempt") -> bool:
        if self.explains:
            return not simpler.explains or self.score < simpler.score
        return not simpler.explains and self.error < _WORTH_A_STATE * simpler.error

    @property
    def error(self) -> float:
        """The geometric mean of the states' errors, in the fit and in the forecast."""
        search = self.full if self.full and self.full.pool.best else self.training
        errors = search.adequacy().error
        if self.forecast is not None:
            errors = np.fmax(
                errors, np.sqrt(errors * np.minimum(self.forecast.errors, 1e3 * errors))
            )
        return float(np.exp(np.log(errors + 1e-300).mean()))


class Discovery:
    """A search within `budget`. Simulations after the search are counted apart, in `later`."""

    def __init__(
        self,
        libraries: Sequence[Library],
        budget: Budget,
        rng: np.random.Generator,
        spreader: Spreader[Sequence[Library]] | None = None,
        each: Mapper = map,
    ) -> None:
        self._libraries, self._budget, self._rng = libraries, budget, rng
        self._spreader, self._attempts = spreader, list[Attempt]()
        self._hooks = SearchHooks(
            lambda n: self._budget.spend(n), self._begin_step, self._improved, each
        )
        self.timeline, self.later = Timeline(), Budget(clock=budget.clock)
        self.score = math.nan  # The best model's score when the search ended.

    def search(self) -> Stop:
        """Search until nothing more is gained or the budget ends, and return which it was."""
        with np.errstate(all="ignore"), Ending() as ending:
            for number in range(len(self._libraries)):
                attempt = self._search_the_training_rows(number)
                self._use_every_row(attempt).finish()
                if number + 1 < len(self._libraries) and attempt.explains and attempt.is_sparse:
                    break
            ending.stop = "converged" if self._budget.remaining > 0 else "evaluations"
        self.timeline.end(self._budget.spent)
        self._budget = self.later
        return "failed" if math.isnan(self.score) and ending.stop != "interrupted" else ending.stop

    def conclude(self, seconds: float) -> tuple[Attempt, ModelRanking]:
        """Rank the models, however the search ended. The survey of rivals gets `seconds`."""
        chosen, *others = (each for each in self._attempts if each.training.pool.best)
        for each in others:
            chosen = each if each.beats(chosen) else chosen
        search = (
            chosen.full if chosen.full and chosen.full.pool.best else self._use_every_row(chosen)
        )
        with self.later.portion(seconds=seconds):
            survey(search)
        return chosen, ModelRanking(search)

    def pools_up_to(self, chosen: Attempt) -> dict[int, ModelPool]:
        """Return the models fitted to every row with no more hidden states, by their library."""
        return {a.number: a.full.pool for a in self._attempts[: chosen.number + 1] if a.full}

    def _search_the_training_rows(self, number: int) -> Attempt:
        library, earlier = self._libraries[number], self._attempts[-1].training if number else None
        data = [training_part(each) for each in library.trajectories]
        scouts = Scouts(
            self._libraries, number, self._budget, self._hooks, self._rng, self._spreader
        )

        def announce(search: TermSearch) -> None:
            self._attempts[number:] = [Attempt(number, search)]

        if library.hidden:
            search_with_hidden_states(scouts, data, earlier, announce)
        else:
            announce(search := TermSearch(library, data, self._hooks, self._rng))
            search.from_scratch(thorough=number + 1 == len(self._libraries))
        return self._attempts[number]

    def _begin_step(self, step: str) -> None:
        if self._budget is not self.later:
            self.timeline.begin(self._budget.spent, step, "")

    def _improved(self, pool: ModelPool) -> None:
        if self._budget is not self.later:
            self.score = pool.best_score
            self.timeline.improved(self._budget.spent, self.score, True)

    def _use_every_row(self, attempt: Attempt) -> TermSearch:
        attempt.full = attempt.training.on_every_row()
        attempt.full.continue_from(attempt.training)
        return attempt.full
