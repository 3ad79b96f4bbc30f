"""Helpers that the figures of several reports share."""

from collections.abc import Mapping, Sequence

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.blocks import Panels, Parallel, Plot, Scale
from psoapps.report.sections.wording import significant

MOST_PANELS, MOST_MARKERS = 24, 1_500
LEGEND_ROOM = 24  # The characters of an experiment's name in a legend.


def panels(name: str, caption: str, plots: Sequence[Plot], columns: int | None = None) -> Panels:
    if len(plots) > MOST_PANELS:
        caption += f" These are the first {MOST_PANELS} of {len(plots)}."
    columns = columns or (3 if len(plots) == 3 or len(plots) > 4 else 2)
    return Panels(name=name, caption=caption, plots=plots[:MOST_PANELS], columns=columns)


def parallel(
    name: str,
    caption: str,
    labels: Sequence[str],
    rows: Matrix,
    marked: Mapping[str, int],
    flipped: Sequence[bool] = (),
) -> Parallel:
    """Scale each column from its least value up to its greatest, or downward if it is `flipped`."""
    low, high = rows.min(axis=0), rows.max(axis=0)
    flat = high - low <= 1e-6 * np.abs(high)  # Rounding error would fill the whole scale.
    bottom, top = np.where(flipped or False, [high, low], [low, high])
    heights = np.where(flat, 0.5, (rows - bottom) / np.where(flat, 1, top - bottom))
    ends = zip(labels, bottom, top, strict=True)
    scales = [Scale(label, significant(a, 4), significant(b, 4)) for label, a, b in ends]
    return Parallel(name=name, caption=caption, scales=scales, heights=heights, marked=marked)


def only_drawn(shown: int, count: int, things: str) -> str:
    """Return a sentence to end a caption with, if some things are left out of its figure."""
    return f" Only {shown:,} of the {count:,} {things} are drawn." if shown < count else ""


def y_limits(
    shown: Vector, band: tuple[Vector, Vector] | None, logged: bool
) -> tuple[float, float] | None:
    """Return an axis range. A band may widen it, but not so far that the curve is lost."""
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


def thinned_rows(chosen: Mask) -> Indices:
    """Return the chosen rows, or as many of them as can be drawn, evenly spread."""
    rows = np.flatnonzero(chosen)
    return rows[:: 1 + len(rows) // MOST_MARKERS]
