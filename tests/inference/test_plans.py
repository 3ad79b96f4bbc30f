"""Plans, against known optima, brute force, quadrature and refits."""

import csv
import math
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import psoapps
from psoapps.core.result import updated
from psoapps.inference.noise import NOISE_MODELS, Laplace
from psoapps.inference.planning.assay import Assay

STARTS = {"A": {"start": 10}, "k": {"start": 0.25}}
DECAY = {"observe": {"y": "A * exp(-k * t)"}, "parameters": STARTS}
DECAY_ODE = {"equations": {"y": "-k * y"}, "initial": {"y": "A"}, "parameters": STARTS}
SATURATION = {
    "independent": ["x"],
    "observe": {"y": "V * x / (K + x)"},
    "parameters": {"V": {"start": 3}, "K": {"start": 6}},
}
KNOWN = {"noise": {"sd": 0.1}}
T = np.linspace(0, 12, 13)
Y = 10 * np.exp(-0.25 * T)


def scatter(values, sd, seed=0):
    return values + sd * np.random.default_rng(seed).standard_normal(len(values))


def plan(source, times="0:24:0.25", count=2, **more):
    return psoapps.plan(source, times, count=count, seed=1, **more)


def errors(result, stage="planned"):
    return [each[stage]["standard_error"] for each in result.details["intervals"].values()]


def said(result):
    return "\n".join(result.summary)


def decay_jacobian(t, A=10, k=0.25):
    return np.column_stack([np.exp(-k * t), -A * t * np.exp(-k * t)])


@pytest.fixture(scope="module")
def fitted():
    return psoapps.fit(DECAY, {"t": T, "y": scatter(Y, 0.2)}, seed=1)


@pytest.mark.parametrize("from_a_fit", [False, True])
@pytest.mark.parametrize(
    ("model", "x", "truth", "expected"),
    [
        (DECAY, "t", Y, [0, 4]),
        (DECAY_ODE, "t", Y, [0, 4]),
        (SATURATION, "x", 3 * T / (6 + T), [6 * 24 / (2 * 6 + 24), 24]),
    ],
)
def test_known_optima(cli, write, model, x, truth, expected, from_a_fit):
    source = write("model.json", model)
    if from_a_fit:
        psoapps.fit(source, {x: T, "y": scatter(truth, 0.002)}, seed=1, out="fit")
        source = "fit --fresh"

    done = cli(f"plan {source} --times 0:24:0.25 --count 4 --seed 1 --out plan --json")

    header, *rows = csv.reader(Path("plan/plan.csv").read_text().splitlines())
    assert (done.code, header) == (0, [x, "variable"])
    assert [float(row[0]) for row in rows] == np.repeat(expected, 2).tolist()
    assert psoapps.load("plan").plan[x].tolist() == done.json["details"]["plan"][x]


@settings(max_examples=8)
@example(2.0, 0.125, 3, "ratio")
@given(
    st.floats(1, 4),
    st.floats(0.05, 0.6),
    st.integers(3, 5),
    st.sampled_from([None, "ka", "ratio"]),
)
def test_no_plan_beats_it_by_brute_force(ka, ke, count, aim):
    times = np.array([0.1, 0.3, 0.6, 1, 2, 3, 5, 8, 12, 24])
    model = KNOWN | {
        "observe": {"y": "A * (exp(-ke * t) - exp(-ka * t))"},
        "parameters": {"A": {"start": 5}, "ka": {"start": ka}, "ke": {"start": ke}},
        "derived": {"ratio": "A / ke"},
    }
    slow, fast = np.exp(-ke * times), np.exp(-ka * times)
    rows = np.column_stack([slow - fast, 5 * times * fast, -5 * times * slow]) / 0.1
    target = {None: None, "ka": [0, 1, 0], "ratio": [1 / ke, 0, -5 / ke**2]}[aim]

    def error(chosen):
        covariance = np.linalg.inv(rows[list(chosen)].T @ rows[list(chosen)])
        if aim:
            return math.sqrt(abs(target @ covariance @ target))
        return abs(np.linalg.det(covariance) / (5 * ka * ke) ** 2) ** (1 / 6)

    plans = [each for each in combinations_with_replacement(range(10), count) if len({*each}) > 2]
    result = plan(model, times, count, aim=aim)

    chosen = np.searchsorted(times, result.plan["t"])
    assert result.objective <= min(map(error, plans)) * (1 + 1e-3)
    if len({*chosen}) > 2:
        assert error(chosen) == pytest.approx(result.objective, 1e-3)
    else:  # Fewer times can determine one quantity: late samples at t = 1 / ke give the ratio.
        weights = np.linalg.lstsq(rows[chosen].T, target, rcond=1e-6)[0]
        assert np.linalg.norm(rows[chosen].T @ weights - target) < 1e-4 * np.linalg.norm(target)
        assert np.linalg.norm(weights) <= result.objective * (1 + 1e-3)


