"""The arguments that give a job its data tables, and say how to read them."""

import os
from collections.abc import Mapping

from psoapps.inputs.entry import Entry

_FLAGS = {"time": "--time-column", "sheet": "--sheet", "decimal": "--decimal", "dates": "--dates"}


def each_table(data: object) -> list[object]:
    """Return the tables in an argument. A list may hold several, or the rows of one."""

    def is_whole(item: object) -> bool:
        named = isinstance(item, str | os.PathLike | Mapping) or hasattr(item, "columns")
        return named or getattr(item, "ndim", 0) == 2

    if isinstance(data, list | tuple) and all(map(is_whole, data)):
        return list(data)
    return [] if data is None else [data]


def reading_flags(reading: Mapping[str, object]) -> dict[str, Entry]:
    given = {key: value for key, value in reading.items() if value not in (None, [])}
    if isinstance(sheets := given.get("sheet"), list | tuple) and len(sheets) == 1:
        given["sheet"] = sheets[0]
    return {key: Entry.of(value, _FLAGS[key], key) for key, value in given.items()}
