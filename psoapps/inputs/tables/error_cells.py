"""Errors such as #DIV/0! in .xls and .ods workbooks, which python-calamine gives as empty or 0."""

import re
import struct
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

_ODS_ERROR = re.compile(
    rb'<table:table-cell\s(?:(?=[^<>]*value-type="error")[^<>]*(?<!/)>'
    rb"|[^<>]*(?<!/)>(?=\s*<text:p>(?:#N/A|#[A-Z/0]+[!?]|Err:\d+)</text:p>))"
)
_ODS_VALUE = re.compile(rb'\s(?:office|calcext):[-\w]+="[^"]*"')
_XLS_SHEET = re.compile(rb"\x09\x08(?:\x10\x00\x00\x06|\x08\x00\x00\x05)\x10\x00")  # BOF
# A BOOLERR record and a FORMULA record, each with its row and column, and the error's code.
_XLS_ERRORS = (
    re.compile(rb"\x05\x02\x08\x00(...\x00)..(.)\x01", re.DOTALL),
    re.compile(rb"\x06\x00..(...\x00)..\x02.(.)...\xff\xff", re.DOTALL),
)
_XLS_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}


def ods_with_errors_as_text(path: Path) -> BytesIO:
    """Return a copy of the workbook in which each error is a cell of the text that it shows."""

    def as_text(tag: re.Match[bytes]) -> bytes:
        return _ODS_VALUE.sub(b"", tag[0])[:-1] + b' office:value-type="string">'

    with ZipFile(path) as archive, ZipFile(copy := BytesIO(), "w") as new:
        for name in {"mimetype", "META-INF/manifest.xml"}.intersection(archive.namelist()):
            new.writestr(name, archive.read(name))
        new.writestr("content.xml", _ODS_ERROR.sub(as_text, archive.read("content.xml")))
    copy.seek(0)
    return copy


def xls_errors(content: bytes, names: list[str]) -> dict[str, dict[tuple[int, int], str]]:
    """Return each worksheet's errors by row and column, from 0. #N/A is rightly left empty."""
    parts = _XLS_SHEET.split(content)[1:]
    if len(parts) != len(names):  # Better to blame the wrong sheet than to miss an error.
        parts = [content] * len(names)
    return {
        name: {
            struct.unpack("<HH", place): _XLS_CODES[ord(code)]
            for pattern in _XLS_ERRORS
            for place, code in pattern.findall(part)
            if ord(code) in _XLS_CODES
        }
        for name, part in zip(names, parts, strict=True)
    }
