"""The loop that connects an algorithm's generator to the evaluator."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.problem import Constraint, Problem
from psoapps.core.search import Context
from psoapps.core.space import Space
from psoapps.core.structure import Evaluation, Structure
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.method import Searcher
from psoapps.engine.widening import widening_search

# A front's ends are known by then, so a wider window would only thin the swarm.
_ROOM_AROUND_A_FRONT = 1.5


def context_for(
    space: Space, budget: int, rng: np.random.Generator, first: bool, best: Vector | None = None
) -> Context:
    """Return a search's context. Only the first gets the user's start, so restarts differ."""
    box = space.usual if best is None else space.widened_box(best)
    starts = np.empty((0, len(space)))
    if first and not np.isnan(space.start).all():
        given = space.encode(space.start[None])
        starts = np.where(np.isnan(given), box.sample(rng, 1), given)
    return Context(box, budget, rng, starts)


def subproblem(problem: Problem, evaluate: Evaluation, more_constraints: int) -> Problem:
    """Return a black box with one objective, on the problem's variables, with extra constraints."""
    added = (Constraint(f"extra {index}") for index in range(more_constraints))
    black_box = replace(problem, evaluate=evaluate, simulation=None, structure=Structure())
    return replace(black_box, objectives=(), constraints=(*problem.constraints, *added))


def drive(
    evaluator: Evaluator,
    searcher: Searcher,
    budget: int,
    rng: np.random.Generator,
    time_share: float = 1.0,
) -> Best:
    """Run a search until it has spent `budget` or ends itself, and return its best point."""
    first = evaluator.spent == evaluator.spent_on_probes
    if (ranges := evaluator.ranges) is None:
        best = evaluator.best.point if evaluator.best.found else None
        context = context_for(evaluator.space, budget, rng, first, best)
    else:  # Each search finds its own window, so that restarts stay independent.
        context = context_for(ranges.space, budget, rng, first)
    if first and (suggested := evaluator.structure.starts) is not None:
        context.starts = np.vstack([evaluator.space.encode(suggested), context.starts])
    if evaluator.front is not None:
        context.starts = np.vstack([context.starts, evaluator.front.archive.x])
        context.changing = evaluator.changes is not None
        if ranges is not None:
            context.box = ranges.covering(context.starts, _ROOM_AROUND_A_FRONT)
    return drive_in_context(evaluator, searcher, context, time_share)


def drive_in_context(
    evaluator: Evaluator, searcher: Searcher, context: Context, time_share: float = 1.0
) -> Best:
    spent_before = evaluator.spent
    if evaluator.ranges is None or evaluator.front is not None:
        search = searcher.algorithm.search(context, searcher.options)
        evaluator.boxes.append(context.box)
    else:
        search = widening_search(evaluator.ranges, searcher, context, evaluator.boxes)
    evaluator.begin(searcher.name)
    evaluator.shown = context.shown
    with evaluator.portion(context.budget, time_share) as best, closing(search):
        points = next(search)
        while True:
            scores = evaluator.scores(points)
            context.spent = evaluator.spent - spent_before
            try:
                points = search.send(scores)
            except StopIteration:
                break
    return best
