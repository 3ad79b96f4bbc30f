"""Data frames, dicts and arrays as tables, so that they meet the same checks as a file."""

import datetime
from collections.abc import Mapping, Sequence
from numbers import Real
from operator import length_hint
from typing import Any

import numpy as np

from psoapps.core import capacity
from psoapps.core.errors import InputError, listing
from psoapps.inputs.tables.decimals import settle_marks
from psoapps.inputs.tables.grid import StoredNumber
from psoapps.inputs.tables.names import split_header
from psoapps.inputs.tables.table import Column, DataTable, RowLocations

_FIX = "Give a path, a data frame, a dict of columns, or an array with a column for each."


class NoRowsError(InputError):
    """A table's columns are all empty."""


def table_of(data: object, source: str, order: Sequence[str], decimal: str | None) -> DataTable:
    """Return data as a table, with rows counted from 0. `order` names a plain array's columns."""
    if not (named := _named(data, order)):
        raise InputError(f"{source}: can't read a {type(data).__name__} as data. {_FIX}")
    return table_of_columns(named, source, decimal)


def table_of_columns(
    named: Sequence[tuple[str, Any]], source: str, decimal: str | None
) -> DataTable:
    rows = max((length_hint(values) for _, values in named), default=0)
    capacity.ROWS.require(rows, source)
    capacity.COLUMNS.require(len(named), source)
    capacity.CELLS.require(rows * len(named), source)
    columns = [(header, _cells(source, header, values)) for header, values in named]
    lengths = {len(cells) for _, cells in columns}
    if len(lengths) > 1 or not any(lengths):
        found = listing(f"{header} has {len(cells)}" for header, cells in columns)
        kind = InputError if any(lengths) else NoRowsError
        raise kind(f"{source}: the columns must have rows, and equally many, but {found}.")
    places = RowLocations(source, "row", None, range(lengths.pop()))
    marks = settle_marks([cells for _, cells in columns], None, decimal)
    return DataTable(
        tuple(
            Column(header, *split_header(header), cells, position, mark, places)
            for position, ((header, cells), mark) in enumerate(zip(columns, marks, strict=True), 1)
        ),
        (),
        places,
    )


def _named(data: Any, order: Sequence[str]) -> list[tuple[str, Any]]:
    if isinstance(data, Mapping):
        return [(str(name), values) for name, values in data.items()]
    if hasattr(data, "reset_index"):  # pandas, where the time is often the index.
        counts_rows = data.index.name is None and data.index.dtype.kind in "iu"
        data = data if counts_rows and hasattr(data, "columns") else data.reset_index()
        return [(str(name), values) for name, values in data.items()]
    if names := getattr(data, "columns", None) or getattr(getattr(data, "dtype", 0), "names", None):
        return [(str(name), data[name]) for name in names]
    if not isinstance(data, np.ndarray | list | tuple):
        return []
    # A tuple holds columns, (t, y); anything else holds rows.
    parts = [np.asanyarray(part, object) for part in (data if isinstance(data, tuple) else [data])]
    columns = [column for part in parts for column in (part.T if part.ndim == 2 else [part])]
    if len(columns) != len(order):
        raise InputError(
            f"The data have {len(columns)} unnamed columns, but the model needs {len(order)}: "
            f"{listing(order)}. Give a dict or a data frame, whose columns have names."
        )
    return list(zip(order, columns, strict=True))


def _cells(source: str, header: str, values: Any) -> tuple[str, ...]:
    if np.ndim(values) != 1:
        raise InputError(f"{source}: the column {header!r} is not one list of values. {_FIX}")
    is_floats = (
        isinstance(values, np.ndarray) and not np.ma.is_masked(values) and values.dtype == float
    )
    return tuple(map(_text, values.tolist() if is_floats else values))


def _text(value: Any) -> str:
    if type(value) is float:  # Most are, and the other tests are slow.
        return StoredNumber(value) if value == value else ""
    if value is None or value is np.ma.masked or str(value) == "NaT":
        return ""
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[us]"))
    if isinstance(value, np.timedelta64 | datetime.timedelta):
        return f"PT{value / np.timedelta64(1, 's'):.15g}S"
    if isinstance(value, Real) and not isinstance(value, bool):
        return StoredNumber(value) if value == value else ""
    return str(value).strip()
