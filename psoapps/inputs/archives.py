"""Checks on a zip file before a library unpacks it, since a small one can hold gigabytes."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from xml.parsers import expat
from zipfile import ZipFile

from psoapps.core import capacity
from psoapps.core.errors import InputError

_CHUNK_BYTES = 1 << 20
# The tags that hold cell data, in .xlsx and then in .ods.
_CONTENTS = frozenset({"row", "c", "v", "f", "is", "si", "t", "table-row", "table-cell", "p"})
_NEVER_READ = ("xl/calcChain.xml", "xl/pivotCache/", "xl/externalLinks/")  # openpyxl skips these.


def require_unpackable(path: Path) -> None:
    """Refuse an archive whose stated sizes are too large. `zipfile` unpacks no more than those."""
    with ZipFile(path) as archive:
        capacity.UNPACKED_BYTES.require(sum(part.file_size for part in archive.infolist()), path)


class _OdsExtent:
    """The area that an .ods file's values span. One tag may stand for a million equal cells."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._earlier = self._row = self._column = self._height = self._width = 0

    def add(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._earlier += self._height * self._width
            self._row = self._height = self._width = 0
        elif tag == "table:table-row":
            self._row += int(attributes.get("table:number-rows-repeated", 1))
            self._column = 0
        elif tag.endswith("table-cell"):
            self._column += int(attributes.get("table:number-columns-repeated", 1))
            if any(name.startswith("office:") for name in attributes):
                self._height, self._width = self._row, max(self._width, self._column)
                capacity.CELLS.require(self._earlier + self._height * self._width, self._path)


def require_plain_workbook(path: Path) -> None:
    """Refuse XML entities and excess markup, which openpyxl would expand and keep in memory."""
    require_unpackable(path)
    tags = Counter[str]()
    extent = _OdsExtent(path)

    def count(tag: str, attributes: dict[str, str]) -> None:
        tags[tag] += 1
        if tag.startswith("table:"):
            extent.add(tag, attributes)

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
