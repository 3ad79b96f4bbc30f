"""The two jobs for a swarm: constants inside terms, and a way out when the moves stall."""

from collections.abc import Callable
from contextlib import closing

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.search import Box, Context
from psoapps.discovery.integrals import IntegralRegression, Windows
from psoapps.discovery.pool import Pool
from psoapps.discovery.shooting import Fit
from psoapps.discovery.subsets import Rules, Subset
from psoapps.engine.method import Searcher

_TRIES_PER_CONSTANT = 450
_STRUCTURES_TRIED, _STRUCTURES_FITTED = 600, 6
_TERMS_PER_EQUATION = 2.5  # In a random structure, on average.


def best_constants(
    windows: Windows, rules: Rules, rng: np.random.Generator, tick: Callable[[], None]
) -> Vector:
    """Those with which a few terms best explain the integrals."""
    library = windows.library
    box = Box(*np.log(library.ranges).T)
    if not (free := int((box.width > 0).sum())):
        return library.ranges[:, 0]

    def score(point: Vector) -> float:
        tick()
        return IntegralRegression(windows, np.exp(point)).quick_score(rules)

    return np.exp(_swarm(score, box, _TRIES_PER_CONSTANT * free, rng)).clip(*library.ranges.T)


def try_structures(
    pool: Pool, rules: Rules, guesser: IntegralRegression, rng: np.random.Generator
) -> None:
    """A particle gives each term a priority, and those above a threshold are its structure."""
    columns = np.flatnonzero(rules.allowed)
    share = min(_TERMS_PER_EQUATION * pool.shooting.library.states / len(columns), 0.5)
    trials: dict[Subset, Fit] = {}

    def score(priorities: Vector) -> float:
        order = np.argsort(-priorities)
        subset = rules.lawful(columns[order[priorities[order] > 1 - share]])
        if subset not in trials:
            trials[subset] = pool.guess(subset, guesser)
        return pool.score(trials[subset])

    _swarm(score, Box(np.zeros(len(columns)), np.ones(len(columns))), _STRUCTURES_TRIED, rng)
    for trial in sorted(trials.values(), key=pool.score)[:_STRUCTURES_FITTED]:
        pool.offer([trial], patient=True)


def _swarm(
    score: Callable[[Vector], float], box: Box, budget: int, rng: np.random.Generator
) -> Vector:
    """The best point. These points are no problem's, and `score` does its own counting and raises
    the run's `Stopped`, which an evaluator of their own would take for its own limit."""
    searcher = Searcher.named("spadepso", {"population": 30, "bounds": "clip"})
    context = Context(box, budget, rng, np.empty((0, box.dimension)))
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
