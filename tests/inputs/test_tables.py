import csv
import datetime
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from psoapps import InputError
from psoapps.inputs.tables import read_table

CLEAN = "Shape,A,Ix\nW8X10,2.96,-30.8\n007,26.5,1234.5\n"


def read(text, encoding="utf-8", **settings):
    Path("t.csv").write_bytes(text.encode(encoding))
    return read_table(Path("t.csv"), **settings)


def cells(table):
    return {column.header: list(column.cells) for column in table.columns}


def save_book(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("b.xlsx")
    return Path("b.xlsx")


def edit_first_sheet(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet1.xml"
    parts[sheet] = parts[sheet].replace(b" />", b"/>").replace(b"<v></v>", b"<v/>")
    assert old in parts[sheet]
    parts[sheet] = parts[sheet].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


SAVED_AS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "spaces round cells": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "declared": "sep=:\n" + CLEAN.replace(",", ":"),
    "titles": "Steel, rolled\nEdition,15\n\n" + CLEAN,
    "groups": "Name,,Stiffness\n" + CLEAN,
    "comments": '# from a,"b,c\n' + CLEAN + "# checked, twice\n#end\n",
    "commented header": "# by a script\n# " + CLEAN.replace(",", " "),
    "fence": f"```csv\n{CLEAN}```\n",
    "footers": CLEAN + "Total,29.46,1203.7\n\nSource: a handbook\n",
    "units": CLEAN.replace("Ix\n", "Ix\n,in²,in^4\n"),
    "minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "quoted": '"Shape","A","Ix"\n"W8X10" , "2.96",-30.8\n"007",26.5,"1,234.5"',
    "german": "Stahl, warm\nJahr, Ort\nShape;A;Ix\nW8X10;2,96;-30,8\n007;26,5;1.234,5",
    "extra title": "Stahl, warm\n" + CLEAN.replace(",", ";").replace(".", ","),
    "french": "Shape\tA\tIx\nW8X10\t2,96\t-30,8\n007\t26,5\t1\N{NO-BREAK SPACE}234,5",
    "aligned": "A list of steel shapes\nShape A (in^2)  Ix\nW8X10  2,96  -30,8\n007   26,5 1234,5",
    "markdown": "|Shape|A|Ix|\n|---|--:|:-:|\n|W8X10|2.96|-30.8|\n|007|26.5|1234.5|",
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("expected", [(), ("Shape", "A")])
def test_every_form_reads_like_the_clean_file(form, expected):
    table = read(SAVED_AS[form], expected=expected)

    assert [column.name for column in table.columns] == ["Shape", "A", "Ix"]
    assert table.column("Shape").cells == ("W8X10", "007")
    assert list(table.column("A").numbers()) == [2.96, 26.5]
    assert list(table.column("Ix").numbers()) == [-30.8, 1234.5]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(encoding):
    assert cells(read("µ;é\r\n1;2\r\n", encoding)) == {"µ": ["1"], "é": ["2"]}


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ('s,d\n1/2",1\n"3/4""",2\n#4,3', {"s": ['1/2"', '3/4"', "#4"], "d": ["1", "2", "3"]}),
        ("the s,d\nIPE 100,10", {"the s": ["IPE 100"], "d": ["10"]}),
        ("the s    d\nIPE 100  10", {"the s": ["IPE 100"], "d": ["10"]}),
        ("s,note\nM6,a;b\nM8,c;d", {"s": ["M6", "M8"], "note": ["a;b", "c;d"]}),
        ("s,d\nA,-\nB,2", {"s": ["A", "B"], "d": ["-", "2"]}),
        ("s,d\nM6,high\nM8,2", {"s": ["M6", "M8"], "d": ["high", "2"]}),
        ("s,d,e\nM6,1\nM8,2,3", {"s": ["M6", "M8"], "d": ["1", "2"], "e": ["", "3"]}),
        ("s,d\nM6,6 mm\nM8,8", {"s": ["M6", "M8"], "d": ["6 mm", "8"]}),
        ("s,d\n#4,\n#5,2", {"s": ["#4", "#5"], "d": ["", "2"]}),
        ("time,1,2\n0,5,6", {"time": ["0"], "1": ["5"], "2": ["6"]}),
        (",d\nM6,6", {"column 1": ["M6"], "d": ["6"]}),
        ("#,d\n1,6", {"#": ["1"], "d": ["6"]}),
        ("d\n1,5\n2,5", {"d": ["1,5", "2,5"]}),
    ],
)
def test_awkward_tables_keep_every_cell(text, wanted):
    assert cells(read(text)) == wanted


