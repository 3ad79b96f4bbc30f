import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import psoapps
from psoapps.core.errors import InputError
from psoapps.formats.loading import load_estimation_problem
from psoapps.inference.posterior import sampler
from psoapps.inference.posterior.chains import Chains
from psoapps.inference.posterior.convergence import mixing
from psoapps.inference.posterior.density import PosteriorDensity
from psoapps.inference.posterior.thinning import MOST_ROWS, representative
from psoapps.workflows.stored_fit import StoredFit

FREE = {"bounds": [-np.inf, np.inf]}
X = np.linspace(0, 3, 12)
LINE = {"x": X, "y": 1 + 2 * X + np.random.default_rng(0).normal(0, 0.5, len(X))}


def curve(formula, parameters, sd=None, **keys):
    noise = {"noise": {"y": {"sd": sd}}} if sd else {}
    model = {"independent": ["x"], "observe": {"y": formula}, "parameters": parameters}
    return model | noise | keys


@pytest.fixture
def brief(monkeypatch):
    """Stop as soon as the chains have converged."""
    monkeypatch.setattr(sampler, "_WORK_TO_SPARE", 0)
    monkeypatch.setattr(sampler, "_WORK_FOR_AMPLE", 0)


def sampled(model, data=LINE, seed=1, **more):
    return psoapps.fit(model, data, posterior=True, seed=seed, **more)


def assert_matches(draws, grid, density, within=0.025):
    """Compare distribution functions, the second from a density on an even grid."""
    exact = (np.cumsum(density) - density / 2) / density.sum()
    assert np.abs(np.searchsorted(np.sort(draws), grid) / len(draws) - exact).max() < within


@pytest.mark.parametrize(("sd", "shift"), [(0.5, 0), (None, 2000)])
def test_a_linear_model_has_its_closed_form_and_so_have_its_predictions(sd, shift):
    x, y = X + shift, LINE["y"]
    result = sampled(curve("a + b * x", {"a": FREE, "b": FREE}, sd), {"x": x, "y": y})

    design = np.column_stack([1 + 0 * x, x])
    best, [squares], *_ = np.linalg.lstsq(design, y)
    variance, reach = (
        (sd**2, stats.norm.ppf(0.975)) if sd else (squares / 10, stats.t.ppf(0.975, 10))
    )
    covariance = variance * np.linalg.inv(design.T @ design)
    for name, centre, error in zip("ab", best, np.sqrt(covariance.diagonal()), strict=True):
        found = result.details["posterior"][name]
        assert np.subtract(found["interval"], centre) / (reach * error) == pytest.approx(
            [-1, 1], 0.03
        )
        assert found["sd"] == pytest.approx(error * (1 if sd else np.sqrt(10 / 8)), 0.02)
        assert found["r_hat"] < 1.01
        assert found["ess"] > 10_000
    new = np.array([1, shift + 5])
    predicted = psoapps.predict(result, [new[1]], seed=1).predicted
    ends = np.array([predicted["low"][0], predicted["high"][0]]) - new @ best
    assert ends / (reach * np.sqrt(new @ covariance @ new)) == pytest.approx([-1, 1], 0.03)


@pytest.mark.usefixtures("brief")
def test_a_banana_matches_quadrature():
    model = curve("(1 - x) * a / 4 + x * (b - a^2)", {"a": [-5, 5], "b": [-3, 20]}, 0.3)
    result = sampled(model, {"x": [0, 1], "y": [0.05, 0.1]})

    a, b = np.linspace(-5, 5, 800), np.linspace(-3, 20, 1200)
    density = stats.norm.pdf(a[:, None] / 4, 0.05, 0.3) * stats.norm.pdf(
        b - a[:, None] ** 2, 0.1, 0.3
    )
    assert result.details["sampling"]["converged"]
    assert_matches(result.samples["a"], a, density.sum(axis=1))
    assert_matches(result.samples["b"], b, density.sum(axis=0))


@pytest.mark.usefixtures("brief")
def test_two_distant_peaks_get_their_unequal_weights():
    # The lower peak is the wider, and holds most of the probability.
    prior = {"bounds": [-20, 20], "prior": {"normal": [3, 6]}}
    model = curve("b + x * (a if a > 0 else -a / 8)", {"a": prior, "b": [-5, 5]}, 0.1)
    y = 0.3 + 1.0 * X + np.random.default_rng(1).normal(0, 0.1, len(X))
    result = sampled(model, {"x": X, "y": y})

    a = np.linspace(-20, 20, 40_001)
    residuals = y - X * np.where(a > 0, a, -a / 8)[:, None]
    density = np.exp(-len(X) * residuals.var(axis=1) / 0.02) * stats.norm.pdf(a, 3, 6)
    assert result["a"] > 0
    assert 0.55 < density[a < 0].sum() / density.sum() < 0.8
    assert_matches(result.samples["a"], a, density)


