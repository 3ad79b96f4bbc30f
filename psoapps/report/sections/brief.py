"""A short account of any result and its main figure, from no more than its folder holds."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.blocks import (
    Band,
    Bar,
    Bars,
    Explanation,
    Figure,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.core.result import Answer, Result
from psoapps.discovery.equations import DiscoveredEquations
from psoapps.discovery.result import DiscoveryResult
from psoapps.inference.result import FitResult
from psoapps.report.folder import CURVES, FITTED
from psoapps.report.sections.plots import MOST_PANELS, panels, thinned_rows
from psoapps.report.sections.search import convergence_plot

_MOST_ROWS, _MOST_BARS = 40, 30
StoredTables: TypeAlias = Mapping[str, Mapping[str, Any]]  # By file name, each a dict of columns.


def brief_explanation(answer: Answer) -> Explanation:
    """Return what a notebook shows: the headline, the warnings and the values."""
    lead, table = [Text(text, "warning") for text in answer.warnings], None
    if isinstance(answer, FitResult):
        table = Table.of_columns(answer.parameters.items())
    elif isinstance(answer, DiscoveryResult):
        equations = answer.details.get("terms", {}), answer.details.get("constants", {})
        lead += map(Text, DiscoveredEquations(*equations).lines())
    elif isinstance(answer, Result) and answer.front:
        table = Table.of_records(answer.front)
    elif answer.variables:
        table = Table(["variable", "value"], list(answer.variables.items()))
    if table and len(table.rows) > _MOST_ROWS:
        caption = f"The first {_MOST_ROWS} of {len(table.rows):,} rows."
        table = replace(table, rows=table.rows[:_MOST_ROWS], caption=caption)
    sections = [Section("", [table])] if table else []
    return Explanation(headline=answer.summary[0], lead=lead, sections=sections)


def main_figure(answer: Answer, tables: StoredTables) -> Figure:
    """Return the data with the fit, or else the front, the convergence or the values."""
    if FITTED in tables:
        return _fit_panels(answer, tables[FITTED], tables.get(CURVES))
    if isinstance(answer, Result) and answer.front:
        columns = {name: [row[name] for row in answer.front] for name in answer.front[0]}
        plots = [
            Plot(x_label=a, y_label=b, series=[Series("Front", columns[a], columns[b], "points")])
            for a, b in combinations(list(columns)[len(answer.variables) :], 2)
        ]
        return panels("front", "", plots)
    if isinstance(answer, Result) and answer.history and math.isfinite(answer.objective):
        return convergence_plot(answer)
    numbers = [
        Bar(k, x, "Value") for k, x in answer.variables.items() if isinstance(x, int | float)
    ]
    return Bars(x_label="Value", y_label="", bars=numbers[:_MOST_BARS])


def _fit_panels(
    answer: Answer, fitted: Mapping[str, Any], curves: Mapping[str, Any] | None
) -> Figure:
    group = next((name for name in ("experiment", "trajectory") if name in fitted), None)
    x = next(name for name in fitted if name != group)

    def keys(table: Mapping[str, Any]) -> list[tuple[object, str]]:
        labels = table[group].tolist() if group else [""] * len(table[x])
        return list(zip(labels, table["variable"].tolist(), strict=True))

    plots, at_data, on_curves = [], keys(fitted), keys(curves) if curves else []
    for key in list(dict.fromkeys(at_data))[:MOST_PANELS]:
        rows = thinned_rows(np.array([each == key for each in at_data]))
        line, band = Series("Fit", fitted[x][rows], fitted["fitted"][rows], "line+points"), []
        if curves and key in on_curves:
            own = np.array([each == key for each in on_curves]) & (curves["kind"] == "observed")
            line = Series("Fit", curves[x][own], curves["fitted"][own])
            band = [Band("95% band", line.x, curves["low"][own], curves["high"][own])]
        measured = fitted["measured"][rows]
        noise = answer.details.get("noise", {}).get(key[1], {}).get("type", "")
        series = [line, Series("Measured", fitted[x][rows], measured, "points")]
        plots.append(
            Plot(
                title=f"{group} {key[0]}" if group else "",
                x_label=x,
                y_label=key[1],
                series=series,
                bands=band,
                log_y=noise.startswith("log"),
            )
        )
    return panels("fit", "", plots)
