"""The reading of NONMEM tables: their observations, covariates and faults."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy import stats

import psoapps
from psoapps.formats.loading import load_estimation_problem

MODEL = {
    "equations": {"y": "-k * y"},
    "parameters": {"k": {"start": 1}},
    "observe": {"DV": "y"},
    "nonmem": True,
}
TWO = MODEL | {"observe": {"conc": "y", "effect": "2 * y"}}
HALVING = "ID,TIME,AMT,DV\n1,0,8,0\n1,1,0,4\n1,2,0,2\n2,5,4,0\n2,6,0,2\n"


@pytest.fixture
def load(write):
    def loaded(table, model=MODEL, **keys):
        return load_estimation_problem(model | keys, [write("d.csv", table)], {}, {})

    return loaded


def measured(fit):
    return {each.name: each.data.values.tolist() for each in fit.observations}


def predicted(fit, *values):
    return [a[0, 0, 0].tolist() for a in fit.likelihood.predictor(np.array([values])).arrays]


def cautions(fit):
    return " ".join(fit.provenance.cautions(fit))


@pytest.mark.parametrize(
    "table",
    [
        HALVING,
        HALVING.lower().replace(",0\n", ",.\n"),
        "#" + HALVING.replace("\n1,1,", "\n# a remark\n#1,0.5,0,99\n1,1,"),
        HALVING.replace("\n1,1,", "\nC a remark\n@1,0.5,0,99\n1,1,"),
        "C,ID,TIME,AMT,DV\n.,1,0,8,.\nC,1,1,.,99\n.,1,1,.,4\n.,1,2,.,2\n.,2,5,4,.\n.,2,6,.,2",
        "ID TIME AMT DV MDV\n1 0 8 . 1\n1 1 . 4 0\n1 1 . 99 1\n1 2 . 2 0\n2 5 4 . 1\n2 6 . 2 0",
        "ID,TIME,AMT,DV,EVID,CMT\n1,0,8,9,1,y\n1,1,,4,0,1\n1,1,,9,2,\n1,2,,2,0,\n2,5,4,,4,Y\n2,6,,2,.,",
    ],
)
def test_each_spelling_of_a_table_gives_the_same_fit(table, load):
    fit = load(table)

    assert measured(fit) == {"DV": [4, 2, 2]}
    assert predicted(fit, np.log(2))[0] == pytest.approx([4, 2, 2])
    assert not cautions(fit)


SEVERAL = "ID,TIME,AMT,DV,DVID\n1,0,8,.,cp\n1,1,.,4,cp\n1,1,.,8,pca\n1,2,.,2,cp\n"


@pytest.mark.parametrize(
    ("table", "dvid"),
    [
        (SEVERAL, {"CP": "conc", "pca": "effect"}),
        (SEVERAL.replace("cp", "1.0").replace("pca", "2"), {1: "conc", 2: "effect"}),
        (
            SEVERAL.replace("DVID", "CMT").replace("cp", "1").replace("pca", "7"),
            {1: "conc", 7: "effect"},
        ),
        (
            SEVERAL.replace("cp", "conc").replace("pca", "effect"),
            {"conc": "conc", "effect": "effect"},
        ),
    ],
)
def test_dvid_shares_the_values_out(table, dvid, load):
    fit = load(table, TWO, nonmem={"dvid": dvid})

    assert measured(fit) == {"conc": [4, 2], "effect": [8]}
    assert not cautions(fit)


def test_where_on_dvid_keeps_the_doses_and_a_lone_name_means_dv(load):
    fit = load(SEVERAL, observe={"effect": "2 * y"}, where='DVID == "pca"')

    assert measured(fit) == {"effect": [8]}
    assert predicted(fit, np.log(2))[0] == pytest.approx([8])


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (SEVERAL, {"nonmem": {"dvid": {"cp": "DV"}}}, "line 4, column 'DVID': `dvid` has no name"),
        (HALVING + "3,0,4,0\n", {}, "no measurement to fit, and are left out: '3'"),
        (HALVING.replace("8,0", "8,7"), {}, "line 2, column 'DV': this value is on a dose record"),
        (HALVING + "C3,1,0,4\n", {}, "a leading C marks a comment"),
        (
            HALVING + "2,7,1,0\n",
            {"where": "ID == 1 or TIME < 7"},
            "leaves out this dose of subject",
        ),
        (
            "ID,TIME,AMT,DV,W\n1,0,8,.,3\n1,1,.,4,.\n",
            {"constants": {"W": {"column": "W"}}},
            "would read 0",
        ),
    ],
)
def test_what_is_left_out_or_filled_in_gets_a_warning(table, keys, message, load):
    assert message in cautions(load(table, **keys))


@pytest.mark.parametrize(
    ("column", "cells"),
    [("EVID", "104"), ("CMT", "121"), ("CENS", "010"), ("DVID", "012")]
    + [(name, "100") for name in ("ADDL", "RATE", "SS")],
)
def test_without_the_key_an_ignored_column_gets_a_warning_that_names_it(column, cells, load):
    rows = zip(("1,0,8,", "1,1,,4", "1,2,2,"), cells, strict=True)
    table = f"ID,TIME,AMT,DV,{column}\n" + "".join(f"{row},{cell}\n" for row, cell in rows)
    keys = {"nonmem": False, "initial": {"y": 0}, "doses": {"state": "y", "amount": "AMT"}}

    assert "nonmem: true" in cautions(load(table, **keys))
    assert "nonmem" not in cautions(load(table.replace(column, "other"), **keys))


def test_a_column_named_rate_is_no_cause_for_a_warning(load):
    assert not cautions(load("t,DV,rate\n0,8,1\n1,4,2\n", nonmem=False, initial={"y": 8}))


FULL = "ID,TIME,AMT,RATE,EVID,CMT,II,ADDL,SS,DV,CENS,LIMIT"


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"EVID": 5}, "unknown EVID 5"),
        ({"EVID": "dose"}, "unknown EVID dose"),
        ({"CMT": 2}, r"unknown CMT 2. The compartments are 1 \(y\)"),
        ({"EVID": 0, "AMT": 0, "CMT": 9}, "unknown CMT 9"),
        ({"TIME": 0.5}, "runs backwards, from 1 at line 3 to 0.5"),
        ({"TIME": "."}, "no time"),
        ({"SS": 1}, "so it has no steady state"),
        ({"SS": 1, "AMT": 0, "II": 12}, "steady state with no amount"),
        ({"SS": 7, "II": 12}, "unknown SS 7"),
        ({"EVID": 0}, "EVID is no dose"),
        ({"AMT": -1}, "negative amount"),
        ({"RATE": -2}, "RATE -2, but 'y' has no `duration`"),
        ({"RATE": -3}, "the RATE -3"),
        ({"ADDL": 2}, "no time between them"),
        ({"ADDL": 1.5, "II": 1}, "whole number"),
        ({"EVID": 0, "AMT": 0, "DV": 1, "CENS": 2}, "unknown CENS 2"),
        ({"EVID": 0, "AMT": 0, "DV": 1, "CENS": 1, "LIMIT": 3}, "leaves no interval"),
        ({"EVID": 0, "AMT": 0, "DV": 1, "CMT": 2}, "several quantities"),
    ],
)
def test_a_bad_record_is_refused_with_its_subject_line_and_cause(cells, message, load):
    row = dict.fromkeys(FULL.split(","), ".") | {"ID": "p7", "TIME": 2, "AMT": 4, "EVID": 1} | cells
    table = f"{FULL}\np7,0,8,.,1,1,.,.,.,.,.,.\np7,1,.,.,0,1,.,.,.,4,.,.\n"

    with pytest.raises(psoapps.InputError, match=f"d.csv, line 4.*subject 'p7'.*{message}"):
        load(table + ",".join(map(str, row.values())))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"doses": {"state": "y", "amount": "AMT"}}, "Remove `doses`"),
        ({"nonmem": {"compartments": {"x": {}}}}, "unknown state 'x'"),
        ({"nonmem": {"compartments": {"y": {"F": 1}}}}, "unknown key 'F'"),
        ({"nonmem": {"compartments": {"y": {"lag": "y"}}}}, "must be known from the dose's record"),
        ({"nonmem": {"dvid": {1: "conc"}}}, "unknown observed name 'conc'"),
        ({"nonmem": {"dvid": {1: "DV"}}}, "needs a column DVID or CMT"),
        ({"t0": 1}, "subject '1' comes before `t0`"),
    ],
)
def test_keys_that_dont_suit_the_records_are_refused(keys, message, load):
    with pytest.raises(psoapps.InputError, match=message):
        load(HALVING, **keys)


def test_a_subject_has_its_records_in_one_table_but_may_have_covariates_in_another(write):
    records, weights = write("d.csv", HALVING), write("w.csv", "ID,W\n1,2\n2,4\n3,5\n")
    model = MODEL | {"constants": {"W": {"column": "W"}}, "observe": {"DV": "y * W"}}

    fit = load_estimation_problem(model, [records, weights], {}, {})

    assert predicted(fit, np.log(2))[0] == pytest.approx([8, 4, 8])
    with pytest.raises(psoapps.InputError, match="subject '1' also has records"):
        load_estimation_problem(MODEL, [records, write("e.csv", HALVING)], {}, {})


@pytest.mark.parametrize("noise", ["normal", "lognormal", "proportional", "combined"])
@pytest.mark.parametrize("dynamic", [True, False])
def test_the_likelihood_of_cens_and_limit_is_scipys(noise, dynamic, load):
    rows = ["5,0,1", "3,1,1", "2,1,.", "0.5,-1,2", "0.3,-1,Inf", "0.4,1,0"]
    table = "ID,TIME,AMT,DV,CENS,LIMIT\n1,0,8,0,.,.\n"
    table += "".join(f"1,{t},.,{row}\n" for t, row in enumerate(rows, 1))
    curve = {
        "parameters": MODEL["parameters"],
        "observe": {"DV": "8 * exp(-k * t)"},
        "nonmem": True,
    }
    fit = load(table, MODEL if dynamic else curve, noise=noise)
    values = np.array([0.6, 0.4, 0.2][: len(fit.model.parameters)])
    mean = 8 * np.exp(-0.6 * np.arange(1, 7))
    law = {
        "normal": stats.norm(mean, 0.4),
        "lognormal": stats.lognorm(0.4, scale=mean),
        "proportional": stats.norm(mean, 0.4 * mean),
        "combined": stats.norm(mean, np.hypot(0.4, 0.2 * mean)),
    }[noise]
    chances = law.cdf([0, 3, 2, 2, np.inf, 0.4]) - law.cdf([0, 1, -np.inf, 0.5, 0.3, 0])
    expected = -law.logpdf(5)[0] - np.log(chances[1:]).sum()

    found = fit.likelihood(values[None], True)
    above, below = (fit.likelihood(values + h * np.eye(len(values)), False) for h in (1e-6, -1e-6))

    assert found.value[0] == pytest.approx(expected)
    assert found.gradient[0] == pytest.approx((above.value - below.value) / 2e-6, rel=1e-5)


def test_counts_take_no_limit_and_where_may_drop_censored_values(load):
    table = "ID,TIME,AMT,DV,CENS,LIMIT\n1,0,8,.,1,.\n1,1,.,4,0,.\n1,2,.,3,1,1\n"

    assert measured(load(table, where="CENS == 0")) == {"DV": [4]}
    with pytest.raises(psoapps.InputError, match=r"line 4.*which counts can't have"):
        load(table, noise="poisson")


SEXES = "ID,TIME,AMT,DV,sex\n1,0,8,,male\n1,1,,4,male\n2,0,8,,female\n2,1,,2,female\n"
BY_SEX = MODEL | {
    "equations": {"y": '-k * (1 + (sex != "male")) * y'},
    "constants": {"sex": {"column": "sex"}},
}
BY_HAND = {"nonmem": False, "initial": {"y": 0}, "experiments": {"by": "ID"}}
BY_HAND["doses"] = {"state": "y", "amount": "AMT"}


@pytest.mark.parametrize("keys", [{}, BY_HAND])
def test_a_covariate_may_be_text(keys, load, write):
    women = SEXES.replace(",male", ",female")

    assert predicted(load(SEXES, BY_SEX | keys), np.log(2))[0] == pytest.approx([4, 2])
    simulated = psoapps.simulate(BY_SEX | keys, write("w.csv", women), values={"k": np.log(2)})
    assert simulated["y"][simulated["t"] == 1] == pytest.approx([2, 2])
    with pytest.raises(psoapps.InputError, match="unknown label 'male'"):
        load(women, BY_SEX | keys)
    with pytest.raises(psoapps.InputError, match="is 'Male' the same as 'male'"):
        load(SEXES.replace("female", "Male"), BY_SEX | keys)
    with pytest.raises(psoapps.InputError, match="line 2, column 'sex': can't read 'male'"):
        load(SEXES, BY_SEX | keys, equations={"y": "-k * sex * y"})


def test_occasions_whose_time_starts_afresh_are_one_subject(cli, write):
    write(
        "d.csv",
        "ID,TIME,AMT,EVID,DV,sex\n1,0,8,1,.,male\n1,1,.,0,4.1,male\n1,2,.,0,2,male\n"
        "1,0,4,4,.,male\n1,1,.,0,1.9,male\n1,0,4,4,.,male\n2,0,9,1,.,female\n2,1,.,0,1,female\n",
    )
    own = {"parameters": {"k": {"per": "experiment"}}, "derived": {"half": "log(2) / k"}}
    write("m.yaml", yaml.safe_dump(BY_SEX | own))

    assert cli("fit m.yaml d.csv --seed 1 --evals 400 --out a").code == 0
    result = json.loads(Path("a/result.json").read_text())
    again = cli("evaluate a/model.yaml a/result.json --json").json
    with warnings.catch_warnings(action="ignore"):
        refitted = psoapps.fit("a/model.yaml", seed=2, evals=400)
    simulated = psoapps.simulate("m.yaml", "d.csv", values="a/result.json")

    assert result["variables"] == pytest.approx({"k[1]": np.log(2), "k[2]": np.log(3)}, rel=0.02)
    assert again["objective"] == pytest.approx(result["objective"]) == refitted.objective
    assert simulated["experiment"].tolist() == ["1", "1", "1", "2"]
    assert simulated["y"] == pytest.approx([4, 2, 2, 1], rel=0.02)
    report = Path("a/report.html").read_text(encoding="utf-8")
    for words in ("s rules", "4 observations, 4 doses, 2 resets", "female", "kind of record"):
        assert words in report


@pytest.mark.parametrize(
    ("name", "keys", "subjects", "count"),
    [
        ("theophylline", {}, 12, 132),
        ("phenobarbital", {}, 59, 155),
        ("warfarin", TWO | {"nonmem": {"dvid": {"cp": "conc", "pca": "effect"}}}, 32, 483),
    ],
)
def test_public_trials_are_read_as_they_are(name, keys, subjects, count, shared):
    fit = load_estimation_problem(MODEL | keys, [shared("population") / f"{name}.csv"], {}, {})

    assert (len(fit.model.experiments), fit.counts.sum()) == (subjects, count)


DATED = "ID,DATE,TIME,AMT,II,ADDL,DV\n1,2021-01-01,8:00,8,{},.\n1,2021-01-02,20:00,0,0,0,2\n"


def test_dated_records_count_days_and_so_take_no_interval_in_hours(load):
    assert load(DATED.format("0,0")).observations[0].data.times.tolist() == [1.5]
    with pytest.raises(psoapps.InputError, match=r"line 2, column 'II'.* II 12 in a dated table"):
        load(DATED.format("12,3"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HALVING.replace("AMT", "DOSE"), "no column AMT, so no dose is given"),
        ("ID,DAT2,TIME,AMT,DV\n1,2021-01-01,8.5,8,.\n1,2021-01-02,9,0,2\n", "DAT2 is not used"),
    ],
)
def test_doses_or_dates_that_are_not_read_get_a_warning(table, message, load):
    assert message in cautions(load(table))


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (HALVING.replace("1,2,0,2", ".,2,0,2"), {}, "line 4, column 'ID'.* no subject"),
        ("ID,TIME,AMT,CMT,DV\n1,0,8,1e999,.\n1,1,0,1,2\n", {}, "line 2.* unknown CMT 1e999"),
        (HALVING, {"nonmem": {"compartments": ["y", "y"]}}, "lists a state twice"),
    ],
)
def test_a_subject_or_compartment_that_is_unclear_is_refused(table, keys, message, load):
    with pytest.raises(psoapps.InputError, match=message):
        load(table, **keys)
