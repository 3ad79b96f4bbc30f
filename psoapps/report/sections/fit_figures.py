"""The figures of a fit's report."""

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.blocks import Band, Level, Panels, Plot, Section, Series
from psoapps.inference.analysis import FitAnalysis
from psoapps.inference.curves import Curve, spans_decades
from psoapps.inference.estimates import Uncertainty
from psoapps.inference.goodness import FittedColumn
from psoapps.report.sections.plots import (
    MOST_MARKERS,
    MOST_PANELS,
    panels,
    thinned_rows,
    view_range,
)
from psoapps.report.sections.wording import label

_MOST_LINES = 6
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
            if any(len(each.values) > MOST_MARKERS for each in fit.columns):
                notes.append(f"Of long columns, up to {MOST_MARKERS:,} rows are drawn.")
            if self.log_x and any(0 in each.x for each in fit.columns):
                notes.append("Rows at 0 are drawn at the left edge.")
            paired = len(fit.columns) == 2 and len(drawn) % 2 == 0  # Then a row is an experiment.
            plots = [self._plot(curve) for curve in drawn]
            blocks.append(
                panels("fit", " ".join(notes) or "The fit.", plots, 2 if paired else None)
            )
        if sum(int(self._rows(curve).sum()) for curve in drawn) < fit.criteria.measurements:
            caption = "Every measurement, by its fitted value."
            blocks.append(panels("all" if drawn else "fit", caption, self._against_fitted()))
        sections = [Section("Data and fit", blocks)]
        if hidden := self._hidden_states():
            caption = "States that were not measured directly, as the fit implies them."
            if len(fit.experiments) > _MOST_LINES:
                caption += f" Up to {_MOST_LINES} experiments are drawn."
            sections.append(Section("Hidden states", [panels("states", caption, hidden)]))
        return sections

    def residual_section(self) -> Section:
        plots = []
        for each in self._fit.columns:
            along_x = bool(np.isfinite(each.times).all()) and len(self._fit.independent) < 2
            rows, x = thinned_rows(each.sides == 0), self._x(each) if along_x else each.fitted
            plots.append(
                Plot(
                    x_label=self._fit.x_label if along_x else "Fitted",
                    y_label=each.name,
                    series=[Series("Residual", x[rows], each.residuals[rows], "points")],
                    levels=[Level("Exact fit", 0)],
                    log_x=along_x and self.log_x,
                )
            )
        caption = (
            "Measured less fitted, in standard deviations of the noise. If the model is right they "
            "show no pattern, and about 95% lie within 2."
        )
        return Section("Residuals", [panels("residuals", caption, plots)])

    def measurements(self, curve: Curve) -> list[Series]:
        """Return the points that an observed curve was fitted to."""
        column, own = self._columns[curve.name], self._rows(curve)
        x, rows = self._x(column), thinned_rows(own & (column.sides == 0))
        series = [Series("Measured", x[rows], column.values[rows], "points")]
        if len(rows := thinned_rows(own & (column.sides != 0))):
            series.append(
                Series("Censored, at its limit", x[rows], column.values[rows], "limits", True)
            )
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
            series, y_label = series + self.measurements(curve), _y_label(column)
            shown.append(column.values[self._rows(curve)])
            if logged and len(shown[-1]):  # A curve that falls for decades would squash the data.
                floor = shown[-1].min() / _DEPTH_SHOWN
                shown = [np.maximum(each, floor) for each in shown]
                band = band and (np.maximum(band[0], floor), np.maximum(band[1], floor))
        series += [Series("Another fit as good", curve.x, y, "dashes", True) for y in curve.others]
        return Plot(
            title=self._fit.experiments[curve.experiment] if self._fit.experiments[1:] else "",
            x_label=self._fit.x_label,
            y_label=y_label,
            series=series,
            bands=[Band("95% band", curve.x, *curve.band)] if curve.band else [],
            log_x=self.log_x,
            log_y=logged,
            y_range=view_range(np.concatenate(shown), band, logged),
        )

    def _hidden_states(self) -> list[Plot]:
        """Several experiments share a plot for each state, without bands."""
        fit, plots = self._fit, []
        hidden = [curve for curve in fit.curves if not curve.observed]
        if len(fit.experiments) == 1:
            return [self._plot(curve) for curve in hidden]
        for name in dict.fromkeys(curve.name for curve in hidden):
            own = [curve for curve in hidden if curve.name == name][:_MOST_LINES]
            series = [Series(fit.experiments[c.experiment][:24], c.x, c.y) for c in own]
            log_x, log_y = self.log_x, all(map(self.log_y, own))
            plots.append(
                Plot(x_label=fit.x_label, y_label=name, series=series, log_x=log_x, log_y=log_y)
            )
        return plots

    def _against_fitted(self) -> list[Plot]:
        """Columns that each have one fitted value, as at a steady state, share a plot."""
        columns, plots = self._fit.columns, []
        groups = [[each] for each in columns if np.ptp(each.fitted)]
        groups.append([each for each in columns if not np.ptp(each.fitted)])
        for group in filter(None, groups):
            fitted, values, sides = np.hstack([(c.fitted, c.values, c.sides) for c in group])
            rows, ends = thinned_rows(sides == 0), [fitted.min(), fitted.max()]
            points = Series("Measured", fitted[rows], values[rows], "points")
            logged = all(each.noise.logged for each in group)
            plots.append(
                Plot(
                    x_label="Fitted",
                    y_label="Measured" if len(group) > 1 else _y_label(group[0]),
                    series=[Series("Exact fit", ends, ends), points],
                    log_x=logged,
                    log_y=logged,
                )
            )
        return plots


def _y_label(column: FittedColumn) -> str:
    return column.name if column.unit in column.name else label(column.name, column.unit)


def profile_sections(fit: FitAnalysis, uncertainty: Uncertainty) -> list[Section]:
    plots: list[Plot] = []
    for each in uncertainty.estimates:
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
                    levels=[Level("95% threshold", uncertainty.threshold)],
                    log_x=bool(x[0] > 0 and x[-1] > 20 * x[0]),
                    y_range=(-0.06 * uncertainty.threshold, 1.15 * uncertainty.threshold),
                )
            )
    kind = (
        "F distribution, as the noise is estimated"
        if fit.noise_is_estimated
        else "chi-squared distribution"
    )
    caption = (
        "Each quantity is moved while all else is refitted. Deviance is twice the log-likelihood "
        f"lost. An interval ends at the threshold, {uncertainty.threshold:.2f}, from the {kind}."
    )
    return [Section("Profiles", [panels("profiles", caption, plots, 3)])] if plots else []
