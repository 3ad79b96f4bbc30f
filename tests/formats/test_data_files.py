import datetime as dt
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import psoapps

MODEL = {
    "equations": {"A": "-k * A", "B": "k * A"},
    "initial": {"A": "A0", "B": 0},
    "parameters": {"k": {"start": 1}, "A0": {"start": 1000}},
}
ROWS = [
    (0, 2010.5, None),
    (1, 1480.25, 520.5),
    (2, None, 890.75),
    (4, 610.5, 1410.25),
    (13, 42.5, 1950.5),
]
DAY = dt.datetime(2020, 3, 1)


def text(header="t,A,B", line="{t},{a},{b}", time=str, number=str, blank="", rows=ROWS):
    def cell(value):
        return blank if value is None else number(value)

    return (
        "\n".join([header, *(line.format(t=time(t), a=cell(a), b=cell(b)) for t, a, b in rows)])
        + "\n"
    )


def with_dates(pattern):
    return lambda t: (DAY + dt.timedelta(t)).strftime(pattern)


def fitted(data, model=MODEL, **more):
    result = psoapps.fit(model, data, seed=1, **more)
    return {"objective": result.objective, **result.variables}


@pytest.fixture(scope="module")
def clean():
    return pytest.approx(
        fitted(dict(zip(["t", "A", "B"], zip(*ROWS, strict=True), strict=True))), rel=1e-7
    )


