"""The report of a prediction."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from psoapps.core.arrays import Indices, NamedColumns, Vector
from psoapps.core.blocks import Band, Explanation, Panels, Plot, Section, Series, Table, Text
from psoapps.inference.forecast.result import ForecastAnalysis
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.series.axis import TimeAxis
from psoapps.report.folder import DIFFERENCES, PREDICTED
from psoapps.report.sections.plots import MOST_PANELS, only_drawn, panels, thinned_rows, y_limits
from psoapps.report.sections.wording import aligned, counted, in_words, significant

_MOST_SCENARIOS_DRAWN, _MOST_PRINTED, _MOST_TABULATED = 6, 12, 120
_SUMMARY_WORDS = {"peak": "peak", "peak_time": "time of peak", "total": "total"}
_BASES = {
    "likelihood": "The bands span all parameter values in the fit's 95% likelihood region.",
    "posterior": "The bands hold the middle 95% of {points:,} samples from the fit's posterior.",
    "population": "The bands hold the middle 95% of {points:,} draws of {whose}, with the "
    "uncertainty of the typical values and the sds.",
}
_ASSUMPTION = "They hold only if the model and its noise are right, also beyond the data."


def explain_forecast(
    found: ForecastAnalysis, fit: EstimationProblem, cautions: Sequence[str]
) -> Explanation:
    quantities, bands = found.quantities, found.bands
    whose = (
        "new subjects" if found.new_subjects else "each subject's own parameters, given its data"
    )
    basis = f"{_BASES[bands.basis].format(points=bands.points, whose=whose)} {_ASSUMPTION}"
    tables = {PREDICTED: _dated(found.predicted_table, fit.axis)}
    sections = [Section("Predictions", _curves(found, fit))]
    if len(found.scenarios) > 1:
        tables[DIFFERENCES] = _dated(found.differences_table, fit.axis)
        sections.append(Section("Differences from the baseline", [_differences(found, fit)]))
    observed = [each.name for each in quantities.variables if each.observation]
    summaries = _summary_table(found.summaries, fit.axis, bool(fit.model.independent))
    if summaries.rows:
        sections.append(Section("Peaks and totals", [summaries]))
    shown = [each for each in found.summaries if each["variable"] in observed or not observed]
    printed = _summary_table(shown[:_MOST_PRINTED], fit.axis, bool(fit.model.independent))
    return Explanation(
        headline=_headline(found),
        printed=[*_first_values(found, fit.axis), *(_lines(printed) if shown else ())],
        lead=[*(Text(text, "warning") for text in (*cautions, *_warnings(found))), Text(basis)],
        sections=sections,
        attachments=tables,
    )


def _dated(columns: NamedColumns, axis: TimeAxis) -> Table:
    if axis.kind != "dates" or columns[2][0] != "t":
        return Table.of_columns(columns)
    times, own = np.unique(columns[2][1], return_inverse=True)
    return Table.of_columns([*columns, ("date", np.array(list(map(axis.written, times)))[own])])


def _lines(table: Table) -> list[str]:
    return aligned([table.columns, *(list(map(str, row)) for row in table.rows)])


def _first_values(found: ForecastAnalysis, axis: TimeAxis) -> list[str]:
    """Return the predictions as lines for a terminal, if they are few, or else where they are."""
    names, columns = zip(*found.predicted_table, strict=True)
    if len(columns[0]) > _MOST_PRINTED:
        return [f"The whole forecast is in {PREDICTED}."]
    rows = []
    for *keys, estimate, low, high, new_low, new_high in zip(*columns, strict=True):
        keys = [
            axis.written(x) if name == "t" else str(x) for name, x in zip(names, keys, strict=False)
        ]
        noisy = any(v.name == keys[-1] and v.observation for v in found.quantities.variables)
        new = f"{_number(new_low)} to {_number(new_high)}" if noisy else ""
        rows.append([*keys, _number(estimate), f"{_number(low)} to {_number(high)}", new])
    return _lines(Table([*names[:-4], "95% interval", "a new measurement"], rows).without_blanks())


def _number(x: float) -> str:
    return "open" if math.isnan(x) else significant(x, 4)


def _headline(found: ForecastAnalysis) -> str:
    quantities = found.quantities
    names = [each.name for each in quantities.variables]
    what = in_words(names) if len(names) < 4 else f"{names[0]} and {len(names) - 1} more"
    text = f"Predicted {what} at {counted(len(quantities.rows), 'point')}"
    if len(found.scenarios) > 1:
        text += f", for the baseline and {counted(len(found.scenarios) - 1, 'scenario')}"
    if not found.bands.finished or found.short_by:
        return f"{text}, but the bands are unfinished"
    return f"{text}; some bands are open" if found.open_variables else text


def _warnings(found: ForecastAnalysis) -> Iterator[str]:
    bands = found.bands
    if bands.failed:
        kind = "points in the likelihood region" if bands.basis == "likelihood" else "samples"
        yield (
            f"The simulation failed at {bands.failed:,} of {bands.points:,} {kind}. They count as "
            f"lying beyond both ends of a band. In the first, {found.failure}."
        )
    if names := found.open_variables:
        cause = "simulations failed" if bands.failed else "the data don't determine every parameter"
        if found.undetermined and not bands.failed:
            cause = f"the data don't determine {in_words(found.undetermined)}"
        yield (
            f"The band of {in_words(names)} is open on a side, as {cause}. An open end is left "
            "empty, and the estimate there is only one of many that fit as well."
        )
    if not bands.finished:
        doubt = "too narrow" if bands.basis == "likelihood" else "imprecise"
        yield f"The work was cut short, so the bands may be {doubt}. Allow more --time."
    if found.short_by:
        yield (
            f"Other values fit better than the fit's, by {found.short_by:.3g} in log-likelihood, "
            "so the bands can't be trusted. Fit again, with a larger budget."
        )
    if found.other_optima:
        others = counted(found.other_optima, "other fit")
        yield f"The bands also span {others} that the data can't reject."
    if found.on_bounds:
        yield (
            f"The estimate of {in_words(found.on_bounds)} rests on a bound, which the bands take "
            "as a true limit. If it is only a guess, they are too narrow: widen it, and fit again."
        )
    for name in found.idle_scenarios:
        yield (
            f"The scenario {name!r} changes nothing at these times. Check its `from`, and that the "
            "equations use what it sets."
        )
    if found.held:
        yield (
            f"The bands leave out the uncertainty of {in_words(found.held)}, for which the fit has "
            "no standard error. So they may be too narrow."
        )


def _summary_table(records: Sequence[dict[str, Any]], axis: TimeAxis, is_a_curve: bool) -> Table:
    def number(x: float, is_a_time: bool) -> str:
        dated = is_a_time and axis.kind == "dates" and not math.isnan(x)
        return axis.written(round(x)) if dated else _number(x)

    rows = []
    for each in records[:_MOST_TABULATED]:
        timed, change = each["summary"] == "peak_time", ["", ""]
        if "difference" in each:
            ends = (number(x, False) for x in each["difference_interval"])
            change = [number(each["difference"], False), " to ".join(ends)]
        word = "place of peak" if timed and is_a_curve else _SUMMARY_WORDS[each["summary"]]
        own = (
            number(each["estimate"], timed),
            " to ".join(number(x, timed) for x in each["interval"]),
        )
        word += " (at the end)" if each.get("at_the_end") else ""
        rows.append([each["scenario"], each["experiment"], each["variable"], word, *own, *change])
    names = ["scenario", "experiment", "variable", "", "estimate", "95% interval"]
    caption = (
        "A total is the integral over the times asked for, or of counts per period, their sum."
    )
    if len(records) > len(rows):
        caption += f" These are the first {len(rows)} of {len(records):,}; result.json has all."
    table = Table([*names, "difference", "its 95% interval"], rows, caption)
    return table.without_blanks() if rows else table


def _panel_keys(found: ForecastAnalysis) -> list[tuple[int, int, Indices]]:
    """Return each panel's variable, experiment and rows. Observed variables come first."""
    quantities = found.quantities
    variables = quantities.varying or range(len(quantities.variables))
    order = np.argsort(quantities.x, kind="stable")
    order = order[np.isfinite(quantities.x[order])]
    pairs = list(product(variables, np.unique(quantities.rows.experiments[order]).tolist()))
    return [
        (
            variable,
            number,
            order[thinned_rows(quantities.rows.experiments[order] == number)]
            if i < MOST_PANELS
            else order[:0],
        )
        for i, (variable, number) in enumerate(pairs)
    ]


