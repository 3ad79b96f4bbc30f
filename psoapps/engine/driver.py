"""Connects an algorithm's generator to the evaluator."""

from contextlib import closing

import numpy as np

from psoapps.core.search import Context
from psoapps.engine.evaluator import Best, Evaluator
from psoapps.engine.method import Searcher


def drive(evaluator: Evaluator, searcher: Searcher, budget: int, rng: np.random.Generator) -> Best:
    """Run a search until it has spent `budget` or ends itself. Returns its best point."""
    box = evaluator.space.box
    context = Context(box, budget, rng, starts=np.empty((0, box.dimension)))
    search = searcher.algorithm.search(context, searcher.options)
    evaluator.begin(searcher.name)
    spent_before = evaluator.spent
    with evaluator.portion(budget) as best, closing(search):
        points = next(search)
        while True:
            scores = evaluator.scores(points)
            context.spent = evaluator.spent - spent_before
            try:
                points = search.send(scores)
            except StopIteration:
                break
    return best
