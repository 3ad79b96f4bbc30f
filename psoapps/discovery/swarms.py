"""Particle swarms for the constants inside terms, and for supports when local moves stall."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.search import Box, Context
from psoapps.discovery.integrals import IntegralRegression, Windows
from psoapps.discovery.pool import ModelPool
from psoapps.discovery.shooting import Fit
from psoapps.discovery.subsets import Rules, Subset
from psoapps.engine.method import Searcher

_TRIES_PER_CONSTANT, _MOST_COUNTED = 450, 4
_SUPPORTS_TRIED, _SUPPORTS_FITTED = 600, 6
_TERMS_PER_EQUATION = 2.5  # The equations of a random support have this many terms on average.


def best_constants(
    windows: Windows, rules: Rules, rng: np.random.Generator, tick: Callable[[], None]
) -> Vector:
    """Return the constants with which a few terms best fit the weak form."""
    library = windows.library
    box = Box(*np.log(library.ranges).T)
    if not (free := int((box.width > 0).sum())):
        return library.ranges[:, 0]

    def score(point: Vector) -> float:
        tick()
        return IntegralRegression(windows, np.exp(point)).quick_score(rules)

    tries = _TRIES_PER_CONSTANT * min(free, _MOST_COUNTED)
    starts = None if library.known_starts is None else np.log(library.usual_constants)[None]
    return np.exp(_swarm(score, box, tries, rng, starts)).clip(*library.ranges.T)


def try_supports(pool: ModelPool, weak_form: IntegralRegression, rng: np.random.Generator) -> None:
    """Search with particles that give each term a priority. Terms above a threshold are kept."""
    columns = np.flatnonzero(pool.rules.allowed)
    share = min(_TERMS_PER_EQUATION * pool.shooting.library.states / len(columns), 0.5)
    trials: dict[Subset, Fit] = {}

    def score(priorities: Vector) -> float:
        order = np.argsort(-priorities)
        support = pool.rules.admissible(columns[order[priorities[order] > 1 - share]])
        if support not in trials:
            trials[support] = pool.guess(support, weak_form)
        return pool.score(trials[support])

    _swarm(score, Box(np.zeros(len(columns)), np.ones(len(columns))), _SUPPORTS_TRIED, rng)
    for trial in sorted(trials.values(), key=pool.score)[:_SUPPORTS_FITTED]:
        pool.add(trial, patient=True)


def _swarm(
    score: Callable[[Vector], float],
    box: Box,
    budget: int,
    rng: np.random.Generator,
    starts: Matrix | None = None,
) -> Vector:
    """Minimise without an evaluator, which would take a `Stopped` from `score` for its own."""
    searcher = Searcher.named("spadepso", {"population": 30, "bounds": "clip"})
    context = Context(box, budget, rng, np.empty((0, box.dimension)) if starts is None else starts)
    best, least = box.lower + box.width / 2, np.inf
    with closing(searcher.algorithm.search(context, searcher.options)) as search:
        points = next(search)
        while True:
            scores = np.array([score(point) for point in points])
            if scores.min() < least:
                best, least = points[scores.argmin()].copy(), scores.min()
            context.spent += len(points)
            if context.spent >= budget:
                return best
            points = search.send(scores)
