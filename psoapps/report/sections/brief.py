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
from psoapps.core.result import Answer, Result, Suggestion
from psoapps.discovery.equations import DiscoveredEquations
from psoapps.discovery.result import DiscoveryResult
from psoapps.engine.front import FEW_OBJECTIVES
from psoapps.inference.planning.result import PlanResult
from psoapps.inference.result import FitResult
from psoapps.report.folder import CURVES, FITTED, PREDICTED, SIMULATED
from psoapps.report.sections.plots import MOST_PANELS, only_drawn, panels, parallel, thinned_rows
from psoapps.report.sections.search import convergence_plot

_MOST_ROWS, _MOST_BARS = 40, 30
StoredTables: TypeAlias = Mapping[str, Mapping[str, Any]]  # By file name, each a dict of columns.


def brief_explanation(answer: Answer) -> Explanation:
    """Return what a notebook shows: the headline, the warnings and the values."""
    lead, table = [Text(text, "warning") for text in answer.warnings], None
    if isinstance(answer, FitResult):
        table = Table.of_columns(answer.parameters.items())
    elif isinstance(answer, Suggestion):
        table = Table.of_columns(answer.suggested.items())
    elif isinstance(answer, PlanResult):
        table = Table.of_columns(answer.plan.items())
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
    if PREDICTED in tables:
        return _predicted_panels(tables[PREDICTED])
    if SIMULATED in tables:
        return _simulated_panels(tables[SIMULATED])
    if isinstance(answer, Result) and answer.front:
        columns = {name: [row[name] for row in answer.front] for name in answer.front[0]}
        if len(names := list(columns)[len(answer.variables) :]) > FEW_OBJECTIVES:
            return parallel("front", "", names, np.array([columns[name] for name in names]).T, {})
        plots = [
            Plot(x_label=a, y_label=b, series=[Series("Front", columns[a], columns[b], "points")])
            for a, b in combinations(names, 2)
        ]
        return panels("front", "", plots)
    if isinstance(answer, Result) and answer.history and math.isfinite(answer.objective):
        return convergence_plot(answer)
    label, values = "Value", answer.variables
    if math.isnan(answer.objective) and not answer.objectives:
        label, values = "No answer", {}
    if "ranks" in answer.details:  # A study.
        label, values = (
            "Mean rank",
            {r["algorithm"]: r["mean_rank"] for r in answer.details["ranks"]},
        )
    bars = [Bar(name, x, label) for name, x in values.items() if isinstance(x, int | float)]
    return Bars(x_label=label, y_label="", bars=bars[:_MOST_BARS])


def _simulated_panels(table: Mapping[str, Any]) -> Figure:
    x, *names = (name for name in table if name not in ("experiment", "date"))
    plots = [
        Plot(x_label=x, y_label=name, series=[Series("Simulated", table[x], table[name], "points")])
        for name in names
    ]
    return panels("simulated", "", plots)


def _predicted_panels(table: Mapping[str, Any]) -> Figure:
    x, plots = list(table)[2], []
    keys = dict.fromkeys(zip(table["experiment"].tolist(), table["variable"].tolist(), strict=True))
    for experiment, name in list(keys)[:MOST_PANELS]:
        own = (table["experiment"] == experiment) & (table["variable"] == name)
        each = {
            s: own & (table["scenario"] == s) for s in dict.fromkeys(table["scenario"].tolist())
        }
        series = [Series(s, table[x][rows], table["estimate"][rows]) for s, rows in each.items()]
        bands = [
            Band("95% band", *(table[key][rows] for key in (x, "low", "high")))
            for rows in each.values()
        ]
        plots.append(Plot(title=experiment, x_label=x, y_label=name, series=series, bands=bands))
    return panels("predicted", only_drawn(len(plots), len(keys), "curves").strip(), plots)


def _place_columns(table: Mapping[str, Any]) -> list[str]:
    """Return the leading columns, which say where a value belongs: its experiment and its x."""
    names = list(table)
    return names[: names.index("variable")]


def _fit_panels(
    answer: Answer, fitted: Mapping[str, Any], curves: Mapping[str, Any] | None
) -> Figure:
    places = _place_columns(fitted)
    group = places.pop(0) if places[1:] and places[0] in ("experiment", "trajectory") else None
    x, *others = places
    x_label = f"t from {answer.details['t0']}" if "t0" in answer.details else x
    if others:  # With several independent columns there is no one curve.
        x = x_label = "fitted"

    def labels(table: Mapping[str, Any]) -> Any:
        return table[group] if group else np.full(len(table["variable"]), "")

    censored, plots = fitted.get("censored", np.array([""])) != "", []
    keys = dict.fromkeys(zip(labels(fitted).tolist(), fitted["variable"].tolist(), strict=True))
    for label, name in list(keys)[:MOST_PANELS]:
        own = (labels(fitted) == label) & (fitted["variable"] == name)
        rows, bands = thinned_rows(own), []
        series = [Series("Fit", fitted[x][rows], fitted["fitted"][rows], "line+points")]
        if curves:
            drawn = (labels(curves) == label) & (curves["variable"] == name)
            if (drawn := drawn & (curves["kind"] == "observed")).any():
                along = curves[_place_columns(curves)[-1]]
                series = [Series("Fit", along[drawn], curves["fitted"][drawn])]
                bands = [Band("95% band", series[0].x, curves["low"][drawn], curves["high"][drawn])]
        rows = thinned_rows(own & ~censored)
        series.append(Series("Measured", fitted[x][rows], fitted["measured"][rows], "points"))
        if len(rows := thinned_rows(own & censored)):
            limits = fitted[x][rows], fitted["measured"][rows]
            series.append(Series("Censored, at its limit", *limits, "limits", muted=True))
        logged = answer.details.get("noise", {}).get(name, {}).get("type", "").startswith("log")
        title = f"{group} {label}" if group else ""
        plots.append(
            Plot(
                title=title, x_label=x_label, y_label=name, series=series, bands=bands, log_y=logged
            )
        )
    shown, count = (len({label for label, _ in list(keys)[:n]}) for n in (MOST_PANELS, None))
    cut = only_drawn(shown, count, "trajectories" if group == "trajectory" else "experiments")
    return panels("fit", (cut or only_drawn(len(plots), len(keys), "curves")).strip(), plots)
