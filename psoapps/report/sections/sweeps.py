"""The report's account of how the best design changes with a swept setting."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from psoapps.core.blocks import Block, Cell, Panels, Plot, Section, Series, Table
from psoapps.core.errors import listing
from psoapps.core.variables import Variable
from psoapps.engine.study.analysis import StudyAnalysis, SweepPoint
from psoapps.report.sections.plots import only_drawn
from psoapps.report.sections.wording import (
    aligned,
    condensed,
    in_words,
    label,
    significant,
    with_unit,
)

_MOST_VARIABLES, _MOST_PROBLEMS, _MOST_PRINTED = 8, 12, 40


def sweep_headline(study: StudyAnalysis) -> str:
    """Return a headline if the sweep is of one problem with one objective, and otherwise ""."""
    points = study.sweep
    if len(_by_problem(study)) != 1 or (problem := points[0].instance.problem).objectives:
        return ""
    across = f"{len(points):,} settings of {in_words(study.plan.swept)}"
    found = [p.best.objective for p in points if p.best and p.best.objective is not None]
    if not found:
        return f"No feasible design at any of {across}"
    low, high = (significant(end, 5) for end in (min(found), max(found)))
    extent = f"is {low}" if low == high else f"runs from {low} to {high}"
    text = f"Over {across}, the best {problem.goal} {with_unit(extent, problem.unit)}"
    missing = len(points) - len(found)
    return f"{text}; {missing:,} had no feasible design" if missing else text


def printed_sweep(study: StudyAnalysis) -> list[str]:
    def text(cell: Cell) -> str:
        if isinstance(cell, float):
            return significant(cell, 6)
        return "-" if cell is None else str(cell)

    if len(_by_problem(study)) != 1 or len(study.sweep) > _MOST_PRINTED:
        return []
    table = _table(study.plan.swept, study.sweep)
    return aligned([table.columns, *([*map(text, row)] for row in table.rows)])


def sweep_sections(study: StudyAnalysis) -> list[Section]:
    swept, sections = study.plan.swept, []
    for number, (name, points) in enumerate([*_by_problem(study).items()][:_MOST_PROBLEMS], 1):
        blocks: list[Block] = [_table(swept, points)]
        if len(swept) == 1 and (plots := _plots(swept[0], points)):
            count = len(points[0].instance.problem.space)
            caption = "The best design found." + only_drawn(_MOST_VARIABLES, count, "variables")
            caption += only_drawn(_MOST_PROBLEMS, len(_by_problem(study)), "problems")
            blocks.append(Panels(name=f"sweep-{number}", caption=caption, plots=plots, columns=3))
        sections.append(Section(f"{name}, against {listing(swept)}", blocks))
    return sections


def _by_problem(study: StudyAnalysis) -> dict[str, list[SweepPoint]]:
    """Group the points that differ only in the swept settings."""
    groups = defaultdict(list)
    for point in study.sweep:
        fixed = {k: x for k, x in point.instance.varied.items() if k not in study.plan.swept}
        groups[replace(point.instance, varied=fixed).label].append(point)
    return groups


def _table(swept: Sequence[str], points: Sequence[SweepPoint]) -> Table:
    shown, rows = _shown_variables(points), list[list[Cell]]()
    for instance, best, violated in points:
        settings = [str(instance.varied[key]) for key in swept]
        if best:
            values = [best.variables.get(each.name) for each in shown]
            rows.append([*settings, best.objective, *values, listing(condensed(best.active))])
        else:
            reason = f": violates {listing(condensed(violated))}" if violated else ""
            rows.append([*settings, None, *[None] * len(shown), f"no feasible design{reason}"])
    columns = [_objective_label(points), *(label(each.name, each.unit) for each in shown)]
    return Table([*swept, *columns, "Active constraints"], rows).without_blanks()


def _objective_label(points: Sequence[SweepPoint]) -> str:
    problem = points[0].instance.problem
    return label(problem.goal, problem.unit)


def _shown_variables(points: Sequence[SweepPoint]) -> list[Variable]:
    variables = {
        variable.name: variable
        for point in points
        for variable in point.instance.problem.space.variables
        if point.best and variable.name in point.best.variables
    }
    return list(variables.values())[:_MOST_VARIABLES]


def _plots(key: str, points: Sequence[SweepPoint]) -> list[Plot]:
    found = [(p.instance.varied[key], p.best) for p in points if p.best]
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

    plots = plot(_objective_label(points), [run.objective for run in runs])
    for each in _shown_variables(points):
        values = [run.variables.get(each.name) for run in runs]
        plots += plot(label(each.name, each.unit), values, each.labels)
    return plots
