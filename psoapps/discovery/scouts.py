"""The search for a model with hidden states: short searches from many guesses at their paths."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.discovery.hidden import Guess, changes_of_variables, guesses
from psoapps.discovery.library import Library, Trajectory
from psoapps.discovery.search import SearchHooks, TermSearch, time_scale
from psoapps.discovery.shooting import Fit
from psoapps.discovery.smoothing import Splines
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.parallel.jobs import Spreader

_AT_ONCE = 4  # So many guesses are tried before any is judged, however many workers there are.
_HANDED_IN, _MOST_REFINEMENTS = 3, 3
_PASSES_IF_DRIVEN = 3  # If none is right, the choice of a driven model needs many unlike ones.
_KNOWN_DRAWS, _KNOWN_FITS = 60, 4


class _Start(NamedTuple):
    library: int
    data: Sequence[Trajectory]
    splines: Sequence[Splines]
    whole: bool
    seed: int


@dataclass(frozen=True)
class Scouts:
    libraries: Sequence[Library]
    number: int
    budget: Budget
    hooks: SearchHooks
    rng: np.random.Generator
    spreader: Spreader[Sequence[Library]] | None

    def search(self, main: TermSearch, starts: Iterable[list[Splines]]) -> None:
        """Search from each guess, and hand the best models to the main search."""
        self.hooks.begin("hidden states")
        data = main.pool.shooting.trajectories
        tasks = [
            _Start(self.number, data, each, main.whole, int(self.rng.integers(2**62)))
            for each in starts
        ]
        found: dict[int, list[Fit]] = {}
        try:
            if self.spreader is None:
                for index, task in enumerate(tasks):
                    found[index] = _scout(self.libraries, self.budget, task)[0]
                    self.budget.spend(0)
            else:
                for index, (fits, spent) in self.spreader.each(_scout, tasks, self.budget):
                    found[index], self.budget.spent = fits, self.budget.spent + spent
        finally:
            for index in sorted(found):
                for fit in found[index]:
                    main.pool.keep(fit)


def _scout(libraries: Sequence[Library], budget: Budget, task: _Start) -> tuple[list[Fit], int]:
    hooks, before = SearchHooks(budget.spend, lambda _: None, lambda _: None), budget.spent
    rng = np.random.default_rng(task.seed)
    search = TermSearch(libraries[task.library], task.data, hooks, rng, task.splines, task.whole)
    try:
        with np.errstate(all="ignore"):
            search.briefly()
    except Stopped:
        pass  # The caller meets the same limit, once it has these fits.
    return search.pool.ranked()[:_HANDED_IN], budget.spent - before


def search_with_hidden_states(
    scouts: Scouts,
    data: Sequence[Trajectory],
    earlier: TermSearch | None,
    announce: Callable[[TermSearch], None],
) -> None:
    """Search from guesses at the hidden states, and refine the best model's own.

    `earlier` is the search with one hidden state fewer. `announce` gets the main search.
    """
    library, measured = scouts.libraries[scouts.number], [Splines.of(each) for each in data]
    scale = float(np.median(list(map(time_scale, data, measured))))

    def with_paths(splines: Sequence[Splines], paths: Iterable[Matrix]) -> list[Splines]:
        added = zip(splines, data, paths, strict=True)
        return [spline.with_paths(each.times, list(path.T)) for spline, each, path in added]

    def with_guess(splines: Sequence[Splines], guess: Guess) -> list[Splines]:
        return with_paths(splines, (each[:, None] for each in guess))

    others, named = measured, library.known_hidden
    if earlier is not None:
        others = earlier.splines_of_the_best()
    elif named:
        others = with_paths(measured, _known_paths(scouts, data, measured))
    while len(others[0].splines) < library.states - 1:  # The user's terms name several at once.
        others = with_guess(others, next(guesses(data, others, scale)))
    starts = iter([[each.first(library.states) for each in others]])
    if library.hidden > named:
        others = [each.first(library.states - 1) for each in others]
        passes = range(_PASSES_IF_DRIVEN if data[0].drive else 1)
        starts = (
            with_guess(others, guess) for _ in passes for guess in guesses(data, others, scale)
        )
    wave = list(islice(starts, _AT_ONCE))
    announce(main := TermSearch(library, data, scouts.hooks, scouts.rng, wave[0]))
    main.add_null_model()
    while wave:
        scouts.search(main, wave)
        main.join_if_driven()
        wave = [] if main.is_adequate else list(islice(starts, _AT_ONCE))
    for _ in range(_MOST_REFINEMENTS):
        main.follow_the_best()
        before, current = main.pool.best_score, list(main.pool.shooting.splines)
        others = [each.first(library.states - 1) for each in current]
        paths = [spline.at(each.times) for spline, each in zip(current, data, strict=True)]
        forms = [with_guess(others, each) for each in changes_of_variables(paths, library)]
        scouts.search(main, forms if library.hidden > named else [current])
        if main.pool.best_score > before - 1:
            break
    main.follow_the_best()
    main.polish()


def _known_paths(
    scouts: Scouts, data: Sequence[Trajectory], measured: Sequence[Splines]
) -> list[Matrix]:
    """Fit the known part alone, and return its paths of the states that the data lack."""
    library, rng = scouts.libraries[scouts.number], scouts.rng
    assert library.known_initial is not None
    usual = np.nanmax(np.abs(np.vstack([each.values for each in data])))
    initial = np.nan_to_num(library.known_initial[library.measured :], nan=usual)
    levels = [np.outer(initial, np.ones(len(each.times))) for each in data]
    splines = [
        s.with_paths(t.times, list(x)) for s, t, x in zip(measured, data, levels, strict=True)
    ]
    search = TermSearch(library, data, scouts.hooks._replace(improved=lambda _: None), rng, splines)
    shooting, (low, high) = search.pool.shooting, np.log(library.ranges).T
    drawn = np.exp(rng.uniform(low, high, (_KNOWN_DRAWS, len(low))))
    whole = shooting.with_segments([1] * len(data))
    trials = [search.null_model(each, whole) for each in (library.usual_constants, *drawn)]
    trials[1:] = sorted(trials[1:], key=lambda each: each.deviance)
    best = min(map(whole.fit, trials[:_KNOWN_FITS]), key=lambda each: each.deviance)
    paths = (each[:, library.measured :] for each in whole.paths(best))
    return [np.where(np.isfinite(each), each, initial) for each in paths]
