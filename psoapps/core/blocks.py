"""Plain descriptions of what a report shows. All text in them is literal, never markup."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Cell: TypeAlias = str | int | float | None
MathLeaf: TypeAlias = Literal["name", "number", "operator", "words", "space"]
MathLayout: TypeAlias = Literal["row", "group", "fraction", "power", "subscript", "root"]
Style = Literal["line", "dashes", "steps", "points", "line+points", "limits", "marks", "dots"]


@dataclass(frozen=True)
class Text:
    text: str
    tone: Literal["plain", "warning"] = "plain"


@dataclass(frozen=True)
class Command:
    line: str


@dataclass(frozen=True)
class Math:
    """A piece of a formula: its text, or the pieces that it arranges."""

    kind: MathLeaf | MathLayout
    text: str = ""
    parts: tuple[Math, ...] = ()


@dataclass(frozen=True)
class Equations:
    sides: Sequence[tuple[Math, Math]]  # The left and right side of each equation.
    caption: str = ""


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    highlight: int | None = None  # The row that the reader should find first.

    @classmethod
    def of_columns(cls, columns: Iterable[tuple[str, Any]], caption: str = "") -> Table:
        """Make a table of named columns, which are lists or arrays."""
        names, cells = zip(*columns, strict=True)
        lists = (each if isinstance(each, list) else each.tolist() for each in cells)
        return cls(names, list(zip(*lists, strict=True)), caption)

    @classmethod
    def of_records(cls, records: Sequence[Mapping[str, Any]]) -> Table:
        return cls(list(records[0]) if records else [], [list(row.values()) for row in records])

    def without_blanks(self) -> Table:
        """Return the table without its empty columns."""
        kept = [i for i in range(len(self.columns)) if any(row[i] != "" for row in self.rows)]
        rows = [[row[i] for i in kept] for row in self.rows]
        return Table([self.columns[i] for i in kept], rows, self.caption, self.highlight)


@dataclass(frozen=True)
class Series:
    label: str
    x: ArrayLike
    y: ArrayLike
    style: Style = "line"
    muted: bool = False  # A muted series is background for comparison, and is drawn in grey.


@dataclass(frozen=True)
class Band:
    """Shading between two curves. A plot's nth band takes the colour of its nth series."""

    label: str
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike


@dataclass(frozen=True)
class Level:
    """A labelled horizontal line."""

    label: str
    y: float


@dataclass(frozen=True)
class Span:
    """A shaded interval of the x axis. Spans with one label share one shade."""

    label: str
    start: float
    end: float


@dataclass(frozen=True, kw_only=True)
class Figure:
    name: str = ""  # The figure is saved as figures/NAME.svg.
    caption: str = ""
    x_label: str
    y_label: str


@dataclass(frozen=True, kw_only=True)
class Plot(Figure):
    series: Sequence[Series]
    title: str = ""  # The title is shown if the plot is one of several panels.
    levels: Sequence[Level] = ()
    spans: Sequence[Span] = ()
    bands: Sequence[Band] = ()
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float] | None = None
    y_names: Mapping[int, str] | None = None  # Tick labels, where y is the index of a label.
    x_names: Mapping[int, str] | None = None
    whole_x: bool = False  # x is an index, so it gets no ticks between whole numbers.


@dataclass(frozen=True, kw_only=True)
class Boxes(Figure):
    """A horizontal box plot for each label, with the first on top."""

    samples: Mapping[str, Sequence[float]]
    log_x: bool = False


@dataclass(frozen=True, kw_only=True)
class Panels(Figure):
    """A grid of small plots under one legend. Their own names and captions are ignored."""

    plots: Sequence[Plot | Boxes]
    columns: int = 2
    x_label: str = ""
    y_label: str = ""


@dataclass(frozen=True, kw_only=True)
class Trellis(Figure):
    """Many small plots without axes, which are far quicker to draw. Each states its own ranges."""

    plots: Sequence[Plot]
    log_y: bool = False


@dataclass(frozen=True, kw_only=True)
class Heatmap(Figure):
    x: ArrayLike  # x and y are the evenly spaced centres of the cells.
    y: ArrayLike
    z: ArrayLike  # z has one row for each y.
    z_label: str
    z_range: tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class CellMap(Figure):
    """A matrix as coloured cells, with row 0 on top."""

    title: str
    cells: ArrayLike
    kinds: Mapping[int, str]  # What each value stands for. It is empty if they are amounts.


@dataclass(frozen=True)
class Scale:
    label: str
    bottom: str  # The values at its two ends, as text.
    top: str


@dataclass(frozen=True, kw_only=True)
class Parallel(Figure):
    """Parallel coordinates: an upright scale for each quantity, and a line for each design."""

    scales: Sequence[Scale]
    heights: ArrayLike  # A row for each line, from 0 at the bottom of each scale to 1 at its top.
    marked: Mapping[str, int]  # The rows that stand out, by their labels.
    x_label: str = ""
    y_label: str = ""


@dataclass(frozen=True)
class Bar:
    label: str
    value: float
    kind: str  # Bars of one kind share a legend entry.
    alert: int = 0  # 1 for attention, 2 for trouble.


@dataclass(frozen=True, kw_only=True)
class Bars(Figure):
    """A chart of horizontal bars that start at zero, with the first on top."""

    bars: Sequence[Bar]


@dataclass(frozen=True)
class Stroke:
    kind: str  # Strokes of one kind share a colour and a legend entry.
    x: ArrayLike
    y: ArrayLike
    width: float  # The line width, in points.


@dataclass(frozen=True)
class Mark:
    text: str
    x: float
    y: float


@dataclass(frozen=True, kw_only=True)
class Drawing(Figure):
    """A scale drawing of lines and labels."""

    strokes: Sequence[Stroke]
    marks: Sequence[Mark] = ()


Block: TypeAlias = Text | Command | Equations | Table | Figure


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str


@dataclass(frozen=True)
class Check:
    """One number of the answer, beside the same number computed another way."""

    method: str
    reported: float
    recomputed: float
    agrees: bool


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """The content of a report, with the most important parts first."""

    headline: str
    lead: Sequence[Text] = ()
    printed: Sequence[str] = ()  # Lines for the terminal alone, below the headline.
    key_figures: Sequence[KeyFigure] = ()
    sections: Sequence[Section] = ()
    appendix: Sequence[Section] = ()  # Long reference tables, which go last.
    # A problem's `explain` adds checks and details to the result, and files to the output folder.
    checks: Sequence[Check] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    attachments: Mapping[str, Table | str | bytes] = field(default_factory=dict)

    @property
    def figures(self) -> list[Figure]:
        sections = (*self.sections, *self.appendix)
        return [block for each in sections for block in each.blocks if isinstance(block, Figure)]

    def extended(
        self,
        lead: Iterable[Text] = (),
        sections: Iterable[Section] = (),
        attachments: Mapping[str, Table | str] | None = None,
    ) -> Explanation:
        return replace(
            self,
            lead=[*self.lead, *lead],
            sections=[*self.sections, *sections],
            attachments={**self.attachments, **(attachments or {})},
        )
