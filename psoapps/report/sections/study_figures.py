"""The figures of a study: convergence curves, box plots of the final values, and diversity."""

from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.blocks import Band, Boxes, Panels, Plot, Section, Series
from psoapps.engine.study.analysis import StudyAnalysis
from psoapps.engine.study.outcome import checkpoints
from psoapps.engine.study.samples import ZERO_ERROR, Sample

_MOST_PANELS, _MOST_CURVES = 30, 8


def figure_sections(study: StudyAnalysis) -> list[Section]:
    rows = [row for row in study.complete if any(len(sample.values) for sample in row)]
    if not rows:
        return []
    order = [row["algorithm"] for row in study.ranks]
    rows = [sorted(row, key=lambda each: order.index(each.configuration.label)) for row in rows]
    cut = f" These are the first {_MOST_PANELS} problems." if len(rows) > _MOST_PANELS else ""
    best = f" These are the {_MOST_CURVES} best ranked." if len(order) > _MOST_CURVES else ""
    rows, sections = rows[:_MOST_PANELS], []

    def add(
        title: str, name: str, caption: str, plots: Sequence[Plot | Boxes], columns: int
    ) -> None:
        if plots:
            figure = Panels(name=name, caption=caption, plots=plots[:_MOST_PANELS], columns=columns)
            sections.append(Section(title, [figure]))

    curves = [_convergence(r[:_MOST_CURVES]) for r in rows if not r[0].instance.problem.objectives]
    caption = "The median run's best feasible value so far, and the middle half of the runs."
    add("Convergence", "convergence", caption + best + cut, curves, 2 if len(rows) < 7 else 3)
    caption = f"Where the feasible runs ended.{cut}"
    add("Spread of the runs", "spread", caption, [_box_plot(row) for row in rows], 2)
    caption = f"The particles' mean distance from their centre, on {rows[0][0].instance.label}."
    add("Diversity", "diversity", caption, list(filter(None, map(_diversity, rows[0]))), 3)
    return sections


def _axis(sample: Sample) -> tuple[str, bool]:
    """Return the label of the measure's axis, and whether the axis is logarithmic."""
    name, is_error = sample.measure_name, sample.instance.problem.best_known is not None
    return name.upper() if "igd" in name else name.capitalize(), is_error


def _clipped(values: Matrix, logged: bool) -> Matrix:
    return np.maximum(values, ZERO_ERROR) if logged else values


def _convergence(samples: Sequence[Sample]) -> Plot:
    instance, (y_label, logged) = samples[0].instance, _axis(samples[0])
    x, series, bands = checkpoints(instance.evaluations), [], []
    for sample in samples:
        low, median, high = _clipped(sample.convergence(), logged)
        series.append(Series(sample.configuration.label, x, median))
        bands.append(Band(sample.configuration.label, x, low, high))
    logged = logged and any(np.isfinite(each.y).any() for each in series)
    x_label = f"Evaluations: {instance.label}"
    return Plot(x_label=x_label, y_label=y_label, series=series, bands=bands, log_y=logged)


def _box_plot(samples: Sequence[Sample]) -> Boxes:
    instance, (name, logged) = samples[0].instance, _axis(samples[0])
    values = {each.configuration.label: _clipped(each.values, logged).tolist() for each in samples}
    return Boxes(x_label=f"{name}: {instance.label}", y_label="", samples=values, log_x=logged)


def _diversity(sample: Sample) -> Plot | None:
    medians, x = sample.median_diversity(), checkpoints(sample.instance.evaluations)
    # One legend serves all panels, so each panel names its own subswarms below its axis.
    labelled = zip(("All", "First group", "Second group"), medians.values(), strict=False)
    series = [Series(label, x, y) for label, y in labelled]
    groups = f": {', '.join([*medians][1:3])}" if len(medians) > 1 else ""
    x_label = sample.configuration.label + groups
    return Plot(x_label=x_label, y_label="", series=series) if series else None
