"""How often the bands of `predict` hold the truth and new values, and how long it takes.

    python benchmarks/forecasts.py coverage [NAME...]
    python benchmarks/forecasts.py speed

`coverage` fits 200 simulated data sets of each case, and predicts within and beyond the data. The
truth is from SciPy or a closed form. `speed` times whole commands on the examples, warm.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
from scipy.integrate import solve_ivp

import psoapps

SETS = int(os.environ.get("SETS", "200"))


def positive(*names):
    return {name: {} for name in names}


def sir_counts(t):
    def rates(_, y):
        return [-0.5 * y[0] * y[1] / 1e4, 0.5 * y[0] * y[1] / 1e4 - 0.2 * y[1]]

    return solve_ivp(rates, (0, t[-1]), [1e4 - 10, 10], t_eval=t, rtol=1e-10, atol=1e-10).y[1]


def oral(t):
    since = np.maximum(t[:, None] - [0, 12, 24], 0)
    return (
        100 / 20 * 1.2 / (1.2 - 0.15) * (np.exp(-0.15 * since) - np.exp(-1.2 * since)).sum(axis=1)
    )


def viral(t):
    return 1e5 * (0.95 * np.exp(-0.7 * t) + 0.05 * np.exp(-0.06 * t))


def logistic(t):
    return 50 / (1 + 49 * np.exp(-0.5 * t))


def tumour(t):
    return 100 * np.exp(np.log(0.02) * np.exp(-0.12 * t))


SIR = {
    "equations": {"S": "-beta * S * I / 1e4", "I": "beta * S * I / 1e4 - gamma * I"},
    "initial": {"S": "1e4 - I0", "I": "I0"},
    "observe": {"y": "I"},
    "parameters": {
        "beta": {"bounds": [0.05, 5]},
        "gamma": {"bounds": [0.01, 2]},
        "I0": {"bounds": [0.1, 500]},
    },
}
# Each case has its model, its truth, its noise, and the times of its data and of its forecasts.
CASES = {
    "sir": (
        SIR | {"noise": "poisson"},
        sir_counts,
        lambda rng, mean: rng.poisson(mean),
        np.arange(1.0, 23),
        [5, 12, 20, 26, 32, 40],
    ),
    "oral": (
        {
            "equations": {"gut": "-ka * gut", "body": "ka * gut - k * body"},
            "initial": {"gut": 0, "body": 0},
            "doses": {"state": "gut", "amount": 100, "time": 0, "every": 12, "count": 3},
            "observe": {"y": "body / V"},
            "parameters": {"ka": {"bounds": [0.4, 10]}, "k": {"bounds": [0.01, 0.4]}, "V": {}},
        },
        oral,
        lambda rng, mean: rng.normal(mean, 0.15),
        np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12]),
        [0.75, 3.5, 9, 14, 26, 40],
    ),
    "viral": (
        {
            "equations": {"fast": "-delta * fast", "slow": "-mu * slow"},
            "initial": {"fast": "A", "slow": "B"},
            "observe": {"y": "fast + slow"},
            "noise": "lognormal",
            "parameters": {
                "delta": {"bounds": [0.2, 5]},
                "mu": {"bounds": [1e-3, 0.2]},
                **positive("A", "B"),
            },
        },
        viral,
        lambda rng, mean: mean * rng.lognormal(0, 0.2, len(mean)),
        np.array([0.0, 1, 2, 3, 4, 5, 7, 10, 14, 17, 21, 28]),
        [1.5, 6, 20, 35, 56, 84],
    ),
    # The bands were not developed on the cases below.
    "overdispersed": (
        SIR | {"noise": "negative-binomial"},
        sir_counts,
        lambda rng, mean: rng.negative_binomial(20, 20 / (20 + mean)),
        np.arange(1.0, 29),
        [5, 12, 20, 32, 40, 50],
    ),
    "logistic": (
        {
            "equations": {"y": "r * y * (1 - y / K)"},
            "initial": {"y": "y0"},
            "parameters": positive("r", "K", "y0"),
        },
        logistic,
        lambda rng, mean: rng.normal(mean, 1),
        np.arange(0.0, 8.5, 0.5),
        [2, 5, 8, 10, 14, 20],
    ),
    "gompertz": (
        {
            "equations": {"y": "r * y * log(K / y)"},
            "initial": {"y": "y0"},
            "noise": "proportional",
            "parameters": positive("r", "K", "y0"),
        },
        tumour,
        lambda rng, mean: mean * rng.normal(1, 0.08, len(mean)),
        np.arange(0.0, 16),
        [2, 8, 14, 20, 30, 45],
    ),
}


def coverage(name):
    model, truth, noisy, times, ahead = CASES[name]
    rng, ahead, held = np.random.default_rng(1), np.array(ahead, dtype=float), []
    mean, fitting, predicting = truth(ahead), 0.0, 0.0
    for _ in range(SETS):
        start = time.process_time()
        fit = psoapps.fit(model | {"t0": 0}, {"t": times, "y": noisy(rng, truth(times))}, seed=1)
        fitting, start = fitting + time.process_time() - start, time.process_time()
        found = psoapps.predict(fit, ahead, variables="y").predicted
        predicting += time.process_time() - start
        new = np.array([noisy(rng, mean) for _ in range(50)])
        # An open end is NaN, and so excludes nothing.
        inside = ~((mean < found["low"]) | (mean > found["high"]))
        held.append(
            [inside, 1 - ((new < found["new_low"]) | (new > found["new_high"])).mean(axis=0)]
        )
    shares, beyond = 100 * np.mean(held, axis=0), ahead > times[-1]
    for what, own in zip(("truth", "new values"), shares, strict=True):
        each = f"{own[~beyond].mean():.1f}% within the data, {own[beyond].mean():.1f}% beyond"
        print(f"{name}, {what}: {each}; {own.min():.1f} to {own.max():.1f}% at single times")
    print(
        f"{name}: {fitting / SETS:.2f} s to fit, {predicting / SETS:.2f} s to predict", flush=True
    )


def speed():
    def seconds(line):
        start, words = time.perf_counter(), [sys.executable, "-m", "psoapps", *line.split()]
        subprocess.run(words, cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - start

    for name, times in (
        ("outbreak", "1:120:1"),
        ("hiv-decay", "0:60:1"),
        ("absorption", "0:72:0.5"),
    ):
        with tempfile.TemporaryDirectory() as folder:
            seconds(f"example {name}")
            lines = (
                f"fit {name}.yaml {name}.csv --seed 1 --out fit",
                f"predict fit --times {times} --out next",
            )
            fit, predict = (min(seconds(f"{line} --overwrite") for _ in range(3)) for line in lines)
            print(f"{name}: fit {fit:.1f} s, predict {predict:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "speed":
        speed()
    else:
        for name in sys.argv[2:] or CASES:
            coverage(name)
