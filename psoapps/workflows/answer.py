"""What `solve` and `evaluate` both say of a design: its meaning, its values and its check."""

import math
import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import TypeVar

import psoapps
from psoapps.core.blocks import Check, Explanation, Section, Table, Text
from psoapps.core.problem import Problem, Readings
from psoapps.core.result import Answer
from psoapps.engine.verify import Design, Verified
from psoapps.report.folder import OutputFolder
from psoapps.report.formats import result_json
from psoapps.report.publish import publish
from psoapps.workflows.narrative import design as narrative

Delivered = TypeVar("Delivered", bound=Answer)


@dataclass(frozen=True)
class Assessment:
    """An explanation without the check, which goes after any account of the search."""

    problem: Problem
    design: Design
    explanation: Explanation
    readings: Readings | None = None
    printed: Sequence[str] = ()  # The values, for the summary.
    evaluations: int = 0
    rounded: Design | None = None
    account: Sequence[str] | None = None  # Of the search, if the usual one doesn't suit it.

    @classmethod
    def of_failure(cls, problem: Problem, design: Design, reason: str) -> "Assessment":
        explanation = Explanation(
            headline=f"No answer: {reason}{narrative.undefined(problem, design.values)}"
        )
        return cls(problem, design, with_warnings(problem, explanation))

    @classmethod
    def of(cls, problem: Problem, design: Design, verified: Verified) -> "Assessment":
        printed, readings = verified.printed, None
        variables = narrative.variables_section(problem, printed.values)
        own = Explanation(headline=narrative.headline(problem, design), appendix=[variables])
        if problem.explain is not None:
            own = problem.explain(design.values)
            own = replace(own, appendix=[*own.appendix, variables])
        elif problem.readings is not None and printed.simulated is not None:
            readings = problem.readings(printed.simulated)
            margins = design.constraint_margins(problem)
            doubts = narrative.scale_warnings(problem, margins, readings)
            about = narrative.problem_section(problem, readings)
            own = replace(
                own,
                headline=f"Check the limits: {problem.goal} {design.objective:.7g}"
                if doubts
                else own.headline,
                lead=[Text(doubt, "warning") for doubt in doubts],
                sections=[
                    variables,
                    *(problem.pictures(design.values) if problem.pictures else []),
                    *narrative.limits_sections(problem, margins, readings),
                ],
                appendix=[about] if about.blocks else [],
                details={"quantities": narrative.quantities(problem, readings)},
            )
        elif problem.description:
            own = replace(
                own, appendix=[Section("The problem", [Text(problem.description)]), variables]
            )

        known = {} if problem.best_known is None else {"best_known": problem.best_known.value}
        explanation = replace(
            own,
            lead=[*own.lead, *narrative.standing(problem, design)],
            checks=[*verified.checks, *own.checks],
            details={**own.details, **known},
        )
        values = narrative.printed_values(problem, printed.values) if readings else []
        return cls(
            problem,
            design,
            with_warnings(problem, explanation),
            readings,
            values,
            verified.evaluations,
            printed,
        )

    @property
    def answer(self) -> Answer:
        problem, design = self.problem, self.design
        return Answer(
            problem=problem.name,
            objective=math.nan if problem.objectives else design.objective,
            objectives=design.objectives,
            feasible=design.feasible,
            variables=problem.space.present(design.values),
            constraints=design.margins,
            details=self.explanation.details,
            checks=tuple(self.explanation.checks),
            check_evaluations=self.evaluations,
            settings=problem.settings,
            versions=versions(),
        )

    def deliver(
        self,
        answer: Delivered,
        folder: OutputFolder | None,
        before_check: Sequence[Section] = (),
        after_check: Sequence[Section] = (),
    ) -> Delivered:
        """The answer with its summary in words, and its files written if there is a folder."""
        explanation = self.explanation
        # The problem's own warnings were given before the work began.
        lead = [block.text for block in explanation.lead if block.text not in self.problem.warnings]
        warnings = tuple(block.text for block in explanation.lead if block.tone == "warning")
        summary = (explanation.headline, *self.printed, *lead)
        answer = replace(answer, summary=summary, warnings=warnings)
        if folder is None:
            return answer
        check = _check_sections(explanation.checks)
        sections = [*explanation.sections, *before_check, *check, *after_check]
        return publish(folder, self.problem.title, answer, replace(explanation, sections=sections))


def json_text(answer: Answer) -> str:
    """The text of result.json."""
    return result_json(answer)


def with_warnings(problem: Problem, explanation: Explanation) -> Explanation:
    failed = [f"A check disagrees: {c.method}." for c in explanation.checks if not c.agrees]
    warnings = [Text(warning, "warning") for warning in (*problem.warnings, *failed)]
    return replace(explanation, lead=[*warnings, *explanation.lead])


def _check_sections(checks: Sequence[Check]) -> list[Section]:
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


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba")}
    return {"psoapps": psoapps.__version__, "python": platform.python_version(), **libraries}
