"""Where data come from, and the settings that settle what a file leaves open."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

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
    sheets: tuple[str, ...] = ()  # In place of `sheet`: several, each a table of its own.
    decimal: str | None = None
    dates: str | None = None
    long: tuple[str, str] | None = None  # The column of names, and the column of values.

    @property
    def named_sheets(self) -> tuple[str, ...]:
        return self.sheets if self.sheet is None else (self.sheet,)

    def updated(self, keys: Mapping[str, Entry]) -> "Reading":
        """With whichever of `READING_KEYS` these keys hold."""
        given: dict[str, Any] = {"time": keys["time"].text()} if "time" in keys else {}
        if "sheet" in keys:
            entries = keys["sheet"].listed() or [keys["sheet"]]  # An empty list is no text.
            names = tuple(dict.fromkeys(each.text() for each in entries))
            given |= (
                {"sheet": None, "sheets": names} if names[1:] else {"sheet": names[0], "sheets": ()}
            )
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
    among: tuple[str, ...] = ()  # The workbook's sheets, if all are read as the user named none.

    @classmethod
    def each(cls, contents: Sequence[object], reading: Reading) -> "list[Source]":
        several = len(contents) > 1
        return [cls(one, reading, "data" + f"[{i}]" * several) for i, one in enumerate(contents)]

    @property
    def path(self) -> Path | None:
        return Path(self.content) if isinstance(self.content, str | os.PathLike) else None

    def each_sheet(self, all_unless_named: bool = False) -> "list[Source]":
        """One for each sheet that is named, or if none is, perhaps for each that holds data."""
        if self.path is None or not is_workbook(self.path):
            return [self]
        unasked = all_unless_named and not self.reading.named_sheets
        names = tuple(data_sheets(self.path)) if unasked else self.reading.sheets
        return [
            replace(
                self, reading=replace(self.reading, sheet=name, sheets=()), among=names * unasked
            )
            for name in names
        ] or [self]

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
