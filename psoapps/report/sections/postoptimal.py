"""Why a design is the answer: what holds it, what it responds to, and what else comes near."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Explanation, Section, Table, Text
from psoapps.core.problem import Problem
from psoapps.engine.postoptimal.analysis import NEAR_BEST, DesignAnalysis, Sensitivity
from psoapps.engine.postoptimal.relaxations import Binding
from psoapps.engine.verify import Design
from psoapps.report.sections.wording import in_words, percent, with_unit

_MOST_RESPONDING_LIMITS, _MOST_COMPARED_VARIABLES = 5, 40
_NOT_STUDIED = "The budget or the time left no room to work this out."


@dataclass(frozen=True)
class SensitivityReport:
    problem: Problem
    design: Design  # With its values as printed.
    rooms: Vector
    found: Sensitivity

    @classmethod
    def added_to(cls, explanation: Explanation, analysis: DesignAnalysis) -> Explanation:
        if analysis.sensitivity is None:
            return explanation
        design = replace(analysis.design, values=analysis.verified.printed.values)
        report = cls(analysis.problem, design, analysis.rooms, analysis.sensitivity)
        if not design.feasible:
            explanation = replace(explanation, headline=report._conflict_headline())
            return explanation.extended(map(Text, report._conflict_advice()), report._responses())
        sections = [*report._relaxations(), *report._responses()]
        if not analysis.problem.expensive:
            sections.append(report._alternatives())
        return explanation.extended(map(Text, report._what_holds()), sections)

    def _share(self, change: float, signed: bool = False) -> str | None:
        """A change in the objective, as a percentage of it where that means something."""
        size = abs(self.design.objective)
        return percent(change / size, signed) if abs(change) < 100 * size else None

    def _what_holds(self) -> list[str]:
        held = self.found.bindings
        if not held:
            surprising = self.problem.constraints and not self.problem.space.discrete.any()
            return ["No limit or bound is met exactly."] if surprising else []
        text = f"The design is held by {_titles(held)}."
        best = max(held, key=lambda binding: np.nan_to_num(binding.gain) * _comparable(binding))
        if best.gain > 0 and _comparable(best):
            share = self._share(best.gain)
            gain = with_unit(f"{best.gain:.3g}", self.problem.unit)
            gain += f" ({share})" if share else ""
            most = "the most, " if sum(binding.gain > 0 for binding in held) > 1 else ""
            text += f" Relaxing {_title(best)} by 1% would gain {most}{gain}."
        return [text]

    def _relaxations(self) -> list[Section]:
        if not self.found.bindings or (self.problem.expensive and not self.found.responses):
            return []
        rows: list[list[Cell]] = []
        for binding in sorted(self.found.bindings, key=lambda b: -np.nan_to_num(b.gain, nan=-1)):
            known = not math.isnan(binding.gain)
            stepped = binding.kind != "constraint" and self.problem.space.discrete[binding.index]
            if stepped:
                method = "discrete: if the bound can move, solve again"
            elif not known:
                method = "not worked out"
            elif binding.kind == "constraint":
                method = "solved again" if binding.active else "solved again; nearly active"
            else:
                method = "estimated from inside"
            rows.append(
                [
                    _title(binding),
                    f"{binding.limit:.6g}",
                    None if stepped else f"{binding.relaxed:.6g}",
                    f"{binding.gain:.3g}" if known else None,
                    self._share(binding.gain) if known else None,
                    method,
                ]
            )
        gain = f"Gain ({self.problem.unit})" if self.problem.unit else "Gain"
        caption = (
            "Each is relaxed alone by 1%, and the design is optimised again nearby. Nothing is "
            "evaluated beyond a bound: its gain is extrapolated from the loss when it is "
            "tightened. For a bound at 0, 1% is of the variable's range."
        )
        table = Table(["Held by", "Now", "Relaxed", gain, "Of objective", "Method"], rows, caption)
        return [Section("What relaxing by 1% would gain", [table])]

    def _responses(self) -> list[Section]:
        problem, title = self.problem, "Response to each variable"
        if not problem.space.movable.any():
            return []
        if not self.found.responses:
            ask = "This costs further evaluations. To allow N, add --resume --sensitivity N."
            return [Section(title, [Text(ask if problem.expensive else _NOT_STUDIED)])]
        shown = np.argsort(self.rooms, kind="stable")[:_MOST_RESPONDING_LIMITS]
        rows: list[list[Cell]] = []
        for response in self.found.responses:
            variable = problem.space.variables[response.variable]
            before = self.design.values[response.variable]
            if variable.discrete or not math.isclose(
                abs(response.value - before), abs(before) / 100
            ):
                change = f"to {with_unit(variable.present(response.value), '')}"
            else:
                change = percent((response.value - before) / abs(before), signed=True) or ""
            objective = self._share(response.objective, True) or f"{response.objective:+.3g}"
            rows.append(
                [
                    variable.name,
                    change,
                    objective,
                    *(percent(response.rooms[i], True) for i in shown),
                ]
            )
        caption = "One variable is changed, and the others stay as they are."
        if len(shown):
            caption += " For the tightest limits: the room gained or lost, as a share of the limit."
        columns = ["Variable", "Change", "Objective", *(problem.constraints[i].name for i in shown)]
        return [Section(title, [Table(columns, rows, caption)])]

    def _alternatives(self) -> Section:
        title, space = "Alternatives", self.problem.space
        if not self.found.alternatives:
            text = (
                f"The search met no distinctly different design within {NEAR_BEST:.0%} of this one."
            )
            return Section(title, [Text(text)])
        designs = [self.design, *self.found.alternatives]
        gaps = [
            self._share(d.objective - self.design.objective, True) for d in self.found.alternatives
        ]
        rows: list[list[Cell]] = [
            ["Objective", *(d.objective for d in designs)],
            ["Difference", None, *gaps],
        ]
        values = [space.present(design.values) for design in designs]
        if len(space) <= _MOST_COMPARED_VARIABLES:
            rows += [[name, *(str(each[name]) for each in values)] for name in space.names]
        caption = (
            "Feasible designs at which other local searches ended. Each differs from the rest in "
            "a discrete variable, or by over 5% of a real one's range. One with the same "
            "objective may be this design in another guise."
        )
        columns = ["", "This design", *(f"Alternative {n}" for n in range(1, len(designs)))]
        return Section(title, [Table(columns, rows, caption, highlight=0)])

    def _conflict_names(self) -> list[list[str]]:
        return [[self.problem.constraints[i].name for i in each] for each in self.found.conflicts]

    def _conflict_headline(self) -> str:
        if not self.found.conflicts:
            return (
                f"No feasible design found: the nearest violates {in_words(self.design.violated)}"
            )
        first = self._conflict_names()[0]
        verdict = "conflict" if len(first) > 1 else "can't be met within the bounds"
        return f"No feasible design found: {in_words(first)} {verdict}"

    def _conflict_advice(self) -> list[str]:
        advice = []
        for indices, names in zip(self.found.conflicts, self._conflict_names(), strict=True):
            text = f"No design within the bounds was found that meets {in_words(names)}"
            text += (
                " together; without any one of them, the rest can be met."
                if len(names) > 1
                else "."
            )
            moving = {r.variable for r in self.found.responses if r.rooms[indices].any()}
            bounds = [
                b for b in self.found.bindings if b.kind != "constraint" and b.index in moving
            ]
            if bounds:
                text += f" Widening {_titles(bounds)} may help."
            advice.append(text)
        if not advice:
            advice.append(
                "No conflict was shown, so a larger budget may yet find a feasible design."
            )
        violated = in_words(self.design.violated)
        return [*advice, f"The design shown is the least infeasible one. It violates {violated}."]


def _comparable(binding: Binding) -> bool:
    """A bound at 0 has no 1% of its own, and its range is an arbitrary stand-in."""
    return binding.kind == "constraint" or binding.limit != 0


def _titles(held: Sequence[Binding]) -> str:
    """`shear, the lower bounds of a and b, and the upper bound of c`."""
    groups = []
    for kind in ("constraint", "lower", "upper"):
        if names := [binding.name for binding in held if binding.kind == kind]:
            bounds = f"the {kind} bound{'s' * (len(names) > 1)} of " * (kind != "constraint")
            groups.append(bounds + in_words(names))
    return ", and ".join(groups)


def _title(binding: Binding) -> str:
    if binding.kind == "constraint":
        return binding.name
    return f"the {binding.kind} bound of {binding.name}"
