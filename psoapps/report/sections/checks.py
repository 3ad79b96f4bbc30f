"""The report's account of the independent checks, or of a job that found no answer."""

from collections.abc import Sequence
from dataclasses import replace

from psoapps.core.blocks import Check, Explanation, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.problem import Problem
from psoapps.engine.unbounded import Runaway

_NOT_REPEATED = (
    "The answer was not simulated a second time: each figure comes from the one run at its values. "
    "If the simulator's outputs scatter, the search will have picked a lucky run. `psoapps "
    "evaluate` with result.json runs it again."
)
_SCATTER = (
    "The outputs scatter: a second call at the same values gave other numbers. The search takes "
    "each call as exact, so it picked a lucky one, and the true figures are probably worse. Add "
    "`noisy: true` to the problem, so that it smooths and repeats, or fix your code's random seed."
)


def with_checks(
    explanation: Explanation, checks: Sequence[Check], warnings: Sequence[str], stored: bool = False
) -> Explanation:
    """Add a section for the checks, and put these warnings and any failed check at the top.

    Checks that are `stored` only read outputs that the search had, and so confirm nothing.
    """
    failed = [f"A check disagrees: {each.method}." for each in checks if not each.agrees]
    lead = [*(Text(text, "warning") for text in (*warnings, *failed)), *explanation.lead]
    rows = [
        (c.method, f"{c.reported:.9g}", f"{c.recomputed:.9g}", "agrees" if c.agrees else "DIFFERS")
        for c in checks
    ]
    passed = Text("Each figure below was worked out a second time, and agrees.")
    doubtful = Text("Not every figure could be reproduced. Treat the answer with care.", "warning")
    table = Table(["Figure", "Reported", "Recomputed", "Verdict"], rows)
    section = Section("Check", [doubtful if failed else passed, table])
    if stored and not failed:
        section = Section("Check", [Text(_NOT_REPEATED)])
    return replace(explanation, lead=lead).extended(sections=[section] if checks else [])


def with_scatter(explanation: Explanation) -> Explanation:
    return replace(explanation, lead=[Text(_SCATTER, "warning"), *explanation.lead])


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
