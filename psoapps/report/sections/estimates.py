"""The report's account of the estimates: verdicts, intervals, correlations and other optima."""

import math
from collections.abc import Sequence

from psoapps.core.blocks import Block, Cell, Section, Table, Text
from psoapps.core.variables import Variable
from psoapps.inference.estimates import Estimate, Uncertainty
from psoapps.report.sections.wording import aligned, counted, significant

_MOST_IN_A_MATRIX, _MOST_PAIRS, _MOST_OTHER_OPTIMA = 8, 12, 3
_STRONG = 0.9  # With many estimates, only correlations above this are listed.


def headline(uncertainty: Uncertainty, measurements: int, doubt: str = "") -> str:
    verdicts = [each.verdict for each in uncertainty.estimates if each.free]
    size = f"{counted(len(verdicts), 'parameter')} to {counted(measurements, 'measurement')}"
    if uncertainty.short_by or not uncertainty.finished:
        return f"An unfinished fit of {size}"
    if doubt:
        return f"Fitted {size}, but {doubt}"
    determined = verdicts.count("determined") + verdicts.count("may be zero")
    if (unsure := verdicts.count("unknown")) and determined + unsure == len(verdicts):
        return f"Fitted {size}; there is no verdict on {counted(unsure, 'parameter')}"
    source = information_source(uncertainty)
    if determined < len(verdicts):
        return f"Fitted {size}; {source} determine {determined or 'none'} of them well"
    if uncertainty.other_optima:
        return f"Fitted {size}; a second fit is as good"
    if not verdicts:
        return f"Fitted {size}"
    return f"Fitted {size}; {source} determine {'it' if determined == 1 else 'them all'}"


def information_source(uncertainty: Uncertainty) -> str:
    """Return the words for what the estimates rest on."""
    has_priors = any(each.prior for each in uncertainty.estimates if each.free)
    return "the data and priors" if has_priors else "the data"


def printed(estimates: Sequence[Estimate]) -> list[str]:
    rows = [
        (e.name, f"{_value_text(e)} {_unit(e)}".strip(), interval_text(e), e.verdict)
        for e in estimates
    ]
    return aligned([("", "estimate", "95% interval", ""), *rows])


def section(estimates: Sequence[Estimate], ranges_from_data: bool) -> Section:
    errors = [significant(e.error, 3) if math.isfinite(e.error) else None for e in estimates]
    columns = {
        "Name": [each.name for each in estimates],
        "Estimate": [_value_text(each) for each in estimates],
        "Unit": [_unit(each) for each in estimates],
        "Standard error": errors,
        "95% interval": [interval_text(each) or None for each in estimates],
        "Verdict": [each.verdict for each in estimates],
        "Searched": [_search_range(each.variable, ranges_from_data) for each in estimates],
        "Prior": [each.prior for each in estimates],
    }
    caption = (
        "Intervals come from the profile likelihood, and hold if the model and its noise are "
        "right. Where one is asymmetric, trust it over the standard error."
    )
    if any(each.prior for each in estimates):
        caption += " They draw on the priors as well as the data."
    return Section("Estimates", [Table.of_columns(columns.items(), caption).without_blanks()])


def relation_sections(uncertainty: Uncertainty) -> list[Section]:
    """Describe any other optima, and the correlations."""
    sections = []
    if others := uncertainty.other_optima[:_MOST_OTHER_OPTIMA]:
        rows: list[list[Cell]] = [
            [each.name, f"{each.value:.6g}", *(f"{o.value_of(each.name):.6g}" for o in others)]
            for each in uncertainty.estimates
            if each.free or each.variable is None
        ]
        rows.append(["Deviance", "0", *(f"{other.deviance:.2f}" for other in others)])
        caption = (
            f"The data can't reject a fit whose deviance is under {uncertainty.threshold:.2f}. To "
            "choose one, narrow the bounds by what else you know."
        )
        if len(uncertainty.other_optima) > len(others):
            caption += f" These are {len(others)} of the {len(uncertainty.other_optima)} others."
        columns = ["Parameter", "Reported fit", *(f"Fit {n + 2}" for n in range(len(others)))]
        sections.append(Section("Other fits that are as good", [Table(columns, rows, caption)]))
    if uncertainty.correlations:
        sections.append(Section("Correlations", [_correlation_block(uncertainty.correlations)]))
    return sections


def _value_text(estimate: Estimate) -> str:
    return f"{estimate.value:.{max(6, _digits(estimate))}g}"


def _digits(estimate: Estimate) -> int:
    """Return the significant digits that tell the ends of the interval apart."""
    low, high = estimate.interval
    width = high - low
    return 4 if not width > 0 else max(4, 2 + math.ceil(math.log10(abs(high) / width + 1)))


def interval_text(estimate: Estimate) -> str:
    (low, high), digits = estimate.interval, _digits(estimate)
    if math.isnan(low):
        return "" if math.isnan(high) else f"up to {significant(high, 4)}"
    if math.isnan(high):
        return f"from {significant(low, 4)}"
    return f"{significant(low, digits)} to {significant(high, digits)}"


def _correlation_block(correlations: dict[str, dict[str, float]]) -> Block:
    names = list(correlations)
    caption = "Near 1 or -1, a change in one estimate can be made up for by the other."
    if len(names) <= _MOST_IN_A_MATRIX:
        rows = [[a, *(f"{correlations[a][b]:.3f}" for b in names)] for a in names]
        return Table(["", *names], rows, caption)
    pairs = [(a, b, correlations[a][b]) for i, a in enumerate(names) for b in names[:i]]
    strong = sorted((p for p in pairs if abs(p[2]) > _STRONG), key=lambda pair: -abs(pair[2]))
    if not strong:
        return Text(f"No two estimates are correlated by more than {_STRONG}.")
    rows = [[b, a, f"{value:.3f}"] for a, b, value in strong[:_MOST_PAIRS]]
    shown = f"The strongest {len(rows)} of the {len(strong):,} above {_STRONG}."
    return Table(["Parameter", "With", "Correlation"], rows, f"{shown} {caption}")


def _unit(estimate: Estimate) -> str:
    return estimate.variable.unit if estimate.variable else ""


def _search_range(variable: Variable | None, from_data: bool) -> str:
    if variable is None:
        return "derived"
    if variable.open and from_data:  # A curve's search takes its scales from the data.
        return variable.allowed.removesuffix(", log scale")
    if variable.usual:
        return f"{variable.usual[0]:g} to {variable.usual[1]:g} at first"
    return variable.allowed if variable.discrete else f"{variable.lower:g} to {variable.upper:g}"
