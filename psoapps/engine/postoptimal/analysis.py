"""Everything that is worked out about one design after the search."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem, Readings
from psoapps.engine.algebraic.local import algebraic_program
from psoapps.engine.best import Best
from psoapps.engine.budget import Budget, Stopped
from psoapps.engine.postoptimal.conflicts import conflicts
from psoapps.engine.postoptimal.margins import ACTIVE, NEARLY_ACTIVE, relative_to_limits
from psoapps.engine.postoptimal.sensitivities import (
    Binding,
    Response,
    bindings,
    responses,
    with_gains,
)
from psoapps.engine.postoptimal.summaries import (
    RuleSummary,
    VariableSummary,
    summarise_rules,
    summarise_variables,
)
from psoapps.engine.postoptimal.ties import Tie
from psoapps.engine.verify import PASSING_MARGIN, Design, Verified, repeat_checks, round_and_verify

NEAR_BEST = 0.1  # How much worse, relatively, an alternative may be.
MOST_ENTRIES = 12  # A longer vector is left out of the named quantities.
_MOST_ALTERNATIVES = 4
MOST_STUDIED_VARIABLES = 300
_GROSS_MISS = 1e-3  # A miss of this share of a limit is too large to be rounding.
_PLENTY = 100  # With more evaluations left, a few can be spared to round the alternatives.


@dataclass(frozen=True)
class Sensitivity:
    """Why a design is the answer: what limits it, what it responds to, and what comes near."""

    bindings: list[Binding]
    ties: list[Tie]
    responses: list[Response]
    conflicts: list[list[int]]  # Sets of constraints that can't be met together.
    alternatives: list[Design]


@dataclass(frozen=True)
class DesignAnalysis:
    problem: Problem
    design: Design
    verified: Verified
    readings: Readings | None  # Only a design problem has readings.
    sensitivity: Sensitivity | None = None

    @classmethod
    def of(cls, problem: Problem, design: Design, verified: Verified) -> "DesignAnalysis":
        inputs = verified.printed.simulated
        readings = problem.readings(inputs) if problem.readings and inputs is not None else None
        return cls(problem, design, verified, readings)

    @cached_property
    def margins(self) -> Vector:
        return self.design.constraint_margins(self.problem)

    @cached_property
    def relative_margins(self) -> Vector:
        """Each constraint's margin as a share of its limit."""
        return relative_to_limits(self.readings, self.margins) if self.readings else self.margins

    @cached_property
    def variables(self) -> list[VariableSummary]:
        return summarise_variables(self.problem.space.chosen, self.verified.printed.values)

    @cached_property
    def rules(self) -> list[RuleSummary]:
        return summarise_rules(self.problem.constraints, self.relative_margins, self.states)

    @cached_property
    def states(self) -> list[str]:
        """The state of each constraint: violated, active, nearly active or "has room"."""
        violated = set(self.design.violated)
        tests = [
            np.array([each.name in violated for each in self.problem.constraints], dtype=bool),
            self.relative_margins < ACTIVE,
            self.relative_margins < NEARLY_ACTIVE,
        ]
        return list(map(str, np.select(tests, ["violated", "active", "nearly active"], "has room")))

    @property
    def misscaled(self) -> list[int]:
        """The constraints in such small units that a gross miss is within the tolerance."""
        passing = self.margins >= PASSING_MARGIN
        return np.flatnonzero(passing & (self.relative_margins < -_GROSS_MISS)).tolist()

    @property
    def quantities(self) -> dict[str, float | list[float]]:
        """The problem's named results at this design, without constants and long vectors."""
        constants = {name for name, *_ in self.problem.adjustable}
        return {
            name: np.asarray(value).tolist()
            for name, value in (self.readings.quantities if self.readings else {}).items()
            if name not in constants and np.ndim(value) < 2 and np.size(value) <= MOST_ENTRIES
        }

    @property
    def long_quantities(self) -> dict[str, Vector]:
        """The vectors and matrices that `quantities` leaves out, again without constants."""
        listed = {name for name, *_ in self.problem.adjustable} | self.quantities.keys()
        named = self.readings.quantities if self.readings else {}
        return {name: np.asarray(value) for name, value in named.items() if name not in listed}

    @property
    def details(self) -> dict[str, Any]:
        """The entries that this adds to `details` in result.json."""
        problem, found = self.problem, self.sensitivity
        details: dict[str, Any] = {"quantities": self.quantities} if self.readings else {}
        if problem.best_known is not None:
            details["best_known"] = problem.best_known.value
        names = [constraint.name for constraint in problem.constraints]
        if found and self.design.feasible:
            keys = ("name", "kind", "active", "limit", "relaxed", "gain")
            details["binding"] = [{key: getattr(b, key) for key in keys} for b in found.bindings]
            if found.ties:
                details["tied"] = [
                    {"names": [names[index] for index in tie.indices], "gain": tie.gain}
                    for tie in found.ties
                ]
            details["alternatives"] = [
                {"objective": each.objective, "variables": problem.space.present(each.values)}
                for each in found.alternatives
            ]
        elif found:
            details["conflicts"] = [[names[index] for index in each] for each in found.conflicts]
        return details


def analyse_design(
    problem: Problem,
    best: Best,
    others: Sequence[Best],
    budget: Budget,
    seconds: float,
    repeated: Matrix | None = None,
) -> DesignAnalysis:
    """Check the best design, and then study it for up to `seconds`, the most useful part first."""
    design, left = Design.found(problem, best), budget.remaining
    verified = round_and_verify(problem, design, budget, left // 3)
    if repeated is not None:
        checks = repeat_checks(problem, repeated)
        verified = Verified(verified.printed, checks, not all(each.agrees for each in checks))
    analysis = DesignAnalysis.of(problem, design, verified)
    if (readings := analysis.readings) is None or verified.scatters:  # Scatter swamps a 1% change.
        return analysis
    alternatives = []
    for other in others[:_MOST_ALTERNATIVES]:
        if abs(other.objective - design.objective) <= NEAR_BEST * abs(design.objective):
            alternatives.append(each := Design.found(problem, other))
            if budget.remaining > _PLENTY:
                printed = round_and_verify(problem, each, budget, left).printed
                alternatives[-1] = replace(each, values=printed.values)
    margins, point = analysis.margins, problem.space.encode(design.values[None])[0]
    binding, changes, conflicting = bindings(problem, design.values, margins, readings), [], []
    tied: list[Tie] = []
    small = len(point) <= MOST_STUDIED_VARIABLES
    if small or algebraic_program(problem):
        with budget.portion(seconds=seconds), np.errstate(all="ignore"):
            with suppress(Stopped, CodeError):
                changes = responses(problem, point, readings, budget) if small else []
            if design.feasible:
                binding, tied = with_gains(problem, design.values, binding, readings, budget)
            else:
                conflicting = conflicts(problem, point, margins, budget)
    found = Sensitivity(binding, tied, changes, conflicting, alternatives)
    return replace(analysis, sensitivity=found)
