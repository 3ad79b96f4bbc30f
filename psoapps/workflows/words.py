"""Writes the command line that repeats a job."""

import json
import os
from collections.abc import Iterable, Mapping

from psoapps.inputs.entry import Entry


def flag_words(flags: Iterable[tuple[str, object]]) -> list[str]:
    """Return each flag and its value, unless that is None."""
    return [word for flag, value in flags if value is not None for word in (flag, str(value))]


def setting_words(settings: Mapping[str, object]) -> list[str]:
    return flag_words(("--set", f"{name}={_as_typed(value)}") for name, value in settings.items())


def _as_typed(value: object) -> str:
    return json.dumps(value) if isinstance(value, list | dict) else str(value)


def as_word(source: object, stand_in: str) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else stand_in


def reading_words(entries: Mapping[str, Entry]) -> list[str]:
    pairs = ((entry.place, one.text()) for entry in entries.values() for one in entry.listed())
    return flag_words(pairs)
