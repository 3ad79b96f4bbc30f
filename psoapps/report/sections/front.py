"""The report's account of a Pareto front."""

import math
from collections.abc import Mapping

from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.engine.front import FEW_OBJECTIVES
from psoapps.engine.multiobjective.analysis import FrontAnalysis
from psoapps.report.folder import FRONT
from psoapps.report.sections import front_figures as figures
from psoapps.report.sections.many_objectives import many_objective_sections
from psoapps.report.sections.variables import design_file
from psoapps.report.sections.wording import (
    condensed,
    counted,
    in_words,
    label,
    significant,
    with_unit,
)

_MOST_ROWS, _MOST_COLUMNS = 60, 6


def explain_front(front: FrontAnalysis, evaluations: int) -> Explanation:
    problem, count, notable = front.problem, len(front.values), _notable(front)
    names = in_words([each.name for each in problem.objectives])
    printed, files = _printed(front, notable), design_file(problem, front.values[front.knee])
    tracking = [figures.tracking_section(front.igd_by_period)] if front.igd_by_period else []
    if count == 1:
        lead = (
            f"The objectives don't conflict, judging by {counted(evaluations, 'evaluation')}: the "
            "best design found for one is also the best for the others. If you expected a "
            "trade-off, give a larger --evals, or check which are minimised and which maximised, "
            "and whether the limits leave any choice."
        )
        return Explanation(
            headline=f"One design is best in {names} alike",
            lead=[Text(lead)],
            printed=printed,
            sections=[Section("The design", [_designs(front, notable)]), *tracking],
            attachments=files,
        )
    others = {"True front": front.true_front, "Without scatter": front.nominal}
    estimated = problem.noisy or problem.uncertainty  # Such a search keeps no earlier fronts.
    history = [] if estimated else [figures.convergence_section(front.hypervolumes)]
    if len(problem.objectives) > FEW_OBJECTIVES:
        drawn, variables = many_objective_sections(front, list(notable)[-1])
    else:
        drawn = figures.front_section(problem, front.objectives, notable, others)
        variables = figures.front_variables_section(problem, front.objectives, front.values)
    return Explanation(
        headline=f"{counted(count, 'design')} that trade {names} against each other",
        lead=[Text(_lead(front))],
        printed=printed,
        key_figures=_key_figures(front),
        sections=[
            drawn,
            Section("The ends and the knee", _side_by_side(front, notable)),
            variables,
            *figures.limits_sections(problem, front.objectives, front.margins),
            *(tracking or history),
        ],
        attachments=files,
    )


def _notable(front: FrontAnalysis) -> dict[str, int]:
    """Return the rows of the ends and the knee, by their titles."""
    if len(front.values) == 1:
        return {"The design": 0}
    ends = zip(front.problem.objectives, front.ends, strict=True)
    named = {f"{'Most' if o.maximize else 'Least'} {o.name}": row for o, row in ends}
    return named | {"Knee" if front.has_knee else "Balanced": front.knee}


def _printed(front: FrontAnalysis, notable: Mapping[str, int]) -> list[str]:
    lines = [f"{title}: {_objective_values(front, row)}" for title, row in notable.items()]
    if len(front.ends) > FEW_OBJECTIVES and len(notable) > 1:  # An end gives only its own value.
        ends = zip(
            notable, front.problem.objectives, front.objectives[front.ends].diagonal(), strict=False
        )
        lines[:-1] = [f"{title}: {with_unit(f'{x:.6g}', o.unit)}" for title, o, x in ends]
    return lines


def _objective_values(front: FrontAnalysis, row: int) -> str:
    pairs = zip(front.problem.objectives, front.objectives[row], strict=True)
    return ", ".join(f"{o.name} {with_unit(float(f'{x:.6g}'), o.unit)}" for o, x in pairs)


def _key_figures(front: FrontAnalysis) -> list[KeyFigure]:
    spans = [
        KeyFigure(label(o.name, o.unit), f"{significant(f.min(), 4)} to {significant(f.max(), 4)}")
        for o, f in zip(front.problem.objectives, front.objectives.T, strict=True)
    ]
    details = front.details
    igds = [KeyFigure(k.upper(), f"{details[k]:.4g}") for k in ("migd", "igd") if k in details]
    return spans + igds


def _lead(front: FrontAnalysis) -> str:
    text = f"No design in {FRONT} beats another in every objective."
    if front.problem.changes:
        text += f" They are those of the last of {counted(len(front.igd_by_period), 'period')}."
    if front.has_knee:
        return f"{text} Beyond the knee, a small gain in one objective costs much in another."
    return f"{text} The front has no knee, so the balanced design is the minimax compromise."


def _side_by_side(front: FrontAnalysis, notable: Mapping[str, int]) -> list[Table]:
    """Return the designs in as many tables as the width of a page needs."""
    pairs = list(notable.items())
    width = math.ceil(len(pairs) / math.ceil(len(pairs) / _MOST_COLUMNS))
    return [_designs(front, dict(pairs[i : i + width])) for i in range(0, len(pairs), width)]


def _designs(front: FrontAnalysis, notable: Mapping[str, int]) -> Table:
    chosen, problem = list(notable.values()), front.problem
    rows: list[list[Cell]] = [
        [label(each.name, each.unit), *(f"{x:.6g}" for x in column)]
        for each, column in zip(problem.objectives, front.objectives[chosen].T, strict=True)
    ]
    variables = problem.space.chosen.variables[:_MOST_ROWS]
    for variable, column in zip(variables, front.values[chosen].T, strict=False):
        shown = (str(variable.present(x)) if variable.discrete else f"{x:.6g}" for x in column)
        rows.append([label(variable.name, variable.unit), *shown])
    if problem.constraints:
        rows.append(
            ["Active limits", *(listing(condensed(front.active(row))) or "none" for row in chosen)]
        )
    return Table(["", *notable], rows, f"Rounded here; {FRONT} has every design in full.")
