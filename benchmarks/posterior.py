"""The posterior sampler beside plain emcee over odeint, on the examples, and against Student's t.

python benchmarks/posterior.py [speed] [moves] [examples] [linear]

Times are of this process's processor. Ours includes the fit; emcee is given the optimum for free.
"""

import sys
import time
import warnings
from pathlib import Path

import emcee
import numpy as np
from scipy import stats
from scipy.integrate import odeint

import psoapps
from psoapps.inference.posterior.convergence import mixing
from psoapps.inference.posterior.density import PosteriorDensity
from psoapps.workflows.stored_fit import StoredFit

EXAMPLES = Path(__file__).parents[1] / "configs" / "fit"
TRUE = {"a": 1.0, "b": 0.1, "c": 0.05, "d": 0.8, "x0": 20.0, "y0": 5.0}
PREDATION = {
    "equations": {"x": "a*x - b*x*y", "y": "c*x*y - d*y"},
    "initial": {"x": "x0", "y": "y0"},
    "parameters": {k: {"bounds": [x / 3, x * 3], "scale": "log"} for k, x in TRUE.items()},
    "noise": {name: {"type": "lognormal", "sd": 0.2} for name in "xy"},
}
TIMES, WALKERS, WARM_UP, STEPS = np.linspace(0, 15, 31), 32, 300, 1_500


def simulated(a, b, c, d, x0, y0):
    def rates(state, t):
        x, y = state
        return a * x - b * x * y, c * x * y - d * y

    return odeint(rates, [x0, y0], TIMES)


def speed():
    rng, centre = np.random.default_rng(0), np.log(list(TRUE.values()))
    data = simulated(**TRUE) * rng.lognormal(0, 0.2, (len(TIMES), 2))
    table = {"t": TIMES, "x": data[:, 0], "y": data[:, 1]}
    psoapps.fit(PREDATION, table, seed=0, posterior=True, time=0.1)  # Imports are not timed.
    started = time.process_time()
    result = psoapps.fit(PREDATION, table, seed=1, posterior=True)
    seconds = time.process_time() - started
    ours = min(each["ess"] for each in result.details["posterior"].values())

    def log_density(point):
        if np.abs(point - centre).max() > np.log(3):
            return -np.inf
        return -0.5 * (np.log(simulated(*np.exp(point)) / data) ** 2).sum() / 0.2**2

    start = np.log(list(result.variables.values())) + rng.normal(0, 0.01, (WALKERS, len(TRUE)))
    sampler = emcee.EnsembleSampler(WALKERS, len(TRUE), log_density)
    started = time.process_time()
    sampler.run_mcmc(emcee.State(start, random_state=np.random.RandomState(0).get_state()), STEPS)
    their_seconds, draws = time.process_time() - started, np.exp(sampler.get_chain(discard=WARM_UP))
    theirs = min(mixing(each).bulk_ess for each in draws.T)
    for name, ess, spent in (("psoapps", ours, seconds), ("emcee, odeint", theirs, their_seconds)):
        print(f"{name:14} ESS {ess:7,.0f} in {spent:5.1f} s: {ess / spent:7,.1f} a second")
    gaps = [
        (draws[..., i].mean() - result.samples[k].mean()) / draws[..., i].std()
        for i, k in enumerate(TRUE)
    ]
    ratio = ours / seconds / (theirs / their_seconds)
    print(f"Ratio {ratio:.0f}. The means differ by at most {np.abs(gaps).max():.2f} sd.")


def moves():
    """Print the effective samples for 1,000 evaluations of emcee's own moves, and of ours."""
    result = psoapps.fit(
        EXAMPLES / "outbreak.yaml", EXAMPLES / "outbreak.csv", seed=1, posterior=True
    )
    stored, rng = StoredFit.open(result), np.random.default_rng(0)
    density = PosteriorDensity(stored.fit, stored.values)
    start = stored.fit.space.encode(rng.permutation(stored.samples)[:WALKERS])
    jumps = [(emcee.moves.DEMove(), 0.9), (emcee.moves.DEMove(gamma0=1.0), 0.1)]
    for name, own in (("stretch", None), ("differential evolution", jumps)):
        sampler = emcee.EnsembleSampler(WALKERS, start.shape[1], density, moves=own, vectorize=True)
        sampler.run_mcmc(
            emcee.State(start, random_state=np.random.RandomState(0).get_state()), STEPS
        )
        ess = min(mixing(each).bulk_ess for each in sampler.get_chain().T)
        print(f"{name:23} {1000 * ess / (WALKERS * STEPS):4.0f}")
    ess = min(each["ess"] for each in result.details["posterior"].values())
    print(
        f"{'ours, with warm-up':23} {1000 * ess / result.details['sampling']['evaluations']:4.0f}"
    )


def examples():
    problems = [
        (path, EXAMPLES / f"{path.stem.removesuffix('-lag')}.csv")
        for path in sorted(EXAMPLES.glob("*.yaml"))
    ]
    for model, data in problems:
        if not data.exists() or "random:" in model.read_text():
            continue
        started = time.process_time()
        details = psoapps.fit(model, data, seed=1, posterior=True).details
        seconds, sampling = time.process_time() - started, details["sampling"]
        line = (
            f"{model.stem:15} {seconds:5.1f} s {sampling['evaluations']:9,} {sampling['stop']:10}"
        )
        if known := [each for each in details["posterior"].values() if each["r_hat"]]:
            ess = min(min(each["ess"], each["tail_ess"]) for each in known)
            line += f" R-hat {max(each['r_hat'] for each in known):.3f}, ESS {ess:,.0f}"
        print(line, *sampling["improper"], flush=True)


def linear(seeds=20):
    """Print the worst error of an interval's end, as a share of its distance from the centre."""
    x, free, errors = np.linspace(0, 3, 12), {"bounds": [-np.inf, np.inf]}, []
    model = {"independent": ["x"], "observe": {"y": "a + b*x + c*x^2"}}
    model["parameters"] = dict.fromkeys("abc", free)
    design, new = np.vander(x, 3, increasing=True), np.vander([-1, 1, 2, 5], 3, increasing=True)
    for seed in range(seeds):
        y = np.random.default_rng(seed).normal(1 + x, 0.5)
        result = psoapps.fit(model, {"x": x, "y": y}, seed=seed, posterior=True)
        best, [squares], *_ = np.linalg.lstsq(design, y)
        covariance, rows = (
            squares / 9 * np.linalg.inv(design.T @ design),
            np.vstack([np.eye(3), new]),
        )
        reach = stats.t.ppf(0.975, 9) * np.sqrt((rows @ covariance * rows).sum(axis=1))
        predicted = new @ [result.samples[name] for name in "abc"]
        ends = [each["interval"] for each in result.details["posterior"].values()]
        ends = np.vstack([ends, np.quantile(predicted, [0.025, 0.975], axis=1).T])
        errors.append(np.abs(np.abs(ends.T - rows @ best) / reach - 1))
    errors = np.array(errors)
    for name, own in (("parameters", errors[..., :3]), ("predictions", errors[..., 3:])):
        print(f"{name}: root mean square {np.sqrt(np.mean(own**2)):.2%}, worst {own.max():.2%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (speed, moves, examples, linear):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
