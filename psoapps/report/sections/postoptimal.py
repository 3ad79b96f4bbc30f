"""The report's post-optimal analysis: active limits, sensitivities, alternatives and conflicts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Explanation, Section, Table, Text
from psoapps.core.problem import Problem
from psoapps.engine.postoptimal.analysis import (
    MOST_STUDIED_VARIABLES,
    NEAR_BEST,
    DesignAnalysis,
    Sensitivity,
)
from psoapps.engine.postoptimal.sensitivities import Binding
from psoapps.engine.postoptimal.summaries import RuleSummary
from psoapps.engine.postoptimal.ties import Tie
from psoapps.engine.verify import Design
from psoapps.report.sections.wording import condensed, in_words, label, percent, with_unit

_MOST_RESPONDING_LIMITS, _MOST_COMPARED_VARIABLES = 5, 40
_MOST_TIES_IN_WORDS = 3  # The table has more.
_MOST_ROWS, _ROWS_IF_CUT = 40, 15  # A longer table keeps only its largest effects.
_NOT_COMPUTED = "The budget or the time ran out before this could be computed."


def with_sensitivity(explanation: Explanation, analysis: DesignAnalysis) -> Explanation:
    if analysis.sensitivity is None:
        return explanation
    design = replace(analysis.design, values=analysis.verified.printed.values)
    report = _SensitivityReport(
        analysis.problem, design, analysis.relative_margins, analysis.rules, analysis.sensitivity
    )
    if not design.feasible:
        explanation = replace(explanation, headline=report.conflict_headline())
        return explanation.extended(map(Text, report.conflict_advice()), report.responses())
    sections = [*report.relaxations(), *report.responses()]
    if not analysis.problem.expensive:
        sections.append(report.alternatives())
    return explanation.extended(map(Text, report.active_limits()), sections)


@dataclass(frozen=True)
class _SensitivityReport:
    problem: Problem
    design: Design  # Its values are rounded as the report prints them.
    relative_margins: Vector
    rules: list[RuleSummary]
    found: Sensitivity

    def _share(self, change: float, signed: bool = False) -> str | None:
        """Return a change as a percentage of the objective, or None if that is near zero."""
        size = abs(self.design.objective)
        return percent(change / size, signed) if abs(change) < 100 * size else None

    def active_limits(self) -> list[str]:
        active = self.found.bindings
        if not active:
            surprising = self.problem.constraints and not self.problem.space.discrete.any()
            return ["No limit or bound is met exactly."] if surprising else []
        text = f"The design is limited by {_limit_names(active)}."
        best = max(active, key=lambda binding: np.nan_to_num(binding.gain) * _comparable(binding))
        if best.gain > 0 and _comparable(best):
            most = "the most, " if sum(binding.gain > 0 for binding in active) > 1 else ""
            if most and any(math.isnan(b.gain) and self._relaxable(b) for b in active):
                most = "the most of those studied, "
            which = _limit_names([best]) + (" alone" if self.found.ties else "")
            text += f" Relaxing {which} by 1% would gain {most}{self._gain(best.gain)}."
        return [text, *map(self._tie_remark, self.found.ties[:_MOST_TIES_IN_WORDS])]

    def _relaxable(self, binding: Binding) -> bool:
        return binding.kind == "constraint" or not self.problem.space.discrete[binding.index]

    def _gain(self, gain: float) -> str:
        amount, share = with_unit(f"{gain:.3g}", self.problem.unit), self._share(gain)
        return f"{amount} ({share})" if share else amount

    def _tie_names(self, tie: Tie) -> str:
        return _named([self.problem.constraints[index].name for index in tie.indices])

    def _tie_remark(self, tie: Tie) -> str:
        limits = [binding for binding in self.found.bindings if binding.kind == "constraint"]
        most = max(binding.gain for binding in limits if binding.index in tie.indices)
        alone = f"at most {self._gain(most)}" if most else "nothing"
        each = "both" if len(tie.indices) == 2 else "all of them"
        return (
            f"The limits {self._tie_names(tie)} are tied: relaxing {each} together by 1% would "
            f"gain {self._gain(tie.gain)}, but one alone gains {alone}."
        )

    def relaxations(self) -> list[Section]:
        if not self.found.bindings or (self.problem.expensive and not self.found.responses):
            return []
        rows: list[list[Cell]] = []
        listed = sorted(self.found.bindings, key=lambda b: -np.nan_to_num(b.gain, nan=-1))
        if len(listed) > _MOST_ROWS:
            listed = [binding for binding in listed if not math.isnan(binding.gain)][:_ROWS_IF_CUT]
        if not listed:
            return []
        for binding in listed:
            known = not math.isnan(binding.gain)
            discrete = not self._relaxable(binding)
            if discrete:
                method = "discrete: if the bound can move, solve again"
            elif not known:
                method = "not computed"
            elif binding.kind == "constraint":
                method = "solved again" if binding.active else "solved again; nearly active"
            else:
                method = "estimated from inside"
            relaxed = None if discrete else f"{binding.relaxed:.6g}"
            gains = [f"{binding.gain:.3g}", self._share(binding.gain)] if known else [None, None]
            rows.append([_limit_names([binding]), f"{binding.limit:.6g}", relaxed, *gains, method])
        for tie in self.found.ties[:_ROWS_IF_CUT]:
            gains = [f"{tie.gain:.3g}", self._share(tie.gain)]
            rows.append([f"{self._tie_names(tie)} together", None, None, *gains, "solved again"])
        gain = label("Gain", self.problem.unit)
        caption = (
            "Each is relaxed alone by 1%, and tied limits also together. The method says where "
            "the design was optimised again nearby. Nothing is evaluated beyond a bound: its gain "
            "is extrapolated from the loss when it is tightened. "
            "For a bound at 0, 1% is of the variable's range."
        )
        if len(listed) < len(self.found.bindings):
            caption += (
                " These are the largest gains that were worked out. "
                f"All {len(self.found.bindings):,} "
                "active limits and bounds are under details.binding in result.json."
            )
        table = Table(["Limit", "Now", "Relaxed", gain, "Of objective", "Method"], rows, caption)
        return [Section("What relaxing by 1% would gain", [table])]

    def responses(self) -> list[Section]:
        problem, title = self.problem, "Response to each variable"
        if not (problem.space.movable & ~problem.space.permuted).any():
            return []
        if len(problem.space) > MOST_STUDIED_VARIABLES:
            text = f"Sensitivities are worked out for up to {MOST_STUDIED_VARIABLES} variables."
            return [Section(title, [Text(text)])]
        if not self.found.responses:
            ask = "This costs further evaluations. To allow N, add --resume --sensitivity N."
            return [Section(title, [Text(ask if problem.expensive else _NOT_COMPUTED)])]
        tightest = [rule.tightest for rule in self.rules]  # A long rule gets one column.
        shown = sorted(tightest, key=lambda i: self.relative_margins[i])[:_MOST_RESPONDING_LIMITS]
        rows: list[list[Cell]] = []
        listed = self.found.responses
        if len(listed) > _MOST_ROWS:
            listed = sorted(listed, key=lambda r: -np.nan_to_num(abs(r.objective)))[:_ROWS_IF_CUT]
        for response in listed:
            variable = problem.space.variables[response.variable]
            before = self.design.values[response.variable]
            step = response.value - before
            if variable.discrete or not math.isclose(abs(step), abs(before) / 100, rel_tol=1e-3):
                change = f"to {with_unit(variable.present(response.value), '')}"
            else:
                change = percent(step / abs(before), signed=True) or ""
            objective = self._share(response.objective, True) or f"{response.objective:+.3g}"
            slack_changes = (percent(response.relative_margins[i], True) for i in shown)
            rows.append([variable.name, change, objective, *slack_changes])
        caption = "One variable is changed, and the others stay as they are."
        if len(listed) < len(self.found.responses):
            caption += f" Of {len(self.found.responses)} variables, these move the objective most."
        if shown:
            caption += " For the tightest limits: the change in slack, as a share of the limit."
        columns = ["Variable", "Change", "Objective", *(problem.constraints[i].name for i in shown)]
        return [Section(title, [Table(columns, rows, caption)])]

    def alternatives(self) -> Section:
        title, space = "Alternatives", self.problem.space
        if not self.found.alternatives:
            near = f"within {NEAR_BEST:.0%} of this one"
            return Section(title, [Text(f"The search met no distinctly different design {near}.")])
        designs = [self.design, *self.found.alternatives]
        objectives = [design.objective for design in designs]
        gaps = [self._share(each - objectives[0], True) for each in objectives[1:]]
        rows: list[list[Cell]] = [["Objective", *objectives], ["Difference", None, *gaps]]
        values = [space.present(design.values) for design in designs]
        if len(space) <= _MOST_COMPARED_VARIABLES:
            rows += [[name, *(str(each[name]) for each in values)] for name in space.names]
        caption = (
            "Feasible designs at which other local searches ended. Each differs from the rest in "
            "a discrete variable, or by over 5% of a real one's range. One with the same "
            "objective may be equivalent to this design."
        )
        columns = ["", "This design", *(f"Alternative {n}" for n in range(1, len(designs)))]
        return Section(title, [Table(columns, rows, caption, highlight=0)])

    def _conflict_names(self) -> list[list[str]]:
        return [[self.problem.constraints[i].name for i in each] for each in self.found.conflicts]

    def conflict_headline(self) -> str:
        if not self.found.conflicts:
            return infeasible_headline(self.design)
        first = self._conflict_names()[0]
        verdict = "conflict" if len(first) > 1 else "can't be met within the bounds"
        return f"No feasible design found: {_named(first)} {verdict}"

    def conflict_advice(self) -> Iterator[str]:
        bounds = [binding for binding in self.found.bindings if binding.kind != "constraint"]
        for indices, names in zip(self.found.conflicts, self._conflict_names(), strict=True):
            text = f"No design within the bounds was found that meets {_named(names)}"
            if len(names) > 1:
                text += " together; without any one of them, the rest can be met"
            moving = {r.variable for r in self.found.responses if r.relative_margins[indices].any()}
            relevant = [bound for bound in bounds if bound.index in moving]
            yield f"{text}. Widening {_limit_names(relevant)} may help." if relevant else f"{text}."
        if not self.found.conflicts:
            yield "No conflict was shown, so a larger budget may yet find a feasible design."
        violated = _named(self.design.violated)
        yield f"The design shown is the least infeasible one. It violates {violated}."


def infeasible_headline(nearest: Design) -> str:
    return f"No feasible design found: the nearest violates {_named(nearest.violated)}"


def _named(names: Sequence[str]) -> str:
    return in_words(condensed(names))


def _comparable(binding: Binding) -> bool:
    """Return False for a bound at 0, whose 1% is of the variable's range and so is arbitrary."""
    return binding.kind == "constraint" or binding.limit != 0


def _limit_names(active: Sequence[Binding]) -> str:
    """List the limits, as in `shear, the lower bounds of a and b, and the upper bound of c`."""
    groups = []
    for kind in ("constraint", "lower", "upper"):
        if names := [binding.name for binding in active if binding.kind == kind]:
            bounds = f"the {kind} {'bounds' if len(names) > 1 else 'bound'} of "
            groups.append(_named(names) if kind == "constraint" else bounds + _named(names))
    return ", and ".join(groups)
