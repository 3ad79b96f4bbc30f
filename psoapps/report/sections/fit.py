"""The report of a fit, or of a model that was scored at given values."""

import math
from collections.abc import Mapping
from dataclasses import replace

from psoapps.core.blocks import Explanation, KeyFigure, Section, Table, Text
from psoapps.core.result import Answer
from psoapps.engine import AUTO
from psoapps.inference.analysis import FitAnalysis
from psoapps.inference.estimates import Uncertainty
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.result import FitResult
from psoapps.report.folder import CURVES, FITTED
from psoapps.report.sections import estimates
from psoapps.report.sections.fit_figures import FitFigures, profile_sections
from psoapps.report.sections.fit_warnings import (
    constraint_warnings,
    diagnostic_warnings,
    negative_values,
    uncertainty_remarks,
)
from psoapps.report.sections.wording import counted, in_words

_PATTERNS = {
    "autocorrelation": "the model misses a pattern in the data",
    "clustering": "the residuals cluster by experiment",
}


def explain_fit(result: FitResult, searched: float) -> Explanation:
    """Explain a fit. `searched` is the objective at which the search ended."""
    fit, uncertainty = result.analysis, result.uncertainty
    assert fit is not None
    assert uncertainty is not None
    lead = []
    if uncertainty.improved:
        text = f"Profiling the likelihood led to a better fit than the search's {searched:.7g}."
        lead.append(Text(f"{text} Try other seeds too.", "warning"))
    return Explanation(
        headline=_headline(result, fit, uncertainty),
        lead=[
            *lead,
            *uncertainty_remarks(uncertainty, fit.is_curve),
            *constraint_warnings(fit.constraints),
            *diagnostic_warnings(
                [] if uncertainty.is_beaten else fit.diagnostics, _ran_out(result)
            ),
        ],
        printed=[
            *estimates.printed(uncertainty.estimates),
            f"The {fit.goal} is {result.objective:.8g}.",
        ],
        key_figures=_key_figures(fit, result.objective),
        sections=[
            estimates.section(uncertainty.estimates, fit.is_curve),
            *constraint_sections(fit),
            *figure_sections(fit, uncertainty),
            *estimates.relation_sections(uncertainty),
            noise_section(fit),
        ],
        attachments=fit_tables(fit),
    )


def figure_sections(fit: FitAnalysis, uncertainty: Uncertainty) -> list[Section]:
    figures = FitFigures(fit)
    return [
        *figures.curve_sections(),
        figures.residual_section(),
        *profile_sections(fit, uncertainty),
    ]


def _headline(result: FitResult, fit: FitAnalysis, uncertainty: Uncertainty) -> str:
    """Return the verdict on the parameters, unless a weaker check must come first."""
    doubt = ""
    if uncertainty.at_float_limit:
        doubt = f"{in_words(uncertainty.at_float_limit)} ran out of floating-point range"
    elif uncertainty.other_sign:
        doubt = f"it fits far better with {negative_values(uncertainty.other_sign)}"
    elif not all(check.agrees for check in fit.checks):
        doubt = "a second calculation of the model disagrees"
    elif result.stop == "stalled":
        doubt = "the search stalled on a plateau, so a far better fit may exist"
    elif any(each.fault == "aliasing" for each in fit.diagnostics):
        doubt = "the curve swings between the samples"
    elif patterns := [_PATTERNS[each.fault] for each in fit.diagnostics if each.fault in _PATTERNS]:
        doubt = "the search ran out of budget" if _ran_out(result) else patterns[0]
    return estimates.headline(uncertainty, fit.criteria.measurements, doubt)


def _ran_out(result: FitResult) -> bool:
    """Return whether a limit ended the search before two restarts agreed."""
    confirmed = result.agreement is not None and result.agreement.agreeing > 1
    return result.algorithm == AUTO and result.stop in ("evaluations", "time") and not confirmed


