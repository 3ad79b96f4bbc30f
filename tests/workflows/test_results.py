"""Results as a script or a notebook uses them: tables, plots, saving and loading."""

import copy
import dataclasses
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import psoapps
from psoapps.report.serialize import csv_rows, csv_text
from psoapps.workflows.examples import copy_example

T = np.linspace(0, 8, 17)
Y = 10 * np.exp(-0.4 * T) + 1 + 0.1 * np.sin(9 * T)
DECAY = {
    "equations": {"y": "-k * (y - c)"},
    "initial": {"y": "y0"},
    "parameters": {"k": {"start": 1}, "c": {"bounds": [-5, 5]}, "y0": {"start": 5}},
}
BEAM = {
    "variables": {"area": {"size": 3, "bounds": [1, 9]}, "metal": {"choices": ["tin", "=zinc"]}},
    "minimize": 'sum(area) * (2 if metal == "tin" else 1)',
    "constraints": {"stiff": "area[1] >= 4"},
}
FRONT = {
    "variables": {"x": (0, 1), "n": {"type": "integer", "bounds": [1, 3]}},
    "minimize": {"a": "x + n", "b": "(1 - x)^2 + 3 / n"},
}


def decay(**more):
    return psoapps.fit(DECAY, pd.DataFrame({"t": T, "y": Y}), seed=1, **more)


def slow_square(x):
    return {"f": (x - 0.3) ** 2 if x < 0.8 else float("nan")}


JOBS = {
    "fit": decay,
    "compare": lambda **more: psoapps.compare(
        [DECAY, DECAY | {"name": "zero", "equations": {"y": "-k * y + 0 * c"}}],
        {"t": T, "y": Y},
        seed=1,
        **more,
    ),
    "discover": lambda **more: psoapps.discover(
        {"t": T, "N": 100 / (1 + 9 * np.exp(-T))}, seed=1, **more
    ),
    "design": lambda **more: psoapps.solve(psoapps.Problem(**BEAM), seed=1, runs=2, **more),
    "front": lambda **more: psoapps.solve(psoapps.Problem(**FRONT), seed=1, evals=2000, **more),
    "code": lambda **more: psoapps.solve("ssrp", settings={"n": 4}, evals=2000, seed=1, **more),
    "expensive": lambda **more: psoapps.solve(
        psoapps.Problem(variables={"x": (0, 1)}, python=slow_square, minimize="f", expensive=True),
        evals=12,
        seed=1,
        **more,
    ),
    "evaluate": lambda **more: psoapps.evaluate(
        psoapps.Problem(**BEAM), {"area": [1, 2, 3], "metal": "tin"}, **more
    ),
}


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def as_text(result):
    """Every field but the two that a folder doesn't hold, in a form where NaN equals NaN."""
    fields = dataclasses.asdict(result) | {"summary": result.summary[0], "report": None}
    return json.dumps(fields, sort_keys=True).replace("NaN", "null").replace("Infinity", "null")


def test_parameters_and_covariance_agree_with_scipys_curve_fit():
    def curve(t, k, c, y0):
        return c + (y0 - c) * np.exp(-k * t)

    estimates, covariance = curve_fit(curve, T, Y, [1, 0, 5])

    result = decay()

    table = pd.DataFrame(result.parameters)
    assert isinstance(result, psoapps.Result)
    assert list(table) == ["name", "estimate", "standard_error", "low", "high", "verdict"]
    assert list(table.name) == list(result.variables) == ["k", "c", "y0"]
    assert table.estimate.to_numpy() == pytest.approx(estimates, rel=1e-5)
    assert result.covariance == pytest.approx(covariance, rel=1e-3)
    assert ((table.low < table.estimate) & (table.estimate < table.high)).all()
    assert result.simulate([1, 20])["y"] == pytest.approx(
        curve(np.array([1, 20]), *estimates), 1e-5
    )


def test_a_fixed_parameter_has_no_variance_and_an_undetermined_one_has_an_unknown_one():
    model = {"observe": {"y": "a * b * exp(-k * t) + c"}, "parameters": dict.fromkeys("abkc")}

    result = psoapps.fit(model, {"t": T, "y": Y}, settings={"c": 1}, seed=1)

    variances = result.covariance.diagonal()
    assert np.isnan(variances[:2]).all()
    assert variances[2] > 0
    assert not result.covariance[3].any()


def test_fitted_is_the_table_of_fitted_csv():
    result = decay(out="out")

    stored = pd.read_csv("out/fitted.csv", keep_default_na=False)
    pd.testing.assert_frame_equal(pd.DataFrame(result.fitted), stored)


