"""Lays an explanation out as one self-contained HTML page."""

import base64
import re
from collections.abc import Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined

from psoapps.core.blocks import Cell, Explanation, Table
from psoapps.report.mathml import mathml

_SPLIT_FROM_ROWS = 20  # A long, narrow table is split into parts that stand side by side.
_PAGE_WIDTH, _LONGEST_UNBROKEN = 110, 18  # Both are in characters.
_NUMERIC = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?( ?[^\s\d]{1,3})?")


def render(
    title: str,
    explanation: Explanation,
    figures: Mapping[str, bytes],
    template: str = "report.html",
) -> str:
    environment = Environment(
        loader=PackageLoader("psoapps.report.templates", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(
        title=title,
        explanation=explanation,
        images={name: base64.b64encode(svg).decode() for name, svg in figures.items()},
        kind=lambda block: type(block).__name__,
        mathml=mathml,
        shown=_shown,
        cell_class=_cell_class,
        table_parts=_table_parts,
        numeric_columns=_numeric_columns,
    )


def _shown(cell: Cell) -> str:
    if cell is None or cell != cell:
        return "\N{EN DASH}"
    return f"{cell:.7g}" if isinstance(cell, float) else str(cell)


def _cell_class(cell: Cell, numeric: bool) -> str:
    return "number" if numeric else "short" if len(_shown(cell)) <= _LONGEST_UNBROKEN else "long"


def _numeric_columns(table: Table) -> list[bool]:
    return [
        all(cell is None or cell != cell or _NUMERIC.fullmatch(_shown(cell)) for cell in column)
        for column in zip(*table.rows, strict=True)
    ] or [False] * len(table.columns)


def _table_parts(table: Table) -> list[range]:
    """Return the rows of each of the parts that stand side by side."""
    count, columns = len(table.rows), zip(table.columns, *table.rows, strict=True)
    width = sum(3 + max(len(_shown(cell)) for cell in column) for column in columns)
    parts = max(1, min(3, _PAGE_WIDTH // width)) if count >= _SPLIT_FROM_ROWS else 1
    length = max(1, -(-count // parts))
    return [range(first, min(first + length, count)) for first in range(0, count, length)]
