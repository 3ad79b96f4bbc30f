"""How good the radar codes are: `python benchmarks/ssrp_quality.py`."""

from statistics import mean

import psoapps

BEST_KNOWN = {
    2: 0.385159,
    3: 0.260964,
    4: 0.055972,
    5: 0.337087,
    6: 0.455550,
    7: 0.496285,
    8: 0.385443,
    9: 0.320758,
    10: 0.406706,
    20: 0.466606,
}
METHODS = {
    "auto": {},
    "spadepso": {"algorithm": "spadepso"},
    "spadepso --no-refine": {"algorithm": "spadepso", "refine": False},
    "hclpso --no-refine": {"algorithm": "hclpso", "refine": False},
    "pso --no-refine": {"algorithm": "pso", "refine": False},
}


def row(label, n, **method):
    runs = psoapps.solve("ssrp", settings={"n": n}, seed=1, runs=10, **method).runs
    values = [run.objective for run in runs]
    hits = sum(abs(value - BEST_KNOWN[n]) <= 1e-5 for value in values)
    print(
        f"{label:22} n = {n:2}  mean {mean(values):.6f}  worst {max(values):.6f}  "
        f"best known in {hits:2}/10  {mean(run.evaluations for run in runs):7.0f} evaluations  "
        f"{mean(run.seconds for run in runs):.2f} s"
    )


if __name__ == "__main__":
    for label, method in METHODS.items():
        row(label, 20, **method)
    for n in range(2, 11):
        row("auto", n)
