"""Refinement for a problem whose variables encode a choice of terms."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.library import TermStructure
from psoapps.engine.discovery.search import Hooks, TermSearch
from psoapps.engine.evaluator import Evaluator
from psoapps.engine.refiners.polish import perfect, polish

_RESERVE = 300  # Evaluations, for the polish.


def refine_terms(
    evaluator: Evaluator, terms: TermStructure, start: Vector, rng: np.random.Generator, stage: str
) -> None:
    """Search the library from the point's own terms and others, then polish the best choice."""
    space, library = evaluator.space, terms.library
    hooks = Hooks(evaluator.spend, lambda step: evaluator.begin(stage, step), lambda pool: None)
    with np.errstate(all="ignore"):
        search = TermSearch(library, library.trajectories, hooks, rng)
        searching = evaluator.remaining - min(_RESERVE, evaluator.remaining // 4 + 1)
        with evaluator.portion(searching, time_share=0.9):
            search.from_scratch(terms.equations(space.decode(start[None])[0]))
            search.finish()
    if search.pool.best is not None:
        start = space.encode(terms.values(search.pool.best.equations)[None])[0]
        evaluator.scores(start[None])  # Before the polish begins, which has not earned this.
    evaluator.begin(stage, "polish")
    perfect(evaluator, polish(evaluator, start))
