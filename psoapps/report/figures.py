"""Draws figure blocks as SVG. This is the only module that imports Matplotlib."""

import io
import textwrap
import warnings
from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from psoapps.core import blocks
from psoapps.core.blocks import (
    Bars,
    Boxes,
    CellMap,
    Drawing,
    Heatmap,
    Panels,
    Parallel,
    Plot,
    Series,
    Style,
    Trellis,
)

_INK, _GREY = "#1d2733", "#8b95a1"
_COLOURS = ("#1660a8", "#c8551b", "#2a8452", "#8a4baf", "#9c7a00", "#b0306a", "#14939c", "#3c3c3c")
_ALERTS = ("#1660a8", "#d08a12", "#b3202c")
_SHADES = ("#e8f0f9", "#fbe9d9", "#e6f3ea", "#efe6f6", "#f8f2d5", "#f9e4ed")
_KINDS = ("#dfe6ee", *_COLOURS[:7])  # The first is pale, as it mostly stands for "off".
_MOST_RULED, _MOST_WRITTEN = 60, 26  # With more columns, cells get no borders, or no numbers.
# In a trellis, a plot has these shares of its cell.
_CELL_MARGIN, _CELL_SIZE = np.array([0.05, 0.07]), np.array([0.84, 0.66])
_CELL_FRAME = np.array([[0.02, 0.77], [0.02, 0.03], [0.93, 0.03]])
_GAP = np.full((1, 2), np.nan)  # It breaks a line.
_NAME_ROOM = 32  # The characters that the names along a narrow plot's x axis share.
_FLAT = 1e-6  # A curve whose relative range is smaller than this is drawn as a flat line.
_MUTED: dict[str, Any] = {"color": _GREY, "linewidth": 1.0, "zorder": 2}
_LINES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashes": {"linestyle": "--"},
    "limits": {"linestyle": "none", "marker": "v", "markersize": 5, "markerfacecolor": "white"},
    "marks": {"linestyle": "none", "marker": "D", "markersize": 7, "markeredgecolor": "white"},
    "dots": {"linestyle": "none", "marker": "o", "markersize": 1},
    "steps": {"drawstyle": "steps-post"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 4},
    "line+points": {"marker": "o", "markersize": 3},
}
_STYLE = {
    "axes.edgecolor": _GREY,
    "axes.formatter.useoffset": False,
    "axes.labelcolor": _INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titley": 1.0,  # Finding a title's place measures the whole plot again.
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "grid.alpha": 0.25,
    "grid.color": _GREY,
    "legend.frameon": False,
    "svg.fonttype": "none",  # Text stays text: selectable, and in any script.
    "svg.hashsalt": "psoapps",  # The same figure gives the same file.
    "text.parse_math": False,  # A user's $ is a dollar sign.
    "xtick.color": _INK,
    "ytick.color": _INK,
}


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot, and so without any global state."""

    def _repr_svg_(self) -> str:
        return _svg(self).decode()


def draw(block: blocks.Figure) -> bytes:
    return _svg(figure_of(block))


def _svg(figure: Figure) -> bytes:
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser has its own fonts.
        svg = io.BytesIO()
        canvas: Any = FigureCanvasSVG(figure)  # `savefig` would draw everything twice.
        canvas.print_svg(svg, metadata={"Date": None, "Creator": None})
    return svg.getvalue()


def figure_of(block: blocks.Figure) -> Figure:
    with style.context(["default", _STYLE]):
        figure = NotebookFigure(figsize=(8, 3.2), dpi=150, layout="constrained")
        match block:
            case Plot():
                axes = _axes(figure, block)
                _legend(axes, _plot(axes, block))
            case Panels():
                _panels(figure, block)
            case Trellis():
                _trellis(figure, _axes(figure, block), block)
            case Heatmap():
                _heatmap(figure, _axes(figure, block), block)
            case CellMap():
                _cell_map(figure, _axes(figure, block), block)
            case Parallel():
                _parallel(_axes(figure, block), block)
            case Bars():
                figure.set_figheight(0.95 + 0.2 * len(block.bars))
                _bars(_axes(figure, block), block)
            case Drawing():
                figure.set_figheight(4.2)
                _drawing(_axes(figure, block), block)
    return figure


def _axes(figure: Figure, block: blocks.Figure, place: tuple[int, int, int] = (1, 1, 1)) -> Axes:
    return figure.add_subplot(*place, xlabel=block.x_label[:60], ylabel=block.y_label[:60])


def _panels(figure: Figure, panels: Panels) -> None:
    columns = min(panels.columns, len(panels.plots))
    rows = -(-len(panels.plots) // columns)
    boxes = max(len(plot.samples) if isinstance(plot, Boxes) else 0 for plot in panels.plots)
    height = 0.7 + 0.2 * boxes if boxes else {1: 3.0, 2: 2.4}.get(columns, 1.8)
    figure.set_figheight(0.3 + rows * height)
    legend: dict[str, Any] = {}
    for number, plot in enumerate(panels.plots, 1):
        axes = _axes(figure, plot, (rows, columns, number))
        legend |= _plot(axes, plot) if isinstance(plot, Plot) else _boxes(axes, plot)
        if columns > 1 and not (
            plot.log_x or getattr(plot, "x_names", None)
        ):  # Long labels would run together.
            axes.locator_params("x", nbins=4 if columns > 2 or boxes else 5)
    figure.legend(legend.values(), legend.keys(), loc="outside upper left", ncols=6)


def _trellis(figure: Figure, axes: Axes, trellis: Trellis) -> None:
    """Draw all plots in one set of axes, with one line for each label, since axes are slow."""
    columns = 4 if len(trellis.plots) <= 16 else 6
    rows, text_size = -(-len(trellis.plots) // columns), min(39 / columns, 8)
    figure.set_figheight(0.6 + rows * 5.6 / columns)
    pieces: dict[tuple[str, Style, bool], list[Any]] = {}
    frames: list[Any] = []
    for number, plot in enumerate(trellis.plots):
        corner = np.array([number % columns, rows - 1 - number // columns])
        shares, ranges = _in_unit_square(plot, trellis.log_y)
        for each, own in zip(plot.series, shares, strict=True):
            placed = corner + _CELL_MARGIN + own * _CELL_SIZE
            pieces.setdefault((each.label, each.style, each.muted), []).extend([placed, _GAP])
        frames += [corner + _CELL_FRAME, _GAP]
        x, y = corner + _CELL_FRAME[0] + (0, 0.03)
        axes.text(x, y, f"{plot.title[:12]}: {ranges}", size=text_size, color=_INK, in_layout=False)
    axes.plot(*np.vstack(frames).T, color=_GREY, linewidth=0.6)
    joined = {key: np.vstack(own) for key, own in pieces.items()}
    series = [
        Series(label, xy[:, 0], xy[:, 1], kind, muted)
        for (label, kind, muted), xy in joined.items()
    ]
    handles = _plot(axes, Plot(x_label="", y_label="", series=series))
    for line in handles.values():
        line.set(markersize=line.get_markersize() * 3 / columns, linewidth=1)
    _legend(axes, handles)
    axes.set(xlim=(0, columns), ylim=(0, rows), xticks=[], yticks=[], frame_on=False)


@np.errstate(all="ignore")
def _in_unit_square(plot: Plot, log_y: bool) -> tuple[list[Any], str]:
    """Return each series as rows of x and y from 0 to 1, and the ranges that those stand for."""
    points = [np.column_stack([s.x, np.log10(s.y) if log_y else s.y]) for s in plot.series]
    every = np.ma.masked_invalid(np.vstack(points))
    low, high = every.min(axis=0).filled(0), every.max(axis=0).filled(0)
    if log_y:  # A curve that falls for decades would squash the data.
        marked = [
            p for p, s in zip(points, plot.series, strict=True) if "marker" in _LINES[s.style]
        ]
        low[1] = max(low[1], min(each[:, 1].min(initial=high[1]) for each in marked) - 1)
    shares = [(each - low) / np.where(high > low, high - low, 1) for each in points]
    bottom, top = (_short(10**y if log_y else y) for y in (low[1], high[1]))
    ranges = f"{low[0]:.3g}\N{EN DASH}{high[0]:.3g}, {bottom}\N{EN DASH}{top}"
    return [np.where(each >= 0, each, np.nan) for each in shares], ranges


def _short(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def _by_kind(kinds: Iterable[str], colours: Iterable[str]) -> dict[str, str]:
    return dict(zip(dict.fromkeys(kinds), cycle(colours)))


def _legend(axes: Axes, handles: dict[str, Any]) -> None:
    # Labels are passed apart from the lines, since Matplotlib hides one that starts with "_".
    spacing: dict[str, Any] = {"columnspacing": 1.2, "handlelength": 1.5, "handletextpad": 0.5}
    above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2}
    axes.legend(handles.values(), handles.keys(), ncols=8, **above, **spacing)


def _bars(axes: Axes, chart: Bars) -> None:
    colours = {bar.kind: _ALERTS[bar.alert] for bar in chart.bars}
    legend = {}
    for kind, colour in colours.items():
        rows = [row for row, bar in enumerate(chart.bars) if bar.kind == kind]
        values = [chart.bars[row].value for row in rows]
        axes.barh(rows, values, height=0.35, color=colour)
        (legend[kind],) = axes.plot(values, rows, "o", color=colour, clip_on=False, zorder=3)
    labels = [bar.label[:40] for bar in chart.bars]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.axvline(0, color=_GREY, linewidth=0.8)
    axes.tick_params(axis="y", length=0, pad=8)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    _legend(axes, legend)


def _boxes(axes: Axes, chart: Boxes) -> dict[str, Any]:
    look = {"color": _COLOURS[0]}
    axes.boxplot(
        list(chart.samples.values()),
        orientation="horizontal",
        widths=0.6,
        boxprops=look,
        medianprops={"color": _COLOURS[1]},
        whiskerprops=look,
        capprops=look,
        flierprops={"markersize": 3, "markeredgecolor": _GREY},
    )
    axes.set_yticks(range(1, len(chart.samples) + 1), [label[:24] for label in chart.samples])
    axes.invert_yaxis()
    if chart.log_x:
        axes.set_xscale("log")
        _plain_ticks(axes.xaxis, 4)
    return {}


def _plain_ticks(axis: Any, most: int) -> None:
    """Label a logarithmic axis with plain numbers, in place of typeset mathematics."""
    low, high = axis.get_view_interval()
    between = (1.0,) if high > 100 * low else (1.0, 2.0, 5.0)
    # Within a decade, round numbers may all lie outside the view.
    locator = LogLocator(subs=between, numticks=most) if high > 8 * low else MaxNLocator(most - 2)
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def _drawing(axes: Axes, drawing: Drawing) -> None:
    colours = _by_kind(sorted(stroke.kind for stroke in drawing.strokes), _COLOURS)
    for stroke in drawing.strokes:
        colour = colours[stroke.kind]
        axes.plot(stroke.x, stroke.y, color=colour, linewidth=stroke.width, solid_capstyle="round")
    backing = {"facecolor": "white", "edgecolor": "none", "boxstyle": "round,pad=0.2", "alpha": 0.9}
    for mark in drawing.marks:
        axes.text(mark.x, mark.y, mark.text, ha="center", va="center", color=_INK, bbox=backing)
    axes.set_aspect("equal")
    axes.margins(0.12, 0.16)
    handles = {kind: Line2D([], [], color=colour, linewidth=4) for kind, colour in colours.items()}
    _legend(axes, handles)


def _plot(axes: Axes, plot: Plot) -> dict[str, Any]:
    """Draw a plot, and return the entries for its legend."""
    legend: dict[str, Any] = {}
    colours = cycle(_COLOURS)
    for series in plot.series:
        look = _MUTED if series.muted else {"color": next(colours), "linewidth": 1.4, "zorder": 3}
        (legend[series.label],) = axes.plot(series.x, series.y, **look, **_LINES[series.style])
    if plot.log_x:
        axes.set_xscale("log")
    if plot.log_y:
        axes.set_yscale("log")
    for band, colour in zip(plot.bands, cycle(_COLOURS), strict=False):
        shade = axes.fill_between(band.x, band.low, band.high, color=colour, alpha=0.16, lw=0)
        legend.setdefault(band.label, shade)
    for level, dashes in zip(plot.levels, cycle(("--", ":", "-.")), strict=False):
        legend[level.label] = axes.axhline(level.y, color=_INK, linewidth=0.8, linestyle=dashes)
    shades = _by_kind((span.label for span in plot.spans), _SHADES)
    for span in plot.spans:
        legend[span.label] = axes.axvspan(
            span.start, span.end, facecolor=shades[span.label], edgecolor=_GREY, linewidth=0.4
        )

    axes.set_title(plot.title[:36], loc="left", fontsize=9, color=_INK, pad=3)
    low, high = axes.get_ylim()
    if plot.y_range:
        axes.set_ylim(plot.y_range)
    elif high - low < _FLAT * abs(high):  # Its ticks would be magnified rounding error.
        axes.set_ylim(low - abs(low) / 100, high + abs(high) / 100)
    if plot.y_names:
        named = [*plot.y_names.items()][:: 1 + len(plot.y_names) // 9]
        axes.set_yticks([y for y, _ in named], [name[:16] for _, name in named])
    axes.margins(x=0.3 if plot.x_names else 0.01)
    if plot.whole_x:
        axes.xaxis.set_major_locator(_index_ticks())
    if plot.x_names:
        most = max(_NAME_ROOM // len(plot.x_names), 10)
        axes.set_xticks(list(plot.x_names), [name[:most] for name in plot.x_names.values()])
    for axis, logged, ticks in ((axes.xaxis, plot.log_x, 5), (axes.yaxis, plot.log_y, 7)):
        if logged:
            _plain_ticks(axis, ticks)
    axes.grid(axis="y")
    return legend


def _heatmap(figure: Figure, axes: Axes, heatmap: Heatmap) -> None:
    def edges(centres: Any) -> tuple[float, float]:
        half_cell = (centres[1] - centres[0]) / 2
        return centres[0] - half_cell, centres[-1] + half_cell

    low, high = heatmap.z_range
    image = axes.imshow(
        np.asarray(heatmap.z),
        extent=(*edges(heatmap.x), *edges(heatmap.y)),
        origin="lower",
        aspect="auto",
        interpolation="none",  # Every cell is kept, so a narrow peak can't be sampled away.
        cmap="magma_r",  # Low is pale, which prints well.
        vmin=low,
        vmax=high,
    )
    figure.colorbar(image, label=heatmap.z_label, pad=0.015)


def _index_ticks(most: int = 12) -> MaxNLocator:
    return MaxNLocator(most, integer=True, steps=[1, 2, 5, 10])


def _cell_map(figure: Figure, axes: Axes, chart: CellMap) -> None:
    cells, kinds = np.asarray(chart.cells), chart.kinds
    rows, columns = cells.shape
    figure.set_figheight(min(0.95 + 0.26 * rows, 5))
    look: dict[str, Any] = {"aspect": "auto", "interpolation": "none"}
    if 0 < len(kinds) <= len(_KINDS):
        ranks, colours = np.searchsorted(list(kinds), cells), ListedColormap(_KINDS)
        image = axes.imshow(ranks, cmap=colours, vmin=-0.5, vmax=len(_KINDS) - 0.5, **look)
        named = zip(kinds.values(), _KINDS, strict=False)
        _legend(axes, {kind[:16]: Patch(color=colour) for kind, colour in named})
        axes.set_title(chart.title[:24], loc="right", fontsize=9, color=_INK)
    else:
        reach = np.abs(cells).max()
        # With both signs, white stands for zero. Rounding error below zero is no sign.
        if min(-cells.min(), cells.max()) > _FLAT * reach:
            look |= {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        image = axes.imshow(cells, **{"cmap": "turbo" if kinds else "Blues", **look})
        bar = figure.colorbar(image, pad=0.015, aspect=3 * figure.get_figheight())
        if ticks := [*kinds.items()][:: 1 + len(kinds) // 12]:
            bar.set_ticks([value for value, _ in ticks], labels=[kind[:16] for _, kind in ticks])
        axes.set_title(chart.title[:60], loc="left", fontsize=9, color=_INK)
        if columns <= _MOST_WRITTEN and rows * columns <= _MOST_WRITTEN**2 / 2:
            _write_cells(axes, chart, image.to_rgba(cells))
    if columns <= _MOST_RULED:
        axes.vlines(np.arange(columns - 1) + 0.5, -0.5, rows - 0.5, "white", linewidth=0.8)
        axes.hlines(np.arange(rows - 1) + 0.5, -0.5, columns - 0.5, "white", linewidth=0.8)
    axes.xaxis.set_major_locator(_index_ticks(_MOST_WRITTEN if columns < 100 else 12))
    axes.yaxis.set_major_locator(_index_ticks() if rows > 1 else NullLocator())
    axes.tick_params(length=0)
    axes.set_frame_on(False)


def _write_cells(axes: Axes, chart: CellMap, colours: Any) -> None:
    cells = np.asarray(chart.cells)
    rounded = np.where(np.abs(cells) > _FLAT * np.abs(cells).max(), cells, 0)
    texts = [chart.kinds[int(x)] if chart.kinds else f"{float(f'{x:.3g}'):g}" for x in rounded.flat]
    size = min(8, 650 / cells.shape[1] / max(map(len, texts)))  # In points, to fit a cell's width.
    if size < 5:
        return
    for (row, column), text in zip(np.ndindex(cells.shape), texts, strict=True):
        ink = "white" if colours[row, column, :3].mean() < 0.5 else _INK
        axes.text(column, row, text, ha="center", va="center", size=size, c=ink, in_layout=False)


def _parallel(axes: Axes, chart: Parallel) -> None:
    heights, places = np.asarray(chart.heights), np.arange(len(chart.scales))
    lines = np.column_stack([heights, np.full(len(heights), np.nan)])  # NaN ends each line.
    x = np.tile([*places, np.nan], len(heights))
    legend = {"Front": axes.plot(x, lines.ravel(), color=_COLOURS[0], lw=0.6, alpha=0.35)[0]}
    for (label, row), colour in zip(chart.marked.items(), cycle(_COLOURS[1:]), strict=False):
        (legend[label],) = axes.plot(places, heights[row], "o-", color=colour, lw=2, markersize=4)
    axes.vlines(places, 0, 1, _INK, linewidth=0.8)
    for place, scale in enumerate(chart.scales):
        axes.text(place, 1.03, scale.top, ha="center", va="bottom", size=8, color=_INK)
        axes.text(place, -0.03, scale.bottom, ha="center", va="top", size=8, color=_INK)
    width = 100 // len(places)  # In characters.
    axes.set_xticks(places, [textwrap.fill(s.label, width, max_lines=3) for s in chart.scales])
    axes.set(xlim=(-0.4, len(places) - 0.6), ylim=(-0.1, 1.12), yticks=[], frame_on=False)
    axes.tick_params(length=0)
    _legend(axes, legend)
