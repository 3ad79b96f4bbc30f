"""What the intervals show that a user must be told: twins, trades, open ends and bounds."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Text
from psoapps.core.space import Space
from psoapps.engine.uncertainty.study import Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.workflows.fit.relations import twin_values
from psoapps.workflows.fit.verdicts import free_estimates
from psoapps.workflows.narrative.wording import in_words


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
        for each in free_estimates(fit, findings)
        if (usual := fit.space.variables[each.variable or 0].usual)
        and not usual[0] <= each.value <= usual[1]
        and each.identifiable
    ]
    return [*(Text(text, "warning") for text in texts), *map(Text, widened)]


def _twins(fit: Calibration, findings: Findings) -> Iterator[str]:
    if findings.twins:
        twin = twin_values(fit, findings)[0]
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
        for each in free_estimates(fit, findings)
        if fit.space.variables[each.variable or 0].usual
        and math.isnan(each.interval[0])
        and each.value < 1e-4 * each.interval[1]
    ]
