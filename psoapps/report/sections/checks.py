"""The report's account of the independent checks, or of a job that found no answer."""

from collections.abc import Sequence
from dataclasses import replace

from psoapps.core.blocks import Check, Explanation, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.problem import Problem
from psoapps.engine.unbounded import Runaway


def with_checks(
    explanation: Explanation, checks: Sequence[Check], warnings: Sequence[str]
) -> Explanation:
    """Add a section for the checks, and put these warnings and any failed check at the top."""
    failed = [f"A check disagrees: {each.method}." for each in checks if not each.agrees]
    lead = [*(Text(text, "warning") for text in (*warnings, *failed)), *explanation.lead]
    rows = [
        (c.method, f"{c.reported:.9g}", f"{c.recomputed:.9g}", "agrees" if c.agrees else "DIFFERS")
        for c in checks
    ]
    passed = Text("The answer was recomputed from scratch, and every figure agrees.")
    doubtful = Text("Not every figure could be reproduced. Treat the answer with care.", "warning")
    table = Table(["Figure", "Reported", "Recomputed", "Verdict"], rows)
    section = Section("Check", [doubtful if failed else passed, table])
    return replace(explanation, lead=lead).extended(sections=[section] if checks else [])


def explain_unbounded(problem: Problem, runaway: Runaway) -> Explanation:
    goal = "an objective" if problem.objectives else f"the {problem.goal}"
    advice = (
        "There is no best design: result.json has only the point at which the search gave up. "
        "Check the objective's sign, or add the bound or the constraint that is missing."
    )
    return Explanation(headline=f"Unbounded: {goal} {runaway}", lead=[Text(advice, "warning")])


def explain_failure(reason: str, undefined: Sequence[str] = ()) -> Explanation:
    where = f", in {listing(undefined)}" if undefined else ""
    return Explanation(headline=f"No answer: {reason}{where}")
