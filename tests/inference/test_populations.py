import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import psoapps
from psoapps.engine.budget import Budget
from psoapps.formats.loading import load_estimation_problem
from psoapps.inference.population.likelihood import MarginalLikelihood
from psoapps.inference.population.problem import PopulationProblem
from psoapps.inference.population.subjects import in_blocks

SUBJECTS, TIMES = 24, np.array([0, 1, 2, 4, 6.0])
BASIS = np.column_stack([np.ones(5), TIMES])
SIGNED = {"start": 0}
LINES = {
    "observe": {"y": "a + b*t"},
    "experiments": {"by": "id"},
    "parameters": {"a": SIGNED | {"random": "normal"}, "b": SIGNED | {"random": "normal"}},
    "correlated": [["a", "b"]],
}
DECAY = {
    "observe": {"y": "a*exp(-k*t)"},
    "experiments": {"by": "id"},
    "parameters": {"a": None, "k": {"random": "lognormal"}},
}
NODES, WEIGHTS = np.linspace(-7, 7, 2801), stats.norm.pdf(np.linspace(-7, 7, 2801)) * 0.005


def table(y, **more):
    ids = np.repeat(np.arange(1, len(y) + 1), y.shape[1])
    return {"id": ids, "t": np.tile(TIMES, len(y)), "y": y.ravel()} | more


