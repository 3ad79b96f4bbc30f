"""A model file's `sbml` key: what the file's own names mean for the SBML model's ids."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from psoapps.core.errors import InputError, require_extra, unknown
from psoapps.formats.sbml.model import SbmlModel
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical, is_file
from psoapps.inputs.variables import open_end
from psoapps.symbolic.syntax import is_name

_WITHOUT_POWERS = str.maketrans(dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹", " "))


def read_named_sbml(entry: Entry, folder: Path) -> SbmlModel:
    require_extra("libsbml", "petab", f"{entry.place}: reading SBML")
    from psoapps.formats.sbml.reader import read_sbml

    if not is_file(path := folder / entry.text()):
        raise entry.error(f"there is no file {path}. Give its path from the model file's folder.")
    return read_sbml(path, promote=True)


@dataclass(frozen=True)
class SbmlKey:
    entry: Entry
    model: SbmlModel
    valued: Mapping[str, Entry]  # The file's parameters and constants.
    driving: Mapping[str, Entry]  # Its `let` formulas and inputs.
    changed: Mapping[str, Entry]  # What its events, doses and `initial` set.

    @cached_property
    def names(self) -> list[str]:
        """Return the ids that the file's formulas can use."""
        return [name for name in self.model.places if is_name(name) and name != "t"]

    @cached_property
    def driven(self) -> list[str]:
        return [name for name in self.driving if name in self.model.places]

    @cached_property
    def states(self) -> dict[str, Entry]:
        """Return the model's states, and the other ids that the file changes."""
        places = self.model.places
        names = [name for name in (*self.model.rates, *self.changed) if name not in self.driven]
        return {name: Entry(name, places[name], name) for name in names}

    @property
    def observed(self) -> list[str]:
        """Return what data columns may be named after, if the file has no `observe`."""
        model = self.model
        ruled = [name for name in model.parameters if name in model.rules]
        return [
            name for name in dict.fromkeys([*model.species, *self.states, *ruled]) if name != "t"
        ]

    def check(self, formulas: Sequence[Entry]) -> None:
        """Refuse names that conflict with the model, or would do nothing, as a misspelt id does."""
        model, mentioned = self.model, {word for each in formulas for word in _words(each)}
        settable = [each for each in model.places if each not in model.rules]
        for name, entry in {**self.valued, **self.driving}.items():
            if name not in model.places and canonical(name) not in mentioned:
                cause = (
                    f"no formula uses {name!r}, and it is an {unknown('SBML id', name, settable)}"
                )
                raise entry.error(f"{cause} Or remove it.")
        for name, entry in {**self.valued, **self.driving, **self.changed}.items():
            if name in model.rules:
                raise entry.error(
                    f"a rule or kinetic law gives {name!r} at all times ({model.places[name]}). "
                    "Set what its formula uses, or choose another name."
                )
        set_by_events = {name for event in model.events for name in event.assignments}
        for name in self.driven:
            is_still = model.production.get(name, model.rates.get(name, 0.0)) == 0.0
            if not is_still or name in set_by_events or name in self.changed:
                raise self.driving[name].error(
                    f"{name!r} is a state of the SBML model, so it can't also follow this. For its "
                    "initial value, use `initial`. Otherwise choose another name."
                )
        for name, entry in self.changed.items():
            if name not in model.places:
                raise entry.error(f"this sets an {unknown('SBML id', name, settable)}")

    def with_starts(self, parameters: Mapping[str, Entry]) -> dict[str, Entry]:
        """Return the parameters, with the SBML model's value where `start` is left out."""
        from psoapps.formats.sbml.terms import stated_values

        found = dict(parameters)
        for name, value in stated_values(self.model, parameters).items():
            entry = parameters[name]
            keys = {"bounds": entry} if isinstance(entry.value, list) else entry.value or {}
            if isinstance(keys, dict) and _admits(keys, value):
                found[name] = replace(entry, value=keys | {"start": Entry.of(value, entry.place)})
        return found

    def with_constants(
        self, constants: Mapping[str, Entry], settings: Collection[str]
    ) -> dict[str, Entry]:
        """Return the constants, and the SBML's number for each id that only a setting names."""
        named = [name for name in settings if name in self.model.places]
        new = [name for name in named if name not in self.valued and name not in self.driving]
        values = {name: self.model.initial.get(name) for name in new}
        texts = {
            name: repr(x) if isinstance(x, float) and math.isfinite(x) else "0/0"
            for name, x in values.items()
        }
        return {**constants, **{n: Entry(text, f"--set {n}", n) for n, text in texts.items()}}


def _words(entry: Entry) -> Iterator[str]:
    """Yield the words in an entry's values, but not those in its keys."""
    value = entry.value
    if isinstance(value, str):
        yield from re.findall(r"\w+", canonical(value.translate(_WITHOUT_POWERS)))
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _words(each)


def _admits(keys: Mapping[str, Entry], start: float) -> bool:
    """Return whether a parameter can have this start, and keep the range that it has without."""
    if keys.keys() & {"start", "choices", "size", "type", "step"}:
        return False
    if "bounds" not in keys:
        return start > 0
    with suppress(InputError, ValueError):  # Formulas and mistakes are left to the usual reader.
        lower, upper = (open_end(each) or each.number() for each in keys["bounds"].sequence())
        return lower <= start <= upper and (start > 0 or "scale" not in keys)
    return False
