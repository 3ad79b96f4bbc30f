"""Data tables with their columns matched to a model's names, and their rows selected by `where`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.errors import ExpressionError, InputError, did_you_mean, listing, unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.nonmem.items import ITEMS, Items, find_items, without_comments
from psoapps.formats.nonmem.records import Records
from psoapps.formats.nonmem.samples import observed_columns, read_samples
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.series.columns import matched, time_column
from psoapps.inputs.series.side_by_side import second_axis
from psoapps.inputs.series.source import DataSource
from psoapps.inputs.tables import Column, DataTable
from psoapps.inputs.tables.names import normalised_name
from psoapps.inputs.tables.notation import is_missing, is_zero
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scope import Labelled, Scope
from psoapps.symbolic.syntax import Apply, Name, Node, names_in, parse

NO_SAMPLE_FLAGS = ("mdv", "evid")  # NONMEM's columns for a row that holds no measurement.


@dataclass(frozen=True, eq=False)
class Sheet:
    source: DataSource
    table: DataTable
    stamps: TimeColumn | None  # A table of covariates, or for a plain curve, has no times.
    independent: dict[str, Column]
    observed: dict[str, Column]
    design: dict[str, Column]  # These columns hold experiment names, covariates, doses and inputs.
    excluded: "Sheet | None" = None  # It holds the rows that `where` removed.
    items: Items | None = None  # With `nonmem`, the columns that NONMEM gives a meaning.
    records: Records | None = None  # The same as doses and resets, for a model with equations.
    samples: dict[str, Mask] = field(default_factory=dict)  # The records that measure each name.
    _numbers: dict[Column, Vector] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, source: DataSource, file: ModelFile, measured: bool = True) -> "Sheet":
        """Read a table. Unless it is `measured`, it need only say where to simulate the model."""
        reading, independent, protocol = source.reading, list(file.independent), file.protocol
        expected = independent or [reading.time or "t"]
        conditions = [keys["where"] for keys in (file.keys, source.keys) if "where" in keys]
        filters = [name for where in conditions for name in names_in(parse(where))]
        wanted, others = file.observed if measured else [], list(protocol.columns)
        if file.nonmem:
            wanted, others = [*wanted, "DV"], [*others, *(item for item in ITEMS if item != "DV")]
        table = source.table(expected, wanted, others, filters)
        table = without_comments(table) if file.nonmem else table
        items = find_items(table) if file.nonmem else {}
        if source.path is None:  # A result keeps its sheets, and the data may not pickle.
            source = replace(source, content=None)
        design = matched(table, dict.fromkeys([*protocol.columns, *expected, *file.observed]))
        has_values = "DV" in items or not design.keys().isdisjoint(file.observed)
        design = {name: design[name] for name in protocol.columns if name in design}
        timed = "AMT" in items or not design.keys().isdisjoint(protocol.timed_columns)
        if design and measured and not (has_values or timed):
            return cls(source, table, None, {}, {}, design)
        stamps = None
        if not independent:
            column = time_column(table, reading.time, file.observed, design.values())
            stamps = TimeColumn.read(table, column, reading.dates)
        found = matched(table, [*independent, *file.observed], [stamps.column] if stamps else [])
        for name, entry in file.independent.items():
            if name not in found:
                headers = [column.name for column in table.columns]
                raise table.error(f"{unknown('column', name, headers)} ({entry.place} needs it.)")
        observed = {name: found[name] for name in file.observed if name in found}
        if file.nonmem:
            observed = observed_columns(file.nonmem, file.observed, observed, items.get("DV"))
            observed = observed if measured else {}
        sheet = cls(source, table, stamps, {n: found[n] for n in independent}, observed, design)
        if measured and not (observed or (timed and not file.nonmem)):
            raise sheet.unobserved(file)
        return sheet if file.nonmem else sheet._checked_for_second_axis(file)

    def as_records(self, file: ModelFile, axis: TimeAxis) -> "Sheet":
        """Read the rows by NONMEM's rules, so that only observation records keep their values."""
        if not (file.nonmem and self.coordinates):
            return self
        subjects = [self.design[name] for name in file.protocol.by_columns if name in self.design]
        items, records = Items(self.table, subjects), None
        items.require_subjects()
        if file.states and self.stamps:
            records = Records(items, file.nonmem, self.stamps, axis.times(self.stamps))
            records.check()
        observed, rows, warnings = read_samples(file.nonmem, items, self.observed)
        table = replace(self.table, warnings=(*self.table.warnings, *warnings))
        return replace(
            self, table=table, observed=observed, items=items, records=records, samples=rows
        )

    def _checked_for_second_axis(self, file: ModelFile) -> "Sheet":
        """Refuse tables side by side. If the user has named the axis, only warn of them."""
        timed = [self.design[name] for name in file.protocol.timed_columns if name in self.design]
        series, used = [*self.observed.values(), *timed], [*self.coordinates, *self.design.values()]
        second = second_axis(self.table, self.coordinates[0], series, used)
        if second and self.stamps and not self.source.reading.time:
            raise second.refusal(self.table)
        return self._with_warning(second.warning(self.table)) if second else self

    def _with_warning(self, warning: str) -> "Sheet":
        return replace(self, table=replace(self.table, warnings=(*self.table.warnings, warning)))

    def unobserved(self, file: ModelFile) -> InputError:
        names = [each.name for each in self.table.columns]
        nearest = next(filter(None, (did_you_mean(name, names) for name in file.observed)), "")
        return self.table.error(
            f"none of the columns {listing(names)} is named like {listing(file.observed)}."
            f"{nearest} Say what each column measures, as in `observe: {{COLUMN: expression}}`"
            + (", or with several in DV, in `nonmem: {dvid: ...}`." if file.nonmem else ".")
        )

    @property
    def coordinates(self) -> list[Column]:
        """Return the time column, or else the columns of the independent variables."""
        return [self.stamps.column] if self.stamps else list(self.independent.values())

    @cached_property
    def repeated_rows(self) -> Mask:
        return self.table.repeated_rows()

    @property
    def flag_columns(self) -> list[Column]:
        return [c for c in self.table.columns if normalised_name(c.name) in NO_SAMPLE_FLAGS]

    def nonzero_rows(self, names: Sequence[str]) -> Mask:
        """Return which rows hold something other than 0 in all of these design columns."""
        return np.asarray(np.all([is_nonzero(self.design[name]) for name in names], axis=0))

    def coordinate_values(self, axis: TimeAxis) -> list[Vector]:
        return [axis.times(self.stamps)] if self.stamps else [c.numbers() for c in self.coordinates]

    def numbers(self, column: Column) -> Vector:
        """Return a column's numbers, parsed once however many experiments share it."""
        if column not in self._numbers:
            self._numbers[column] = column.numbers()
        return self._numbers[column]

    def selected(self, where: Entry, file: ModelFile, axis: TimeAxis, strict: bool) -> "Sheet":
        """Apply `where`. A condition on times, values or dose flags keeps all dosing records.

        Unless `strict`, a table without measurements need not have a condition's columns.
        """
        rows, sampled = np.ones((2, len(self.table)), dtype=bool)
        times = axis.times(self.stamps) if self.stamps else None
        doses = [self.design.get(name) for name in file.protocol.timed_columns]
        items = find_items(self.table) if file.nonmem else {}
        doses += items.values()
        for node in _conjuncts(parse(where)):
            names = [name for name in names_in(node) if name != "t" or times is None]
            if not (strict or self.observed or all(map(self.table.find, names))):
                continue
            columns = {name: self.table.column(name) for name in names}
            of_samples = all(
                column in (*self.coordinates, *self.observed.values(), *doses)
                or normalised_name(column.name) in NO_SAMPLE_FLAGS
                for column in columns.values()
            )
            chosen = sampled if of_samples else rows
            chosen &= _rows_meeting(where, node, columns, times, axis)
        if self.observed and not (rows & sampled).any():
            raise where.error(f"no row of {self.table.source} meets this condition. Loosen it.")
        sheet = replace(self, excluded=self._only(np.flatnonzero(~rows), sampled))
        note = f"`where: {where.text()}` leaves out {np.sum(~(rows & sampled)):,} rows."
        return sheet._only(np.flatnonzero(rows), sampled, note, flag=items.get("CENS"))

    def without_dose_placeholders(self, file: ModelFile) -> "Sheet":
        """Skip the zeros that fill the observed columns on dose rows, as in NONMEM's files."""
        dosed = np.zeros(len(self.table), dtype=bool)
        for dose in file.protocol.doses:
            names = [name for name in dose.amount_columns if name in self.design]
            if dose.by_row and names:
                dosed |= self.nonzero_rows(names)
        if not (dosed.any() and self.observed and self.stamps):
            return self
        for column in self.flag_columns:
            if normalised_name(column.name) == "mdv":  # A 0 there says that the value is real.
                dosed &= ~_are_zero(column)
        columns = self.observed.values()
        zeros = dosed & np.any([_are_zero(column) for column in columns], axis=0)
        measured = dosed & np.any([is_nonzero(column) for column in columns], axis=0)
        if measured.any():  # Doses and samples share rows, and a first sample may well be 0.
            later = np.flatnonzero(zeros & (self.stamps.values > np.nanmin(self.stamps.values)))
            if not later.size:
                return self
            return self._with_warning(
                f"{self.table.place(int(later[0]))}: the 0 on this dose row is fitted, since dose "
                "rows here hold measurements too. If it is no measurement, empty the cell."
            )
        if not zeros.any():
            return self
        note = f"Skipped each 0 on a dose row ({zeros.sum():,} in all)."
        sheet = self._only(np.arange(len(self.table)), ~zeros, note)
        if self.flag_columns:
            return sheet
        return sheet._with_warning(
            f"{self.table.place(int(zeros.argmax()))}: a 0 on a dose row is read as no measurement "
            f"({zeros.sum():,} in all). If one was measured, give it a row of its own."
        )

    def _only(
        self, rows: Indices, sampled: Mask, *notes: str, flag: Column | None = None
    ) -> "Sheet":
        """Keep these rows. Where they are not `sampled`, empty their values and their `flag`."""
        table = self.table.only(rows.tolist())
        new = dict(zip(self.table.columns, table.columns, strict=True))
        for column in filter(None, (*self.observed.values(), flag)):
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
        return Sheet(self.source, table, stamps, independent, observed, design, self.excluded)