def saved(write, columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return write("data.csv", "\n".join([",".join(columns), *rows]))


def says(result, words):
    return any(words in line for line in result.summary)


def decays(sd=0.4, seed=2):
    rng = np.random.default_rng(seed)
    return 50 * np.exp(-0.3 * np.exp(rng.normal(0, sd, (SUBJECTS, 1))) * TIMES), rng


@pytest.fixture(scope="module")
def lines():
    rng = np.random.default_rng(1)
    own = rng.multivariate_normal([10, -1], [[4, 0.5], [0.5, 0.25]], SUBJECTS)
    y = own @ BASIS.T + rng.normal(0, 0.7, (SUBJECTS, 5))
    return y, psoapps.fit(LINES, table(y), seed=1)


def linear_mixed_model(y):
    """Return the exact estimates of balanced lines: their mean and covariance, and the noise."""
    own, squares, *_ = np.linalg.lstsq(BASIS, y.T)
    variance = squares.sum() / (3 * SUBJECTS)
    covariance = np.cov(own, bias=True) - variance * np.linalg.inv(BASIS.T @ BASIS)
    return own.mean(axis=1), covariance, variance


def test_lines_have_the_estimates_and_likelihood_of_a_linear_mixed_model(lines):
    y, result = lines
    mean, covariance, variance = linear_mixed_model(y)
    marginal = stats.multivariate_normal(
        BASIS @ mean, BASIS @ covariance @ BASIS.T + variance * np.eye(5)
    )

    found, sds = result.details["population"], np.sqrt(covariance.diagonal())
    assert result.objective == pytest.approx(-marginal.logpdf(y).sum(), abs=0.02)
    assert found["focei_ofv"] == pytest.approx(
        2 * result.objective - 120 * math.log(2 * math.pi), abs=0.03
    )
    assert result.parameters["estimate"] == pytest.approx(mean, abs=0.02)
    assert list(found["sd"].values()) == pytest.approx(sds, rel=0.02)
    assert found["correlations"]["b"]["a"] == pytest.approx(covariance[0, 1] / sds.prod(), abs=0.02)
    assert result.details["noise"]["y"]["sd"] == pytest.approx(variance**0.5, rel=0.02)
    assert (result.stop, result.details["estimated"]) == ("converged", 6)


def test_lines_have_students_intervals_of_the_subjects_own_lines(lines):
    y, result = lines
    own = np.linalg.lstsq(BASIS, y.T)[0]
    errors = own.std(axis=1, ddof=1) / SUBJECTS**0.5

    table = result.parameters
    assert table["standard_error"] == pytest.approx(errors, rel=0.03)
    assert table["high"] - table["estimate"] == pytest.approx(
        stats.t.ppf(0.975, 23) * errors, rel=0.03
    )


def test_subjects_values_and_weighted_residuals_are_those_of_the_linear_model(lines):
    y, result = lines
    mean, covariance, variance = linear_mixed_model(y)
    marginal = BASIS @ covariance @ BASIS.T + variance * np.eye(5)
    centred = y - BASIS @ mean
    etas = np.linalg.solve(marginal, centred.T).T @ BASIS @ covariance
    eigenvalues, axes = np.linalg.eigh(marginal)

    assert result.individuals["b"] == pytest.approx(mean[1] + etas[:, 1], abs=0.01)
    assert result.fitted["population"] == pytest.approx(np.tile(BASIS @ mean, SUBJECTS), abs=0.05)
    whitened = centred @ (axes / np.sqrt(eigenvalues)) @ axes.T
    assert result.fitted["cwres"] == pytest.approx(whitened.ravel(), abs=0.05)
    shrinkage = 1 - etas[:, 0].std() / covariance[0, 0] ** 0.5
    assert result.details["population"]["shrinkage"]["a"] == pytest.approx(shrinkage, abs=0.01)


def censored(density, y, limit):
    return np.where(y <= limit, density.logcdf(limit), density.logpdf(y))


# The noise, a way to draw it, and each value's log-density given its mean and the noise level.
NOISES = {
    "proportional": (
        "proportional",
        lambda m, rng: rng.normal(m, 0.1 * m),
        lambda y, m, s: stats.norm(m, s * m).logpdf(y),
    ),
    "censored lognormal": (
        {"type": "lognormal", "below": 10},
        lambda m, rng: m * rng.lognormal(0, 0.2, m.shape),
        lambda y, m, s: censored(stats.lognorm(s, scale=m), y, 10),
    ),
    "negative-binomial": (
        "negative-binomial",
        lambda m, rng: rng.poisson(m * rng.gamma(10, 0.1, m.shape)),
        lambda y, m, s: stats.nbinom(1 / s, 1 / (1 + s * m)).logpmf(y),
    ),
}


@pytest.mark.parametrize("name", NOISES)
def test_each_noise_reaches_the_maximum_of_a_likelihood_summed_on_a_grid(name):
    noise, draw, log_density = NOISES[name]
    y = draw(*decays())

    def exact(logs):
        a, k, sd, level = np.exp(logs)
        means = a * np.exp(-k * np.exp(sd * NODES[::7, None, None]) * TIMES) + 1e-300
        return -np.log(7 * WEIGHTS[::7] @ np.exp(log_density(y, means, level).sum(axis=2))).sum()

    result = psoapps.fit(DECAY | {"noise": noise}, table(y), seed=1)

    level = list(result.details["noise"]["y"].values())[1]
    found = np.log([result["a"], result["k"], result.details["population"]["sd"]["k"], level])
    assert result.objective == pytest.approx(exact(found), abs=0.05)
    assert exact(found) < minimize(exact, found, options={"maxiter": 5}).fun + 0.02


def test_a_logit_effect_stays_between_its_bounds_and_a_covariate_is_a_formula():
    rng = np.random.default_rng(3)
    weight = rng.uniform(0.5, 2, SUBJECTS)
    share = 0.2 + 0.6 / (1 + np.exp(-rng.normal(1, 0.8, SUBJECTS)))
    y = (share * weight**0.75)[:, None] * TIMES + rng.normal(0, 0.01, (SUBJECTS, 5))
    model = DECAY | {
        "observe": {"y": "f * w^p * t"},
        "constants": {"w": {"column": "w"}},
        "parameters": {"f": {"bounds": [0.2, 0.8], "random": "logit"}, "p": [0.75, 0.75]},
    }

    result = psoapps.fit(model, table(y, w=np.repeat(weight, 5)), seed=1)

    logits = np.log((share - 0.2) / (0.8 - share))
    assert result["f"] == pytest.approx(0.2 + 0.6 / (1 + np.exp(-logits.mean())), abs=0.005)
    assert result.details["population"]["sd"]["f"] == pytest.approx(logits.std(), rel=0.03)
    assert result.individuals["f"] == pytest.approx(share, abs=0.01)


@pytest.fixture(scope="module")
def approximation():
    model = {
        "equations": {"y": "-k*y^p"},
        "initial": {"y": "a"},
        "experiments": {"by": "id"},
        "parameters": {
            "a": {"bounds": [10, 90], "random": "logit", "prior": {"normal": [50, 9]}},
            "k": {"random": "lognormal"},
            "p": [0.5, 2],
        },
        "correlated": ["a", "k"],
        "noise": "combined",
    }
    y, rng = decays()
    fit = load_estimation_problem(model, [table(rng.normal(y, 2)[:4])], {}, {})
    values = np.array([50, 0.3, 1.1, 2, 0.05, 0.3, 0.4, 0.5])
    likelihood = MarginalLikelihood(
        PopulationProblem(fit), in_blocks(fit, np.arange(4)), values, rng, Budget()
    )
    likelihood.use_nodes(values, 16)
    return likelihood, values


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_gradient_is_that_of_the_quadrature(approximation, seed):
    (likelihood, centre), rng = approximation, np.random.default_rng(seed)
    space = likelihood.problem.space
    point = space.encode(centre[None] * rng.uniform(0.95, 1.05, 8))
    step = 1e-5 * rng.normal(size=8)

    ahead, behind = map(likelihood.value, space.decode(point + np.outer([1, -1], step)))

    gradient = likelihood(space.decode(point))[1].gradient[0]
    assert gradient @ step == pytest.approx((ahead - behind) / 2, rel=1e-3, abs=1e-8)


def test_threads_change_no_number():
    rng = np.random.default_rng(0)
    y = rng.normal(50 * np.exp(-0.3 * rng.lognormal(0, 0.4, (70, 1)) * TIMES), 1)

    alone, together = (psoapps.fit(DECAY, table(y), seed=1, workers=n) for n in (1, 2))

    assert (alone.objective, alone.variables) == (together.objective, together.variables)


def test_a_folder_has_the_subjects_and_can_be_loaded_and_scored(write, tmp_path, lines):
    data = saved(write, table(lines[0], age=np.repeat(np.arange(SUBJECTS), 5)))
    result = psoapps.fit(LINES, data, seed=1, out=tmp_path / "fit")

    stored = json.loads((tmp_path / "fit" / "result.json").read_text())
    assert stored["details"]["population"].keys() >= {"sd", "correlations", "shrinkage"}
    assert (tmp_path / "fit" / "individuals.csv").read_text().startswith("experiment,a,b\n1,")
    assert psoapps.load(tmp_path / "fit").individuals["a"] == pytest.approx(result.individuals["a"])
    figures = {path.stem for path in (tmp_path / "fit" / "figures").iterdir()}
    assert figures >= {"fit", "predictive", "predictions", "residuals", "covariates"}
    for again in (
        psoapps.evaluate(tmp_path / "fit" / "model.yaml"),
        psoapps.evaluate(LINES | {"data": data}, result),
    ):
        assert again.objective == pytest.approx(result.objective, abs=0.03)
        assert again.details["population"]["sd"] == pytest.approx(
            result.details["population"]["sd"]
        )


def test_compare_ranks_covariate_models_and_a_pooled_fit_points_to_random_effects():
    rng = np.random.default_rng(4)
    group = np.arange(SUBJECTS) % 2
    y = rng.normal(
        50 * np.exp(-(0.2 * (1 + group) * rng.lognormal(0, 0.2, SUBJECTS))[:, None] * TIMES), 1
    )
    with_group = DECAY | {
        "name": "group",
        "observe": {"y": "a*exp(-k*(1 + e*g)*t)"},
        "constants": {"g": {"column": "g"}},
        "parameters": DECAY["parameters"] | {"e": [-0.9, 5]},
    }
    pooled = DECAY | {"name": "pooled", "parameters": {"a": None, "k": None}}

    result = psoapps.compare(
        [pooled, DECAY | {"name": "base"}, with_group], table(y, g=np.repeat(group, 5)), seed=1
    )

    models = result.details["models"]
    assert [each["model"] for each in models] == ["group", "base", "pooled"]
    assert any(
        "cluster by experiment" in text and "`random" in text for text in models[2]["warnings"]
    )


def test_a_random_effect_that_the_data_do_not_support_is_named():
    y, rng = decays()
    y = y + rng.normal(0, 1, y.shape) * [0, 1, 1, 1, 1]
    model = DECAY | {"parameters": {name: {"random": "lognormal"} for name in "ak"}}

    result = psoapps.fit(model, table(y), seed=1)

    assert result.summary[0].endswith("but the data can't confirm variability in a")
    assert result.parameters["verdict"].tolist() == ["determined"] * 2


def test_effects_that_are_one_and_the_same_are_called_singular():
    rng = np.random.default_rng(5)
    y = np.outer(rng.normal(10, 2, SUBJECTS), 1 + TIMES) + rng.normal(0, 0.3, (SUBJECTS, 5))

    assert says(psoapps.fit(LINES, table(y), seed=1), "a and b are almost perfectly correlated")


def test_a_subject_that_cannot_be_simulated_is_named():
    y, rng = decays()
    model = DECAY | {"observe": {"y": "a*exp(-k*t)*sqrt(w)"}, "constants": {"w": {"column": "w"}}}
    big = np.tile(rng.normal(y, 1), (4, 1))

    result = psoapps.fit(
        model, table(big, w=np.repeat(np.where(np.arange(96) == 1, -1, 1), 5)), seed=1
    )

    assert math.isnan(result.objective)
    assert "subject '2': y is nan at" in result.summary[0]


def test_a_prediction_of_zero_under_proportional_noise_names_its_subject_and_a_fix():
    y, rng = decays()
    model = DECAY | {"observe": {"y": "w*a*exp(-k*t)"}, "constants": {"w": {"column": "w"}}}
    data = table(rng.normal(y, 1), w=np.repeat(1.0 * (np.arange(SUBJECTS) != 2), 5))

    [headline, *_] = psoapps.fit(model | {"noise": "proportional"}, data, seed=1).summary

    assert "'3'" in headline
    assert "use `combined` noise" in headline


@pytest.mark.parametrize("evals", [5, 60])
def test_a_search_that_is_cut_short_claims_no_intervals(evals):
    y, rng = decays()

    result = psoapps.fit(DECAY, table(rng.normal(y, 1)), seed=1, evals=evals)

    assert result.stop == "evaluations"
    assert result.summary[0].startswith("An unfinished population fit")
    assert np.isnan(result.parameters["standard_error"]).all()


def test_a_constraint_holds_between_typical_values():
    y, rng = decays()

    result = psoapps.fit(DECAY | {"constraints": ["a*k == 20"]}, table(rng.normal(y, 1)), seed=1)

    assert result["a"] * result["k"] == pytest.approx(20)
    assert result["a"] == pytest.approx(50, abs=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": "id == 1"}, "the only subject, '1'"),
        ({"experiments": None}, "no column tells the subjects apart"),
        ({"loss": "sse"}, "need a likelihood"),
        ({"correlated": [["a", "k"]]}, "Only a parameter with `random`"),
        ({"correlated": [["k"]]}, "two parameters or more"),
        ({"parameters": {"a": None, "k": {"random": "logit"}}}, "between two bounds"),
        ({"parameters": {"a": None, "k": {"random": "lognormal", "start": -1}}}, "is above 0"),
        ({"parameters": {"a": None, "k": {"random": "gamma"}}}, "lognormal"),
        ({"parameters": {"a": {"sd": 1}, "k": None}}, "belongs to a random effect"),
        (
            {"parameters": {"a": {"per": "experiment"}, "k": {"random": "normal"}}},
            "in place of `per`",
        ),
        (
            {
                "parameters": {
                    "a": {"random": "normal"},
                    "k": {"random": "normal", "correlation": {"a": 1}},
                },
                "correlated": [["a", "k"]],
            },
            "singular",
        ),
    ],
)
def test_a_population_that_cannot_be_fitted_is_refused(keys, message):
    with pytest.raises(psoapps.InputError) as error:
        psoapps.fit(DECAY | keys, table(decays()[0]))
    assert message in str(error.value)


