"""The figures of a Pareto front. Each matrix has a row for each design."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Cell, Panels, Plot, Section, Series, Table, Text
from psoapps.core.problem import Problem
from psoapps.core.variables import Variable
from psoapps.engine.multiobjective.analysis import ACTIVE_ON_A_FRONT
from psoapps.engine.postoptimal.summaries import listed_groups
from psoapps.report.sections.plots import only_drawn
from psoapps.report.sections.wording import label, significant

_MOST_PANELS, _MOST_LIMITS, _MOST_TRUE_POINTS = 18, 60, 400


def front_section(
    problem: Problem,
    objectives: Matrix,
    notable: Mapping[str, int],
    others: Mapping[str, Matrix | None],
) -> Section:
    """Plot each pair of objectives, and mark the rows that `notable` names."""
    plots, labels = [], [label(each.name, each.unit) for each in problem.objectives]
    for a, b in combinations(range(len(labels)), 2):
        x, y = objectives[:, a], objectives[:, b]
        series = [Series("Front", x, y, "points")]
        series += [Series(name, x[[row]], y[[row]], "marks") for name, row in notable.items()]
        for name, other in others.items():
            if other is not None:
                known = other[:: 1 + len(other) // _MOST_TRUE_POINTS]
                series.append(Series(name, known[:, a], known[:, b], "dots", muted=True))
        plots.append(Plot(x_label=labels[a], y_label=labels[b], series=series))
    caption = "Each point is a feasible design."
    return Section("The front", [Panels(name="front", caption=caption, plots=plots, columns=3)])


def front_variables_section(problem: Problem, objectives: Matrix, values: Matrix) -> Section:
    plots, first = [], problem.objectives[0]
    for variable, column in zip(problem.space.chosen.variables, values.T, strict=False):
        chosen = np.unique(column).astype(int).tolist() if variable.labels else []
        plots.append(
            Plot(
                x_label=label(first.name, first.unit),
                y_label=label(variable.name, variable.unit),
                series=[Series("Front", objectives[:, 0], column, "points")],
                log_y=variable.log and column.min() > 0,
                y_range=None if variable.log else _flat_range(variable, column),
                y_names={index: variable.labels[index] for index in chosen},
            )
        )
    caption = "How each variable changes along the front."
    if len(plots) > _MOST_PANELS:
        caption += f" These are the first {_MOST_PANELS}."
    columns = 2 if len(plots) in (2, 4) else 3
    panels = Panels(name="variables", caption=caption, plots=plots[:_MOST_PANELS], columns=columns)
    return Section("Variables along the front", [panels])


def _flat_range(variable: Variable, column: Vector) -> tuple[float, float] | None:
    """Return an axis range for a variable that hardly moves, so that noise isn't magnified."""
    middle = (column.min() + column.max()) / 2
    least = 0.1 * (abs(middle) or variable.span if variable.open else variable.span)
    least = min(least, abs(middle)) or least
    return (middle - least / 2, middle + least / 2) if np.ptp(column) < least / 1.2 else None


def limits_sections(problem: Problem, objectives: Matrix, margins: Matrix) -> list[Section]:
    if not problem.constraints:
        return []
    title, x, first = "Limits along the front", objectives[:, 0], problem.objectives[0]
    x_label = label(first.name, first.unit)
    rows: list[list[Cell]] = []
    plots = []
    for name, own, _ in listed_groups([each.name for each in problem.constraints]):
        column = margins[:, own].min(axis=1)  # A long rule is as tight as its tightest entry.
        if len(active := x[column < ACTIVE_ON_A_FRONT]):
            ends = significant(active.min(), 5), significant(active.max(), 5)
            rows.append([name, len(active), *ends])
            series = Series("Margin", x, column.round(6), "points")  # This hides rounding error.
            plots.append(Plot(x_label=x_label, y_label=name, series=[series]))
    if not rows:
        return [Section(title, [Text("No limit is active anywhere on the front.")])]
    header = ["Limit", "Designs where active", f"From {x_label}", "To"]
    caption = f"A limit is active where its margin is under {ACTIVE_ON_A_FRONT:g}."
    cut = only_drawn(_MOST_PANELS, len(plots), "limits")
    panels = Panels(
        name="limits", caption=f"Their margins.{cut}", plots=plots[:_MOST_PANELS], columns=3
    )
    return [Section(title, [Table(header, rows[:_MOST_LIMITS], caption), panels])]


def tracking_section(distances: Sequence[float]) -> Section:
    plot = Plot(
        name="tracking",
        caption="The mean distance from the true front to the nearest design, just before each "
        "change. MIGD is its mean.",
        x_label="Period",
        y_label="IGD",
        series=[Series("IGD", np.arange(1, len(distances) + 1), distances, "line+points")],
        log_y=True,
    )
    return Section("Tracking the changes", [plot])


def convergence_section(hypervolumes: Sequence[tuple[int, float]]) -> Section:
    spent, volumes = zip(*hypervolumes, strict=True)
    plot = Plot(
        name="convergence",
        caption="The share that the front dominates of the box from its best values to a tenth "
        "past its worst. If it still rises at the end, give a larger --evals.",
        x_label="Evaluations",
        y_label="Hypervolume",
        series=[Series("Hypervolume", spent, volumes, "line+points")],
        log_x=True,
    )
    return Section("Convergence", [plot])
