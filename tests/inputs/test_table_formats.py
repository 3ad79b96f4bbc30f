"""Workbooks and Parquet files, each written by another library than the one that reads it."""

import datetime
import struct
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import xlwt
from numpy import nan
from numpy.testing import assert_array_equal

from psoapps import InputError
from psoapps.core import errors
from psoapps.inputs.series.axis import TimeAxis, TimeColumn
from psoapps.inputs.tables import read_table

ROWS = [["Trial"], [], ["ID", "y"], [1, 1.234], ["007", None], [3, -2.5e-9]]


def save_xlsx(rows, number_format="General", epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for cell in book.active["A"]:
        cell.number_format = number_format
    book.save("book")
    return Path("book")


def save_xls(rows, number_format="General"):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str=number_format)
    sheet = book.add_sheet("Sheet")
    for number, row in enumerate(rows):
        for position, value in enumerate(row):
            sheet.write(number, position, value, style)
    book.save("book")
    return Path("book")


def save_ods(rows, number_format="General", repeats=1):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        if isinstance(value, str):
            opening = '<table:table-cell office:value-type="string">'
            return f"{opening}<text:p>{value}</text:p></table:table-cell>"
        content = f'"float" office:value="{value}"'
        if number_format == "h:mm":
            content = f'"time" office:time-value="PT{24 * value:02.0f}H00M00S"'
        return f"<table:table-cell office:value-type={content}/>"

    opening = f'<table:table-row table:number-rows-repeated="{repeats}">'
    body = "".join(f"{opening}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile("book", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f'<d><table:table table:name="Sheet">{body}</table:table></d>'
        )
    return Path("book")


def times(path):
    table = read_table(path)
    stamps = TimeColumn.read(table, table.columns[0], None)
    return list(TimeAxis.of([stamps], None, None).times(stamps))


@pytest.mark.parametrize("save", [save_xlsx, save_xls, save_ods])
def test_every_kind_of_workbook_reads_alike(save):
    table = read_table(save(ROWS))

    assert table.column("ID").cells == ("1", "007", "3")
    assert_array_equal(table.column("y").numbers(), [1.234, nan, -2.5e-9])
    assert table.place(2) == "book, sheet 'Sheet', row 6"


@pytest.mark.parametrize("save", [save_xlsx, save_xls, save_ods])
@pytest.mark.parametrize("hours", [[0, 12, 24, 30, 24 * 58, 24 * 61], [24, 48]])
def test_a_time_of_24_hours_or_more_keeps_its_days(save, hours):
    assert times(save([["t"], *([each / 24] for each in hours)], "h:mm")) == hours


def test_such_a_time_is_kept_in_a_workbook_that_counts_from_1904():
    assert times(save_xlsx([["t"], [0.5], [1.25]], "h:mm", datetime.datetime(1904, 1, 1))) == [
        12,
        30,
    ]


def test_a_date_shown_as_a_time_stays_a_date():
    assert times(save_xlsx([["t"], [43900.5], [43902]], "h:mm")) == [0, 1.5]


def test_the_day_that_excel_counts_twice_is_refused():
    with pytest.raises(InputError, match=r"row 3.*\[h\]:mm"):
        times(save_xlsx([["t"], [0.5], [60]], "h:mm"))


@pytest.mark.parametrize("save", [save_xls, save_ods])
def test_a_workbook_that_is_cut_short_is_refused(save):
    path = save(ROWS)
    path.write_bytes(path.read_bytes()[:600])

    with pytest.raises(InputError, match="Save it again"):
        read_table(path)


def test_repeated_rows_count_towards_the_size_of_an_ods_file():
    with pytest.raises(InputError, match="cells in a table"):
        read_table(save_ods([[1] * 20], repeats=1_000_000))


def save_xls_error(error, as_formula):
    book = xlwt.Workbook()
    for name in ("Good", "Sheet"):
        sheet = book.add_sheet(name)
        for number, value in enumerate(["t", 0, 1]):
            sheet.write(number, 0, value)
        sheet.write(0, 1, "y")
        sheet.write(1, 1, 5)
    if as_formula:
        sheet.write(2, 1, xlwt.Formula("1/0"))
    else:
        sheet.row(2).set_cell_error(1, error.replace("#N/A", "#N/A!"))
    book.save("book")
    path, code = Path("book"), xlwt.Cell.error_code_map[error.replace("#N/A", "#N/A!")]
    # xlwt stores an empty text as every formula's value.
    empty, stored = (struct.pack("<HIH", *each, 0xFFFF) for each in ((3, 0), (2, code)))
    path.write_bytes(path.read_bytes().replace(empty, stored))
    return path


def save_ods_error(error, attributes):
    with zipfile.ZipFile(path := save_ods([["t", "y"], [0, 5], [1, error]])) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text.replace('"string"><text:p>#', f"{attributes}><text:p>#"))
    return path


@pytest.mark.parametrize(
    "save",
    [
        lambda error: save_xlsx([["t", "y"], [0, 5], [1, error]]),
        lambda error: save_xls_error(error, as_formula=False),
        lambda error: save_xls_error(error, as_formula=True),
        lambda error: save_ods_error(
            error, '"string" office:string-value="" calcext:value-type="error"'
        ),
        lambda error: save_ods_error(error, '"float" office:value="0"'),
    ],
)
def test_an_error_cell_is_refused_and_only_not_available_is_missing(save):
    with pytest.raises(InputError, match=r"row 3, column 'y': can't read '#DIV/0!'"):
        read_table(save("#DIV/0!"), sheet="Sheet").column("y").numbers()
    assert_array_equal(read_table(save("#N/A"), sheet="Sheet").column("y").numbers(), [5, nan])


def test_an_error_cell_stays_on_its_own_sheet():
    table = read_table(save_xls_error("#REF!", as_formula=False), sheet="Good")

    assert_array_equal(table.column("y").numbers(), [5, nan])


FRAME = pd.DataFrame({"t": [0, 2, 4], "y (mg)": [1.234, None, 3], "tags": [[1], [], [2, 3]]})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index("t"),
        FRAME.astype({"t": float}).set_index("t"),
        FRAME.set_axis([5, 1, 2]),
    ],
)
def test_parquet_keeps_its_columns_and_a_named_index(frame):
    frame.to_parquet("data.parquet")

    table = read_table(Path("data.parquet"))

    assert [column.name for column in table.columns] == ["t", "y", "tags"]
    assert_array_equal(table.column("t").numbers(), [0, 2, 4])
    assert_array_equal(table.column("y").numbers(), [1.234, nan, 3])


@pytest.mark.parametrize("start", [pd.Timestamp("2020-03-01", tz="UTC"), pd.Timedelta(0)])
def test_parquet_keeps_dates_and_durations(start):
    pd.DataFrame({"t": start + pd.to_timedelta([0, 36], "h")}).to_parquet("data.parquet")

    assert times(Path("data.parquet")) == [0, 1.5 if isinstance(start, pd.Timestamp) else 36]


def test_parquet_that_is_damaged_or_lacks_its_library_is_refused(monkeypatch):
    path = Path("data.parquet")
    path.write_bytes(FRAME.to_parquet()[:100])

    with pytest.raises(InputError, match="Save it again"):
        read_table(path)
    monkeypatch.setattr(errors, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"psoapps\[parquet\]"):
        read_table(path)
