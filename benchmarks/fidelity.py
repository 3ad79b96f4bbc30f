"""The papers' algorithms on CEC functions at 10-D, beside their published mean errors.

    python benchmarks/fidelity.py steady [published.csv]
    python benchmarks/fidelity.py suites [published.csv]

`steady` has the functions whose means settle in 30 runs, each with its tolerance. `suites` counts,
over whole suites and with 10 runs, the means that are within a factor of 2.
"""

import csv
import sys
from pathlib import Path

import psoapps

ABS = {"cec2013": {12: 1.35, 15: 1.35, 17: 1.35, 2: 3}}
STEADY = {
    "spadepso": {"cec2014": {9: 1.35, 13: 1.35, 15: 1.35, 1: 3, 8: None}},  # None: solved outright.
    "chclpso-abs": {"cec2013": ABS["cec2013"] | {11: None}},
    "chppso-abs": ABS,
}
SUITES = {
    "spadepso": ["cec2014"],
    "chclpso-abs": ["cec2013", "cec2017"],
    "chppso-abs": ["cec2013"],
}


def published(path):
    """Read each mean error from the first table that gives it; later ones repeat it."""
    rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["dim"] == "10"]
    return {
        (row["algorithm"], f"{row['suite']}-f{row['function']}"): float(row["mean"])
        for row in reversed(rows)
        if row["mean"] and row["evaluations"] == "100000"
    }


def measured(algorithm, problems, runs):
    keys = {"problems": problems, "algorithms": [algorithm], "runs": runs}
    return psoapps.study(keys | {"evals": 100_000, "target_error": 1e-8}, workers=2).summary


def steady(means):
    for algorithm, suites in STEADY.items():
        factors = {
            f"{suite}-f{n}": factor for suite, own in suites.items() for n, factor in own.items()
        }
        for row in measured(algorithm, list(factors), 30):
            factor, theirs = factors[row["problem"]], means[algorithm, row["problem"]]
            least = theirs * (0.65 if factor == 1.35 else 1 / (factor or 1))
            holds = (
                row["median"] == 0 if factor is None else least <= row["mean"] <= theirs * factor
            )
            print(
                f"{algorithm} {row['problem']}: {row['mean']:.3g}, published {theirs:.3g}, {holds}",
                flush=True,
            )


def suites(means):
    for algorithm, names in SUITES.items():
        for suite in names:
            rows = [
                row
                for row in measured(algorithm, [suite], 10)
                if (algorithm, row["problem"]) in means
            ]
            ratios = {
                row["problem"].partition("-")[2]: max(row["mean"], 1e-8)
                / max(means[algorithm, row["problem"]], 1e-8)
                for row in rows
            }
            better, worse = (
                [name for name, ratio in ratios.items() if ratio**sign > 2] for sign in (-1, 1)
            )
            close = len(ratios) - len(better) - len(worse)
            print(
                f"{algorithm} {suite}: {close} of {len(ratios)}; better {better}; worse {worse}",
                flush=True,
            )


if __name__ == "__main__":
    default = Path(__file__).parents[2] / "shared" / "data" / "published.csv"
    where = Path(sys.argv[2]) if sys.argv[2:] else default
    if not where.is_file():
        print(f"Skipped: {where} is absent.")
        sys.exit()
    {"steady": steady, "suites": suites}[sys.argv[1]](published(where))
