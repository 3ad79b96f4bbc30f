"""The meaning of a model's `t`: the data's numbers, or the time since a date or clock time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import ExpressionError, InputError
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.timestamps import (
    EPOCH,
    TimeKind,
    kind_of,
    kind_of_text,
    seconds_of,
    split_time,
)
from psoapps.inputs.tables import Column, DataTable

_HOUR, _DAY = 3600.0, 86_400.0
# The range of `datetime`, in seconds since 1970.
_FIRST_MOMENT, _LAST_MOMENT = (
    (end - EPOCH) // timedelta(seconds=1) for end in (datetime.min, datetime.max)
)
_UNITS = {"days": _DAY, "hours": _HOUR, "minutes": 60.0, "seconds": 1.0}
_SYMBOLS = {"d": "days", "day": "days", "min": "minutes", "s": "seconds", "sec": "seconds"}


@dataclass(frozen=True)
class TimeColumn:
    """A time column's values: plain numbers, or seconds for dates and clock times."""

    column: Column
    kind: TimeKind
    values: Vector
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, table: DataTable, column: Column, order: str | None) -> "TimeColumn":
        kind = kind_of(column)
        if kind == "numbers":
            return cls(column, kind, column.numbers())
        values, order = seconds_of(column.cells, kind, order, column.place)
        with_dates = [
            other for other in table.columns if kind == "clock" and kind_of(other) == "dates"
        ]
        if len(with_dates) == 1:
            days = cls.read(table, with_dates[0], order)
            if np.nanmax(days.values) > np.nanmin(days.values):
                note = f"Each time is on the date in {with_dates[0].header!r}."
                return cls(column, "dates", days.values + values, (note, *days.notes))
        return cls(column, kind, values, (f"Read dates as {order}.",) if order else ())


@dataclass(frozen=True)
class TimeAxis:
    kind: TimeKind = "numbers"
    origin: float = 0.0  # The moment at which t is 0, in seconds.
    unit: str = ""
    order: str | None = None

    @classmethod
    def of(cls, stamps: Sequence[TimeColumn], t0: Entry | None, order: str | None) -> "TimeAxis":
        """Return the axis that starts at `t0` if it is a date or clock, or at the earliest row."""
        stated = "numbers" if t0 is None else kind_of_text(_bare_date(t0))
        for other in stamps[1:]:
            units = {_unit(other), _unit(stamps[0])} - {""}
            if other.kind != stamps[0].kind or len(units) > 1:
                raise InputError(
                    f"{other.column.place(0)}: these times are not of the same kind and unit as "
                    f"those at {stamps[0].column.place(0)}. Write them all alike."
                )
        kind = stamps[0].kind if stamps else stated
        unit = _unit(stamps[0]) if stamps else {"dates": "days", "clock": "hours"}.get(kind, "")
        if t0 is not None and stated != "numbers":
            if kind not in (stated, "numbers"):
                raise t0.error(
                    f"`t0` is not written like the times at {stamps[0].column.place(0)}."
                )
            origin, _ = seconds_of([_bare_date(t0)], stated, order, lambda _: t0.place)
            unit = unit if kind == stated else "days" if stated == "dates" else "hours"
            return cls(stated, float(origin[0]), unit, order)
        if kind == "numbers":
            return cls(unit=unit)
        earliest = min(float(np.nanmin(each.values)) for each in stamps)
        if kind == "clock" and _are_durations(stamps, earliest, t0):
            return cls(kind, 0.0, unit, order)
        if t0 is not None and not (t0.is_number and t0.number() == 0):
            raise t0.error(
                "`t0` is a number, but the data are dated. Write the date at which `initial` "
                "holds, as in `t0: 2020-03-01`."
            )
        return cls(kind, earliest, unit, order)

    def times(self, stamps: TimeColumn) -> Vector:
        if stamps.kind == "numbers":
            return stamps.values
        return (stamps.values - self.origin) / _UNITS[self.unit]

    def time(self, text: str) -> float:
        """Return the t of a date or a clock time."""
        if self.kind == "numbers" or kind_of_text(text) != self.kind:
            fix = "Date the data, or `t0`." if self.kind == "numbers" else "Write it like `t0`."
            raise ExpressionError(f"{text!r} can't be placed among the times. {fix}")
        seconds, _ = seconds_of([text], self.kind, self.order, lambda _: "in the model")
        return float(seconds[0] - self.origin) / _UNITS[self.unit]

    def written(self, t: float) -> str:
        moment = np.nan if self.kind == "numbers" else self.origin + float(t) * _UNITS[self.unit]
        if not _FIRST_MOMENT <= moment <= _LAST_MOMENT:
            return f"{t:.10g}"
        seconds = round(moment)
        if self.kind == "clock":
            return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        return (EPOCH + timedelta(seconds=seconds)).isoformat(" ").removesuffix(" 00:00:00")

    @property
    def label(self) -> str:
        if self.kind == "numbers":
            return f"t ({self.unit})" if self.unit else "t"
        return f"{self.unit.capitalize()} since {self.written(0)}"


def _bare_date(t0: Entry) -> str:
    return t0.text().removeprefix("date(").strip("\"')") if "date(" in t0.text() else t0.text()


def _unit(stamps: TimeColumn) -> str:
    """Return the unit of t. Clock times count in hours, unless the header names another unit.

    Another unit needs h:mm:ss, since 1:30 could be hours and minutes, or minutes and seconds.
    """
    stated = (stamps.column.unit or "").lower()
    if stamps.kind != "clock":
        return "days" if stamps.kind == "dates" else stamps.column.unit or ""
    unit = _SYMBOLS.get(stated, stated)
    if unit in _UNITS and unit != "hours" and any(c.count(":") == 1 for c in stamps.column.cells):
        raise InputError(
            f"{stamps.column.place(0)}: a time such as 1:30 could be in hours or in minutes. "
            "Write it as h:mm:ss, or as a plain number."
        )
    return unit if unit in _UNITS else "hours"


def _are_durations(stamps: Sequence[TimeColumn], earliest: float, t0: Entry | None) -> bool:
    """Return whether clock times count from 0:00, and are not times of day."""
    if any(split_time(cell).elapsed for each in stamps for cell in each.column.cells):
        return True
    for each in stamps:
        rows = np.flatnonzero(~np.isnan(each.values))
        steps = np.diff(each.values[rows])
        # Rows in no order fall back often. Rows in order do so only at midnight.
        falls = steps < 0
        if falls.any() and (steps[falls] < -_DAY / 2).all() and each.values[rows[0]] > earliest:
            raise InputError(
                f"{each.column.place(rows[falls.argmax() + 1])}: the clock goes back here, which "
                "may or may not be a new day. Add the date to each time, or sort the rows."
            )
    if earliest >= _HOUR and t0 is not None:
        first = TimeAxis("clock", earliest, "hours").written(0)
        raise t0.error(
            "`t0` is a number, but the data have clock times, which could count from 0:00 or from "
            f'the first row. Write `t0: "0:00"` or `t0: "{first}"`.'
        )
    return earliest < _HOUR
