"""The figures of a front with too many objectives to plot in pairs."""

from dataclasses import replace

from psoapps.core.blocks import Cell, Scale, Section, Table
from psoapps.engine.multiobjective.analysis import FrontAnalysis
from psoapps.report.sections.plots import only_drawn, parallel
from psoapps.report.sections.wording import label

_MOST_SCALES = 12


def many_objective_sections(front: FrontAnalysis, knee_title: str) -> tuple[Section, Section]:
    """Return the section of the objectives, and that of the variables."""
    objectives, marked = front.problem.objectives, {knee_title: front.knee}
    caption = (
        "Each line is a feasible design, and lower is better on every scale. Lines cross between "
        "objectives that conflict."
    )
    labels = [label(each.name, each.unit) for each in objectives]
    flipped = [each.maximize for each in objectives]
    drawn = parallel("front", caption, labels, front.objectives, marked, flipped)
    return (
        Section("The front", [drawn, _correlations(front)]),
        _variables_section(front, marked),
    )


def _correlations(front: FrontAnalysis) -> Table:
    names = [each.name for each in front.problem.objectives]
    rows: list[list[Cell]] = [
        [name, *(f"{x:+.2f}" if j < i and x == x else None for j, x in enumerate(row[:-1]))]
        for i, (name, row) in enumerate(zip(names, front.correlations, strict=True))
    ]
    caption = (
        "Rank correlations along the front. Near -1, two objectives conflict. Near +1, they "
        "improve together, and one of them could be dropped."
    )
    return Table(["", *names[:-1]], rows[1:], caption)


def _variables_section(front: FrontAnalysis, marked: dict[str, int]) -> Section:
    variables, values = front.problem.space.variables[:_MOST_SCALES], front.values[:, :_MOST_SCALES]
    caption = "The same designs, by their variables."
    caption += only_drawn(len(variables), len(front.problem.space), "variables")
    drawn = parallel(
        "variables", caption, [label(v.name, v.unit) for v in variables], values, marked
    )
    scales = [
        Scale(v.name, str(v.present(x.min())), str(v.present(x.max()))) if v.labels else scale
        for v, x, scale in zip(variables, values.T, drawn.scales, strict=True)
    ]
    return Section("Variables along the front", [replace(drawn, scales=scales)])
