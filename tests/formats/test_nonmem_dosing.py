"""Dose records, against NONMEM's own output, closed forms and brute force."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import psoapps
from psoapps.formats.loading import load_estimation_problem

ORAL = {"gut": "-ka * gut", "body": "ka * gut - cl / v * body"}
DECAY = {"equations": {"y": "-k * y"}, "constants": {"k": 0.1}, "nonmem": True}


@pytest.fixture(params=["closed form", "integrator", "scipy"])
def solver(request, monkeypatch):
    """Return the arguments that choose each of the three ways to solve a linear model."""
    if request.param == "integrator":
        monkeypatch.setattr("psoapps.ode.routines.linear_coefficients", lambda *_: None)
    return {"integrator": "scipy"} if request.param == "scipy" else {}


@pytest.fixture
def run(write):
    def simulated(model, header, *rows, column="y", **options):
        table = write("records.csv", "\n".join([header, *rows]))
        return psoapps.simulate(model, table, **options)[column]

    return simulated


def test_all_26_dosing_patterns_give_nonmems_concentrations(shared, solver):
    path = shared("population") / "nonmem_dosing.csv"
    terms = {"lag": "lagt", "bioavailability": "bioav", "duration": "dur2"}
    model = {
        "equations": ORAL,
        "constants": {"cl": 1.1, "v": 20, "ka": 1.5} | {n: {"column": n} for n in terms.values()},
        "nonmem": {"compartments": {"gut": {}, "body": terms}},
        "observe": {"cp": "1000 * body / v"},
    }
    table = np.genfromtxt(path, delimiter=",", names=True)
    table = table[table["evid"] == 0]

    simulated = psoapps.simulate(model, path, **solver)

    assert simulated["experiment"].astype(float).tolist() == table["id"].tolist()
    assert simulated["t"].tolist() == table["time"].tolist()
    assert simulated["cp"] == pytest.approx(table["cp"], rel=1e-4, abs=1e-9)


def test_records_at_one_time_keep_the_tables_order(run, solver):
    rows = "1,0,.,0", "1,0,8,1", "1,0,.,0", "1,0,2,1", "1,0,.,0", "1,0,.,3", "1,0,.,0", "1,0,5,4"

    y = run(DECAY, "ID,TIME,AMT,EVID", *rows, "1,0,.,0", **solver)

    assert y.tolist() == [0, 8, 10, 0, 5]


def test_a_further_dose_precedes_a_sample_and_a_reset_despite_rounding(run, solver):
    rows = "1,0,1,1,0.1,9", "1,0.3,.,0,.,.", "1,0.3,.,3,.,.", "1,0.3,.,0,.,.", "1,1,.,0,.,."

    y = run(DECAY, "ID,TIME,AMT,EVID,II,ADDL", *rows, **solver)

    assert y == pytest.approx([np.exp(-0.01 * np.arange(4)).sum(), 0, 0])


def test_a_reset_returns_to_the_initial_values_and_ends_an_infusion(run, solver):
    model = DECAY | {"initial": {"y": 3}}

    y = run(
        model,
        "ID,TIME,AMT,RATE,EVID",
        "1,0,100,1,1",
        "1,5,.,.,3",
        "1,7,.,.,0",
        "1,200,.,.,0",
        **solver,
    )

    assert y == pytest.approx(3 * np.exp([-0.2, -19.5]), abs=1e-7)


def test_a_steady_state_cancels_earlier_doses_and_keeps_a_sample_above_it(run, solver):
    rows = "1,0,7,.,5,9", "1,4,.,.,.,.", "1,4,10,1,12,.", "1,4,.,.,.,.", "1,14,.,.,.,."

    y = run(DECAY, "ID,TIME,AMT,SS,II,ADDL", *rows, **solver)

    peak = 10 / (1 - np.exp(-1.2))
    assert y == pytest.approx([7 * np.exp(-0.4), peak, peak * np.exp(-1)], rel=1e-6)


@pytest.mark.parametrize("k", [1e-5, 1e-2, 30])
def test_a_steady_state_is_found_whatever_the_half_life(k, run, solver):
    rows = "1,0,10,0,1,1", "1,0,.,.,.,.", "2,0,0,3,1,0", "2,0,.,.,.,."

    y = run(DECAY | {"constants": {"k": k}}, "ID,TIME,AMT,RATE,SS,II", *rows, **solver)

    assert y == pytest.approx([-10 / np.expm1(-k), 3 / k], rel=1e-4 if k < 1e-3 else 1e-6)


def test_a_lag_of_several_intervals_only_shifts_a_steady_state(run, solver):
    model = DECAY | {"nonmem": {"compartments": {"y": {"lag": 27}}}}

    y = run(model, "ID,TIME,AMT,SS,II", "1,0,10,1,12", "1,1,.,.,.", "1,40,.,.,.", **solver)

    assert y == pytest.approx(10 / (1 - np.exp(-1.2)) * np.exp([-1, -1.3]), rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"integrator": "scipy"}])
def test_a_nonlinear_steady_state_is_that_of_many_doses(options, run):
    equations = {"y": "-2 * y / (30 + y) - 0.3 * y + 0.02 * z", "z": "0.3 * y - 0.02 * z"}

    def rates(_, x):
        return [-2 * x[0] / (30 + x[0]) - (flow := 0.3 * x[0] - 0.02 * x[1]), flow]

    state = np.zeros(2)
    for _ in range(900):
        state = solve_ivp(rates, (0, 12), state + np.array([10, 0]), "DOP853", rtol=1e-9).y[:, -1]

    model = {"equations": equations, "nonmem": True}
    y = run(model, "ID,TIME,AMT,SS,II", "1,0,10,1,12", "1,12,.,.,.", **options)

    assert y == pytest.approx(state[:1], rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"integrator": "scipy"}])
@pytest.mark.parametrize("dose", ["100,.,1,12", "0,9,1,0"])
@pytest.mark.parametrize("rate", ["0 * y", "-y / (1 + y)", "0.01 * y"])
def test_a_dose_with_no_steady_state_is_named_with_its_line(rate, dose, options, run):
    model = {"equations": {"y": rate}, "nonmem": True}
    rows = "a,0,1,.,.,.", "a,1,.,.,.,.", f"b,0,{dose}", "b,1,.,.,.,."

    with pytest.raises(
        RuntimeError, match=r"subject 'b' \(.*line 4\), the model comes to no steady"
    ):
        run(model, "ID,TIME,AMT,RATE,SS,II", *rows, **options)


@pytest.mark.parametrize("terms", [{"lag": -1, "duration": 2}, {"duration": 0}])
def test_an_impossible_dose_is_named_with_its_line(terms, run, solver):
    model = DECAY | {"nonmem": {"compartments": {"y": terms}}}

    with pytest.raises(RuntimeError, match=r"dose of subject '1' \(.*line 3\) can't be given"):
        run(model, "ID,TIME,AMT,RATE", "1,0,.,.", "1,2,5,-2", "1,9,.,.", **solver)


def test_a_covariate_holds_over_the_interval_that_leads_up_to_its_record(run, solver):
    model = {
        "equations": {"y": '-0.1 * W * y + (food == "fed")'},
        "initial": {"y": "W"},
        "constants": {"W": {"column": "W"}, "food": {"column": "food"}},
        "nonmem": {"compartments": {"y": {"bioavailability": "W"}}},
        "observe": {"c": "y / W"},
    }
    rows = "1,0,10,1,no", "1,1,.,2,no", "1,1,.,4,no", "1,3,10,3,no", "1,4,.,.,fed"

    c = run(model, "ID,TIME,AMT,W,food", *rows, column="c", **solver)

    at_1 = 11 * np.exp(-0.2)
    at_4 = (at_1 * np.exp(-0.6) + 30) * np.exp(-0.3) - np.expm1(-0.3) / 0.3
    assert c == pytest.approx([at_1 / 2, at_1 / 4, at_4 / 3], rel=1e-6)


def test_records_combine_with_inputs_and_a_resting_start(run, solver):
    model = DECAY | {"equations": {"y": "u - k * y"}, "inputs": {"u": "u"}, "steady_state": True}

    y = run(model, "ID,TIME,AMT,u", "1,0,.,2", "1,0,5,2", "1,10,.,2", **solver)

    assert y == pytest.approx([20, 20 + 5 * np.exp(-1)], rel=1e-6)
    with pytest.raises(psoapps.InputError, match=r"line 2: subject '1' has a dose at steady state"):
        run(model, "ID,TIME,AMT,SS,II,u", "1,0,5,1,12,2", "1,10,.,.,.,2")
    with pytest.raises(psoapps.InputError, match=r"line 3: subject '1' has a reset"):
        run(model, "ID,TIME,EVID,u", "1,0,0,2", "1,1,3,2", "1,10,0,2")


def test_a_range_of_times_takes_the_records_under_data(write):
    table = write("d.csv", "ID,TIME,AMT,SS,II,DV\n1,0,10,1,12,.\n1,5,.,.,.,1\n")

    y = psoapps.simulate(DECAY | {"data": str(table)}, "0,6")["y"]

    assert y == pytest.approx(10 / (1 - np.exp(-1.2)) * np.exp([-1.2, -0.6]), rel=1e-6)
    with pytest.raises(psoapps.InputError, match="the doses come from a table of records"):
        psoapps.simulate(DECAY, "0,6")


def fitted_records(write, elimination="cl * (W / 70)^0.75 * (1 + (W > 72)) / v * body", **options):
    doses = {
        "bolus": ["0,100,1,0,12,2,0,1"],
        "infusions": ["0,100,1,9,12,2,0,1", "3,50,2,-1,0,0,0,1", "4,50,2,-2,7,1,0,1"],
        "steady": ["0,100,1,0,12,1,1,1", "5,40,2,-2,2,3,2,1"],
        "long": ["0,100,2,-1,3,2,1,1"],
        "constant": ["0,0,2,-1,0,0,1,1", "2,30,1,0,8,0,2,1"],
        "reset": ["0,100,1,4,12,4,0,1", "6,70,2,-2,0,0,0,4"],
    }
    lines = ["ID,TIME,AMT,CMT,RATE,II,ADDL,SS,EVID,W,DV"]
    for name, own in doses.items():
        lines += [f"{name},{dose},70,." for dose in own]
        lines += [f"{name},{t},.,.,.,.,.,.,0,{60 + t},1" for t in (6.5, 9.1, 14.2, 30.3)]
    terms = {"bioavailability": "F", "lag": "lag", "rate": "R", "duration": "D"}
    values = {"ka": 1.3, "cl": 0.4, "v": 20, "F": 0.7, "lag": 0.83, "R": 6.1, "D": 4.7}
    model = {
        "equations": {"gut": "-ka * gut", "body": f"ka * gut - {elimination}"},
        "constants": {"W": {"column": "W"}},
        "parameters": {name: {"start": x} for name, x in values.items()},
        "nonmem": {"compartments": {"gut": terms, "body": terms}},
        "observe": {"DV": "body / v"},
        "solver": {"tolerance": 1e-10},
    }
    fit = load_estimation_problem(model, [write("d.csv", "\n".join(lines))], {}, {}, **options)
    return fit.likelihood.predictor, np.array([*values.values()])


def assert_sensitivities_are_differences(predictor, values):
    steps = 1e-3 * np.diag(values)
    [layers], [ending] = predictor(values[None], True)
    [above], [below] = (predictor(values + sign * steps).arrays for sign in (1, -1))

    assert ending[0] == 0
    assert not predictor.simulator.routines.switches.variable_times  # They are no differences too.
    by_logarithms = (above - below)[:, 0, 0] / 2e-3
    assert np.abs(by_logarithms).max(axis=1).min() > 0.01
    assert layers[0, 1:, 0] * values[:, None] == pytest.approx(by_logarithms, rel=1e-4, abs=1e-4)


def test_sensitivities_pass_through_every_kind_of_dose(write, solver):
    assert_sensitivities_are_differences(*fitted_records(write, **solver))


def test_sensitivities_pass_through_a_nonlinear_steady_state(write):
    assert_sensitivities_are_differences(
        *fitted_records(write, "100 * cl * body / (30 * v + body)")
    )


def test_a_linear_model_takes_no_steps_even_where_its_covariates_change(write):
    predictor, values = fitted_records(write)

    _, [ending] = predictor(values[None], True)

    assert ending[:3:2].tolist() == [0, 0]
