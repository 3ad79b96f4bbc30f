import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import psoapps
from psoapps.core.errors import InputError
from psoapps.formats.loading import load_estimation_problem
from psoapps.inference.holdout import Holdout, HoldoutRule
from psoapps.workflows.stored_fit import StoredFit

FREE = {"bounds": [-np.inf, np.inf]}
LINE = {"independent": ["x"], "observe": {"y": "a + b * x"}, "parameters": {"a": FREE, "b": FREE}}
DOSED = {
    "experiments": {"by": "id"},
    "equations": {"y": "-k * y"},
    "initial": {"y": 0},
    "doses": [{"state": "y", "amount": "dose"}],
    "constants": {"size": {"column": "size"}},
    "parameters": {"k": [0.01, 2]},
    "observe": {"c": "y / size"},
    "noise": {"c": {"sd": "error"}},
}


def dosed_table():
    """Return a table of three subjects, dosed after the samples at 0 and 6, and the truth."""
    t, size = np.tile(np.arange(10.0), 3), np.repeat([1.0, 2.0, 4.0], 10)
    true = ((t > 0) * 10 * np.exp(-0.3 * t) + (t > 6) * 5 * np.exp(-0.3 * (t - 6))) / size
    error, doses = 0.02 + t / 100, np.select([t == 0, t == 6], [10, 5], np.nan)
    table = {"id": np.repeat([*"ABC"], 10), "t": t, "size": size, "dose": doses, "error": error}
    return table | {"c": np.random.default_rng(0).normal(true, error)}, true


def split(model, data, rule):
    return Holdout.of(load_estimation_problem(model, [data], {}, {}), HoldoutRule.read(rule))


def test_a_line_is_forecast_as_regression_says_and_its_folder_opens_again():
    x = np.random.default_rng(0).permutation(20).astype(float)
    y, seen = 1 + 2 * x + np.random.default_rng(1).normal(0, 1, 20), x < 15
    result = psoapps.fit(LINE, {"x": x, "y": y}, holdout="25%", seed=1, out="fit")

    line, covariance = np.polyfit(x[seen], y[seen], 1, cov=True)
    squares, new = ((y - np.polyval(line, x))[seen] ** 2).sum(), np.arange(15, 20)
    mean, measured, sd = np.polyval(line, new), y[np.argsort(x)][15:], np.sqrt(squares / 15)
    design = np.vander(new, 2)
    reach = stats.t.ppf(0.975, 13) * np.sqrt(
        squares / 13 + (design @ covariance * design).sum(axis=1)
    )
    table, details = psoapps.load("fit").holdout, result.details["holdout"]
    assert table["estimate"] == pytest.approx(mean)
    assert table["new_high"] - mean == pytest.approx(reach, 0.01)
    assert details["coverage"] == np.mean(np.abs(measured - mean) < reach)
    assert details["standardized_rmse"] == pytest.approx(
        np.sqrt(np.mean((measured - mean) ** 2)) / sd
    )
    assert details["log_score"] == pytest.approx(stats.norm.logpdf(measured, mean, sd).mean())
    stored = StoredFit.open("fit")
    stored.require_same_objective()
    assert stored.fit.count == result.details["measurements"] == 15


@pytest.mark.parametrize(("rule", "count"), [("from=5", 15), ("experiments=A,C", 20)])
def test_doses_covariates_and_sds_of_the_rows_kept_back_still_apply(rule, count):
    table, true = dosed_table()
    kept = table["t"] >= 5 if count == 15 else table["id"] != "B"
    result = psoapps.fit(DOSED, table, holdout=rule, seed=1)

    forecast = result.holdout
    assert forecast["estimate"] == pytest.approx(true[kept], 0.06)
    expected = stats.norm.logpdf(table["c"][kept], forecast["estimate"], table["error"][kept])
    assert forecast["log_density"] == pytest.approx(expected)
    assert result.details["holdout"]["inside"] >= count - 2
    assert set(psoapps.predict(result, [12]).predicted["experiment"]) == {*"ABC"}


