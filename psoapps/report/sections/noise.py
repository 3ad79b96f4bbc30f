"""The report's account of a design whose outputs are noisy."""

from dataclasses import replace

from psoapps.core.blocks import Cell, Explanation, Section, Table, Text
from psoapps.core.problem import Problem
from psoapps.engine.noise.repeats import NoisyOutcome, Repeats
from psoapps.report.sections.wording import condensed, counted, in_words, with_interval, with_unit

_TOO_FEW = (
    "There were too few repeats for an interval, so nothing here is confirmed. Give a larger "
    "--evals, or repeat this design with `psoapps evaluate`."
)


def with_repeats(
    explanation: Explanation, problem: Problem, outcome: NoisyOutcome, main: Repeats, searched: bool
) -> Explanation:
    """Add the means of the repeats. `searched` means that a search chose the design."""
    design, count = main.design(problem), counted(main.count, "call")
    goal = f"{problem.goal} {with_unit(with_interval(main.objectives[0]), problem.unit)}"
    if not outcome.fresh or main.count < 2:
        headline = explanation.headline if problem.objectives else goal
        lead = [Text(_TOO_FEW, "warning"), *explanation.lead]
        return replace(explanation, headline=f"Not confirmed: {headline}", lead=lead)
    doubts = in_words(condensed([problem.constraints[k].name for k in main.in_doubt(problem)]))
    headline, lead = explanation.headline, []
    if not design.feasible:
        missed = in_words(condensed(design.violated))
        headline = f"Not shown to be feasible: on average, this design misses {missed}"
    elif not problem.objectives:
        meets = "probably meets" if doubts else "meets"
        headline = f"A design that {meets} every limit on average, with {goal}"
        headline = headline if problem.constraints else f"A design with {goal}"
    if doubts:
        text = f"The 95% interval of {doubts} reaches to both sides of the limit."
        lead.append(Text(f"{text} A larger --evals would narrow it."))
    if main.failed:
        text = f"{main.failed:,} of the {main.failed + main.count:,} calls at this design failed."
        lead.append(Text(f"{text} The figures are of the others.", "warning"))
    which = "each design" if len(outcome.designs) > 1 else "this design"
    source = f"The figures are means of {count} at {which}"
    source += ", which took no part in choosing it." if searched else "."
    printed = [f"{name}: {with_interval(each)}" for name, each in main.outputs.items()]
    return replace(
        explanation,
        headline=headline,
        lead=[Text(f"{source} Brackets hold 95% intervals."), *lead, *explanation.lead],
        printed=[
            *explanation.printed,
            *(printed if len(printed) <= len(design.values) + 8 else []),
        ],
        sections=[*explanation.sections[:1], _section(problem, main), *explanation.sections[1:]],
    )


def _section(problem: Problem, main: Repeats) -> Section:
    rows: list[list[Cell]] = [
        [name, with_interval(each), f"{main.deviations[name]:.3g}"]
        for name, each in main.outputs.items()
    ]
    goals = [each.name for each in problem.objectives] or [problem.goal]
    pairs = [
        *zip(goals, main.objectives, strict=True),
        *zip((f"Margin of {c.name}" for c in problem.constraints), main.slacks, strict=True),
    ]
    rows += [
        [n, with_interval(x), ""] for n, x in pairs if x.low < x.high and n not in main.outputs
    ]
    caption = (
        "Limits are judged at the outputs' means, so a single call may miss them. Intervals are "
        "Student's, and assume that the calls are independent."
    )
    title = "The repeats at the knee" if problem.objectives else "The repeats"
    header = ["Figure", "Mean (95% interval)", "Standard deviation of one call"]
    return Section(title, [Table(header, rows, caption)])
