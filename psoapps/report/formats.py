"""result.json and CSV files."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass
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
    """Strict JSON's view of a value: null for a missing or infinite number."""
    if is_dataclass(value):
        stored = (item.name for item in fields(value) if item.metadata.get("stored", True))
        return {name: _plain(getattr(value, name)) for name in stored}
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows(map(_csv_cell, row) for row in (columns, *rows))
    return text.getvalue()


def _csv_cell(cell: object) -> object:
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float):
        return repr(float(cell)) if math.isfinite(cell) else ""
    if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS):
        return f"'{cell}"  # A spreadsheet would run it otherwise.
    return cell


def latex_text(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table for the booktabs package."""

    def cell(value: object) -> str:
        if value is None or value != value:
            return "--"
        return (f"{value:.4g}" if isinstance(value, float) else str(value)).translate(_LATEX)

    lines = [" & ".join(map(cell, row)) + r" \\" for row in (columns, *rows)]
    head = [rf"\begin{{tabular}}{{{'l' * len(columns)}}}", r"\toprule", lines[0], r"\midrule"]
    return "\n".join([*head, *lines[1:], r"\bottomrule", r"\end{tabular}", ""])
