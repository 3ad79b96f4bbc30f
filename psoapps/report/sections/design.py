"""The report's account of a design and its limits."""

from dataclasses import replace

import numpy as np

from psoapps.core.blocks import Block, Explanation, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.problem import Problem
from psoapps.engine.postoptimal.analysis import DesignAnalysis
from psoapps.engine.verify import Design
from psoapps.report.sections.arrays import quantity_figures
from psoapps.report.sections.limits import limits_sections, scale_warnings
from psoapps.report.sections.variables import design_file, printed_values, variables_section
from psoapps.report.sections.wording import condensed, percent, size_in_words, with_unit

_MOST_ROWS = 300


def explain_design(analysis: DesignAnalysis) -> Explanation:
    problem, design = analysis.problem, analysis.design
    variables = variables_section(problem, analysis.variables)
    if problem.explain is not None:
        own = problem.explain(design.values)
        own = replace(own, appendix=[*own.appendix, variables])
    elif analysis.readings is not None:
        warnings = scale_warnings(analysis, analysis.readings)
        about = _problem_section(analysis)
        doubtful = f"Check the limits: {problem.goal} {design.objective:.7g}"
        own = Explanation(
            headline=doubtful if warnings else _headline(problem, design),
            lead=[Text(text, "warning") for text in warnings],
            printed=printed_values(analysis.variables),
            sections=[
                variables,
                *(problem.pictures(design.values) if problem.pictures else []),
                *limits_sections(analysis, analysis.readings),
            ],
            appendix=[about] if about.blocks else [],
        )
    elif problem.objectives:
        lines = printed_values(analysis.variables)
        own = Explanation(headline=_headline(problem, design), printed=lines, sections=[variables])
    else:
        about = Section("The problem", [Text(problem.description)])
        appendix = [about, variables] if problem.description else [variables]
        own = Explanation(headline=_headline(problem, design), appendix=appendix)
    files = design_file(problem, design.values)
    return own.extended(_against_best_known(problem, design), attachments=files)


def _headline(problem: Problem, design: Design) -> str:
    if not design.feasible:
        return f"Not feasible: this design violates {listing(condensed(design.violated))}"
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
    arrays = analysis.long_quantities
    computed += [
        (name, f"{size_in_words(values.shape)}, from {values.min():.6g} to {values.max():.6g}")
        for name, values in arrays.items()
        if values.size
    ]
    if computed:
        blocks.append(Table(["Quantity", "At this design"], computed[:_MOST_ROWS]))
    return Section("The problem", [*blocks, *quantity_figures(arrays)])
