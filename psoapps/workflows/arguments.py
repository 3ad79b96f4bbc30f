"""Checks the arguments that jobs share, and writes them as the words of a command line."""

import json
import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from psoapps.core.errors import InputError
from psoapps.inputs.entry import Entry

_FLAGS = {"time": "--time-column", "sheet": "--sheet", "decimal": "--decimal", "dates": "--dates"}


def each_table(data: object) -> list[object]:
    """Return the tables in an argument. A list may hold several, or the rows of one."""

    def is_table(item: object) -> bool:
        named = isinstance(item, str | os.PathLike | Mapping) or hasattr(item, "columns")
        return named or getattr(item, "ndim", 0) == 2

    if isinstance(data, list | tuple) and all(map(is_table, data)):
        return list(data)
    return [] if data is None else [data]


def reading_flags(reading: Mapping[str, object]) -> dict[str, Entry]:
    """Return the options for reading tables that were given, each named by its flag."""
    given = {key: value for key, value in reading.items() if value not in (None, [])}
    if isinstance(sheets := given.get("sheet"), list | tuple) and len(sheets) == 1:
        given["sheet"] = sheets[0]
    return {key: Entry.of(value, _FLAGS[key], key) for key, value in given.items()}


def as_mapping(name: str, given: object) -> Mapping[str, object]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{name} can't be {given!r:.60}. Give a dict of names and values.")
    return given or {}


def as_generator(name: str, given: Any) -> np.random.Generator:
    """Return the random generator for a seed, in any form that SciPy takes."""
    if isinstance(given, np.random.RandomState):
        given = given.randint(2**32, size=4, dtype=np.uint32)
    try:
        return np.random.default_rng(given)
    except (TypeError, ValueError):
        message = f"{name} can't be {given!r:.60}. Give a whole number from 0, or a Generator."
        raise InputError(message) from None


def flag_words(flags: Iterable[tuple[str, object]]) -> list[str]:
    """Return each flag followed by its value, skipping those whose value is None."""
    return [word for flag, value in flags if value is not None for word in (flag, str(value))]


def setting_words(settings: Mapping[str, object]) -> list[str]:
    return flag_words(("--set", f"{name}={_as_typed(value)}") for name, value in settings.items())


def _as_typed(value: object) -> str:
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def as_word(source: object, placeholder: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else placeholder


def reading_words(entries: Mapping[str, Entry]) -> list[str]:
    pairs = ((entry.place, one.text()) for entry in entries.values() for one in entry.listed())
    return flag_words(pairs)


def flag_values(words: Sequence[str], flag: str) -> list[str]:
    """Return the values that a command gives for a flag."""
    return [value for word, value in pairwise(words) if word == flag]


def with_reading_of(words: Sequence[str], reading: Mapping[str, object]) -> dict[str, object]:
    """Fill the options for reading tables that were left out from an earlier command."""
    filled = dict(reading)
    for key, flag in _FLAGS.items():
        if not filled.get(key) and (values := flag_values(words, flag)):
            filled[key] = values if key == "sheet" else values[0]
    return filled


def as_names(given: object) -> list[str]:
    """Return one name, several or None as a list of text."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(each) for each in given]
    return [] if given is None else [str(given)]
