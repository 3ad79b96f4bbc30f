"""The figures of a population fit: subjects' curves, predictions, residuals and covariates."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import Band, Block, Level, Plot, Section, Series, Table, Trellis
from psoapps.inference.goodness import FittedColumn
from psoapps.inference.population.analysis import PopulationAnalysis
from psoapps.inference.population.predictive import PERCENTILES, TRIALS, PredictiveCheck
from psoapps.report.sections.fit_figures import FitFigures, thinning_notes, y_label_of
from psoapps.report.sections.plots import only_drawn, panels, thinned_rows
from psoapps.report.sections.wording import abbreviated

_IN_A_TRELLIS = 60
# The characters that a panel's title has for a name, beside the ranges. Few panels are wider.
_NAME_ROOM, _NAME_ROOM_IF_FEW, _FEW_SUBJECTS = 6, 10, 16
_MOST_AGAINST_COVARIATES = 9


def population_sections(fit: PopulationAnalysis) -> list[Section]:
    sections = [
        Section("Each subject", _subject_blocks(fit)),
        Section("Visual predictive check", _predictive_checks(fit)),
        Section("Predictions and residuals", list(_goodness(fit))),
        Section("Random effects and covariates", _against_covariates(fit)),
    ]
    return [section for section in sections if section.blocks]


def _subject_blocks(fit: PopulationAnalysis) -> list[Block]:
    """Return the subjects' curves, and a key to any names that are too long for their panels."""
    names = list(dict.fromkeys(fit.experiments[curve.experiment] for curve in fit.curves))
    room = _NAME_ROOM_IF_FEW if len(names) <= _FEW_SUBJECTS else _NAME_ROOM
    titles = dict(zip(names, abbreviated(names, room), strict=True))
    blocks: list[Block] = [*_trellises(fit, titles)]
    if rows := [(title, name) for name, title in titles.items() if title != name]:
        blocks.append(Table(["Panel", "Subject"], rows, "The names that are shortened above."))
    return blocks


def _trellises(fit: PopulationAnalysis, titles: Mapping[str, str]) -> Iterator[Trellis]:
    figures = FitFigures(fit)
    for number, column in enumerate(fit.columns):
        curves = [curve for curve in fit.curves if curve.name == column.name]
        drawn = len({fit.experiments[curve.experiment] for curve in curves})
        count = len({fit.experiments[i] for i in np.unique(column.experiments)})
        for first in range(0, len(curves), _IN_A_TRELLIS):
            plots = [
                Plot(
                    title=titles[fit.experiments[curve.experiment]],
                    x_label="",
                    y_label="",
                    series=[
                        Series("Subject's fit", curve.x, curve.y),
                        Series("Typical subject", curve.x, curve.others[0], "dashes", True),
                        *figures.measurements(curve),
                    ],
                )
                for curve in curves[first : first + _IN_A_TRELLIS]
            ]
            caption = f"{column.name} in each subject. Each title gives the ranges of x and of y."
            caption += " The y axes are logarithmic." if column.noise.logged else ""
            is_last, page = first + _IN_A_TRELLIS >= len(curves), 1 + first // _IN_A_TRELLIS
            yield Trellis(
                name=f"fit-{number + 1}-{page}" if number or first else "fit",
                caption=caption + (only_drawn(drawn, count, "subjects") if is_last else ""),
                x_label=fit.x_label,
                y_label=y_label_of(column),
                plots=plots,
                log_y=column.noise.logged,
            )


def _predictive_checks(fit: PopulationAnalysis) -> list[Block]:
    checks, columns = fit.predictive_checks, {each.name: each for each in fit.columns}
    if not checks:
        return []
    missed, count = sum(c.missed for c in checks), sum(c.observed.size for c in checks)
    caption = (
        f"Percentiles of the data in bins, and where they lie in 95% of {TRIALS} trials simulated "
        f"with new subjects. {missed} of the {count} lie outside, where chance would put about "
        f"{count / 20:.0f}."
    )
    if any(each.corrected for each in checks):
        caption += (
            " Corrected values are scaled by the typical value, as doses or covariates differ."
        )
    if any(each.sides.any() for each in fit.columns):
        caption += " Values beyond a limit of detection count as that limit."
    plots = [_predictive_plot(each, columns[each.name], fit.x_label) for each in checks]
    return [panels("predictive", " ".join([caption, *thinning_notes(fit.columns)]), plots, 1)]


