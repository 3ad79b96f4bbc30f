"""What a fit's answer means: its uncertainty, its check, and the report's contents."""

import math
from dataclasses import replace
from functools import partial
from time import perf_counter

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Check, Explanation, Text
from psoapps.engine.evaluator import Surroundings
from psoapps.engine.insight.allowance import Allowance
from psoapps.engine.limits import Interruption
from psoapps.engine.run import Run
from psoapps.engine.uncertainty.study import Subject, study
from psoapps.engine.verify import Design
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.failures import impossible_value, why_all_fail
from psoapps.problems.ode.scipy_simulators import ReferenceSimulator
from psoapps.workflows.answer import Assessment, with_warnings
from psoapps.workflows.fit import figures, files, relations, verdicts
from psoapps.workflows.fit.curves import Curves
from psoapps.workflows.fit.doubts import doubts
from psoapps.workflows.fit.quality import Quality
from psoapps.workflows.fit.remarks import remarks
from psoapps.workflows.request import Request

_MOST_EVALUATIONS = 200_000
_LEAST_SECONDS = 5.0
_SAME_VALUE, _SAME_LIKELIHOOD = 1e-5, 0.01


def assess(
    fit: Calibration, request: Request, best: Run, last: Run, interruption: Interruption
) -> Assessment:
    problem = request.problem
    design = Design.found(problem, best.best)
    if design.failed:
        reason = f"every evaluation failed: {why_all_fail(fit)}"
        return Assessment.of_failure(
            problem, design, reason if best.evaluations else "none finished"
        )
    if cause := impossible_value(fit, fit.predictor(design.values[None]).answers):
        return Assessment.of_failure(problem, replace(design, objective=math.nan), cause)

    curves, began = Curves(fit), perf_counter()
    seconds = max(request.limits.seconds or math.inf, _LEAST_SECONDS)
    surroundings = Surroundings(lambda: perf_counter() - began, interruption)
    allowance = Allowance(_MOST_EVALUATIONS, seconds, surroundings)
    subject = Subject(
        problem=fit.problem(as_likelihood=True),
        count=fit.count + len(fit.priors),
        information=fit.information,
        noise_is_estimated=fit.noise_is_estimated,
        derived_names=list(fit.model.derived),
        derived=fit.derived,
        curve_slopes=curves.slopes,
        swings=curves.swings,
    )
    rivals = [each.point for each in best.alternatives]
    may_improve = request.method.refine and best.stop == "converged"
    findings = study(subject, best.best.point, rivals, allowance, may_improve)
    searched, design, notes = design, Design.evaluate(problem, findings.values), []
    if findings.improved:
        notes = [
            Text(
                f"Tracing the intervals led to a better fit than the search's "
                f"{searched.objective:.7g}. Try other seeds too.",
                "warning",
            )
        ]

    answers, endings = fit.predictor(design.values[None])
    quality = Quality(fit, answers, endings[0])
    traces = curves.at(findings.values, [values for values, _ in findings.twins], findings.region)
    explanation = Explanation(
        headline=verdicts.headline(fit, findings),
        lead=[*notes, *remarks(fit, findings), *doubts(fit, quality, traces)],
        key_figures=quality.key_figures(design.objective),
        sections=[
            verdicts.estimates_section(fit, findings),
            *figures.curve_sections(fit, quality, traces),
            figures.residual_section(fit, quality),
            *figures.profile_sections(fit, findings),
            *relations.sections(fit, findings),
            quality.section(design.values),
            *fit.origin.sections(fit),
        ],
        checks=checks(fit, design.values, answers),
        details=verdicts.details(fit, findings)
        | relations.details(fit, findings)
        | quality.details(design.values),
        attachments=files.attachments(fit, design.values, quality, traces),
    )
    printed = verdicts.printed(fit, findings, design.objective)
    return Assessment(
        problem, design, with_warnings(problem, explanation), None, printed, allowance.spent
    )


def checks(fit: Calibration, values: Vector, answers: list[Matrix]) -> list[Check]:
    """Simulate again, with SciPy and NumPy alone."""
    again = fit.predictor.through(ReferenceSimulator(fit.model))(values[None]).answers
    gaps = []
    for each, ours, theirs in zip(fit.observations, answers, again, strict=True):
        with np.errstate(all="ignore"):
            gap = np.abs(each.means(ours) - each.means(theirs))[0, 0]
        gap = np.nan_to_num(gap, nan=np.inf) / (1 if each.noise.logged else each.size)
        row = int(np.where(each.data.sides == 0, gap, 0).argmax())
        gaps.append((gap[row], each.name, ours[0, 0, 0, row], theirs[0, 0, 0, row]))
    gap, name, reported, recomputed = max(gaps)

    def objective(given: list[Matrix], as_likelihood: bool = False) -> float:
        return float(fit.misfit(given, as_likelihood).value[0])

    likelihood = partial(objective, as_likelihood=True)
    # With exact data the objective is all integration error, and only the values can agree.
    agrees = (
        bool(gap < _SAME_VALUE) or abs(likelihood(answers) - likelihood(again)) < _SAME_LIKELIHOOD
    )
    how = "NumPy"
    if fit.model.states:
        how = "SciPy's LSODA" if fit.model.dynamic else "SciPy's secant method"
    return [
        Check(
            f"{'Objective without the priors' if fit.priors else 'Objective'}, by {how}",
            objective(answers),
            objective(again),
            agrees,
        ),
        Check(
            f"The fitted value that differs most, of {name}",
            float(reported),
            float(recomputed),
            agrees,
        ),
    ]
