"""A scan of each real variable alone over its whole range, which combines the minima it finds.

If the objective is nearly separable, a sum of one term for each variable, that finds the best of
very many local minima at once. One equality may couple the variables, as a demand or a budget does.
If the objective is not separable, little is lost: the scans are a search in themselves.
"""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.engine.evaluator import Evaluator

_SCAN_POINTS, _MOST_MINIMA = 48, 10  # A scan's grid, and how many of its minima are kept.
_ZOOMS, _ZOOM = 4, np.array([-3, -2, -1, 1, 2, 3]) / 4  # Each zoom makes the grid four times finer.
_BUCKETS = 2_000  # The resolution of the equality's slack in the dynamic programme.
_PROPOSALS = 3  # Each one costs a local solve.
# Zooms that cost more than this share of what is left are made only if the objective is nearly
# separable: at a few points, a sum of the scans must miss by less than a share of its own spread.
_CHEAP_SHARE, _TESTS, _MOST_ERROR = 0.02, 12, 0.3
SWEEP_EVALUATIONS_PER_VARIABLE = _SCAN_POINTS + _MOST_MINIMA * _ZOOMS * len(_ZOOM)


class Scan(NamedTuple):
    """The changes in the objective and in the equality's slack along one variable."""

    x: Vector
    cost: Vector
    slack: Vector


def suits_a_sweep(evaluator: Evaluator) -> bool:
    """Return whether a sweep can help, which it can't where inequalities shape the minimum."""
    equalities = evaluator.equalities
    return bool(equalities.sum() == 1 or not len(equalities))


def sweep(evaluator: Evaluator, centre: Vector, rng: np.random.Generator) -> Matrix:
    """Return promising points to polish, or none if every variable has just one local minimum."""
    space = evaluator.space
    axes = np.flatnonzero(space.movable & ~space.discrete).tolist()
    scanner = _Scanner(evaluator, centre)
    scans = [scanner.scan(axis, rng) for axis in axes]
    if not scans or not all(len(scan.x) > 2 for scan in scans):
        return np.empty((0, len(centre)))

    # The equality's Lagrange multiplier is estimated by regressing cost on slack.
    cost, slack = np.concatenate([s.cost for s in scans]), np.concatenate([s.slack for s in scans])
    multiplier = float(cost @ slack / (slack @ slack)) if slack.any() else 0.0
    indices = [_local_minima(scan.cost - multiplier * scan.slack) for scan in scans]
    interior = [(i > 0) & (i < len(scan.x) - 1) for i, scan in zip(indices, scans, strict=True)]
    if all(each.sum() < 2 for each in interior):
        return np.empty((0, len(centre)))
    costly = _ZOOMS * len(_ZOOM) * sum(map(len, indices)) > _CHEAP_SHARE * evaluator.remaining
    if costly and not scanner.is_coupled and not scanner.adds_up(axes, scans, rng):
        return np.empty((0, len(centre)))
    minima = [
        scanner.zoom(axis, Scan(*(column[each] for column in scan)), multiplier)
        for axis, scan, each in zip(axes, scans, indices, strict=True)
    ]

    chosen = _combine(minima, multiplier)
    combined = np.stack([np.array(each)[:, chosen[:, k]] for k, each in enumerate(minima)], axis=2)
    x = _meet_equality(combined, scanner.slack, scans, minima) if slack.any() else combined[0]
    points = np.tile(centre, (len(x), 1))
    points[:, axes] = x
    return space.confine(points)