FILES = {
    "clean": text(),
    "tabs": text("t\tA\tB", "{t}\t{a}\t{b}"),
    "decimal commas": text("t;A;B", "{t};{a};{b}", number=lambda x: str(x).replace(".", ",")),
    "aligned": text("t    A         B", "{t:4} {a:9} {b}", blank="-"),
    "title and comments": "Run 4\n# by the lab\n\n" + text().replace("\n2,", "\n\n2,"),
    "trailing separators": text("t,A,B,", "{t},{a},{b},"),
    "extra text": text("id,t,A,B,note", "x,{t},{a},{b},fine"),
    "case and units": text("Time (h), a (mg) ,b [mg]"),
    "thousands": text(line='{t},"{a}","{b}"', number="{:,}".format),
    "unsorted": text(rows=ROWS[::-1]),
    "sorted first column": text("day,A,B"),
    **{f"missing as {mark}": text(blank=mark) for mark in ("NA", "n/a", "-", ".")},
    **{
        f"dates as {pattern}": text("Date,A,B", '"{t}",{a},{b}', with_dates(pattern))
        for pattern in (
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%Y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%a %d %b %Y",
            "%Y-%m-%dT09:30:00+01:00",
            "%m/%d/%Y 9:30 PM",
        )
    },
    "packed dates": text("date,A,B", time=with_dates("%Y%m%d")),
    "dates last": text("A,B,when", "{a},{b},{t}", with_dates("%Y-%m-%d")),
    "a temperature T": text("hours,T,A,B", "{t},37,{a},{b}"),
    "dates unsorted": text("when,A,B", time=with_dates("%Y-%m-%d"), rows=ROWS[::-1]),
    "date and clock": text("Date,Time,A,B", time=with_dates("%Y-%m-%d,8:00")),
    "clock": text(time=lambda t: f"{8 + t}:15"),
    "durations": text(time=lambda t: f"{t:02}:00:00"),
    "long": text("time,variable,value", "{t},A,{a}\n{t},B,{b}"),
    "long, by variable": text("day,species,conc", "{t},a,{a}") + text("", "{t},b,{b}") + "3,C,1\n",
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_as_people_save_it_fits_like_a_clean_one(write, clean, name):
    assert fitted(write("data.csv", FILES[name])) == clean


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_in_any_usual_encoding_fits_like_a_clean_one(clean, encoding):
    Path("data.csv").write_bytes(text("t,A (µg),B (°C)").replace("\n", "\r\n").encode(encoding))

    assert fitted("data.csv") == clean


@pytest.mark.parametrize(
    "time",
    [
        int,
        lambda t: DAY + dt.timedelta(t),
        lambda t: dt.time(8 + t),
        lambda t: dt.timedelta(hours=t),
    ],
)
def test_a_workbook_fits_like_a_clean_file_once_its_sheet_is_named(clean, time):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Run 2")):
        for row in [("Time", "A", "B"), *((time(t), a, b) for t, a, b in ROWS)]:
            sheet.append(row)
    book.save("data.xlsx")

    with pytest.raises(psoapps.InputError, match=r"several sheets.*`sheet: NAME`"):
        fitted("data.xlsx")
    assert fitted("data.xlsx", sheet="Run 2") == clean
    assert fitted(None, MODEL | {"data": [{"file": "data.xlsx", "sheet": "Run 2"}]}) == clean


FRAME = pd.DataFrame(ROWS, columns=["t", "A", "B"])


@pytest.mark.parametrize(
    "data",
    [
        FRAME,
        FRAME.set_index("t"),
        FRAME.astype("Float64"),
        FRAME[["A", "B"]].set_index(pd.Timestamp(DAY) + pd.to_timedelta(FRAME.t.to_numpy(), "D")),
        FRAME.melt("t"),
        FRAME.to_numpy(),
        FRAME.to_records(index=False),
        (FRAME.t.to_numpy(), FRAME[["A", "B"]].to_numpy()),
        [FRAME[["t", "A"]], FRAME[["t", "B"]]],
        [FRAME[:2], FRAME[2:]],
    ],
)
def test_data_frames_and_arrays_fit_like_a_clean_file(clean, data):
    assert fitted(data) == clean


def test_an_ambiguous_date_order_must_be_stated_and_is_then_used(write):
    data = write("data.csv", "date,A\n01/03/2020,100\n01/04/2020,50\n01/05/2020,25\n")

    with pytest.raises(psoapps.InputError, match=r"line 2.*3 January.*1 March.*dates: day-first"):
        fitted(data)
    assert fitted(data, dates="month-first")["k"] == pytest.approx(np.log(2), rel=1e-4)
    assert fitted(data, MODEL | {"dates": "day-first"})["k"] == pytest.approx(
        np.log(2) / 30.7, rel=0.01
    )


def test_a_state_named_like_the_time_does_not_take_its_column(write):
    model = {
        "equations": {"T": "-k * T", "V": "T"},
        "initial": {"T": 1, "V": 0},
        "parameters": {"k": None},
    }

    for header, line in (("t,V", "{t},{v}"), ("time,T,V", "{t},{c},{v}"), ("T,V,t", "{c},{v},{t}")):
        rows = (line.format(t=t, c=np.exp(-t), v=1 - np.exp(-t)) for t in range(5))
        assert fitted(write("data.csv", "\n".join([header, *rows])), model)["k"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("t,A\n0,5\n1,high\n", {}, r"data.csv, line 3, column 'A'.*'high'"),
        ("t;A\n0;1,234\n1;2,345\n", {}, r"line 2.*decimal:"),
        ("t,A\n0,5\n,4\n", {}, r"line 3, column 't'.*empty"),
        ("t,X\n0,5\n", {}, r"none of the columns t, X is named like A, B.*observe"),
        ("t,A\n0,5\n", {"observe": {"A": "A", "Bee": "B"}}, r"line 1: unknown column 'Bee'"),
        ("t,A\n1,5\n2,4\n", {}, r"start at 1.*t0: 1"),
        ("t,A\n1,5\n-2,4\n", {"t0": 0}, r"line 3.*before `initial`.*t0: -2"),
        ("t,A\n0,5\n", {"observe": {"A": {"total": "k", "over": 1}}}, r"line 2.*period.*t0: -1"),
        ("t,A\n0,5\n1,0\n", {"loss": "log-sse"}, r"line 3.*logarithms.*below"),
        ("t,A\n0,5\n1,<2\n", {"loss": "sse"}, r"line 3.*limit.*Remove `loss`"),
        ("t,A\n0,5\n1,BLQ\n", {}, r"line 3.*not stated.*below"),
        ("t,A\n0,5\n1,2.5\n", {"noise": "poisson"}, r"line 3.*whole"),
        ("t,A,e\n0,5,1\n1,2,0\n", {"noise": {"A": {"sd": "e"}}}, r"line 3, column 'e'.*above 0"),
        ("t,A\n0,5\n1,2\n", {"noise": {"A": {"sd": "e"}}}, r"unknown column 'e'"),
        ("t,A\n0,NA\n1,\n", {}, r"every cell.*empty"),
        ("x,A\n2,5\n0,7\n1,6\n", {}, r"which column is the time.*time: x"),
        ("sample,day,A\n1,0,7\n2,3,6\n", {}, r"which column is the time.*time: day"),
        ("date,A\n2020-03-01,5\n2020-02-30,4\n", {}, r"line 3.*'2020-02-30'"),
        ("date,A\n13/03/2020,5\n03/14/2020,4\n", {}, r"line 3.*not day-first"),
        ("date,A\n2020-03-01,5\n2020-03-02,4\n", {"t0": 3}, r"`t0` is a number.*dated"),
        ("t,A\n8:00,5\n9:00,4\n", {"t0": 0}, r'"0:00".*"8:00:00"'),
        ("t,A\n22:00,5\n23:00,4\n0:30,3\n", {}, r"line 4.*new day"),
        (
            "day,time,A\n1,8:00,5\n2,8:00,4\n",
            {},
            r"is the time 'day', the clock in 'time', or both",
        ),
        ("t,kind,x,y\n0,A,1,2\n1,A,2,3\n", {}, r"long: \{variable: kind"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_place(write, content, keys, message):
    with pytest.raises(psoapps.InputError, match=message):
        fitted(write("data.csv", content), MODEL | keys)


@pytest.mark.parametrize(
    ("content", "keys", "warning"),
    [
        ("t,A,B\n0,5000,1\n1,3000,2\n2,2000,4\n", {"loss": "sse"}, "all but ignores B"),
        (
            "t,A\n0,900\n1,300\n2,110\n3,50\n4,50\n5,50\n",
            {},
            "50, 3 times, as if that were a detection limit",
        ),
        (
            "t,A,dose\n0,9,low\n0,19,high\n1,5,low\n1,11,high\n",
            {},
            "unused column 'dose' tells the repeats apart",
        ),
        ("t,A\n0,900\n1,-999\n2,110\n3,50\n", {}, "-999 looks like a code"),
        ("t,A,A.1\n0,9,8\n1,5,4\n2,2,3\n", {}, "If that is a replicate of A"),
        ("t,A\n0,5\n1,6\n2,8\n3,9\n4,9\n", {}, "fits far better with k = -0.14"),
        (
            "t,A\n"
            + "".join(f"{t},{1e4 * 0.7**t * (1 + 0.2 * (-1) ** t):.4g}\n" for t in range(20)),
            {},
            "grows with its size",
        ),
        (
            "t,A\n0,900\n1,200\n2,500\n3,30\n4,120\n",
            {"noise": "poisson"},
            "Use `negative-binomial`",
        ),
        (
            "t,A\n" + "".join(f"{t},{99 + 50 * np.cos(t / 4)}\n" for t in range(40)),
            {},
            "run in streaks",
        ),
    ],
)
def test_a_fit_that_may_mislead_says_so(cli, write, content, keys, warning):
    outcome = cli("fit --seed 1", write("model.yaml", MODEL | keys), write("data.csv", content))

    assert outcome.code == 0
    assert warning in outcome.err + outcome.out
    assert warning.replace("'", "&#39;") in next(Path("results").glob("*/report.html")).read_text()
