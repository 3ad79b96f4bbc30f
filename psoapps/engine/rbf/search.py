"""A space-filling start, and then batches chosen on surrogates, in and beyond a trust region.

Its path does not depend on the budget, so a larger one continues a run exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
from scipy.spatial.distance import cdist, pdist

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.structure import Outputs
from psoapps.engine.caching import CachingEvaluator
from psoapps.engine.driver import context_for
from psoapps.engine.rbf.proposal import Region, in_unit_cube, propose
from psoapps.engine.rbf.surrogate import RbfSurrogate
from psoapps.engine.scoring import SEARCH_TOLERANCE
from psoapps.engine.widening import move_on
from psoapps.engine.windows import run_through

STAGE = "surrogate"
_FIRST_RADIUS, _LARGEST_RADIUS, _LEAST_RADIUS = 0.25, 0.5, 3e-5  # Shares of each variable's range.
_EXPANSION, _CONTRACTION = 1.5, 0.6  # After a gain the radius follows the step, but shrinks slowly.
# Proposals take turns. Each has a radius and a gap, as shares of the trust region's radius, and a
# margin inside the limits, in typical errors of the surrogates. None searches the whole box.
_TURNS = ((1.0, 0.01, 0.3), (0.3, 0.02, 1.5), (2.0, 0.25, 0.0), None)
_WIDE_GAPS = (0.02, 0.1, 0.25, 0.05)  # Searches of the whole box cycle through these gaps.
_MOST_FITTED = 200  # Fitting costs the cube of the number of points.
_ELSEWHERE = 0.2  # A new trust region is centred at least this far from those that converged.
_DESIGNS_TRIED, _DRAWS = 20, 200  # Latin hypercubes to choose from; tries at a new random point.

SurrogateOutputs = Callable[[Matrix], Outputs]  # It maps values to the surrogates' predictions.


class RbfSearch:
    def __init__(self, evaluator: CachingEvaluator, rng: np.random.Generator, batch: int) -> None:
        self._evaluator, self._space = evaluator, evaluator.space
        self._rng, self._batch = rng, batch
        self._size = max(int(self._space.movable.sum()), 1)
        self._near, self._wide = RbfSurrogate(self._space), RbfSurrogate(self._space)
        self._radius, self._turns = _FIRST_RADIUS, count()
        self._errors = np.zeros(len(evaluator.equalities))  # The latest errors in predicted slacks.
        self._ended: list[Vector] = []  # The centres at which trust regions converged.
        self._probed = np.inf  # The best score at the last look at the window's edge.

    def run(self) -> None:
        evaluator = self._evaluator
        evaluator.begin("sample")
        given = len(evaluator.points) - evaluator.spent  # The user's own runs.
        wanted = -(-max(2 * self._size + 1 - given, 0) // self._batch) * self._batch
        starts = context_for(self._space, 1, self._rng, first=True).starts
        if wanted:
            sample = self._latin_hypercube(max(wanted, 2) if given else wanted)
            evaluator.scores(self._rounded(np.vstack([starts, sample])))
        self.improve(STAGE)

    def improve(self, stage: str) -> None:
        """Go on from the evaluated points, until a limit is met or no new point is left."""
        self._evaluator.begin(stage)
        self._widen()
        while self._round():
            self._widen()
        self._evaluator.exhausted = True

    def _widen(self) -> None:
        """Move to a wider window on the open ranges, if the best point presses on this one."""
        evaluator, ranges, found = self._evaluator, self._evaluator.ranges, self._evaluator.best
        if ranges is None or not found.score < self._probed:
            return
        self._probed, edge = found.score, ranges.at_edge(found.point, self._space.box)
        if not edge.any():
            return
        best = found.copy()
        if run_through(move_on(ranges, best, edge), lambda x: evaluator.evaluate(x)[1]):
            evaluator.look_through(ranges.covering(best.point))
            self._space, self._radius, self._ended = evaluator.space, _FIRST_RADIUS, []
            self._near, self._wide = RbfSurrogate(self._space), RbfSurrogate(self._space)

    def _round(self) -> bool:
        evaluator = self._evaluator
        points, (scores, columns) = np.array(evaluator.points), self._training_data()
        worked = np.isfinite(scores) & np.isfinite(columns).all(axis=1)
        centre = self._centre(points, scores)
        with np.errstate(all="ignore"):
            near, wide = self._predictors(points[worked], columns[worked], points[centre])
            batch, local = self._proposals(points, ~worked, points[centre], near, wide)
        if not len(batch):
            return False
        evaluator.scores(batch)

        scores, columns = self._training_data()
        # An earlier run's points may have been taken over in between.
        new = slice(len(scores) - len(batch), None)
        worked = np.isfinite(scores[new]) & np.isfinite(columns[new]).all(axis=1)
        with np.errstate(all="ignore"):
            self._near.learn(batch[worked & local], columns[new][worked & local])
            self._wide.learn(batch[worked], columns[new][worked])
            if near and len(self._errors) and (worked & local).any():
                predicted = np.asarray(near(self._space.decode(batch)).slacks)
                seen = np.array(evaluator.results[new])[:, 1 : 1 + len(self._errors)]
                errors = np.abs(predicted - seen)[worked & local]
                self._errors = np.nan_to_num(np.median(errors, axis=0))
        self._update_radius(points[centre], scores[centre], batch, scores[new], local)
        return True

    def _scalarised(self, outputs: Outputs) -> Outputs:
        """Return the outputs with the one objective that this round minimises."""
        return outputs

    def _training_data(self) -> tuple[Vector, Matrix]:
        """Return the scores, and the columns to fit: a simulation's outputs, if there is one."""
        evaluator = self._evaluator
        results, scores = np.array(evaluator.results), np.empty(len(evaluator.results))
        evaluator.score(self._scalarised(evaluator.outputs_of(results)), SEARCH_TOLERANCE, scores)
        if evaluator.problem.simulation is None:
            return scores, results
        outputs = np.array(evaluator.simulated)
        if evaluator.problem.simulation.given:  # A table has only the outputs that are needed.
            needed = np.isin(range(outputs.shape[1]), evaluator.problem.used_outputs)
            outputs = np.where(needed, outputs, 0)
        return scores, outputs

    def _centre(self, points: Matrix, scores: Vector) -> int:
        """Return the index of the best point outside the basins that have been searched."""
        if self._ended:
            units = [in_unit_cube(self._space, np.array(each)) for each in (points, self._ended)]
            scores = np.where(cdist(*units).min(axis=1) > _ELSEWHERE, scores, np.inf)
        return int(scores.argmin())

    def _predictors(
        self, points: Matrix, columns: Matrix, centre: Vector
    ) -> list[SurrogateOutputs | None]:
        evaluator, space, size = self._evaluator, self._space, self._size
        if len(points) < 2:
            return [None, None]
        units = in_unit_cube(space, points)
        distances = np.linalg.norm(units - in_unit_cube(space, centre), axis=1)
        most = max(_MOST_FITTED, 2 * size)
        # The local surrogate gets half as many points again as a quadratic has coefficients.
        enough = min(max(4 * size + 4, (size + 1) * (size + 2) * 3 // 4), most)
        nearest = distances.argsort(kind="stable")[:enough]
        spread = _farthest_first(units, int(distances.argmin()), most)

        def outputs(predict: Callable[[Matrix], Matrix], values: Matrix) -> Outputs:
            predicted = predict(space.encode(values))
            if evaluator.problem.simulation is None:
                return self._scalarised(evaluator.outputs_of(predicted))
            return self._scalarised(evaluator.problem.evaluate(np.hstack([values, predicted])))

        near = self._near.fit(points[nearest], columns[nearest])
        wide = self._wide.fit(points[spread], columns[spread])
        return [partial(outputs, predict) if predict else None for predict in (near, wide)]

    def _proposals(
        self,
        taken: Matrix,
        failed: Mask,
        centre: Vector,
        near: SurrogateOutputs | None,
        wide: SurrogateOutputs | None,
    ) -> tuple[Matrix, Mask]:
        """Return a batch of new points, and which of them are in the trust region."""
        first, local, radius = len(taken), list[bool](), self._radius
        problem = replace(self._evaluator.problem, space=self._space)
        for _ in range(self._batch):
            cycle, turn = divmod(next(self._turns), len(_TURNS))
            if shares := _TURNS[turn]:
                crowding = 1 + len(local) // len(_TURNS)  # A large batch spreads out more.
                reach, gap = shares[0] * radius * crowding**0.5, shares[1] * radius * crowding
                region = Region(centre, reach, gap, shares[2] * self._errors)
            else:
                region = Region(centre, 1.0, _WIDE_GAPS[cycle % len(_WIDE_GAPS)] * self._size**0.5)
            point = None
            if predict := (near if shares else None) or wide:
                point = propose(problem, predict, region, taken, failed, self._rng)
            if (point := self._unless_taken(point, region, taken)) is not None:
                taken, failed = np.vstack([taken, point]), np.append(failed, False)
                local.append(bool(shares))
        return taken[first:], np.array(local, dtype=bool)

    def _unless_taken(self, point: Vector | None, region: Region, taken: Matrix) -> Vector | None:
        """Return the point if it is new, or else a random new one from ever further away."""
        space, box = self._space, self._space.box
        others = in_unit_cube(space, taken)
        for attempt in range(_DRAWS):
            if attempt or point is None:
                reach = max(region.radius, 0.02) * 1.2**attempt
                drawn = region.centre + reach * box.width * self._rng.uniform(-1, 1, len(space))
                point = drawn if reach < 1 else box.sample(self._rng, 1)[0]
            [point] = self._rounded(space.confine(point[None]))
            nearest = cdist(in_unit_cube(space, point[None]), others).min()
            if nearest > 1e-12 and self._evaluator.is_new(point):
                return np.asarray(point)
        return None

    def _update_radius(
        self, centre: Vector, incumbent: float, batch: Matrix, scores: Vector, local: Mask
    ) -> None:
        best = int(scores.argmin())
        start, end = (in_unit_cube(self._space, point) for point in (centre, batch[best]))
        step = float(np.abs(end - start).max())
        if scores[best] < incumbent * (1 - 1e-7 * np.sign(incumbent)):
            self._radius = min(max(_EXPANSION * step, _CONTRACTION * self._radius), _LARGEST_RADIUS)
        else:
            self._radius *= 0.5 ** min(local.sum() / 3, 1.5)
        if self._radius < _LEAST_RADIUS:
            self._ended.append(centre)
            self._radius = _FIRST_RADIUS

    def _rounded(self, points: Matrix) -> Matrix:
        """Round to values that the report can print exactly, unless there is an equality."""
        values = self._space.decode(points)
        exact = self._evaluator.equalities.any()
        return self._space.encode(values if exact else self._space.rounded(values))

    def _latin_hypercube(self, size: int) -> Matrix:
        """Return a maximin design: of several, the one whose closest points are furthest apart."""
        shape = (_DESIGNS_TRIED, size, len(self._space))
        designs = (self._rng.random(shape).argsort(axis=1) + self._rng.random(shape)) / size
        box = self._space.box
        return np.asarray(box.lower + box.width * max(designs, key=lambda each: pdist(each).min()))


def _farthest_first(units: Matrix, first: int, most: int) -> Indices:
    """Choose points that cover the others well, without the crowd around a minimum."""
    chosen, gaps = [first], np.linalg.norm(units - units[first], axis=1)
    while len(chosen) < most and gaps.max() > 0.01:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(units - units[chosen[-1]], axis=1))
    return np.array(chosen)
