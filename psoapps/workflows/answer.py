"""What `solve` and `evaluate` both say of a design: its meaning, its values and its check."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import TypeVar

import psoapps
from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Check, Explanation, Section, Table, Text
from psoapps.core.problem import Problem
from psoapps.core.result import Answer
from psoapps.engine.verify import Design, verify
from psoapps.report.folder import OutputFolder
from psoapps.report.formats import result_json

_MOST_LISTED_VARIABLES = 300

Delivered = TypeVar("Delivered", bound=Answer)


@dataclass(frozen=True)
class Assessment:
    answer: Answer
    explanation: Explanation  # Without the check, which goes after any account of the search.
    check: list[Section]


def assess(problem: Problem, design: Design) -> Assessment:
    checks: list[Check] = []
    evaluations = 0
    if design.failed:
        explanation = Explanation(headline="No answer: the objective could not be evaluated")
    else:
        verified = verify(problem, design)
        explanation = _explain(problem, design, _variables_section(problem, verified.printed))
        checks = [*verified.checks, *explanation.checks]
        evaluations = verified.evaluations

    warnings = list(problem.warnings)
    warnings += [f"A check disagrees: {check.method}." for check in checks if not check.agrees]
    lead = [*(Text(warning, "warning") for warning in warnings), *explanation.lead]
    answer = Answer(
        problem=problem.name,
        objective=design.objective,
        feasible=design.feasible,
        variables=dict(zip(problem.space.names, design.values.tolist(), strict=True)),
        constraints=design.margins,
        details=explanation.details,
        checks=tuple(checks),
        check_evaluations=evaluations,
        settings=problem.settings,
        versions=_versions(),
    )
    return Assessment(answer, replace(explanation, lead=lead), _check_sections(checks))


def deliver(
    problem: Problem,
    answer: Delivered,
    explanation: Explanation,
    notes: Sequence[str],
    folder: OutputFolder | None,
) -> Delivered:
    """The answer with its summary in words, and its files written if there is a folder."""
    # The problem's own warnings were given before the work began.
    lead = [block.text for block in explanation.lead if block.text not in problem.warnings]
    answer = replace(answer, summary=(explanation.headline, *lead, *notes))
    if folder is None:
        return answer
    from psoapps.report.publish import publish  # Matplotlib is slow to import.

    return publish(folder, problem.title, answer, explanation)


def _explain(problem: Problem, design: Design, variables: Section) -> Explanation:
    standing = _standing(problem, design)
    if problem.explain is not None:
        own = problem.explain(design.values)
        return replace(own, lead=[*own.lead, *standing], appendix=[*own.appendix, variables])
    headline = f"An objective of {design.objective:.7g}"
    if not design.feasible:
        violated = [name for name, margin in design.margins.items() if not margin.satisfied]
        headline = f"Not feasible: this design violates {', '.join(violated)}"
    lead = [Text(problem.description)] if problem.description else []
    return Explanation(headline=headline, lead=[*standing, *lead], appendix=[variables])


def _standing(problem: Problem, design: Design) -> list[Text]:
    """How the objective compares with the best known value."""
    known = problem.best_known
    if known is None or not design.feasible:
        return []
    gap = problem.sign * (design.objective - known.value)
    if abs(gap) <= max(known.precision, 1e-6 * abs(known.value)):
        relation = "matches"
    else:
        share = f" ({abs(gap / known.value):.2%})" if abs(gap) < 10 * abs(known.value) else ""
        relation = f"is {abs(gap):.3g}{share} {'worse' if gap > 0 else 'better'} than"
    return [
        Text(
            f"The objective, {design.objective:.7g}, {relation} {known.status}, {known.value:.7g}."
        )
    ]


def _variables_section(problem: Problem, printed: Vector) -> Section:
    variables = problem.space.variables
    if len(variables) > _MOST_LISTED_VARIABLES:
        return Section("Variables", [Text(f"All {len(variables):,} are in result.json.")])
    rows: list[list[Cell]] = [
        [variable.name, f"{value!r} {variable.unit}".strip()]
        for variable, value in zip(variables, printed.tolist(), strict=True)
    ]
    return Section("Variables", [Table(["Variable", "Value"], rows)])


def _check_sections(checks: list[Check]) -> list[Section]:
    if not checks:
        return []
    rows = [
        (c.method, f"{c.reported:.9g}", f"{c.recomputed:.9g}", "agrees" if c.agrees else "DIFFERS")
        for c in checks
    ]
    if all(check.agrees for check in checks):
        verdict = Text("The answer was worked out again from scratch, and every figure agrees.")
    else:
        verdict = Text(
            "Not every figure could be reproduced. Treat the answer with care.", "warning"
        )
    return [Section("Check", [verdict, Table(["Figure", "Reported", "Again", "Verdict"], rows)])]


def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"psoapps": psoapps.__version__, "python": platform.python_version(), **libraries}


def json_text(answer: Answer) -> str:
    """The text of result.json."""
    return result_json(answer)
