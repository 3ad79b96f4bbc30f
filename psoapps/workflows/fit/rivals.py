"""The fitted models of a comparison, and the figures that show them side by side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Level, Plot, Section, Series
from psoapps.core.result import Result
from psoapps.problems.ode.calibration import Calibration
from psoapps.workflows.fit.curves import Curves, Trace, abscissae, spans_decades
from psoapps.workflows.fit.figures import MOST_MARKERS, measured_series, panels, view
from psoapps.workflows.fit.quality import Quality

_MOST_DRAWN = 6


@dataclass(frozen=True)
class Rival:
    name: str
    fit: Calibration
    result: Result

    @property
    def fitted(self) -> bool:
        return "bic" in self.result.details

    def figure(self, key: str) -> float:
        return float(self.result.details.get(key, math.nan))

    @cached_property
    def values(self) -> Vector:
        """With the noise levels, which a result keeps apart."""
        levels = self.result.details["noise"]
        found = {
            f"{k.replace('_', ' ')} of {name}": x
            for name in levels
            for k, x in levels[name].items()
        }
        return np.array(
            [{**found, **self.result.variables}[name] for name in self.fit.space.names], float
        )

    @cached_property
    def quality(self) -> Quality:
        answers, endings = self.fit.predictor(self.values[None])
        return Quality(self.fit, answers, endings[0])

    @cached_property
    def traces(self) -> dict[tuple[str, str], Trace]:
        """By column and experiment."""
        traces, names = Curves(self.fit).at(self.values), self.fit.model.experiments
        return {(t.name, names[t.experiment].name): t for t in traces if t.observation}


def figure_sections(fitted: Sequence[Rival]) -> list[Section]:
    if not (drawn := fitted[:_MOST_DRAWN]):
        return []
    # The model that tells most experiments apart sets the panels.
    host, sections = max(drawn, key=lambda each: len(each.traces)), []
    if curves := [_overlay(host, drawn, *key) for key in host.traces]:
        figure = panels("fits", "Each model's best fit.", curves)
        sections.append(Section("Data and fits", [figure]))
    caption = "In each model's own standard deviations. A right model leaves no pattern."
    residuals = panels("residuals", caption, [_residuals(each) for each in drawn])
    return [*sections, Section("Residuals", [residuals])]


def _overlay(host: Rival, drawn: Sequence[Rival], column: str, experiment: str) -> Plot:
    trace, lines = host.traces[column, experiment], []
    assert trace.observation is not None
    for each in drawn:  # A model with no such curve keeps its colour by an empty line.
        own = each.traces.get((column, experiment)) or each.traces.get((column, ""))
        lines.append(Series(each.name, own.x, own.y) if own else Series(each.name, [], []))
    points = measured_series(host.fit, trace.observation, trace.experiment)
    logged = trace.observation.noise.logged
    return Plot(
        title=experiment,
        x_label=host.fit.origin.x_label,
        y_label=column,
        series=[*lines, *(replace(each, muted=True) for each in points)],
        log_x=spans_decades(host.fit),
        log_y=logged,
        y_range=view(np.concatenate([trace.y, *(each.y for each in points)]), None, logged),
    )


def _residuals(rival: Rival) -> Plot:
    fit, series = rival.fit, []
    some = slice(None, None, 1 + fit.count // MOST_MARKERS)
    for each in rival.quality.comparisons:
        x = abscissae(fit, each.observation)
        series.append(Series(each.observation.name, x[some], each.residuals[some], "points"))
    return Plot(
        title=rival.name,
        x_label=fit.origin.x_label,
        y_label="Residual",
        series=series,
        levels=[Level("Exact fit", 0)],
    )
