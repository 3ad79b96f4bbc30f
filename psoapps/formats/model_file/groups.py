"""The grouping of data rows into experiments, such as the subjects of a study."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Indices, Mask, Vector
from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.sheets import Sheet, unknown_column
from psoapps.formats.nonmem.items import OBSERVATION
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.tables.notation import is_missing


class SheetRows(NamedTuple):
    sheet: Sheet
    rows: Indices

    def numbers(self, name: str) -> Vector:
        return self.sheet.numbers(self.sheet.design[name])[self.rows]

    def place(self, name: str, index: int) -> str:
        return self.sheet.design[name].place(int(self.rows[index]))

    def times(self, axis: TimeAxis, needed: Mask) -> Iterator[tuple[int, float]]:
        """Return the index and time of each needed row. No such time may be empty."""
        stamps = self.sheet.stamps
        assert stamps is not None
        rows = self.rows[needed]
        times = axis.times(replace(stamps, values=stamps.values[rows]))
        if np.isnan(times).any():
            raise InputError(
                f"{stamps.column.place(int(rows[np.isnan(times)][0]))}: this is empty, but the row "
                "has a dose or an input. Fill it in, or remove the row."
            )
        return zip(np.flatnonzero(needed).tolist(), times, strict=True)


@dataclass
class Group:
    """The data rows of one experiment, with its own constants and initial values."""

    name: str = ""
    parts: list[SheetRows] = field(default_factory=list)
    constants: dict[str, Entry] = field(default_factory=dict)
    initial: dict[str, Entry] = field(default_factory=dict)
    all_columns: Collection[str] = ()  # These design columns occur in at least one table.
    default_start: float = np.inf  # Without data, it starts at the first time to be simulated.
    subject: "Group | None" = None  # The whole, if this is one of several occasions of a subject.

    @property
    def recorded(self) -> SheetRows | None:
        """Return the part that holds its NONMEM records."""
        return next((part for part in self.parts if part.sheet.records), None)

    @property
    def title(self) -> str:
        return f"experiment {self.name!r}" if self.name else "the experiment"

    @property
    def place(self) -> str:
        return self.parts[0].sheet.table.place(int(self.parts[0].rows[0]))

    def parts_with(self, name: str, entry: Entry) -> list[SheetRows]:
        """Return the parts that have this column, or raise an error that cites `entry`."""
        if parts := [part for part in self.parts if name in part.sheet.design]:
            return parts
        if not self.parts:
            raise entry.error(
                f"{name!r} must come from a data column, but there are no data. Use the "
                "model.yaml that a fit wrote, name a file under `data`, give a table to --times, "
                "or give it a value."
            )
        if name in self.all_columns:
            raise entry.error(
                f"{self.title} has no row in the table with {name!r}. Add one, or check its name "
                "there."
            )
        reason = f"{entry.place} needs it, and the model does not define it."
        raise unknown_column(name, [part.sheet for part in self.parts], reason)

    def covariate(
        self,
        name: str,
        entry: Entry,
        read: Callable[[SheetRows], Vector] | None = None,
        labels: Sequence[str] = (),
    ) -> float:
        """Return a column's one value in this experiment. Some of its rows may be empty.

        For a column of text, `read` gives each cell's index among the `labels`.
        """
        found: dict[float, str] = {}
        for part in (parts := self.parts_with(name, entry)):
            numbers = read(part) if read else part.numbers(name)
            values, firsts = np.unique(numbers, return_index=True)
            for index in np.sort(firsts[~np.isnan(values)])[:2]:
                found.setdefault(float(numbers[index]), part.place(name, index))
        if not found:
            raise InputError(f"{parts[0].place(name, 0)}: {self.title} has no value. Fill it in.")
        (first, before), *others = found.items()
        if others:
            other, place = others[0]
            here, there = (repr(labels[int(x)]) if labels else f"{x:.10g}" for x in (other, first))
            raise InputError(
                f"{place}: this is {here}, but {self.title} has {there} at {before}. A "
                "constant has one value in an experiment. Correct it, tell the experiments apart "
                "with `experiments: {by: COLUMN}`, or list it under `inputs` if it varies in time."
            )
        return first

    def first_time(self, axis: TimeAxis) -> float:
        own = (
            replace(s.stamps, values=s.stamps.values[rows]) for s, rows in self.parts if s.stamps
        )
        times = map(axis.times, own)
        return float(np.nanmin(np.concatenate([[self.default_start], *times])))

    def add_conditions(self, keys: Mapping[str, Entry]) -> None:
        for key, own in (("constants", self.constants), ("initial", self.initial)):
            for name, entry in (keys[key].mapping() if key in keys else {}).items():
                if (earlier := own.setdefault(name, entry)).plain() != entry.plain():
                    raise entry.error(
                        f"{self.title} has another {name!r} at {earlier.place}. Remove one, or "
                        "tell them apart: without `by`, each item of `data` is an experiment."
                    )


def read_groups(file: ModelFile, sheets: Sequence[Sheet]) -> list[Group]:
    """Return the experiments, in the order in which they first appear.

    With `nonmem`, a subject whose time starts afresh gives several, which share its name.
    """
    groups: dict[str, Group] = {}
    protocol, common = file.protocol, []
    for sheet, label in zip(sheets, _sheet_labels(file, sheets), strict=True):
        unlabelled = not (protocol.by_columns and sheet.design.keys() & protocol.by_columns)
        # A table of doses or covariates that names no experiment applies to all of them.
        if unlabelled and not sheet.observed and any(each.observed for each in sheets):
            common.append(SheetRows(sheet, np.arange(len(sheet.table))))
            continue
        for name, rows in _labelled_rows(file, sheet, label).items():
            group = groups.setdefault(name, Group(name))
            group.parts.append(SheetRows(sheet, np.array(rows)))
            group.add_conditions(sheet.source.keys)
        capacity.EXPERIMENTS.require(len(groups), sheet.table.source)
    # Only a file that names experiments needs those that `where` has left out.
    names_some = protocol.experiments.keys() - {"by"}
    excluded = set(_excluded_names(file, sheets)) if names_some else set()
    for key, section in protocol.experiments.items():
        for name, entry in section.mapping().items() if key != "by" else ():
            if not sheets or name in groups:
                groups.setdefault(name, Group(name)).add_conditions({key: entry})
            elif name not in excluded:
                cause = unknown("experiment", name, groups)
                raise entry.error(f"there are no data for it: {cause}")
    _require_one_spelling(groups.values())
    for group in groups.values():
        group.parts += common
        group.all_columns = [name for sheet in sheets for name in sheet.design]
    if file.nonmem and sheets:
        occasions = [each for group in groups.values() for each in _occasions(group)]
        return list(filter(_is_observed, occasions)) or occasions
    return list(groups.values()) or [Group()]


def subjects_left_out(file: ModelFile, sheets: Sequence[Sheet], kept: Collection[str]) -> list[str]:
    """Return the subjects that have rows, but no measurement to fit."""
    pairs = zip(sheets, _sheet_labels(file, sheets), strict=True)
    names = (name for s, label in pairs if s.items for name in _labelled_rows(file, s, label))
    return [name for name in dict.fromkeys(names) if name not in kept]


def _occasions(group: Group) -> list[Group]:
    timed = [part for part in group.parts if part.sheet.records]
    if len(timed) > 1:
        first, second = (sheet.table.place(int(rows[0])) for sheet, rows in timed[:2])
        raise InputError(
            f"{second}: subject {group.name!r} also has records at {first}, so their order is not "
            "known. Put them in one table, or if these are two subjects, add `experiments: {by: "
            "[file, ID]}`."
        )
    if not timed or not (records := timed[0].sheet.records):
        return [group]
    if len(spans := records.occasions(timed[0].rows)) == 1:
        return [group]
    others = [part for part in group.parts if part is not timed[0]]
    return [
        replace(group, parts=[SheetRows(timed[0].sheet, rows), *others], subject=group)
        for rows in spans
    ]


def _is_observed(group: Group) -> bool:
    """Return whether it has a measurement, or in a table of times, an observation record."""
    for sheet, rows in group.parts:
        if sheet.observed and any(own[rows].any() for own in sheet.samples.values()):
            return True
        if sheet.items and not sheet.observed and (sheet.items.evid[rows] == OBSERVATION).any():
            return True
    return False


def experiments_of(sheet: Sheet, groups: Sequence[Group]) -> Indices:
    """Return the index of the experiment that each row of the sheet belongs to."""
    numbers = np.zeros(len(sheet.table), dtype=np.int64)
    for number, group in enumerate(groups):
        for part in group.parts:
            if part.sheet is sheet:
                numbers[part.rows] = number
    return numbers


def _require_one_spelling(groups: Collection[Group]) -> None:
    spellings: dict[float | str, Group] = {}
    for group in (each for each in groups if each.parts):
        other = spellings.setdefault(Entry(group.name, "").plain(), group)  # 1 equals 01 here.
        if other is not group:
            raise InputError(
                f"{group.place}: is {group.name!r} the same experiment as {other.name!r} at "
                f"{other.place}? Write them alike, or give them names that differ more."
            )


def _excluded_names(file: ModelFile, sheets: Sequence[Sheet]) -> Iterator[str]:
    for sheet, label in zip(sheets, _sheet_labels(file, sheets), strict=True):
        if sheet.excluded:
            yield from _labelled_rows(file, sheet.excluded, label, lenient=True)


def _sheet_labels(file: ModelFile, sheets: Sequence[Sheet]) -> list[dict[str, str]]:
    """Return each sheet's label for `by: file`, for `by: sheet`, and (under "") without `by`."""
    paths = [sheet.source.path for sheet in sheets]
    files = [path.stem if path else s.source.name for path, s in zip(paths, sheets, strict=True)]
    if len(set(files)) < len(set(paths)):
        files = list(map(str, paths))
    tabs = [sheet.table.sheet or name for sheet, name in zip(sheets, files, strict=True)]
    both = [f"{name}/{tab}" for name, tab in zip(files, tabs, strict=True)]
    numbers = [str(number + 1) for number in range(len(sheets))]
    unique = next(names for names in (files, tabs, both, numbers) if len(set(names)) == len(names))
    if not file.has_experiments or sum(bool(sheet.observed) for sheet in sheets) < 2:
        unique = [""] * len(sheets)
    labels = []
    for sheet, *names in zip(sheets, files, tabs, unique, strict=True):
        if given := sheet.source.keys.get("name"):
            names = [given.text()] * 3
        labels.append(dict(zip(("file", "sheet", ""), names, strict=True)))
    return labels


def _labelled_rows(
    file: ModelFile, sheet: Sheet, labels: Mapping[str, str], lenient: bool = False
) -> dict[str, list[int]]:
    cells: list[Sequence[str]] = []
    for name, entry in (file.protocol.by or {"": Entry("", "")}).items():
        if name in labels:
            cells.append([labels[name]] * len(sheet.table))
        else:
            Group(parts=[SheetRows(sheet, np.arange(0))]).parts_with(name, entry)  # It must exist.
            cells.append(sheet.design[name].cells)
    used = [c.cells for c in (*sheet.observed.values(), *sheet.design.values())]
    rows = defaultdict(list)
    for row, label in enumerate(zip(*cells, strict=True)):
        if all(label) or not file.protocol.by:
            rows["/".join(label)].append(row)
        elif not (lenient or all(is_missing(column[row]) for column in used)):
            raise InputError(
                f"{sheet.design[list(file.protocol.by)[label.index('')]].place(row)}: this is "
                "empty, so the row is in no experiment. Fill it in on every row."
            )
    return rows
