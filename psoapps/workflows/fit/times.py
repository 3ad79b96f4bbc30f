"""Where to run a simulation: `--times 0:180:1`, a list, or the rows of a table."""

import os
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError, listing
from psoapps.inputs.entry import Entry
from psoapps.inputs.expressions.graph import ExpressionError
from psoapps.inputs.series.axis import TimeAxis
from psoapps.problems.ode.model import Model
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.sheets import Sheet
from psoapps.problems.ode.simulator import Rows

_MOST_ROWS = 2_000_000
_DEFAULT_STEPS = 200
_FORMS = "Write START:END:STEP, as in 0:180:1, or a list, as in 0,1,2.5, or name a table."


def read_rows(given: object, file: ModelFile, model: Model, axis: TimeAxis) -> Rows:
    is_file = isinstance(given, os.PathLike) or (isinstance(given, str) and os.path.isfile(given))  # noqa: PTH113
    if is_file or isinstance(given, Mapping) or hasattr(given, "columns"):
        columns = _from_table(given, file, axis)
    elif len(model.independent) > 1:
        raise InputError(f"--times must be a table with the columns {listing(model.independent)}.")
    elif isinstance(given, str):
        columns = [_from_text(given, axis)]
    else:
        columns = _from_table(
            {
                next(iter(model.independent), file.text("time") or "t"): np.atleast_1d(
                    np.asarray(given)
                )
            },
            file,
            axis,
        )
    if model.independent:
        return Rows(np.zeros(len(columns[0])), np.column_stack(columns))
    if model.dynamic and columns[0].min() < model.t0:
        raise InputError(
            f"--times starts at {axis.written(columns[0].min())}, before `initial` holds at "
            f"{axis.written(model.t0)}. Start there or later, or change `t0`."
        )
    return Rows.at(columns[0])


def _from_table(content: object, file: ModelFile, axis: TimeAxis) -> list[Vector]:
    [source] = file.sources([content], {})
    sheet = Sheet.read(source, file, measured=False)
    if sheet.stamps and sheet.stamps.kind not in ("numbers", axis.kind):
        raise sheet.table.error(
            "these times can't be placed. Give the model a `t0` written like them."
        )
    columns = (
        [axis.times(sheet.stamps)] if sheet.stamps else [each.numbers() for each in sheet.known]
    )
    for column, values in zip(sheet.known, columns, strict=True):
        if np.isnan(values).any():
            raise InputError(
                f"{column.place(int(np.isnan(values).argmax()))}: this is empty. Fill it in."
            )
    return columns


def _from_text(text: str, axis: TimeAxis) -> Vector:
    def number(part: str) -> float:
        entry = Entry(part.strip(), "--times")
        try:
            return entry.number() if entry.is_number else axis.time(part.strip())
        except ExpressionError:
            missing = " No file has that name." * bool(
                Path(part).suffix.isascii() and Path(part).suffix[1:].isalpha()
            )
            raise InputError(f"--times {text}: can't read {part!r}.{missing} {_FORMS}") from None

    if ":" not in text:
        return np.array([number(part) for part in text.split(",")])
    start, end, *rest = map(number, text.split(":"))
    step = rest[0] if rest else (end - start) / _DEFAULT_STEPS
    if len(rest) > 1 or end < start or not step > 0:
        raise InputError(f"--times {text}: the times must rise, by a step above 0. {_FORMS}")
    if (steps := (end - start) / step) > _MOST_ROWS:
        raise InputError(f"--times {text}: that is over {_MOST_ROWS:,} rows. Use a longer step.")
    # Rounded, so that 0:1:0.1 has 0.3 and not 0.30000000000000004.
    decimals = max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (start, step))
    times = start + step * np.arange(int(steps + 1e-9) + 1, dtype=np.float64)
    return np.round(times, decimals) if 0 < decimals < 13 else times
