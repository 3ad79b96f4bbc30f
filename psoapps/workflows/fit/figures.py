"""The figures of a fit's report."""

from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.blocks import Band, Level, Panels, Plot, Section, Series
from psoapps.engine.uncertainty.study import Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.observations import Observation
from psoapps.workflows.fit.curves import Trace, abscissae, spans_decades, timed_rows
from psoapps.workflows.fit.quality import Quality

MOST_PANELS = 24
MOST_MARKERS, _MOST_LINES = 1_500, 6
_DEPTH_SHOWN = 10  # On a logarithmic axis: the factor below the least value.
_BAND = "The band spans the curves of all fits within the 95% region. It leaves out the noise."


def curve_sections(fit: Calibration, quality: Quality, traces: Sequence[Trace]) -> list[Section]:
    seen = [_curve(fit, trace) for trace in traces if trace.observation][:MOST_PANELS]
    blocks: list[Panels] = []
    if seen:
        note = _BAND * (traces[0].band is not None)
        thinned = any(len(each.data) > MOST_MARKERS for each in fit.observations)
        note += f" Of long columns, up to {MOST_MARKERS:,} rows are drawn." * thinned
        if spans_decades(fit) and any(0 in abscissae(fit, each) for each in fit.observations):
            note += " Rows at 0 are drawn at the left edge."
        paired = len(fit.observations) == 2 and len(seen) % 2 == 0  # Then a row is an experiment.
        blocks.append(panels("fit", note.strip() or "The fit.", seen, 2 if paired else None))
    drawn = [(t.observation, t.experiment) for t in traces if t.observation][:MOST_PANELS]
    if sum(int(timed_rows(o, number).sum()) for o, number in drawn) < fit.count:
        caption = "Every measurement, by its fitted value."
        blocks.append(panels("all" if seen else "fit", caption, _against_fitted(quality)))
    sections = [Section("Data and fit", blocks)]
    if hidden := _hidden_states(fit, [trace for trace in traces if not trace.observation]):
        caption = "States that were not measured directly, as the fit implies them."
        if len(fit.model.experiments) > _MOST_LINES:
            caption += f" Up to {_MOST_LINES} experiments are drawn."
        sections.append(Section("Hidden states", [panels("states", caption, hidden)]))
    return sections


def measured_series(fit: Calibration, observation: Observation, experiment: int) -> list[Series]:
    data, x, own = observation.data, _drawn(fit, observation), timed_rows(observation, experiment)
    rows, limits = _some(own & (data.sides == 0)), _some(own & (data.sides != 0))
    censored = Series("Censored, at its limit", x[limits], data.values[limits], "limits", True)
    return [
        Series("Measured", x[rows], data.values[rows], "points"),
        *[censored] * bool(len(limits)),
    ]


def _hidden_states(fit: Calibration, traces: Sequence[Trace]) -> list[Plot]:
    """Several experiments share a plot for each state, without bands."""
    if len(fit.model.experiments) == 1:
        return [_curve(fit, trace) for trace in traces]
    plots = []
    for name in dict.fromkeys(trace.name for trace in traces):
        own = [trace for trace in traces if trace.name == name][:_MOST_LINES]
        series = [Series(fit.model.experiments[t.experiment].name[:24], t.x, t.y) for t in own]
        log_y = all(_needs_decades(fit, trace) for trace in own)
        plots.append(
            Plot(
                x_label=fit.origin.x_label,
                y_label=name,
                series=series,
                log_x=spans_decades(fit),
                log_y=log_y,
            )
        )
    return plots


def _needs_decades(fit: Calibration, trace: Trace) -> bool:
    logged = any(each.noise.logged for each in fit.observations) and (trace.y[1:] > 0).all()
    return bool(logged and trace.y.max() > 30 * trace.y[1:].min())


def residual_section(fit: Calibration, quality: Quality) -> Section:
    plots = []
    for each in quality.comparisons:
        is_timed = bool(np.isfinite(each.observation.data.times).all())
        along = is_timed and len(fit.model.independent) < 2
        rows = _some(each.observation.data.sides == 0)
        x = _drawn(fit, each.observation) if along else each.fitted
        plots.append(
            Plot(
                x_label=fit.origin.x_label if along else "Fitted",
                y_label=each.observation.name,
                series=[Series("Residual", x[rows], each.residuals[rows], "points")],
                levels=[Level("Exact fit", 0)],
                log_x=along and spans_decades(fit),
            )
        )
    caption = (
        "Measured less fitted, in standard deviations of the noise. If the model is right they "
        "show no pattern, and about 95% lie within 2."
    )
    return Section("Residuals", [panels("residuals", caption, plots)])


