"""The warnings at the top of a fit's report."""

import math
from collections.abc import Iterator, Sequence

from psoapps.core.blocks import Text
from psoapps.core.errors import listing
from psoapps.core.variables import OPEN_END, Variable
from psoapps.inference.constraints import ConstraintState
from psoapps.inference.diagnostics import Diagnostic, Fault
from psoapps.inference.estimates import Estimate, OtherOptimum, Uncertainty
from psoapps.report.sections.wording import in_words

_DIAGNOSES: dict[Fault, str] = {
    "aliasing": "The fitted {column} swings between the samples, so it may be an alias of a slower "
    "curve. Bound the parameters to rule such speeds out.",
    "step limit": "This fit takes over half of the integrator's steps, so a better one may have "
    "been cut off. Allow more, as in `solver: {{steps: {statistic}0}}`.",
    "unlike tables": "The tables are fitted as replicates of one experiment, but their values of "
    "{column} differ. If they began differently, give each initial value a parameter with "
    "`per: experiment`.",
    "clustering": "The residuals of {column} cluster by experiment, so the intervals are too "
    "narrow. If the experiments are subjects, make it a population fit: give the parameters that "
    "vary `random: lognormal`.",
    "exact zeros": "{place}: the model gives this 0 exactly, which drives the additive noise to "
    "nothing and inflates the likelihood. Empty such cells, or mark them as below a limit.",
    "censored outlier": "{place}: this is censored at {value:g}, where the fit has {fitted:.3g}, "
    "and so pulls on it. If it was not measured, empty the cell.",
    "overdispersion": "{column} scatters {statistic:.3g} times as much as its noise allows, so the "
    "intervals are too narrow. Use `negative-binomial`, or revise the model.",
    "understated sd": "{column} scatters {statistic:.3g} times as much as its noise allows, so the "
    "intervals are too narrow. Have the noise estimated, or revise the model.",
    "autocorrelation": "The residuals of {column} are autocorrelated: they run in streaks, where "
    "noise would scatter. The model may be missing something, and the intervals are then too "
    "narrow.",
    "heteroscedasticity": "The scatter of {column} grows with its size, but one level is assumed, "
    "so the intervals may mislead. Try `lognormal` or `combined` under `noise`.",
    "outlier": "{place}: {value:g} lies far further from the fit than the other values, and pulls "
    "on it. Check it.",
}
_OF_A_POOR_FIT: tuple[Fault, ...] = (
    "autocorrelation",
    "clustering",
    "understated sd",
    "overdispersion",
)
_OUT_OF_BUDGET = (
    "The residuals of {column} are more than noise, but the search ran out of budget before it "
    "had converged. Give it a larger --evals or more --time before doubting the model."
)


def diagnostic_warnings(failed: Sequence[Diagnostic], ran_out: bool) -> list[Text]:
    """Word the failed tests. If the search `ran_out` of budget, that is the likelier cause."""
    texts = _DIAGNOSES | dict.fromkeys(_OF_A_POOR_FIT, _OUT_OF_BUDGET) if ran_out else _DIAGNOSES
    return [Text(texts[each.fault].format(**each._asdict()), "warning") for each in failed]


def constraint_warnings(constraints: Sequence[ConstraintState]) -> list[Text]:
    if not (active := [f"`{each.constraint.name}`" for each in constraints if each.active]):
        return []
    text = (
        f"The estimates lie on the limit of {listing(active)}, so the data alone would go past it. "
        "The intervals allow for that, and the standard errors don't."
    )
    return [Text(text, "warning")]


def negative_values(other_sign: OtherOptimum) -> str:
    return in_words([f"{name} = {value:.4g}" for name, value in other_sign.variables.items()])


