"""The report's account of a design and its limits."""

from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Bar, Bars, Block, Cell, Explanation, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.problem import Problem, Readings
from psoapps.engine.postoptimal.analysis import DesignAnalysis
from psoapps.engine.postoptimal.margins import ACTIVE
from psoapps.engine.verify import Design
from psoapps.report.sections.plots import only_drawn
from psoapps.report.sections.wording import counted, percent, with_unit

_MOST_ROWS, _MOST_BARS, _MOST_SUMMARY_VALUES, _MOST_ENTRIES = 300, 20, 40, 12
_ALERTS = {"has room": 0, "nearly active": 1, "active": 1, "violated": 2}
_SYMBOLS = {"<=": "≤", ">=": "≥", "==": "="}


def explain_design(analysis: DesignAnalysis) -> Explanation:
    problem, design, printed = analysis.problem, analysis.design, analysis.verified.printed.values
    variables = _variables_section(problem, printed)
    if problem.explain is not None:
        own = problem.explain(design.values)
        own = replace(own, appendix=[*own.appendix, variables])
    elif analysis.readings is not None:
        warnings = _scale_warnings(analysis, analysis.readings)
        about = _problem_section(analysis)
        doubtful = f"Check the limits: {problem.goal} {design.objective:.7g}"
        own = Explanation(
            headline=doubtful if warnings else _headline(problem, design),
            lead=[Text(text, "warning") for text in warnings],
            printed=_printed_values(problem, printed),
            sections=[
                variables,
                *(problem.pictures(design.values) if problem.pictures else []),
                *_limits_sections(analysis),
            ],
            appendix=[about] if about.blocks else [],
        )
    elif problem.objectives:
        lines = _printed_values(problem, printed)
        own = Explanation(headline=_headline(problem, design), printed=lines, sections=[variables])
    else:
        about = Section("The problem", [Text(problem.description)])
        appendix = [about, variables] if problem.description else [variables]
        own = Explanation(headline=_headline(problem, design), appendix=appendix)
    return own.extended(lead=_against_best_known(problem, design))


def _headline(problem: Problem, design: Design) -> str:
    if not design.feasible:
        return f"Not feasible: this design violates {listing(design.violated)}"
    if problem.objectives:
        values = design.objectives
        scores = (f"{o.name} {with_unit(values[o.name], o.unit)}" for o in problem.objectives)
        return f"A design with {', '.join(scores)}"
    objective = with_unit(design.objective, problem.unit)
    if not problem.constraints:
        return f"{problem.goal[0].upper()}{problem.goal[1:]}: {objective}"
    return f"A design that meets every limit, with {problem.goal} {objective}"


def _against_best_known(problem: Problem, design: Design) -> list[Text]:

    known = problem.best_known
    if known is None or not design.feasible:
        return []
    gap = problem.sign * (design.objective - known.value)
    if abs(gap) <= known.tolerance:
        relation = "matches"
    else:
        share = f" ({percent(abs(gap / known.value))})" if abs(gap) < 10 * abs(known.value) else ""
        relation = f"is {abs(gap):.3g}{share} {'worse' if gap > 0 else 'better'} than"
    text = f"The objective, {design.objective:.7g}, {relation} {known.status}, {known.value:.7g}."
    return [Text(text)]


def _printed_values(problem: Problem, printed: Vector) -> list[str]:
    """Return lines of `name = value unit`, with the digits that the check used."""
    if len(printed) > _MOST_SUMMARY_VALUES:
        return []
    values = problem.space.present(printed)
    return [f"{v.name} = {values[v.name]} {v.unit}".strip() for v in problem.space.variables]


