"""An algorithm's search of open ranges: a survey of their decades, then windows that widen."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Mask, Matrix, Vector
from psoapps.core.search import Box, Context, Search
from psoapps.core.variables import USUAL_REACH
from psoapps.engine.best import Best
from psoapps.engine.method import Searcher
from psoapps.engine.windows import GROWTH, OpenRanges, keep_best, one_by_one, stride_outward

_SMALLEST, _LARGEST = 1e-12, 1e9  # The sizes that a survey spans, as shares of the usual reach.
_SIZES = 22  # About one in each decade.
_LEAST_BUDGET_TO_SURVEY = 100
_SURVEY_SHARE = 0.4  # The most of a search's budget that its survey may take.
_BATCHES_AT_AN_EDGE = 10  # A best point that stays there so long has not just strayed there.


def widening_search(
    ranges: OpenRanges, searcher: Searcher, context: Context, boxes: list[Box]
) -> Search:
    """Run an algorithm in a window, and again in a wider one whenever it presses on the edge.

    Each window is added to `boxes`.
    """
    best = Best(context.box.lower / 2 + context.box.upper / 2)
    if context.budget >= _LEAST_BUDGET_TO_SURVEY:
        yield from _survey(ranges, context, best)
    starts = np.vstack([best.point, context.starts]) if best.found else context.starts
    while True:
        budget = max(context.budget - context.spent, 1)
        leg = replace(context, box=ranges.covering(starts), budget=budget, starts=starts, spent=0)
        best = Best(best.point)
        boxes.append(leg.box)
        if not (yield from _until_it_presses(ranges, searcher, context, leg, best)):
            return
        starts = best.point[None]


def _survey(ranges: OpenRanges, context: Context, best: Best) -> Search:
    """Sample all open variables at each size, and then scan each alone over the sizes."""
    rng, count = context.rng, len(ranges.columns)
    stepped = ranges.steps > 0
    least = np.where(stepped, ranges.steps, _SMALLEST * np.minimum(ranges.reach, USUAL_REACH))
    # The user's code may loop over a count, so that grows only as far as the objective leads.
    span = np.where(stepped, ranges.reach, _LARGEST * np.maximum(ranges.reach, USUAL_REACH)) / least
    origin = np.clip(0, ranges.bounds.lower, ranges.bounds.upper)
    rises, falls = origin < ranges.bounds.upper, origin > ranges.bounds.lower

    def sizes() -> Matrix:
        return np.asarray(least * span ** ((np.arange(_SIZES)[:, None] + rng.random()) / _SIZES))

    shares = rng.uniform(np.where(falls, -1, 0), np.where(rises, 1, 0), (_SIZES, count))
    sampled = ranges.moved(context.box.sample(rng, _SIZES), origin + shares * sizes())
    points = np.vstack([context.starts, sampled])
    keep_best(best, points, (yield points))
    for column in rng.permutation(count):
        signs = np.array([1, -1])[[rises[column], falls[column]]]
        if context.spent + len(signs) * _SIZES > _SURVEY_SHARE * context.budget:
            return
        values = np.tile(ranges.values(best.point), (len(signs) * _SIZES, 1))
        values[:, column] = origin[column] + np.outer(sizes()[:, column], signs).ravel()
        points = ranges.moved(best.point, values)  # Small sizes come first, and so win ties.
        keep_best(best, points, (yield points))


def _until_it_presses(
    ranges: OpenRanges, searcher: Searcher, whole: Context, leg: Context, best: Best
) -> Generator[Matrix, Vector, bool]:
    """Search one window. Return whether `best` needs a wider one, or the algorithm has ended."""
    begun, waited, patience = whole.spent, 0, _BATCHES_AT_AN_EDGE
    edge = np.zeros(len(ranges.columns), dtype=bool)
    with closing(searcher.algorithm.search(leg, searcher.options)) as search:
        points = next(search)
        while True:
            scores = yield points
            if keep_best(best, points, scores):
                edge = ranges.at_edge(best.point, leg.box)
            waited = waited + 1 if edge.any() else 0
            if waited >= patience:
                if (yield from move_on(ranges, best, edge)):
                    return True
                patience *= 2
            leg.spent = whole.spent - begun
            try:
                points = search.send(scores)
            except StopIteration:
                return False


def move_on(ranges: OpenRanges, best: Best, edge: Mask) -> Generator[Matrix, Vector, bool]:
    """Take `best` outward from an edge, unless it is as good further in. Return whether it was.

    A variable that has no effect strays to the edge by chance, and must not widen its window.
    """
    needed = edge.copy()
    needed[edge] = (yield ranges.scaled(best.point, one_by_one(edge), 1 / GROWTH)) > best.score
    if not needed.any():
        return False
    if (idle := edge & ~needed).any():
        points, best.score = ranges.scaled(best.point, idle, 1 / GROWTH), math.inf
        keep_best(best, points, (yield points))
    yield from stride_outward(ranges, best, needed)
    return True