def uncertainty_remarks(uncertainty: Uncertainty, ranges_from_data: bool) -> list[Text]:
    if uncertainty.short_by:
        text = (
            f"The search ended {uncertainty.short_by:.3g} short of the nearest optimum, in "
            "log-likelihood, so there are no intervals. Give it a larger budget, with refinement."
        )
        return [Text(text, "warning")]
    if uncertainty.at_float_limit:
        text = (
            f"A better fit may need a more extreme {in_words(uncertainty.at_float_limit)} than "
            "floating-point numbers allow. Count x from near the data, as in exp(k*(x - 2000))."
        )
        return [Text(text, "warning")]
    estimates = uncertainty.estimates
    texts = _other_sign(uncertainty) or [*_other_optima(uncertainty), *_undetermined(uncertainty)]
    texts += [_on_a_bound(e, e.variable) for e in estimates if e.variable and e.at_bound]
    texts += [
        f"{each.name} ran to zero. A parameter without bounds is positive, so if it could be "
        "negative, give it `bounds`."
        for each in estimates
        if each.ran_to_zero and not uncertainty.other_sign
    ]
    if not uncertainty.finished:
        which = "some" if any(each.profile for each in estimates) else "the"
        texts.append(f"The intervals were cut short, so {which} verdicts are unknown.")
    elif unsure := [e.name for e in estimates if e.identifiable is None and e.profile]:
        texts.append(
            f"The likelihood jumps or can't be evaluated along the profile of {in_words(unsure)}, "
            "so an end of the interval is unknown."
        )
    widened = [
        f"{each.name} lies outside the {usual[0]:g} to {usual[1]:g} that was searched first, so "
        "its range was widened."
        for each in estimates
        if each.identifiable
        and not ranges_from_data
        and each.variable
        and (usual := each.variable.usual)
        and not usual[0] <= each.value <= usual[1]
    ]
    return [*(Text(text, "warning") for text in texts), *map(Text, widened)]


def _other_sign(uncertainty: Uncertainty) -> list[str]:
    if (other := uncertainty.other_sign) is None:
        return []
    return [
        f"With {negative_values(other)}, the log-likelihood is {-other.deviance / 2:.3g} higher. "
        "A parameter without bounds is positive. To allow either sign, give "
        f"{in_words(list(other.variables))} `bounds: [-.inf, .inf]`."
    ]


def _other_optima(uncertainty: Uncertainty) -> list[str]:
    if not uncertainty.other_optima:
        return []
    second, *rest = uncertainty.other_optima
    differing = [
        f"{each.name} = {second.value_of(each.name):.4g}"
        for each in uncertainty.estimates
        if not math.isclose(second.value_of(each.name), each.value, rel_tol=0.01)
    ]
    more = f", and so {'do' if rest[1:] else 'does'} {len(rest)} more" if rest else ""
    return [
        f"A second optimum, with {in_words(differing)}, fits as well{more}. The intervals are "
        "those of the reported one, so only outside knowledge can choose between them."
    ]


def _undetermined(uncertainty: Uncertainty) -> Iterator[str]:
    for names, combination in uncertainty.confounded:
        fixed = combination or "a combination"
        yield f"The data fix only {fixed}, not each of {in_words(names)}. Fix one of them."
    confounded = {name for group in uncertainty.confounded for name in group.names}
    unidentified = [e for e in uncertainty.estimates if e.identifiable is False]
    unidentified = [e for e in unidentified if e.verdict not in ("on a bound", "on a constraint")]
    if unbounded := [each.name for each in unidentified if each.name not in confounded]:
        yield (
            f"The data leave {in_words(unbounded)} open on at least one side, so other values, far "
            "from these, fit nearly as well."
        )


def _on_a_bound(estimate: Estimate, variable: Variable) -> str:
    value = estimate.value
    side = "lower" if value - variable.lower < variable.upper - value else "upper"
    fix = "Widen it, unless it is a true limit, which the other intervals assume."
    if not value:
        fix = "Its term may not be needed."
    if variable.usual and (variable.positive_by_default or abs(value) >= OPEN_END):
        fix = "It has no bounds of its own. If that is too far off, give it a `start`."
    return f"{estimate.name} sits on its {side} bound, {value:g}. {fix}"
