"""Designs under scatter, against normal theory and plain samples that the product never sees."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import psoapps
from psoapps import InputError, Problem

Z = stats.norm.ppf


def rod(reliability=0.999, **keys):
    """The thinnest rod for a normal load. Its best size has a closed form, `best_size`."""
    keys = {
        "variables": {"size": {"bounds": (1, 30), "tolerance": {"normal": 0.3}}},
        "uncertain": {"load": {"normal": [10, 0.4]}},
        "minimize": "size",
        "constraints": {"holds": {"rule": "size >= load", "reliability": reliability}},
    } | keys
    return Problem(**keys)


def best_size(reliability):
    return 10 + 0.5 * Z(reliability)


def coded_rod(calls, reliability=0.999, **keys):
    def model(size, load):
        calls.append((size, load))
        return {"room": size - load}

    rules = {"holds": {"rule": "room >= 0", "reliability": reliability}}
    return rod(python=model, constraints=rules, **keys)


def test_youn_and_choi_s_design_is_found_and_plain_samples_confirm_it():
    rules = ["a^2*b/20 >= 1", "(a+b-5)^2/30 + (a-b-12)^2/120 >= 1", "80/(a^2 + 8*b + 5) >= 1"]
    problem = Problem(
        variables={name: {"bounds": (0, 10), "tolerance": {"normal": 0.3}} for name in "ab"},
        minimize="a + b",
        constraints={f"g{k}": {"rule": x, "reliability": 0.99865} for k, x in enumerate(rules)},
    )
    result = psoapps.solve(problem, seed=1, out="o")

    assert result.objective == pytest.approx(6.726, rel=0.005)
    made = np.random.default_rng(5).normal(list(result.variables.values()), 0.3, (2_000_000, 2))
    holds = [eval(x.replace("^", "**"), dict(zip("ab", made.T, strict=True))) for x in rules]
    for margin, held in zip(result.constraints.values(), holds, strict=True):
        assert held.mean() > 0.99865 - 8e-5
        assert margin.reliability == pytest.approx(held.mean(), abs=1e-4)
        assert margin.reliability_interval[0] >= 0.99865
    found = result.details["uncertainty"]
    assert found["any_failure"]["value"] == pytest.approx(1 - np.all(holds, 0).mean(), rel=0.06)
    assert found["price"] == pytest.approx(result.objective - 5.1765, abs=1e-3)
    assert psoapps.load("o").constraints == result.constraints
    assert "Beside the nominal optimum" in Path("o/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("reliability", [0.3, 0.9, 1 - 1e-9])
def test_a_linear_rule_gets_the_size_of_normal_theory(reliability):
    result = psoapps.solve(rod(reliability), seed=1)

    assert 0 <= result.variables["size"] - best_size(reliability) < 0.01
    assert result.summary[0].startswith("A design that is as reliable as asked")


@settings(max_examples=8)
@given(st.floats(9, 13))
def test_evaluate_gives_the_chance_and_the_sobol_indices_of_a_given_design(size):
    answer = psoapps.evaluate(rod(), {"size": size})

    margin, truth = answer.constraints["holds"], stats.norm.sf((size - 10) / 0.5)
    low, high = margin.reliability_interval
    assert abs(1 - margin.reliability - truth) <= high - low
    assert answer.feasible == (1 - margin.reliability <= 1e-3)
    shares = answer.details["uncertainty"]["sobol"]["constraints"]["holds"]
    assert [shares[k]["total"] for k in ("size", "load")] == pytest.approx([0.36, 0.64], abs=0.02)


@pytest.mark.parametrize(
    ("scatter", "law"),
    [
        ({"lognormal": [10, 0.2]}, stats.lognorm(0.2, scale=10)),
        ({"uniform": [8, 12]}, stats.uniform(8, 4)),
    ],
)
def test_each_distribution_has_scipy_s_quantile(scatter, law):
    problem = rod(0.99, variables={"size": (1, 30)}, uncertain={"load": scatter})
    assert psoapps.solve(problem, seed=1).objective == pytest.approx(law.ppf(0.99), rel=2e-3)


def test_the_columns_of_a_table_of_cases_vary_together(write):
    write("cases.csv", "a,b\n" + "".join(f"{k},{20 - k + k % 5}\n" for k in range(20)))
    cases = {name: {"file": "cases.csv", "column": name} for name in "ab"}
    rules = {"holds": {"rule": "size >= a + b", "reliability": 0.8}}
    result = psoapps.solve(rod(variables={"size": (1, 60)}, uncertain=cases, constraints=rules))

    assert result.objective == pytest.approx(23)
    assert result.constraints["holds"].reliability_interval == (0.8, 0.8)


def test_the_two_ends_of_a_range_share_its_reliability():
    rules = {"fits": {"rule": "9 <= size <= 10.5", "reliability": 0.98}}
    size = psoapps.solve(rod(uncertain=None, constraints=rules), seed=1).variables["size"]

    exact = optimize.brentq(lambda x: np.diff(stats.norm.cdf([9, 10.5], x, 0.3))[0] - 0.98, 9, 9.75)
    assert 0 <= size - exact < 0.006


@pytest.mark.parametrize(
    ("robust", "value"),
    [
        (None, 4 / 3),  # The newsvendor's order is the quantile 1/3 of the demand.
        ("worst", 8 / 3),
        ({"quantile": 0.75}, 2),
    ],
)
def test_the_objective_is_a_mean_a_quantile_or_the_worst_case(robust, value):
    problem = Problem(
        variables={"order": (0, 4)},
        uncertain={"demand": {"uniform": [0, 4]}},
        minimize="max(2 * (order - demand), demand - order)",
        robust=robust,
    )
    result = psoapps.solve(problem, seed=1)

    assert result.objective == pytest.approx(value, rel=0.01)


def test_a_tolerance_moves_the_optimum_from_a_narrow_well_to_a_wide_one():
    problem = Problem(
        variables={"x": {"bounds": (0, 10), "tolerance": {"normal": 0.5}}},
        maximize="1.3 * exp(-(x - 2)^2 / 0.08) + exp(-(x - 7)^2 / 4)",
    )
    result = psoapps.solve(problem, seed=1)

    assert result.variables["x"] == pytest.approx(7, abs=0.02)
    assert result.objective == pytest.approx(1 / math.sqrt(1 + 0.125), rel=2e-3)


def test_design_points_do_not_lead_to_a_design_that_fails_at_its_nominal_values():
    problem = Problem(
        variables={"x": {"bounds": (0.01, 100), "size": 3, "tolerance": {"normal": 0.1}}},
        minimize="sum(x)",
        constraints={"sags": {"rule": "sum(9 / x^3) <= 1", "reliability": 0.9999}},
    )
    result = psoapps.solve(problem, seed=1)

    assert result.feasible
    assert result.objective == pytest.approx(3 * (3 + Z(0.9999) * 0.1 / 3**0.5), rel=0.005)


def test_a_discrete_variable_takes_the_first_reliable_size():
    sizes = {"size": {"choices": [8, 10, 11, 11.5, 12, 14], "tolerance": {"normal": 0.3}}}
    assert psoapps.solve(rod(variables=sizes), seed=1).variables == {"size": 12}


def test_python_code_is_sampled_within_the_budget():
    calls = []
    result = psoapps.solve(coded_rod(calls), seed=1, evals=20_000)

    assert len(calls) <= 20_000
    assert 0 <= result.variables["size"] - best_size(0.999) < 0.08
    assert result.constraints["holds"].reliability_interval[0] >= 0.999


def test_a_slow_simulator_is_modelled_and_its_journal_resumes():
    calls = []
    problem = coded_rod(calls, expensive=True)
    result = psoapps.solve(problem, seed=1, evals=20, out="o")

    assert len(calls) == result.evaluations == 20
    assert 0 <= result.variables["size"] - best_size(0.999) < 0.1
    assert psoapps.solve(problem, out="o", resume=True).variables == result.variables
    assert len(calls) == 20
    answer = psoapps.evaluate(problem, {"size": 11}, evals=20)
    assert answer.constraints["holds"].reliability == pytest.approx(stats.norm.cdf(2), abs=0.004)
    assert len(calls) <= 40


def test_every_design_on_a_front_is_reliable():
    problem = rod(
        variables={"size": {"bounds": (1, 30), "tolerance": {"normal": 0.3}}, "duty": (1, 2)},
        minimize={"bulk": "size"},
        maximize={"work": "duty"},
        constraints={"holds": {"rule": "size >= duty * load", "reliability": 0.99}},
    )
    front = psoapps.solve(problem, seed=1, evals=40_000, out="o").front

    size, duty = np.array([[row["size"], row["duty"]] for row in front]).T
    truth = stats.norm.cdf((size - 10 * duty) / np.hypot(0.3, 0.4 * duty))
    assert len(front) > 30
    assert np.ptp(duty) > 0.95
    assert truth.min() > 0.9898
    assert np.median(truth) < 0.994
    assert [row["reliability"] for row in front] == pytest.approx(truth, abs=1e-3)


def test_a_reliability_that_no_design_reaches_exits_with_3_and_gives_the_best(cli, write):
    document = {
        "variables": {"x": {"bounds": [0, 20], "tolerance": {"normal": 1}}},
        "minimize": "x",
        "constraints": {"fits": {"rule": "9 <= x <= 12", "reliability": 0.99}},
    }
    outcome = cli("solve --json --seed 1", write("p.yaml", document))

    assert outcome.code == 3
    assert "No design found is as reliable as asked" in outcome.err
    for each in outcome.json["constraints"].values():
        assert each["reliability"] == pytest.approx(2 * stats.norm.cdf(1.5) - 1, abs=0.01)


@pytest.mark.parametrize("evals", [3, 60, 400])
def test_a_budget_that_is_too_small_confirms_nothing(evals):
    calls = []
    result = psoapps.solve(coded_rod(calls, 1 - 1e-7), seed=1, evals=evals)

    assert len(calls) <= evals
    if result.summary[0].startswith("A design that is as reliable"):
        assert result.variables["size"] >= best_size(1 - 1e-7)
    else:
        assert result.warnings


def test_a_reliability_that_is_too_high_to_check_says_so():
    def model(size, load):
        return {"room": 1.0 if size > load else -1.0}  # It has no slope to follow.

    rules = {"holds": {"rule": "room >= 0", "reliability": 1 - 1e-9}}
    uncertain = {"load": {"normal": [10, 0.4]}, "other": {"normal": [[0] * 40, 1]}}
    problem = rod(python=model, constraints=rules, uncertain=uncertain)
    answer = psoapps.evaluate(problem, {"size": 20}, evals=300)

    assert answer.summary[0].startswith("Reliability not confirmed")
    assert any("too high to check" in text for text in answer.warnings)


def test_runs_on_workers_give_the_same_design(write):
    document = {
        "variables": {"size": {"bounds": [1, 30], "tolerance": {"uniform": "2%"}}},
        "minimize": "size",
        "constraints": {"holds": {"rule": "size >= 9.8", "reliability": 1}},
    }
    result = psoapps.solve(write("p.json", json.dumps(document)), seed=1, runs=2, workers=2)
    assert [run.objective for run in result.runs] == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reliability": 99.9}, "Write 0.999 for 99.9%"),
        ({"reliability": 1}, "there is no worst case"),
        ({"robust": "worst"}, "there is no worst case"),
        ({"robust": {"quantile": 95}}, "between 0 and 1"),
        ({"uncertain": {"load": {"normal": [10, -1]}}}, "is negative"),
        ({"uncertain": {"load": {"lognormal": [6000, 600]}}}, "natural logarithm.*6000, 0.0998"),
        ({"uncertain": {"load": {"lognormal": [220, 1e308]}}}, "natural logarithm"),
        ({"uncertain": {"load": {"gauss": [1, 2]}}}, "gauss"),
        ({"variables": {"size": {"bounds": (1, 2), "tolerance": 0.1}}}, "say how 'size' scatters"),
        ({"constraints": {"c": {"rule": "size == 3", "reliability": 0.9}}}, "is an equality"),
        (
            {"variables": {"size": (1, 2)}, "uncertain": None, "constants": {"load": 1}},
            "needs something that scatters",
        ),
    ],
)
def test_bad_input_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        psoapps.solve(rod(**keys))


@pytest.mark.parametrize("unit", [1e-9, 1e-12])
def test_a_rule_in_tiny_units_has_the_same_chance_of_failure(unit):
    rules = {"holds": {"rule": f"{unit} * size >= {unit} * load", "reliability": 0.999}}
    result = psoapps.solve(rod(constraints=rules), seed=1)

    assert result.objective == pytest.approx(best_size(0.999), rel=0.002)
    true = stats.norm.cdf(result.variables["size"], 10, 0.5)
    assert result.constraints["holds"].reliability == pytest.approx(true, abs=3e-5)


@pytest.mark.parametrize("seed", [3, 7])  # Their searches stop far inside the limit.
def test_a_rule_of_pass_or_fail_is_made_as_reliable_as_asked(seed):
    rules = {"holds": {"rule": "(1 if size > load else 0) >= 1", "reliability": 0.999}}
    result = psoapps.solve(rod(constraints=rules), seed=seed, evals=2500)

    assert result.feasible
    assert best_size(0.999) <= result.objective <= 1.01 * best_size(0.999)


def test_a_design_at_which_a_slow_simulator_fails_is_not_reliable():
    def model(size, load):
        return None if load == 10 and size < 13 else {"room": size - load}

    rules = {"holds": {"rule": "room >= 0", "reliability": 0.999}}
    result = psoapps.solve(rod(python=model, expensive=True, constraints=rules), seed=1, evals=14)

    assert not result.feasible
    assert "1 test run near this design failed" in " ".join(result.summary)
    assert result.summary[0].endswith("holds fails in a run at the design's nominal values")


def test_a_search_that_could_take_no_step_has_not_converged():
    assert psoapps.solve(rod(), seed=1, evals=12).stop == "evaluations"


def test_one_run_of_a_slow_simulator_is_not_reported_as_a_failure():
    result = psoapps.solve(coded_rod([], expensive=True), seed=1, evals=1)

    assert result.stop == "evaluations"
    assert result.summary[0].startswith("No reliable design yet")


def test_code_that_fails_too_often_leaves_the_design_that_fails_least():
    def model(size, load):
        return {"room": size - load} if load < 10 + 0.4 * Z(0.99) else None

    rules = {"holds": {"rule": "room >= 0", "reliability": 0.999}}
    result = psoapps.solve(rod(python=model, constraints=rules), seed=1, evals=20_000)

    assert not result.feasible
    assert result.constraints["holds"].reliability == pytest.approx(0.99, abs=0.003)


def test_a_mean_leaves_out_only_the_undefined_samples():
    variables = {"x": {"bounds": (0, 1), "tolerance": {"uniform": 1}}}
    result = psoapps.evaluate(Problem(variables=variables, minimize="sqrt(x)"), {"x": 0})

    assert result.objective == pytest.approx(2 / 3, abs=0.005)


def test_an_error_in_the_code_names_the_sample_that_caused_it():
    def model(size, load):
        if load > 11:
            raise ValueError(load)
        return {"room": size - load}

    rules = {"holds": {"rule": "room >= 0", "reliability": 0.999}}
    with pytest.raises(ValueError, match="11") as caught:
        psoapps.solve(rod(python=model, constraints=rules), seed=1, evals=20_000)

    assert f"load = {caught.value.args[0]!r}, size error = " in caught.value.__notes__[0]
    assert "--evals" not in " ".join(caught.value.best_so_far.summary)


def test_a_front_names_the_rule_that_ends_it_and_says_if_any_design_is_unconfirmed():
    problem = coded_rod([], minimize={"size": "size", "play": "1 / size"})
    result = psoapps.solve(problem, seed=1, evals=20_000)

    assert result.details["ends"]["size"]["active"] == ["holds"]
    assert result.details["ends"]["play"]["active"] == []
    assert "not confirmed" not in result.summary[0]
    assert "not confirmed" in psoapps.solve(problem, seed=1, evals=200).summary[0]


def test_a_simulator_that_no_model_can_follow_confirms_nothing():
    problem = Problem(
        variables={name: {"bounds": (0.01, 100), "tolerance": {"normal": 0.1}} for name in "ab"},
        python=lambda a, b: {"sag": 61 / a**3 + 37 / b**3},
        expensive=True,
        minimize="a + b",
        constraints={"stiff": {"rule": "sag <= 1", "reliability": 0.999}},
    )
    result = psoapps.solve(problem, seed=1, evals=20)

    a, b = np.random.default_rng(0).normal(list(result.variables.values()), 0.1, (100_000, 2)).T
    reliable = (61 / a**3 + 37 / b**3 <= 1).mean() > 0.998
    assert reliable or not result.summary[0].startswith("A design that is as reliable")
