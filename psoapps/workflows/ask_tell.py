"""`psoapps.AskTell`: one algorithm, with the evaluations left to the caller."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.core.settings import whole
from psoapps.engine import AUTO
from psoapps.engine.budget import MOST_EVALUATIONS
from psoapps.engine.driver import context_for
from psoapps.engine.gaussian.asking import AskedSearch, told_problem
from psoapps.engine.method import Method
from psoapps.engine.scoring import EXACT_TOLERANCE, INFEASIBLE, score
from psoapps.engine.unbounded import plain_runaway
from psoapps.engine.widening import widening_search
from psoapps.engine.windows import OpenRanges
from psoapps.problems.user.scipy_style import space_of
from psoapps.workflows.arguments import as_generator, as_mapping
from psoapps.workflows.problems import require_modellable


class AskTell:
    """Hands out batches of points and takes their values, to minimise. There is no refinement.

        search = AskTell([(-5, 5)] * 3, max_evals=2000, rng=1)
        while not search.done:
            points = search.ask()
            search.tell([measure(x) for x in points])

    The arguments are those of `minimize`. The best point so far is `x`, with its `fun` and
    whether it is `feasible`. `nfev` counts the values told. If the values keep improving as far
    as an open range is searched, the search is `done` early, and `unbounded` is true.

    `method="auto"` is the search of `suggest`, for when evaluations are few. Its option is `batch`.
    If it is `noisy`, it may repeat points, and `x` and `fun` come from a model that smooths.
    """

    def __init__(
        self,
        bounds: Any,
        *,
        max_evals: int,
        method: str = "spadepso",
        x0: Any = None,
        integrality: Any = None,
        rng: int | np.random.Generator | None = None,
        options: Mapping[str, object] | None = None,
        noisy: bool = False,
    ) -> None:
        chosen = Method.named(method, as_mapping("options", options or None), refine=method == AUTO)
        budget = whole(1, MOST_EVALUATIONS).read("max_evals", max_evals)
        self._space = space = space_of(bounds, integrality, x0)
        chosen.require_suited("AskTell", 0, len(space))
        self._context = context_for(space, budget, as_generator("rng", rng), first=True)
        self._ranges = OpenRanges(space) if space.open.any() else None
        self._auto, self._batch, self._noisy = None, chosen.auto.batch, noisy
        if (searcher := chosen.searcher) is None:
            require_modellable(told_problem(space, noisy))
            self._auto = AskedSearch(space, noisy, self._context.rng)
            self._pending = space.encode(self._auto.ask(min(self._batch, budget)))
        elif noisy:
            raise InputError(f'{method} takes each value as exact. For noise, use method="auto".')
        else:
            if self._ranges is not None:
                self._search = widening_search(self._ranges, searcher, self._context, boxes=[])
            else:
                self._search = searcher.algorithm.search(self._context, searcher.options)
            self._pending = next(self._search)[:budget]
        self._best_score = math.inf
        self.x: Vector | None = None
        self.fun = math.nan
        self.unbounded = False

    @property
    def nfev(self) -> int:
        return self._context.spent

    @property
    def feasible(self) -> bool:
        return bool(self._best_score < INFEASIBLE)

    @property
    def done(self) -> bool:
        return not len(self._pending)

    def ask(self) -> Matrix:
        """Return the points to evaluate, as rows. They stay the same until `tell` is called."""
        return self._space.decode(self._pending).copy()

    def tell(self, values: Any, violations: Any = None) -> None:
        """Give each point's value (NaN if it failed), and its violation (0 if it is feasible)."""
        if self.done:
            raise InputError("the search is done, so there are no points to tell the values of.")
        objective = self._per_point("values", values)
        misses = np.zeros(len(objective))
        if violations is not None:
            misses = self._per_point("violations", violations)
        scores = self._keep_the_best(self.ask(), objective, misses)
        if self._auto is not None:
            self._auto.tell(self.ask(), objective, misses)
            if self._noisy and len(smoothed := self._auto.smoothed()):
                self._best_score = math.inf
                self._keep_the_best(smoothed.values, *smoothed.outputs.T.copy())

        self._context.spent += len(scores)
        left, self._pending = self._context.budget - self.nfev, self._pending[:0]
        if left and self._auto is not None:
            self._pending = self._space.encode(self._auto.ask(min(self._batch, left)))
        elif left and not self.unbounded:
            with suppress(StopIteration):
                self._pending = self._search.send(scores)[:left]

    def _keep_the_best(self, points: Matrix, objective: Vector, violations: Vector) -> Vector:
        """Return the points' scores."""
        slacks, scores = -violations[:, None], np.empty(len(objective))
        best, _ = score(objective, 1.0, slacks, np.zeros(1, bool), EXACT_TOLERANCE, scores)
        if scores[best] < self._best_score:
            self._best_score, self.x, self.fun = scores[best], points[best], float(objective[best])
            if self._ranges is not None and self.feasible:
                runaway = plain_runaway(self._ranges, self._pending[[best]], self._best_score)
                self.unbounded = runaway is not None
        return scores

    def _per_point(self, name: str, given: Any) -> Vector:
        try:
            numbers = np.array(given, dtype=float).ravel()
        except (TypeError, ValueError):
            fix = "Give a number for each point, or NaN where it failed."
            raise InputError(f"{name} can't be {given!r:.60}. {fix}") from None
        if len(numbers) != len(self._pending):
            raise InputError(
                f"{len(numbers)} {name} were told for {len(self._pending)} points. Give one for "
                "each point of the last ask(), in order."
            )
        return numbers
