"""The report of a population fit, or of a population model that was scored at given values."""

import math
from collections.abc import Iterator

from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.result import Answer, Stop
from psoapps.inference.estimates import Estimate
from psoapps.inference.population.analysis import PopulationAnalysis
from psoapps.inference.population.uncertainty import PopulationUncertainty, Variability
from psoapps.report.folder import INDIVIDUALS
from psoapps.report.sections import estimates
from psoapps.report.sections.fit import constraint_sections, fit_tables, noise_section
from psoapps.report.sections.fit_warnings import (
    constraint_warnings,
    diagnostic_warnings,
    uncertainty_remarks,
)
from psoapps.report.sections.population_figures import population_sections
from psoapps.report.sections.wording import aligned, counted, in_words, significant

_HIGH_SHRINKAGE = 0.3  # Beyond this, plots of the effects mislead (Savic and Karlsson 2009).
_SCALES = {"lognormal": "log", "logit": "logit", "normal": "own"}


def explain_population(
    answer: Answer, fit: PopulationAnalysis, found: PopulationUncertainty, stop: Stop | None
) -> Explanation:
    """Explain a fit that ended for this reason, or without a `stop`, a score at given values."""
    typical = found.typical
    lead = [
        *(Text(text, "warning") for text in _warnings(fit, found, stop)),
        *(uncertainty_remarks(typical, True) if stop == "converged" else ()),
        *constraint_warnings(fit.constraints),
        *diagnostic_warnings(
            [] if stop == "interrupted" else fit.diagnostics, stop in ("evaluations", "time")
        ),
    ]
    ofv = (
        f"NONMEM's objective function would be {fit.focei_ofv:.2f} by FOCE with interaction, and "
        f"{fit.ofv:.2f} without that approximation."
    )
    score = f"The {fit.goal} is {answer.objective:.2f}"
    return Explanation(
        headline=_headline(fit, found, stop) if stop else score,
        lead=lead,
        printed=[*_printed(fit, found), f"{score}. {ofv}" if stop else ofv],
        key_figures=[
            KeyFigure(fit.goal.capitalize(), f"{answer.objective:.2f}"),
            KeyFigure("NONMEM's objective function (FOCEI)", f"{fit.focei_ofv:.2f}"),
            KeyFigure("Subjects", f"{len(fit.subjects):,}"),
            KeyFigure("AIC", f"{fit.criteria.aic:.1f}"),
        ],
        sections=[
            Section("Estimates", list(_tables(fit, found))),
            *constraint_sections(fit),
            *population_sections(fit),
            *estimates.relation_sections(typical),
            noise_section(fit),
        ],
        attachments={**fit_tables(fit), INDIVIDUALS: Table.of_columns(fit.individuals_table)},
    )


def _headline(fit: PopulationAnalysis, found: PopulationUncertainty, stop: Stop) -> str:
    size = (
        f"{counted(len(fit.subjects), 'subject')} with {fit.criteria.measurements:,} measurements"
    )
    verdicts = [each.verdict for each in found.typical.estimates if each.free]
    determined = verdicts.count("determined") + verdicts.count("may be zero")
    unsupported = [each.effect.name for each in found.variability if each.supported is False]
    if not found.typical.finished:
        return f"An unfinished population fit of {size}"
    doubts = {
        "a second calculation disagrees": not all(check.agrees for check in fit.checks),
        "the model often fails for some of them": fit.failing_subjects,
        "the model gives 0 for all values of some": fit.silent_subjects,
        "some lie far from all others": fit.outlying_subjects,
        "the model misses a pattern in the data": any(
            d.fault == "autocorrelation" for d in fit.diagnostics
        ),
        "a second set of typical values fits as well": found.typical.other_optima,
        "the covariance of the random effects is nearly singular": found.singular,
        f"the data can't confirm variability in {in_words(unsupported)}": unsupported,
    }
    if doubt := next((text for text, applies in doubts.items() if applies), None):
        return f"Fitted {size}, but {doubt}"
    if not verdicts:
        return f"Fitted {size}"
    share = (
        "every typical value"
        if determined == len(verdicts)
        else f"{determined} of {len(verdicts)} typical values well"
    )
    return f"Fitted {size}; {estimates.information_source(found.typical)} determine {share}"