class _Scanner:
    def __init__(self, evaluator: Evaluator, centre: Vector) -> None:
        self._evaluator, self._centre, self._box = evaluator, centre, evaluator.space.box
        self.is_coupled = bool(len(evaluator.equalities))
        (self.cost,), (self.slack,) = self._measure(centre[None])

    def _measure(self, points: Matrix) -> tuple[Vector, Vector]:
        evaluator = self._evaluator
        objective, slacks, *_ = evaluator.outputs(points)
        slack = np.zeros(len(points)) if slacks is None else slacks[:, evaluator.equalities][:, 0]
        return evaluator.sign * objective, slack

    def _along(self, axis: int, x: Vector) -> Scan:
        points = np.tile(self._centre, (len(x), 1))
        points[:, axis] = x = np.clip(x, self._box.lower[axis], self._box.upper[axis])
        cost, slack = self._measure(points)
        return Scan(x, cost - self.cost, slack - self.slack)

    def scan(self, axis: int, rng: np.random.Generator) -> Scan:
        """Scan both bounds and a randomly shifted grid between them, and drop failed points."""
        shares = (np.arange(-1, _SCAN_POINTS - 1) + rng.random()) / (_SCAN_POINTS - 2)
        curve = self._along(axis, self._box.lower[axis] + self._box.width[axis] * shares)
        worked = np.isfinite(curve.cost + curve.slack)
        return Scan(*(column[worked] for column in curve))

    def adds_up(self, axes: list[int], scans: list[Scan], rng: np.random.Generator) -> bool:
        """Return whether the scans' sum predicts the objective where all variables have moved."""
        points, predicted = np.tile(self._centre, (_TESTS, 1)), np.zeros(_TESTS)
        for axis, scan in zip(axes, scans, strict=True):
            chosen = rng.choice(scan.cost.argsort()[: len(scan.x) // 2], _TESTS)
            points[:, axis] = scan.x[chosen]
            predicted += scan.cost[chosen]
        errors = self._measure(points)[0] - self.cost - predicted
        return bool(errors.std() < _MOST_ERROR * predicted.std())

    def zoom(self, axis: int, minima: Scan, multiplier: float) -> Scan:
        """Close in on each local minimum. This needs no derivative, so a kink does no harm."""
        width, rows = self._box.width[axis] / (_SCAN_POINTS - 2), np.arange(len(minima.x))
        for _ in range(_ZOOMS):
            near = self._along(axis, (minima.x[:, None] + width * _ZOOM).ravel())
            pairs = zip(minima, near, strict=True)
            both = [np.column_stack([a, b.reshape(len(a), -1)]) for a, b in pairs]
            values = np.nan_to_num(both[1] - multiplier * both[2], nan=np.inf, neginf=np.inf)
            lowest = values.argmin(axis=1)
            minima, width = Scan(*(column[rows, lowest] for column in both)), width / 4
            if not self.is_coupled:  # Only the lowest is wanted, so the higher half can go.
                kept = minima.cost.argsort(kind="stable")[: (len(rows) + 1) // 2]
                minima, rows = Scan(*(column[kept] for column in minima)), np.arange(len(kept))
        if not self.is_coupled and minima.cost.min() >= 0:
            return Scan(self._centre[[axis]], np.zeros(1), np.zeros(1))
        return minima


def _local_minima(values: Vector) -> Indices:
    """Return the indices of the lowest few local minima, ends included."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    indices = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return indices[values[indices].argsort(kind="stable")[:_MOST_MINIMA]]


def _combine(minima: list[Scan], multiplier: float) -> Indices:
    """Return the cheapest choice of minima for each total slack, by dynamic programming."""
    bucket = sum(float(np.ptp(each.slack)) for each in minima) / _BUCKETS or 1.0
    chosen, cost, slack = np.empty((1, 0), dtype=np.int64), np.zeros(1), np.zeros(1)
    for options in minima:
        cost = np.add.outer(cost, options.cost).ravel()
        slack = np.add.outer(slack, options.slack).ravel()
        order = (cost - multiplier * slack).argsort(kind="stable")
        kept = order[np.unique(np.rint(slack[order] / bucket), return_index=True)[1]]
        earlier, choice = np.divmod(kept, len(options.x))
        chosen, cost, slack = np.column_stack([chosen[earlier], choice]), cost[kept], slack[kept]
    return chosen


def _meet_equality(
    combined: Matrix, offset: float, scans: list[Scan], minima: list[Scan]
) -> Matrix:
    """Return the cheapest few combinations, each with a variable moved to meet the equality."""
    x, costs, slacks = np.ascontiguousarray(combined)
    gaps = offset + slacks.sum(axis=1)
    totals, moved = np.empty_like(x), np.empty_like(x)
    for k, (scan, each) in enumerate(zip(scans, minima, strict=True)):
        known = np.hstack([scan, each])
        positions, cost, slack = known[:, known[2].argsort()]
        wanted = slacks[:, k] - gaps
        moved[:, k] = np.interp(wanted, slack, positions)
        moved_cost = np.interp(wanted, slack, cost, np.inf, np.inf)
        totals[:, k] = costs.sum(axis=1) - costs[:, k] + moved_cost
    rows = totals.min(axis=1).argsort(kind="stable")[:_PROPOSALS]
    adjusted = totals[rows].argmin(axis=1)
    points: Matrix = x[rows]
    points[np.arange(len(rows)), adjusted] = moved[rows, adjusted]
    return points
