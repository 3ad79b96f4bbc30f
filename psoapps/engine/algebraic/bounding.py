"""Rounds of relaxation: each gives a bound on the objective and a start for a descent."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.program import HIGHER, LOWER, PRODUCT
from psoapps.engine.algebraic.descents import Descents
from psoapps.engine.algebraic.diagnosis import runaway
from psoapps.engine.algebraic.envelopes import Univariate
from psoapps.engine.algebraic.highs import LinearSolution
from psoapps.engine.algebraic.intervals import Ranges
from psoapps.engine.algebraic.refinement import add_tangents, refine
from psoapps.engine.algebraic.relaxation import Refinements, Relaxation
from psoapps.engine.unbounded import Runaway

# The relative gaps at which a design counts as proven best.
LINEAR_GAP, NONLINEAR_GAP = 1e-6, 1e-4
_ROOM = 2e-4  # Ranges keep designs this much worse than the best, which must then stay in them.
_TANGENT_ROUNDS = 8
_MOST_TIGHTENED_BY_LP, _PADDING = 120, 1e-6
_FIRST_NODES, _FIRST_LINEAR_NODES, _NODE_GROWTH = 500, 10_000, 3
_STAND_IN = 1e3  # An open range is cut off at this many times the best design's value.
_WIDE_STRICTNESS = 100  # This margin on x > 0 is beyond HiGHS's tolerances.


@dataclass
class Findings:
    """What has been proven."""

    bounds: list[float] = field(default_factory=list)  # Each is a limit on the minimised objective.
    infeasible: bool = False
    runaway: Runaway | None = None


class Bounding:
    """The search within some ranges. Only that of the whole problem has `findings` to report."""

    def __init__(
        self,
        descents: Descents,
        ranges: Ranges,
        rng: np.random.Generator,
        findings: Findings | None = None,
        refinements: Refinements | None = None,
    ) -> None:
        self._descents, self._program, self._rng = descents, descents.program, rng
        self._evaluator, self._findings = descents.evaluator, findings
        self._ranges = descents.with_strictness(ranges, 0 if findings else _WIDE_STRICTNESS)
        self.refinements = refinements or Refinements()
        self._tightened_at, self._careful = math.nan, False
        self.nodes = _FIRST_LINEAR_NODES if self._program.is_linear else _FIRST_NODES

    def _cutoff(self) -> float:
        """Return the worst objective of interest. A proof must keep the best design in sight."""
        best = self._descents.incumbent
        room = _ROOM * abs(best) + self._descents.resolution
        return best if best == math.inf else best + room if self._findings else best - room

    def rounds(self) -> Iterator[None]:
        """Solve ever tighter relaxations, and pause after each step."""
        program, first = self._program, True
        while (yield from self._tighten()):
            if first and (program.tape.kinds > PRODUCT).any():
                yield from self._add_first_tangents()
            relaxation, first = Relaxation(program, self._ranges, self.refinements), False
            solution = self._solve(relaxation, relaxation.cost(program.objective), self.nodes)
            if self._findings and solution.status == "infeasible":
                self._findings.infeasible = self._descents.incumbent == math.inf
                if self._findings.infeasible:
                    return
            if self._findings:
                self._findings.bounds.append(solution.bound)
                if solution.status == "unbounded" and program.is_linear:
                    self._findings.runaway = runaway(self._descents, self._ranges)
            if solution.status == "stopped":
                self.nodes *= _NODE_GROWTH
            refined = solution.x is not None and self._use(relaxation, relaxation.nodes(solution.x))
            yield
            if not (refined or solution.status == "stopped" or self._change_course(solution)):
                return
        if self._findings:
            self._findings.infeasible = self._descents.incumbent == math.inf

    def _solve(self, relaxation: Relaxation, cost: Vector, nodes: int | None) -> LinearSolution:
        linear = self._program.is_linear and self._findings is not None
        solution = relaxation.linear.solve(
            cost,
            self._evaluator.budget,
            nodes,
            gap=(LINEAR_GAP if linear else NONLINEAR_GAP) / 2,
            cutoff=self._cutoff(),
            seed=int(self._rng.integers(2**30)),
            time_share=0.8 if linear else 0.4 if self._findings else 0.15,
            careful=self._careful,
            heuristics=linear,
        )
        self._descents.work += solution.work
        return solution

    def _use(self, relaxation: Relaxation, z: Vector) -> bool:
        """Descend from a relaxation's solution. Return whether it could then be cut off."""
        descents, program = self._descents, self._program
        if program.is_linear and descents.judge(z).feasible and program.strictness is None:
            return False
        _, end = descents.complete(z)
        if end is not None:
            add_tangents(program, self.refinements, end.z)
        return refine(relaxation, self.refinements, z, split=True)

    def _change_course(self, solution: LinearSolution) -> bool:
        """Go on from a relaxation that can't be refined: more carefully, and then without proof."""
        if self._findings is None:
            return False
        if solution.x is not None and not self._careful:
            self._careful = True  # A large bound times a nearly whole 0 can let something through.
            return True
        descents, variables = self._descents, np.flatnonzero(self._program.is_variable)
        best = descents.nodes_at(self._evaluator.best.point)[variables]
        reach = _STAND_IN * np.maximum(np.abs(best), 1)
        self._ranges = descents.with_strictness(self._ranges, _WIDE_STRICTNESS)
        self._ranges = self._ranges.limiting(variables, -reach, reach)
        self._findings, self._careful, self._tightened_at = None, False, math.nan
        return True

    def _tighten(self) -> Generator[None, None, bool]:
        """Narrow the ranges if the best design has changed. Return whether any design is left."""
        cutoff = self._cutoff()
        if math.isclose(cutoff, self._tightened_at, rel_tol=_ROOM):
            return True
        limited = self._ranges.limiting(self._program.objective, -math.inf, cutoff)
        ranges, self._tightened_at = self._descents.tightened(limited), cutoff
        if ranges is None:
            return False
        self._ranges = ranges
        if self._findings:
            yield from self._tighten_by_lp()
        return True

    def _tighten_by_lp(self) -> Iterator[None]:
        """Minimise and maximise each argument of a nonconvex node over the linear relaxation."""
        program, ranges = self._program, self._ranges
        nodes = self._nonconvex_arguments()
        if not 0 < len(nodes) <= _MOST_TIGHTENED_BY_LP:
            return
        relaxation = Relaxation(program, ranges, self.refinements, pieces=False)
        cost = relaxation.cost(program.objective)
        used = np.flatnonzero(cost)
        relaxation.linear.row(used.tolist(), cost[used].tolist(), ceiling=self._cutoff())
        lower, upper = ranges.lower.copy(), ranges.upper.copy()
        reached = np.zeros((2, len(lower)), dtype=bool)
        for node in nodes:
            for side, sign in enumerate((1, -1)):
                if reached[side, node] or not relaxation.holds(node):
                    continue
                solution = self._solve(relaxation, sign * relaxation.cost(node), None)
                if solution.x is not None:
                    z = relaxation.nodes(solution.x)
                    reached |= np.array([z <= ranges.lower + 1e-9, z >= ranges.upper - 1e-9])
                    (lower, upper)[side][node] = z[node] - sign * _PADDING * (1 + abs(z[node]))
                yield
        narrowed = ranges.limiting(np.arange(len(lower)), lower, upper)
        self._ranges = self._descents.tightened(narrowed) or ranges

    def _nonconvex_arguments(self) -> list[int]:
        program, (lower, upper) = self._program, self._ranges
        found = set()
        for node in program.nonlinear.tolist():
            arguments = program.arguments_of(node)
            widths = (upper - lower)[arguments]
            switched = (program.whole[arguments] & (widths <= 1)).any()
            exact = bool(switched and np.isfinite(widths).all())
            if program.tape.kinds[node] != PRODUCT:
                function = Univariate(program.tape.kinds[node], program.tape.constants[node])
                side = function.convexity(lower[arguments[0]], upper[arguments[0]])
                exact = side != 0 and not program.gains[node] & (HIGHER if side > 0 else LOWER)
            if not exact:
                found.update(arguments[widths > 0].tolist())
        return sorted(found)

    def _add_first_tangents(self) -> Iterator[None]:
        """Cut at the solutions of some LPs, which are far cheaper than branch and bound."""
        program = self._program
        if self._descents.incumbent < math.inf:
            best = self._descents.nodes_at(self._evaluator.best.point)
            add_tangents(program, self.refinements, best)
        for _ in range(_TANGENT_ROUNDS if self._findings else 1):
            relaxation = Relaxation(program, self._ranges, self.refinements, pieces=False)
            solution = self._solve(relaxation, relaxation.cost(program.objective), None)
            if self._findings:
                self._findings.bounds.append(solution.bound)
                yield
            x = solution.x
            if x is None or not refine(relaxation, self.refinements, relaxation.nodes(x), False):
                return