def test_a_fit_simulates_its_experiments_though_their_data_were_only_in_memory():
    frame = pd.DataFrame({"id": np.repeat(["a", "b"], 17), "dose": np.repeat([1, 2], 17)})
    frame = frame.assign(t=np.tile(T, 2), y=np.r_[Y, 3 * Y])
    model = {
        "observe": {"y": "dose * a * exp(-k * t)"},
        "experiments": {"by": "id"},
        "constants": {"dose": {"column": "dose"}},
        "parameters": {"a": {"per": "experiment"}, "k": {}},
    }
    result = psoapps.fit(model, frame, seed=1)
    frame["dose"] = 0

    columns = pickle.loads(pickle.dumps(result)).simulate([0])

    assert list(columns["experiment"]) == ["a", "b"]
    assert columns["y"] == pytest.approx(result["a"] * [1, 2])
    loaded = psoapps.load(result.save("saved"))
    with pytest.raises(psoapps.InputError, match="only in memory"):
        loaded.simulate([0])
    table = {"id": ["a", "b"], "dose": [1, 2], "t": [0, 0]}
    assert loaded.simulate(table)["y"] == pytest.approx(columns["y"])


def test_independent_columns_may_have_our_names_and_two_are_drawn_against_the_fit():
    data = {"measured": T, "variable": T**2, "z": 2 * T + 3 * T**2 + np.sin(9 * T)}
    model = {
        "independent": ["measured", "variable"],
        "observe": {"z": "a * measured + b * variable"},
    }
    result = psoapps.fit(model | {"parameters": dict.fromkeys("ab")}, data, seed=1)

    loaded = psoapps.load(result.save("saved"))

    for table in (result.fitted, loaded.fitted):
        assert table["independent.variable"] == pytest.approx(T**2)
        assert table["measured"] == pytest.approx(data["z"])
    assert loaded.plot().axes[0].get_xlabel() == "fitted"


def test_a_failed_fit_offers_no_estimates():
    result = psoapps.fit(
        DECAY | {"equations": {"y": "sqrt(-k - y^2) + c"}}, {"t": T, "y": Y}, seed=1
    )

    assert np.isnan(result.parameters["estimate"]).all()
    assert result.plot().axes[0].get_xlabel() == "No answer"
    with pytest.raises(psoapps.InputError, match="failed"):
        result.simulate(T)


def test_a_fit_can_be_pickled_though_its_data_could_not():
    np.savez("data.npz", t=T, y=Y)
    with np.load("data.npz") as data:
        result = psoapps.fit(DECAY, data, seed=1)

    assert pickle.loads(pickle.dumps(result)).variables == result.variables


def test_a_petab_fit_simulates_at_its_estimates():
    copy_example("petab", Path())
    result = psoapps.fit("conversion.yaml", seed=1)

    ours, theirs = (
        result.simulate("0:4:1"),
        psoapps.simulate("conversion.yaml", "0:4:1", values=result),
    )

    pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs))


def test_variables_come_by_name_and_a_vector_as_one_array():
    result = JOBS["design"]()

    assert result["area"] == pytest.approx([1, 4, 1])
    assert (result["metal"], result["area[1]"]) == ("=zinc", pytest.approx(4))
    assert ("area" in result, "are" in result) == (True, False)
    with pytest.raises(KeyError, match="Did you mean 'area'"):
        result["aera"]


def test_evaluate_takes_a_dict_a_result_or_a_file():
    problem, best = psoapps.Problem(**BEAM), JOBS["design"](out="best")

    answer = psoapps.evaluate(problem, {"area": np.array([1, 2, 3]), "metal": "tin"})

    assert (answer.objective, answer.feasible) == (12, False)
    assert answer.constraints["stiff"].margin == pytest.approx(-0.5)
    for point in (best, "best/result.json"):
        assert psoapps.evaluate(problem, point).objective == pytest.approx(best.objective)
    assert not Path("results").exists()


def test_evaluate_scores_a_model_by_the_likelihoods_formula():
    pd.DataFrame({"t": T, "y": Y}).to_csv("y.csv", index=False)
    errors = Y - (1 + 9 * np.exp(-0.5 * T))

    answer = psoapps.evaluate(DECAY | {"data": "y.csv"}, {"k": 0.5, "c": 1, "y0": 10})

    assert answer.objective == pytest.approx(17 / 2 * (np.log(2 * np.pi * np.mean(errors**2)) + 1))


@pytest.mark.parametrize("job", JOBS)
def test_a_result_is_saved_as_out_writes_it_and_loads_whole(job):
    result = JOBS[job](out="direct")

    pickle.loads(pickle.dumps(copy.deepcopy(result))).save("saved")
    loaded = psoapps.load("saved")
    loaded.save("again")

    assert contents("saved") == contents("direct") == contents("again")
    assert type(loaded) is type(result)
    assert as_text(loaded) == as_text(result)
    for each in (result, loaded):
        assert isinstance(each.plot(), Figure)
        assert "<strong>" in each._repr_html_()


