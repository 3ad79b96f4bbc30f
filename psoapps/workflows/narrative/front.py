"""The report's account of a front."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import (
    Cell,
    Explanation,
    KeyFigure,
    Panels,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.core.errors import listing
from psoapps.core.problem import Problem
from psoapps.core.variables import Variable
from psoapps.engine.front import Front, hypervolume, igd, normalised
from psoapps.workflows.narrative.wording import counted, in_words, with_unit

FRONT = "front.csv"
_ACTIVE = 1e-3  # A margin. A swarm's points come near a limit, but not onto it.
_BULGE = 0.05  # How far a front must bow towards the ideal to have a knee.
_MOST_PANELS, _MOST_ROWS = 18, 60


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
        names, several = [each.name for each in self.problem.objectives], len(self.values) > 1
        details = self._details()
        figures = [KeyFigure("Designs", f"{len(self.values):,}")]
        figures += [
            KeyFigure(key.upper(), f"{details[key]:.4g}")
            for key in ("migd", "igd")
            if key in details
        ]
        along = [Section("The front", [self._front_figure()])] * several
        return Explanation(
            headline=f"{counted(len(self.values), 'design')} that trade {in_words(names)} "
            "against each other"
            if several
            else f"One design is best in {in_words(names)} alike",
            lead=[Text(self._lead())],
            key_figures=figures * several,
            sections=[
                *along,
                Section("The ends and the knee" if several else "The design", [self._designs()]),
                *(self._variables() + self._limits() if several else []),
                *self._progress(),
            ],
            details=details,
            attachments={FRONT: self._table()},
        )

    def _lead(self) -> str:
        if len(self.values) == 1:
            return (
                "The objectives don't conflict: the best design found for one is also the best "
                "for the others, so there is nothing to trade. If you expected a trade-off, check "
                "which are minimised and which maximised, and whether the limits leave any choice."
            )
        text = f"No design in {FRONT} beats another in every objective. "
        if self.problem.changes:
            text += (
                f"They are those of the last of {counted(len(self.front.distances), 'period')}. "
            )
        if self._has_knee:
            return text + "Beyond the knee, a small gain in one objective costs much in another."
        return (
            text
            + "The front has no knee, so the balanced design is the one that is least poor in any."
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
            if m < _ACTIVE
        ]

    def _label(self, index: int) -> str:
        each = self.problem.objectives[index]
        return f"{each.name} ({each.unit})" if each.unit else each.name

    def _front_figure(self) -> Panels:
        plots = []
        for a, b in combinations(range(self.objectives.shape[1]), 2):
            x, y = self.objectives[:, a], self.objectives[:, b]
            series = [Series("Front", x, y, "points")]
            series += [
                Series(label, x[[row]], y[[row]], "marks") for label, row in self._notable.items()
            ]
            if self.problem.true_front:
                known = self.front.signs * self._frame[:: 1 + len(self._frame) // 400]
                series.append(Series("True front", known[:, a], known[:, b], "dots", muted=True))
            plots.append(Plot(x_label=self._label(a), y_label=self._label(b), series=series))
        return Panels(
            name="front", caption="Each point is a feasible design.", plots=plots, columns=3
        )

    def _designs(self) -> Table:
        chosen, space = list(self._notable.values()), self.problem.space
        rows: list[list[Cell]] = [
            [self._label(index), *(f"{x:.6g}" for x in self.objectives[chosen, index])]
            for index in range(self.objectives.shape[1])
        ]
        for variable, column in list(zip(space.variables, self.values[chosen].T, strict=True))[
            :_MOST_ROWS
        ]:
            shown = (str(variable.present(x)) if variable.discrete else f"{x:.6g}" for x in column)
            rows.append(
                [f"{variable.name} ({variable.unit})" if variable.unit else variable.name, *shown]
            )
        if self.problem.constraints:
            rows.append(
                ["Active limits", *(listing(self._active(row)) or "none" for row in chosen)]
            )
        return Table(["", *self._notable], rows, f"Rounded here; {FRONT} has every design in full.")

    def _variables(self) -> list[Section]:
        plots, steady = [], []
        for variable, column in zip(self.problem.space.variables, self.values.T, strict=True):
            if variable.labels and np.ptp(column):
                order = listing(
                    f"{i} is {variable.labels[i]}" for i in np.unique(column).astype(int)
                )
                steady.append(f"for {variable.name}, {order}")
            plots.append(
                Plot(
                    x_label=self._label(0),
                    y_label=variable.name,
                    series=[Series("Front", self.objectives[:, 0], column, "points")],
                    log_y=variable.log and column.min() > 0,
                    y_range=None if variable.log else _view(variable, column),
                )
            )
        caption = "; ".join(["How each variable changes along the front", *steady]) + "."
        caption += f" These are the first {_MOST_PANELS}." * (len(plots) > _MOST_PANELS)
        columns = 2 if len(plots) in (2, 4) else 3
        return [
            Section(
                "Variables along the front",
                [
                    Panels(
                        name="variables",
                        caption=caption,
                        plots=plots[:_MOST_PANELS],
                        columns=columns,
                    )
                ],
            )
        ]

    def _limits(self) -> list[Section]:
        if not self.problem.constraints:
            return []
        active, x, title = self.margins < _ACTIVE, self.objectives[:, 0], "Limits along the front"
        if not (binding := np.flatnonzero(active.any(axis=0)).tolist()):
            return [Section(title, [Text("No limit is active anywhere on the front.")])]
        rows: list[list[Cell]] = [
            [
                self.problem.constraints[i].name,
                int(own.sum()),
                f"{x[own].min():.5g}",
                f"{x[own].max():.5g}",
            ]
            for i in binding[:_MOST_ROWS]
            for own in [active[:, i]]
        ]
        plots = [
            Plot(
                x_label=self._label(0),
                y_label=self.problem.constraints[i].name,
                series=[Series("Margin", x, self.margins[:, i], "points")],
            )
            for i in binding[:_MOST_PANELS]
        ]
        header = ["Limit", "Designs that it holds", f"From {self._label(0)}", "To"]
        caption = f"A limit is active where its margin is under {_ACTIVE:g}."
        return [
            Section(
                title,
                [
                    Table(header, rows, caption),
                    Panels(name="limits", caption="Their margins.", plots=plots, columns=3),
                ],
            )
        ]

    def _progress(self) -> list[Section]:
        if distances := self.front.distances:
            caption = (
                "The mean distance from the true front to the nearest design, just before each "
                "change. MIGD is its mean."
            )
            series = Series("IGD", np.arange(1, len(distances) + 1), distances, "line+points")
            plot = Plot(
                name="tracking",
                caption=caption,
                x_label="Period",
                y_label="IGD",
                series=[series],
                log_y=True,
            )
            return [Section("Tracking the changes", [plot])]
        if len(self.values) == 1:
            return []
        stages = [*self.front.snapshots, (self.evaluations, self._scores)]
        series = Series(
            "Hypervolume",
            [n for n, _ in stages],
            [hypervolume(f, self._frame) for _, f in stages],
            "line+points",
        )
        caption = (
            "The share that the front dominates of the box from its best values to a tenth past "
            "its worst. If it still rises at the end, give a larger --evals."
        )
        plot = Plot(
            name="convergence",
            caption=caption,
            x_label="Evaluations",
            y_label="Hypervolume",
            series=[series],
            log_x=True,
        )
        return [Section("Convergence", [plot])]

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


def _view(variable: Variable, column: Vector) -> tuple[float, float] | None:
    """One that hardly moves is drawn flat, and not as magnified noise."""
    least, middle = 0.1 * (variable.upper - variable.lower), (column.min() + column.max()) / 2
    least = min(least, abs(middle)) or least
    return (middle - least / 2, middle + least / 2) if np.ptp(column) < least / 1.2 else None
