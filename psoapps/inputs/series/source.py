"""Where data come from, and the settings that settle what a file leaves open."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from psoapps.inputs.entry import Entry
from psoapps.inputs.series.long_form import widened
from psoapps.inputs.series.moments import ORDERS
from psoapps.inputs.tables import Table, read_table
from psoapps.inputs.tables.memory import table_of
from psoapps.inputs.tables.workbook import data_sheets, is_workbook

READING_KEYS = ("time", "sheet", "decimal", "dates", "long")


@dataclass(frozen=True)
class Reading:
    time: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    dates: str | None = None
    long: tuple[str, str] | None = None  # The column of names, and the column of values.

    def updated(self, keys: Mapping[str, Entry]) -> "Reading":
        """With whichever of `READING_KEYS` these keys hold."""
        given = {key: keys[key].text() for key in ("time", "sheet") if key in keys}
        if "decimal" in keys:
            given["decimal"] = keys["decimal"].one_of(".", ",")
        if "dates" in keys:
            given["dates"] = keys["dates"].one_of(*ORDERS)
        long = self.long
        if "long" in keys:
            pair = keys["long"].mapping(("variable", "value"))
            if len(pair) < 2:
                raise keys["long"].error("write `long: {variable: COLUMN, value: COLUMN}`.")
            long = pair["variable"].text(), pair["value"].text()
        return replace(self, **given, long=long)


@dataclass(frozen=True)
class Source:
    content: object  # A path, or data in memory.
    reading: Reading
    name: str = "data"  # For data in memory.
    keys: Mapping[str, Entry] = field(default_factory=dict)  # Its item under a model's `data`.

    @classmethod
    def each(cls, contents: Sequence[object], reading: Reading) -> "list[Source]":
        several = len(contents) > 1
        return [cls(one, reading, "data" + f"[{i}]" * several) for i, one in enumerate(contents)]

    @property
    def path(self) -> Path | None:
        return Path(self.content) if isinstance(self.content, str | os.PathLike) else None

    def each_sheet(self) -> "list[Source]":
        """One for each sheet of a workbook that holds data, unless one is named."""
        if self.path is None or self.reading.sheet is not None or not is_workbook(self.path):
            return [self]
        return [
            replace(self, reading=replace(self.reading, sheet=s)) for s in data_sheets(self.path)
        ]

    def table(
        self, known: Sequence[str], measured: Collection[str], others: Collection[str] = ()
    ) -> Table:
        """In wide form. `known` and `measured` name the columns that a model takes and gives."""
        reading, names = self.reading, [*known, *measured]
        if self.path is None:
            table = table_of(self.content, self.name, names, reading.decimal)
        else:
            hoped = [*names, *others, "time", *(reading.long or ())]
            table = read_table(
                self.path, sheet=reading.sheet, decimal=reading.decimal, expected=hoped
            )
        return widened(table, [*known, *others], measured, reading.long)