def _variables_section(problem: Problem, printed: Vector) -> Section:
    variables = problem.space.variables
    if len(variables) > _MOST_ROWS:
        return Section("Variables", [Text(f"All {len(variables):,} are in result.json.")])
    columns: dict[str, list[Cell]] = {
        "Variable": [variable.name for variable in variables],
        "Value": [str(value) for value in problem.space.present(printed).values()],
        "Unit": [variable.unit for variable in variables],
    }
    if problem.readings is None:
        return Section("Variables", [Table.of_columns(columns.items()).without_blanks()])
    columns["Allowed"] = [variable.allowed for variable in variables]
    columns["Meaning"] = [variable.description for variable in variables]
    caption = "Values have the digits that keep the objective and the limits as reported."
    return Section("The design", [Table.of_columns(columns.items(), caption).without_blanks()])


def _limits_sections(analysis: DesignAnalysis) -> list[Section]:
    problem, readings = analysis.problem, analysis.readings
    if not problem.constraints or readings is None:
        return []
    margins, relative_margins, states = analysis.margins, analysis.relative_margins, analysis.states
    tightest = np.argsort(relative_margins, kind="stable").tolist()
    listed = sorted(tightest) if len(tightest) <= _MOST_ENTRIES else tightest[:_MOST_ROWS]
    constraints = [problem.constraints[index] for index in listed]
    columns: dict[str, list[Cell]] = {
        "Limit": [constraint.name for constraint in constraints],
        "Rule": [constraint.rule for constraint in constraints],
        "Value": [f"{readings.values[index]:.6g}" for index in listed],
        "Must be": [
            f"{_SYMBOLS[c.relation]} {readings.limits[index]:.6g} {c.unit}".strip()
            for index, c in zip(listed, constraints, strict=True)
        ],
        "Margin": [f"{round(margins[index], 10) + 0.0:.3g}" for index in listed],
        "State": [states[index] for index in listed],
    }
    caption = "A margin is the slack over the limit's scale. An active limit is met exactly."
    if len(listed) < len(margins):
        caption += f" These are the tightest of {counted(len(margins), 'limit')}."
    blocks: list[Block] = [Table.of_columns(columns.items(), caption).without_blanks()]
    if len(margins) > 2 and not (relative_margins < ACTIVE).all():
        slacks = (100 * np.clip(relative_margins, -1, 1)).tolist()
        bars = [
            Bar(problem.constraints[i].name, slacks[i], states[i], _ALERTS[states[i]])
            for i in tightest[:_MOST_BARS]
        ]
        caption = "How far each limit is from binding, tightest first. Bars are cut off at 100%."
        caption += only_drawn(len(bars), len(margins), "limits")
        x_label = "Slack (% of the limit)"
        blocks.append(Bars(name="margins", caption=caption, x_label=x_label, y_label="", bars=bars))
    return [Section("Limits", blocks)]


def _scale_warnings(analysis: DesignAnalysis, readings: Readings) -> list[str]:
    constraints = analysis.problem.constraints
    return [
        f"{constraints[i].name} misses its limit by {percent(-analysis.relative_margins[i])}, "
        f"and passes only because its margin is measured on a scale of {readings.scales[i]:g}. "
        f"State a fitting one, as in {{rule: ..., scale: {abs(readings.limits[i]):.1g}}}."
        for i in analysis.misscaled
    ]


def _problem_section(analysis: DesignAnalysis) -> Section:
    """Describe the problem, its constants and its intermediate quantities."""
    problem = analysis.problem
    blocks: list[Block] = [*map(Text, filter(None, [problem.description, " ".join(problem.notes)]))]
    settings = [(name, str(problem.settings.get(name, x))) for name, x, *_ in problem.adjustable]
    if settings:
        blocks.append(Table(["Constant", "Value"], settings[:_MOST_ROWS]))
    computed = [
        (name, ", ".join(f"{number:.6g}" for number in np.atleast_1d(value)))
        for name, value in analysis.quantities.items()
    ]
    if computed:
        blocks.append(Table(["Quantity", "At this design"], computed[:_MOST_ROWS]))
    return Section("The problem", blocks)
