"""Writing a model file back out, with what the command line and the fit have added to it."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import yaml

from psoapps.core.stored import FORMATS
from psoapps.formats.model_file.conditions import Conditions
from psoapps.formats.model_file.document import Flags, ModelFile
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.series.source import DataSource

_NAMING_KEYS = ("sheet", "time", "name", "file", "title", "column", "by", "censored")
_KEPT_WHEN_FIXED = ("unit", "size", "per", "random", "sd", "correlation")


def with_sources(file: ModelFile, sources: Sequence[DataSource], flags: Flags) -> ModelFile:
    """Return the file with the flags as keys, and the sources as `data` if all are files."""
    items = []
    for source in sources:
        if source.path:
            item = {key: _plain(entry) for key, entry in source.keys.items() if key not in flags}
            item["file"] = str(source.path.resolve())
            if source.reading.sheet:  # Each sheet of a workbook becomes its own item.
                item["sheet"] = source.reading.sheet
            items.append(item)
    named = {key: _plain(entry) for key, entry in flags.items()}
    return file.with_keys(data=items if len(items) == len(sources) else None, **named)


def with_conditions(file: ModelFile, conditions: Conditions, axis: TimeAxis) -> ModelFile:
    """Return the file with the settings written in, and the date or clock time of t = 0."""
    changed: dict[str, Any] = {}
    if conditions.replaced:
        names = [*file.section("constants"), *conditions.replaced]
        changed["constants"] = {name: _plain(conditions.constants[name]) for name in names}
        file = _without_own_values(file, conditions.replaced)
    if axis.kind != "numbers" and not (file.independent or file.starts_at_first_rows):
        changed["t0"] = axis.written(0)
    if conditions.fixed:
        parameters = {name: entry.plain() for name, entry in file.section("parameters").items()}
        for name, value in conditions.fixed.items():
            given = parameters[name] if isinstance(parameters[name], dict) else {}
            kept = {key: given[key] for key in _KEPT_WHEN_FIXED if key in given}
            parameters[name] = {"bounds": [value, value]} | kept
        changed["parameters"] = parameters
    return file.with_keys(**changed)


def with_estimates(file: ModelFile, estimates: Mapping[str, object]) -> ModelFile:
    """Return the file with each estimate, named `name` or `name[...]`, as a `start`."""
    parameters: dict[str, Any] = {}
    for name, entry in file.section("parameters").items():
        given, prefix = entry.plain() or {}, f"{name}["
        parts = {key[len(prefix) : -1]: x for key, x in estimates.items() if key.startswith(prefix)}
        keys = {"bounds": given} if isinstance(given, list) else given
        if not keys.keys() & {"bounds", "choices"} and _starts_at_most_zero(keys.get("start", 1)):
            keys["bounds"] = [-math.inf, math.inf]  # A positive estimate must not fix its sign.
        several = parts if "per" in keys else list(parts.values())
        parameters[name] = keys | {"start": estimates.get(name, several)}
    return file.with_keys(parameters=parameters)


def as_yaml(file: ModelFile) -> str:
    """Return the file as YAML, with absolute paths so that it works from any folder."""
    keys: dict[str, object] = {"format": FORMATS["model"]}
    keys |= {key: _plain(entry) for key, entry in file.keys.items()}
    if file.sbml:
        keys["sbml"] = str(file.sbml.model.paths[0].resolve())
    if "data" in keys:
        keys["data"] = [
            {key: _plain(entry) for key, entry in item.items()}
            | {"file": str((file.folder / item["file"].text()).resolve())}
            for item in file.data_items
        ]
    return yaml.dump(keys, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=100)


def _without_own_values(file: ModelFile, constants: Collection[str]) -> ModelFile:
    """Return the file without the values that single experiments give these constants."""

    def others(entry: Entry) -> Entry:
        kept = {name: own for name, own in entry.mapping().items() if name not in constants}
        return replace(entry, value=kept)

    keys = dict(file.keys)
    if items := file.data_items:
        trimmed = [
            item | {"constants": others(item["constants"])} if "constants" in item else item
            for item in items
        ]
        keys["data"] = replace(keys["data"], value=[Entry(item, "") for item in trimmed])
    if each := file.protocol.experiments.get("constants"):
        each = replace(each, value={name: others(own) for name, own in each.mapping().items()})
        keys["experiments"] = Entry(file.protocol.experiments | {"constants": each}, each.place)
    return replace(file, root=replace(file.root, value=keys))


def _plain(entry: Entry) -> object:
    """Return an entry's value, keeping names as text: a sheet named 01 must not become 1."""
    if entry.key == "doses":  # A dose's `time` is a number, and names no column.
        return entry.plain()
    if isinstance(entry.value, dict):
        return {key: _plain(each) for key, each in entry.value.items()}
    if isinstance(entry.value, list):
        return list(map(_plain, entry.value))
    is_name = entry.key in _NAMING_KEYS or re.fullmatch(r"0\d+", str(entry.value))
    return entry.value if is_name else entry.plain()


class _Dumper(yaml.SafeDumper):
    """A YAML writer that puts each item of a section on one line, as people do."""

    def serialize(self, node: yaml.Node) -> None:
        for _, section in node.value:
            if isinstance(section, yaml.MappingNode):
                for _, item in section.value:
                    item.flow_style = True
        super().serialize(node)


def _starts_at_most_zero(start: object) -> bool:
    starts = list(start.values()) if isinstance(start, dict) else start
    return any(each.number() <= 0 for each in Entry.of(starts, "start").listed())
