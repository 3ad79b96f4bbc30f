"""How the best design moves as a swept setting does."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from psoapps.core.blocks import Block, Cell, Panels, Plot, Section, Series, Table
from psoapps.core.errors import listing
from psoapps.core.variables import Variable
from psoapps.report.sections.wording import aligned, in_words, label, significant, with_unit
from psoapps.workflows.study.plan import Instance
from psoapps.workflows.study.tables import Results
from psoapps.workflows.study.tasks import Outcome

_MOST_VARIABLES, _MOST_PROBLEMS, _MOST_PRINTED = 8, 12, 40


@dataclass(frozen=True)
class _Point:
    instance: Instance
    best: Outcome | None  # The best feasible run of any algorithm.
    violated: Sequence[str]  # Otherwise, the constraints that most runs ended by breaking.

    @property
    def limits(self) -> str:
        if self.best:
            return listing(self.best.active)
        return "no feasible design" + f": breaks {listing(self.violated)}" * bool(self.violated)


class Sweep:
    def __init__(self, results: Results) -> None:
        self._swept, self._points = results.plan.swept, list[_Point]()
        for row in results.table if self._swept else ():
            instance, runs = row[0].instance, [o for each in row for o in each.outcomes.values()]
            feasible, sign = (run for run in runs if run.feasible), instance.problem.sign
            best = min(feasible, key=lambda run: sign * (run.objective or 0), default=None)
            broken = Counter(tuple(run.violated) for run in runs if run.violated)
            usual = () if best else max(broken, key=broken.__getitem__, default=())
            self._points.append(_Point(instance, best, usual))
        problems = defaultdict[str, list[_Point]](list)
        for point in self._points:
            fixed = {k: x for k, x in point.instance.varied.items() if k not in self._swept}
            problems[replace(point.instance, varied=fixed).label].append(point)
        self._problems = list(problems.items())[:_MOST_PROBLEMS]

    def details(self) -> list[dict[str, Any]]:
        return [
            {
                "problem": point.instance.name,
                "settings": point.instance.varied,
                "objective": point.best and point.best.objective,
                "variables": point.best and point.best.variables,
                "active": point.best and point.best.active,
                "violated": list(point.violated),
            }
            for point in self._points
        ]

    def headline(self) -> str:
        """Empty unless it is of one problem with one objective."""
        if len(self._problems) != 1 or (problem := self._points[0].instance.problem).objectives:
            return ""
        across = f"{len(self._points):,} settings of {in_words(self._swept)}"
        found = [p.best.objective for p in self._points if p.best and p.best.objective is not None]
        if not found:
            return f"No feasible design at any of {across}"
        low, high = (significant(end, 5) for end in (min(found), max(found)))
        extent = f"is {low}" if low == high else f"runs from {low} to {high}"
        missing = len(self._points) - len(found)
        return f"Over {across}, the best {problem.goal} {with_unit(extent, problem.unit)}" + (
            f"; {missing:,} had no feasible design" * bool(missing)
        )

    def printed(self) -> list[str]:
        def text(cell: Cell) -> str:
            return (
                significant(cell, 6)
                if isinstance(cell, float)
                else "-"
                if cell is None
                else str(cell)
            )

        if len(self._problems) != 1 or len(self._points) > _MOST_PRINTED:
            return []
        table = self._table(self._points)
        return aligned([table.columns, *([*map(text, row)] for row in table.rows)])

    def sections(self) -> list[Section]:
        sections = []
        for number, (name, points) in enumerate(self._problems, 1):
            blocks: list[Block] = [self._table(points)]
            if len(self._swept) == 1 and (plots := _plots(self._swept[0], points)):
                caption = "The best design found."
                blocks.append(
                    Panels(name=f"sweep-{number}", caption=caption, plots=plots, columns=3)
                )
            sections.append(Section(f"{name}, against {listing(self._swept)}", blocks))
        return sections

    def _table(self, points: Sequence[_Point]) -> Table:
        shown = _shown(points)
        rows: list[list[Cell]] = [
            [
                *(str(point.instance.varied[key]) for key in self._swept),
                point.best.objective if point.best else None,
                *(point.best.variables.get(each.name) if point.best else None for each in shown),
                point.limits,
            ]
            for point in points
        ]
        columns = [_goal(points), *(label(each.name, each.unit) for each in shown)]
        return Table([*self._swept, *columns, "Active constraints"], rows).without_blanks()


def _goal(points: Sequence[_Point]) -> str:
    problem = points[0].instance.problem
    return label(problem.goal, problem.unit)


def _shown(points: Sequence[_Point]) -> list[Variable]:
    variables = {
        variable.name: variable
        for point in points
        for variable in point.instance.problem.space.variables
        if point.best and variable.name in point.best.variables
    }
    return list(variables.values())[:_MOST_VARIABLES]


def _plots(key: str, points: Sequence[_Point]) -> list[Plot]:
    found: list[tuple[Any, Outcome]] = [(p.instance.varied[key], p.best) for p in points if p.best]
    if len(found) < 2 or not all(isinstance(x, Real) for x, _ in found):
        return []
    x, runs = zip(*sorted(found, key=lambda pair: pair[0]), strict=True)

    def plot(y_label: str, values: list[Any], labels: Sequence[str] = ()) -> list[Plot]:
        if None in values or (labels and not set(values) <= set(labels)):
            return []
        y = [labels.index(value) for value in values] if labels else values
        names = {index: labels[index] for index in sorted(y)} if labels else None
        series = Series("Best", x, y, "points" if labels else "line+points")
        return [Plot(x_label=key, y_label=y_label, series=[series], y_names=names)]

    plots = plot(_goal(points), [run.objective for run in runs])
    for each in _shown(points):
        values = [run.variables.get(each.name) for run in runs]
        plots += plot(label(each.name, each.unit), values, each.labels)
    return plots
