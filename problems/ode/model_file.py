"""A model file as the user wrote it: all that can be known before the data are read."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import yaml

from psoapps.core.errors import InputError
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.source import READING_KEYS, Reading, Source

FORMAT = 1
_KEYS = (
    "name", "title", "description", "equations", "initial", "t0", "constants", "parameters", "let",
    "observe", "noise", "loss", "derived", "independent", "implicit", "data", *READING_KEYS,
    "solver", "format",
)  # fmt: skip
_DERIVATIVE = re.compile(r"d ?(\w+) ?/ ?dt|(\w+)'")
_DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".dat")


@dataclass(frozen=True)
class ModelFile:
    root: Entry
    path: Path | None = None  # None for a model given as a dict.

    @classmethod
    def read(cls, source: object) -> "ModelFile":
        if isinstance(source, Mapping):
            return cls(Entry.of(source, "model"))
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"a {type(source).__name__} is not a model. First give the path of a model file, "
                "or its keys in a dict, and then the data."
            )
        if "\n" in str(source):
            raise InputError("the model is text, not a path. Save it as a file, or give a dict.")
        if Path(source).suffix.lower() in _DATA_SUFFIXES:
            raise InputError(f"{source} looks like data. Give the model file first, then the data.")
        return cls(read_document(Path(source)), Path(source))

    @cached_property
    def keys(self) -> dict[str, Entry]:
        given = self.root.mapping()
        if "format" in given and given["format"].number() > FORMAT:
            raise given["format"].error("this file is for a newer psoapps. Upgrade psoapps.")
        if "variables" in given:
            raise given["variables"].error(
                "a model has `parameters`. A file with `variables` is for `psoapps solve`."
            )
        keys = {key: e for key, e in self.root.mapping(_KEYS).items() if e.value is not None}
        if not keys.keys() & {"equations", "observe", "implicit"}:
            raise self.root.error(
                "the model has no `equations`. Add them, or `observe` for a plain curve."
            )
        dynamic = "equations" in keys
        for key in ("independent", "implicit") if dynamic else ("initial",):
            if key in keys:
                kind = "a plain curve, which has no" if dynamic else "a model with"
                raise keys[key].error(f"`{key}` is for {kind} `equations`. Remove it.")
        return keys

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    @property
    def name(self) -> str:
        return self.text("name") or (self.path.stem if self.path else "model")

    def text(self, key: str) -> str:
        return self.keys[key].text() if key in self.keys else ""

    def section(self, key: str) -> dict[str, Entry]:
        return self.keys[key].mapping() if key in self.keys else {}

    @cached_property
    def equations(self) -> dict[str, Entry]:
        """By state, which may also be written as dS/dt or S'."""
        equations: dict[str, Entry] = {}
        for key, entry in self.section("equations").items():
            name = (match[1] or match[2]) if (match := _DERIVATIVE.fullmatch(key)) else key
            if equations.setdefault(name, entry) is not entry:
                raise entry.error(f"{name!r} has two equations. Remove one.")
        return equations

    @property
    def independent(self) -> dict[str, Entry]:
        """The columns that a plain curve takes. With none, it is a curve of the time."""
        if (entry := self.keys.get("independent")) is None:
            return {}
        return {
            e.text(): e for e in ([entry] if isinstance(entry.value, str) else entry.sequence())
        }

    @property
    def observed(self) -> list[str]:
        """The columns that it could be fitted to."""
        return list(self.section("observe") or self.equations or self.section("implicit"))

    def sources(self, data: Sequence[object], flags: Mapping[str, Entry]) -> list[Source]:
        """The data given, or else those that the file names. `flags` override its settings."""
        shared = Reading().updated(self.keys)
        if data:
            return Source.each(data, shared.updated(flags))
        sources = []
        for keys in self._data():
            reading = shared.updated(keys).updated(flags)
            sources.append(Source(self.folder / keys["file"].text(), reading))
        if not sources:
            raise self.root.error(
                "there are no data to fit. Give a file after the model's, or name it under `data`."
            )
        return sources

    def _data(self) -> list[dict[str, Entry]]:
        if (entry := self.keys.get("data")) is None:
            return []
        items = []
        for item in entry.value if isinstance(entry.value, list) else [entry]:
            is_path = isinstance(item.value, str)
            items.append({"file": item} if is_path else item.mapping(("file", *READING_KEYS)))
            if "file" not in items[-1]:
                raise item.error("`file` is missing. Write {file: data.csv, ...}.")
        return items

    def naming(self, data: Sequence[object], flags: Mapping[str, Entry]) -> "ModelFile":
        """With these data files under `data`, and the flags as keys, for when it is saved."""
        paths = [str(Path(each).resolve()) for each in data if isinstance(each, str | os.PathLike)]
        named = {"data": paths if len(paths) == len(data) else None} if data else {}
        return self.with_keys(**named, **{key: entry.text() for key, entry in flags.items()})

    def with_keys(self, **changed: object) -> "ModelFile":
        entries = {key: Entry.of(value, self.root.place, key) for key, value in changed.items()}
        return replace(self, root=replace(self.root, value=self.keys | entries))

    def as_yaml(self) -> str:
        """A file that works from any folder."""
        keys = {"format": FORMAT} | {key: _plain(entry) for key, entry in self.keys.items()}
        if "data" in keys:
            keys["data"] = [
                {key: _plain(entry) for key, entry in item.items()}
                | {"file": str((self.folder / item["file"].text()).resolve())}
                for item in self._data()
            ]
        return yaml.dump(keys, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def _plain(entry: Entry) -> object:
    """A sheet or a column named 01 must not become 1."""
    return entry.value if entry.key in ("sheet", "time", "name") else entry.plain()


class _Dumper(yaml.SafeDumper):
    """Writes what is nested within a section on one line, as people do."""

    def serialize(self, node: yaml.Node) -> None:
        for _, section in node.value:
            if isinstance(section, yaml.MappingNode):
                for _, item in section.value:
                    item.flow_style = True
        super().serialize(node)
