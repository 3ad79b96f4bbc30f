"""The figures of a fit, and of several fits to the same data."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.blocks import Band, Level, Panels, Plot, Section, Series
from psoapps.inference.analysis import FitAnalysis
from psoapps.inference.curves import Curve, spans_decades
from psoapps.inference.estimates import Estimate, Uncertainty
from psoapps.inference.goodness import FittedColumn
from psoapps.report.sections.plots import (
    LEGEND_ROOM,
    MOST_MARKERS,
    MOST_PANELS,
    only_drawn,
    panels,
    thinned_rows,
    y_limits,
)
from psoapps.report.sections.wording import abbreviated, label

_MOST_LINES = _MOST_MODELS = 6
_DEPTH_SHOWN = 10  # On a logarithmic axis, the factor by which the view ends below the least value.
_BAND = "The band spans the curves of all fits within the 95% region. It leaves out the noise."


class FitFigures:
    def __init__(self, analysis: FitAnalysis) -> None:
        self._fit, self._columns = analysis, {each.name: each for each in analysis.columns}
        self.log_x = spans_decades(each.x for each in analysis.columns)

    def curve_sections(self) -> list[Section]:
        fit, blocks = self._fit, list[Panels]()
        if drawn := [curve for curve in fit.curves if curve.observed][:MOST_PANELS]:
            notes = [_BAND] if drawn[0].band else []
            notes += thinning_notes(fit.columns)
            if self.log_x and any(0 in each.x for each in fit.columns):
                notes.append("Rows at 0 are drawn at the left edge.")
            shown, count = len({c.experiment for c in drawn}), sum(c.observed for c in fit.curves)
            cut = only_drawn(shown, len(fit.experiments), "experiments")
            cut = cut or only_drawn(len(drawn), count, "curves")
            paired = len(fit.columns) == 2 and len(drawn) % 2 == 0  # Then a row is an experiment.
            plots = [self._plot(curve) for curve in drawn]
            caption = (" ".join(notes) or "The fit.") + cut
            blocks.append(panels("fit", caption, plots, 2 if paired else None))
        if sum(int(self._rows(curve).sum()) for curve in drawn) < fit.criteria.measurements:
            caption = " ".join(
                ["Every measurement, by its fitted value.", *thinning_notes(fit.columns)]
            )
            blocks.append(panels("all" if drawn else "fit", caption, self._against_fitted()))
        sections = [Section("Data and fit", blocks)]
        if hidden := self._hidden_states():
            caption = "States that were not measured directly, as the fit implies them."
            if len(fit.experiments) > 1:
                shown = max(len(plot.series) for plot in hidden)
                caption += only_drawn(shown, len(fit.experiments), "experiments")
            sections.append(Section("Hidden states", [panels("states", caption, hidden)]))
        return sections

    def residual_section(self) -> Section:
        plots = [self._residual_plot(column) for column in self._fit.columns]
        caption = (
            "Measured minus fitted, in standard deviations of the noise. If the model is right "
            "they show no pattern, and about 95% lie within 2."
        )
        caption = " ".join([caption, *thinning_notes(self._fit.columns)])
        return Section("Residuals", [panels("residuals", caption, plots)])

    def _residual_plot(self, column: FittedColumn) -> Plot:
        along_x = bool(np.isfinite(column.times).all()) and len(self._fit.independent) < 2
        rows, x = thinned_rows(column.sides == 0), self._x(column) if along_x else column.fitted
        return Plot(
            x_label=self._fit.x_label if along_x else "Fitted",
            y_label=column.name,
            series=[Series("Residual", x[rows], column.residuals[rows], "points")],
            levels=[Level("Exact fit", 0)],
            log_x=along_x and self.log_x,
        )

    def measurements(self, curve: Curve) -> list[Series]:
        """Return the points that an observed curve was fitted to."""
        column, own = self._columns[curve.name], self._rows(curve)
        x, rows = self._x(column), thinned_rows(own & (column.sides == 0))
        series = [Series("Measured", x[rows], column.values[rows], "points")]
        if len(rows := thinned_rows(own & (column.sides != 0))):
            limits = column.values[rows]
            series.append(Series("Censored, at its limit", x[rows], limits, "limits", muted=True))
        return series

    def log_y(self, curve: Curve) -> bool:
        if curve.observed:
            return self._columns[curve.name].noise.logged
        logged = any(each.noise.logged for each in self._fit.columns) and (curve.y[1:] > 0).all()
        return bool(logged and curve.y.max() > 30 * curve.y[1:].min())

    def _rows(self, curve: Curve) -> Mask:
        column = self._columns[curve.name]
        return np.asarray((column.experiments == curve.experiment) & np.isfinite(column.times))

    def _x(self, column: FittedColumn) -> Vector:
        x = column.x  # A logarithmic axis has no zero, so that goes a little left of the rest.
        return np.where(x == 0, x[x > 0].min() / 10, x) if self.log_x and x.any() else x

    def _plot(self, curve: Curve) -> Plot:
        series, y_label = [Series("Fit", curve.x, curve.y)], curve.name
        shown, band, logged = [curve.y, *curve.others], curve.band, self.log_y(curve)
        if curve.observed:
            column = self._columns[curve.name]
            series, y_label = series + self.measurements(curve), y_label_of(column)
            shown.append(column.values[self._rows(curve)])
            if logged and len(shown[-1]):  # A curve that falls for decades would squash the data.
                lowest = shown[-1].min() / _DEPTH_SHOWN
                shown = [np.maximum(each, lowest) for each in shown]
                band = band and (np.maximum(band[0], lowest), np.maximum(band[1], lowest))
        series += [Series("Another fit as good", curve.x, y, "dashes", True) for y in curve.others]
        return Plot(
            title=self._fit.experiments[curve.experiment] if self._fit.experiments[1:] else "",
            x_label=self._fit.x_label,
            y_label=y_label,
            series=series,
            bands=[Band("95% band", curve.x, *curve.band)] if curve.band else [],
            log_x=self.log_x,
            log_y=logged,
            y_range=y_limits(np.concatenate(shown), band, logged),
        )

    def _hidden_states(self) -> list[Plot]:
        """Plot each unobserved state. Several experiments share one plot, without bands."""
        fit, plots = self._fit, []
        hidden = [curve for curve in fit.curves if not curve.observed]
        if len(fit.experiments) == 1:
            return [self._plot(curve) for curve in hidden]
        for name in dict.fromkeys(curve.name for curve in hidden):
            own = [curve for curve in hidden if curve.name == name][:_MOST_LINES]
            legends = abbreviated([fit.experiments[c.experiment] for c in own], LEGEND_ROOM)
            series = [Series(legend, c.x, c.y) for legend, c in zip(legends, own, strict=True)]
            plot = Plot(x_label=fit.x_label, y_label=name, series=series, log_x=self.log_x)
            plots.append(replace(plot, log_y=all(map(self.log_y, own))))
        return plots

    def _against_fitted(self) -> list[Plot]:
        """Plot measured against fitted values. Columns with one fitted value share a plot."""
        columns, plots = self._fit.columns, []
        groups = [[each] for each in columns if np.ptp(each.fitted)]
        groups.append([each for each in columns if not np.ptp(each.fitted)])
        for group in filter(None, groups):
            fitted, values, sides = np.hstack([(c.fitted, c.values, c.sides) for c in group])
            rows, ends = thinned_rows(sides == 0), [fitted.min(), fitted.max()]
            points = Series("Measured", fitted[rows], values[rows], "points")
            series = [Series("Exact fit", ends, ends), points]
            log = all(each.noise.logged for each in group)
            name = "Measured" if len(group) > 1 else y_label_of(group[0])
            plots.append(Plot(x_label="Fitted", y_label=name, series=series, log_x=log, log_y=log))
        return plots


def thinning_notes(columns: Iterable[FittedColumn]) -> list[str]:
    long = any(len(each.values) >= MOST_MARKERS for each in columns)
    return [f"Of long columns, up to {MOST_MARKERS:,} rows are drawn."] if long else []


def y_label_of(column: FittedColumn) -> str:
    return column.name if column.unit in column.name else label(column.name, column.unit)


def profile_sections(fit: FitAnalysis, uncertainty: Uncertainty) -> list[Section]:
    threshold = uncertainty.threshold
    profiled = [e for e in uncertainty.estimates if len(e.profile) > 1]
    plots = [_profile(e, threshold, "" if i % 3 else "Deviance") for i, e in enumerate(profiled)]
    kind = "chi-squared distribution"
    if fit.noise_is_estimated:
        kind = "F distribution, as the noise is estimated"
    caption = (
        "Each quantity is moved while all else is refitted. Deviance is twice the log-likelihood "
        f"lost. An interval ends at the threshold, {threshold:.2f}, from the {kind}."
    )
    return [Section("Profiles", [panels("profiles", caption, plots, 3)])] if plots else []


def _profile(estimate: Estimate, threshold: float, y_label: str) -> Plot:
    x, deviance = np.transpose(estimate.profile)
    profile = Series("Best fit at this value", x, deviance, "line+points")
    return Plot(
        x_label=estimate.name,
        y_label=y_label,
        series=[profile, Series("Estimate", [estimate.value], [0], "points")],
        levels=[Level("95% threshold", threshold)],
        log_x=bool(x[0] > 0 and x[-1] > 20 * x[0]),
        y_range=(-0.06 * threshold, 1.15 * threshold),
    )


def comparison_sections(fits: Mapping[str, FitAnalysis]) -> list[Section]:
    """Draw the first few of the fits, which are in order of rank."""
    if not fits:
        return []
    cut = only_drawn(_MOST_MODELS, len(fits), "models")
    fits = dict([*fits.items()][:_MOST_MODELS])
    caption = f"In each model's own standard deviations. A right model leaves no pattern.{cut}"
    if any(fit.criteria.measurements >= MOST_MARKERS for fit in fits.values()):
        caption += f" About {MOST_MARKERS:,} of each model's residuals are drawn, or fewer."
    residuals = panels("residuals", caption, [_model_residuals(*pair) for pair in fits.items()])
    plots, count = list(_overlays(fits)), max(len(fit.experiments) for fit in fits.values())
    cut += only_drawn(len({plot.title for plot in plots[:MOST_PANELS]}), count, "experiments")
    thinning = thinning_notes(column for fit in fits.values() for column in fit.columns)
    overlays = panels("fits", " ".join([f"Each model's best fit.{cut}", *thinning]), plots)
    sections = [Section("Data and fits", [overlays])] if overlays.plots else []
    return [*sections, Section("Residuals", [residuals])]


def _overlays(fits: Mapping[str, FitAnalysis]) -> Iterator[Plot]:
    """Yield a plot of all models' curves for each measured column and experiment."""
    curves = {
        name: {(c.name, fit.experiments[c.experiment]): c for c in fit.curves if c.observed}
        for name, fit in fits.items()
    }
    # The model that distinguishes the most experiments decides the panels.
    finest = max(fits, key=lambda name: len(curves[name]))
    figures = FitFigures(fits[finest])
    for (column, experiment), curve in curves[finest].items():
        lines = []
        for name, own in curves.items():
            line = own.get((column, experiment)) or own.get((column, ""))
            # A model with no such curve gets an empty series, so that colours stay the same.
            lines.append(Series(name, line.x, line.y) if line else Series(name, [], []))
        points, logged = figures.measurements(curve), figures.log_y(curve)
        yield Plot(
            title=experiment,
            x_label=fits[finest].x_label,
            y_label=column,
            series=[*lines, *(replace(each, muted=True) for each in points)],
            log_x=figures.log_x,
            log_y=logged,
            y_range=y_limits(np.concatenate([curve.y, *(each.y for each in points)]), None, logged),
        )


def _model_residuals(name: str, fit: FitAnalysis) -> Plot:
    rows = slice(None, None, 1 + fit.criteria.measurements // MOST_MARKERS)
    series = [Series(c.name, c.x[rows], c.residuals[rows], "points") for c in fit.columns]
    levels = [Level("Exact fit", 0)]
    return Plot(title=name, x_label=fit.x_label, y_label="Residual", series=series, levels=levels)
