"""Inputs that once gave confident wrong answers, and how long commands take under --time.

python benchmarks/wrong_answers.py cases
python benchmarks/wrong_answers.py time
"""

import math
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import psoapps

CASES = Path(__file__).parents[2] / "shared" / "cases"
SEEDS = range(1, 11)


def near(result, tolerance, **wanted):
    found = {**result.variables, "loss": result.objective}
    return all(math.isclose(found[key], x, rel_tol=tolerance) for key, x in wanted.items())


def says(result, words):
    return words in " ".join([*result.summary, *result.warnings])


def has_the_slope(result):
    error = result.parameters["standard_error"][1]
    return near(result, 1e-3, b=-0.000996) and math.isclose(error, 5.95e-6, rel_tol=1e-3)


# The model, the data, and the test of a result. Text stands for words that a refusal must have.
FITS = [
    ("curves/sine", "sine", lambda r: near(r, 1e-3, w=1.37, loss=1.8396)),
    ("curves/narrow-peak", "narrow-peak", lambda r: near(r, 1e-5, mu=6564.6, loss=265.097)),
    ("curves/two-peaks", "two-peaks", lambda r: near(r, 1e-5, loss=391.033)),
    ("curves/step-in-unix-time", "step-in-unix-time", lambda r: near(r, 1e-5, loss=312.342)),
    ("curves/growth-by-year", "growth-by-year", lambda r: near(r, 1e-5, loss=81.285)),
    ("curves/line-in-unix-time", "line-in-unix-time", has_the_slope),
    ("curves/negative-intercept", "negative-intercept", lambda r: "a = -4.08" in r.summary[0]),
    (
        "curves/sticking-threshold",
        "sticking-threshold",
        lambda r: near(r, 1e-3, q=0.806, top=4.978),
    ),
    ("tables/decay", "replicates", lambda r: near(r, 1e-3, k=0.2844)),
    ("tables/decay", "comment-mark", lambda r: near(r, 1e-3, k=0.2986)),
    ("tables/decay", "comment-flag", lambda r: near(r, 1e-3, k=0.2986)),
    ("tables/bolus", "dose-rows", lambda r: near(r, 1e-3, CL=0.993, V=10.03)),
    ("tables/decay", "stacked", "second table"),
    ("tables/two-species", "side-by-side", "in 'time B', or at those in 'time'"),
]


def is_right(model, data, test, seed):
    try:
        result = psoapps.fit(model, model.with_name(f"{data}.csv"), seed=seed)
    except psoapps.InputError as error:
        return isinstance(test, str) and test in str(error)
    return callable(test) and test(result)


def cases():
    for name, data, test in FITS:
        right = sum(is_right(CASES / f"{name}.yaml", data, test, seed) for seed in SEEDS)
        print(f"{data}: {right} of {len(SEEDS)}")
    designs = (psoapps.solve(CASES / "designs" / "tied-limits.yaml", seed=seed) for seed in SEEDS)
    print(f"tied-limits: {sum(says(each, 'together') for each in designs)} of {len(SEEDS)}")


def timed_commands(folder):
    for size in (10, 2_000):
        (folder / f"design-{size}.yaml").write_text(
            f"variables: {{x: {{size: {size}, bounds: [-5, 5]}}}}\n"
            "minimize: sum(x^2 - 10*cos(2*pi*x))\nconstraints: {total: sum(x) >= 3}\n"
        )
        yield f"solve, {size:,} variables", ["solve", f"design-{size}.yaml", "--target", "-1e9"]
    t = np.tile(np.linspace(0, 20, 30), 100)
    y = 2 * np.cos(t) + np.random.default_rng(0).normal(0, 0.1, len(t))
    rows = np.column_stack([np.repeat(np.arange(100), 30), t, y])
    np.savetxt(folder / "runs.csv", rows, "%.6g", ",", header="run,t,x", comments="")
    (folder / "model.yaml").write_text(
        "equations: {x'': mu*(1 - x^2)*x' - k*x}\ninitial: {x: a, x': 0}\nexperiments: {by: run}\n"
        "parameters: {mu: , k: , a: {per: experiment}}\n"
    )
    yield "fit, 102 parameters", ["fit", "model.yaml", "runs.csv"]


def whole_commands():
    with tempfile.TemporaryDirectory() as folder:
        for title, words in timed_commands(Path(folder)):
            for run, seconds in enumerate((1, 3, 10)):  # The first run compiles.
                flags = ["--time", str(seconds), "--seed", "1", "--out", "out", "--overwrite"]
                began = time.perf_counter()
                command = [sys.executable, "-m", "psoapps", *words, *flags]
                code = subprocess.run(command, cwd=folder, capture_output=True, check=False)
                if run:
                    took = time.perf_counter() - began
                    print(f"{title}, --time {seconds}: {took:.1f} s, exit code {code.returncode}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:] == ["time"]:
        whole_commands()
    elif CASES.is_dir():
        cases()
    else:
        print(f"Skipped: {CASES} is absent.")
