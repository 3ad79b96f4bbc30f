"""What a front means: checked again, with its ends and its knee as designs."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from psoapps.core.blocks import Check, Explanation
from psoapps.core.problem import Problem
from psoapps.core.simulation import tidied
from psoapps.engine.limits import Interruption
from psoapps.engine.verify import PASSING_MARGIN, Design, margins_of
from psoapps.workflows.answer import Assessment, with_warnings
from psoapps.workflows.narrative import design as narrative
from psoapps.workflows.narrative.front import FrontStory
from psoapps.workflows.narrative.wording import in_words, with_unit
from psoapps.workflows.request import Request

if TYPE_CHECKING:
    from psoapps.engine.run import Run


def assess(request: Request, best: "Run", last: "Run", interruption: Interruption) -> Assessment:
    problem, front = request.problem, best.front
    assert front is not None
    if problem.changes:
        final = max(best.evaluations - 1, 0) // problem.changes.period
        problem = problem.after(final)
    if not len(front.archive):
        if not best.best.found:
            return Assessment.of_failure(
                problem, Design.found(problem, best.best), "no evaluation gave numbers"
            )
        nearest = problem.space.decode(best.best.point[None])[0]
        found = of_one_design(problem, Design.evaluate(problem, tidied(nearest[None])[0]))
        headline = (
            f"No feasible design found: the nearest violates {in_words(found.design.violated)}"
        )
        return replace(found, explanation=replace(found.explanation, headline=headline))

    points, scores = front.distinct()
    values = problem.space.decode(points)
    values = tidied(values) if problem.expensive else values
    again = problem.evaluate(problem.simulated(values))
    objectives, margins = np.asarray(again.objectives), margins_of(problem, again)
    gaps = np.abs(front.signs * objectives - scores) > 1e-9 * np.abs(scores)
    sound = (
        ~gaps.any(axis=1) & np.isfinite(again.objective) & (margins >= PASSING_MARGIN).all(axis=1)
    )
    method = "Designs on the front that are feasible and score the same when evaluated again"
    story = FrontStory(problem, values, front.signs * scores, margins, front, best.evaluations)
    explanation = replace(
        story.explanation(),
        checks=[Check(method, len(values), int(sound.sum()), bool(sound.all()))],
    )
    knee = story.knee
    named = dict(
        zip(
            (each.name for each in problem.objectives), story.objectives[knee].tolist(), strict=True
        )
    )
    design = Design.of(
        problem, values[knee], None if again.slacks is None else again.slacks[knee], named
    )
    spent = 0 if problem.expensive else len(values)
    return Assessment(
        problem, design, with_warnings(problem, explanation), None, story.printed(), spent
    )


def of_one_design(problem: Problem, design: Design) -> Assessment:
    scores = ", ".join(
        f"{o.name} {with_unit(design.objectives[o.name], o.unit)}" for o in problem.objectives
    )
    sections = [narrative.variables_section(problem, design.values)]
    if problem.readings is not None and design.simulated is not None:
        margins, readings = design.constraint_margins(problem), problem.readings(design.simulated)
        sections += narrative.limits_sections(problem, margins, readings)
    headline = f"A design with {scores}" if design.feasible else narrative.headline(problem, design)
    explanation = with_warnings(problem, Explanation(headline=headline, sections=sections))
    return Assessment(
        problem, design, explanation, printed=narrative.printed_values(problem, design.values)
    )
