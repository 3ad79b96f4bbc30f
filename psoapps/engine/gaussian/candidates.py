"""The runs that could be made: those within the bounds and the limits that need no output."""

import math
from collections.abc import Callable
from itertools import compress

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.problem import Problem
from psoapps.engine.gaussian.smoother import sites_of
from psoapps.engine.gaussian.surface import known_in_advance

_NEWTON_STEPS, _DIFFERENCE, _TOLERANCE, _PASSING = 12, 1e-6, 1e-9, 1e-6
_POOL, _CHOICES, _TIE = 2_000, 60, 0.002
# A search draws so many points over the box, and then fewer around its best, ever nearer.
_WIDE, _NEAR, _PARENTS, _WIDE_TURNS = 400, 120, 6, 2
_MANY_RUNS = 100
_RADII = (0.2, 0.1, 0.05, 0.02, 0.008, 0.003, 0.001, 0.0003)

Merit = Callable[[Matrix], Vector]


class PossibleRuns:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._space, self._rng = problem, problem.space, rng
        self._known = known_in_advance(problem)
        self._equalities = np.array([c.equality for c in problem.constraints], bool)[self._known]

    @property
    def count(self) -> float:
        """How many different runs there are."""
        space = self._space
        return math.prod(space.counts.tolist()) if space.discrete[space.movable].all() else math.inf

    def unmet(self, values: Matrix) -> list[str]:
        if not (self._known.any() and len(values)):
            return []
        names = compress((each.name for each in self._problem.constraints), self._known)
        return list(compress(names, self._misses(values).max(axis=0) > _PASSING))

    def violations(self, values: Matrix) -> Vector:
        """Return how far each point misses the limits that are known in advance."""
        if not self._known.any():
            return np.zeros(len(values))
        misses = self._misses(values)
        return np.asarray(np.where(misses > _TOLERANCE, misses, 0).sum(axis=1))

    def _misses(self, values: Matrix) -> Matrix:
        slacks = self._slacks(values)
        return np.nan_to_num(np.where(self._equalities, np.abs(slacks), -slacks), nan=1e9)

    def _slacks(self, values: Matrix) -> Matrix:
        rows = np.hstack([values, np.ones((len(values), len(self._problem.outputs)))])
        return np.asarray(self._problem.evaluate(rows).slacks)[:, self._known]

    def _values(self, points: Matrix) -> Matrix:
        """Return these points' values, moved by Newton's method onto limits that they miss."""
        space = self._space
        points = space.confine(points)
        real = np.flatnonzero(space.movable & ~space.discrete)
        steps = (_DIFFERENCE * np.eye(len(space)) * space.box.width)[real]
        for _ in range(_NEWTON_STEPS if self._known.any() and len(real) else 0):
            if not (out := self.violations(space.decode(points)) > 0).any():
                break
            own = points[out]
            signs = np.where(
                own[:, real] > (space.box.lower + space.box.width / 2)[real], -1.0, 1.0
            )
            slacks = np.nan_to_num(self._slacks(space.decode(own)))
            beside = (own[:, None] + signs[..., None] * steps).reshape(-1, len(space))
            changes = self._slacks(space.decode(beside)).reshape(len(own), len(real), -1)
            active = self._equalities | (slacks < 0)
            jacobian = np.nan_to_num(changes - slacks[:, None]) * signs[..., None] * active[:, None]
            for _ in range(2):  # A variable that its bound stops is left out of the second try.
                moves = -np.einsum("pc,pcv->pv", slacks * active, np.linalg.pinv(jacobian, 1e-7))
                at_end = np.where(
                    moves < 0,
                    own[:, real] <= space.box.lower[real],
                    own[:, real] >= space.box.upper[real],
                )
                jacobian = jacobian * ~at_end[..., None]
            points[out] = space.confine(own + moves @ steps)
        return space.decode(points)

    def _typed(self, values: Matrix) -> Matrix:
        """Round to digits that a person can set, where that keeps to the limits."""
        space = self._space
        places = 4 - np.floor(
            np.log10(np.where(space.log, 10 * values, space.upper - space.lower) + 1e-300)
        )
        pairs = zip(
            values.ravel().tolist(), np.broadcast_to(places, values.shape).flat, strict=True
        )
        short = np.array([round(x, int(count)) for x, count in pairs]).reshape(values.shape)
        short = np.where(space.discrete, values, np.clip(short, space.lower, space.upper))
        return np.where((self.violations(short) <= self.violations(values))[:, None], short, values)

    def spread_out(self, count: int, taken: Matrix) -> Matrix:
        """Return points that fill the gaps among those taken, also along each variable alone.

        That is the maximum projection criterion of Joseph, Gul and Ba (2015). Distances wrap
        round, so that the points don't crowd into the corners.
        """
        pool = self._space.decode(self._space.box.sample(self._rng, _POOL))
        if (allowed := self.violations(pool) == 0).sum() < _POOL // 10:
            pool = self._values(self._space.encode(pool))
            allowed = (violations := self.violations(pool)) <= violations.min()
        pool, first = pool[allowed], len(taken)
        for _ in range(count):
            choices = self._typed(pool[self._rng.integers(len(pool), size=_CHOICES)])
            sites, others = (sites_of(self._space, each) for each in (choices, taken))
            gaps = np.sqrt(sites.squared_distances(others))
            gaps = np.where(
                self._space.discrete[self._space.movable, None, None],
                gaps,
                np.minimum(gaps, np.abs(1 - gaps)),
            )
            crowding = np.exp(-np.log(gaps**2 + _TIE).sum(axis=0)).sum(axis=1)
            repeats = (choices[:, None] == taken).all(axis=2).any(axis=1)
            crowding[repeats] *= 1e100  # They go last.
            taken = np.vstack([taken, choices[crowding.argmin()]])
        return taken[first:]

    def best(self, merit: Merit, starts: Matrix, runs: int = 0) -> Vector:
        """Return the values with the highest merit, by a random search that closes in."""
        space = self._space
        # Each prediction costs in proportion to the runs, and with many there is less to find.
        share = min(max(_MANY_RUNS / max(runs, 1), 0.5), 1)

        def ranked(values: Matrix) -> Matrix:
            misses, merits = self.violations(values), np.nan_to_num(merit(values), nan=-np.inf)
            return values[np.lexsort((-merits, misses))[:_PARENTS]]

        points = np.vstack([space.encode(starts), space.box.sample(self._rng, int(share * _WIDE))])
        for turn, radius in enumerate(_RADII):
            values = ranked(self._values(points))
            parents = np.vstack([values, starts[:_PARENTS]]) if turn < _WIDE_TURNS else values
            points = self._around(space.encode(parents), radius, int(share * _NEAR))
        return np.asarray(ranked(self._typed(self._values(points)))[0])

    def _around(self, parents: Matrix, radius: float, count: int) -> Matrix:
        """Move some variables of each parent. A discrete one jumps at any radius."""
        space, rng, shape = self._space, self._rng, (count, len(self._space))
        reach = np.full(len(space), radius)
        reach[space.discrete] = np.maximum(radius, 0.6 / space.counts)
        moved = rng.random(shape) < rng.uniform(1 / len(space), 1, (count, 1))
        points = parents[rng.integers(len(parents), size=count)]
        return np.vstack(
            [parents, points + moved * reach * space.box.width * rng.normal(size=shape)]
        )