def is_nonzero(column: Column) -> Mask:
    filled = np.array([not is_missing(cell) for cell in column.cells], dtype=bool)
    return np.asarray(filled & ~_are_zero(column))


def _are_zero(column: Column) -> Mask:
    zeros = set(filter(is_zero, set(column.cells)))
    return np.array([cell in zeros for cell in column.cells], dtype=bool)


def unknown_column(name: str, sheets: Sequence[Sheet], reason: str) -> InputError:
    headers = dict.fromkeys(column.name for sheet in sheets for column in sheet.table.columns)
    return sheets[0].table.error(f"{unknown('column', name, headers)} ({reason})")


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
    file: ModelFile, sources: list[DataSource], axis: TimeAxis | None = None, measured: bool = True
) -> tuple[list[Sheet], TimeAxis]:
    """Read the tables and apply `where`. Without an `axis`, infer one from their times."""
    sheets = [_read(source, file, measured) for source in sources]
    stamps = [sheet.stamps for sheet in sheets if sheet.stamps]
    axis = axis or TimeAxis.of(stamps, file.origin, sources[0].reading.dates)
    for index, sheet in enumerate(sheets if measured else ()):
        for keys in (file.keys, sheet.source.keys):
            if "where" in keys:
                sheets[index] = sheets[index].selected(keys["where"], file, axis, keys != file.keys)
        sheets[index] = sheets[index].without_dose_placeholders(file)
    return [sheet.as_records(file, axis) for sheet in sheets], axis


