import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import least_squares, minimize

import psoapps

X = np.linspace(0, 4, 30)
BASIS = np.column_stack([np.ones(30), X, np.sin(3 * X)])
Y = BASIS @ [0.5, 0.4, 0.3] + np.random.default_rng(0).normal(0, 0.05, 30)
DATA = {"x": X, "y": Y}
MIXTURE = {
    "independent": "x",
    "observe": {"y": "a + b*x + c*sin(3*x)"},
    "parameters": {"a": None, "b": None, "c": None},
}


def fitted(constraints, **keys):
    return psoapps.fit(MIXTURE | {"constraints": constraints} | keys, DATA, seed=1)


def test_an_equality_gives_the_regression_with_one_parameter_substituted():
    reduced = BASIS[:, :2] - BASIS[:, 2:]
    (a, b), [squares], *_ = np.linalg.lstsq(reduced, Y - BASIS[:, 2])
    to_all = np.array([[1, 0], [0, 1], [-1, -1]])
    covariance = to_all @ np.linalg.inv(reduced.T @ reduced) @ to_all.T * squares / 28
    reach = stats.t.ppf(0.975, 28) * np.sqrt(covariance.diagonal())

    result = fitted(["a + b + c == 1"], derived={"total": "a + b + c"})

    table = result.parameters
    assert table["estimate"] == pytest.approx([a, b, 1 - a - b], rel=1e-7)
    assert result.covariance == pytest.approx(covariance, rel=1e-5)
    assert table["high"] - table["estimate"] == pytest.approx(reach, rel=5e-3)
    assert result.details["estimated"] == 3
    assert result.details["uncertainty"]["total"]["verdict"] == "fixed"
    assert (result.stop, result.feasible) == ("converged", True)


def test_an_inequality_that_the_data_meet_changes_nothing():
    free, limited = fitted(None), fitted({"order": "c <= a"})

    for column in ("estimate", "standard_error", "low", "high"):
        assert limited.parameters[column] == pytest.approx(free.parameters[column], rel=1e-3)
    assert not any("limit" in line for line in limited.summary)


def test_an_inequality_that_holds_the_fit_back_is_named():
    (ab, c), *_ = np.linalg.lstsq(BASIS @ [[1, 0], [1, 0], [0, 1]], Y)

    result = fitted({"order": "a <= b"})

    assert result.parameters["estimate"] == pytest.approx([ab, ab, c], rel=1e-7)
    assert result["a"] <= result["b"]
    assert any("limit of `order`" in line for line in result.summary)


def test_a_constraint_on_one_parameter_acts_as_a_bound_or_fixes_it():
    result = fitted(["a <= 0.3", "c == 0.25"])

    assert [result["a"], result["c"]] == pytest.approx([0.3, 0.25], rel=1e-10)
    assert list(result.parameters["verdict"]) == ["on a constraint", "determined", "fixed"]


@settings(max_examples=8)
@given(st.integers(0, 10_000))
def test_linear_and_curved_constraints_give_the_optimum_of_slsqp(seed):
    rng = np.random.default_rng(seed)
    rows, radius = rng.normal(size=(3, 3)).round(2), round(rng.uniform(0.2, 0.8), 2)
    rules = [f"{p}*a + {q}*b + {r}*c <= 0.1" for p, q, r in rows]
    signed = {name: {"bounds": [-np.inf, np.inf]} for name in "abc"}
    expected = minimize(
        lambda p: ((BASIS @ p - Y) ** 2).sum(),
        np.zeros(3),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda p: [*(0.1 - rows @ p), radius**2 - p @ p]},
        tol=1e-13,
    )

    result = fitted([*rules, f"a^2 + b^2 + c^2 <= {radius}^2"], parameters=signed, loss="sse")

    assert result.feasible
    assert result.objective == pytest.approx(expected.fun, rel=1e-6)


def test_an_ode_model_keeps_a_constraint_in_each_experiment():
    t = np.tile(np.linspace(0, 5, 8), 2)
    y = 10 * np.exp(-np.repeat([0.3, 1.0], 8) * t) + np.random.default_rng(1).normal(0, 0.1, 16)
    model = {
        "equations": {"y": "-k*y"},
        "initial": {"y": "a"},
        "experiments": {"by": "run"},
        "parameters": {"a": None, "k": {"per": "experiment"}},
        "constraints": {"flux": "k*a <= 8"},
    }

    def residuals(p):
        return p[0] * np.exp(-np.repeat([p[1], 8 / p[0]], 8) * t) - y

    result = psoapps.fit(model, {"t": t, "y": y, "run": np.repeat(["A", "B"], 8)}, seed=1)

    a, k = least_squares(residuals, [10, 0.3]).x
    assert result.variables == pytest.approx({"a": a, "k[A]": k, "k[B]": 8 / a}, rel=1e-5)
    assert list(result.constraints) == ["flux[A]", "flux[B]"]


def test_constraints_that_contradict_each_other_give_no_answer():
    result = fitted({"small": "a + b <= 1", "large": "a >= 2"})

    assert not result.feasible
    assert "no values were found that meet" in result.summary[0]


def test_evaluate_names_a_constraint_that_the_values_break(write):
    rows = "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
    model = MIXTURE | {"constraints": {"order": "a <= b"}, "data": write("d.csv", f"x,y\n{rows}")}

    answer = psoapps.evaluate(model, {"a": 2, "b": 1, "c": 1})

    assert not answer.constraints["order"].satisfied
    assert any("violate the constraint `order`" in line for line in answer.summary)


@pytest.mark.parametrize(
    ("rule", "message"),
    [("a*x <= 1", "changes from row to row"), ("1 <= 2", "no parameter"), ("a < b", "Write <=")],
)
def test_a_rule_that_is_no_constraint_between_parameters_is_refused(rule, message):
    with pytest.raises(psoapps.InputError, match=message):
        fitted([rule])
