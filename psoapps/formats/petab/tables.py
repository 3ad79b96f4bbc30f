"""The files of a PEtab problem. Its tables have a fixed layout, so nothing in them is guessed."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import zip_longest
from pathlib import Path

from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import read_text

_FILE_LISTS = ("sbml_files", "condition_files", "measurement_files", "observable_files")
_OPTIONAL = (
    *("preequilibrationConditionId", "observableParameters", "noiseParameters"),  # Measurements
    *("noiseDistribution", "observableTransformation"),  # Observables
    *("objectivePriorType", "objectivePriorParameters", "nominalValue"),  # Parameters
)
_MISSPELLING_SIMILARITY = 0.88  # A long name with a letter or two wrong is this similar.
_UNSUPPORTED = {
    "extensions": "extensions",
    "mapping_files": "mapping tables",
    "model_files": "version 2's `model_files`",
}


@dataclass(frozen=True)
class PetabRow:
    path: Path
    line: int
    cells: dict[str, str]

    def __getitem__(self, column: str) -> Entry:
        """Return a cell, which is empty if it is NaN or there is no such column."""
        text = self.cells.get(column, "")
        place = f"{self.path}, line {self.line}, column {column!r}"
        return Entry("" if text.lower() == "nan" else text, place, column)

    def number(self, column: str) -> float:
        """Return a cell's number, which may be infinite."""
        text = self[column].text().lower()
        return float(text) if text.lstrip("+-") in ("inf", "infinity") else self[column].number()

    def choice(self, column: str, *choices: str) -> str:
        """Return a cell's value among the choices, or the first of them if it is empty."""
        return self[column].one_of(*choices) if self[column].value else choices[0]


@dataclass(frozen=True)
class PetabTables:
    sbml: Path
    parameters: dict[str, PetabRow]
    conditions: dict[str, PetabRow]
    observables: dict[str, PetabRow]
    measurements: list[PetabRow]
    paths: list[Path]

    @classmethod
    def read(cls, file: ModelFile) -> "PetabTables":
        keys = file.root.mapping()
        if (version := keys["format_version"]).text().partition(".")[0] != "1":
            raise version.error(
                f"PEtab version {version.text()} is not supported. Give the problem in version 1."
            )
        _refuse_unsupported(keys, ("format_version", "parameter_file", "problems"), file.root)
        if len(problems := keys["problems"].sequence()) != 1:
            raise keys["problems"].error("only one item under `problems` is supported. Merge them.")
        own = problems[0].mapping()
        _refuse_unsupported(own, _FILE_LISTS, problems[0], "visualization_files")
        named = {key: own[key] for key in _FILE_LISTS} | {"parameter_file": keys["parameter_file"]}
        paths = {key: [file.folder / e.text() for e in named[key].listed()] for key in named}
        if len(paths["sbml_files"]) != 1:
            raise own["sbml_files"].error("several SBML models are not supported. Name just one.")
        measured = ("observableId", "simulationConditionId", "measurement", "time")
        if not (measurements := _rows(paths["measurement_files"], measured)):
            raise own["measurement_files"].error("there are no measurements. Add some.")
        return cls(
            paths["sbml_files"][0],
            _keyed(paths["parameter_file"], "parameterId", "parameterScale", "estimate"),
            _keyed(paths["condition_files"], "conditionId"),
            _keyed(paths["observable_files"], "observableId", "observableFormula", "noiseFormula"),
            measurements,
            [*filter(None, [file.path]), *(path for each in paths.values() for path in each)],
        )


def _refuse_unsupported(
    keys: dict[str, Entry], required: Sequence[str], whole: Entry, *ignored: str
) -> None:
    for key, entry in keys.items():
        if key in _UNSUPPORTED and entry.value:
            raise entry.error(f"PEtab {_UNSUPPORTED[key]} are not supported. Give plain version 1.")
        if key not in (*required, *ignored, *_UNSUPPORTED):
            raise entry.error(unknown("PEtab key", key, [*required, *ignored]))
    for key in required:
        if key not in keys or not keys[key].value:
            raise whole.error(f"this PEtab problem has no `{key}`. Add it.")


def _keyed(paths: Sequence[Path], key: str, *required: str) -> dict[str, PetabRow]:
    rows: dict[str, PetabRow] = {}
    for row in _rows(paths, (key, *required)):
        if not (cell := row[key]).value:
            raise cell.error("this is empty. Give it an id, or remove the row.")
        if (earlier := rows.setdefault(cell.text(), row)).cells != row.cells:
            raise cell.error(f"{cell.text()!r} is also at {earlier[key].place}. Remove one.")
    return rows


def _rows(paths: Sequence[Path], required: Sequence[str]) -> list[PetabRow]:
    rows = []
    for path in paths:
        text = read_text(path).lstrip("\n")
        separator = next((each for each in "\t;," if each in text.partition("\n")[0]), "\t")
        lines = csv.reader(io.StringIO(text), delimiter=separator)
        try:
            header = [cell.strip() for cell in next(lines, [])]
            found = [(lines.line_num, [cell.strip() for cell in cells]) for cells in lines]
        except csv.Error as error:
            raise InputError(f"{path}, line {lines.line_num}: {error}. Check its quotes.") from None
        for name in (*required, *filter(None, header)):
            if header.count(name) != 1:
                fault = f"has {header.count(name)} columns" if name in header else "has no column"
                raise InputError(f"{path}, line 1: the header {fault} {name!r}. PEtab needs one.")
        if "conditionId" not in required:  # A condition table's columns are the model's own ids.
            _refuse_misspellings(path, header)
        for line, cells in found:
            padded = list(zip_longest(header, cells, fillvalue=""))
            if any(cell and not name for name, cell in padded):
                raise InputError(f"{path}, line {line}: a cell has no header. Check separators.")
            if any(cells):
                rows.append(PetabRow(path, line, {name: cell for name, cell in padded if name}))
    return rows


def _refuse_misspellings(path: Path, header: Sequence[str]) -> None:
    """Refuse a misspelt optional column, which would pass as an extra column."""
    absent = {name.lower(): name for name in _OPTIONAL if name not in header}
    for name in header:
        near = get_close_matches(name.lower(), absent, 1, _MISSPELLING_SIMILARITY)
        if near and name not in _OPTIONAL:
            meant = absent[near[0]]
            raise InputError(f"{path}, line 1: {name!r} would be ignored. Did you mean {meant!r}?")
