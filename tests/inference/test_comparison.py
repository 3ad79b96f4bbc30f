import math

import numpy as np
import pytest
import yaml

import psoapps

T = np.arange(20.0)
Y = 1 + 0.5 * T + 0.03 * T**2 + np.random.default_rng(3).normal(0, 0.3, 20)


def polynomial(degree, **more):
    formula = " + ".join(f"c{power} * t^{power}" for power in range(degree + 1))
    parameters = {f"c{power}": [-10, 10] for power in range(degree + 1)}
    return {"name": f"degree {degree}", "observe": {"y": formula}, "parameters": parameters} | more


def test_criteria_and_weights_are_those_of_linear_regression(cli, write, tmp_path):
    data = write("d.csv", "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(T, Y, strict=True)))
    models = [write(f"m{d}.yaml", yaml.dump(polynomial(d))) for d in (1, 2, 3)]
    expected = {}
    for degree in (1, 2, 3):
        k, squares = degree + 2, np.polyfit(T, Y, degree, full=True)[1][0]
        deviance = 20 * (math.log(2 * math.pi * squares / 20) + 1)
        expected[f"degree-{degree}"] = deviance + 2 * k * 20 / (19 - k), deviance + k * math.log(20)

    result = cli("compare --json --out out --seed 1", *models, "--data", data).json

    rows = result["details"]["models"]
    assert [row["model"] for row in rows] == sorted(expected, key=expected.get)
    evidence = sum(math.exp(-aicc / 2) for aicc, _ in expected.values())
    for row in rows:
        assert (row["aicc"], row["bic"]) == pytest.approx(expected[row["model"]], abs=1e-4)
        assert row["aicc_weight"] == pytest.approx(math.exp(-row["aicc"] / 2) / evidence, abs=1e-4)
    assert result["variables"] == rows[0]["variables"]
    assert cli("evaluate out/degree-1-model.yaml --json").json["objective"] == pytest.approx(
        rows[-1]["objective"]
    )
    assert "degree-3" in (tmp_path / "out" / "report.html").read_text()


def test_a_model_that_fails_is_listed_last_and_a_setting_goes_where_it_is_known():
    broken = {"name": "broken", "observe": {"y": "sqrt(-a)"}, "parameters": {"a": None}}
    models = [broken, polynomial(1), polynomial(2, noise="combined")]

    result = psoapps.compare(models, {"t": T, "y": Y}, settings={"c2": 0.03}, seed=1)

    assert [row["model"] for row in result.details["models"]] == ["degree-2", "degree-1", "broken"]
    assert result.variables["c2"] == 0.03
    assert any("broken is not ranked" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("models", "said"),
    [
        ([polynomial(1)], "two or more"),
        ([polynomial(1), polynomial(2, where="t > 3")], "very same values"),
        ([polynomial(1), polynomial(2, noise={"y": {"below": 2}})], "censored"),
        ([polynomial(1), "data.csv"], "Write --data"),
    ],
)
def test_what_can_not_be_compared_is_refused(models, said):
    with pytest.raises(psoapps.InputError, match=said):
        psoapps.compare(models, {"t": T, "y": Y})