def test_new_subjects_have_the_stated_distribution_and_take_the_designs_in_turn():
    model = {
        "equations": {"y": "-k*y"},
        "initial": {"y": "a*dose"},
        "experiments": {"by": "id"},
        "constants": {"dose": {"column": "dose"}},
        "parameters": {
            "a": {"start": 2, "random": "lognormal", "sd": 0.3},
            "k": {"start": 1, "random": "normal", "sd": 0.1, "correlation": {"a": 0.6}},
        },
        "correlated": [["a", "k"]],
    }
    design = {"id": [1, 1, 2, 2], "t": [0, 1, 0, 1], "dose": [1, 1, 100, 100]}

    first, last = psoapps.simulate(model, design, subjects=2_000, seed=1)["y"].reshape(-1, 2).T

    log_a, k = np.log(first / np.resize([1, 100], 2_000)), np.log(first / last)
    assert [log_a.mean(), log_a.std(), k.mean(), k.std()] == pytest.approx(
        [np.log(2), 0.3, 1, 0.1], rel=0.05
    )
    assert np.corrcoef(log_a, k)[0, 1] == pytest.approx(0.6, abs=0.04)
    assert psoapps.simulate(model, design)["y"][0] == 2


def test_new_subjects_take_their_spread_from_a_fit(lines):
    with pytest.raises(psoapps.InputError, match="how much does a vary"):
        psoapps.simulate(LINES, [0], subjects=5)

    drawn = psoapps.simulate(LINES, [0], values=lines[1], subjects=2_000, seed=1)["y"]

    assert drawn.std() == pytest.approx(lines[1].details["population"]["sd"]["a"], rel=0.05)


