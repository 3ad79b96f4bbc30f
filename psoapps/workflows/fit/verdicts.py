"""What the data say of each parameter, in words, in a table and for result.json."""

import math
from typing import Any

from psoapps.core.blocks import Cell, Section, Table
from psoapps.engine.uncertainty.study import Estimate, Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.workflows.narrative.wording import aligned, counted, significant

_WIDE = 10  # The ratio of an interval's ends.


def headline(fit: Calibration, findings: Findings) -> str:
    free = free_estimates(fit, findings)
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
    return [*aligned(rows), f"The {fit.goal} is {objective:.8g}."]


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
    )
    if priors:
        caption += " They draw on the priors as well as the data."
    return Section("Estimates", [Table(columns, rows, caption).without_blanks()])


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
    }


def free_estimates(fit: Calibration, findings: Findings) -> list[Estimate]:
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
