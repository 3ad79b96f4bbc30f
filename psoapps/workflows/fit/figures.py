"""The figures of a fit's report."""

from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.blocks import Band, Level, Panels, Plot, Section, Series
from psoapps.engine.uncertainty.study import Findings
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.observations import Observation
from psoapps.workflows.fit.curves import Trace, abscissae, spans_decades
from psoapps.workflows.fit.quality import Comparison, Quality

MOST_PANELS = 24
_MOST_MARKERS = 1_500
_BAND = "The band spans the curves of all fits within the 95% region. It leaves out the noise."


def curve_sections(fit: Calibration, quality: Quality, traces: Sequence[Trace]) -> list[Section]:
    if not traces:
        plots = [_against_fitted(each) for each in quality.comparisons]
        return [
            Section(
                "Data and fit", [panels("fit", "Each measurement, by its fitted value.", plots)]
            )
        ]
    note = _BAND * (traces[0].band is not None)
    thinned = any(len(each.data) > _MOST_MARKERS for each in fit.observations)
    markers = f" Of long columns, up to {_MOST_MARKERS:,} rows are drawn." * thinned
    if spans_decades(fit) and any(0 in abscissae(fit, each) for each in fit.observations):
        markers += " Rows at 0 are drawn at the left edge."
    seen = [_curve(fit, trace) for trace in traces if trace.observation]
    sections = [
        Section("Data and fit", [panels("fit", (note + markers).strip() or "The fit.", seen)])
    ]
    if hidden := [_curve(fit, trace) for trace in traces if not trace.observation]:
        caption = "States that were not measured directly, as the fit implies them."
        sections.append(Section("Hidden states", [panels("states", caption, hidden)]))
    return sections


def residual_section(fit: Calibration, quality: Quality) -> Section:
    plots = []
    along = len(fit.model.independent) < 2
    for each in quality.comparisons:
        rows = _some(each.observation.data.sides == 0)
        x = _drawn(fit, each.observation) if along else each.fitted
        plots.append(
            Plot(
                x_label=_x_label(fit) if along else "Fitted",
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


def panels(name: str, caption: str, plots: Sequence[Plot], columns: int = 2) -> Panels:
    if len(plots) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(plots)}."
    columns = 3 if len(plots) == 3 or len(plots) > 4 else columns
    return Panels(name=name, caption=caption, plots=plots[:MOST_PANELS], columns=columns)


def _curve(fit: Calibration, trace: Trace) -> Plot:
    observation = trace.observation
    series = [Series("Fit", trace.x, trace.y)]
    shown = [trace.y, *trace.twins]
    if observation is None:
        logged = any(each.noise.logged for each in fit.observations) and bool(
            (trace.y[1:] > 0).all()
        )
        logged = logged and bool(trace.y.max() > 30 * trace.y[1:].min())
    else:
        logged, data, x = observation.noise.logged, observation.data, _drawn(fit, observation)
        rows, limits = _some(data.sides == 0), _some(data.sides != 0)
        series.append(Series("Measured", x[rows], data.values[rows], "points"))
        if len(limits):
            series.append(
                Series("Censored, at its limit", x[limits], data.values[limits], "limits", True)
            )
        shown.append(data.values)
    series += [Series("Another fit as good", trace.x, y, "dashes", True) for y in trace.twins]
    return Plot(
        x_label=_x_label(fit),
        y_label=_y_label(observation) if observation else trace.name,
        series=series,
        bands=[Band("95% band", trace.x, *trace.band)] if trace.band else [],
        log_x=spans_decades(fit),
        log_y=bool(logged),
        y_range=_view(np.concatenate(shown), trace.band, bool(logged)),
    )


def _view(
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


def _against_fitted(each: Comparison) -> Plot:
    observation = each.observation
    rows, ends = _some(observation.data.sides == 0), [each.fitted.min(), each.fitted.max()]
    return Plot(
        x_label="Fitted",
        y_label=_y_label(observation),
        series=[
            Series("Exact fit", ends, ends),
            Series("Measured", each.fitted[rows], observation.data.values[rows], "points"),
        ],
        log_x=observation.noise.logged,
        log_y=observation.noise.logged,
    )


def _drawn(fit: Calibration, observation: Observation) -> Vector:
    """A logarithmic axis has no zero, so that goes a little left of the rest."""
    x = abscissae(fit, observation)
    return np.where(x == 0, x[x > 0].min() / 10, x) if spans_decades(fit) and x.any() else x


def _some(chosen: Mask) -> Indices:
    rows = np.flatnonzero(chosen)
    return rows[:: 1 + len(rows) // _MOST_MARKERS]


def _x_label(fit: Calibration) -> str:
    return fit.sheets[0].known[0].header if fit.axis.kind == "numbers" else fit.axis.label


def _y_label(observation: Observation) -> str:
    unit = observation.data.sources[0].unit
    return (
        f"{observation.name} ({unit})"
        if unit and unit not in observation.name
        else observation.name
    )
