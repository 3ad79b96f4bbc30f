"""Errors such as #DIV/0! in .xls and .ods workbooks, which python-calamine gives as empty or 0."""

import re
from io import BytesIO, StringIO
from pathlib import Path
from zipfile import ZipFile

_ODS_ERROR = re.compile(
    rb'<table:table-cell\s(?:(?=[^<>]*value-type="error")[^<>]*(?<!/)>'
    rb"|[^<>]*(?<!/)>(?=\s*<text:p>(?:#N/A|#[A-Z/0]+[!?]|Err:\d+)</text:p>))"
)
_ODS_VALUE = re.compile(rb'\s(?:office|calcext):[-\w]+="[^"]*"')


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


def xls_errors(content: bytes) -> dict[str, dict[tuple[int, int], str]]:
    """Return each worksheet's errors by row and column, from 0."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=StringIO(), ragged_rows=True)
    return {
        sheet.name: {
            (row, column): xlrd.error_text_from_code[sheet.cell_value(row, column)]
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }
        for sheet in book.sheets()
    }
