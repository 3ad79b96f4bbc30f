import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize

import psoapps
from psoapps.formats.model_file.assembly import assemble
from psoapps.formats.model_file.document import ModelFile
from psoapps.inference.noise import NOISE_MODELS, Laplace

T = np.arange(12.0)
Y = np.array([95, 81, 44, 48, 22, 25, 9, 12, 4, 7, 2, 1.0])
DATA = {"t": T, "y": Y, "error": 1 + Y / 10}
LOW = Y <= 5
MODEL = {
    "equations": {"y": "-k * y"},
    "initial": {"y": "a"},
    "parameters": {"a": {"start": 100}, "k": {"start": 1}},
}


def censored(distribution):
    return np.where(
        LOW,
        distribution.logcdf(5),
        distribution.logpmf(Y) if hasattr(distribution.dist, "pmf") else distribution.logpdf(Y),
    )


def binomial(mean, excess):
    return stats.nbinom(1 / excess, 1 / (1 + excess * mean))


# The noise as written, and each row's log-likelihood by SciPy, given the means and two levels.
NOISES = {
    "normal": ("normal", lambda m, s, _: stats.norm(m, s).logpdf(Y)),
    "lognormal": ("lognormal", lambda m, s, _: stats.lognorm(s, scale=m).logpdf(Y)),
    "combined": ("combined", lambda m, a, b: stats.norm(m, np.hypot(a, b * m)).logpdf(Y)),
    "poisson": ("poisson", lambda m, *_: stats.poisson(m).logpmf(Y)),
    "negative-binomial": ("negative-binomial", lambda m, s, _: binomial(m, s).logpmf(Y)),
    "sd column": ({"sd": "error"}, lambda m, *_: stats.norm(m, 1 + Y / 10).logpdf(Y)),
    "sd number": (
        {"type": "lognormal", "sd": 0.3},
        lambda m, *_: stats.lognorm(0.3, scale=m).logpdf(Y),
    ),
    "sd formula": ({"sd": "0.2 * y"}, lambda m, *_: stats.norm(m, 0.2 * m).logpdf(Y)),
    "normal below": ({"below": 5}, lambda m, s, _: censored(stats.norm(m, s))),
    "normal above": (
        {"above": 80},
        lambda m, s, _: np.where(Y >= 80, stats.norm(m, s).logsf(80), stats.norm(m, s).logpdf(Y)),
    ),
    "lognormal below": (
        {"type": "lognormal", "below": 5},
        lambda m, s, _: censored(stats.lognorm(s, scale=m)),
    ),
    "poisson below": ({"type": "poisson", "below": 5}, lambda m, *_: censored(stats.poisson(m))),
    "negative-binomial below": (
        {"type": "negative-binomial", "below": 5},
        lambda m, s, _: censored(binomial(m, s)),
    ),
}


@pytest.mark.parametrize("name", NOISES)
def test_the_objective_is_the_least_negative_log_likelihood(name):
    noise, logs = NOISES[name]

    def objective(x):
        a, k, *levels = np.exp(x)
        return -logs(a * np.exp(-k * T), *levels).sum()

    start = np.log([100, 0.35, 3 if name.startswith(("normal", "comb")) else 0.1, 0.2])
    bounds = [(3, 6), (-2, 0), (-13.8, 4), (-13.8, 4)]
    expected = minimize(objective, start, method="L-BFGS-B", bounds=bounds, tol=1e-12)

    result = psoapps.fit(MODEL | {"noise": {"y": noise}}, DATA, seed=1)

    assert result.objective == pytest.approx(expected.fun, abs=2e-4)
    assert list(result.variables) == ["a", "k"]
    assert list(result.variables.values()) == pytest.approx(np.exp(expected.x[:2]), rel=2e-3)
    assert all(check.agrees for check in result.checks)


@pytest.mark.parametrize("name", NOISES)
def test_the_gradient_is_the_objectives(name):
    file = ModelFile.read(MODEL | {"noise": {"y": NOISES[name][0]}})
    problem = assemble(file, [DATA], {}, {}, "compiled").problem()
    point = np.array([90, 0.3, 0.6, 0.2][: len(problem.space)])
    steps = 1e-5 * np.diag(point)

    rises = problem.evaluate(point + steps).objective - problem.evaluate(point - steps).objective

    gradient = problem.structure.derivatives(point[None])[1].gradient[0]
    assert gradient == pytest.approx(
        rises / (2e-5 * np.where(problem.space.log, 1, point)), rel=1e-4
    )


