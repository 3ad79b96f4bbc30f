"""The choice of the time column, and of the column for each named quantity."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.errors import InputError, listing
from psoapps.inputs.series.timestamps import kind_of
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing

_TIME_WORDS = re.compile(r"time.*|date.*|(day|hour|hr|minute|min|second|sec|week|month|year)s?")


def is_named_like_time(column: Column) -> bool:
    return column.name == "t" or bool(_TIME_WORDS.fullmatch(normalised_name(column.name)))


def matched(
    table: DataTable, names: Iterable[str], taken: Collection[Column] = ()
) -> dict[str, Column]:
    """Return the column of each name that has one. None serves twice, so `T` can't take `t`'s."""
    names, found, taken = list(names), dict[str, Column](), set(taken)
    lookalikes = defaultdict[str, list[str]](list)
    for name in names:
        lookalikes[normalised_name(name)].append(name)
    for exact in (True, False):
        for name in names:
            if name not in found and (column := table.find(name, taken, exact)):
                rivals = lookalikes[normalised_name(name)]
                if not exact and len({each for each in rivals if each not in found}) > 1:
                    raise table.error(
                        f"the column {column.header!r} could be any of {listing(rivals)}. Spell "
                        "its header as the model does."
                    )
                found[name] = column
                taken.add(column)
    return {name: found[name] for name in names if name in found}


def time_column(
    table: DataTable, stated: str | None, others: Sequence[str], design: Collection[Column] = ()
) -> Column:
    """Return the stated column; else `t` or `time`; else the first, if it is dated or sorted.

    The `design` columns tell experiments apart, in each of which the times start afresh.
    """
    if stated is not None:
        return table.column(stated)
    candidates = tuple(column for column in table.columns if column not in design)
    table = replace(table, columns=candidates or table.columns)
    measured = set(others)
    free = [c for c in table.columns if measured.isdisjoint((c.header, c.name))]
    timelike = list(filter(is_named_like_time, free))
    found = matched(replace(table, columns=tuple(free)), ["t", "time"])
    chosen = next((c for c in free if c.name == "t"), found.get("time"))
    # Beside `hours`, T is more likely a temperature.
    if chosen := chosen or (None if timelike else found.get("t")):
        if kind_of(chosen) == "clock":
            _refuse_rival_times(table, chosen, timelike)
        return chosen
    first = table.columns[0]
    is_measured = first not in free or normalised_name(first.name) in map(normalised_name, others)
    with_dates = [column for column in free if kind_of(column) == "dates"]
    if first in with_dates or (len(with_dates) == 1 and first not in timelike):
        return with_dates[0]
    # A column that numbers the rows is sorted too.
    rivalled = not is_named_like_time(first) and bool(timelike)
    unnamed = first.header == "column 1" and len(free) > 1
    if not (is_measured or rivalled or unnamed) and (
        (design and first in timelike) or _is_sorted(first, table)
    ):
        return first
    likeliest = next(filter(is_named_like_time, free), first)
    raise table.error(
        "which column is the time? It is not clear from "
        f"{listing(c.header for c in table.columns)}. "
        f"Name it with --time-column, or in a model as in `time: {likeliest.header}`."
    )


def _refuse_rival_times(table: DataTable, clock: Column, timelike: Sequence[Column]) -> None:
    for other in timelike:
        if kind_of(other) == "numbers" and len(set(filter(None, other.cells))) > 1:
            raise table.error(
                f"is the time {other.header!r}, the clock in {clock.header!r}, or both? Name one, "
                f"as in `time: {other.header}`, or join them in one column."
            )


def _is_sorted(column: Column, table: DataTable) -> bool:
    if kind_of(column) != "numbers":
        return True
    try:
        values = column.numbers()
    except InputError:
        return is_named_like_time(column)  # Reading it will say what is wrong.

    def rises(other: Column) -> bool:
        steps = np.diff(values[[not is_missing(cell) for cell in other.cells]])
        return bool((steps > 0).any() and not (steps < 0).any())

    return any(map(rises, table.columns))  # In long form, each variable's times start afresh.
