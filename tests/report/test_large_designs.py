"""design.csv, and reports that stay short for vectors and matrices."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import psoapps
from psoapps.core.entries import grouped

MIXED = {
    "variables": {
        "x": {"bounds": [-2, 2], "size": 2, "unit": "=m"},
        "n": {"bounds": [1, 5], "type": "integer"},
        "grade": {"choices": ["=A1", "-5, cold"]},
    },
    "minimize": "sum((x + 1 / 3)^2) + (n - 2)^2 + (grade == '=A1')",
}
RAMP = np.linspace(-0.5, 1.5, 2_000)
PROFILE = {
    "variables": {"x": {"bounds": [0, 1], "size": 2_000}},
    "let": {"error": "x - linspace(-0.5, 1.5, 2000)"},
    "minimize": "sum(error^2)",
    "constraints": {"cap": "x <= 0.75"},
}
QUICK = {"seed": 1, "evals": 600}


def rows(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def page(folder):
    return re.sub(r'src="data:.*?"', "", Path(folder, "report.html").read_text("utf-8"))


def test_design_csv_has_the_values_of_the_result_and_text_stays_text(write):
    result = psoapps.solve(write("p.yaml", MIXED), out="out", **QUICK)

    table = {row["variable"]: row for row in rows("out/design.csv")}
    assert list(table) == ["x[0]", "x[1]", "n", "grade"]
    assert float(table["x[1]"]["value"]) == result.variables["x[1]"] < 0
    assert [table["n"]["value"], table["grade"]["value"]] == ["2", "'-5, cold"]
    assert table["x[0]"]["unit"] == "'=m"
    assert "design.csv" in result.files
    assert psoapps.evaluate("p.yaml", "out/design.csv").variables == result.variables


def test_design_csv_is_read_as_a_german_spreadsheet_saves_it(write):
    write("d.csv", "variable;value\nx[0];-0,5\nx[1];1,25\nn;3\ngrade;'=A1\n")

    answer = psoapps.evaluate(write("p.yaml", MIXED), "d.csv")

    assert answer.variables == {"x[0]": -0.5, "x[1]": 1.25, "n": 3, "grade": "=A1"}


def test_a_bad_cell_of_design_csv_is_named(write):
    write("d.csv", "variable,value\nx[0],1\nx[1],wide\nn,3\ngrade,'=A1\n")

    with pytest.raises(psoapps.InputError, match=r"d\.csv, line 3.*wide"):
        psoapps.evaluate(write("p.yaml", MIXED), "d.csv")


def test_our_design_csv_is_replaced_saved_and_loaded(write):
    result = psoapps.solve(write("p.yaml", MIXED), out="out", **QUICK)
    written = Path("out/design.csv").read_bytes()

    result.save("saved")
    psoapps.load("out").save("copied")
    psoapps.evaluate("p.yaml", {**result.variables, "n": 5}, out="out", overwrite=True)

    assert (
        Path("saved/design.csv").read_bytes() == Path("copied/design.csv").read_bytes() == written
    )
    assert rows("out/design.csv")[2]["value"] == "5"


def test_an_input_called_design_csv_is_never_replaced(write):
    catalogue = Path(write("design.csv", "name,area\nthin,1\nthick,2\n")).read_bytes()
    write(
        "p.yaml",
        {"variables": {"bar": {"choices": {"file": "design.csv"}}}, "minimize": "bar.area"},
    )

    result = psoapps.solve("p.yaml", out=".", **QUICK)
    psoapps.solve("p.yaml", out=".", overwrite=True, **QUICK)
    result.save("elsewhere")
    psoapps.load("elsewhere").save(".", overwrite=True)
    result.save(".", overwrite=True)

    assert Path("design.csv").read_bytes() == catalogue
    assert "design.csv" not in psoapps.load(".").files
    assert "left as it is" in result.summary[-1]


def test_an_edited_design_csv_survives_being_evaluated_into_its_own_folder(write):
    psoapps.solve(write("p.yaml", MIXED), out="out", **QUICK)
    edited = Path("out/design.csv").read_text("utf-8").replace("n,2,", "n,4,")
    Path("out/design.csv").write_text(edited, "utf-8")

    answer = psoapps.evaluate("p.yaml", "out/design.csv", out="out", overwrite=True)

    assert answer["n"] == 4
    assert Path("out/design.csv").read_text("utf-8") == edited


@pytest.mark.parametrize(("top", "tally"), [(0.75, "750 of 2,000 active"), (1, "750 violated")])
def test_a_long_profile_is_drawn_and_its_rule_is_counted(top, tally):
    point = {"x": np.clip(RAMP, 0, top)}

    answer = psoapps.evaluate(psoapps.Problem(**PROFILE), point, out="out")

    assert (RAMP >= 0.75).sum() == 750
    assert tally in page("out")
    assert page("out").count("<tr") < 12
    assert len("".join(answer.summary)) < 200
    assert len(rows("out/design.csv")) == 2_000
    assert np.array_equal(answer.plot().axes[0].lines[0].get_ydata(), point["x"])


def test_matrices_are_mapped_and_come_back_in_their_shape():
    rng = np.random.default_rng(1)
    point = {
        "flow": rng.random((24, 3)),
        "on": rng.integers(2, size=(4, 6)),
        "crew": rng.choice(["day", "night"], 20),
        "order": rng.permutation(5),
    }
    problem = psoapps.Problem(
        variables={
            "flow": {"size": [24, 3], "bounds": [0, 1]},
            "on": {"size": [4, 6], "bounds": [0, 1], "type": "integer"},
            "crew": {"size": 20, "choices": ["day", "night"]},
            "order": {"size": 5, "type": "permutation"},
        },
        minimize="sum(flow) + sum(on) + sum(crew == 'day') + order[0]",
        constraints={"cap": "flow <= 0.9"},
    )

    answer = psoapps.evaluate(problem, point, out="out")

    for each in (answer, psoapps.load("out"), psoapps.evaluate(problem, "out/design.csv")):
        assert all(np.array_equal(each[name], values) for name, values in point.items())
    assert np.array_equal(answer.plot().axes[0].images[0].get_array(), point["flow"].T)
    assert f"order = {', '.join(map(str, point['order']))}" in answer.summary
    assert f"on: 4 by 6 entries, {point['on'].sum()} of them on" in answer.summary
    assert f"0 of 72 active, {(point['flow'] > 0.9).sum()} violated" in page("out")
    assert page("out").count("<tr") < 12


def test_many_active_limits_are_counted_in_the_summary():
    start = {"x": {"bounds": [0, 1], "size": 400, "start": 0.75}}
    problem = psoapps.Problem(variables=start, maximize="sum(x)", constraints={"cap": "x <= 0.75"})

    result = psoapps.solve(problem, algorithm="pso", refine=False, seed=1, evals=100, out="out")

    assert result.summary[2].startswith("The design is limited by 400 entries of cap.")
    assert page("out").count("<tr") < 25


def test_an_order_is_one_line_and_has_no_bounds_to_relax():
    variables = {"order": {"type": "permutation", "size": 4}}
    problem = psoapps.Problem(variables=variables, minimize="sum(order * [1, 3, 2, 4])")

    result = psoapps.solve(problem, out="out", **QUICK)

    assert "order = 3, 1, 2, 0" in result.summary
    assert "order[" not in page("out")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["a", "b[0]", "b[1]"], [("a", ()), ("b", (2,))]),
        (["f[0,0]", "f[0,1]", "f[1,0]", "f[1,1]"], [("f", (2, 2))]),
        (["r[0][0]", "r[1][0]"], [("r", (2, 1))]),
        (["k[1]", "k[7]", "k[rat]"], [("k", (2,)), ("k[rat]", ())]),
    ],
)
def test_arrays_are_recognised_by_the_names_of_their_entries(names, expected):
    assert [(group.name, group.shape) for group in grouped(names)] == expected


def test_a_fit_with_an_open_bound_starts_in_its_usual_box():
    model = {"observe": {"y": "exp(-k * t)"}, "parameters": {"k": {"bounds": [0, np.inf]}}}
    data = {"t": [0, 1, 2, 3], "y": [1, 0.62, 0.36, 0.23]}

    result = psoapps.fit(model, data, algorithm="pso", refine=False, **QUICK)

    assert result.details["box"] == {"k": [0, 1000]}


@pytest.mark.parametrize("best", [3, 5e6])
def test_a_named_algorithm_says_which_box_stood_for_an_open_bound(cli, write, best):
    write("p.yaml", f"variables: {{x: [0, .inf], y: [0, 1]}}\nminimize: (x - {best})^2 + y")

    said = cli("solve p.yaml --algo pso --no-refine --seed 1 --evals 2000 --out out").out

    ((name, (low, high)),) = json.loads(Path("out/result.json").read_bytes())["details"][
        "box"
    ].items()
    assert (name, low) == ("x", 0)
    assert high == 1000 if best == 3 else best < high < 1e3 * best
    assert all(f"has x from 0 to {high:.6g}" in text for text in (said, page("out")))
    assert "box" not in psoapps.solve("p.yaml", **QUICK).details