def _curves(found: ForecastAnalysis, fit: EstimationProblem) -> list[Panels]:
    quantities, (estimate, low, high) = found.quantities, (each.values for each in found.parts)
    plots, names = [], found.scenarios[:_MOST_SCENARIOS_DRAWN]
    for variable, number, rows in (keys := _panel_keys(found))[:MOST_PANELS]:
        x, (name, _, observation) = quantities.x[rows], quantities.variables[variable]
        curves = [
            (own, *(a[i, variable, rows] for a in (estimate, low, high)))
            for i, own in enumerate(names)
        ]
        logged = bool(observation and observation.noise.model.logged)
        extra, new = [], None
        if observation:
            new = found.bands.new_low[0, variable, rows], found.bands.new_high[0, variable, rows]
            extra = _measured(fit, name, found.experiments[number], found.new_subjects)
        plots.append(_plot(found, fit, number, name, x, curves, logged, extra, new))
    caption = f"Shading is the 95% band of the model's value. The values are in {PREDICTED}."
    caption += only_drawn(len(names), len(found.scenarios), "scenarios")
    caption += only_drawn(len(plots), len(keys), "curves")
    seen = [quantities.variables[variable].observation is not None for variable, *_ in keys]
    observed, others = (
        [p for p, s in zip(plots, seen, strict=False) if s is kind] for kind in (True, False)
    )
    dashes = "Dashes bound 95% of new measurements, at the baseline. "
    figures = ("predicted", dashes + caption, observed), ("unobserved", caption, others)
    return [panels(*each, columns=min(len(each[2]), 2)) for each in figures if each[2]]