def test_expected_names_tell_the_header_from_details_of_the_same_width():
    table = read("Operator,Ann\nRun,7\nTime (h),y\n0,1\n", expected=["time"])

    assert cells(table) == {"Time (h)": ["0"], "y": ["1"]}


def test_notes_and_places_account_for_every_line():
    table = read('Bolts\n\ns;d\n;mm\n"M\n6";6,5\n# old\ns;d\nM8;8\nTotal;14,5\n')

    assert table.notes == (
        "Cells are separated by semicolons.",
        "A quoted cell on line 5 runs on over the next line or lines.",
        "The header is line 3.",
        "Skipped line 1, above the header: 'Bolts'.",
        "Skipped line 7, a comment: '# old'.",
        "Skipped line 8, the header again: 's | d'.",
        "Read line 4 as units.",
        "Skipped line 10, a row of totals: 'Total | 14,5'.",
        "Read numbers with a decimal comma.",
    )
    assert [table.place(row) for row in range(len(table))] == ["t.csv, line 5", "t.csv, line 9"]
    assert [column.unit for column in table.columns] == [None, "mm"]


def test_columns_are_found_by_the_closest_spelling():
    table = read("d,D,Web Area [in^2],k (W/(m K)),x,x\n1,2,3,4,5,6")

    assert [table.column(n).cells[0] for n in ("d", "D", "web_area", "k")] == ["1", "2", "3", "4"]
    assert [column.unit for column in table.columns[1:4]] == [None, "in^2", "W/(m K)"]
    assert table.find("depth") is None
    with pytest.raises(InputError, match=r"line 1: .*'WebAre'. Did you mean 'Web Area'"):
        table.column("WebAre")
    with pytest.raises(InputError, match=r"'d' \(column 1\), 'D' \(column 2\)"):
        table.find("d_")
    with pytest.raises(InputError, match=r"'x' \(column 5\), 'x' \(column 6\). Give each"):
        table.find("x")


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "-", "\N{EN DASH}", ".", "#N/A"])
def test_missing_cells_are_nan(cell):
    assert_array_equal(read(f"s,d\nM6,{cell}\nM8,8").column("d").numbers(), [nan, 8])