def explain_score(answer: Answer, fit: FitAnalysis) -> Explanation:
    figures, given = FitFigures(fit), list(answer.variables.items())
    violated = [name for name, margin in answer.constraints.items() if not margin.satisfied]
    return Explanation(
        headline=f"The {fit.goal} is {answer.objective:.10g}; chi-squared {fit.chi2:.10g}",
        lead=[
            Text(f"These values violate {_limit_named(name, fit)}.", "warning") for name in violated
        ],
        key_figures=_key_figures(fit, answer.objective),
        sections=[
            Section("Parameters", [Table(["Name", "Value"], given)]),
            *constraint_sections(fit),
            *figures.curve_sections(),
            figures.residual_section(),
        ],
        attachments=fit_tables(fit),
    )


def _limit_named(name: str, fit: FitAnalysis) -> str:
    is_a_rule = any(each.constraint.name == name for each in fit.constraints)
    return f"the constraint `{name}`" if is_a_rule else f"the {name}"


def with_inputs(
    explanation: Explanation,
    problem: EstimationProblem,
    fit: FitAnalysis,
    files: Mapping[str, str] | None = None,
) -> Explanation:
    """Add the account of the model and the data, and the fit in the format that they came in."""
    if fit.unchecked_experiments or not fit.checks:
        what = "not checked"
        if fit.checks:
            what = (
                f"checked only in part, without {counted(fit.unchecked_experiments, 'experiment')}"
            )
        text = (
            f"The answer is {what}, as the second simulation was cut short. `psoapps evaluate` "
            "with a long --time checks it all."
        )
        explanation = replace(explanation, lead=[Text(text, "warning"), *explanation.lead])
    files = files or input_files(problem, fit)
    return explanation.extended((), problem.provenance.sections(problem), files)


def input_files(problem: EstimationProblem, fit: FitAnalysis) -> dict[str, str]:
    return problem.provenance.files(problem, fit.values, [each.fitted for each in fit.columns])


def fit_tables(fit: FitAnalysis) -> dict[str, Table]:
    curves = {CURVES: Table.of_columns(fit.curves_table)} if fit.curves else {}
    return {FITTED: Table.of_columns(fit.fitted_table), **curves}


def _key_figures(fit: FitAnalysis, objective: float) -> list[KeyFigure]:
    return [
        KeyFigure(fit.goal.capitalize(), f"{objective:.7g}"),
        KeyFigure("Measurements", f"{fit.criteria.measurements:,}"),
        KeyFigure("AIC", f"{fit.criteria.aic:.1f}"),
        KeyFigure("BIC", f"{fit.criteria.bic:.1f}"),
    ]


def constraint_sections(fit: FitAnalysis) -> list[Section]:
    rows = [
        [
            "" if each.constraint.name == each.constraint.rule else each.constraint.name,
            each.constraint.rule,
            f"{each.value:.6g} {each.constraint.relation} {each.limit:.6g}",
            "on its limit" if each.active else "",
        ]
        for each in fit.constraints
    ]
    table = Table(["Name", "Rule", "At these values", "State"], rows).without_blanks()
    return [Section("Constraints", [table])] if rows else []


def noise_section(fit: FitAnalysis) -> Section:
    rows = []
    for each in fit.columns:
        level = ", ".join(f"{k.replace('_', ' ')} {x:.4g}" for k, x in each.noise_levels.items())
        if each.stated_sd:
            level = f"sd given by {each.stated_sd}"
        if not fit.loss:
            level += "".join(f", and that of {x} by {sd}" for x, sd in each.stated_x_sds.items())
        if each.noise.logged:
            level += " (of natural logarithms)"
        explained = "" if math.isnan(each.r_squared) else f"{each.r_squared:.2%}"
        rows.append([each.name, each.noise.name, level, explained])
    table = Table(["Column", "Noise", "Level", "Share of variance explained"], rows)
    criteria = fit.criteria
    aicc = f"AICc {criteria.aicc:.2f}, " if math.isfinite(criteria.aicc) else ""
    text = (
        f"With {criteria.estimated} quantities estimated, noise levels included, the "
        f"log-likelihood is {criteria.log_likelihood:.2f}: AIC {criteria.aic:.2f}, {aicc}BIC "
        f"{criteria.bic:.2f}. Among models of the same data, lower is better."
    )
    if fit.loss:
        text += f" `loss: {fit.loss}` counts as one noise level for all columns."
    if fit.columns[0].stated_x_sds:
        text += " Each standardized residual is the distance to the nearest point of the curve."
    return Section("Noise, and comparing models", [table.without_blanks(), Text(text)])