def profile_sections(fit: Calibration, findings: Findings) -> list[Section]:
    plots: list[Plot] = []
    for each in findings.estimates:
        if len(each.profile) > 1:
            x, deviance = np.transpose(each.profile)
            plots.append(
                Plot(
                    x_label=each.name,
                    y_label="" if len(plots) % 3 else "Deviance",
                    series=[
                        Series("Best fit at this value", x, deviance, "line+points"),
                        Series("Estimate", [each.value], [0], "points"),
                    ],
                    levels=[Level("95% threshold", findings.threshold)],
                    log_x=bool(x[0] > 0 and x[-1] > 20 * x[0]),
                    y_range=(-0.06 * findings.threshold, 1.15 * findings.threshold),
                )
            )
    kind = (
        "F distribution, as the noise is estimated"
        if fit.noise_is_estimated
        else "chi-squared distribution"
    )
    caption = (
        "Each quantity is moved while all else is refitted. Deviance is twice the log-likelihood "
        f"lost. An interval ends at the threshold, {findings.threshold:.2f}, from the {kind}."
    )
    return [Section("Profiles", [panels("profiles", caption, plots, 3)])] if plots else []


def panels(name: str, caption: str, plots: Sequence[Plot], columns: int | None = None) -> Panels:
    if len(plots) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(plots)}."
    columns = columns or (3 if len(plots) == 3 or len(plots) > 4 else 2)
    return Panels(name=name, caption=caption, plots=plots[:MOST_PANELS], columns=columns)


def _curve(fit: Calibration, trace: Trace) -> Plot:
    observation = trace.observation
    series = [Series("Fit", trace.x, trace.y)]
    shown, band = [trace.y, *trace.twins], trace.band
    if observation is None:
        logged = _needs_decades(fit, trace)
    else:
        logged = observation.noise.logged
        series += measured_series(fit, observation, trace.experiment)
        shown.append(observation.data.values[timed_rows(observation, trace.experiment)])
        if logged and len(shown[-1]):  # A curve that falls on for decades would squash the data.
            floor = shown[-1].min() / _DEPTH_SHOWN
            shown = [np.maximum(each, floor) for each in shown]
            band = band and (np.maximum(band[0], floor), np.maximum(band[1], floor))
    series += [Series("Another fit as good", trace.x, y, "dashes", True) for y in trace.twins]
    return Plot(
        title=fit.model.experiments[trace.experiment].name * (len(fit.model.experiments) > 1),
        x_label=fit.origin.x_label,
        y_label=_y_label(observation) if observation else trace.name,
        series=series,
        bands=[Band("95% band", trace.x, *trace.band)] if trace.band else [],
        log_x=spans_decades(fit),
        log_y=bool(logged),
        y_range=view(np.concatenate(shown), band, bool(logged)),
    )


def view(
    shown: Vector, band: tuple[Vector, Vector] | None, logged: bool
) -> tuple[float, float] | None:
    """A band may stretch the view, but not so far that the curve is lost in it."""
    edges = np.concatenate(band or [shown])
    with np.errstate(all="ignore"):
        shown, edges = (np.log(each) if logged else each for each in (shown, edges))
    shown, edges = shown[np.isfinite(shown)], edges[np.isfinite(edges)]
    if not (len(shown) and len(edges) and (height := np.ptp(shown)) > 1e-9 * np.abs(shown).max()):
        return None
    low = max(min(shown.min(), edges.min()), shown.min() - height / 2)
    high = min(max(shown.max(), edges.max()), shown.max() + height / 2)
    low = max(low, high - 30) if logged else low
    view = np.array([low, high]) + np.array([-0.05, 0.05]) * (high - low)
    low, high = np.exp(view) if logged else view
    return float(low), float(high)


def _against_fitted(quality: Quality) -> list[Plot]:
    """Columns that each have one fitted value, as at a steady state, share a plot."""
    alone = [each for each in quality.comparisons if np.ptp(each.fitted)]
    groups = [[each] for each in alone] + [[e for e in quality.comparisons if not np.ptp(e.fitted)]]
    plots = []
    for group in filter(None, groups):
        data = [each.observation.data for each in group]
        fitted = np.concatenate([each.fitted for each in group])
        rows = _some(np.concatenate([each.sides == 0 for each in data]))
        values, ends = np.concatenate([each.values for each in data]), [fitted.min(), fitted.max()]
        logged = all(each.observation.noise.logged for each in group)
        plots.append(
            Plot(
                x_label="Fitted",
                y_label="Measured" if len(group) > 1 else _y_label(group[0].observation),
                series=[
                    Series("Exact fit", ends, ends),
                    Series("Measured", fitted[rows], values[rows], "points"),
                ],
                log_x=logged,
                log_y=logged,
            )
        )
    return plots


def _drawn(fit: Calibration, observation: Observation) -> Vector:
    """A logarithmic axis has no zero, so that goes a little left of the rest."""
    x = abscissae(fit, observation)
    return np.where(x == 0, x[x > 0].min() / 10, x) if spans_decades(fit) and x.any() else x


def _some(chosen: Mask) -> Indices:
    rows = np.flatnonzero(chosen)
    return rows[:: 1 + len(rows) // MOST_MARKERS]


def _y_label(observation: Observation) -> str:
    unit = observation.data.sources[0].unit
    return (
        f"{observation.name} ({unit})"
        if unit and unit not in observation.name
        else observation.name
    )
