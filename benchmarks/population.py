"""Population fits to public trials: `python benchmarks/population.py exact|harder|race [RSCRIPT]`.

`exact` scores each answer by a Gauss-Hermite quadrature of closed-form solutions, which shares no
code with psoapps. `race` needs R with nlmixr2est and a compiler.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp

import psoapps

MODELS = Path(__file__).parent / "populations"
DATA = Path(__file__).parents[2] / "shared" / "data" / "population"
EXACT = {"theophylline": -180.35, "phenobarbital": -437.64, "warfarin": -428.00, "actg315": -236.0}
NONMEM = {
    "CL": 0.004696,
    "V": 0.9843,
    "apgar": 0.159,
    "CL variance": 0.02935,
    "V variance": 0.02791,
    "noise variance": 0.01324,
    "objective function": 586.276,
}


def files(name):
    return MODELS / f"{name}.yaml", DATA / f"{name.partition('-')[0]}.csv"


def oral(t, dose, ka, clearance, volume):
    k = clearance / volume
    return dose * ka / (volume * (ka - k)) * (np.exp(-k * t) - np.exp(-ka * t))


def theophylline(rows, own, noise):
    seen = rows[rows["EVID"] == 0]
    return stats.norm.logpdf(seen["DV"], oral(seen["TIME"], rows["AMT"].max(), *own), noise["sd"])


def phenobarbital(rows, own, noise):
    seen, doses, (clearance, volume) = rows[rows["EVID"] == 0], rows[rows["EVID"] == 1], own
    since = seen["TIME"][:, None] - doses["TIME"]
    amounts = np.exp(-(clearance / volume)[..., None] * np.abs(since)) * (since > 0) @ doses["AMT"]
    mean = amounts / (volume * rows["WT"][0])
    return stats.norm.logpdf(seen["DV"], mean, noise["proportional_sd"] * mean)


def warfarin(rows, own, noise):
    seen, size = rows[(rows["evid"] == 0) & (rows["dvid"] == "cp")], rows["wt"][0] / 70
    mean = oral(seen["time"], rows["amt"].max(), own[0], own[1] * size**0.75, own[2] * size)
    sd = np.hypot(noise["additive_sd"], noise["proportional_sd"] * mean)
    return stats.norm.logpdf(seen["dv"], mean, sd)


def actg315(rows, own, noise):
    seen, (first, a, second, b) = rows[rows["Day"] <= 91], own
    t, y = seen["Day"], seen["log10RNA"]
    mean = np.logaddexp(np.log(first) - a * t, np.log(second) - b * t) / np.log(10)
    return np.where(
        y <= 2, stats.norm.logcdf(2, mean, noise["sd"]), stats.norm.logpdf(y, mean, noise["sd"])
    )


def by_quadrature(log_densities, table, result):
    """Return the marginal log-likelihood, on a grid that adapts to each subject's moments."""
    typical = np.array([*result.variables.values()])
    sds, [noise] = (
        np.array([*result.details["population"]["sd"].values()]),
        result.details["noise"].values(),
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(15 if len(sds) < 4 else 13)
    z = np.array([*product(nodes, repeat=len(sds))])
    log_weights = np.log([*product(weights, repeat=len(sds))]).sum(axis=1) + (z**2).sum(axis=1) / 2
    ids, total = table[next(name for name in table.dtype.names if name.lower().endswith("id"))], 0.0

    def joint(u, rows):
        own = (typical * np.exp(sds * np.atleast_2d(u))).T[..., None]
        return np.nan_to_num(
            log_densities(rows, own, noise).sum(axis=1), nan=-np.inf
        ) + stats.norm.logpdf(u).sum(axis=-1)

    for rows in (table[ids == each] for each in np.unique(ids)):
        mode = minimize(lambda u, rows=rows: -joint(u, rows)[0], np.full(len(sds), 0.01))
        mean, covariance = mode.x, mode.hess_inv
        for _ in range(4):
            factor = np.linalg.cholesky(covariance)
            u = mean + z @ factor.T
            terms = joint(u, rows) + log_weights + np.log(factor.diagonal()).sum()
            shares = np.exp(terms - logsumexp(terms))
            mean, covariance = shares @ u, np.cov(u.T, aweights=shares, bias=True)
        total += logsumexp(terms)
    return total


def exact():
    for density in (theophylline, phenobarbital, warfarin, actg315):
        model, data = files(name := density.__name__)
        table = np.genfromtxt(data, delimiter=",", names=True, dtype=None)
        results = [psoapps.fit(model, data, seed=seed) for seed in range(1, 11)]
        scores = np.array([by_quadrature(density, table, each) for each in results])
        hits = (np.abs(scores - EXACT[name]) < 0.5).sum()
        error = np.abs(scores + [each.objective for each in results]).max()
        print(
            f"{name}: {hits} of 10 within 0.5 of {EXACT[name]}, "
            f"from {scores.min():.2f} to {scores.max():.2f}; ours errs by at most {error:.2f}"
        )
    worst = dict.fromkeys(NONMEM, 0.0)
    for seed in range(1, 11):
        result = psoapps.fit(*files("phenobarbital-apgar"), seed=seed)
        population = result.details["population"]
        found = result.variables | {
            f"{name} variance": sd**2 for name, sd in population["sd"].items()
        }
        found["noise variance"] = result.details["noise"]["DV"]["proportional_sd"] ** 2
        found["objective function"] = population["focei_ofv"]
        worst = {name: max(gap, abs(found[name] / NONMEM[name] - 1)) for name, gap in worst.items()}
    print("Most gap to NONMEM:", ", ".join(f"{name} {gap:.2%}" for name, gap in worst.items()))


def harder():
    for name, seed in product(("michaelis_menten", "warfarin-effect", "actg315-cells"), (1, 2, 3)):
        began = time.perf_counter()
        result = psoapps.fit(*files(name), seed=seed)
        ofv, focei_ofv = (result.details["population"][key] for key in ("ofv", "focei_ofv"))
        foce = "" if focei_ofv is None else f"FOCE is off by {(ofv - focei_ofv) / 2:.1f}. "
        print(
            f"{name}, seed {seed}: {-result.objective:.2f} in {time.perf_counter() - began:.1f} s. "
            f"{foce}{result.summary[0]}"
        )


def timed(*command):
    began = time.perf_counter()
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - began, printed


def race(rscript="Rscript"):
    """Each contender runs twice, in turn, and its quicker run counts."""
    for name in (*EXACT, "michaelis_menten"):
        model, data = files(name)
        ours, theirs = [], []
        for _ in range(2):
            with tempfile.TemporaryDirectory() as out:
                ours.append(
                    timed(
                        sys.executable,
                        "-m",
                        "psoapps",
                        "fit",
                        model,
                        data,
                        "--seed",
                        "1",
                        "--out",
                        out,
                    )
                )
            theirs.append(timed(rscript, MODELS / "nlmixr2.R", name, data))
        (mine, _), (other, printed) = min(ours), min(theirs)
        print(
            f"{name}: {mine:.1f} s against {other:.1f} s, {other / mine:.1f} times quicker. "
            f"nlmixr2 reached {printed.split()[-1]}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if DATA.is_dir():
        {"exact": exact, "harder": harder, "race": race}[sys.argv[1]](*sys.argv[2:])
    else:
        print(f"Skipped: {DATA} is absent.")