@pytest.mark.parametrize(
    ("cells", "noise"),
    [
        ({"y": np.where(LOW, "<5", Y)}, {}),
        ({"y": np.where(LOW, "≤ 5", Y)}, {}),
        ({"y": np.where(LOW, "BLQ", Y)}, {"below": 5}),
        ({"y": np.where(LOW, 0, Y)}, {"below": 5}),
        ({"y": np.where(LOW, 5, Y), "flag": LOW}, {"censored": "flag"}),
        ({"y": np.where(LOW, np.nan, Y), "flag": 1 * LOW}, {"censored": "flag", "below": 5}),
    ],
)
def test_each_way_to_write_a_censored_value_means_the_same(cells, noise):
    def objective(data, noise):
        return psoapps.fit(
            MODEL | {"noise": {"y": {"type": "lognormal", **noise}}}, data, seed=1
        ).objective

    assert objective({"t": T, **cells}, noise) == pytest.approx(objective(DATA, {"below": 5}))


def test_information_criteria_count_the_noise_level_under_either_objective():
    squares, likelihood = (
        psoapps.fit(MODEL | keys, DATA, seed=1) for keys in ({"loss": "sse"}, {})
    )

    deviance = 12 * np.log(2 * np.pi * np.e * squares.objective / 12)
    for result in (squares, likelihood):
        assert result.details["aic"] == pytest.approx(deviance + 2 * 3)
        assert result.details["bic"] == pytest.approx(deviance + 3 * np.log(12))


@pytest.mark.parametrize("noise", ["normal", "lognormal", "combined"])
@pytest.mark.parametrize("digits", [3, 17])
def test_exact_data_fit_with_the_noise_at_their_precision(noise, digits):
    data = {"t": T, "y": np.round(50 * np.exp(-0.3 * T), digits)}

    result = psoapps.fit(MODEL | {"noise": noise}, data, seed=1)

    assert result.stop == "converged"
    assert result.variables == pytest.approx({"a": 50, "k": 0.3}, rel=max(0.1**digits, 1e-6))
    assert all(each["identifiable"] for each in result.details["uncertainty"].values())
    assert all(check.agrees for check in result.checks)


@pytest.mark.parametrize("name", [*NOISES, "sse"])
def test_the_likelihoods_of_the_experiments_add_up_to_that_of_all(name):
    noise = {"loss": "sse"} if name == "sse" else {"noise": {"y": NOISES[name][0]}}
    data = {**DATA, "id": np.resize(["a", "b", "c"], len(Y))}
    file = ModelFile.read(MODEL | noise | {"experiments": {"by": "id"}})
    fit = assemble(file, [data], {}, {}, "compiled")
    point = np.array([[90, 0.3, 0.6, 0.2][: len(fit.space)]])

    parts = [each(point, derivatives=True) for each in fit.likelihood.by_experiment(point[0])]

    whole = fit.likelihood(point, derivatives=True)
    assert len(parts) == 3
    assert sum(each.value for each in parts) == pytest.approx(whole.value, rel=1e-7)
    assert sum(each.gradient for each in parts) == pytest.approx(whole.gradient, rel=1e-5)


def test_one_experiments_likelihood_is_that_of_a_fit_to_its_rows_alone():
    model, rows = MODEL | {"noise": {"y": {"sd": 2}}}, np.arange(len(Y)) % 2 == 1
    file = ModelFile.read(model | {"experiments": {"by": "id"}})
    fit = assemble(file, [{**DATA, "id": 1 * rows}], {}, {}, "compiled")
    point = np.array([90, 0.3])

    [value] = fit.likelihood.by_experiment(point)[1](point[None]).value

    means = 90 * np.exp(-0.3 * np.asarray(DATA["t"])[rows])
    assert value == pytest.approx(-stats.norm.logpdf(Y[rows], means, 2).sum(), rel=1e-6)


def test_a_noise_model_that_is_added_gets_its_scale_estimated_and_no_censored_values(monkeypatch):
    monkeypatch.setitem(NOISE_MODELS, "laplace", Laplace())
    model = MODEL | {"noise": "laplace"}

    result = psoapps.fit(model, DATA, seed=1)

    errors = np.abs(result.fitted["residual"])
    assert result.details["noise"]["y"]["sd"] == pytest.approx(errors.mean(), rel=1e-3)
    with pytest.raises(psoapps.InputError, match="takes no censored values"):
        psoapps.fit(model, DATA | {"y": np.where(LOW, "<5", Y)})
