"""The report's account of the independent checks, or of a job that found no answer."""

from collections.abc import Sequence
from dataclasses import replace

from psoapps.core.blocks import Check, Explanation, Section, Table, Text
from psoapps.core.errors import listing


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
    verdict = Text("The answer was worked out again from scratch, and every figure agrees.")
    if failed:
        verdict = Text(
            "Not every figure could be reproduced. Treat the answer with care.", "warning"
        )
    section = Section("Check", [verdict, Table(["Figure", "Reported", "Again", "Verdict"], rows)])
    return replace(explanation, lead=lead).extended(sections=[section] if checks else [])


def explain_failure(reason: str, undefined: Sequence[str] = ()) -> Explanation:
    where = f", in {listing(undefined)}" if undefined else ""
    return Explanation(headline=f"No answer: {reason}{where}")
