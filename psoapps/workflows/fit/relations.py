"""How a fit's estimates hang together: their correlations, and other optima that are as good."""

import math
from typing import Any

from psoapps.core.blocks import Block, Cell, Section, Table, Text
from psoapps.engine.uncertainty.study import Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.workflows.fit.verdicts import free_estimates

_MOST_IN_A_MATRIX, _MOST_PAIRS, _MOST_TWINS = 8, 12, 3
_STRONG = 0.9


def sections(fit: Calibration, findings: Findings) -> list[Section]:
    sections = []
    if twins := findings.twins[:_MOST_TWINS]:
        others = twin_values(fit, findings)[:_MOST_TWINS]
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
    others = [
        {
            "variables": fit.space.present(values),
            "derived": {name: named[name] for name in fit.model.derived},
            "deviance": deviance,
        }
        for (values, deviance), named in zip(
            findings.twins, twin_values(fit, findings), strict=True
        )
    ]
    return {"correlations": _correlations(fit, findings), "other_optima": others}


def twin_values(fit: Calibration, findings: Findings) -> list[dict[str, float]]:
    """Each twin's free parameters and derived quantities."""
    twins = []
    for values, _ in findings.twins:
        twins.append(
            {each.name: float(values[each.variable]) for each in free_estimates(fit, findings)}
        )
        if fit.model.derived:
            derived = fit.derived(values[None])[0, 0].tolist()
            twins[-1] |= dict(zip(fit.model.derived, derived, strict=True))
    return twins


def _correlations(fit: Calibration, findings: Findings) -> dict[str, dict[str, float]]:
    known = [each for each in free_estimates(fit, findings) if 0 < each.error < math.inf]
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
