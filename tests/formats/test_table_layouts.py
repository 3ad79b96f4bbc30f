"""Layouts that hold more, or less, than one plain table."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import psoapps
from psoapps.inputs.tables import read_table

DECAY = {"equations": {"A": "-k * A"}, "initial": {"A": 100}, "t0": 0, "parameters": {"k": None}}
TWO = DECAY | {"equations": {"A": "-k * A", "B": "k * A"}, "initial": {"A": 100, "B": 0}}
BOLUS = {
    "equations": {"y": "-k * y"},
    "initial": {"y": 0},
    "parameters": {"k": None},
    "observe": {"DV": "y"},
    "doses": {"state": "y", "amount": "AMT"},
}
TIMES = [1, 2, 4]
VALUES = np.array([[80, 74, 68], [67, 55, 44], [45, 30, 21]])


@pytest.fixture
def fit(write):
    def run(text, model=DECAY):
        """Return k, the number of measurements, and the warnings about the table."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = psoapps.fit(model, write("d.csv", text), seed=1)
        said = " ".join(str(each.message) for each in caught if "d.csv" in str(each.message))
        return result.variables["k"], result.details["measurements"], said

    return run


def least_squares(values):
    times = np.repeat(TIMES, values.shape[1])
    [k], _ = curve_fit(lambda t, k: 100 * np.exp(-k * t), times, values.ravel(), [0.3])
    return pytest.approx(k, rel=1e-4)


def table(header, line):
    return "\n".join(
        [header, *(line.format(t, *row) for t, row in zip(TIMES, VALUES, strict=True))]
    )


@pytest.mark.parametrize("header", ["t,A,,", "t,A,A,A", "t,A (mg),,A (mg)", "t,A,Unnamed: 2,"])
def test_merged_and_repeated_headers_are_replicates(fit, header):
    k, count, said = fit(table(header, "{},{},{},{}"))

    assert (k, count) == (least_squares(VALUES), 9)
    assert "columns 2, 3, 4 are read as replicates" in said


@pytest.mark.parametrize(
    "header",
    [
        "t,A,,\n,1,2,3",
        "t,A,,\n,1.0,2.0,3.0",
        "t,A,A,A\nh,rep 1,rep 2,rep 3",
        "t,A,,\n,1,2,3\nh,mg,mg,mg",
        "t,A,,\nh,mg,,\n,1,2,3",
        ",Rep 1,Rep 2,Rep 3\nt,A,A,A",
        ",Control,,\nt,A,A,A",
    ],
)
def test_labels_that_count_or_agree_leave_replicates(fit, header):
    assert fit(table(header, "{},{},{},{}"))[:2] == (least_squares(VALUES), 9)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        (",Control,,Treated\nt,A,A,A", "A Control"),
        (",Control,,Treated\nhours,A,,", "A Control"),
        ("Group,Control,Control,Treated\n\nt,A (mg),A (mg),A (mg)", "A Control"),
        (",10,10,20\nt,A,A,A", "A 10"),
        ("t,A,,\n,Control,Control,Treated", "A Control"),
        ("hours,A,,\n,Control,Control,Treated", "A Control"),
    ],
)
def test_columns_with_different_labels_are_refused_until_one_is_named(fit, header, name):
    text = table(header, "{},{},{},{}")

    with pytest.raises(psoapps.InputError, match=f"replicates of 'A', or .*observe: {{{name}: A}}"):
        fit(text)
    assert fit(text, DECAY | {"observe": {name: "A"}})[:2] == (least_squares(VALUES[:, :2]), 6)


def test_a_first_row_of_data_that_counts_is_no_sub_header(write):
    assert len(read_table(Path(write("d.csv", "name,y,y\nA,1,2\nB,3,4")))) == 2


def test_labels_count_wherever_the_time_column_is(fit):
    with pytest.raises(psoapps.InputError, match="'A Control', 'A Treated'"):
        fit(table("Control,Treated,\nA,A,t", "{1},{2},{0}"))


def test_what_may_be_a_title_or_labels_is_named(fit):
    _, count, said = fit(table("Decay,Smith,Lab 2\nt,A,A", "{},{},{}"))

    assert count == 6
    assert "'Smith', 'Lab 2' over the columns named 'A'" in said