@pytest.mark.parametrize("job", ["fit", "discover"])
def test_a_loaded_model_has_the_same_tables_and_simulates_the_same(job):
    result = JOBS[job]()

    loaded = psoapps.load(result.save("saved"))

    pd.testing.assert_frame_equal(pd.DataFrame(loaded.fitted), pd.DataFrame(result.fitted))
    pd.testing.assert_frame_equal(*(pd.DataFrame(r.simulate(T)) for r in (loaded, result)))
    drawn = [line.get_ydata() for line in loaded.plot().axes[0].lines]
    assert any(np.array_equal(y, result.fitted["measured"]) for y in drawn)


def test_a_loaded_fit_draws_censored_values_as_limits():
    copy_example("hiv-decay", Path())
    psoapps.fit("hiv-decay.yaml", "hiv-decay.csv", seed=1, out="fit")

    _, measured, limits = psoapps.load("fit").plot().axes[0].lines

    assert list(limits.get_ydata()) == [50, 50]
    assert min(measured.get_ydata()) > 50


def test_a_simulations_folder_loads_and_plots():
    columns = psoapps.simulate(DECAY, T, values={"c": 0}, out="run")

    [line] = psoapps.load("run").plot().axes[0].lines

    assert line.get_ydata() == pytest.approx(columns["y"])


def test_a_saved_expensive_result_resumes_without_a_new_evaluation():
    result = JOBS["expensive"]()
    result.save("saved")

    resumed = JOBS["expensive"](out="saved", resume=True)

    assert resumed.details["journal"]["resumed"] == result.evaluations == 12
    assert resumed.objective == result.objective


def test_saving_overwrites_nothing_unasked_and_never_an_input():
    pd.DataFrame({"t": T, "y": Y}).to_csv("fitted.csv", index=False)
    result = psoapps.fit(DECAY, "fitted.csv", seed=1)
    JOBS["code"](out="used")
    Path("used/notes.txt").write_text("mine")
    before = contents("used")

    with pytest.raises(psoapps.InputError, match=r"already holds result\.json"):
        result.save("used")
    assert contents("used") == before
    with pytest.raises(psoapps.InputError, match="would replace"):
        result.save(".", overwrite=True)
    result.save("used", overwrite=True)

    assert set(contents("used")) == {*psoapps.load("used").files, "notes.txt"}


def cut(path):
    path.write_bytes(path.read_bytes()[:200])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (shutil.rmtree, "there is no such folder"),
        (lambda folder: (folder / "result.json").unlink(), "has no result.json"),
        (lambda folder: cut(folder / "result.json"), "half written"),
        (lambda folder: (folder / "result.json").write_text("[]"), "no result of psoapps"),
        (lambda folder: (folder / "result.json").write_text('{"format": 1}'), "damaged"),
        (lambda folder: (folder / "result.json").write_text('{"format": 99}'), "newer psoapps"),
        (lambda folder: (folder / "fitted.csv").unlink(), "fitted.csv"),
        (lambda folder: (folder / "report.html").unlink(), "report.html"),
        (lambda folder: cut(folder / "fitted.csv"), "fitted.csv"),
        (lambda folder: (folder / "history.csv").write_text(""), "history.csv"),
    ],
)
def test_load_names_what_is_wrong_with_a_folder(damage, cause):
    damage(decay().save("saved"))

    with pytest.raises(psoapps.InputError, match=cause):
        psoapps.load("saved")


def test_a_users_text_stays_text_in_a_notebook():
    label = "<script>alert(1)</script>"
    problem = psoapps.Problem(
        variables={"x": (0, 1), "kind": {"choices": [label]}}, minimize="x", unit=label
    )

    shown = psoapps.solve(problem, seed=1, evals=600)._repr_html_()

    assert "<script>" not in shown
    assert "&lt;script&gt;" in shown


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0'\ufeff")), min_size=2))
def test_any_text_comes_back_from_a_csv_file(cells):
    assert csv_rows(csv_text(cells, [cells]).encode()) == [cells, cells]


@pytest.mark.parametrize("name", ["step", "trajectory", "measured", "low"])
def test_a_curves_x_may_be_named_like_a_column_of_ours(name):
    model = {
        "independent": name,
        "observe": {"z": f"a * {name} + b"},
        "parameters": dict.fromkeys("ab"),
    }
    psoapps.fit(model, {name: T, "z": 2 * T + 5 + np.sin(9 * T)}, seed=1, out="line")

    curve, points = psoapps.load("line").plot().axes[0].lines
    predicted = psoapps.predict("line", [4.0]).predicted

    assert points.get_xdata() == pytest.approx(T)
    assert np.ptp(curve.get_xdata()) == pytest.approx(np.ptp(T))
    assert predicted["estimate"] == pytest.approx([13], abs=0.2)


def test_load_offers_the_nearest_folder():
    Path("outbreak").mkdir()

    with pytest.raises(psoapps.InputError, match="Did you mean 'outbreak'"):
        psoapps.load("outbrak")
