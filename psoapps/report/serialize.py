"""Writes results as JSON, and tables as CSV and LaTeX."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from types import SimpleNamespace
from typing import Any

from psoapps.core.result import Answer
from psoapps.core.stored import FORMATS

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LATEX = str.maketrans(
    {mark: rf"\{mark}" for mark in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "*": "{*}", "\n": " "}
)


def result_json(answer: Answer) -> str:
    record = {"format": FORMATS["result"], **_plain(answer)}
    return json.dumps(record, indent=1, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """Convert a value for strict JSON, in which a missing or infinite number is null."""
    if is_dataclass(value):
        stored = (item.name for item in fields(value) if item.metadata.get("stored", True))
        return {name: _plain(getattr(value, name)) for name in stored}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    # Only with its default line ending does the writer quote a cell that has a carriage return.
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append))
    writer.writerows(map(_csv_cell, row) for row in (columns, *rows))
    return "".join(line.removesuffix("\r\n") + "\n" for line in lines)


def _csv_cell(cell: object) -> object:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return repr(float(cell)) if math.isfinite(cell) else ""
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"  # A spreadsheet would run it otherwise.
    return cell


def latex_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return a table for LaTeX's booktabs package."""

    def cell(value: object) -> str:
        if value is None or value != value:
            return "--"
        return (f"{value:.4g}" if isinstance(value, float) else str(value)).translate(_LATEX)

    lines = [" & ".join(map(cell, row)) + r" \\" for row in (columns, *rows)]
    head = [rf"\begin{{tabular}}{{{'l' * len(columns)}}}", r"\toprule", lines[0], r"\midrule"]
    return "\n".join([*head, *lines[1:], r"\bottomrule", r"\end{tabular}", ""])


def csv_rows(content: bytes) -> list[list[str]]:
    """Read back what `csv_text` wrote, without the apostrophes that it added."""
    escaped = tuple(f"'{mark}" for mark in _FORMULA_STARTS)
    rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
    return [[cell[1:] if cell.startswith(escaped) else cell for cell in row] for row in rows]