@pytest.mark.parametrize("header", ["t,A,\n,mean,SD", "t,A,A\nh,mean,SD"])
def test_a_mean_and_its_sd_are_read_with_the_fix_that_is_given(fit, header):
    text = table(header, "{0},{1},{0}")
    keys = {"observe": {"A mean": "A"}, "noise": {"A mean": {"sd": "A SD"}}}
    [k], _ = curve_fit(lambda t, k: 100 * np.exp(-k * t), TIMES, VALUES[:, 0], [0.3], TIMES)

    with pytest.raises(psoapps.InputError, match=r"noise: {A mean: {sd: A SD}}"):
        fit(text)
    assert fit(text, DECAY | keys) == (pytest.approx(k, rel=1e-4), 3, "")


@pytest.mark.parametrize("gap", ["", ",", "# Run 2", "t,A"])
def test_a_block_whose_time_starts_afresh_is_named(fit, gap):
    k, _, said = fit(table("t,A", "{},{}") + "\n" + table(gap, "{0},{2}"))

    assert k == least_squares(VALUES[:, :2])
    assert "line 6: 't' starts afresh" in said


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ("t,A\n1,50\n2,25\n\n2,26\n3,12", DECAY),
        ("t,A\n4,6\n3,12\n\n2,25\n1,50", DECAY),
        ("t,A,run\n1,50,a\n2,25,a\n\n1,51,b\n2,24,b", DECAY | {"experiments": {"by": "run"}}),
        ("t,A,run\n1,50,1\n2,25,1\n\n1,51,2\n2,24,2", DECAY | {"where": "run == 1"}),
        ("t,name,value\n1,A,50\n2,A,25\n\n1,B,51\n2,B,74", TWO),
    ],
)
def test_blocks_that_go_on_or_are_told_apart_raise_no_warning(fit, text, model):
    assert fit(text, model)[2] == ""


@pytest.mark.parametrize("date", ["2020-03-01", "1/3/2020", "1 Mar 2020", "2020-W13", "8:30"])
def test_a_date_can_only_be_the_time(fit, date):
    model = {"independent": "date", "observe": {"A": "k * date"}, "parameters": {"k": None}}

    with pytest.raises(psoapps.InputError, match=r"line 2.*can only be the time `t`"):
        fit(f"date,A\n{date},1\n{date},2", model)


def test_quantities_may_have_different_numbers_of_replicates(fit):
    k, count, _ = fit("t,A,,,B,\n1,50,51,49,49,51\n2,25,,25,76,74\n", TWO)

    assert (k, count) == (pytest.approx(np.log(2), rel=1e-4), 9)


@pytest.mark.parametrize("line", ["{0},{1},2.5,", "{0},{1},,{2}"])
def test_a_column_with_no_header_that_is_no_replicate_is_named(fit, line):
    k, _, said = fit(table("t,A,,", line))

    assert k == least_squares(VALUES[:, :1])
    assert "have no header, and are not used" in said


def test_a_column_with_no_header_keeps_the_meaning_that_the_model_gives_it(fit):
    model = DECAY | {"observe": {"A": "A", "column 3": "A / 2"}}

    assert fit("t,A,\n1,50,25\n2,25,12.5", model)[0] == pytest.approx(np.log(2), rel=1e-4)


def test_replicates_do_not_repeat_a_dose(fit):
    k, count, _ = fit("t,AMT,DV,\n0,8,,\n1,,4.1,3.9\n2,,1.9,2.1\n", BOLUS)

    assert (k, count) == (pytest.approx(np.log(2), rel=1e-4), 4)


@pytest.mark.parametrize(
    "text",
    [
        table("sample,t,A", "s,{},{}") + "\n#d,3,5",
        table("sample,t,A", "7,{},{}") + "\n#7,3,5",
        table("C,t,A", ".,{},{}") + "\nC,3,5",
        table("C,t,A", ",{},{}") + "\nC spilt,3,5",
        table("t,A", "{},{}") + "\n#3,5",
        table("t,A,C", "{},{},.") + "\n3,5,C",
    ],
)
def test_a_row_marked_as_a_comment_is_skipped_and_named(fit, text):
    k, _, said = fit(text)

    assert k == least_squares(VALUES[:, :1])
    assert "line 5" in said


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (table("sample,t,A", "#{0},{0},{1}"), {}),
        (table("sample,t,A", "#{0},{0},{1}").replace("#1", "blank"), {}),
        (table("C,t,A", ".,{},{}") + "\nC,3,5", {"where": 'C != "C"'}),
        ("Channel,A\nGain,2\nOffset,0\n\n" + table("t,A", "{},{}"), {}),
        (table("t,A", "{},{}").replace("\n4", "\nt,A\n4"), {}),
        (table("t,A,T1,note", "{},{},37,fine"), {}),
    ],
)
def test_what_only_looks_like_such_a_layout_reads_plainly(fit, text, keys):
    assert fit(text, DECAY | keys) == (least_squares(VALUES[:, :1]), 3, "")


