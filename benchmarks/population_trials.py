"""Simulated trials: `python benchmarks/population_trials.py coverage|unseen|scaling [COUNT]`.

The data come from closed-form solutions in NumPy. `unseen` has kinds of model that the search was
not developed on, and a hit there is a likelihood within 0.5 of that of a fit started at the truth.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import yaml

import psoapps

RANDOM = {"random": "lognormal"}
ORAL = {
    "equations": {"gut": "-ka*gut", "body": "ka*gut - CL/V*body"},
    "initial": {"gut": 100, "body": 0},
    "t0": 0,
    "experiments": {"by": "id"},
    "parameters": dict.fromkeys(("ka", "CL", "V"), RANDOM),
    "observe": {"y": "body/V"},
    "noise": "proportional",
}
ORAL_TRUTH = {"ka": 1.2, "CL": 3.0, "V": 30.0}


def table(t, y):
    ids = np.repeat(np.arange(1, len(y) + 1), y.shape[1])
    return {"id": ids, "t": np.broadcast_to(t, y.shape).ravel(), "y": y.ravel()}


def subjects(rng, count, truth, sds):
    return (np.array([*truth.values()]) * rng.lognormal(0, sds, (count, len(truth)))).T[..., None]


def oral(t, ka, clearance, volume):
    k = clearance / volume
    return 100 * ka / (volume * (ka - k)) * (np.exp(-k * t) - np.exp(-ka * t))


def oral_trial(rng, count, samples=6):
    times = np.tile([0.25, 0.5, 1, 2, 4, 8, 12, 24], (count, 1))
    t = np.sort(rng.permuted(times, axis=1)[:, :samples])
    mean = oral(t, *subjects(rng, count, ORAL_TRUTH, [0.5, 0.3, 0.25]))
    return table(t, rng.normal(mean, 0.15 * mean))


def coverage(trials=100):
    for count, samples in ((12, 6), (40, 3)):
        covered = np.zeros(3)
        for seed in range(trials):
            found = psoapps.fit(
                ORAL, oral_trial(np.random.default_rng(seed), count, samples), seed=1
            ).parameters
            truth = np.array([*ORAL_TRUTH.values()])
            covered += ~((truth < found["low"]) | (truth > found["high"])) & (
                found["verdict"] != "unknown"
            )
        print(
            f"{count} subjects with {samples} samples:",
            dict(zip(ORAL_TRUTH, (100 * covered / trials).tolist(), strict=True)),
        )


def two_compartments(rng):
    truth, t = {"CL": 4, "V": 20, "Q": 8, "W": 60}, np.array([0.1, 0.5, 1, 2, 4, 8, 16, 32, 48])
    cl, v, q, w = subjects(rng, 30, truth, [0.3, 0.2, 0, 0.3])
    shared = rng.lognormal(0, 0.2, cl.shape)
    cl, v = cl * shared, v * shared
    total, back = (cl + q) / v + q / w, q / w
    fast, slow = ((total + sign * np.sqrt(total**2 - 4 * back * cl / v)) / 2 for sign in (1, -1))
    mean = (
        ((fast - back) * np.exp(-fast * t) + (back - slow) * np.exp(-slow * t))
        * 100
        / v
        / (fast - slow)
    )
    model = ORAL | {
        "equations": {"a": "Q*(b/W - a/V) - CL*a/V", "b": "Q*(a/V - b/W)"},
        "initial": {"a": 100, "b": 0},
        "parameters": {"CL": RANDOM, "V": RANDOM, "Q": {}, "W": RANDOM},
        "correlated": [["CL", "V"]],
        "observe": {"y": "a/V"},
        "noise": {"type": "lognormal", "below": 0.1},
    }
    return model, truth, table(t, mean * rng.lognormal(0, 0.15, mean.shape))


def lagged_absorption(rng):
    truth, t = ORAL_TRUTH | {"lag": 0.7}, np.array([0.5, 1, 1.5, 2, 4, 8, 12, 24])
    *own, lag = subjects(rng, 30, truth, [0.4, 0.3, 0.2, 0.3])
    model = ORAL | {
        "initial": {"gut": 0, "body": 0},
        "doses": [{"state": "gut", "amount": 100, "time": 0, "lag": "lag"}],
        "parameters": dict.fromkeys(truth, RANDOM),
        "noise": "normal",
    }
    return model, truth, table(t, rng.normal(oral(np.maximum(t - lag, 0), *own), 0.12))


def curve(formula, parameters, noise="normal"):
    return {
        "experiments": {"by": "id"},
        "observe": {"y": formula},
        "parameters": parameters,
        "noise": noise,
    }


def growth(rng):
    truth, t = {"top": 190, "middle": 720, "width": 340}, np.linspace(100, 1600, 7)
    top, middle = rng.normal(190, 30, (15, 1)), rng.normal(720, 80, (15, 1))
    parameters = {"top": {"random": "normal"}, "middle": {"random": "normal"}, "width": {}}
    mean = top / (1 + np.exp((middle - t) / 340))
    return (
        curve("top/(1 + exp((middle - t)/width))", parameters),
        truth,
        table(t, rng.normal(mean, 7)),
    )


def seizure_counts(rng):
    truth, t = {"rate": 6, "half": 3, "most": 0.6}, np.array([0, 1, 2, 4, 8, 16])
    rate = 6 * rng.lognormal(0, 0.8, (50, 1))
    most = 1 / (1 + np.exp(-rng.normal(np.log(1.5), 1, (50, 1))))
    parameters = {"rate": RANDOM, "half": {}, "most": {"bounds": [0, 1], "random": "logit"}}
    model = curve("rate*(1 - most*t/(half + t))", parameters, "poisson")
    return model, truth, table(t, rng.poisson(rate * (1 - most * t / (3 + t))))


def tumours(rng):
    truth, t = {"size": 60, "kill": 0.08, "regrowth": 0.015}, np.array([0, 6, 12, 24, 36, 52])
    size, kill, regrowth = subjects(rng, 60, truth, [0.5, 0.7, 0.6])
    mean = size * (np.exp(-kill * t) + np.exp(regrowth * t) - 1)
    model = curve(
        "size*(exp(-kill*t) + exp(regrowth*t) - 1)", dict.fromkeys(truth, RANDOM), "combined"
    )
    return model, truth, table(t, rng.normal(mean, np.hypot(2, 0.08 * mean)))


def unseen(trials=10):
    for kind in (two_compartments, lagged_absorption, growth, seizure_counts, tumours):
        hits, wrong, seconds = 0, 0, []
        for seed in range(trials):
            model, truth, data = kind(np.random.default_rng(seed))
            started = {
                name: keys | {"start": truth[name]} for name, keys in model["parameters"].items()
            }
            goal = psoapps.fit(model | {"parameters": started}, data, seed=2).objective
            began = time.process_time()
            result = psoapps.fit(model, data, seed=1)
            seconds.append(time.process_time() - began)
            hits += (hit := result.objective < goal + 0.5)
            wrong += not hit and "the data determine every" in result.summary[0]
            if not (hit and result.stop == "converged" and all(c.agrees for c in result.checks)):
                print(f"  Trial {seed}: {result.objective:.2f} for {goal:.2f}. {result.summary[0]}")
        print(
            f"{kind.__name__}: {hits} of {trials}, {wrong} confidently wrong, "
            f"median {np.median(seconds):.1f} s"
        )


def scaling():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.yaml").write_text(yaml.safe_dump(ORAL, sort_keys=False))
        for count, workers in ((20, 1), (200, 1), (2_000, 1), (2_000, 2)):
            rows = np.column_stack([*oral_trial(np.random.default_rng(0), count).values()])
            np.savetxt(Path(folder, "data.csv"), rows, "%.6g", ",", header="id,t,y", comments="")
            words = f"-m psoapps fit model.yaml data.csv --seed 1 --workers {workers}"
            began = time.perf_counter()
            with subprocess.Popen(
                [sys.executable, *words.split()], cwd=folder, stdout=subprocess.DEVNULL
            ) as run:
                usage = os.wait4(run.pid, 0)[2]
            seconds, megabytes = time.perf_counter() - began, usage.ru_maxrss / 1024
            print(f"{count:,} subjects, {workers} workers: {seconds:.1f} s and {megabytes:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"coverage": coverage, "unseen": unseen, "scaling": scaling}[sys.argv[1]](
        *map(int, sys.argv[2:])
    )
