"""Recognising a file that was given to the wrong command, to say which command takes it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, NamedTuple

from psoapps.core.errors import InputError
from psoapps.inputs.text import is_file

Wanted = Literal["problem", "model", "study", "scenario"]
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")
_BYTES_READ = 100_000  # The file has been refused already, so a glance at its keys must do.
_TOP_LEVEL_KEY = re.compile(r"^(\w+):", re.MULTILINE)


class _Kind(NamedTuple):
    keys: frozenset[str]  # No other kind of file has these at its top level.
    commands: str


_KINDS = {
    "problem": _Kind(frozenset({"variables", "minimize", "maximize"}), "`psoapps solve`"),
    "model": _Kind(
        frozenset({"equations", "reactions", "sbml", "observe", "parameters", "format_version"}),
        "`psoapps fit` or `psoapps simulate`",
    ),
    "study": _Kind(frozenset({"problems", "algorithms", "sweep"}), "`psoapps study`"),
}


@contextmanager
def expecting(wanted: Wanted, source: object) -> Iterator[None]:
    """Reword a refusal within the block, if `source` turns out to be another kind of file."""
    try:
        yield
    except InputError:
        if isinstance(source, str | os.PathLike) and (cause := _mismatch(Path(source), wanted)):
            raise InputError(f"{source}: {cause}") from None
        raise


def _mismatch(path: Path, wanted: Wanted) -> str:
    """Return what the path holds and the fix, or nothing if it may be what is wanted."""
    if wanted == "model" and is_file(path / "model.yaml"):
        return f"this is a folder of results. Give its model file, {path / 'model.yaml'}."
    if path.name == "result.json" or is_file(path / "result.json"):
        return f"this holds results. Give a {wanted} file." if os.path.lexists(path) else ""
    if not is_file(path):
        return ""
    if path.suffix.lower() in _TABLE_SUFFIXES:  # The reader of models has its own advice on this.
        return "" if wanted == "model" else f"this is a table. Give a {wanted} file, in YAML."
    try:
        with path.open("rb") as file:
            keys = set(_TOP_LEVEL_KEY.findall(file.read(_BYTES_READ).decode(errors="replace")))
    except OSError:
        return ""
    kinds = [name for name, kind in _KINDS.items() if keys & kind.keys]
    if len(kinds) != 1 or kinds[0] == wanted:
        return ""
    return f"this is a {kinds[0]} file, not a {wanted} file. It is for {_KINDS[kinds[0]].commands}."
