"""Dates and clock times as seconds. A column's cells together settle how its dates are ordered."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError
from psoapps.inputs.entry import Entry
from psoapps.inputs.tables import Column
from psoapps.inputs.tables.grid import excerpt
from psoapps.inputs.tables.notation import is_missing, is_number

TimeKind: TypeAlias = Literal["numbers", "dates", "clock"]

EPOCH = datetime(1970, 1, 1)
ORDERS = {
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
_YEAR_FIRST = ("%Y %m %d", "%Y %m", "%Y %b %d")
_UNAMBIGUOUS = (*_YEAR_FIRST, "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_CLOCK = re.compile(
    r"(?:^|[\sT,]+)(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*(?:([AP])\.?M\.?)?"
    r"\s*(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?$",
    re.IGNORECASE,
)
_DURATION = re.compile(r"PT(-?\d+(?:\.\d*)?(?:e[-+]?\d\d?)?)S")  # ISO 8601, as from workbooks.
_LONGEST_TIME, _LONGEST_DATE = 80, 40  # Longer text is neither, and would be slow to search.
_PACKED = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)")  # 20200323
_WEEK = re.compile(r"\d{4}-?W\d\d")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+", re.IGNORECASE)


class DayAndTime(NamedTuple):
    day: str  # The date, still as written; empty for a clock time.
    seconds: float  # Seconds since that day's midnight.
    elapsed: bool = False  # Whether it must be a duration, not a time of day.


def split_time(cell: str) -> DayAndTime:
    if len(cell) > _LONGEST_TIME:
        return DayAndTime(cell, 0.0)
    if duration := _DURATION.fullmatch(cell):
        return DayAndTime("", float(duration[1]), elapsed=True)
    if not (clock := _CLOCK.search(cell)):
        return DayAndTime(cell, 0.0)
    hours, minutes, seconds, fraction, half, east, zone_hours, zone_minutes = clock.groups("")
    hour = int(hours) % 12 + 12 * (half.upper() == "P") if half else int(hours)
    part = float(fraction.replace(",", ".") or 0) * (1 if seconds else 60)
    zone = (3600 * int(zone_hours or 0) + 60 * int(zone_minutes or 0)) * (-1 if east == "-" else 1)
    total = 3600 * hour + 60 * int(minutes) + int(seconds or 0) + part - zone
    return DayAndTime(cell[: clock.start()], total, elapsed=hour >= 24)


def kind_of_text(text: str) -> TimeKind:
    if is_number(text):
        return "numbers"
    day = split_time(text).day
    return "clock" if not day else "dates" if _readings(day) else "numbers"


def kind_of(column: Column) -> TimeKind:
    """Return the kind of the first cell. Reading the column refuses any of another kind."""
    first = next((cell for cell in column.cells if not is_missing(cell)), "0")
    packed = "date" in column.name.lower() and _PACKED.fullmatch(first)
    return "dates" if packed else kind_of_text(first)


def seconds_of(
    cells: Sequence[str], kind: TimeKind, order: str | None, place: Callable[[int], str]
) -> tuple[Vector, str | None]:
    """Return seconds since 1970 or 0:00 (NaN if missing), and the date order if one was needed."""
    moments = {row: split_time(cell) for row, cell in enumerate(cells) if not is_missing(cell)}
    possible, seconds = [order] if order else list(ORDERS), np.full(len(cells), np.nan)
    for row, moment in moments.items():
        readings = _readings(moment.day) if moment.day else {}
        if not (readings if kind == "dates" else not moment.day):
            wanted = "a date such as 2020-03-23" if kind == "dates" else "a time such as 8:30"
            raise InputError(
                f"{place(row)}: can't read {excerpt(cells[row])} as a time like the others. "
                f"Write {wanted}."
            )
        if readings and not (fitting := [each for each in possible if each in readings]):
            raise InputError(
                f"{place(row)}: {excerpt(cells[row])} is not {' or '.join(possible)}, as the "
                "dates here are read. Use one order throughout, or correct `dates:`."
            )
        possible = fitting if readings else possible
    dotted = all("." in moment.day for moment in moments.values())  # No one puts the month first.
    possible = ["day-first"] if dotted and "day-first" in possible else possible
    for row, moment in moments.items():
        days = {_readings(moment.day)[each] for each in possible} if moment.day else {EPOCH}
        if len(days) > 1:
            raise InputError(
                f"{place(row)}: {excerpt(cells[row])} could be "
                f"{' or '.join(f'{day.day} {day:%B %Y}' for day in sorted(days))}, and no other "
                f"date settles it. Say which with `dates: {'` or `dates: '.join(possible)}`."
            )
        seconds[row] = (days.pop() - EPOCH).total_seconds() + moment.seconds
    return seconds, possible[0] if len(possible) == 1 and kind == "dates" else None


@lru_cache(4096)
def _readings(day: str) -> dict[str, datetime]:
    """Return what a date means in each order that it fits. An unambiguous one fits them all."""
    bare = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", day))
    words = " ".join(re.findall(r"\d+|[^\W\d]+", bare))
    if packed := _PACKED.fullmatch(day):
        words = " ".join(packed.groups())
    elif len(day) > _LONGEST_DATE or is_number(day):
        return {}
    monday = _WEEK.fullmatch(day) and _parsed(day.replace("-", "") + "1", ["%GW%V%u"])
    if plain := monday or _parsed(words, _UNAMBIGUOUS):
        return dict.fromkeys(ORDERS, plain)
    orders = [order for order in ORDERS if order != "year-first" or "-" in day]
    return {order: date for order in orders if (date := _parsed(words, ORDERS[order]))}


def _parsed(words: str, patterns: Sequence[str]) -> datetime | None:
    for pattern in patterns:
        try:
            return datetime.strptime(words, pattern)
        except ValueError:
            continue
    return None


def with_dates(entry: Entry) -> Entry:
    """Return the entry with each bare date or clock time wrapped as the expression date("...")."""
    text = entry.value
    if isinstance(text, list):
        return replace(entry, value=list(map(with_dates, text)))
    if not (isinstance(text, str) and re.match(r"\d{4}-\d+-|\d+:\d\d", text)):
        return entry
    return entry if kind_of_text(text) == "numbers" else replace(entry, value=f'date("{text}")')
