"""The figures of vectors and matrices: profiles along an index, and maps of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import CellMap, Figure, Plot, Series, Style
from psoapps.engine.postoptimal.summaries import VariableSummary
from psoapps.report.sections.plots import only_drawn, panels, y_limits
from psoapps.report.sections.wording import label

_MOST_MARKED = 100  # A longer profile is a line without markers.
_MOST_PROFILES, _MOST_MAPS = 6, 2  # These are of named quantities.
_MOST_KINDS = 8  # More labels than this can't be told apart by colour.


def variable_figure(name: str, array: VariableSummary) -> Figure:
    first, values = array.entries[0], array.values
    title = label(array.name, first.unit)
    meaning = f": {first.description.rstrip('.')}" if first.description else ""
    caption = f"The {values.size:,} entries of {array.name}{meaning}."
    if array.is_on_off:
        return cell_map(name, caption, title, values, {0: "0 (off)", 1: "1 (on)"})
    if first.labels:
        chosen = {index: first.labels[index] for index in np.unique(values).astype(int).tolist()}
        if len(chosen) <= _MOST_KINDS or values.ndim > 1:
            return cell_map(name, caption, title, values, chosen)
        series = [Series(array.name, np.arange(len(values)), values, "points")]
        return Plot(
            name=name,
            caption=caption,
            x_label="Index",
            y_label=title,
            series=series,
            y_names=chosen,
        )
    counts = {"lower": array.at_lower, "upper": array.at_upper}
    held = [
        f"{count:,} {'is' if count == 1 else 'are'} at the {side} bound"
        for side, count in counts.items()
        if count
    ]
    caption += f" Of them, {' and '.join(held)}." if held else ""
    if values.ndim > 1:
        return cell_map(name, caption, title, values)
    bounds = {"Lower bound": array.lower, "Upper bound": array.upper}
    return profile(name, caption, title, values, bounds, first.log and values.min() > 0)


def quantity_figures(arrays: Mapping[str, Vector]) -> list[Figure]:
    """Draw the last few, since later quantities are built from earlier ones and say more."""
    finite = {name: x for name, x in arrays.items() if x.size > 2 and np.isfinite(x).all()}
    # A constant, or an even grid such as the time, has no shape to show.
    curved = [
        profile("", "", name, x, {})
        for name, x in finite.items()
        if x.ndim == 1 and np.ptp(np.diff(x)) > 1e-9 * np.abs(x).max()
    ]
    figures: list[Figure] = []
    if curved:
        plots = [
            replace(plot, series=[replace(plot.series[0], label="At this design")])
            for plot in curved[-_MOST_PROFILES:]
        ]
        caption = "Named vectors." + only_drawn(len(plots), len(curved), "vectors")
        figures.append(panels("quantities", caption, plots, columns=2))
    matrices = [(name, x) for name, x in finite.items() if x.ndim == 2 and np.ptp(x) > 0]
    for number, (name, x) in enumerate(matrices[-_MOST_MAPS:], 1):
        figures.append(cell_map(f"quantity-{number}", f"{name} at this design.", name, x))
    return figures


def profile(
    name: str,
    caption: str,
    title: str,
    values: Vector,
    limits: Mapping[str, Vector],
    log_y: bool = False,
) -> Plot:
    """Plot a vector by its index. Limits so far off that they would flatten it are left out."""
    index = np.arange(len(values))
    style: Style = "line" if len(values) > _MOST_MARKED else "line+points"
    view = y_limits(values, (values, np.concatenate([values, *limits.values()])), log_y)
    low, high = view or (-np.inf, np.inf)
    series = [Series(title, index, values, style)]
    series += [
        Series(kind, index, np.where(np.isfinite(limit), limit, np.nan), "dashes")
        for kind, limit in limits.items()
        if ((low < limit) & (limit < high)).any()
    ]
    return Plot(
        name=name,
        caption=caption,
        x_label="Index",
        y_label=title,
        series=series,
        log_y=log_y,
        y_range=view if len(series) > 1 else None,
        whole_x=True,
    )


def cell_map(
    name: str, caption: str, title: str, values: Vector, kinds: Mapping[int, str] | None = None
) -> CellMap:
    """Map a matrix, with its longer side across the page, or a vector as one strip."""
    labels: Sequence[str] = ("Second index", "First index") if values.ndim > 1 else ("Index", "")
    cells = np.atleast_2d(values)
    if cells.shape[0] > cells.shape[1]:
        cells, labels = cells.T, labels[::-1]
    return CellMap(
        name=name,
        caption=caption,
        x_label=labels[0],
        y_label=labels[1],
        title=title,
        cells=cells,
        kinds=kinds or {},
    )