def information(noise, mean, spread, slope=0.0, **limits):
    assay = Assay("y", noise, None, **limits)
    roots, chance = assay.information_roots(
        np.array([[mean], [1.0]]), np.array([[spread], [slope]])
    )
    return roots[0, 0] ** 2, chance[0]


@settings(max_examples=10)
@given(st.floats(0.5, 4), st.floats(0, 0.5), st.floats(0.2, 3), st.floats(0.3, 4), st.booleans())
def test_censored_information_is_the_variance_of_the_score(mean, slope, below, width, logged):
    def law(m):
        sd = 0.5 + slope * (m - mean) * (not logged)
        return stats.lognorm(sd, scale=m) if logged else stats.norm(m, sd)

    centre, up, down, above = law(mean), law(mean + 1e-6), law(mean - 1e-6), below + width

    def term(name, y):
        score = (getattr(up, f"log{name}")(y) - getattr(down, f"log{name}")(y)) / 2e-6
        return getattr(centre, name)(y) * score**2

    inside = integrate.fixed_quad(lambda y: term("pdf", y), below, above, n=80)[0]
    noise = NOISE_MODELS["lognormal" if logged else "combined"]
    found, chance = information(noise, mean, 0.5, slope * (not logged), below=below, above=above)

    assert found == pytest.approx(inside + term("cdf", below) + term("sf", above), 1e-5, 1e-9)
    assert chance == pytest.approx(centre.cdf(below) + centre.sf(above), abs=1e-9)


@pytest.mark.parametrize("excess", [0, 0.3])
@pytest.mark.parametrize("limit", [-math.inf, 0, 6])
def test_information_of_counts(excess, limit):
    def chances(m):
        law = stats.nbinom(1 / excess, 1 / (1 + excess * m)) if excess else stats.poisson(m)
        each = law.pmf(counts := np.arange(60 if not excess else 200))
        return np.r_[each[counts > limit], [law.cdf(limit)] if limit >= 0 else []]

    expected = (((chances(4 + 1e-6) - chances(4 - 1e-6)) / 2e-6) ** 2 / chances(4)).sum()

    found, _ = information(NOISE_MODELS["negative-binomial"], 4.0, excess, below=limit)
    assert found == pytest.approx(expected, 1e-6)


def test_information_of_laplace_noise():
    assert information(Laplace(), 3.0, 0.5)[0] == pytest.approx(4)


@pytest.mark.parametrize(
    ("noise", "last"), [("poisson", 8), ("lognormal", 24), ("proportional", 24)]
)
def test_each_noise_has_its_own_optimum(noise, last):
    assert plan(DECAY_ODE | {"noise": noise}).plan["t"].tolist() == [0, last]


def test_a_plan_stops_short_of_the_limit_of_detection():
    stated = DECAY | {"noise": {"type": "lognormal", "sd": 0.1, "below": 0.5}}
    cells = [f"{y:.4g}" if y > 1 else "<1" for y in Y * scatter(np.ones(13), 0.05)]
    fit = psoapps.fit(DECAY | {"noise": "lognormal"}, {"t": T, "y": cells}, seed=1)

    assert 11 <= plan(stated).plan["t"][1] < 4 * math.log(10 / 0.5)
    assert 8 <= plan(fit, fresh=True).plan["t"][1] < 4 * math.log(10)


def test_the_data_so_far_add_to_the_plan(fitted):
    result = plan(fitted, count=3)

    estimates = fitted.variables
    variance = (fitted.fitted["residual"] ** 2).sum() / (13 - 2)
    for stage, added in (("planned", result.plan["t"]), ("even", [0, 12, 24])):
        jacobian = decay_jacobian(np.r_[T, added], **estimates)
        expected = np.sqrt(variance * np.linalg.inv(jacobian.T @ jacobian).diagonal())
        assert errors(result, stage) == pytest.approx(expected, 1e-6)
    assert errors(result, "now") == pytest.approx(fitted.parameters["standard_error"], 1e-6)
    assert result.intervals["now_low"] == pytest.approx(fitted.parameters["low"], 2e-3)
    assert result.details["draws"] == 48
    assert plan(fitted, count=3).details == result.details


