"""Checks on a zip file before a library unpacks it, since a small one can hold gigabytes."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from xml.parsers import expat
from zipfile import ZipFile

from psoapps.core import capacity
from psoapps.core.errors import InputError

_CHUNK_BYTES = 1 << 20
_CONTENTS = frozenset({"row", "c", "v", "f", "is", "si", "t"})  # Tags that hold cell data.
_NEVER_READ = ("xl/calcChain.xml", "xl/pivotCache/", "xl/externalLinks/")  # openpyxl skips these.


def require_unpackable(path: Path) -> None:
    """Refuse an archive whose stated sizes are too large. `zipfile` unpacks no more than those."""
    with ZipFile(path) as archive:
        capacity.UNPACKED_BYTES.require(sum(part.file_size for part in archive.infolist()), path)


def require_plain_workbook(path: Path) -> None:
    """Refuse XML entities and excess markup, which openpyxl would expand and keep in memory."""
    require_unpackable(path)
    tags = Counter[str]()

    def count(tag: str, _: object) -> None:
        tags[tag] += 1

    def refuse_entities(*_: object) -> None:
        raise InputError(
            f"{path}: it defines XML entities, which no spreadsheet program does. "
            "Save it again as .xlsx or CSV."
        )

    with ZipFile(path) as archive:
        for name in (each for each in archive.namelist() if not each.startswith(_NEVER_READ)):
            parser = expat.ParserCreate()
            parser.StartElementHandler = count
            parser.EntityDeclHandler = refuse_entities
            # A part that is no XML is a picture, or else damage that openpyxl will meet.
            with archive.open(name) as part, suppress(expat.ExpatError):
                while chunk := part.read(_CHUNK_BYTES):
                    parser.Parse(chunk)
                    markup = (n for tag, n in tags.items() if tag.split(":")[-1] not in _CONTENTS)
                    capacity.WORKBOOK_MARKUP.require(sum(markup), path)
                    capacity.CELLS.require(max(tags.values(), default=0), path)
