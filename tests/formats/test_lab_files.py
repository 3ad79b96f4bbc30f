"""Workbooks and tables as a laboratory keeps them."""

import numpy as np
import openpyxl
import pytest

import psoapps

T = np.arange(12.0)
DECAY = {
    "equations": {"y": "-k * y"},
    "initial": {"y": "y0"},
    "parameters": {"k": {"start": 1}, "y0": {"start": 1}},
}
PER_EXPERIMENT = DECAY | {"parameters": {"k": {"start": 1}, "y0": {"per": "experiment"}}}


def measured(start, seed=1):
    return start * np.exp(-0.2 * T + np.random.default_rng(seed).normal(0, 0.02, len(T)))


@pytest.fixture
def workbook():
    book = openpyxl.Workbook()
    for row in [("Operator", "Bench"), ("day shift", 4), ("night shift", 2)]:
        book.active.append(row)
    for name, start in {"Low": 5, "High": 20, "Spare": 50}.items():
        sheet = book.create_sheet(name)
        for row in [("t", "y"), *zip(T, measured(start), strict=True)]:
            sheet.append(row)
    book.save("lab.xlsx")
    return "lab.xlsx"


def test_several_sheets_may_be_named_and_the_saved_model_keeps_them(cli, write, workbook):
    model = write("model.yaml", PER_EXPERIMENT)

    found = cli("fit --sheet Low --sheet High --seed 1 --json --out out", model, workbook).json

    truth = pytest.approx({"k": 0.2, "y0[Low]": 5, "y0[High]": 20}, rel=0.03)
    assert found["variables"] == truth
    assert "--sheet Low --sheet High" in found["command"]
    assert psoapps.fit("out/model.yaml", seed=1).variables == truth
    assert (
        psoapps.fit(PER_EXPERIMENT | {"sheet": ["Low", "High"]}, workbook, seed=1).variables
        == truth
    )


def test_a_sheet_of_notes_is_refused_with_the_way_to_leave_it_out(workbook):
    with pytest.raises(psoapps.InputError, match=r"sheet: \[Low, High, Spare\]"):
        psoapps.fit(PER_EXPERIMENT | {"experiments": {"by": "sheet"}}, workbook)


@pytest.mark.parametrize(("second", "differ"), [(5, False), (9, True)])
def test_tables_that_are_not_replicates_get_a_warning(second, differ):
    tables = [{"t": T, "y": measured(5)}, {"t": T, "y": measured(second, seed=2)}]

    warnings = psoapps.fit(DECAY | {"noise": "lognormal"}, tables, seed=1).warnings

    assert any("as replicates" in each for each in warnings) == differ


@pytest.mark.parametrize(("cell", "ambiguous"), [("n.d.", True), ("ND", True), ("BLQ", False)])
def test_a_limit_far_from_the_fit_and_an_ambiguous_word_are_pointed_out(cell, ambiguous):
    values = np.where(T == 2, cell, measured(20).round(3))
    model = DECAY | {"noise": {"type": "lognormal", "below": 0.2}}

    warnings = " ".join(psoapps.fit(model, {"t": T, "y": values}, seed=1).warnings)

    assert "censored at 0.2, where the fit has" in warnings
    assert ("not determined" in warnings) == ambiguous


def test_naming_sheets_reads_no_table_twice(cli, write, workbook):
    extra = write(
        "extra.csv", "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(T, measured(9), strict=True))
    )
    model = write("model.yaml", PER_EXPERIMENT)

    def count(line):
        return cli(f"fit {line} --seed 1 --json").json["details"]["measurements"] / len(T)

    assert count(f"{model} {workbook} {extra} --sheet Low --sheet High --out out") == 3
    assert count("out/model.yaml --sheet Low --sheet High") == 3
    assert count("out/model.yaml --sheet High") == 2
    assert "unknown sheet 'Spare'" in cli("fit out/model.yaml --sheet Spare").err


def test_without_data_the_first_row_is_the_first_time_to_simulate():
    found = psoapps.simulate(DECAY | {"t0": "first"}, [5, 6])["y"]

    assert found == pytest.approx([1, np.exp(-1)])
