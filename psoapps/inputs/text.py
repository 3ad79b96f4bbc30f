"""Reading of text files in any usual encoding, with a record of which were read."""

import hashlib
import os
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from pathlib import Path

from psoapps.core.capacity import FILE_BYTES, Capacity
from psoapps.core.errors import InputError, did_you_mean_path

# The lowest rank that fits wins. charset-normalizer's own ranking is made for prose: it takes some
# short UTF-8 and cp1252 tables for Chinese in UTF-16.
_RANKS = {"utf_8": 0, "utf_16": 0, "utf_32": 0, "cp1252": 1, "utf_16_le": 2, "utf_16_be": 2}

_files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Yield a list that collects the path of each input file read within the block."""
    paths: list[Path] = []
    token = _files_read.set(paths)
    try:
        yield paths
    finally:
        _files_read.reset(token)
        for path in paths:  # An enclosing block collects them too.
            record_input(path)


def file_digests(paths: Iterable[Path]) -> dict[str, str]:
    """Return each file's hash by its name alone, so that its folder may move."""
    digests: dict[str, str] = {}
    for number, path in enumerate(dict.fromkeys(each.resolve() for each in paths), 1):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()[:24]
        digests[f"{path.name} ({number})" if path.name in digests else path.name] = digest
    return digests


def record_input(path: Path) -> None:
    if (paths := _files_read.get()) is not None:
        paths.append(path)


def is_file(path: str | os.PathLike[str]) -> bool:
    """Return whether it is a file. `Path.is_file` raises for a long name or a closed folder."""
    return os.path.isfile(path)  # noqa: PTH113


def read_text(path: Path, size: Capacity = FILE_BYTES) -> str:
    """Return an input file's text, with every line ending in a plain newline."""
    record_input(path)
    return read_untracked_text(path, size)


def read_untracked_text(path: Path, size: Capacity = FILE_BYTES) -> str:
    """Return a file's text without recording it as an input, as for a simulator's output."""
    from charset_normalizer import from_bytes  # Importing takes 10 ms, which `--help` is spared.

    try:
        with path.open("rb") as file:
            data = file.read(size.most + 1)
    except OSError as error:
        cause = f"{error.strerror}.{did_you_mean_path(path)}"
        raise InputError(f"{path}: can't read it: {cause} Check the path.") from None
    size.require(len(data), path)
    # No threshold, since a table of symbols looks like a mess. No `coding:` line is obeyed.
    matches = from_bytes(data, cp_isolation=[*_RANKS], threshold=inf, preemptive_behaviour=False)
    # The library may take a cp1252 reading for a duplicate, and list it only as a submatch.
    readings = [each for match in matches for each in (match, *match.submatch)]
    texts = map(str, sorted(readings, key=lambda each: _RANKS[each.encoding]))
    if (text := next((each.lstrip("\ufeff") for each in texts if "\0" not in each), None)) is None:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # DOS ends files so.


def canonical(name: str) -> str:
    """Return one spelling for names that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", name)