@pytest.mark.usefixtures("brief")
def test_parameters_that_the_data_say_nothing_of_keep_their_priors_bounds_and_constraints():
    parameters = {
        "flat": {"bounds": [1, 100], "scale": "log"},
        "normal": {"bounds": [0.01, 100], "scale": "log", "prior": {"normal": [2, 1]}},
        "logs": {"bounds": [0, 100], "prior": {"lognormal": [2, 0.5]}},
        "p": [0, 1],
        "q": [0, 1],
        "held": [0, 5],
    }
    model = curve("held * x", parameters, 0.5, constraints=["p <= q"], derived={"gap": "q - p"})
    samples = sampled(model, settings={"held": 2}).samples

    expected = {
        "flat": stats.loguniform(1, 100),
        "normal": stats.truncnorm(-1.99, 98, 2),
        "logs": stats.lognorm(0.5, scale=2),
        "gap": stats.beta(1, 2),
    }
    for name, distribution in expected.items():
        assert stats.kstest(samples[name], distribution.cdf).statistic < 0.025, name
    assert set(samples["held"]) == {2}


@pytest.mark.usefixtures("brief")
def test_an_angle_is_sampled_over_one_turn():
    y = np.sin(2 * X + 1) + np.random.default_rng(2).normal(0, 0.2, len(X))
    result = sampled(curve("sin(2 * x + phase)", {"phase": None}, 0.2), {"x": X, "y": y})

    grid = result["phase"] + np.linspace(-np.pi, np.pi, 2000)
    density = stats.norm.pdf(y, np.sin(2 * X + grid[:, None]), 0.2).prod(axis=1)
    assert_matches(result.samples["phase"], grid, density)


@pytest.mark.parametrize(
    ("formula", "parameters", "improper"),
    [
        ("a * b * x", {"a": None, "b": None}, ["a", "b"]),
        ("(a + b) * x + c", {"a": FREE, "b": FREE, "c": FREE}, ["a", "b"]),
        ("a + b * x", {"a": None, "b": FREE}, ["a"]),  # The profile closes, above a plateau at 0.
    ],
)
def test_an_improper_posterior_is_named_and_gets_no_numbers(formula, parameters, improper):
    result = sampled(curve(formula, parameters, 0.7))

    assert result.details["sampling"]["improper"] == improper
    assert "improper" in result.summary[0]
    assert result.details["posterior"]["a"]["interval"] == [None, None]
    assert not result.samples
    assert "improper" in StoredFit.open(result).cautions[0]


def test_an_sd_that_can_shrink_to_nothing_is_improper():
    result = sampled(curve("a + b * x", {"a": FREE, "b": FREE}), {"x": [0, 1], "y": [1.1, 2.3]})

    assert result.details["sampling"]["improper"] == ["sd of y"]


@pytest.mark.usefixtures("brief")
def test_failed_simulations_are_counted_and_left_out():
    model = curve("1 + 2 * x + sqrt(a) / 10", {"a": [-5, 5]}, 0.5, derived={"d": "log(a - 1)"})
    result = sampled(model)

    assert result.samples["a"].min() >= 0
    assert any(
        f"{result.details['sampling']['failed_evaluations']:,} failed" in w for w in result.warnings
    )
    assert any(warning.startswith("d has no value") for warning in result.warnings)


@pytest.mark.usefixtures("brief")
def test_the_folder_holds_the_samples_whatever_the_workers(cli, write):
    model = {
        "equations": {"y": "-k * y"},
        "initial": {"y": "kind"},
        "parameters": {"k": [0.1, 5], "kind": [1, 20]},
        "noise": "proportional",
        "derived": {"half": "log(2) / k"},
    }
    y = 9 * np.exp(-X) * np.random.default_rng(3).normal(1, 0.1, len(X))
    write("d.csv", "t,y\n" + "".join(f"{a},{b}\n" for a, b in zip(X, y, strict=True)))
    done = cli("fit --posterior --seed 4 --out fit --json", write("m.yaml", model), "d.csv")
    again, stored = sampled("m.yaml", "d.csv", seed=4, workers=2), StoredFit.open("fit")

    assert done.code == 0, done.err
    assert "--posterior" in done.json["command"]
    assert list(again.samples) == ["chain", "draw", "k", "kind", "proportional_sd of y", "half"]
    for name, column in again.samples.items():
        assert np.array_equal(stored.result.samples[name], column)
    assert np.array_equal(stored.samples[:, 2], again.samples["proportional_sd of y"])
    assert {f"figures/{x}.svg" for x in ("pairs", "posterior", "predictive")} < {
        *done.json["files"]
    }
    assert done.json["details"]["sampling"]["predictive_coverage"] > 0.8

    lines = Path("fit/samples.csv").read_text().splitlines()
    Path("fit/samples.csv").write_text("\n".join(lines[:-5]))
    with pytest.raises(InputError, match=r"samples\.csv: it is half written"):
        psoapps.load("fit")