@pytest.mark.parametrize(
    "cell", ["high", "<5", "5 mm", "5%", "inf", "1e999", "1_0", "10²", "1 2", "(3)", "#DIV/0!"]
)
def test_a_cell_that_is_no_number_is_refused_only_when_asked_for(cell):
    table = read(f"d,e\n1,2\n\n3,{cell}")

    assert list(table.column("d").numbers()) == [1, 3]
    with pytest.raises(InputError, match=r"t\.csv, line 4, column 'e'") as refusal:
        table.column("e").numbers()
    assert cell in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("a;b\n1,234;2", ",", 1.234),
        ("a;b\n1,234;2", ".", 1234),
        ("a;b\n1,234;0,125", None, 1.234),
        ("a;b\n1,234;2.5", None, 1234),
        ("a;b\n1.234;2,5", None, 1234),
        ("a;b\n1,234;2.5\n1,5;2", None, 1.234),
        ("a;b\n1,234,567;2", None, 1234567),
        ("a;b\n1'234;2", None, 1234),
        ("a,b\n1.234,2", None, 1.234),
    ],
)
def test_the_setting_the_column_or_the_file_settles_the_decimal_mark(text, decimal, value):
    assert read(text, decimal=decimal).column("a").numbers()[0] == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('a,b\n"1,234",2', 'line 2.* 1234 .* 1.234 .*`decimal: "."` or `decimal: ","`'),
        ("a;b\n1.234;2", "line 2.*doesn't settle"),
        ("a;b;c\n1,234;1,5;1.5", "line 2.*doesn't settle"),
        ("a;b\n1.5;2\n1,5;2", "line 3.*doesn't fit the decimal point"),
        ("a,b\n1,2\n1,5,2", "line 3: it has 3 cells, but the header on line 1 has 2"),
        ("a,b\n1,5,2,5", "line 2: it has 4 cells"),
        ("a,b,note\n1,2,\n1,5,2,\n3,4,", "line 3: it has 4 cells"),
        ("a  b  c\n1  2  3\n4     6", "line 3: it fills 2 of 3 columns"),
        ('a,b\n1,"x\n2,y\n3,"z"', "line 2: a cell opens with a quote"),
        ("1,2\n3,4", "line 1: found no header"),
        ("1 2\n3 4", "line 1: found no header"),
        ("a,b\n", "line 1: there are no rows"),
        ("\n\n", "it is empty"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        read(text).column("a").numbers()


def test_a_bad_path_or_decimal_setting_is_refused():
    with pytest.raises(InputError, match="Check the path"):
        read_table(Path("absent.xlsx"))
    with pytest.raises(InputError, match="'comma' is no decimal mark"):
        read(CLEAN, decimal="comma")


def test_a_workbook_keeps_its_true_numbers_and_dates():
    day, moment = datetime.date(2020, 4, 3), datetime.datetime(2020, 4, 3, 8, 30)
    rows = [
        ["Trial"],
        [],
        [None, "s", "d", "on"],
        [None, "007", 1.234, day],
        [None, 8, "2,5", moment],
    ]
    path = save_book(About=[["Read me"], ["first"]], Run1=rows)
    book = openpyxl.load_workbook(path)
    book["Run1"]["B5"].number_format = "000"
    book.save(path)

    table = read_table(path)

    assert table.column("s").cells == ("007", "008")
    assert list(table.column("d").numbers()) == [1.234, 2.5]
    assert table.column("on").cells == ("2020-04-03", "2020-04-03T08:30:00")
    assert table.place(1) == "b.xlsx, sheet 'Run1', row 5"
    assert table.notes[0] == "Read sheet 'Run1', and not 'About'."


def test_several_data_sheets_need_the_setting():
    path = save_book(Run1=[["d"], [1]], Run2=[["d"], [2]])

    assert cells(read_table(path, sheet="run 2")) == {"d": ["2"]}
    with pytest.raises(InputError, match=r"'Run1', 'Run2'.*`sheet: NAME`"):
        read_table(path)
    with pytest.raises(InputError, match="unknown sheet 'Run3'"):
        read_table(path, sheet="Run3")


def test_a_formula_gives_its_stored_value_or_is_refused():
    path = save_book(S=[["a", "b", "c"], ["=1+1", "=T(1)", "=2+2"]])
    edit_first_sheet(path, b"1+1</f><v/>", b"1+1</f><v>2</v>")
    edit_first_sheet(path, b'r="B2"', b'r="B2" t="str"')
    edit_first_sheet(path, b'ref="A1:C2"', b'ref="A1:A1"')  # A wrong size must cut nothing off.

    table = read_table(path)

    assert_array_equal([table.column(name).numbers() for name in "ab"], [[2], [nan]])
    with pytest.raises(InputError, match=r"row 2, column 'c': the formula '=2\+2' has no stored"):
        table.column("c").numbers()


def test_a_workbook_that_counts_from_1904_keeps_its_dates():
    book = openpyxl.Workbook()
    book.epoch = datetime.datetime(1904, 1, 1)
    for row in (["day", "y"], [datetime.date(2020, 3, 23), 1]):
        book.active.append(row)
    book.save("mac.xlsx")

    assert read_table(Path("mac.xlsx")).column("day").cells == ("2020-03-23",)


def test_a_damaged_workbook_is_refused():
    path = save_book(S=[["d"], [1]])
    path.write_bytes(path.read_bytes()[:200])

    with pytest.raises(InputError, match="Save it again"):
        read_table(path)


def test_openpyxl_is_not_imported_until_a_workbook_is_read():
    program = "import sys, psoapps.inputs.tables; sys.exit('openpyxl' in sys.modules)"

    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@given(
    rows=st.lists(
        st.tuples(
            st.text('WX08/",;| é', min_size=1, max_size=6).map(str.strip).filter(bool),
            st.floats(allow_nan=False, allow_infinity=False),
        ),
        min_size=1,
    ),
    separator=st.sampled_from(",;|\t"),
    decimal=st.sampled_from(".,"),
)
def test_what_the_csv_module_writes_comes_back(rows, separator, decimal):
    assume(not any(label.startswith("//") for label, _ in rows))  # That is a comment.
    with Path("t.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator)
        writer.writerow(["Shape", "A (in^2)"])
        writer.writerows((label, f"{x:.17e}".replace(".", decimal)) for label, x in rows)

    table = read_table(Path("t.csv"))

    assert list(zip(table.column("Shape").cells, table.column("A").numbers(), strict=True)) == rows


def test_a_long_table_is_read_whole():
    text = "s;d\n" + "".join(f"M{i};{i},5\n" for i in range(100_000))

    assert read(text).column("d").numbers().sum() == 100_000**2 / 2
