"""A primal-dual interior-point method with exact Hessians, after Wächter and Biegler (2006).

Unlike theirs, it has no restoration phase. Each row is elastic: c(x) + p - n = 0 with p, n >= 0,
where a shortfall p costs a high price, as does an equality's excess n. So there is always an
interior, redundant rows do no harm, and an infeasible problem ends at its least violation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.engine.algebraic.kkt import KktSystem
from psoapps.engine.algebraic.subproblem import Subproblem
from psoapps.engine.algebraic.tape import Evaluation

_PRICE_GROWTH, _HIGHEST_PRICE = 30, 1e7
_FEASIBLE = 1e-7  # The largest scaled violation of a feasible end.
_BARRIER_SOLVED = 10  # A barrier problem is solved when its error is this many times its weight.
_MOST_HALVINGS, _MOST_RESETS = 12, 6
# A descent that runs out of iterations takes a few damped steps, which lead back to the rows.
_LAST_STEPS, _MOST_DAMPING = 12, 1e3
_MARGIN, _ARMIJO, _NOISE = 1e-5, 1e-8, 1e-14  # What a step must gain, and rounding's share.
_DUAL_SPREAD = 1e10  # How far a bound's multiplier may stray from the central path.
_DIVERGED = 1e9  # This is relative to the sizes of the start.
# The descent begins again where gradients have become this many times smaller than at its start.
_STALE, _MOST_RESCALINGS = 300, 4


class BarrierSchedule(NamedTuple):
    barrier: float  # The first weight of the barrier. A small one stays near the start.
    last_barrier: float
    iterations: int
    price: float = 30  # The first price of a shortfall, with gradients scaled to about 1.


class End(NamedTuple):
    z: Vector  # The values of all nodes.
    violation: float  # The largest one, scaled.
    diverged: bool
    multipliers: Vector  # One for each of the program's rows.
    reduced_costs: Vector  # The Lagrangian's derivative by each node that is a free variable.

    @property
    def feasible(self) -> bool:
        return self.violation <= _FEASIBLE


class _Point(NamedTuple):
    x: Vector
    at: Evaluation
    objective: float
    rows: Vector
    # All that must stay positive: the distances from the lower and upper bounds, then p and n.
    gaps: Vector


class _Scales(NamedTuple):
    sizes: Vector  # Of the variables.
    objective: float  # This and the rows' are the reciprocals of their steepest scaled slopes.
    rows: Vector


class InteriorPoint:
    """One descent. Variables, rows and the objective are scaled by their sizes at the start."""

    def __init__(self, problem: Subproblem, schedule: BarrierSchedule) -> None:
        self._problem, self._schedule, self._mu = problem, schedule, schedule.barrier
        self._n, self._m = n, m = len(problem.free), len(problem.rows)
        self._below = np.flatnonzero(np.isfinite(problem.lower))
        self._above = np.flatnonzero(np.isfinite(problem.upper))
        self._bounded = np.r_[self._below, self._above]
        self._signs = np.r_[np.ones(len(self._below)), -np.ones(len(self._above))]
        self._open = np.isinf(problem.upper - problem.lower)
        count = len(self._bounded)
        self._p, self._q = slice(count, count + m), slice(count + m, None)
        rows = np.r_[problem.hessian_rows, n + problem.jacobian_rows]
        self.system = KktSystem(
            n, m, rows, np.r_[problem.hessian_columns, problem.jacobian_columns]
        )
        self._set_price(schedule.price)
        self._filter: list[tuple[float, float]] = []
        self.iterations, self._damping = 0, 0.0

    def _set_price(self, price: float) -> None:
        self._price = price
        # Of the gaps, only a shortfall p and an equality's excess n have a cost.
        self._costs = np.r_[
            np.zeros(len(self._bounded)), np.full(self._m, price), price * self._problem.equalities
        ]

    def run(self, start: Vector, spend: Callable[[], None]) -> End | None:
        """Descend from these values, or return None if the problem is undefined there."""
        if not self._begin(start):
            return None
        resets, rescalings, violation_before = 0, 0, np.inf
        while self.iterations < self._schedule.iterations + _LAST_STEPS and resets <= _MOST_RESETS:
            if self.iterations >= self._schedule.iterations:
                if self._violation() <= _FEASIBLE / 100:
                    break
                self._damping = 10 * self._damping or 1.0
            spend()
            self.iterations += 1
            self._differentiate()
            barrier, solved = self._mu, self._lower_the_barrier()
            if self._mu < barrier and rescalings < _MOST_RESCALINGS and self._scales_are_stale():
                rescalings, self._mu = rescalings + 1, self._schedule.barrier / 10
                if not self._begin(self._point.at.z[self._problem.free]):
                    return None
                continue
            violation = self._violation()
            if solved or (self._mu < 1e-5 and self._point.gaps[self._p].max(initial=0) > 1e-3):
                if violation > _FEASIBLE and self._raise_the_price(violation, violation_before):
                    violation_before = violation
                elif solved or violation > _FEASIBLE:
                    break
            if self._diverged():
                break
            if not self._step():
                resets += 1
                self._reset()
        return self._end()

    def _end(self) -> End:
        problem, z = self._problem, self._point.at.z
        multipliers, reduced_costs = np.zeros(len(problem.program.rows)), np.zeros(len(z))
        multipliers[problem.rows] = self._y * self._row_scales / self._goal_scale
        reduced_costs[problem.free] = self._lagrangian / self._sizes / self._goal_scale
        return End(z, self._violation(), self._diverged(), multipliers, reduced_costs)

    def _begin(self, start: Vector) -> bool:
        problem = self._problem
        width = problem.upper - problem.lower
        push = min(self._mu / 10, 1e-2) * np.minimum(width, np.maximum(np.abs(start), 1))
        start = np.clip(start, problem.lower + push, problem.upper - push)
        at = problem.at(start)
        objective, rows = problem.values(at)
        self._sizes, self._goal_scale, self._row_scales = self._scales_at(at, problem.gradients(at))
        if not (np.isfinite(objective + rows.sum()) and self._goal_scale > 0):
            return False
        self._bounds = np.r_[problem.lower[self._below], problem.upper[self._above]]
        self._bounds /= self._sizes[self._bounded]
        self._jacobian_scales = self._row_scales[problem.jacobian_rows]
        self._jacobian_scales *= self._sizes[problem.jacobian_columns]
        self._hessian_scales = self._sizes[problem.hessian_rows]
        self._hessian_scales *= self._sizes[problem.hessian_columns]

        x, rows = start / self._sizes, rows * self._row_scales
        least = np.full(self._m, self._mu / self._price)
        excess = np.where(problem.equalities, least, np.maximum(rows, self._mu / 10))
        gaps = np.r_[self._signs * (x[self._bounded] - self._bounds), least, excess]
        self._point = _Point(x, at, objective * self._goal_scale, rows, gaps)
        self._y = np.where(problem.equalities, 0.0, np.minimum(self._mu / excess, 1))
        self._bound_duals = np.minimum(self._mu / gaps[: len(self._bounded)], 1)
        self._worst = 1e4 * max(1, self._measures(self._point)[0])
        self._filter.clear()
        return True

    def _scales_at(self, at: Evaluation, gradients: Vector) -> _Scales:
        problem = self._problem
        sizes = problem.sizes(at)
        objective, rows = problem.values(at)
        steepest = np.abs(problem.objective_gradient(gradients) * sizes).max(initial=0)
        lengths = np.abs(rows) / 3  # A flat row is measured by its value.
        entries = np.abs(problem.jacobian(gradients)) * sizes[problem.jacobian_columns]
        np.maximum.at(lengths, problem.jacobian_rows, entries)
        of_objective = 1 / (max(steepest, 1e-3 * abs(objective) / self._n) or 1.0)
        return _Scales(sizes, of_objective, 1 / np.where(lengths > 1e-12, lengths, 1.0))

    def _scales_are_stale(self) -> bool:
        now = self._scales_at(self._point.at, self._gradients)
        binding = self._problem.equalities | (self._point.rows < self._mu)
        growth = (now.rows / self._row_scales)[binding].max(initial=0)
        return bool(max(growth, now.objective / self._goal_scale) > _STALE)

    @property
    def _duals(self) -> Vector:
        y = self._y
        return np.concatenate([self._bound_duals, self._price - y, self._costs[self._q] + y])

    def _differentiate(self) -> None:
        problem = self._problem
        self._gradients = gradients = problem.gradients(self._point.at)
        self._gradient = problem.objective_gradient(gradients) * self._sizes * self._goal_scale
        self._jacobian = problem.jacobian(gradients) * self._jacobian_scales
        weighted = self._jacobian * self._y[problem.jacobian_rows]
        self._lagrangian = self._gradient - np.bincount(problem.jacobian_columns, weighted, self._n)

    def _by_variable(self, of_bounds: Vector) -> Vector:
        return np.bincount(self._bounded, of_bounds, self._n).astype(float)

    def _residual(self, point: _Point) -> Vector:
        return point.rows + point.gaps[self._p] - point.gaps[self._q]

    def _violation(self) -> float:
        rows = self._point.rows
        return float(np.where(self._problem.equalities, np.abs(rows), -rows).max(initial=0))

    def _lower_the_barrier(self) -> bool:
        """Lower its weight while its problem is solved. Return whether the last one is."""
        dual = np.abs(self._lagrangian - self._by_variable(self._signs * self._bound_duals)).max()
        size = max(1, np.abs(self._y).max(initial=0) / 10)
        error = max(dual / size, np.abs(self._residual(self._point)).max(initial=0))
        products = self._point.gaps * self._duals
        while max(error, np.abs(products - self._mu).max(initial=0)) <= _BARRIER_SOLVED * self._mu:
            if self._mu <= self._schedule.last_barrier:
                return True
            self._mu = max(min(self._mu / 5, self._mu**1.5), self._schedule.last_barrier)
            self._filter.clear()
        return False

    def _raise_the_price(self, violation: float, before: float) -> bool:
        if self._price >= _HIGHEST_PRICE or (violation > 0.9 * before and self._price > 1e4):
            return False
        self._set_price(_PRICE_GROWTH * self._price)
        self._mu, multipliers = max(self._mu, min(violation, 1e-2)), self._y
        self._reset()
        self._y = multipliers  # On the new path, the least residual would give a huge one.
        self._differentiate()
        return True

    def _reset(self) -> None:
        """Give p, n and the rows' multipliers their values on the central path at this x."""
        mu, rows, gaps = self._mu, self._point.rows, self._point.gaps
        prices = self._price + self._costs[self._q]

        def root(rows: Vector) -> Vector:  # It is written so that nothing cancels.
            half = mu / prices - rows / 2
            radius = np.hypot(mu / prices, rows / 2)
            small = mu * rows / prices / (radius - half)
            return np.asarray(np.where(half > 0, half + radius, small))

        gaps[self._p], gaps[self._q] = root(rows), root(-rows)
        self._y = np.where(
            rows < 0, self._price - mu / gaps[self._p], mu / gaps[self._q] - self._costs[self._q]
        )
        self._y = np.clip(
            self._y, 1e-12 * self._price - self._costs[self._q], self._price * (1 - 1e-12)
        )
        self._filter.clear()
        self._differentiate()

    def _diverged(self) -> bool:
        return bool((np.abs(self._point.x[self._open]) > _DIVERGED).any())

    def _step(self) -> bool:
        problem, point, duals, mu = self._problem, self._point, self._duals, self._mu
        count, ratios, targets = len(self._bounded), point.gaps / duals, mu / duals
        weights = -self._y * self._row_scales
        hessian = problem.half_hessian(point.at, self._gradients, self._goal_scale, weights)
        entries = np.concatenate([hessian * self._hessian_scales, self._jacobian])
        softness = ratios[self._p] + ratios[self._q]
        stiffness = self._by_variable(1 / ratios[:count]) + min(self._damping, _MOST_DAMPING)
        if not self.system.factor(entries, stiffness, softness):
            return False
        pull = self._by_variable(self._signs * mu / point.gaps[:count]) - self._lagrangian

        def direction(residual: Vector) -> tuple[Vector, Vector, Vector]:
            shifts = targets - point.gaps
            right_side = np.concatenate([pull, shifts[self._q] - shifts[self._p] - residual])
            solution = self.system.solve(right_side)
            dx, dy = solution[: self._n], -solution[self._n :]
            dp, dq = shifts[self._p] + ratios[self._p] * dy, shifts[self._q] - ratios[self._q] * dy
            return dx, dy, np.concatenate([self._signs * dx[self._bounded], dp, dq])

        if (found := self._search(direction)) is None:
            return False
        self._point, dy, moves = found
        changes = mu / point.gaps[:count] - duals[:count] - moves[:count] / ratios[:count]
        length = self._to_the_boundary(duals, np.concatenate([changes, -dy, dy]))
        central = mu / self._point.gaps[:count]
        self._y = self._y + length * dy
        self._bound_duals = np.clip(
            duals[:count] + length * changes, central / _DUAL_SPREAD, central * _DUAL_SPREAD
        )
        return True

    def _to_the_boundary(self, values: Vector, changes: Vector) -> float:
        share = max(0.99, 1 - self._mu)
        return share / max(float((-changes / values).max(initial=0)), share)

    def _search(
        self, direction: Callable[[Vector], tuple[Vector, Vector, Vector]]
    ) -> tuple[_Point, Vector, Vector] | None:
        """Make a filter line search, with a second-order correction of the first trial."""
        point, residual = self._point, self._residual(self._point)
        dx, dy, moves = direction(residual)
        before = self._measures(point)
        slope = self._gradient @ dx + (self._costs - self._mu / point.gaps) @ moves
        length = self._to_the_boundary(point.gaps, moves)
        if length < 1e-3 and before[0] > 1e-4 and self.iterations > 1:
            return None  # It is jammed against the bounds, which a reset of p and n undoes.
        for halvings in range(_MOST_HALVINGS):
            trial = self._moved(length * dx, length * moves)
            if self._accepts(trial, before, length * slope):
                return trial, dy, moves
            if not halvings and np.isfinite(trial.rows.sum()) and self._m:
                correction = direction(length * residual + self._residual(trial))
                own = self._to_the_boundary(point.gaps, correction[2])
                trial = self._moved(own * correction[0], own * correction[2])
                if self._accepts(trial, before, length * slope):
                    return trial, correction[1], correction[2]
            length /= 2 if halvings < 4 else 8
        return None

    def _moved(self, dx: Vector, moves: Vector) -> _Point:
        problem, x, gaps = self._problem, self._point.x + dx, self._point.gaps + moves
        at = problem.at(np.clip(x * self._sizes, problem.lower, problem.upper))
        objective, rows = problem.values(at)
        rows *= self._row_scales
        # An inequality with more room than was foreseen simply takes it.
        roomier = np.maximum(gaps[self._q], rows + gaps[self._p])
        gaps[self._q] = np.where(problem.equalities, gaps[self._q], roomier)
        return _Point(x, at, objective * self._goal_scale, rows, gaps)

    def _measures(self, point: _Point) -> tuple[float, float]:
        """Return the rows' total residual, and the barrier problem's objective."""
        barrier = self._costs @ point.gaps - self._mu * np.log(point.gaps).sum()
        return float(np.abs(self._residual(point)).sum()), float(point.objective + barrier)

    def _accepts(self, trial: _Point, before: tuple[float, float], foreseen: float) -> bool:
        residual, merit = self._measures(trial)
        noise = _NOISE * (abs(before[1]) + 1)
        if not (np.isfinite(merit) and residual < self._worst):
            return False
        if any(residual >= each[0] and merit >= each[1] + noise for each in self._filter):
            return False
        if before[0] < 1e-4 and -foreseen > before[0]:
            return merit <= before[1] + _ARMIJO * foreseen + noise
        corner = (1 - _MARGIN) * before[0], before[1] - _MARGIN * before[0]
        if accepted := residual <= corner[0] or merit <= corner[1] + noise:
            self._filter.append(corner)
        return accepted
