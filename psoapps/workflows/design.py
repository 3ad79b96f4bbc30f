"""What a single best design means: rounded, checked, and with the reasons for it."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from psoapps.engine.limits import Interruption
from psoapps.engine.verify import Design, round_and_verify
from psoapps.workflows.answer import Assessment
from psoapps.workflows.narrative.reasons import MOST_ALTERNATIVES, NEAR_BEST, Reasons
from psoapps.workflows.request import Request

if TYPE_CHECKING:
    from psoapps.engine.run import Run

_LEAST_STUDY_SECONDS = 5.0
_PLENTY = 100  # Evaluations: enough to spare a few for rounding the alternatives.


def assess(request: Request, best: "Run", last: "Run", interruption: Interruption) -> Assessment:
    problem = request.problem
    design = Design.found(problem, best.best)
    if design.failed:
        reason = (
            "no evaluation finished"
            if not best.evaluations
            else "every evaluation gave NaN or infinity"
        )
        return Assessment.of_failure(problem, design, reason)
    ended_early = bool(last.error) or last.stop == "interrupted"
    left = 0 if ended_early and problem.simulation else request.left_for_checks(best.evaluations)
    assessment = Assessment.of(problem, design, round_and_verify(problem, design, left // 3))
    paid = len(request.journal.records)
    if assessment.readings is None or assessment.rounded is None:
        return assessment
    from psoapps.engine.insight.study import study  # As slow to import as `run`.

    spent = assessment.evaluations
    alternatives = []
    for other in best.alternatives[:MOST_ALTERNATIVES]:
        if abs(other.objective - design.objective) <= NEAR_BEST * abs(design.objective):
            alternatives.append(Design.found(problem, other))
            if left - spent > _PLENTY:
                verified = round_and_verify(problem, alternatives[-1], left)
                alternatives[-1] = replace(alternatives[-1], values=verified.printed.values)
                spent += verified.evaluations
    seconds = math.inf if problem.expensive else max(_LEAST_STUDY_SECONDS, best.seconds / 2)
    insight = study(problem, design, assessment.readings, left - spent, seconds, interruption)
    reasons = Reasons(
        problem,
        replace(design, values=assessment.rounded.values),
        assessment.readings,
        insight,
        alternatives,
    )
    explanation = reasons.added_to(assessment.explanation)
    spent = (
        len(request.journal.records) - paid if problem.expensive else spent + insight.evaluations
    )
    return replace(assessment, explanation=explanation, evaluations=spent)
