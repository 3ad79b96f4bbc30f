"""The sources of data, and the settings that settle what a file leaves open."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import TEXT, Keys, choice, described, one_or_more, record
from psoapps.inputs.series.blocks import with_restart_warning
from psoapps.inputs.series.long_form import to_wide_form
from psoapps.inputs.series.marked_rows import without_marked_rows
from psoapps.inputs.series.replicates import stack_replicates
from psoapps.inputs.series.timestamps import ORDERS
from psoapps.inputs.tables import DataTable, read_table
from psoapps.inputs.tables.memory import table_of
from psoapps.inputs.tables.notation import NOTATIONS
from psoapps.inputs.tables.workbook import data_sheets, is_workbook

_LONG_KEYS: Keys = {
    "variable": described("The column that names what each row measures.", TEXT),
    "value": described("The column of the measurements.", TEXT),
}
READING_KEYS: Keys = {
    "time": described("The time column. Default: t or time.", TEXT),
    "sheet": described("The workbook's sheet or sheets to read.", one_or_more(TEXT)),
    "decimal": described("The decimal mark, if the data leave it open.", choice(NOTATIONS)),
    "dates": described("The order of day and month, if the data leave it open.", choice(ORDERS)),
    "long": described("The columns of a table in long form.", record(_LONG_KEYS, *_LONG_KEYS)),
}


@dataclass(frozen=True)
class ReadOptions:
    time: str | None = None
    sheet: str | None = None
    sheets: tuple[str, ...] = ()  # Several sheets, each its own table, in place of `sheet`.
    decimal: str | None = None
    dates: str | None = None
    long: tuple[str, str] | None = None  # The column of names, and the column of values.

    @property
    def named_sheets(self) -> tuple[str, ...]:
        return self.sheets if self.sheet is None else (self.sheet,)

    def updated(self, keys: Mapping[str, Entry]) -> "ReadOptions":
        """Return a copy with the settings that `keys` gives for any of `READING_KEYS`."""
        given: dict[str, Any] = {"time": keys["time"].text()} if "time" in keys else {}
        if "sheet" in keys:
            entries = keys["sheet"].listed() or [keys["sheet"]]  # An empty list is no text.
            names = tuple(dict.fromkeys(each.text() for each in entries))
            given["sheet"], given["sheets"] = (None, names) if len(names) > 1 else (names[0], ())
        if "decimal" in keys:
            given["decimal"] = keys["decimal"].one_of(*NOTATIONS)
        if "dates" in keys:
            given["dates"] = keys["dates"].one_of(*ORDERS)
        if "long" in keys:
            pair = keys["long"].mapping(_LONG_KEYS)
            if len(pair) < 2:
                raise keys["long"].error("write `long: {variable: COLUMN, value: COLUMN}`.")
            given["long"] = pair["variable"].text(), pair["value"].text()
        return replace(self, **given)


@dataclass(frozen=True)
class DataSource:
    content: object  # A path, or data in memory.
    reading: ReadOptions
    name: str = "data"  # What messages call data that are in memory.
    keys: Mapping[str, Entry] = field(default_factory=dict)  # Its item under a model's `data`.
    among: tuple[str, ...] = ()  # All the workbook's data sheets, if the user named none.

    @classmethod
    def each(cls, contents: Sequence[object], reading: ReadOptions) -> "list[DataSource]":
        if len(contents) == 1:
            return [cls(contents[0], reading)]
        return [cls(content, reading, f"data[{i}]") for i, content in enumerate(contents)]

    @property
    def path(self) -> Path | None:
        return Path(self.content) if isinstance(self.content, str | os.PathLike) else None

    def each_sheet(self, all_unless_named: bool = False) -> "list[DataSource]":
        """Return a source for each named sheet or, with `all_unless_named`, each data sheet."""
        if self.path is None or not is_workbook(self.path):
            return [self]
        take_all = all_unless_named and not self.reading.named_sheets
        among = tuple(data_sheets(self.path)) if take_all else ()
        names = among or self.reading.sheets
        readings = [replace(self.reading, sheet=name, sheets=()) for name in names]
        return [replace(self, reading=reading, among=among) for reading in readings] or [self]

    def table(
        self,
        known: Sequence[str],
        measured: Collection[str],
        others: Collection[str] | None = None,
        filters: Collection[str] = (),
    ) -> DataTable:
        """Return the data in wide form. A model takes the `known` and gives the `measured`.

        The user selects rows by the columns in `filters`, so marks in those are left to them.
        `others` are the further columns in use, if the caller knows them.
        """
        reading, names = self.reading, [*known, *measured]
        labels = None if others is None else [*others, *filters]
        others = others or ()
        if self.path is None:
            table = table_of(self.content, self.name, names, reading.decimal)
        else:
            expected = [*names, *others, "time", *(reading.long or ())]
            table = read_table(
                self.path, sheet=reading.sheet, decimal=reading.decimal, expected=expected
            )
        table = without_marked_rows(table, filters)
        table = stack_replicates(table, [*known, *others], measured)
        table = to_wide_form(table, [*known, *others], measured, reading.long)
        return with_restart_warning(table, known, measured, labels, reading.dates)
