"""Scans each real variable alone over its whole range, and combines the valleys that it finds.

If the objective is nearly a sum of one term for each variable, that finds the best of very many
local optima at once. One equality may tie the variables together, as a demand or a budget does.
If the objective is no such sum, little is lost: the scans are a search in themselves.
"""

from typing import NamedTuple

import numpy as np

from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.engine.evaluator import Evaluator

_SCAN_POINTS, _MOST_VALLEYS = 48, 10
_ZOOMS, _ZOOM = 4, np.array([-3, -2, -1, 1, 2, 3]) / 4
_BUCKETS, _PROPOSALS = 2_000, 3
SWEEP_EVALUATIONS_PER_VARIABLE = _SCAN_POINTS + _MOST_VALLEYS * _ZOOMS * len(_ZOOM)


class Scan(NamedTuple):
    """Along one variable: how the objective and the equality's slack differ from the centre's."""

    x: Vector
    cost: Vector
    slack: Vector


def suits_a_sweep(evaluator: Evaluator) -> bool:
    """Valleys along an axis say little where inequalities alone shape the optimum."""
    equalities = evaluator.equalities
    return bool(equalities.sum() == 1 or not len(equalities))


def sweep(evaluator: Evaluator, centre: Vector, rng: np.random.Generator) -> Matrix:
    """Promising points to polish; none if every variable has just one valley."""
    space = evaluator.space
    axes = np.flatnonzero(space.movable & ~space.discrete).tolist()
    scanner = _Scanner(evaluator, centre)
    scans = [scanner.scan(axis, rng) for axis in axes]
    if not scans or not all(len(scan.x) > 2 for scan in scans):
        return np.empty((0, len(centre)))

    # The price of the equality, its Lagrange multiplier, is the trend of cost against slack.
    cost, slack = np.concatenate([s.cost for s in scans]), np.concatenate([s.slack for s in scans])
    price = float(cost @ slack / (slack @ slack)) if slack.any() else 0.0
    dips = [_dips(scan.cost - price * scan.slack) for scan in scans]
    if all(
        ((each > 0) & (each < len(scan.x) - 1)).sum() < 2
        for each, scan in zip(dips, scans, strict=True)
    ):
        return np.empty((0, len(centre)))
    valleys = [
        scanner.zoom(axis, Scan(*(column[each] for column in scan)), price)
        for axis, scan, each in zip(axes, scans, dips, strict=True)
    ]

    chosen = _combine(valleys, price)
    x, costs, slacks = (
        np.column_stack([valley[field][chosen[:, k]] for k, valley in enumerate(valleys)])
        for field in range(3)
    )
    if slack.any():
        x = _close(x, costs, slacks, scanner.slack, scans, valleys)
    points = np.tile(centre, (len(x), 1))
    points[:, axes] = x
    return space.confine(points)


class _Scanner:
    def __init__(self, evaluator: Evaluator, centre: Vector) -> None:
        self._evaluator, self._centre, self._box = evaluator, centre, evaluator.space.box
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
        """Both bounds and a randomly shifted grid between them, without the points that fail."""
        shares = (np.arange(-1, _SCAN_POINTS - 1) + rng.random()) / (_SCAN_POINTS - 2)
        curve = self._along(axis, self._box.lower[axis] + self._box.width[axis] * shares)
        worked = np.isfinite(curve.cost + curve.slack)
        return Scan(*(column[worked] for column in curve))

    def zoom(self, axis: int, valleys: Scan, price: float) -> Scan:
        """Close in on the floor of each valley. This needs no slope, so a kink does no harm."""
        reach, rows = self._box.width[axis] / (_SCAN_POINTS - 2), np.arange(len(valleys.x))
        for _ in range(_ZOOMS):
            near = self._along(axis, (valleys.x[:, None] + reach * _ZOOM).ravel())
            both = [
                np.column_stack([a, b.reshape(len(a), -1)])
                for a, b in zip(valleys, near, strict=True)
            ]
            heights = np.nan_to_num(both[1] - price * both[2], nan=np.inf, neginf=np.inf)
            lowest = heights.argmin(axis=1)
            valleys, reach = Scan(*(column[rows, lowest] for column in both)), reach / 4
        return valleys


def _dips(heights: Vector) -> Indices:
    """The lowest few local minima, ends included."""
    walled = np.concatenate([[np.inf], heights, [np.inf]])
    dips = np.flatnonzero((heights < walled[:-2]) & (heights <= walled[2:]))
    return dips[heights[dips].argsort(kind="stable")[:_MOST_VALLEYS]]


def _combine(valleys: list[Scan], price: float) -> Indices:
    """For each total slack, the cheapest choice of valleys, by dynamic programming."""
    bucket = sum(float(np.ptp(valley.slack)) for valley in valleys) / _BUCKETS or 1.0
    chosen, cost, slack = np.empty((1, 0), dtype=np.int64), np.zeros(1), np.zeros(1)
    for valley in valleys:
        cost = np.add.outer(cost, valley.cost).ravel()
        slack = np.add.outer(slack, valley.slack).ravel()
        order = (cost - price * slack).argsort(kind="stable")
        kept = order[np.unique(np.rint(slack[order] / bucket), return_index=True)[1]]
        earlier, choice = np.divmod(kept, len(valley.x))
        chosen, cost, slack = np.column_stack([chosen[earlier], choice]), cost[kept], slack[kept]
    return chosen


def _close(
    x: Matrix,
    costs: Matrix,
    slacks: Matrix,
    offset: float,
    scans: list[Scan],
    valleys: list[Scan],
) -> Matrix:
    """The cheapest few combinations, each with one variable moved until the equality holds."""
    gaps = offset + slacks.sum(axis=1)
    totals, moved = np.empty_like(x), np.empty_like(x)
    for k, (scan, valley) in enumerate(zip(scans, valleys, strict=True)):
        known = np.hstack([scan, valley])
        positions, cost, slack = known[:, known[2].argsort()]
        wanted = slacks[:, k] - gaps
        moved[:, k] = np.interp(wanted, slack, positions)
        totals[:, k] = (
            costs.sum(axis=1) - costs[:, k] + np.interp(wanted, slack, cost, np.inf, np.inf)
        )
    rows = totals.min(axis=1).argsort(kind="stable")[:_PROPOSALS]
    closers = totals[rows].argmin(axis=1)
    closed: Matrix = x[rows]
    closed[np.arange(len(rows)), closers] = moved[rows, closers]
    return closed
