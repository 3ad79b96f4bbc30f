"""A study's pictures: how runs converged, where they ended, and how swarms contracted."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.blocks import Band, Boxes, Panels, Plot, Section, Series
from psoapps.workflows.study.statistics import Sample
from psoapps.workflows.study.tables import Results
from psoapps.workflows.study.tasks import checkpoints

_MOST_PANELS, _MOST_CURVES = 30, 8
_LEAST_ERROR = 1e-8  # Where a logarithmic axis puts smaller ones.


def figure_sections(results: Results) -> list[Section]:
    rows = [row for row in results.complete if any(len(sample.values) for sample in row)]
    if not rows:
        return []
    order = [row["algorithm"] for row in results.ranks]
    rows = [sorted(row, key=lambda sample: order.index(sample.entrant.label)) for row in rows]
    cut = f" These are the first {_MOST_PANELS} problems." * (len(rows) > _MOST_PANELS)
    best = f" These are the {_MOST_CURVES} best ranked." * (len(order) > _MOST_CURVES)
    rows, columns = rows[:_MOST_PANELS], 2 if len(rows) < 7 else 3
    caption = "The median run's best feasible value so far, and the middle half of the runs."
    curves = Panels(
        name="convergence",
        caption=caption + best + cut,
        plots=[
            _convergence(row[:_MOST_CURVES])
            for row in rows
            if not row[0].instance.problem.objectives
        ],
        columns=columns,
    )
    boxes = Panels(
        name="spread",
        caption="Where the feasible runs ended." + cut,
        plots=list(map(_boxes, rows)),
        columns=2,
    )
    sections = [
        *[Section("Convergence", [curves])] * bool(curves.plots),
        Section("Spread of the runs", [boxes]),
    ]
    if swarms := [plot for sample in rows[0] if (plot := _diversity(sample))]:
        caption = f"The particles' mean distance from their centre, on {rows[0][0].instance.label}."
        sections.append(
            Section(
                "Diversity",
                [Panels(name="diversity", caption=caption, plots=swarms[:_MOST_PANELS], columns=3)],
            )
        )
    return sections


def _drawn(sample: Sample, values: Matrix) -> Matrix:
    return (
        values if sample.instance.problem.best_known is None else np.maximum(values, _LEAST_ERROR)
    )


def _axis(sample: Sample) -> tuple[str, bool]:
    known = sample.instance.problem.best_known is not None
    name = sample.measured
    return name.upper() if "igd" in name else name.capitalize(), known


def _convergence(samples: Sequence[Sample]) -> Plot:
    marks, series, bands = checkpoints(samples[0].instance.evaluations), [], []
    for sample in samples:
        paths = [
            list(map(sample.measure, o.progress)) for o in sample.outcomes.values() if o.progress
        ]
        low, middle, high = _drawn(sample, _quartiles(paths or [[math.nan] * len(marks)]))
        series.append(Series(sample.entrant.label, marks, middle))
        bands.append(Band(sample.entrant.label, marks, low, high))
    label, logged = _axis(samples[0])
    logged = logged and any(np.isfinite(each.y).any() for each in series)
    return Plot(
        x_label=f"Evaluations: {samples[0].instance.label}",
        y_label=label,
        series=series,
        bands=bands,
        log_y=logged,
    )


def _boxes(samples: Sequence[Sample]) -> Boxes:
    label, logged = _axis(samples[0])
    drawn = {each.entrant.label: _drawn(each, each.values).tolist() for each in samples}
    return Boxes(
        x_label=f"{label}: {samples[0].instance.label}", y_label="", samples=drawn, log_x=logged
    )


def _diversity(sample: Sample) -> Plot | None:
    outcomes, marks = sample.outcomes.values(), checkpoints(sample.instance.evaluations)
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.diversity)
    series = [
        Series(
            name, marks, _quartiles([o.diversity[name] for o in outcomes if name in o.diversity])[1]
        )
        for name in names
    ]
    if not series:
        return None
    # One legend serves all panels, so a panel names its own groups.
    own = [
        replace(each, label=rank)
        for each, rank in zip(series, ("All", "First group", "Second group"), strict=False)
    ]
    groups = f": {', '.join([*names][1:3])}" * (len(names) > 1)
    return Plot(x_label=sample.entrant.label + groups, y_label="", series=own)


def _quartiles(paths: Sequence[Sequence[float | None]]) -> Matrix:
    with warnings.catch_warnings(action="ignore"):  # Early on, no run may have a value.
        return np.asarray(np.nanpercentile(np.array(paths, dtype=float), [25, 50, 75], axis=0))