def test_a_censored_value_before_a_lag_is_certain_under_proportional_noise():
    rng, lags = (
        np.random.default_rng(6),
        np.random.default_rng(7).lognormal(0.2, 0.3, (SUBJECTS, 1)),
    )
    mean = 10 * np.maximum(TIMES - lags, 0)
    model = DECAY | {
        "observe": {"y": "a*max(t - lag, 0)"},
        "parameters": {"a": None, "lag": {"random": "lognormal"}},
        "noise": {"type": "proportional", "below": 1},
    }

    result = psoapps.fit(model, table(rng.normal(mean, 0.05 * mean)), seed=1)

    assert result["lag"] == pytest.approx(np.exp(np.log(lags).mean()), rel=0.05)
    assert result.details["population"]["sd"]["lag"] == pytest.approx(np.log(lags).std(), rel=0.2)


@pytest.mark.parametrize(
    ("dose", "noise", "words"),
    [
        (0, "lognormal", "in experiment '3', the best fit gives 0"),
        (0, "combined", "0 for every value of subject 3"),
        (1e-3, "lognormal", "Subject 3 lies far from all others"),
    ],
)
def test_a_subject_whose_dose_is_missing_or_mistyped_is_named(dose, noise, words):
    y, rng = decays()
    model = DECAY | {
        "observe": {"y": "w*a*exp(-k*t)"},
        "constants": {"w": {"column": "w"}},
        "parameters": {name: {"random": "lognormal"} for name in "ak"},
        "noise": noise,
    }
    doses = np.repeat(np.where(np.arange(SUBJECTS) == 2, dose, 1), 5)
    y *= rng.lognormal(0, 0.1, y.shape) * rng.lognormal(0, 0.2, (SUBJECTS, 1))

    assert says(psoapps.fit(model, table(y, w=doses), seed=1), words)