def _differences(found: ForecastAnalysis, fit: EstimationProblem) -> Panels:
    quantities, three = found.quantities, [each.differences for each in found.parts]
    plots, names = [], found.scenarios[1:_MOST_SCENARIOS_DRAWN]
    for variable, number, rows in _panel_keys(found)[:MOST_PANELS]:
        x, zero = quantities.x[rows], np.zeros(len(rows))
        curves: list[tuple[Any, ...]] = [(found.scenarios[0], zero, zero, zero)]
        curves += [(own, *(a[i, variable, rows] for a in three)) for i, own in enumerate(names)]
        label = f"Change in {quantities.variables[variable].name}"
        plots.append(_plot(found, fit, number, label, x, curves, False, [], None))
    caption = f"Each scenario and the baseline use the same parameter values. See {DIFFERENCES}."
    return panels("differences", caption, plots, columns=min(len(plots), 2))


def _measured(fit: EstimationProblem, name: str, experiment: str, is_new: bool) -> list[Series]:
    [data] = [each.data for each in fit.observations if each.name == name]
    own = np.array([each.name == experiment for each in fit.model.experiments])[data.experiments]
    x = data.columns[:, 0] if fit.model.independent else data.times
    rows = thinned_rows(own & np.isfinite(x) & (data.sides == 0) & (not is_new))
    return (
        [Series("Measured", x[rows], data.values[rows], "points", muted=True)] if len(rows) else []
    )


def _plot(
    found: ForecastAnalysis,
    fit: EstimationProblem,
    experiment: int,
    label: str,
    x: Vector,
    curves: Sequence[tuple[Any, ...]],
    logged: bool,
    measured: list[Series],
    new: tuple[Vector, Vector] | None,
) -> Plot:
    """Draw curves of (name, estimate, low, high). An open band runs off the plot."""
    shown = np.concatenate([*(each[1] for each in curves), *(np.asarray(s.y) for s in measured)])
    edges = np.concatenate([np.ravel(each[2:]) for each in curves]), np.ravel(new or [])
    limits = y_limits(shown, edges, logged)
    far = (
        (-1e300, 1e300)
        if limits is None
        else (limits[0] / 10 if logged else limits[0] - np.ptp(limits), limits[1] + np.ptp(limits))
    )
    lined = len(x) > 1 and len(fit.model.independent) < 2
    series = [Series(name, x, y, "line" if lined else "points") for name, y, *_ in curves]
    if new and lined:
        ends = np.r_[x, np.nan, x], np.r_[new[0], np.nan, new[1]]
        series.append(
            Series(
                "New values",
                ends[0],
                np.where(np.isinf(ends[1]), np.nan, ends[1]),
                "dashes",
                muted=True,
            )
        )
    bands = [
        Band(
            "95% band",
            x,
            *(np.clip(e, *far) if limits else np.where(np.isinf(e), np.nan, e) for e in ends),
        )
        for _, _, *ends in curves
    ]
    return Plot(
        title=found.experiments[experiment][:40],
        x_label=fit.provenance.x_label,
        y_label=label,
        series=[*series, *measured],
        bands=bands if lined else [],
        log_y=logged,
        y_range=limits,
    )
