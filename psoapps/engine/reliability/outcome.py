"""What was found of a design, or of a front's designs, under scatter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.estimate import IntervalEstimate
from psoapps.core.problem import Problem, Readings
from psoapps.core.result import ReliableMargin
from psoapps.engine.front import objective_names
from psoapps.engine.reliability.assessment import Assessment
from psoapps.engine.sobol import SobolIndices
from psoapps.engine.verify import Design, named_margins

_OFTEN = 0.01  # A rule without a reliability is pointed out if it fails with a higher chance.


@dataclass(frozen=True)
class SurrogateCheck:
    """How a model of a slow simulator did on runs that it was not fitted to."""

    fitted: int
    tested: int
    failed: int
    errors: Vector  # The allowance for its error in each response. It is NaN if untested.


@dataclass(frozen=True, kw_only=True)
class ReliableOutcome:
    checks: list[Assessment]  # One for each design. It is empty if the search ended too early.
    main: int = 0  # The design that the report is about: on a front, the knee.
    simulated: Vector | None = None  # That design's values and nominal outputs.
    fresh: bool = True  # The samples took no part in choosing the designs.
    given_up: bool = False  # No design reached what was asked, so less was.
    nominal: Assessment | None = None  # That of the optimum without scatter.
    nominal_front: Matrix | None = None  # With several objectives, the front without scatter.
    sobol: SobolIndices | None = None  # It has a row for each response.
    surrogate: SurrogateCheck | None = None

    @property
    def check(self) -> Assessment:
        return self.checks[self.main]

    def price(self, problem: Problem) -> float | None:
        """Return how much worse the objective is than that of the optimum without scatter."""
        if self.nominal is None or not meets_nominally(problem, self.nominal):
            return None
        return float(self.nominal.nominal[-1] - self.check.levels[-1])

    def unconfirmed(self, problem: Problem) -> dict[int, float]:
        """Return the rules that seem to hold, though the interval allows that they don't.

        Each comes with the highest chance of failure that any design's interval allows.
        """
        doubts: dict[int, float] = {}
        for check in self.checks:
            margins = design_of(problem, check).margins
            for index, each in enumerate(problem.constraints):
                high, asked = check.joint_failures[index].high, each.reliability or 0
                if asked < 1 and margins[each.name].satisfied and high > 1 - asked + 1e-12:
                    doubts[index] = max(high, doubts.get(index, 0.0))
        return doubts

    def often_missed(self, problem: Problem) -> list[int]:
        """Return the rules without a reliability that many parts would miss."""
        pairs = enumerate(zip(problem.constraints, self.check.failures, strict=True))
        return [k for k, (rule, x) in pairs if not rule.reliability and x.value > _OFTEN]

    def riskiest(self, problem: Problem) -> list[int]:
        """Return the rules, with the likeliest to fail first, and then those with least room."""
        check, count = self.check, len(problem.constraints)
        room = np.nan_to_num(check.nominal / np.where(check.varies, check.spreads, 1e-300))
        return sorted(range(count), key=lambda k: (-check.failures[k].value, room[k]))

    def main_cause(self, problem: Problem) -> tuple[int, str, float] | None:
        """Return the riskiest response, the input that moves it most, and that input's share."""
        assert problem.uncertainty is not None
        rules = sorted(self.riskiest(problem), key=lambda k: not problem.constraints[k].reliability)
        responses = [*rules, len(problem.constraints)]
        response = next((k for k in responses if self.check.varies[k]), None)
        if self.sobol is None or response is None or problem.uncertainty.dimension == 1:
            return None
        shares = self.sobol.total[response]
        return response, problem.uncertainty.axis_names[shares.argmax()], float(shares.max())

    def readings(self, problem: Problem) -> Readings | None:
        """Return the nominal readings, with each rule that has a reliability at its quantile."""
        if self.simulated is None or problem.readings is None:
            return None
        nominal, rules = problem.readings(self.simulated), problem.constraints
        sides = np.array([1.0 if each.relation == ">=" else -1.0 for each in rules])
        judged = nominal.limits + sides * self.check.own_levels[: len(rules)] * nominal.scales
        return nominal._replace(
            values=np.where([c.reliability is None for c in rules], nominal.values, judged)
        )

    def details(self, problem: Problem) -> dict[str, Any]:
        """Return the entries that this adds to `details` in result.json."""
        assert problem.uncertainty is not None
        found = _record(problem, self.check) | {"samples": self.check.samples}
        if self.nominal is not None:
            nominal = {"variables": problem.space.present(self.nominal.design)}
            found["nominal_optimum"] = nominal | _record(problem, self.nominal)
            found["price"] = self.price(problem)
        if self.sobol is not None:
            rules, inputs = [c.name for c in problem.constraints], problem.uncertainty.axis_names
            rows = [
                {n: {"first": a, "total": b} for n, a, b in zip(inputs, first, total, strict=True)}
                for first, total in zip(*(each.tolist() for each in self.sobol), strict=True)
            ]
            found["sobol"] = {
                "constraints": dict(zip(rules, rows, strict=False)),
                "objectives": dict(zip(objective_names(problem), rows[len(rules) :], strict=True)),
            }
        return {"uncertainty": found}


def meets_nominally(problem: Problem, found: Assessment) -> bool:
    margins = named_margins(problem, found.design, found.nominal)
    return all(each.satisfied for each in margins.values())


def design_of(problem: Problem, found: Assessment) -> Design:
    """Return the design with its estimated objectives, and each rule judged as it asks."""
    margins = named_margins(problem, found.design, found.own_levels)
    for index, each in enumerate(problem.constraints):
        margin, chance = margins[each.name], holding(found.joint_failures[index])
        holds = margin.satisfied
        if each.reliability is not None and each.reliability < 1:
            holds = chance.value >= each.reliability - 1e-12
        interval = chance.low, chance.high
        margins[each.name] = ReliableMargin(margin.margin, holds, chance.value, interval)
    values = [each.value for each in found.objectives]
    named = {each.name: x for each, x in zip(problem.objectives, values, strict=False)}
    design = Design(found.design, values[0], margins, None, named)
    return design if np.isfinite(values).all() else replace(design, objective=np.nan)


def holding(failure: IntervalEstimate) -> IntervalEstimate:
    return IntervalEstimate(1 - failure.value, 1 - failure.high, 1 - failure.low)


def _record(problem: Problem, found: Assessment) -> dict[str, Any]:
    nominal = found.nominal[len(problem.constraints) :] * found.signs
    goals = zip(objective_names(problem), found.objectives, nominal.tolist(), strict=True)
    failures = zip(problem.constraints, found.failures, strict=True)
    return {
        "objectives": {name: each.record | {"nominal": x} for name, each, x in goals},
        "failures": {rule.name: each.record for rule, each in failures},
        "any_failure": found.any_failure.record,
        "any_asked_failure": found.any_asked_failure.record,
    }
