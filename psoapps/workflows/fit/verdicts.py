"""What the data say of each parameter, in words, in a table and for result.json."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Block, Cell, Section, Table, Text
from psoapps.core.space import Space
from psoapps.engine.uncertainty.study import Estimate, Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.workflows.narrative.wording import counted, in_words, significant

_MOST_IN_A_MATRIX, _MOST_PAIRS, _MOST_TWINS = 8, 12, 3
_STRONG = 0.9
_WIDE = 10  # The ratio of an interval's ends.


def headline(fit: Calibration, findings: Findings) -> str:
    free = _free(fit, findings)
    size = f"{counted(len(free), 'parameter')} to {counted(fit.count, 'measurement')}"
    if findings.short_by or not findings.finished:
        return f"An unfinished fit of {size}"
    verdicts = [_verdict(fit, each) for each in free]
    firm = verdicts.count("determined") + verdicts.count("may be zero")
    if (unsure := verdicts.count("unknown")) and firm + unsure == len(free):
        return f"Fitted {size}; there is no verdict on {counted(unsure, 'parameter')}"
    if firm < len(free):
        return f"Fitted {size}; the data determine {firm or 'none'} of them well"
    if findings.twins:
        return f"Fitted {size}; a second fit is as good"
    if not free:
        return f"Fitted {size}"
    return f"Fitted {size}; the data determine {'it' if firm == 1 else 'them all'}"


def printed(fit: Calibration, findings: Findings, objective: float) -> list[str]:
    """The estimates, for a terminal."""
    rows = [
        (
            each.name,
            f"{each.value:.6g} {_unit(fit, each)}".strip(),
            _interval(each),
            _verdict(fit, each),
        )
        for each in findings.estimates
    ]
    rows.insert(0, ("", "estimate", "95% interval", ""))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [*lines, f"The {fit.goal} is {objective:.8g}."]


def remarks(fit: Calibration, findings: Findings) -> list[Text]:
    if findings.short_by:
        text = (
            f"The search ended {findings.short_by:.3g} short of the nearest optimum, in "
            "log-likelihood, so there are no intervals. Allow it more, with refinement."
        )
        return [Text(text, "warning")]
    texts = [*_twins(fit, findings), *_trades(fit.space, findings), *_bounds(fit.space, findings)]
    texts += _vanished(fit, findings)
    if not findings.finished:
        texts.append("The intervals were cut short, so the verdicts are unknown.")
    elif unsure := [e.name for e in findings.estimates if e.identifiable is None and e.profile]:
        texts.append(
            f"The model can't be worked out everywhere along the profile of {in_words(unsure)}, so "
            "an end of the interval is unknown."
        )
    widened = [
        f"{each.name} lies outside the {usual[0]:g} to {usual[1]:g} that was searched first, so "
        "its range was widened."
        for each in _free(fit, findings)
        if (usual := fit.space.variables[each.variable or 0].usual)
        and not usual[0] <= each.value <= usual[1]
        and each.identifiable
    ]
    return [*(Text(text, "warning") for text in texts), *map(Text, widened)]


def estimates_section(fit: Calibration, findings: Findings) -> Section:
    priors: dict[int | None, str] = {prior.parameter: prior.wording for prior in fit.priors}
    rows: list[list[Cell]] = [
        [
            each.name,
            f"{each.value:.6g}",
            _unit(fit, each),
            significant(each.error, 3) if math.isfinite(each.error) else None,
            _interval(each) or None,
            _verdict(fit, each),
            _searched(fit, each),
            priors.get(each.variable, ""),
        ]
        for each in findings.estimates
    ]
    columns = [
        "Name",
        "Estimate",
        "Unit",
        "Standard error",
        "95% interval",
        "Verdict",
        "Searched",
        "Prior",
    ]
    caption = (
        "Intervals come from the profile likelihood, and hold if the model and its noise are "
        "right. Where one is lopsided, trust it over the standard error."
        + " They draw on the priors as well as the data."
        * bool(priors)
    )
    return Section("Estimates", [Table(columns, rows, caption).without_blanks()])


def relation_sections(fit: Calibration, findings: Findings) -> list[Section]:
    sections = []
    if twins := findings.twins[:_MOST_TWINS]:
        others = _twin_values(fit, findings)[:_MOST_TWINS]
        rows: list[list[Cell]] = [
            [each.name, f"{each.value:.6g}", *(f"{other[each.name]:.6g}" for other in others)]
            for each in findings.estimates
            if each.name in others[0]
        ]
        rows.append(["Deviance", "0", *(f"{deviance:.2f}" for _, deviance in twins)])
        caption = (
            f"The data can't reject a fit whose deviance is under {findings.threshold:.2f}. To "
            "choose one, narrow the bounds by what else you know."
        )
        columns = ["Parameter", "Reported fit", *(f"Fit {n + 2}" for n in range(len(twins)))]
        sections.append(Section("Other fits that are as good", [Table(columns, rows, caption)]))
    if correlations := _correlations(fit, findings):
        sections.append(Section("Correlations", [_correlation_block(correlations)]))
    return sections


def details(fit: Calibration, findings: Findings) -> dict[str, Any]:
    def known(number: float) -> float | None:
        return number if math.isfinite(number) else None

    uncertainty = {
        each.name: {
            "value": known(each.value),
            "standard_error": known(each.error),
            "interval": list(map(known, each.interval)),
            "identifiable": each.identifiable,
            "at_bound": each.at_bound,
            "verdict": _verdict(fit, each),
        }
        for each in findings.estimates
    }
    return {
        "uncertainty": uncertainty,
        "derived": {e.name: known(e.value) for e in findings.estimates if e.variable is None},
        "correlations": _correlations(fit, findings),
        "other_optima": [
            {
                "variables": fit.space.present(values),
                "derived": {name: named[name] for name in fit.model.derived},
                "deviance": deviance,
            }
            for (values, deviance), named in zip(
                findings.twins, _twin_values(fit, findings), strict=True
            )
        ],
    }


def _free(fit: Calibration, findings: Findings) -> list[Estimate]:
    return [
        e for e in findings.estimates if e.variable is not None and fit.space.movable[e.variable]
    ]


def _unit(fit: Calibration, estimate: Estimate) -> str:
    return "" if estimate.variable is None else fit.space.variables[estimate.variable].unit


def _searched(fit: Calibration, estimate: Estimate) -> str:
    if estimate.variable is None:
        return "derived"
    variable = fit.space.variables[estimate.variable]
    if variable.usual:
        return f"{variable.usual[0]:g} to {variable.usual[1]:g} at first"
    return variable.allowed if variable.discrete else f"{variable.lower:g} to {variable.upper:g}"


def _interval(estimate: Estimate) -> str:
    low, high = estimate.interval
    width = high - low
    digits = 4 if not width > 0 else max(4, 2 + math.ceil(math.log10(abs(high) / width + 1)))
    if math.isnan(low):
        return "" if math.isnan(high) else f"up to {significant(high, 4)}"
    if math.isnan(high):
        return f"from {significant(low, 4)}"
    return f"{significant(low, digits)} to {significant(high, digits)}"


def _verdict(fit: Calibration, estimate: Estimate) -> str:
    (low, high), own = estimate.interval, estimate.variable
    if own is not None and not fit.space.movable[own]:
        return "fixed"
    if estimate.at_bound:
        return "on a bound"
    if estimate.identifiable is None:
        return "unknown"
    if estimate.identifiable:
        if low * high <= 0:
            return "may be zero"
        return "determined" if 1 / _WIDE < high / low < _WIDE else "poorly determined"
    if math.isnan(low) == math.isnan(high):
        return "not determined"
    return "upper limit only" if math.isnan(low) else "lower limit only"


def _twins(fit: Calibration, findings: Findings) -> Iterator[str]:
    if findings.twins:
        twin = _twin_values(fit, findings)[0]
        differing = [
            f"{each.name} = {twin[each.name]:.4g}"
            for each in findings.estimates
            if not math.isclose(twin.get(each.name, each.value), each.value, rel_tol=0.01)
        ]
        more = f", and so do {len(findings.twins) - 1} more" * (len(findings.twins) > 1)
        yield (
            f"A second optimum, with {in_words(differing)}, fits as well{more}. The intervals are "
            "those of the reported one, so only outside knowledge can choose between them."
        )


def _trades(space: Space, findings: Findings) -> Iterator[str]:
    by_index = {each.variable: each for each in findings.estimates}
    said: set[str] = set()
    for members, direction in findings.covariance.trades() if findings.covariance else ():
        names = [space.names[index] for index in members]
        if len(members) > 1 and any(not by_index[i].identifiable for i in members if i in by_index):
            said.update(names)
            combination = _combination(space, findings.values, members, direction)
            fixed = combination or "a combination"
            yield f"The data fix only {fixed}, not each of {in_words(names)}. Fix one of them."
    loose = [e.name for e in findings.estimates if e.identifiable is False and not e.at_bound]
    if loose := [name for name in loose if name not in said]:
        yield (
            f"The data leave {in_words(loose)} open on at least one side, so other values, far "
            "from these, fit nearly as well."
        )


def _combination(space: Space, values: Vector, members: list[int], direction: Vector | None) -> str:
    """What stays the same along a flat direction of two variables, if that is simple to say."""
    if direction is None or len(members) != 2:
        return ""
    a, b = (space.names[index] for index in members)
    change = (direction * np.where(space.log, values, 1))[members]
    with np.errstate(all="ignore"):
        power, factor = (-each[0] / each[1] for each in (change / values[members], change))
    if abs(abs(factor) - 1) < 1e-4 and abs(abs(power) - 1) > 1e-4:
        return f"{a} {'+' if factor > 0 else '-'} {b}"
    simple = Fraction(abs(power)).limit_denominator(3) if 0.3 < abs(power) < 4 else 0
    if not (simple and abs(abs(power) - simple) < 1e-4):
        return ""
    a, b = (
        f"{name}^{n}" if n > 1 else name
        for name, n in ((a, simple.denominator), (b, simple.numerator))
    )
    return f"{a} {'*' if power > 0 else '/'} {b}"


def _bounds(space: Space, findings: Findings) -> Iterator[str]:
    for each in findings.estimates:
        if each.at_bound and each.variable is not None:
            variable = space.variables[each.variable]
            is_low = each.value - variable.lower < variable.upper - each.value
            fix = (
                "Widen it, unless it is a true limit."
                if each.value
                else "Its term may not be needed."
            )
            if variable.usual:
                fix = "It has no bounds of its own. If that is too far off, give it a `start`."
            side = "lower" if is_low else "upper"
            yield f"{each.name} sits on its {side} bound, {each.value:g}. {fix}"


def _vanished(fit: Calibration, findings: Findings) -> list[str]:
    return [
        f"{each.name} ran to zero. A parameter without bounds is positive, so if it could be "
        "negative, give it `bounds`."
        for each in _free(fit, findings)
        if fit.space.variables[each.variable or 0].usual
        and math.isnan(each.interval[0])
        and each.value < 1e-4 * each.interval[1]
    ]


def _twin_values(fit: Calibration, findings: Findings) -> list[dict[str, float]]:
    """Each twin's free parameters and derived quantities."""
    twins = []
    for values, _ in findings.twins:
        twins.append({each.name: float(values[each.variable]) for each in _free(fit, findings)})
        if fit.model.derived:
            derived = fit.derived(values[None])[0, 0].tolist()
            twins[-1] |= dict(zip(fit.model.derived, derived, strict=True))
    return twins


def _correlations(fit: Calibration, findings: Findings) -> dict[str, dict[str, float]]:
    known = [each for each in _free(fit, findings) if 0 < each.error < math.inf]
    if findings.covariance is None or len(known) < 2:
        return {}
    matrix = findings.covariance.correlations()
    return {a.name: {b.name: float(matrix[a.variable, b.variable]) for b in known} for a in known}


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
    return Table(["Parameter", "With", "Correlation"], rows, f"The strongest. {caption}")
