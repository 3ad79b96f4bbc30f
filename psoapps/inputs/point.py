"""The reader of one design, from a file of `name: value` or from a result.json."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.entries import grouped
from psoapps.core.errors import InputError, listing, shape_in_words, unknown
from psoapps.core.space import Space
from psoapps.inputs.design_table import read_design_table
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.shapes import cells_of, entry_names
from psoapps.inputs.values import read_value, require_permutation


@dataclass(frozen=True)
class PointFile:
    variables: Entry
    problem: str | None = None  # The problem that a stored result belongs to.
    settings: Entry | None = None  # The constants that were set for that result.
    t0: Entry | None = None  # The date that a fit's times count from.
    population: Entry | None = None  # What a population fit found of its random effects.

    @classmethod
    def read(cls, path: Path) -> "PointFile":
        is_folder = os.path.isdir(path)  # noqa: PTH112  # `Path.is_dir` raises for too long a name.
        if path.suffix.lower() == ".csv" and (design := read_design_table(path)):
            return cls(design)
        if is_folder or path.suffix.lower() in (".csv", ".html"):
            stored = (path if is_folder else path.parent) / "result.json"
            raise InputError(
                f"{path} is not a point. Give a YAML or JSON file of `name: value`, or {stored}."
            )
        return cls.of(read_document(path))

    @classmethod
    def of(cls, root: Entry) -> "PointFile":
        keys = root.mapping()
        if "variables" not in keys or not isinstance(keys["variables"].value, dict):
            return cls(root)
        root.require_format("result")
        problem = keys["problem"].text() if "problem" in keys else None
        details = keys["details"].value if "details" in keys else None
        t0, population = (
            map(details.get, ("t0", "population")) if isinstance(details, dict) else (None, None)
        )
        t0 = t0 if t0 and t0.value else None
        return cls(keys["variables"], problem, keys.get("settings"), t0, population)

    def settings_for(self, problem: str) -> dict[str, object]:
        if self.settings is None or problem != self.problem:
            return {}
        return {name: entry.plain() for name, entry in self.settings.mapping().items()}

    def values(self, space: Space, defaults: Vector | None = None) -> Vector:
        """Return the value of each variable. Without `defaults`, the file must give them all."""
        if (chosen := space.chosen) is not space:
            return np.asarray(np.r_[self.values(chosen), space.lower[len(chosen) :]])
        given, known = self._flattened(), set(space.names)
        fix = "If the point is for other settings, give them with --set."
        for name, entry in given.items():
            if name not in known and name.partition("[")[0] in known:
                raise entry.error(
                    f"{name!r} is one of several values, but here there is just one. If this is a "
                    "fit to several experiments, use the model.yaml that it wrote."
                )
            if name not in known:
                sizes = _other_size(name, given, space.names)
                raise entry.error(f"{sizes or unknown('variable', name, space.names)} {fix}")
        if defaults is None and (missing := [name for name in space.names if name not in given]):
            sizes = _other_size(missing[0], given, space.names)
            raise self.variables.error(
                f"there is no value for {listing(missing)}. "
                f"{sizes or 'Add a `name: value` for each.'} {fix}"
            )
        values = np.zeros(len(space)) if defaults is None else defaults.copy()
        for index, variable in enumerate(space.variables):
            if variable.name in given:
                values[index] = read_value(given[variable.name], variable)
        for columns in space.permutations:
            name = space.variables[columns.start].permutation
            require_permutation(values[columns].tolist(), name, self.variables)
        return values

    def _flattened(self) -> dict[str, Entry]:
        """Return one entry for each scalar, so that `bar: [1, 2]` gives `bar[0]` and `bar[1]`."""
        given: dict[str, Entry] = {}
        for name, entry in self.variables.mapping().items():
            cells = cells_of(entry, None)
            items = dict(zip(entry_names(name, cells.shape), cells.flat, strict=True))
            if repeated := [key for key in items if key in given]:
                raise entry.error(f"{repeated[0]!r} is given twice. Remove one.")
            given |= items
        return given


def _other_size(entry: str, given: Iterable[str], wanted: Iterable[str]) -> str:
    """Return a sentence with both sizes of this entry's array if they differ, or else nothing."""
    name = entry.partition("[")[0]
    has, needs = (
        next((each.shape for each in grouped(names) if each.name == name), ())
        for names in (given, wanted)
    )
    if not has or not needs or has == needs:
        return ""
    return f"{name!r} has {shape_in_words(has)} here, but {shape_in_words(needs)} in the problem."