def _predictive_plot(check: PredictiveCheck, column: FittedColumn, x_label: str) -> Plot:
    def outer(rows: Matrix) -> Vector:
        return np.concatenate([rows[0], [np.nan], rows[2]])

    x, rows = np.r_[check.x, np.nan, check.x], thinned_rows(column.sides == 0)
    ends = f"{PERCENTILES[0]}th and {PERCENTILES[2]}th"
    return Plot(
        x_label=x_label,
        y_label=y_label_of(column) + (", corrected" if check.corrected else ""),
        series=[
            Series("Median", check.x, check.observed[1], "line+points"),
            Series(ends, x, outer(check.observed), "line+points"),
            Series("Measured", column.x[rows], check.values[rows], "dots", muted=True),
        ],
        bands=[
            Band("Simulated median", check.x, check.low[1], check.high[1]),
            Band(f"Simulated {ends}", x, outer(check.low), outer(check.high)),
        ],
        log_y=bool(
            (check.low > 0).all()
            and (check.values > 0).all()
            and (column.noise.logged or check.high.max() > 100 * check.low.min())
        ),
    )


def _goodness(fit: PopulationAnalysis) -> Iterator[Block]:
    predictions, residuals = [], []
    for column, typical, cwres in zip(fit.columns, fit.typical_fitted, fit.cwres, strict=True):
        rows, log = thinned_rows(column.sides == 0), column.noise.logged
        for label, x in (
            ("Population prediction", typical),
            ("Individual prediction", column.fitted),
        ):
            ends = [x[rows].min(initial=np.inf), x[rows].max(initial=-np.inf)]
            series = [
                Series("Exact fit", ends, ends),
                Series("Measured", x[rows], column.values[rows], "points"),
            ]
            predictions.append(
                Plot(x_label=label, y_label=y_label_of(column), series=series, log_x=log, log_y=log)
            )
        residuals += [
            Plot(
                x_label=label,
                y_label=f"CWRES of {column.name}",
                series=[Series("Residual", x[rows], cwres[rows], "points")],
                levels=[Level("Exact fit", 0)],
                log_x=logged,
            )
            for label, x, logged in (
                (fit.x_label, column.x, False),
                ("Population prediction", typical, log),
            )
        ]
    notes = thinning_notes(fit.columns)
    if any(column.sides.any() for column in fit.columns):
        notes.append("Censored values are left out, so the rest look biased near a limit.")
    caption = "Measured values against those of a typical subject, and of each subject's own fit."
    yield panels("predictions", " ".join([caption, *notes]), predictions, 2)
    caption = (
        "Conditional weighted residuals, which allow for the variability between subjects. If the "
        "model is right they show no pattern, and about 95% lie within 2."
    )
    yield panels("residuals", " ".join([caption, *notes]), residuals, 2)


def _against_covariates(fit: PopulationAnalysis) -> list[Block]:
    """Draw the strongest relations first, since only some can be drawn."""
    ranked = sorted(fit.relations.items(), key=lambda pair: -abs(pair[1]))
    plots = [
        _covariate_plot(
            fit.etas[:, fit.effects.index(effect)], effect, name, fit.covariates[name], r
        )
        for (effect, name), r in ranked[:_MOST_AGAINST_COVARIATES]
    ]
    caption = (
        "Each subject's random effects against the columns that describe subjects, the strongest "
        "correlation first. A trend suggests a covariate to add, and to test with `compare`."
    ) + only_drawn(len(plots), len(ranked), "pairs")
    return [panels("covariates", caption, plots, min(3, len(plots)))] if plots else []


def _covariate_plot(etas: Vector, effect: str, name: str, values: Any, correlation: float) -> Plot:
    rows, labels = thinned_rows(np.ones(len(etas), dtype=bool)), None
    if values.dtype.kind == "U":
        kinds, values = np.unique(values, return_inverse=True)
        labels = dict(enumerate(kinds.tolist()))
    return Plot(
        title=f"r = {correlation:.2f}",
        x_label=name,
        y_label=f"Effect on {effect}",
        series=[Series("Subject", values[rows], etas[rows], "points")],
        levels=[Level("Typical", 0)],
        x_names=labels,
    )