def _conjuncts(node: Node) -> Iterator[Node]:
    if isinstance(node, Apply) and node.operation == "and":
        for argument in node.arguments:
            yield from _conjuncts(argument)
    else:
        yield node


def _rows_meeting(
    entry: Entry, node: Node, columns: dict[str, Column], times: Vector | None, axis: TimeAxis
) -> Mask:
    """Return which rows meet a condition on `columns` and `t`. An empty cell equals nothing."""
    scope = Scope("the data's columns", axis.time)
    inputs: list[tuple[Term, Any]] = []
    textual = {name for name, _ in compared_with_text(node)}
    for name in dict.fromkeys(names_in(node)):
        scope.declare(name, entry)
        symbol, column = scope.graph.symbol(), columns.get(name)
        if column and name in textual:
            labels = {label: index for index, label in enumerate(dict.fromkeys(column.cells))}
            scope.bind(name, Labelled(symbol, list(labels), no_property, no_property))
            inputs.append((symbol, np.array([labels[cell] for cell in column.cells], dtype=float)))
        else:
            scope.bind(name, symbol)
            inputs.append((symbol, column.numbers() if column else times))
    if not inputs or (term := scope.term(entry, _blank_is_unequal(node))).shape:
        raise entry.error('write a condition on the columns, as in `t > 0 and group == "A"`.')
    symbols, values = zip(*inputs, strict=True)
    truth = scope.graph.function(symbols, [term])(np.column_stack(values))[:, 0]
    return np.asarray(np.nan_to_num(truth) != 0)


def _blank_is_unequal(node: Node) -> Node:
    """Rewrite a condition so that `BLQ != 1` keeps the rows where that flag is empty."""
    match node:
        case Apply("!=", sides):
            return Apply("not", (_blank_is_unequal(Apply("==", sides)),))
        case Apply("and" | "or" | "not" as operation, parts):
            return Apply(operation, tuple(map(_blank_is_unequal, parts)))
    return Apply("finite", (node,))


def compared_with_text(node: Node) -> Iterator[tuple[str, str]]:
    """Yield each name that is compared with a text, and that text."""
    match node:
        case Apply("==" | "!=", (Name(name), str() as text) | (str() as text, Name(name))):
            yield name, text
        case Apply(_, arguments):
            for argument in arguments:
                yield from compared_with_text(argument)


def no_property(name: str) -> list[Any]:
    raise ExpressionError(f"a column has no properties. Remove `.{name}`.")
