"""Local descents of a program, whose ends the evaluator judges by the problem's own formulas."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from psoapps.core.arrays import Vector
from psoapps.core.program import AFFINE, Program
from psoapps.engine.algebraic.interior import BarrierSchedule, End, InteriorPoint
from psoapps.engine.algebraic.intervals import Ranges, implied, tightened
from psoapps.engine.algebraic.settle import settled
from psoapps.engine.algebraic.subproblem import Subproblem
from psoapps.engine.algebraic.tape import Evaluation
from psoapps.engine.best import Best
from psoapps.engine.evaluator import Evaluator

FROM_AFAR = BarrierSchedule(1e-1, 1e-9, 150)
FROM_NEARBY = BarrierSchedule(1e-3, 1e-9, 100)
ROUGH = BarrierSchedule(1e-2, 1e-5, 60)
PRECISE = BarrierSchedule(1e-6, 1e-11, 60)
_VARIABLES_PER_ITERATION = 10  # A large problem gets one more iteration for so many variables.
_MOST_STAMINA = 8
_LEAST_STRICTNESS = 1e-2  # A descent keeps x > 0 by a margin that costs nothing to speak of.
_TOLERANCE, _SAME = 1e-8, 1e-6
# Estimates of seconds, which share out the search. A clock would make runs unrepeatable.
_PER_DESCENT, _PER_ITERATION, _PER_NODE, _PER_OPERATION = 1e-3, 3e-4, 3e-7, 6e-8


class Descents:
    def __init__(self, evaluator: Evaluator, program: Program) -> None:
        self.evaluator, self.program, self.work = evaluator, program, 0.0
        self.space = evaluator.problem.space  # It has the open ranges whole, and no window.
        self.diverged = False  # A feasible descent ran off towards infinity.
        self._stamina = 1  # Descents get longer while they run out before anything is feasible.
        own = np.array([variable.bounds for variable in self.space.variables]).T
        self.ranges = Ranges(program.lower, program.upper).limiting(np.arange(own.shape[1]), *own)
        self._real = program.is_variable & ~program.whole & ~self.ranges.fixed
        self._real[: len(self.space)] &= ~self.space.discrete
        if program.strictness is not None:
            self._real[program.strictness] = False

    @property
    def incumbent(self) -> float:
        """The best feasible design's objective, signed for minimising; else infinity."""
        best = self.evaluator.best
        return self.evaluator.sign * best.objective if best.feasible else math.inf

    @cached_property
    def resolution(self) -> float:
        """A difference in the objective that the solvers' tolerances could make."""
        program, (lower, upper) = self.program, self.ranges
        nodes, weights = np.array([program.objective]), np.ones(1)
        if program.tape.kinds[program.objective] == AFFINE:
            nodes = program.arguments_of(program.objective)
            weights = program.tape.weights[program.tape.starts[program.objective] :][: len(nodes)]
        sizes = np.abs(weights) * np.minimum(np.maximum(-lower, upper)[nodes], 1)
        return _TOLERANCE * float(np.median(sizes)) if len(sizes) else 0.0

    @cached_property
    def incidence(self) -> csr_array:
        """Which variables each row depends on, weighted so that short rows count for more."""
        starts, variables = self.program.sparsity
        weights = np.repeat(1 / np.sqrt(np.maximum(np.diff(starts), 1)), np.diff(starts))
        return csr_array((weights, variables, starts), (len(starts) - 1,) * 2)[self.program.rows]

    def nodes_at(self, point: Vector) -> Vector:
        """Return the values of all nodes at a point of the box."""
        return Evaluation.of_design(self.program, self.space.decode(point[None])[0]).z

    def with_strictness(self, ranges: Ranges, strictness: float) -> Ranges:
        if (node := self.program.strictness) is None:
            return ranges
        ranges = Ranges(ranges.lower.copy(), ranges.upper.copy())
        ranges.lower[node] = ranges.upper[node] = strictness
        return ranges

    def tightened(self, ranges: Ranges) -> Ranges | None:
        self.work += _PER_NODE * len(self.program.tape.arguments)
        return tightened(self.program, ranges)

    def descend(self, z: Vector, ranges: Ranges, schedule: BarrierSchedule) -> End | None:
        """Descend from `z`, with every variable that is not fixed taken as real."""
        program, ranges = self.program, self.with_strictness(ranges, _LEAST_STRICTNESS)
        z = np.clip(np.nan_to_num(z), ranges.lower, ranges.upper)
        free = program.is_variable & ~ranges.fixed
        self.evaluator.spend(1)
        if not free.any():
            return End(Evaluation(program, z).z, 0.0, False, 0 * program.floors, 0 * z)
        needed = program.equalities | (
            implied(program, ranges).lower[program.rows] < program.floors
        )
        problem = Subproblem(program, ranges, z, free, needed)
        iterations = schedule.iterations + len(problem.free) // _VARIABLES_PER_ITERATION
        iterations *= self._stamina if schedule == FROM_AFAR else 1
        solver = InteriorPoint(problem, schedule._replace(iterations=iterations))
        end = solver.run(z[problem.free], lambda: self.evaluator.spend(1))
        self.work += _PER_DESCENT + _PER_OPERATION * solver.system.operations
        self.work += solver.iterations * (_PER_ITERATION + _PER_NODE * len(z))
        if solver.iterations >= iterations and schedule == FROM_AFAR and self.incumbent == math.inf:
            self._stamina = min(2 * self._stamina, _MOST_STAMINA)
        self.diverged |= (
            end is not None and end.diverged and end.z[program.objective] < self.incumbent
        )
        return end

    def with_integers_of(self, z: Vector) -> Ranges | None:
        """Return the ranges that are left when the integers are fixed as in `z`."""
        integers, ranges = self.program.integers, self.ranges
        values = np.clip(np.rint(z[integers]), ranges.lower[integers], ranges.upper[integers])
        ranges = self.with_strictness(ranges.fixing(integers, values), _LEAST_STRICTNESS)
        return self.tightened(ranges)

    def complete(
        self, z: Vector, schedule: BarrierSchedule = FROM_NEARBY
    ) -> tuple[Best, End | None]:
        """Round the integers, solve for the rest, and polish a design that is the best so far."""
        evaluator, before = self.evaluator, self.evaluator.best.copy()
        ranges = self.with_integers_of(z)
        end = self.descend(z, ranges, schedule) if ranges else None
        if ranges is None or end is None:
            return self.judge(z, settle=False), None
        found = self.judge(end.z, settle=end.feasible)
        if end.feasible and (not found.feasible or evaluator.beats(found, before)):
            better = self.descend(end.z, ranges, PRECISE)
            if better and better.feasible:
                found = min(found, self.judge(better.z), key=lambda each: each.score)
        evaluator.shortlist.offer(found)
        return found, end

    def judge(self, z: Vector, settle: bool = True) -> Best:
        """Hand a point to the evaluator, after settling its last digits if it is feasible."""
        hoped = math.inf
        if self.program.steps:  # The last digits may decide a step in the cost.
            hoped = z[self.program.objective] + _SAME * abs(z[self.program.objective])
        z = np.where(self.program.whole, np.rint(z), z) + 0.0
        ranges = self.with_strictness(self.ranges, _LEAST_STRICTNESS)
        z = np.clip(np.nan_to_num(z), ranges.lower, ranges.upper)
        with self.evaluator.portion() as found:
            for each in settled(self.program, ranges, z, self._real) if settle else ():
                self._evaluate(each)
                if found.feasible and not self.evaluator.sign * found.objective > hoped:
                    break
            else:
                self._evaluate(z)
        return found

    def _evaluate(self, z: Vector) -> None:
        self.work += _PER_ITERATION + 10 * _PER_NODE * min(len(z), 1_000)
        self.evaluator.evaluate(self.space.encode(z[None, : len(self.space)]))
