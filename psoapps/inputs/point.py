"""Reads a design: a file of `name: value`, or a result.json."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import listing, unknown
from psoapps.core.result import FORMAT
from psoapps.core.variables import Space
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry


@dataclass(frozen=True)
class PointFile:
    variables: Entry
    problem: str | None = None  # What a result was solved for, and with which settings.
    settings: Entry | None = None

    @classmethod
    def read(cls, path: Path) -> "PointFile":
        root = read_document(path)
        keys = root.mapping()
        if "variables" not in keys or not isinstance(keys["variables"].value, dict):
            return cls(root)
        if "format" in keys and keys["format"].number() > FORMAT:
            raise keys["format"].error(
                f"this result has format {keys['format'].text()}, from a newer psoapps. "
                "Upgrade psoapps to read it."
            )
        problem = keys["problem"].text() if "problem" in keys else None
        return cls(keys["variables"], problem, keys.get("settings"))

    def settings_for(self, problem: str) -> dict[str, object]:
        if self.settings is None or problem != self.problem:
            return {}
        return {name: entry.text() for name, entry in self.settings.mapping().items()}

    def values(self, space: Space) -> Vector:
        given, known = self.variables.mapping(), set(space.names)
        fix = "If the point is for other settings, give them with --set."
        for name, entry in given.items():
            if name not in known:
                raise entry.error(f"{unknown('variable', name, space.names)} {fix}")
        if missing := [name for name in space.names if name not in given]:
            raise self.variables.error(
                f"there is no value for {listing(missing)}. Add a `name: value` for each. {fix}"
            )
        return np.array([given[name].number() for name in space.names])
