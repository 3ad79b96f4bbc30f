"""The output times of a simulation: a range such as `0:180:1`, a list, or the rows of a table."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Matrix, Vector
from psoapps.core.errors import ExpressionError, InputError, listing
from psoapps.formats.model_file.groups import Group, experiments_of
from psoapps.formats.model_file.sheets import Sheet
from psoapps.formats.nonmem.items import OBSERVATION
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.tables.memory import table_of
from psoapps.inputs.text import is_file
from psoapps.ode.model import Model
from psoapps.ode.schedule import Rows, rank_of

_DEFAULT_STEPS = 200  # This many steps make a smooth plot, if a range states no step.
# Beyond these, a time has no digits to spare, and rounding it could overflow.
_MOST_DECIMALS, _LARGEST_ROUNDED = 12, 1e15
_USAGE = "Write START:END:STEP, as in 0:180:1, or a list, as in 0,1,2.5, or name a table."


def is_table(times: object) -> bool:
    is_path = isinstance(times, os.PathLike) or (isinstance(times, str) and is_file(times))
    return is_path or isinstance(times, Mapping) or hasattr(times, "columns")


def table_rows(sheets: Sequence[Sheet], groups: Sequence[Group], axis: TimeAxis) -> Rows:
    """Return a row for each of the tables' rows, or with `nonmem`, each observation record."""
    parts, ranks = [], []
    for sheet in sheets:
        if sheet.stamps and sheet.stamps.kind not in ("numbers", axis.kind):
            raise sheet.table.error(
                "these times can't be placed. Give the model a `t0` written like them."
            )
        wanted = sheet.items.evid == OBSERVATION if sheet.items else np.ones(len(sheet.table), bool)
        if not wanted.any():
            raise sheet.table.error("no record is an observation. Add rows with EVID 0.")
        columns = sheet.coordinate_values(axis)
        for column, values in zip(sheet.coordinates, columns, strict=True):
            if (empty := np.isnan(values) & wanted).any():
                raise InputError(f"{column.place(int(empty.argmax()))}: this is empty. Fill it in.")
        parts.append(np.column_stack([experiments_of(sheet, groups), *columns])[wanted])
        ranks.append(rank_of(np.flatnonzero(wanted)))
    table = np.vstack(parts)
    rows = _rows(table[:, 0].astype(np.int64), table[:, 1:].copy(), timed=bool(sheets[0].stamps))
    return replace(rows, ranks=np.concatenate(ranks)) if sheets[0].records else rows


def read_times(given: object, axis: TimeAxis) -> Vector:
    if isinstance(given, str):
        return _from_text(given, axis)
    try:
        array = np.atleast_1d(np.asarray(given))
    except ValueError:  # Its lists differ in length.
        raise InputError("`times` must be one list of values, with no lists in it.") from None
    table = table_of({"times": array}, "times", (), None)
    stamps = TimeColumn.read(table, table.columns[0], axis.order)
    if stamps.kind not in ("numbers", axis.kind) or np.isnan(values := axis.times(stamps)).any():
        raise InputError("`times` must be numbers, or dates if `t0` is one, and none missing.")
    return values


def time_rows(given: object, model: Model, axis: TimeAxis) -> Rows:
    """Return the given times for every experiment, leaving out those before its start."""
    if len(model.independent) > 1:
        raise InputError(f"--times must be a table with the columns {listing(model.independent)}.")
    values = read_times(given, axis)
    t0s = np.array([each.t0 for each in model.experiments])
    capacity.TIMES.require(len(values) * len(t0s), "--times")
    begun = (values >= t0s[:, None]) | (values < t0s.min()) | (not model.dynamic)
    experiments, indices = np.nonzero(begun)
    return _rows(experiments.astype(np.int64), values[indices, None], timed=not model.independent)


def require_runnable(rows: Rows, model: Model, axis: TimeAxis) -> None:
    width = max(len(model.states), len(model.outputs))
    capacity.SIMULATED_VALUES.require(len(rows) * width, "--times")
    t0s = np.array([each.t0 for each in model.experiments])[rows.experiments]
    if model.dynamic and (early := rows.times < t0s).any():
        raise InputError(
            f"--times starts at {axis.written(rows.times[early].min())}, before `initial` holds at "
            f"{axis.written(t0s[early].min())}. Start there or later, or change `t0`."
        )


def _rows(experiments: Indices, columns: Matrix, timed: bool) -> Rows:
    if timed:
        return Rows.at(columns[:, 0].copy(), experiments)
    return Rows(np.zeros(len(columns)), columns, experiments)


def _from_text(text: str, axis: TimeAxis) -> Vector:
    def number(part: str) -> float:
        entry = Entry(part.strip(), "--times")
        try:
            return entry.number() if entry.is_number else axis.time(part.strip())
        except ExpressionError:
            suffix = Path(part).suffix[1:]
            missing = " No file has that name." if suffix.isascii() and suffix.isalpha() else ""
            raise InputError(f"--times {text}: can't read {part!r}.{missing} {_USAGE}") from None

    if ":" not in text:
        return np.array([number(part) for part in text.split(",")])
    start, end, *rest = map(number, text.split(":"))
    step = rest[0] if rest else (end - start) / _DEFAULT_STEPS
    if len(rest) > 1 or end < start or not step > 0:
        raise InputError(f"--times {text}: the times must rise, by a step above 0. {_USAGE}")
    steps = (end - start) / step
    capacity.TIMES.require(steps, f"--times {text}")
    # Round, so that 0:1:0.1 has 0.3 and not 0.30000000000000004.
    decimals = max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (start, step))
    times = start + step * np.arange(int(steps + 1e-9) + 1, dtype=np.float64)
    can_round = 0 < decimals <= _MOST_DECIMALS and max(-start, end) < _LARGEST_ROUNDED
    return np.round(times, decimals) if can_round else times
