"""The report's account of a front."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.problem import Problem
from psoapps.engine.front import Front, hypervolume, igd, normalised
from psoapps.workflows.narrative import front_figures as figures
from psoapps.workflows.narrative import wording
from psoapps.workflows.narrative.wording import counted, in_words, significant, with_unit

FRONT = "front.csv"
_BULGE = 0.05  # How far a front must bow towards the ideal to have a knee.
_MOST_ROWS = 60


@dataclass(frozen=True)
class FrontStory:
    problem: Problem
    values: Matrix  # A row for each design, as are the next two.
    objectives: Matrix
    margins: Matrix
    front: Front
    evaluations: int

    @cached_property
    def _scores(self) -> Matrix:
        return np.asarray(self.front.signs * self.objectives)

    @cached_property
    def _has_knee(self) -> bool:
        sums = normalised(self._scores, self._scores).sum(axis=1)
        return bool(sums.min() < sums[self._scores.argmin(axis=0)].min() - _BULGE)

    @cached_property
    def knee(self) -> int:
        """Where the front bulges most. If it doesn't, the design whose worst objective is best."""
        scaled = normalised(self._scores, self._scores)
        return int((scaled.sum(axis=1) if self._has_knee else scaled.max(axis=1)).argmin())

    @cached_property
    def _notable(self) -> dict[str, int]:
        if len(self.values) == 1:
            return {"The design": 0}
        ends = zip(self.problem.objectives, self._scores.argmin(axis=0).tolist(), strict=True)
        named = {f"{'Most' if o.maximize else 'Least'} {o.name}": row for o, row in ends}
        return named | {"Knee" if self._has_knee else "Balanced": self.knee}

    def printed(self) -> list[str]:
        return [
            f"{label}: "
            + ", ".join(
                f"{o.name} {with_unit(float(f'{x:.6g}'), o.unit)}"
                for o, x in zip(self.problem.objectives, self.objectives[row], strict=True)
            )
            for label, row in self._notable.items()
        ]

    def explanation(self) -> Explanation:
        names, details = in_words([each.name for each in self.problem.objectives]), self._details()
        headline = f"{counted(len(self.values), 'design')} that trade {names} against each other"
        several = len(self.values) > 1
        return Explanation(
            headline=headline if several else f"One design is best in {names} alike",
            lead=[Text(self._lead())],
            key_figures=self._key_figures(details) if several else [],
            sections=self._sections(),
            details=details,
            attachments={FRONT: self._table()},
        )

    def _key_figures(self, details: dict[str, Any]) -> list[KeyFigure]:
        """How far the front reaches in each objective, and how near it is to the true one."""
        spans = [
            KeyFigure(
                wording.label(each.name, each.unit),
                f"{significant(column.min(), 4)} to {significant(column.max(), 4)}",
            )
            for each, column in zip(self.problem.objectives, self.objectives.T, strict=True)
        ]
        distances = [key for key in ("migd", "igd") if key in details]
        return spans + [KeyFigure(key.upper(), f"{details[key]:.4g}") for key in distances]

    def _lead(self) -> str:
        if len(self.values) == 1:
            evidence = counted(self.evaluations, "evaluation")
            return (
                f"The objectives don't conflict, judging by {evidence}: the best design found for "
                "one is also the best for the others. If you expected a trade-off, give a larger "
                "--evals, or check which are minimised and which maximised, and whether the limits "
                "leave any choice."
            )
        text = f"No design in {FRONT} beats another in every objective."
        if self.problem.changes:
            periods = counted(len(self.front.distances), "period")
            text += f" They are those of the last of {periods}."
        if self._has_knee:
            return f"{text} Beyond the knee, a small gain in one objective costs much in another."
        return (
            f"{text} The front has no knee, so the balanced design is the one that is least poor "
            "in any."
        )

    def _details(self) -> dict[str, Any]:
        def design(row: int) -> dict[str, Any]:
            scores = zip(self.problem.objectives, self.objectives[row].tolist(), strict=True)
            return {
                "objectives": {each.name: value for each, value in scores},
                "variables": self.problem.space.present(self.values[row]),
                "active": self._active(row),
            }

        ends = zip(self.problem.objectives, self._scores.argmin(axis=0).tolist(), strict=True)
        details = {
            "front_size": len(self.values),
            "ends": {each.name: design(row) for each, row in ends},
            "knee": design(self.knee),
            "hypervolume": hypervolume(self._scores, self._frame),
        }
        if self.problem.true_front:
            details["igd"] = igd(self._scores, self._frame)
        if distances := self.front.distances:
            details |= {"migd": float(np.mean(distances)), "igd_by_period": distances}
        return details

    @cached_property
    def _frame(self) -> Matrix:
        known = self.problem.true_front
        return self.front.signs * known() if known else self._scores

    def _active(self, row: int) -> list[str]:
        return [
            c.name
            for c, m in zip(self.problem.constraints, self.margins[row], strict=True)
            if m < figures.ACTIVE
        ]

    def _designs(self) -> Table:
        chosen, space = list(self._notable.values()), self.problem.space
        rows: list[list[Cell]] = [
            [wording.label(each.name, each.unit), *(f"{x:.6g}" for x in column)]
            for each, column in zip(self.problem.objectives, self.objectives[chosen].T, strict=True)
        ]
        for variable, column in zip(
            space.variables[:_MOST_ROWS], self.values[chosen].T, strict=False
        ):
            shown = (str(variable.present(x)) if variable.discrete else f"{x:.6g}" for x in column)
            rows.append([wording.label(variable.name, variable.unit), *shown])
        if self.problem.constraints:
            rows.append(
                ["Active limits", *(listing(self._active(row)) or "none" for row in chosen)]
            )
        return Table(["", *self._notable], rows, f"Rounded here; {FRONT} has every design in full.")

    def _sections(self) -> list[Section]:
        problem, objectives, distances = self.problem, self.objectives, self.front.distances
        tracking = [figures.tracking_section(distances)] if distances else []
        if len(self.values) == 1:
            return [Section("The design", [self._designs()]), *tracking]
        stages = [*self.front.snapshots, (self.evaluations, self._scores)]
        known = self.front.signs * self._frame if problem.true_front else None
        return [
            figures.front_section(problem, objectives, self._notable, known),
            Section("The ends and the knee", [self._designs()]),
            figures.variables_section(problem, objectives, self.values),
            *figures.limits_sections(problem, objectives, self.margins),
            *(tracking or [figures.convergence_section(stages, self._frame)]),
        ]

    def _table(self) -> Table:
        space = self.problem.space
        names = [
            f"objective.{o.name}" if o.name in space.names else o.name
            for o in self.problem.objectives
        ]
        rows = [
            [*space.present(x).values(), *f]
            for x, f in zip(self.values, self.objectives.tolist(), strict=True)
        ]
        return Table([*space.names, *names], rows)
