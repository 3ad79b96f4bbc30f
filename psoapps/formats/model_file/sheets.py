"""One data table, with its columns matched to a model's names."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.errors import InputError, listing, unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.selection import conjuncts, rows_meeting
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.series.columns import matched, time_column
from psoapps.inputs.series.source import DataSource
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import normalised_name
from psoapps.symbolic.syntax import names_in, parse

NO_SAMPLE_FLAGS = ("mdv", "evid")  # NONMEM's columns for a row that holds no measurement.


@dataclass(frozen=True, eq=False)
class Sheet:
    source: DataSource
    table: DataTable
    stamps: TimeColumn | None  # None for a curve of other columns, or a table of constants alone.
    independent: dict[str, Column]
    observed: dict[str, Column]
    design: dict[str, Column]  # The columns of experiments' names, constants, doses and inputs.
    left_out: "Sheet | None" = None  # The rows that `where` removed.
    _numbers: dict[Column, Vector] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, source: DataSource, file: ModelFile, measured: bool = True) -> "Sheet":
        """Unless it is `measured`, the table need only say where to run the model."""
        reading, known, protocol = source.reading, list(file.independent), file.protocol
        hoped = [*(known or [reading.time or "t"])]
        table = source.table(hoped, file.observed if measured else (), protocol.columns)
        design = matched(table, dict.fromkeys([*protocol.columns, *hoped, *file.observed]))
        has_values = not design.keys().isdisjoint(file.observed)
        design = {name: design[name] for name in protocol.columns if name in design}
        timed = not design.keys().isdisjoint(protocol.timed_columns)
        if design and measured and not (has_values or timed):
            return cls(source, table, None, {}, {}, design)
        stamps = None
        if not known:
            column = time_column(table, reading.time, file.observed, design.values())
            stamps = TimeColumn.read(table, column, reading.dates)
        found = matched(table, [*known, *file.observed], [stamps.column] if stamps else [])
        headers = [column.name for column in table.columns]
        for name, entry in file.independent.items():
            if name not in found:
                raise table.error(f"{unknown('column', name, headers)} ({entry.place} needs it.)")
        observed = {name: found[name] for name in file.observed if name in found}
        sheet = cls(source, table, stamps, {name: found[name] for name in known}, observed, design)
        if measured and not (observed or timed):
            raise sheet.unobserved(file)
        return sheet

    def unobserved(self, file: ModelFile) -> InputError:
        return self.table.error(
            f"none of the columns {listing(each.name for each in self.table.columns)} is named "
            f"like {listing(file.observed)}. Say what each column measures, as in `observe: "
            "{COLUMN: expression}`."
        )

    @property
    def known(self) -> list[Column]:
        """The columns that say where a row is."""
        return [self.stamps.column] if self.stamps else list(self.independent.values())

    def numbers(self, column: Column) -> Vector:
        """Read once, however many experiments share the column."""
        if column not in self._numbers:
            self._numbers[column] = column.numbers()
        return self._numbers[column]

    def selected(self, where: Entry, file: ModelFile, axis: TimeAxis, strict: bool) -> "Sheet":
        """A condition on times, values or dose flags picks measurements, and leaves the doses.

        Unless `strict`, a table without measurements need not have a condition's columns.
        """
        rows, sampled = np.ones((2, len(self.table)), dtype=bool)
        times = axis.times(self.stamps) if self.stamps else None
        doses = [self.design.get(name) for name in file.protocol.timed_columns]
        for node in conjuncts(parse(where)):
            names = [name for name in names_in(node) if name != "t" or times is None]
            if not (strict or self.observed or all(map(self.table.find, names))):
                continue
            columns = {name: self.table.column(name) for name in names}
            of_samples = all(
                column in (*self.known, *self.observed.values(), *doses)
                or normalised_name(column.name) in NO_SAMPLE_FLAGS
                for column in columns.values()
            )
            chosen = sampled if of_samples else rows
            chosen &= rows_meeting(where, node, columns, times, axis)
        if self.observed and not (rows & sampled).any():
            raise where.error(f"no row of {self.table.source} meets this condition. Loosen it.")
        sheet = replace(self, left_out=self._only(np.flatnonzero(~rows), sampled))
        note = f"`where: {where.text()}` leaves out {np.sum(~(rows & sampled)):,} rows."
        return sheet._only(np.flatnonzero(rows), sampled, note)

    def _only(self, rows: Indices, sampled: Mask, *notes: str) -> "Sheet":
        table = self.table.only(rows.tolist())
        new = dict(zip(self.table.columns, table.columns, strict=True))
        for column in self.observed.values():
            pairs = zip(new[column].cells, sampled[rows], strict=True)
            new[column] = new[column].with_cells(cell if kept else "" for cell, kept in pairs)
        table = replace(table, columns=tuple(new.values()), notes=(*table.notes, *notes))
        stamps = self.stamps and replace(
            self.stamps, column=new[self.stamps.column], values=self.stamps.values[rows]
        )
        independent, observed, design = (
            {name: new[column] for name, column in role.items()}
            for role in (self.independent, self.observed, self.design)
        )
        return Sheet(self.source, table, stamps, independent, observed, design, self.left_out)


def _read(source: DataSource, file: ModelFile, measured: bool) -> Sheet:
    try:
        return Sheet.read(source, file, measured)
    except InputError as error:
        if others := [name for name in source.among if name != source.reading.sheet]:
            raise InputError(
                f"{error} If this sheet holds no data, name those that do, as in `sheet: "
                f"[{listing(others)}]`."
            ) from None
        raise


def read_sheets(
    file: ModelFile,
    sources: Sequence[DataSource],
    axis: TimeAxis | None = None,
    measured: bool = True,
) -> tuple[list[Sheet], TimeAxis]:
    """Without an `axis`, the data settle what `t` means."""
    sheets = [_read(source, file, measured) for source in sources]
    stamps = [sheet.stamps for sheet in sheets if sheet.stamps]
    axis = axis or TimeAxis.of(stamps, file.origin, sources[0].reading.dates)
    for index, sheet in enumerate(sheets if measured else ()):
        for keys in (file.keys, sheet.source.keys):
            if "where" in keys:
                sheets[index] = sheets[index].selected(keys["where"], file, axis, keys != file.keys)
    return sheets, axis
