"""Linear and mixed-integer programs, built row by row and solved by HiGHS through SciPy."""

import copy
import math
import os
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array

from psoapps.core.arrays import Vector
from psoapps.core.printing import standard_output_to
from psoapps.engine.algebraic.background import in_the_background
from psoapps.engine.budget import Budget

_NEGLIGIBLE = 2e-9  # HiGHS would drop a coefficient this much smaller than its row's largest.
_NOISE = 1e-10  # A term whose whole range is this much smaller is only rounding.
_HUGE = 1e15
_LARGEST_COST = 1e7
# Estimates of seconds: for a call, and for each coefficient in an LP, at the root and at a node.
_PER_CALL, _PER_LINEAR_ENTRY, _PER_ROOT_ENTRY, _PER_NODE_ENTRY = 2e-3, 3e-6, 8e-5, 4e-7
_NODES_OF_STRONG_BRANCHING = 10  # From here on, the root's cost is in full.
# These take most of the time on a small program.
_NO_HEURISTICS = {
    f"mip_heuristic_run_{name}": False
    for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
_ONE_DIVERSION = threading.Lock()  # Two threads could restore standard output in the wrong order.

Status = Literal["optimal", "stopped", "infeasible", "unbounded"]


@dataclass(frozen=True)
class LinearSolution:
    status: Status
    x: Vector | None = None
    bound: float = -math.inf  # No solution has a lower cost.
    work: float = 0.0


class LinearProgram:
    def __init__(self) -> None:
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.whole: list[bool] = []
        self._columns: list[int] = []
        self._weights: list[float] = []
        self._starts, self._floors, self._ceilings = [0], list[float](), list[float]()

    def column(self, lower: float, upper: float, whole: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.whole.append(whole)
        return len(self.lower) - 1

    def row(
        self,
        columns: Sequence[int],
        weights: Sequence[float],
        floor: float = -math.inf,
        ceiling: float = math.inf,
    ) -> None:
        """Add a row. One with an infinite coefficient says nothing, and is left out."""
        if math.isfinite(sum(weights)) and floor < math.inf and ceiling > -math.inf:
            self._columns += columns
            self._weights += weights
            self._starts.append(len(self._columns))
            self._floors.append(floor)
            self._ceilings.append(ceiling)

    def solve(
        self,
        cost: Vector,
        budget: Budget,
        nodes: int | None = None,
        gap: float = 1e-4,
        cutoff: float = math.inf,
        seed: int = 0,
        time_share: float = 0.9,
        careful: bool = False,
        heuristics: bool = True,
    ) -> LinearSolution:
        """Minimise by branch and bound of at most so many nodes, or as an LP if that is None."""
        lower, upper, whole = np.array(self.lower), np.array(self.upper), np.array(self.whole)
        reach = np.maximum(np.abs(lower), np.abs(upper))
        sizes = np.where(whole | (reach == 0), 1.0, np.minimum(reach, 1))  # For tiny units.
        lower, upper, cost = lower / sizes, upper / sizes, cost * sizes
        costs = np.abs(cost[(cost != 0) & (lower < upper)])
        unit = max(min(np.median(costs), 1), costs.max() / _LARGEST_COST) if len(costs) else 1.0
        rows = self._scaled_rows(sizes, lower, upper)
        branching = nodes is not None and bool((whole & (lower < upper)).any())
        options: dict[str, Any] = {"threads": 1, "random_seed": seed}
        if branching:
            options |= {"node_limit": nodes, "mip_rel_gap": gap, "mip_abs_gap": 1e-9}
            options |= {"objective_bound": cutoff / unit} if cutoff < math.inf else {}
            options |= {} if heuristics else _NO_HEURISTICS
        if careful:
            options |= {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}
        if budget.timed:
            left = budget.seconds_left
            options["time_limit"] = max(time_share * left, min(0.8 * left, 1), 0.05)
        budget.spend(1)
        task = {"bounds": Bounds(lower, upper), "constraints": rows, "options": options}
        with _quietly():
            result = in_the_background(
                lambda: milp(cost / unit, integrality=whole & branching, **task), budget
            )
        status = _status(result.status, result.message)
        work = _PER_CALL + _PER_LINEAR_ENTRY * rows.A.nnz
        if branching and nodes:
            searched = result.mip_node_count or (nodes if status == "stopped" else 1)
            root = min(0.3 + searched / _NODES_OF_STRONG_BRANCHING, 3)
            work += rows.A.nnz * (_PER_ROOT_ENTRY * root + _PER_NODE_ENTRY * searched)
        if result.x is None:
            return LinearSolution(status, work=work)
        bound = result.mip_dual_bound if branching else result.fun
        return LinearSolution(status, result.x * sizes, float(bound * unit), work)

    def shortest_ray(self, cost: Vector, budget: Budget) -> Vector | None:
        """Return a direction, in few columns, along which the cost falls and no row is broken."""

        def cone(limits: list[float]) -> list[float]:
            return [0.0 if math.isfinite(limit) else limit for limit in limits]

        rays, count = copy.deepcopy(self), len(cost)
        rays.lower, rays.upper = cone(self.lower), cone(self.upper)
        rays._floors, rays._ceilings = cone(self._floors), cone(self._ceilings)
        rays.row(range(count), (cost / np.abs(cost).max()).tolist(), ceiling=-1)
        for column in range(count):
            length = rays.column(0, math.inf)
            for sign in (1.0, -1.0):
                rays.row([length, column], [1.0, sign], floor=0)
        x = rays.solve(np.repeat([0.0, 1.0], count), budget).x
        return None if x is None else x[:count]

    def _scaled_rows(self, sizes: Vector, lower: Vector, upper: Vector) -> LinearConstraint:
        """Return the rows, with each term that HiGHS would drop replaced by its range."""
        shape = len(self._floors), len(sizes)
        matrix = csr_array((self._weights, self._columns, self._starts), shape, float)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        rows, columns = np.repeat(np.arange(shape[0]), np.diff(matrix.indptr)), matrix.indices
        weights, largest, least = matrix.data * sizes[columns], *np.zeros((2, shape[0]))
        np.maximum.at(largest, rows, np.abs(weights))
        least[:] = largest
        # Scaling a row up for a term that is only rounding would make its tolerance too tight.
        noise = np.abs(weights) * np.maximum(-lower, upper)[columns] < _NOISE * largest[rows]
        np.minimum.at(least, rows[~noise], np.abs(weights[~noise]))
        # Ordinary rows are left as they are, so that whole coefficients stay whole.
        middle = np.sqrt(largest * np.maximum(least, _NEGLIGIBLE**1.5 * largest))
        scales = np.where((least >= 1e-3) & (largest <= 1e6) | (largest == 0), 1.0, middle)
        weights /= scales[rows]
        floors, ceilings = np.array(self._floors) / scales, np.array(self._ceilings) / scales
        tiny = np.abs(weights) < np.maximum(_NEGLIGIBLE, 1e-12 * (largest / scales)[rows])
        tiny |= noise
        ends = weights[tiny] * np.array([lower[columns[tiny]], upper[columns[tiny]]])
        floors -= np.bincount(rows[tiny], ends.max(axis=0), shape[0])
        ceilings -= np.bincount(rows[tiny], ends.min(axis=0), shape[0])
        matrix.data = np.where(tiny, 0.0, weights)
        matrix.eliminate_zeros()
        floors = np.where(np.abs(floors) < _HUGE, floors, -np.inf)
        return LinearConstraint(
            matrix, floors, np.where(np.abs(ceilings) < _HUGE, ceilings, np.inf)
        )


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide a line that HiGHS prints for its developers, and SciPy's warning of HiGHS's options."""
    with (
        _ONE_DIVERSION,
        Path(os.devnull).open("w") as sink,
        standard_output_to(sink.fileno()),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Unrecognized options")
        yield


def _status(code: int, message: str) -> Status:
    """Return SciPy's status in our words. Its 2 is also for a model that HiGHS can't take."""
    if "unbounded" in message:  # It may add "or infeasible".
        return "unbounded"
    return "optimal" if code == 0 else "infeasible" if "is infeasible" in message else "stopped"