def _warnings(
    fit: PopulationAnalysis, found: PopulationUncertainty, stop: Stop | None
) -> Iterator[str]:
    if stop == "stalled":
        yield (
            "The estimates still move with the finest quadrature, so there are no intervals. "
            "Remove random effects that the data say little about."
        )
    elif stop in ("evaluations", "time"):
        yield (
            "The search was cut short, so the likelihood is a rough one and there are no "
            "intervals. Give it a larger --evals or more --time."
        )
    if len(fit.checks) < 2 and stop in (None, "converged"):
        yield "The second simulation was cut short. `psoapps evaluate` has no time limit for it."
    if fit.failures:
        more = fit.failing_subjects - len(fit.failures)
        yield (
            "The model fails at some of the likely values of these subjects, which then count as "
            f"impossible: {'; '.join(fit.failures)}" + (f"; and {more:,} more." if more else ".")
        )
    if fit.silent_subjects:
        yield (
            f"The model gives 0 for every value of subject {listing(fit.silent_subjects)}, which "
            "distorts the noise and the variability. Check that the doses are in the table."
        )
    if fit.outlying_subjects:
        who = "Subject" if len(fit.outlying_subjects) == 1 else "Each of the subjects"
        yield (
            f"{who} {listing(fit.outlying_subjects)} lies far from all others, and inflates the "
            "variability. Check the values, their units and the doses."
        )
    for each in found.variability:
        if each.supported is False:
            yield (
                f"{each.effect.place}: the data can't tell the variability of {each.effect.name} "
                f"from none (sd {each.sd:.2g}). Consider removing its `random`."
            )
    if found.singular:
        place = next(v.effect.place for v in found.variability if v.effect.name in found.singular)
        yield (
            f"{place}: the random effects of {in_words(found.singular)} are almost perfectly "
            "correlated, so their covariance is singular. Remove one, or remove `correlated`."
        )
    for other in found.typical.other_optima[:1]:
        if other.deviance < -2:
            yield (
                f"The second optimum is higher in log-likelihood by {-other.deviance / 2:.2g}, but "
                "gives the same typical curves, as when absorption and elimination change places. "
                "A `start` near it, or `bounds`, would choose it."
            )


def _variability_text(each: Variability) -> str:
    if each.effect.distribution == "lognormal":
        return f"CV {each.cv:.1%}"
    return f"sd {significant(each.sd, 3)}" + (
        " (logit)" if each.effect.distribution == "logit" else ""
    )


def _relative(error: float, value: float) -> str:
    return f"{error / abs(value):.1%}" if math.isfinite(error) and value else ""


def _printed(fit: PopulationAnalysis, found: PopulationUncertainty) -> list[str]:
    spreads = {each.effect.name: _variability_text(each) for each in found.variability}
    shrinkage = {name: f"{x:.0%}" for name, x in zip(fit.effects, fit.shrinkage, strict=True)}
    rows = [("", "typical", "RSE", "95% interval", "variability", "shrinkage", "")]
    for each in [*found.typical.estimates, *found.noise.values(), *found.correlations.values()]:
        own = spreads.get(each.name, ""), shrinkage.get(each.name, "")
        verdict = each.verdict if found.typical.finished and each in found.typical.estimates else ""
        numbers = significant(each.value, 4), _relative(each.error, each.value)
        rows.append((each.name, *numbers, estimates.interval_text(each), *own, verdict))
    return aligned(rows)


def _cells(each: Estimate) -> list[Cell]:
    error = significant(each.error, 3) if math.isfinite(each.error) else ""
    value, relative = significant(each.value, 4), _relative(each.error, each.value)
    return [each.name, value, error, relative, estimates.interval_text(each)]


def _tables(fit: PopulationAnalysis, found: PopulationUncertainty) -> Iterator[Table]:
    columns = ["Estimate", "Standard error", "Relative standard error", "95% interval"]
    rows = [
        [
            *_cells(each),
            each.variable.unit if each.variable else "",
            each.prior,
            each.verdict if found.typical.finished else "",
        ]
        for each in found.typical.estimates
    ]
    caption = (
        "Typical values. Standard errors come from the curvature of the marginal likelihood, and "
        "the intervals hold if the model is right."
    )
    yield Table(["Parameter", *columns, "Unit", "Prior", "Verdict"], rows, caption).without_blanks()
    rows = []
    for each, shrinkage in zip(found.variability, fit.shrinkage, strict=True):
        sd = Estimate(
            name=each.effect.name, value=each.sd, error=each.error, interval=each.interval
        )
        cv = f"{each.cv:.1%}" if each.effect.distribution == "lognormal" else ""
        rows.append(
            [
                *_cells(sd),
                _SCALES[each.effect.distribution],
                f"{each.sd**2:.4g}",
                cv,
                f"{shrinkage:.0%}",
            ]
        )
    caption = (
        "Variability between subjects. Shrinkage is how far each subject's estimate is pulled "
        f"towards the typical value, for lack of data. Above {_HIGH_SHRINKAGE:.0%}, a subject's "
        "own value says little, and plots against covariates can mislead."
    )
    header = [
        "Random effect",
        "Standard deviation",
        *columns[1:],
        "Scale",
        "Variance",
        "CV",
        "Shrinkage",
    ]
    yield Table(header, rows, caption).without_blanks()
    if found.correlations:
        rows = [
            [*_cells(each)[:3], estimates.interval_text(each)]
            for each in found.correlations.values()
        ]
        yield Table(
            ["Random effects", "Correlation", columns[1], columns[3]], rows
        ).without_blanks()
    if found.noise:
        yield Table(["Noise", *columns], list(map(_cells, found.noise.values()))).without_blanks()