@pytest.mark.parametrize(
    ("upper", "lower"),
    [
        ("t,A\n1,80\n2,67", "Run 2\nt,A,B\n1,66,33\n2,45,55"),
        ("t,A,B\n1,66,33\n2,45,55", "Run 2\nt,A\n1,80\n2,67"),
        ("t,A\n1,80\n2,67", "Run 2\nt,A\n1,66\n2,45"),
        ("t,A\n1,80\n2,67", "\n# t,B\n1,33\n2,55"),
        ("day,A\n1,80\n2,67", "\nt,B\n1,33\n2,55"),
        ("t,A\nh,mg\n1,80", "\nt,A,B\nh,mg,mg\n1,66,33\n2,45,55"),
    ],
)
def test_stacked_tables_are_refused_at_the_second(fit, upper, lower):
    with pytest.raises(psoapps.InputError, match=r"line 6: a second table starts here.*line 1"):
        fit(f"{upper}\n\n{lower}", TWO)


@pytest.mark.parametrize(("header", "mark"), [("t,A,sample", "#d"), ("t,A,Excluded", "1")])
def test_a_mark_that_may_not_be_a_comment_is_named(fit, header, mark):
    _, count, said = fit(table(header, "{},{},0") + f"\n3,5,{mark}")

    assert count == 4
    assert f"{mark!r} may mark a row to leave out" in said


def test_numbers_above_the_header_are_named(fit):
    assert "lines 1 to 2 are above the header" in fit("0,99\n3,40\n" + table("t,A", "{},{}"))[2]


@pytest.mark.parametrize(
    "header",
    ["t,A,,time B,B", "t,A,,,B", "t,A,,hours,B", "t,A,t2,B", "t,A,t.1,B", "t,A,tB,B", "tA,A,t,B"],
)
def test_tables_side_by_side_are_refused_unless_the_time_is_named(fit, header):
    gap = "," if header.count(",") == 4 else ""
    text = f"{header}\n1,50,{gap}2,75\n2,25,{gap}3,87\n3,12,{gap}5,97"

    with pytest.raises(psoapps.InputError, match=r"at the times in .* or at those in 't'.*time: t"):
        fit(text, TWO)
    assert "is paired with 't'" in fit(text, TWO | {"time": "t"})[2]


@pytest.mark.parametrize("second", [(5, 3), ("8:00", "9:00")])
def test_a_time_column_named_for_its_values_counts_in_any_order_or_form(fit, second):
    with pytest.raises(psoapps.InputError, match="is 'B' at the times in 'time B'"):
        fit("t,A,time B,B\n1,50,{},50\n2,25,{},75".format(*second), TWO)


@pytest.mark.parametrize("second", [(1, 2), (60, 120), (1, 1)])
def test_the_same_times_again_are_no_second_table(fit, second):
    text = "t,A,time2,B\n1,50,{},50\n2,25,{},75".format(*second)

    assert fit(text, TWO)[0] == pytest.approx(np.log(2), rel=1e-4)


DOSED = "t,AMT,DV\n0,8,0\n1,0,4\n2,6,0\n3,0,4\n4,0,2\n"


def test_a_zero_on_a_dose_row_is_no_measurement(fit):
    k, count, said = fit(DOSED, BOLUS)

    assert (k, count) == (pytest.approx(np.log(2), rel=1e-4), 3)
    assert "line 2: a 0 on a dose row is read as no measurement (2 in all)" in said


def test_a_zero_on_a_dose_row_stays_if_the_table_shows_it_was_measured(fit):
    assert fit(DOSED.replace("2,6,0", "2,6,2"), BOLUS)[1] == 5
    assert fit("t,AMT,DV,MDV\n0,8,0,0\n1,0,4,0\n2,0,2,0\n", BOLUS)[1] == 3


def test_zeros_as_nonmem_writes_them_raise_no_warning(fit):
    rows = [(0, 8, 0, 1, 0), *((t, 0, 8 / 2**t, 0, 0) for t in (1, 2, 8))]
    text = "t,AMT,DV,MDV,RATE\n" + "\n".join(",".join(f"{x:.4E}" for x in row) for row in rows)

    assert fit(text, BOLUS) == (pytest.approx(np.log(2), rel=1e-4), 3, "")
