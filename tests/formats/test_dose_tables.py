import math

import numpy as np
import pytest

import psoapps
from psoapps.formats.loading import load_estimation_problem

DECAY = {"equations": {"y": "-k * y"}, "initial": {"y": 0}, "constants": {"k": 0.3}}
NONMEM = "ID,TIME,AMT,DV,MDV,ARM\n1,0,8,0,1,x\n1,1,,4,0,x\n1,2,,2,0,x\n2,0,4,0,1,y\n2,1,,junk,0,y\n"
BOLUS = DECAY | {
    "constants": {},
    "parameters": {"k": None},
    "observe": {"DV": "y"},
    "experiments": {"by": "ID"},
    "doses": {"state": "y", "amount": "AMT"},
}


def test_where_drops_experiments_and_samples_but_keeps_the_doses(write):
    result = psoapps.fit(
        BOLUS | {"where": 'MDV == 0 and ARM == "x"'}, write("d.csv", NONMEM), seed=1
    )

    assert result.variables["k"] == pytest.approx(math.log(2))
    assert (result.details["measurements"], result.details["experiments"]) == (2, ["1"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (NONMEM.replace("junk,0", "2.1,1"), "add `where: MDV == 0`"),
        ("ID,TIME,AMT,DV,ADDL,II\n1,0,8,,2,1\n1,1,,4,,\n1,2,,6,,\n", "count: ADDL"),
        (
            "ID,TIME,AMT,DV\n" + "".join(f"1,{t},8,{8 / 2**t}\n" for t in (0, 0.5, 1, 2, 6)),
            "give the dose a `time`",
        ),
    ],
)
def test_a_dosing_table_that_may_be_misread_gets_a_warning(table, message, write):
    with pytest.warns(UserWarning, match=message):
        psoapps.fit(BOLUS, write("d.csv", table), seed=1, evals=100)


GOOD = "ID,TIME,AMT,WT,DV\n1,0,8,70,\n1,1,,70,4\n2,0,4,60,\n2,1,,60,2\n"


def dose(**keys):
    return {"doses": {"state": "y", "amount": 1, "time": 0} | keys}


@pytest.mark.parametrize(
    ("change", "table", "message"),
    [
        (dose(state="Y"), GOOD, "unknown state 'Y'. Did you mean 'y'"),
        (dose(time=-1), GOOD, "before `initial` holds"),
        (dose(count=3), GOOD, "`count` needs `every`"),
        (dose(every=0), GOOD, "`every` must be above 0"),
        (dose(every=1e-9), GOOD, "Check the unit of `every`"),
        (dose(duration=-1), GOOD, "0 or more"),
        (dose(time="k"), GOOD, "use `lag`"),
        (dose(amount="y", duration=1), GOOD, "without a `duration`"),
        ({"doses": {"state": "y", "amount": 3}}, GOOD, "when is this dose given"),
        (
            {"doses": {"state": "y", "amount": "AMNT"}},
            GOOD,
            "unknown column 'AMNT'. Did you mean 'AMT'",
        ),
        ({}, GOOD + "3,0,4,60,\n", "line 6: experiment '3' has no measurements"),
        ({}, GOOD + ",2,,60,1\n", "line 6, column 'ID': this is empty"),
        ({}, GOOD + "2,,4,60,\n", "line 6, column 'TIME': this is empty"),
        (
            {"constants": {"W": {"column": "WT"}}},
            GOOD + "2,2,,61,1\n",
            "line 6, column 'WT': this is 61",
        ),
        ({"experiments": {"by": "subject"}}, GOOD, "unknown column 'subject'"),
        (
            {"experiments": {"by": "ID", "initial": {"7": {"y": 1}}}},
            GOOD,
            "no data for it: unknown experiment '7'",
        ),
        (
            {"experiments": {"by": "ID", "constants": {"1": {"T": 1}}}},
            GOOD,
            "none in experiment '2'",
        ),
        (
            {"experiments": None, "parameters": {"k": {"per": "experiment"}}},
            GOOD,
            "which rows are one experiment",
        ),
        ({}, GOOD + "2,0,4,60,\n", "has a dose at this time already"),
        ({"experiments": None}, GOOD, "tell experiments apart"),
        ({}, GOOD + "2.0,2,,60,1\n", "is '2.0' the same experiment as '2'"),
        (dose(rate=2), GOOD, "`duration`"),
        ({"where": "ID in [1, 2]"}, GOOD, "there is no `in`"),
        ({"where": "t > 9"}, GOOD, "no row of"),
        ({"where": "sex == 1"}, GOOD, "unknown column 'sex'"),
        ({"inputs": ["WT"]}, GOOD + "2,1,,61,2\n", "already has 60"),
        ({"steady_state": {"set": {"kk": 0}}}, GOOD, "Did you mean 'k'"),
        ({"parameters": {"k": {"prior": {"normal": [1, 0]}}}}, GOOD, "above 0"),
        (
            {"parameters": {"k": {"prior": {"normal": [1, 1]}}}, "loss": "sse"},
            GOOD,
            "Remove `loss`",
        ),
    ],
)
def test_bad_experiments_are_refused_with_the_place_and_cause(change, table, message, write):
    with pytest.raises(psoapps.InputError) as refusal:
        psoapps.fit(BOLUS | change, write("d.csv", table), evals=10)

    assert message in str(refusal.value)


def test_a_steady_state_is_found_wherever_the_example_has_its_parameters(repository):
    fit = load_estimation_problem(repository / "configs" / "fit" / "hiv-treatment.yaml", [], {}, {})
    values = fit.space.decode(fit.space.box.sample(np.random.default_rng(0), 300))

    for sensitivities in (False, True):
        [answer] = fit.likelihood.predictor(values, sensitivities).arrays
        assert answer[:, 0, 0, 0] == pytest.approx(values[:, 3], rel=1e-7)  # The first set point.
        assert np.isfinite(answer).all()


def test_an_empty_flag_is_unequal_and_a_subject_may_have_no_row_among_the_doses():
    samples = {"ID": [1, 1, 1, 2], "t": [1, 2, 3, 1], "DV": [4, 2, 9, 0], "BLQ": [None, 0, 1, None]}
    doses = {"ID": [1], "t": [0], "AMT": [8]}

    result = psoapps.fit(BOLUS | {"where": "BLQ != 1"}, samples, doses, seed=1)

    assert (result.details["measurements"], result.variables["k"]) == (
        3,
        pytest.approx(math.log(2)),
    )


def test_a_dose_may_count_from_each_experiments_own_start():
    model = DECAY | {"t0": "first", "experiments": {"by": "id"}} | dose(time="t0 + 1")

    y = psoapps.simulate(model, {"id": [*"aabb"], "t": [5, 8, 20, 22]})["y"]

    assert y == pytest.approx([0, math.exp(-0.6), 0, math.exp(-0.3)])