def test_refits_scatter_as_promised():
    result, rng = plan(DECAY | KNOWN, count=6), np.random.default_rng(0)
    t = result.plan["t"]

    def refit():
        y = 10 * np.exp(-0.25 * t) + 0.1 * rng.standard_normal(6)
        return optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), t, y, [10, 0.25])[0]

    assert np.std([refit() for _ in range(600)], axis=0) == pytest.approx(errors(result), 0.1)


def test_a_posterior_with_two_peaks_gets_a_sample_for_each(fitted):
    samples = {"A": np.full(48, 10.0), "k": np.repeat([0.05, 4.0], 24)}
    details = fitted.details | {"sampling": {"converged": True}}

    times = plan(updated(fitted, samples=samples, details=details), count=3, fresh=True).plan["t"]

    assert times[0] == 0
    assert times[1] <= 0.5
    assert times[2] >= 4


def test_a_tight_prior_frees_the_measurements_for_the_rest():
    parameters = STARTS | {"A": {"start": 10, "prior": {"normal": [10, 0.001]}}}

    assert plan(DECAY | KNOWN | {"parameters": parameters}).plan["t"].tolist() == [4, 4]


def test_set_gives_a_parameter_another_value_to_plan_at():
    assert plan(DECAY | KNOWN, settings={"k": 0.5}).plan["t"].tolist() == [0, 2]


def test_the_more_precise_quantity_is_chosen_unless_told_otherwise():
    model = DECAY_ODE | {
        "observe": {"a": "y", "b": "y"},
        "noise": {"a": {"sd": 1}, "b": {"sd": 0.1}},
    }

    assert plan(model).plan["variable"].tolist() == ["b", "b"]
    assert plan(model, variables="a").plan["variable"].tolist() == ["a", "a"]


def test_a_constant_is_chosen_with_the_times(cli, write):
    model = SATURATION | KNOWN | {"observe": {"y": "x * V * dose / (K + dose)"}}
    write("model.json", model | {"constants": {"dose": 1}})

    cli("plan model.json --times 0:2:1 --count 2 --vary dose=1:24:1 --out plan")

    assert Path("plan/plan.csv").read_text().split() == [
        "x,variable,dose",
        "2.0,y,4.0",
        "2.0,y,24.0",
    ]


def test_a_second_independent_column_is_varied():
    model = (
        SATURATION | KNOWN | {"independent": ["x", "z"], "observe": {"y": "z * V * x / (K + x)"}}
    )

    found = plan(model, vary={"z": "1:3"}).plan

    assert (found["x"].tolist(), found["z"].tolist()) == ([4, 24], [3, 3])
    with pytest.raises(psoapps.InputError, match="--vary z="):
        plan(model)


def test_doses_from_a_table_are_varied_in_the_chosen_experiment():
    model = KNOWN | {
        "equations": {"y": "-k * y"},
        "initial": {"y": 0},
        "doses": [{"state": "y", "amount": "AMT"}],
        "experiments": {"by": "ID"},
        "parameters": {"k": {"start": 0.25}},
    }
    data = {"ID": ["a", "b"], "t": [0, 2], "AMT": [5, 5]}

    result = plan(model, count=1, data=data, vary={"AMT": [10, 20]}, experiments="b")

    expected = {"experiment": ["b"], "t": [6], "variable": ["y"], "AMT": [20]}
    assert result.details["plan"] == expected
    assert errors(result) == pytest.approx([0.1 * math.e / (20 * 4)], 1e-5)


def test_too_few_measurements_are_said_plainly(fitted):
    result = plan(fitted, count=1, fresh=True)

    assert "1 measurement can't determine" in result.summary[0]
    assert "at least 2" in said(result)
    assert np.isnan(result.intervals["planned_low"][1])


