"""Why a design is the answer: what holds it, what it responds to, and what else comes near."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from psoapps.core.blocks import Cell, Explanation, Section, Table, Text
from psoapps.core.problem import Problem, Readings
from psoapps.engine.margins import room
from psoapps.engine.verify import Design
from psoapps.workflows.narrative.wording import in_words, percent, with_unit

if TYPE_CHECKING:
    from psoapps.engine.insight.relaxations import Binding
    from psoapps.engine.insight.study import Insight

NEAR_BEST = 0.1  # How much worse, relatively, an alternative may be.
MOST_ALTERNATIVES = 4
_MOST_RESPONDING_LIMITS, _MOST_COMPARED_VARIABLES = 5, 40
_NOT_STUDIED = "The budget or the time left no room to work this out."


@dataclass(frozen=True)
class Reasons:
    problem: Problem
    design: Design
    readings: Readings
    insight: "Insight"
    alternatives: Sequence[Design]

    def added_to(self, explanation: Explanation) -> Explanation:
        if self.design.feasible:
            headline, lead = explanation.headline, self._what_holds()
            sections = [
                *self._relaxations(),
                *self._responses(),
                *[self._alternatives()] * (not self.problem.expensive),
            ]
        else:
            headline, lead = self._conflict_headline(), self._conflict_advice()
            sections = self._responses()
        return replace(
            explanation,
            headline=headline,
            lead=[*explanation.lead, *map(Text, lead)],
            sections=[*explanation.sections, *sections],
            details={**explanation.details, **self._details()},
        )

    def _share(self, change: float, signed: bool = False) -> str | None:
        """A change in the objective, as a percentage of it where that means something."""
        size = abs(self.design.objective)
        return percent(change / size, signed) if abs(change) < 100 * size else None

    def _what_holds(self) -> list[str]:
        held = self.insight.bindings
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
        if not self.insight.bindings or (self.problem.expensive and not self.insight.responses):
            return []
        rows: list[list[Cell]] = []
        for binding in sorted(self.insight.bindings, key=lambda b: -np.nan_to_num(b.gain, nan=-1)):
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
        if not self.insight.responses:
            ask = "This costs further evaluations. To allow N, add --resume --sensitivity N."
            return [Section(title, [Text(ask if problem.expensive else _NOT_STUDIED)])]
        margins = self.design.constraint_margins(problem)
        shown = np.argsort(room(self.readings, margins), kind="stable")[:_MOST_RESPONDING_LIMITS]
        rows: list[list[Cell]] = []
        for response in self.insight.responses:
            variable = problem.space.variables[response.variable]
            before = self.design.values[response.variable]
            if variable.discrete or not math.isclose(
                abs(response.value - before), abs(before) / 100
            ):
                change = f"to {with_unit(variable.present(response.value), '')}"
            else:
                change = percent((response.value - before) / abs(before), signed=True) or ""
            objective = self._share(response.objective, True) or f"{response.objective:+.3g}"
            rooms = room(self.readings, response.slacks)
            rows.append(
                [variable.name, change, objective, *(percent(rooms[i], True) for i in shown)]
            )
        caption = "One variable is changed, and the others stay as they are."
        if len(shown):
            caption += " For the tightest limits: the room gained or lost, as a share of the limit."
        columns = ["Variable", "Change", "Objective", *(problem.constraints[i].name for i in shown)]
        return [Section(title, [Table(columns, rows, caption)])]

    def _alternatives(self) -> Section:
        title, space = "Alternatives", self.problem.space
        if not self.alternatives:
            text = (
                f"The search met no distinctly different design within {NEAR_BEST:.0%} of this one."
            )
            return Section(title, [Text(text)])
        designs = [self.design, *self.alternatives]
        gaps = [self._share(d.objective - self.design.objective, True) for d in self.alternatives]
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
        return [[self.problem.constraints[i].name for i in each] for each in self.insight.conflicts]

    def _conflict_headline(self) -> str:
        if not self.insight.conflicts:
            return (
                f"No feasible design found: the nearest violates {in_words(self.design.violated)}"
            )
        first = self._conflict_names()[0]
        verdict = "conflict" if len(first) > 1 else "can't be met within the bounds"
        return f"No feasible design found: {in_words(first)} {verdict}"

    def _conflict_advice(self) -> list[str]:
        advice = []
        for indices, names in zip(self.insight.conflicts, self._conflict_names(), strict=True):
            text = f"No design within the bounds was found that meets {in_words(names)}"
            text += (
                " together; without any one of them, the rest can be met."
                if len(names) > 1
                else "."
            )
            moving = {r.variable for r in self.insight.responses if r.slacks[indices].any()}
            bounds = [
                b for b in self.insight.bindings if b.kind != "constraint" and b.index in moving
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

    def _details(self) -> dict[str, Any]:
        if not self.design.feasible:
            return {"conflicts": self._conflict_names()}
        keys = ("name", "kind", "active", "limit", "relaxed", "gain")
        return {
            "binding": [{key: getattr(b, key) for key in keys} for b in self.insight.bindings],
            "alternatives": [
                {"objective": each.objective, "variables": self.problem.space.present(each.values)}
                for each in self.alternatives
            ],
        }


def _comparable(binding: "Binding") -> bool:
    """A bound at 0 has no 1% of its own, and its range is an arbitrary stand-in."""
    return binding.kind == "constraint" or binding.limit != 0


def _titles(held: "Sequence[Binding]") -> str:
    """`shear, the lower bounds of a and b, and the upper bound of c`."""
    groups = []
    for kind in ("constraint", "lower", "upper"):
        if names := [binding.name for binding in held if binding.kind == kind]:
            bounds = f"the {kind} bound{'s' * (len(names) > 1)} of " * (kind != "constraint")
            groups.append(bounds + in_words(names))
    return ", and ".join(groups)


def _title(binding: "Binding") -> str:
    if binding.kind == "constraint":
        return binding.name
    return f"the {binding.kind} bound of {binding.name}"
