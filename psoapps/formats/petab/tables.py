"""The tables of a PEtab problem. They have a fixed layout, so nothing in them is guessed."""

import csv
import io
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, Self

from psoapps.core import capacity
from psoapps.core.errors import InputError, unknown
from psoapps.formats.petab.files import PetabFiles
from psoapps.formats.petab.formulas import FormulaReader
from psoapps.formats.sbml.model import SbmlModel
from psoapps.inputs.entry import Entry
from psoapps.inputs.tables.grid import GridRow, filled_rows
from psoapps.inputs.text import read_text
from psoapps.symbolic.syntax import names_in


class _Columns(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    outdated: tuple[str, ...] = ()  # They change the objective in version 1, and not in this one.


LABELS = ("conditionId", "conditionName")  # The other columns of version 1 are targets.
_FORMULAS = ("observableId", "observableFormula", "noiseFormula")
_OVERRIDES = ("observableParameters", "noiseParameters")
_COLUMNS = {
    1: {
        "parameter_files": _Columns(
            ("parameterId", "parameterScale", "estimate"),
            ("objectivePriorType", "objectivePriorParameters", "nominalValue"),
        ),
        "condition_files": _Columns(("conditionId",)),
        "observable_files": _Columns(_FORMULAS, ("noiseDistribution", "observableTransformation")),
        "measurement_files": _Columns(
            ("observableId", "simulationConditionId", "measurement", "time"),
            ("preequilibrationConditionId", *_OVERRIDES),
        ),
    },
    2: {
        "parameter_files": _Columns(
            ("parameterId", "estimate"),
            ("priorDistribution", "priorParameters", "nominalValue"),
            ("objectivePriorType",),
        ),
        "condition_files": _Columns(("conditionId", "targetId", "targetValue")),
        "experiment_files": _Columns(("experimentId", "time", "conditionId")),
        "mapping_files": _Columns(("petabEntityId", "modelEntityId")),
        "observable_files": _Columns(
            _FORMULAS,
            ("noiseDistribution", "observablePlaceholders", "noisePlaceholders"),
            ("observableTransformation",),
        ),
        "measurement_files": _Columns(
            ("observableId", "measurement", "time"),
            ("experimentId", "modelId", *_OVERRIDES),
            ("simulationConditionId", "preequilibrationConditionId"),
        ),
    },
}
_MISSPELLING_SIMILARITY = 0.88  # A long name with a letter or two wrong is this similar.
# PEtab's own library reads these as empty cells, because pandas does.
_BLANKS = frozenset({"NA", "N/A", "n/a", "#NA", "#N/A", "<NA>", "NULL", "null", "None"})


@dataclass(frozen=True)
class PetabRow:
    path: Path
    line: int
    cells: dict[str, str]
    blanks: frozenset[str] = frozenset()  # What else than NaN stands for an empty cell.

    def __getitem__(self, column: str) -> Entry:
        """Return a cell, which is empty if it is NaN or there is no such column."""
        text = self.cells.get(column, "")
        place = f"{self.path}, line {self.line}, column {column!r}"
        is_blank = text.lower() in ("nan", "-nan") or text in self.blanks
        return Entry("" if is_blank else text, place, column)

    def number(self, column: str) -> float:
        """Return a cell's number, which may be infinite."""
        return extended_number(self[column])

    def parts(self, column: str) -> list[Entry]:
        """Return the items of a cell that lists them between semicolons."""
        cell = self[column]
        texts = cell.text().split(";") if cell.value else []
        return [replace(cell, value=text.strip()) for text in texts]

    def choice(self, column: str, *choices: str) -> str:
        """Return a cell's value among the choices, or the first of them if it is empty."""
        return self[column].one_of(*choices) if self[column].value else choices[0]


def extended_number(cell: Entry) -> float:
    text = cell.text().lower()
    unsigned = text[1:] if text.startswith(("+", "-")) else text
    return float(text) if unsigned in ("inf", "infinity") else cell.number()


def referenced(cell: Entry, known: Collection[str], kind: str) -> str:
    """Return the id in a cell, which another table must define."""
    if cell.text() not in known:
        raise cell.error(unknown(kind, cell.text(), known))
    return cell.text()


@dataclass(frozen=True)
class PetabTables:
    version: int
    parameters: dict[str, PetabRow]
    observables: dict[str, PetabRow]
    conditions: list[PetabRow]
    experiments: list[PetabRow]
    measurements: list[PetabRow]
    formulas: FormulaReader
    cautions: list[str]

    @classmethod
    def read(cls, files: PetabFiles, sbml: SbmlModel) -> Self:
        layout = _COLUMNS[files.version]
        found = {key: _rows(paths, layout[key]) for key, paths in files.tables.items()}
        ids = frozenset({*sbml.places, *_value_ids(found, files.version)})
        labelled = [*found.get("condition_files", ()), *found.get("experiment_files", ())]
        labels = {row.cells.get("experimentId", row.cells["conditionId"]) for row in labelled}
        blanks = _BLANKS - ids - labels  # A species may well be called NA.
        rows = {key: [replace(row, blanks=blanks) for row in found.get(key, ())] for key in layout}
        if not (measurements := rows["measurement_files"]):
            raise InputError(
                f"{files.tables['measurement_files'][0]}: there are no measurements. Add some."
            )
        for row in measurements if files.model_id else ():
            if row["modelId"].value:
                referenced(row["modelId"], [files.model_id], "model")
        aliases = _aliases(keyed(rows.get("mapping_files", ()), "petabEntityId"), sbml)
        return cls(
            version=files.version,
            parameters=keyed(rows["parameter_files"], "parameterId"),
            observables=keyed(rows["observable_files"], "observableId"),
            conditions=rows["condition_files"],
            experiments=rows.get("experiment_files", []),
            measurements=measurements,
            formulas=FormulaReader(files.version, ids, aliases),
            cautions=[text for key in rows for text in _outdated(rows[key], layout[key])],
        )

    @cached_property
    def mentioned(self) -> set[str]:
        """The ids that a formula, a condition's value or an override uses."""
        cells = [row[column] for row in self.observables.values() for column in _FORMULAS[1:]]
        cells += [part for row in self.measurements for c in _OVERRIDES for part in row.parts(c)]
        for row in self.conditions:
            columns = row.cells.keys() - LABELS if self.version == 1 else ["targetValue"]
            cells += [row[column] for column in columns]
        distinct = {cell.text(): cell for cell in cells if cell.value}
        return {name for cell in distinct.values() for name in names_in(self.formulas(cell))}


def keyed(listed: Sequence[PetabRow], key: str) -> dict[str, PetabRow]:
    rows: dict[str, PetabRow] = {}
    for row in listed:
        if (earlier := rows.setdefault(name := required_id(row[key]), row)).cells != row.cells:
            raise row[key].error(f"{name!r} is also at {earlier[key].place}. Remove one.")
    return rows


def required_id(cell: Entry) -> str:
    if not cell.value:
        raise cell.error("this is empty. Give it an id, or remove the row.")
    return cell.text()


def _value_ids(tables: Mapping[str, Sequence[PetabRow]], version: int) -> Iterator[str]:
    """Yield the ids that the tables define for use in formulas."""
    defining = {"parameter_files": "parameterId", "mapping_files": "petabEntityId"}
    for key, column in (defining | {"observable_files": "observableId"}).items():
        yield from (row.cells[column] for row in tables.get(key, ()))
    for row in tables.get("condition_files", ()):
        yield from row.cells if version == 1 else [row.cells["targetId"]]
    for row in tables["observable_files"]:
        declared = (*row.parts("observablePlaceholders"), *row.parts("noisePlaceholders"))
        yield from {part.text() for part in declared} - _BLANKS


def maps_local_parameters(files: PetabFiles) -> bool:
    """Return whether the mapping table names a local parameter, which then needs an id."""
    rows = _rows(files.tables.get("mapping_files", ()), _COLUMNS[2]["mapping_files"])
    return any("." in row["modelEntityId"].text() for row in rows)


def _aliases(mapping: Mapping[str, PetabRow], sbml: SbmlModel) -> dict[str, str]:
    """Return the model's id for each id of the mapping table. Other rows only annotate."""
    aliases = dict[str, str]()
    for alias, row in mapping.items():
        if (cell := row["modelEntityId"]).text() in ("", alias):
            continue
        name = _promoted(cell, sbml) if "." in cell.text() else referenced(cell, sbml.places, "id")
        if alias in sbml.places and alias != name:
            raise row["petabEntityId"].error(f"the model has its own {alias!r}. Choose another id.")
        if name in aliases.values():
            raise cell.error(f"an earlier row maps {cell.text()!r} too. Remove one.")
        aliases[alias] = name
    return {alias: name for alias, name in aliases.items() if alias != name}


def _promoted(cell: Entry, sbml: SbmlModel) -> str:
    """Return the id of a local parameter, which the cell gives as REACTION.PARAMETER."""
    reaction, _, local = cell.text().partition(".")
    referenced(replace(cell, value=reaction), sbml.reactions, "reaction")
    if (name := f"{reaction}_{local}") not in sbml.places:
        raise cell.error(f"{reaction!r} has no local parameter {local!r}. Check its spelling.")
    if name in (*sbml.parameters, *sbml.species, *sbml.compartments, *sbml.reactions):
        raise cell.error(f"this would get the id {name!r}, which the model has. Rename that one.")
    return name


def _outdated(rows: Sequence[PetabRow], columns: _Columns) -> Iterator[str]:
    for column in columns.outdated:
        if row := next((row for row in rows if row[column].text() not in ("", "lin")), None):
            yield f"{row[column].place}: this column is ignored, since version 2 doesn't have it."


def _rows(paths: Sequence[Path], columns: _Columns) -> list[PetabRow]:
    return [row for path in paths for row in _rows_of_file(path, columns)]


def _rows_of_file(path: Path, columns: _Columns) -> Iterator[PetabRow]:
    header, *lines = [*filled_rows(_lines(path), f"{path}, line")] or [GridRow(1, [])]
    place, counts = f"{path}, line {header.number}", Counter(header.cells)
    for name in (*columns.required, *filter(None, header.cells)):
        if counts[name] > 1:
            raise InputError(
                f"{place}: the header has {counts[name]} columns {name!r}. PEtab needs one."
            )
        if not counts[name]:
            raise InputError(f"{place}: the header has no column {name!r}. PEtab needs one.")
    _refuse_misspellings(place, header.cells, columns.optional)
    capacity.CELLS.require(len(header.cells) * len(lines), path)  # Short rows get filled out.
    for number, cells in lines:
        padded = list(zip_longest(header.cells, cells, fillvalue=""))
        if any(cell and not name for name, cell in padded):
            raise InputError(f"{path}, line {number}: a cell has no header. Check separators.")
        yield PetabRow(path, number, {name: cell for name, cell in padded if name})


def _lines(path: Path) -> Iterator[GridRow]:
    """Yield each row's cells, with the number of the line on which it starts."""
    text = read_text(path)
    first_line = text.lstrip("\n").partition("\n")[0]
    separator = next((each for each in "\t;," if each in first_line), "\t")
    reader, number = csv.reader(io.StringIO(text), delimiter=separator), 1
    try:
        for cells in reader:
            if any(separator in cell.partition("\n")[2] for cell in cells):
                raise InputError(
                    f"{path}, line {number}: a quotation mark opens here, and the rows below are "
                    "read as part of its cell. Close it, or remove it."
                )
            yield GridRow(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}. Check its quotes.") from None


def _refuse_misspellings(place: str, header: Sequence[str], optional: Sequence[str]) -> None:
    """Refuse a misspelt optional column, which would pass as an extra column."""
    absent = {name.lower(): name for name in optional if name not in header}
    for name in header:
        near = get_close_matches(name.lower(), absent, 1, _MISSPELLING_SIMILARITY)
        if near and name not in optional:
            meant = absent[near[0]]
            raise InputError(f"{place}: {name!r} would be ignored. Did you mean {meant!r}?")