def test_a_wrong_model_is_told_by_its_forecast_and_the_command_repeats(cli, write):
    y = np.round(100 / (1 + np.exp(4 - np.arange(20) / 2)))
    write("d.csv", "date,y\n" + "".join(f"2024-03-{i + 1:02},{n:.0f}\n" for i, n in enumerate(y)))
    model = {"equations": {"y": "r * y"}, "initial": {"y": "a"}, "noise": "poisson"}
    write("m.yaml", model | {"parameters": {"a": [0.1, 50], "r": [0, 1]}})

    done = cli("fit m.yaml d.csv --holdout from=2024-03-11 --out fit --json")
    again = cli(" ".join(shlex.split(done.json["command"])[1:]), "--json")

    assert "forecasts the rows kept back poorly" in done.err
    assert "figures/holdout.svg" in done.json["files"]
    assert again.json["details"]["holdout"] == done.json["details"]["holdout"]
    table = psoapps.load("fit").holdout
    assert table["log_density"] == pytest.approx(stats.poisson.logpmf(y[10:], table["estimate"]))


def test_a_forecast_that_is_far_from_linear_has_the_band_of_predict():
    x = np.arange(10.0)
    y = np.random.default_rng(0).normal(np.exp(x / 3), 0.5)
    model = LINE | {"observe": {"y": "exp(a + b * x)"}}
    result = psoapps.fit(model, {"x": x, "y": y}, holdout=5, seed=1)

    predicted = psoapps.predict(result, x[5:]).predicted
    for end in ("low", "high", "new_low", "new_high"):
        assert result.holdout[end] == pytest.approx(predicted[end], 0.02)


def test_censored_and_logged_rows_are_scored_by_their_own_distribution():
    y = [
        *(100 * np.exp(-np.arange(8) / 2 + np.random.default_rng(0).normal(0, 0.1, 8))),
        "<1.5",
        "<0.2",
    ]
    model = LINE | {"observe": {"y": "exp(a + b * x)"}, "noise": "lognormal"}
    result = psoapps.fit(model, {"x": range(10), "y": list(map(str, y))}, holdout=3, seed=1)

    table = result.holdout
    noise = stats.lognorm(result.details["noise"]["y"]["sd"], scale=table["estimate"])
    expected = np.where([True, False, False], noise.logpdf(y[7]), noise.logcdf([1, 1.5, 0.2]))
    assert table["log_density"] == pytest.approx(expected)
    assert table["inside"][2] == 0


def test_a_petab_fit_still_writes_every_simulation(repository):
    pytest.importorskip("libsbml", reason="needs the petab extra")
    folder = repository / "configs/petab"
    result = psoapps.fit(folder / "conversion.yaml", holdout="30%", seed=1, out="fit")

    count = len((folder / "measurements.tsv").read_text().splitlines()) - 1
    assert len(Path("fit/simulations.tsv").read_text().splitlines()) - 1 == count
    assert StoredFit.open("fit").fit.count == count - result.details["holdout"]["measurements"]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (0.2, "can't be 0.2. Give a count"),
        ("B", r"experiments=A,B"),
        ("100%", "can't be"),
        (True, "can't be"),
        (10, "nothing to fit of the experiment 'A', with 10 measured rows"),
        ("from=10", "the data end at 9"),
        ("from=0", "no value of 'c' to fit"),
        ("from=soon", "no time or date"),
        ("from=2024-01-01", "can't be placed among the times"),
        ("experiments=D", "unknown experiment 'D'"),
        ("experiments=B", r"'B' can't be forecast, since it has parameters of its own: k\[B\]"),
    ],
)
def test_a_rule_that_cant_be_followed_is_refused(rule, message):
    model = DOSED | {"parameters": {"k": {"bounds": [0.01, 2], "per": "experiment"}}}
    with pytest.raises(InputError, match=message):
        split(model, dosed_table()[0], rule)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=30).filter(np.ptp), st.integers(1, 99))
def test_a_share_is_the_last_rows_and_never_parts_replicates(x, share):
    parts = split(LINE, {"x": x, "y": np.arange(len(x)) / 7}, f"{share}%")

    fitted, kept = (
        each[0].data.columns[:, 0] for each in (parts.fitted.observations, parts.kept_back)
    )
    assert sorted([*fitted, *kept]) == sorted(x)
    assert fitted.max() < kept.min()
    assert len(kept) >= share / 100 * len(x) - 0.5 or not np.ptp(fitted)
    assert (kept > kept.min()).sum() < max(share / 100 * len(x), 1)
