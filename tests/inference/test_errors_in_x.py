import numpy as np
import pytest
from scipy.optimize import least_squares

import psoapps

# Pearson's (1901) points, with the weights of York (1966).
X = np.array([0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4])
Y = np.array([5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5])
X_WEIGHTS = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1])
Y_WEIGHTS = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500])
PEARSON = {"x": X, "y": Y, "sx": X_WEIGHTS**-0.5, "sy": Y_WEIGHTS**-0.5}
LINE = {
    "independent": "x",
    "observe": {"y": "a + b*x"},
    "parameters": {"a": {"start": 1}, "b": {"start": -1}},
}
BOTH = {"x": {"sd": "sx"}, "y": {"sd": "sy"}}


def test_a_line_has_the_estimates_and_errors_that_york_published():
    result = psoapps.fit(LINE | {"noise": BOTH}, PEARSON, seed=1)

    assert result.parameters["estimate"] == pytest.approx([5.47991, -0.480533], rel=2e-6)
    assert result.parameters["standard_error"] == pytest.approx([0.29497, 0.057985], rel=1e-4)
    assert result.details["chi2"] == pytest.approx(11.86635, rel=1e-6)
    assert result.fitted["fitted"] == pytest.approx(result["a"] + result["b"] * X)
    assert all(check.agrees for check in result.checks)


@pytest.mark.parametrize("algorithm", ["auto", "l-shade"])
def test_a_small_budget_still_ends_with_the_orthogonal_descent(algorithm):
    result = psoapps.fit(LINE | {"noise": BOTH}, PEARSON, seed=1, evals=300, algorithm=algorithm)

    assert result["b"] == pytest.approx(-0.480533, rel=1e-5)
    assert result.evaluations <= 300


def test_the_orthogonal_loss_of_a_line_gives_the_principal_axis():
    centred = np.column_stack([X - X.mean(), Y - Y.mean()])
    _, singular, axes = np.linalg.svd(centred)

    result = psoapps.fit(LINE | {"loss": "orthogonal"}, PEARSON, seed=1)

    assert result["b"] == pytest.approx(axes[0, 1] / axes[0, 0], rel=1e-7)
    assert result.objective == pytest.approx(singular[1] ** 2, rel=1e-9)


def test_a_surface_agrees_with_a_fit_that_has_every_true_x_as_a_parameter():
    rng = np.random.default_rng(3)
    true_x, z = np.linspace(0.5, 9, 25), rng.uniform(1, 2, 25)
    x = true_x * (1 + rng.normal(0, 0.04, 25))
    y = 5 * z * np.sin(0.9 * true_x) + rng.normal(0, 0.2, 25)

    def residuals(p):
        return np.r_[(p[0] * z * np.sin(p[1] * p[2:]) - y) / 0.2, (p[2:] - x) / (0.04 * x)]

    expected = least_squares(residuals, [5, 0.9, *x], xtol=1e-14, ftol=1e-14)
    model = {
        "independent": ["z", "x"],
        "observe": {"y": "A*z*sin(w*x)"},
        "parameters": {"A": {"start": 3}, "w": {"start": 1}},
        "noise": {"x": {"sd": "0.04*x"}, "y": {"sd": 0.2}},
    }

    result = psoapps.fit(model, {"x": x, "z": z, "y": y}, seed=1)

    errors = np.sqrt(np.diag(np.linalg.inv(expected.jac.T @ expected.jac)))
    assert result.parameters["estimate"] == pytest.approx(expected.x[:2], rel=1e-6)
    assert result.parameters["standard_error"] == pytest.approx(errors[:2], rel=1e-4)


def test_the_saved_model_gives_the_same_objective(write, tmp_path):
    rows = [",".join(map(str, row)) for row in zip(*PEARSON.values(), strict=True)]
    data = write("points.csv", "\n".join(["x,y,sx,sy", *rows]))
    result = psoapps.fit(LINE | {"noise": BOTH}, data, seed=1, out=tmp_path / "fit")

    again = psoapps.evaluate(tmp_path / "fit" / "model.yaml")

    assert again.objective == pytest.approx(result.objective, rel=1e-12)
    assert "the sd of x" in (tmp_path / "fit" / "report.html").read_text()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"noise": {"x": {"sd": 0.1}}}, "needs normal noise with a stated sd"),
        ({"noise": BOTH | {"y": {"type": "lognormal", "sd": 1}}}, "needs normal noise"),
        ({"noise": BOTH | {"x": "normal"}}, "x: {sd: SD}"),
        ({"noise": BOTH | {"x": {"sd": "0.1*a"}}}, "can't depend on parameters"),
        ({"noise": BOTH | {"x": {"sd": -1}}}, "must be above 0"),
        ({"noise": BOTH | {"x": {"sd": "absent"}}}, "absent"),
        ({"loss": "orthogonal", "observe": {"y": "a + b*x", "sy": "a"}}, "one formula"),
    ],
)
def test_errors_in_x_that_cannot_be_fitted_are_refused(keys, message):
    with pytest.raises(psoapps.InputError) as error:
        psoapps.fit(LINE | keys, PEARSON)
    assert message in str(error.value)


def test_models_with_and_without_errors_in_x_are_not_compared():
    models = [LINE | {"name": "both", "noise": BOTH}, LINE | {"name": "plain"}]
    with pytest.raises(psoapps.InputError, match="can't be compared"):
        psoapps.compare(models, PEARSON)
