"""Reads a text file however it was saved."""

import codecs
import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from psoapps.core.capacity import FILE_BYTES, Capacity
from psoapps.core.errors import InputError

_BYTE_ORDER_MARKS = (  # UTF-32's begin with UTF-16's, so they come first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


_files_read: ContextVar[list[Path] | None] = ContextVar("files_read", default=None)


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Lists each of the user's files that is read within the block."""
    paths: list[Path] = []
    token = _files_read.set(paths)
    try:
        yield paths
    finally:
        _files_read.reset(token)
        for path in paths:  # For any block around this one.
            note_reading(path)


def file_digests(paths: Iterable[Path]) -> dict[str, str]:
    """By name, so that a folder may move. Namesakes are numbered."""
    digests: dict[str, str] = {}
    for number, path in enumerate(dict.fromkeys(each.resolve() for each in paths), 1):
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()[:24]
        digests[path.name + f" ({number})" * (path.name in digests)] = digest
    return digests


def note_reading(path: Path) -> None:
    if (paths := _files_read.get()) is not None:
        paths.append(path)


def is_file(path: str | os.PathLike[str]) -> bool:
    """`Path.is_file` would raise for a name that is too long, or in a closed folder."""
    return os.path.isfile(path)  # noqa: PTH113


def read_text(path: Path, size: Capacity = FILE_BYTES) -> str:
    """The file's text, with every line ending in a plain newline."""
    note_reading(path)
    return read_passing_text(path, size)


def read_passing_text(path: Path, size: Capacity = FILE_BYTES) -> str:
    """The same, of a file that is no part of the problem, such as a simulator's output."""
    try:
        with path.open("rb") as file:
            data = file.read(size.most + 1)
    except OSError as error:
        raise InputError(f"{path}: can't read it: {error.strerror}. Check the path.") from None
    size.require(len(data), path)
    text = _decode(data)
    if text is None or "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # DOS ends files so.


def _decode(data: bytes) -> str | None:
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:  # UTF-16 without a mark.
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding).lstrip("\ufeff")
        except UnicodeDecodeError:
            continue
    return None
