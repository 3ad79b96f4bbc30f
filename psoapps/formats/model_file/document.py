"""A model file as the user wrote it: everything that is known before the data are read."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.events import EventRule, read_events
from psoapps.formats.model_file.keys import DATA_KEYS, FIRST_ROW, MODEL_KEYS
from psoapps.formats.model_file.protocol import Protocol, listed
from psoapps.formats.model_file.reactions import Reaction, rates_of_change, read_reactions
from psoapps.formats.model_file.sbml_key import SbmlKey, read_named_sbml
from psoapps.formats.nonmem.keys import NonmemKeys
from psoapps.formats.sbml.model import SbmlModel
from psoapps.inputs.document import read_document
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import LABEL_KEYS
from psoapps.inputs.series.source import DataSource, ReadOptions
from psoapps.inputs.text import canonical, is_file
from psoapps.symbolic.syntax import Node, parse

Settings: TypeAlias = Mapping[str, object]  # Values from --set, by constant or parameter.
Flags: TypeAlias = Mapping[str, Entry]  # Options such as --sheet, by the key that each overrides.

_DYNAMICS = ("equations", "reactions", "sbml")
_FORMULAS = (*_DYNAMICS, "observe", "implicit")  # A model has at least one of these keys.
_CURVE = ("independent", "implicit")
_PROTOCOL = ("doses", "at_dose", "inputs", "steady_state")
_DERIVATIVE = re.compile(r"d ?(\w+) ?/ ?dt|(\w+'*)'")
_SECOND_DERIVATIVE = re.compile(r"d(?:\^?2|²) ?(\w+) ?/ ?dt(?:\^?2|²)")
DATA_SUFFIXES = (".csv", ".tsv", ".dat", ".xlsx", ".xls", ".ods", ".parquet")


@dataclass(frozen=True)
class ModelFile:
    root: Entry
    path: Path | None = None  # The path is None for a model given as a dict.
    # Copies with other keys share this, so that the file is read once.
    _sbml_read: list[SbmlModel] = field(default_factory=list, compare=False, repr=False)

    @classmethod
    def read(cls, source: object) -> "ModelFile":
        if isinstance(source, ModelFile):
            return source
        if isinstance(source, Mapping):
            return cls(Entry.of(source, "model"))
        if not isinstance(source, str | os.PathLike):
            raise InputError(
                f"a {type(source).__name__} is not a model. First give the path of a model file, "
                "or its keys in a dict, and then the data."
            )
        if "\n" in str(source):
            raise InputError("the model is text, not a path. Save it as a file, or give a dict.")
        if Path(source).suffix.lower() in DATA_SUFFIXES:
            raise InputError(f"{source} looks like data. Give the model file first, then the data.")
        if Path(source).suffix.lower() in (".xml", ".sbml") and is_file(source):
            raise InputError(f"{source} looks like SBML. Name it in a model file, under `sbml`.")
        return cls(read_document(Path(source)), Path(source))

    @property
    def is_petab(self) -> bool:
        return "format_version" in self.root.mapping()

    @property
    def has_equations(self) -> bool:
        return not self.root.mapping().keys().isdisjoint(_FORMULAS)

    @cached_property
    def keys(self) -> dict[str, Entry]:
        self.root.require_format("model")
        if variables := self.root.mapping().get("variables"):
            raise variables.error(
                "a model has `parameters`. A file with `variables` is for `psoapps solve`."
            )
        keys = {key: e for key, e in self.root.mapping(MODEL_KEYS).items() if e.value is not None}
        if not any(keys[key].value for key in _FORMULAS if key in keys):
            raise self.root.error(
                "the model has no `equations`. Add them or `reactions`, or `observe` for a plain "
                "curve."
            )
        if "sbml" in keys and (own := [key for key in ("equations", "reactions") if key in keys]):
            raise keys[own[0]].error(f"`sbml` takes the place of `{own[0]}`. Remove one.")
        dynamic = any(keys[key].value for key in _DYNAMICS if key in keys)
        for key in _CURVE if dynamic else ("initial", "events", *_PROTOCOL):
            if key in keys:
                kind = "a plain curve, which has no" if dynamic else "a model with"
                raise keys[key].error(f"`{key}` is for {kind} `equations`. Remove it.")
        return keys

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    @property
    def name(self) -> str:
        stem = self.path.stem if self.path else "model"
        return stem if self.is_petab else self.text("name") or stem

    def text(self, key: str) -> str:
        return self.keys[key].text() if key in self.keys else ""

    def section(self, key: str, allowed: Collection[str] | None = None) -> dict[str, Entry]:
        return self.keys[key].mapping(allowed) if key in self.keys else {}

    @cached_property
    def equations(self) -> dict[str, Entry]:
        """Return the right-hand sides by state, whose key may be written S, dS/dt or S'.

        An equation for x'' gives two states: x, whose rate is x', and x'.
        """
        equations: dict[str, Entry] = {}
        for written, entry in self.section("equations").items():
            key = written.replace('"', "''")  # A double quote looks like two primes.
            name = (match[1] or match[2]) if (match := _DERIVATIVE.fullmatch(key)) else key
            if second := _SECOND_DERIVATIVE.fullmatch(key):
                name = f"{second[1]}'"
            if (state := name.rstrip("'")) in equations:
                raise entry.error(f"{state!r} has two equations. Remove one.")
            while state != name:
                equations[state] = replace(entry, value=f"{state}'")
                state += "'"
            equations[name] = entry
        return equations

    @cached_property
    def reactions(self) -> list[Reaction]:
        return read_reactions(self.keys.get("reactions"))

    @cached_property
    def events(self) -> list[EventRule]:
        return read_events(self.keys.get("events"), self.section("let"))

    @cached_property
    def sbml(self) -> SbmlKey | None:
        if (entry := self.keys.get("sbml")) is None:
            return None
        if not self._sbml_read:
            self._sbml_read.append(read_named_sbml(entry, self.folder))
        valued = self.section("parameters") | self.section("constants")
        changed = self.section("initial").copy()
        for own in self.of_experiments("constants"):
            valued = own | valued
        for own in (*self.of_experiments("initial"), *(e.assignments for e in self.events)):
            changed |= own
        for dose in listed(self.keys.get("doses")):
            if state := dose.mapping().get("state"):
                changed[state.text()] = state
        inputs = Protocol(self.keys, frozenset()).inputs
        driving = self.section("let") | {name: each.column for name, each in inputs.items()}
        formulas = [own for key, own in self.keys.items() if key not in ("inputs", *LABEL_KEYS)]
        formulas += [each.lag for each in inputs.values() if each.lag]
        key = SbmlKey(entry, self._sbml_read[0], valued, driving, changed)
        key.check(formulas)
        return key

    @property
    def paths(self) -> list[Path]:
        return [*filter(None, [self.path]), *(self.sbml.model.paths if self.sbml else ())]

    def for_sbml(self, settings: Collection[str]) -> "ModelFile":
        """Return the file with the starts that SBML gives, and a constant for each id set."""
        if self.sbml is None:
            return self
        parameters = self.sbml.with_starts(self.section("parameters"))
        constants = self.sbml.with_constants(self.section("constants"), settings)
        keys = dict(self.keys)
        for key, entries in (("parameters", parameters), ("constants", constants)):
            if entries:
                keys[key] = replace(keys.get(key, self.sbml.entry), value=entries, key=key)
        return replace(self, root=replace(self.root, value=keys))

    @cached_property
    def states(self) -> dict[str, Entry]:
        """Return the states, each with the entry that makes it one. A plain curve has none.

        Reactions and events make no state, so that a misspelt name in them is an error.
        """
        if self.sbml:
            return self.sbml.states
        if not (self.reactions or self.events):
            return self.equations
        changed = {name for reaction in self.reactions for name in reaction.species}
        changed |= {name for event in self.events for name in event.assignments}
        own = (pair for each in self.of_experiments("initial") for pair in each.items())
        initial = [*self.section("initial").items(), *(p for p in own if p[0] in changed)]
        states = dict(self.equations)
        for name, entry in initial:
            states.setdefault(name, entry)
        for reaction in self.reactions:
            if others := [name for name in reaction.species if name not in states]:
                raise reaction.error(f"there is {self._no_state(others[0], states)}")
        for event in self.events:
            if others := [name for name in event.assignments if name not in states]:
                raise event.error(f"sets {self._no_state(others[0], states)}")
        return states

    def _no_state(self, name: str, states: Collection[str]) -> str:
        """Say that a name which a reaction or an event would change is no state."""
        fixed = f"{name!r}, which is no state and so can't change. To make it one,"
        if name in self.section("parameters"):
            return f"{fixed} call the parameter {name}_0, and add `{name}: {name}_0` to `initial`."
        for key in ("constants", "let"):
            if name in self.section(key):
                return f"{fixed} move it from `{key}` to `initial`."
        return f"an {unknown('state', name, states)} If it is a new one, add it to `initial`."

    @cached_property
    def rates(self) -> dict[str, Node]:
        """Return each state's rate of change: its equation, plus what the reactions give."""
        if self.sbml:
            return {}
        own = {n: parse(self.equations[n]) if n in self.equations else 0.0 for n in self.states}
        return rates_of_change(self.reactions, own)

    @property
    def dynamics(self) -> Entry:
        """Return `equations` or else `reactions`, as the place for an error in a dynamic model."""
        return next(self.keys[key] for key in _DYNAMICS if key in self.keys)

    def of_experiments(self, key: str) -> list[dict[str, Entry]]:
        """Return the `constants`, or the `initial` values, that single experiments have."""
        own = [keys[key] for keys in self.data_items if key in keys]
        experiments = self.keys.get("experiments")
        if experiments and isinstance(experiments.value, dict) and key in experiments.value:
            own += experiments.value[key].mapping().values()
        return [each.mapping() for each in own]

    @property
    def independent(self) -> dict[str, Entry]:
        """Return the independent variables of a plain curve. Without any, it depends on time."""
        if (entry := self.keys.get("independent")) is None:
            return {}
        entries = [entry] if isinstance(entry.value, str) else entry.sequence()
        return {each.text(): each for each in entries}

    @property
    def observed(self) -> list[str]:
        """Return the names of the observables, which are matched to data columns."""
        if self.sbml and not self.section("observe"):
            return self.sbml.observed
        return list(self.section("observe") or self.states or self.section("implicit"))

    @cached_property
    def protocol(self) -> Protocol:
        sections = [self.section(key) for key in ("constants", "parameters", "let", "derived")]
        sections += [self.states, *self.of_experiments("constants")]
        names = ["t", "pi", "π", *(name for section in sections for name in section)]
        names += self.sbml.names if self.sbml else ()
        if self.starts_at_first_rows:
            names.append("t0")
        return Protocol(self.keys, frozenset(map(canonical, names)), self.nonmem)

    @cached_property
    def nonmem(self) -> NonmemKeys | None:
        keys = NonmemKeys.read(self.keys.get("nonmem"), list(self.states), self.observed)
        for key in ("doses", "at_dose") if keys else ():
            if key in self.keys:
                raise self.keys[key].error(
                    f"with `nonmem`, the table's records give the doses and their order. Remove "
                    f"`{key}`."
                )
        return keys

    @property
    def has_experiments(self) -> bool:
        """Return whether the data hold a design: experiment names, covariates, doses or inputs."""
        protocol = self.protocol
        own = any(item.keys() & {"constants", "initial", "name"} for item in self.data_items)
        return bool(own or protocol.columns or protocol.per_experiment or protocol.experiments)

    @property
    def starts_at_first_rows(self) -> bool:
        if "t0" not in self.keys:
            return bool(self.nonmem and self.states)
        return self.keys["t0"].value == FIRST_ROW

    @property
    def origin(self) -> Entry | None:
        """Return `t0`, unless each experiment starts at its own first row."""
        return None if self.starts_at_first_rows else self.keys.get("t0")

    def sources(self, data: Sequence[object], flags: Flags) -> list[DataSource]:
        """Return the given data, or else the files under `data`, with `flags` applied.

        A given file that is also listed under `data` keeps the keys that it has there.
        """
        shared = ReadOptions().updated(self.keys)
        items = [
            DataSource(self.folder / keys["file"].text(), shared.updated(keys), keys=keys)
            for keys in self.data_items
        ]
        sources = named = _with_flags(items, flags)
        if data:
            sources = []
            for given in DataSource.each(data, shared.updated(flags)):
                same = [each for each in named if _same_file(each.path, given.path)]
                sources += [replace(each, content=given.content) for each in same] or [given]
        if not sources:
            raise self.root.error(
                "there are no data to fit. Name a file under `data`, or give one to `fit` after "
                "the model."
            )
        return [sheet for each in sources for sheet in each.each_sheet("sheet" in self.protocol.by)]

    def unused_items(self, sources: Sequence[DataSource]) -> list[Entry]:
        """Return the files under `data` that are not fitted, but have conditions or a `where`."""
        items = [
            item for item in self.data_items if item.keys() & {"constants", "initial", "where"}
        ]
        return [item["file"] for item in items if all(item != source.keys for source in sources)]

    @property
    def data_items(self) -> list[dict[str, Entry]]:
        """Return the keys of each item under `data`."""
        items = []
        for item in listed(self.keys.get("data")):
            is_path = isinstance(item.value, str)
            items.append({"file": item} if is_path else item.mapping(DATA_KEYS))
            if "file" not in items[-1]:
                raise item.error("`file` is missing. Write {file: data.csv, ...}.")
        return items

    def with_keys(self, **changed: object) -> "ModelFile":
        entries = {key: Entry.of(value, self.root.place, key) for key, value in changed.items()}
        return replace(self, root=replace(self.root, value=self.keys | entries))


def _with_flags(items: Sequence[DataSource], flags: Flags) -> list[DataSource]:
    """Apply the flags. If several items name their sheets, --sheet selects among those items."""
    own = [name for item in items if "sheet" in item.keys for name in item.reading.named_sheets]
    wanted = ReadOptions().updated(flags).named_sheets
    flagged = [replace(item, reading=item.reading.updated(flags)) for item in items]
    if not wanted or sum("sheet" in item.keys for item in items) < 2:
        return flagged
    if absent := [name for name in wanted if name not in own]:
        raise flags["sheet"].error(f"under the model's `data`, {unknown('sheet', absent[0], own)}")
    chosen = []
    for item, whole in zip(items, flagged, strict=True):
        names = [n for n in wanted if "sheet" not in item.keys or n in item.reading.named_sheets]
        if names:
            reading = replace(whole.reading, sheet=None, sheets=tuple(names))
            chosen.append(replace(whole, reading=reading))
    return chosen


def _same_file(first: Path | None, second: Path | None) -> bool:
    return first is not None and second is not None and first.resolve() == second.resolve()