@pytest.mark.parametrize("cause", ["interrupted", "evaluations"])
def test_sampling_that_is_cut_short_keeps_the_fit_and_says_so(cause, monkeypatch):
    def adapt(chains, adapt=Chains.adapt):
        adapt(chains)
        if cause == "interrupted":
            os.kill(os.getpid(), signal.SIGINT)
        else:
            monkeypatch.setattr("psoapps.engine.budget.Budget.spend", run_out)

    def run_out(*_):
        raise sampler.Stopped("evaluations")

    monkeypatch.setattr(Chains, "adapt", adapt)
    result = sampled(curve("a + b * x", {"a": FREE, "b": FREE}))

    assert result["b"] == pytest.approx(np.polyfit(X, LINE["y"], 1)[0])
    assert result.details["sampling"]["stop"] == cause
    assert (result.stop == "interrupted") == (cause == "interrupted")
    assert "has not converged" in result.summary[0]
    assert StoredFit.open(result).samples is None


@pytest.mark.parametrize(
    ("parameters", "keys", "named"),
    [
        ({"a": FREE, "b": FREE}, {"constraints": ["a + b == 3"]}, "equality: a"),
        ({"a": {"bounds": [0, 5], "type": "integer"}, "b": FREE}, {}, "discrete parameter: a"),
        ({"a": FREE, "b": FREE}, {"derived": {"draw": "a"}}, "column 'draw'"),
        ({"a": [1, 1], "b": [2, 2]}, {}, "nothing to sample"),
    ],
)
def test_what_cant_be_sampled_is_refused_by_name(parameters, keys, named):
    with pytest.raises(InputError, match=named):
        sampled(curve("a + b * x", parameters, **keys))


def test_a_population_is_refused(repository):
    with pytest.raises(InputError, match="can't sample a population"):
        sampled(*(repository / f"configs/fit/hiv-trial.{x}" for x in ("yaml", "csv")))


def test_a_petab_prior_that_is_uniform_in_the_value_differs_from_one_on_its_scale(repository):
    pytest.importorskip("libsbml", reason="needs the petab extra")
    shutil.copytree(repository / "configs/petab", "p")
    header, first, *rest = Path("p/parameters.tsv").read_text().splitlines()
    differences = []
    for kind in ("parameterScaleUniform", "uniform"):
        lines = [f"{header}\tobjectivePriorType", f"{first}\t{kind}", *(f"{x}\t" for x in rest)]
        Path("p/parameters.tsv").write_text("\n".join(lines))
        fit = load_estimation_problem("p/conversion.yaml", [], {}, {})
        density = PosteriorDensity(fit, fit.provenance.nominal)
        differences.append(
            np.diff(density(density.centre + np.eye(len(density.free))[0] * [[0], [0.1]]))
        )

    assert differences[1] - differences[0] == pytest.approx(0.1)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_the_diagnostics_are_those_of_arviz():
    arviz, rng = pytest.importorskip("arviz"), np.random.default_rng(0)
    for memory, length, apart in [(0, 100, 0), (0.9, 301, 0), (0.5, 200, 0.4), (-0.4, 150, 0)]:
        draws = lfilter([1], [1, -memory], rng.standard_t(3, (8, length))).round(1)
        draws += apart * np.arange(8)[:, None]

        expected = arviz.rhat(draws), arviz.ess(draws), arviz.ess(draws, method="tail")
        assert mixing(draws) == pytest.approx(expected, rel=1e-6)


@given(st.sampled_from([16, 32, 64]), st.integers(16, 1_400), st.integers(0, 9))
def test_thinning_keeps_evenly_spaced_draws_of_each_chain(chains, length, seed):
    rng = np.random.default_rng(seed)
    steps = np.arange(chains * length, dtype=float).reshape(chains, length, 1)

    kept = representative(steps, rng)[:, :, 0]

    assert min(steps.size, MOST_ROWS / 2 - chains) <= kept.size <= MOST_ROWS
    assert (kept // length == np.arange(chains)[:, None]).all()
    assert len(np.unique(np.diff(kept))) == 1


def test_a_posterior_of_too_many_quantities_is_refused_before_the_search():
    model = curve("a * x", {"a": FREE}, derived={f"d{i}": f"a + {i}" for i in range(500)})

    with pytest.raises(InputError, match="over 500 parameters and derived quantities"):
        sampled(model)