@pytest.mark.parametrize("aim", [None, "B"])
def test_a_pair_that_no_plan_can_separate(aim):
    model = DECAY_ODE | KNOWN | {"initial": {"y": "A * B"}, "derived": {"both": "A * B"}}

    result = plan(model | {"parameters": STARTS | {"B": {"start": 1}}}, aim=aim)

    assert result.plan["t"].tolist() == [0, 4]
    assert "only A * B" in said(result)
    assert result.details["undetermined"] == ["A", "B"]
    assert errors(result)[-1] == pytest.approx(0.1, 1e-5)


@pytest.mark.parametrize(
    ("offset", "words"),
    [
        ({"bounds": [0, 5]}, "On a bound: c."),
        ({"bounds": [1e-8, 5], "scale": "log"}, "take it as known"),
    ],
)
def test_a_parameter_on_a_bound(offset, words):
    model = {"observe": {"y": "A * exp(-k * t) + c"}, "parameters": STARTS | {"c": offset}}
    fit = psoapps.fit(model, {"t": T, "y": scatter(Y - 0.3, 0.05)}, seed=1)

    result = plan(fit, count=3)

    assert words in said(result)
    assert np.isnan(result.intervals["planned_low"]).tolist() == [False, False, True]


def test_failed_simulations_are_counted():
    model = {
        "equations": {"y": "k * y^2"},
        "initial": {"y": 1},
        "parameters": {"k": {"start": 0.1}},
    }
    t = np.linspace(0, 3, 7)
    fit = psoapps.fit(model, {"t": t, "y": scatter(1 / (1 - 0.1 * t), 0.03)}, seed=1)
    blow_up = 1 / fit.variables["k"]

    near = plan(fit, [1, 0.99 * blow_up])

    assert near.details["failed_draws"] == 48 - near.details["draws"] > 5
    assert "The simulation failed for" in said(near)
    with pytest.raises(RuntimeError, match="at t = 10, the solution grows"):
        plan(model, "0:12:1.5")


def test_times_without_a_value_are_left_out():
    result = plan(DECAY | KNOWN | {"observe": {"y": "A + k * log(t)"}}, "0:8:1")

    assert result.plan["t"].tolist() == [1, 8]
    assert "no value for 1 of the 9 measurements" in said(result)


def test_a_fit_whose_own_intervals_disagree_is_named(fitted):
    found = fitted.details["uncertainty"]
    wide = found | {"k": found["k"] | {"interval": [0.01, 0.3]}}

    assert "linear theory" not in said(plan(fitted))
    assert "For k, the linear" in said(
        plan(updated(fitted, details=fitted.details | {"uncertainty": wide}))
    )


def test_times_past_an_input_are_named():
    model = DECAY_ODE | KNOWN | {"equations": {"y": "u - k * y"}, "inputs": ["u"]}

    with pytest.warns(UserWarning, match="past the end of the input u at 10"):
        plan(model, data={"t": [0, 10], "u": [1, 2]})


def test_a_petab_problem_holds_its_noise_and_its_idle_parameters(shared):
    name = "Boehm_JProteomeRes2014"

    result = plan(shared("petab") / "benchmarks" / name / f"{name}.yaml", "0:240:10", 8)

    assert result.details["undetermined"] == ["k_exp_hetero", "k_imp_homo"]
    assert len(result.details["intervals"]) == 6
    assert result.details["gain"] > 1


@pytest.mark.parametrize(
    ("keys", "flags", "words"),
    [
        ({}, "--count 0", "count"),
        ({}, "--for kk", "'kk'"),
        ({}, "--vary k=1:2", "it is a parameter"),
        ({}, "--vary dose=1:2", "'dose'"),
        ({"constants": {"c": 1}}, "--vary c=2:1", "can't be read"),
        ({"constants": {"c": 1}}, "--vary c=1:2", "'c'"),
        ({}, "--experiment 3", "only one experiment"),
        ({}, "--variable z", "'z'"),
        ({}, "--times -1:3:1", "before `initial` holds"),
        ({"observe": {"y": "0 * y"}}, "", "none would teach anything"),
        ({"parameters": STARTS | {"k": {"bounds": [0, 1]}}}, "", "no value for k"),
        ({"parameters": STARTS | {"k": {"start": 1, "random": "lognormal"}}}, "", "population"),
    ],
)
def test_bad_input_is_named(cli, write, keys, flags, words):
    done = cli(f"plan {write('model.json', DECAY_ODE | keys)} --times 0:8:1 --count 2 {flags}")

    assert done.code == 2
    assert words in done.err
