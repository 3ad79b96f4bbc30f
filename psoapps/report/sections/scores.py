"""The report's account of rows that were kept back, and the figure of any scored rows."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Indices, Vector
from psoapps.core.blocks import (
    Band,
    Block,
    Cell,
    Explanation,
    KeyFigure,
    Panels,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.inference.curves import abscissae, spans_decades
from psoapps.inference.forecast.scores import ScoredColumn, Scores
from psoapps.inference.holdout import Holdout, HoldoutRule
from psoapps.inference.problem import EstimationProblem
from psoapps.report.folder import HOLDOUT
from psoapps.report.sections.plots import MOST_PANELS, panels, thinned_rows, y_limits
from psoapps.report.sections.wording import counted

# Forecasts share their parameters' error, so only a clear shortfall in coverage counts.
_KEPT_BACK = "Kept back"


def with_holdout(
    explanation: Explanation, holdout: Holdout, scores: Scores, fitted_log_score: float
) -> Explanation:
    figures, fit = scores.summary(), holdout.fitted
    kept = f"Kept back {_rule_in_words(holdout.rule)}: {counted(figures['measurements'], 'value')}."
    attachments = {HOLDOUT: Table.of_columns(scores.table(fit))}
    if scores.failure or math.isnan(figures["log_score"]):
        cause = scores.failure or "the model has no value for some of them"
        warning = Text(f"{kept} They can't be forecast: {cause}.", "warning")
        return with_doubt(explanation, "its forecast failed").extended([warning], (), attachments)
    sentences = [kept]
    if not math.isnan(error := figures["standardized_rmse"]):
        sentences.append(f"The forecast's error is {error:.3g} times the fitted noise.")
    sentences.append(coverage_in_words(scores))
    sentences.append(
        f"The log score is {figures['log_score']:.3g} per value, against {fitted_log_score:.3g} "
        "for the fitted values; higher is better."
    )
    lead = [Text(" ".join(sentences)), *band_warnings(scores)]
    if scores.falls_short:
        explanation = with_doubt(explanation, "it forecasts the rows kept back poorly")
        advice = "Too few of the rows kept back lie in their band. Distrust this model's forecasts."
        lead.append(Text(advice, "warning"))
    caption = "The rows that were kept back, and their forecasts from the rest."
    blocks: list[Block] = [
        scored_panels("holdout", caption, fit, scores, _KEPT_BACK),
        _table(scores),
    ]
    inside = KeyFigure(
        "Kept back, in the band", f"{figures['inside']} of {figures['measurements']}"
    )
    sections = [*explanation.sections]
    sections.insert(2 + bool(fit.model.constraints), Section("The rows kept back", blocks))
    explanation = replace(
        explanation, sections=sections, key_figures=[*explanation.key_figures, inside]
    )
    return explanation.extended(lead, (), attachments)


def with_doubt(explanation: Explanation, doubt: str) -> Explanation:
    joint = ", and" if ", but " in explanation.headline else ", but"
    return replace(explanation, headline=f"{explanation.headline}{joint} {doubt}")


def coverage_in_words(scores: Scores) -> str:
    figures = scores.summary()
    if not (judged := figures["measurements"] - figures["without_band"]):
        return "The fit sets no limits on a new measurement there."
    text = (
        f"The 95% band for a new measurement holds {figures['inside']:,} of {judged:,} "
        f"({figures['coverage']:.0%})"
    )
    rest = figures["without_band"]
    return f"{text}, and is open at both ends for {rest:,} more." if rest else f"{text}."


def band_warnings(scores: Scores) -> Iterator[Text]:
    if (bands := scores.bands) is None:
        return
    if not bands.finished:
        yield Text("The bands were cut short, and may be too narrow. Give more --time.", "warning")
    if bands.failed:
        text = f"The simulation failed at {bands.failed:,} of the bands' {bands.points:,} points."
        yield Text(text, "warning")


def scored_panels(
    name: str, caption: str, fit: EstimationProblem, scores: Scores, label: str
) -> Panels:
    """Draw each column of each experiment, or all of a column against its forecast."""
    model, plots = fit.model, []
    groups = [(c, n) for c in scores.columns for n in np.unique(c.observation.data.experiments)]
    timed = all(np.isfinite(c.observation.data.times).all() for c in scores.columns)
    if len(model.independent) < 2 and timed and len(groups) <= MOST_PANELS:
        plots = [_along_x(fit, column, number, label) for column, number in groups]
    else:
        plots = [_against_forecast(column, label) for column in scores.columns]
    return panels(name, f"{caption} Each band shows where a new measurement should fall.", plots)


def _along_x(fit: EstimationProblem, column: ScoredColumn, number: int, label: str) -> Plot:
    each = column.observation
    x = abscissae(fit.model, each)
    plot = _plot(column, thinned_rows(each.data.experiments == number), x, label)
    series, spanned = list(plot.series), [x]
    if (seen := each.whole) and label == _KEPT_BACK:
        rows, before = thinned_rows(seen.data.experiments == number), abscissae(fit.model, seen)
        series.append(Series("Fitted", before[rows], seen.data.values[rows], "points", muted=True))
        spanned.append(before)
    shown = np.concatenate([np.asarray(one.y) for one in series])
    band = np.asarray(plot.bands[0].low), np.asarray(plot.bands[0].high)
    return replace(
        plot,
        title=fit.model.experiments[number].name,
        x_label=fit.provenance.x_label,
        series=series,
        log_x=spans_decades(spanned) and min(part.min() for part in spanned) > 0,
        y_range=y_limits(shown, band, plot.log_y),
    )


def _against_forecast(column: ScoredColumn, label: str) -> Plot:
    order = np.argsort(column.estimate)
    plot = _plot(column, order[thinned_rows(order >= 0)], column.estimate, label)
    return replace(plot, log_x=plot.log_y)


def _plot(column: ScoredColumn, rows: Indices, x: Vector, label: str) -> Plot:
    data, ends = column.observation.data, np.where(np.isinf(column.ends), np.nan, column.ends)
    measured, censored = rows[data.sides[rows] == 0], rows[data.sides[rows] != 0]
    series = [
        Series("Model", x[rows], column.estimate[rows], "line+points" if len(rows) < 3 else "line"),
        Series(label, x[measured], data.values[measured], "points"),
    ]
    if len(censored):
        limits = x[censored], data.values[censored]
        series.append(Series("Censored, at its limit", *limits, "limits", muted=True))
    if not np.ptp(x[rows]):  # A band at one place has no area.
        series.append(Series("Its ends", x[rows[[0, 0]]], ends[2:, rows[0]], "dashes", muted=True))
    return Plot(
        x_label="Forecast",
        y_label=column.observation.name,
        series=series,
        bands=[Band("95% band", x[rows], ends[2, rows], ends[3, rows])],
        log_y=column.observation.noise.model.logged,
    )


def _table(scores: Scores) -> Table:
    rows: list[list[Cell]] = []
    for each in scores.columns:
        figures = scores.summary(name := each.observation.name)
        keys = "rmse", "standardized_rmse", "standardized_bias", "log_score"
        numbers = [None if math.isnan(figures[key]) else f"{figures[key]:.3g}" for key in keys]
        rows.append([name, figures["measurements"], figures["inside"], *numbers])
    header = ["Column", "Values", "In the band", "Root mean square error", "In sds of the noise"]
    caption = (
        "If the model forecasts as well as it fits, its error is a little over 1 sd and its bias "
        "is near 0. The log score is the mean log-density at the estimates; higher is better."
    )
    return Table([*header, "Bias, in sds", "Log score"], rows, caption)


def _rule_in_words(rule: HoldoutRule) -> str:
    match rule.kind:
        case "count":
            return (
                f"the last {counted(int(rule.value), 'row').removeprefix('1 ')} of each experiment"
            )
        case "share":
            return f"the last {rule.value}% of each experiment"
        case "from":
            return f"the rows from {rule.value} on"
    return f"all of {rule.value}"
