"""`auto` beside SCIP on problems of MINLPLib, with the same time for each.

    python benchmarks/minlplib.py [--folder FOLDER] [--time 15] [--seeds 1,2,3] [NAME...]

A hit is feasible and within 0.1% of the best value: that in the folder's best.csv, or else the best
that either solver finds. A problem is solved if most seeds hit. Python itself evaluates the files'
formulas, both to judge our designs and to build SCIP's model.
"""

import argparse
import csv
import math
import re
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

import pyscipopt
import yaml

import psoapps

FOLDER = Path(__file__).parents[2] / "shared" / "data" / "minlplib"
FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos")
RELATION = re.compile("<=|>=|==")


class Outcome(NamedTuple):
    objective: float  # It is signed for minimising, and infinite if nothing feasible was found.
    seconds: float
    proven: bool
    bound: float = -math.inf


def value_of(formula, names):
    return eval(str(formula).replace("^", "**"), {"__builtins__": {"abs": abs}}, names)


def sign_of(document):
    return -1 if "maximize" in document else 1


def objective_of(document, names):
    return sign_of(document) * value_of(document.get("minimize", document.get("maximize")), names)


def is_feasible(document, names):
    for rule in document.get("constraints", {}).values():
        left, right = (value_of(side, names) for side in RELATION.split(rule))
        misses = {"<=": left - right, ">=": right - left, "==": abs(left - right)}
        if not misses[RELATION.search(rule)[0]] <= 1e-6 * max(1, abs(left), abs(right)):
            return False
    return True


def ours(path, document, seconds, seed):
    result = psoapps.solve(path, time=seconds, seed=seed)
    names = {name: getattr(math, name) for name in FUNCTIONS} | result.variables
    feasible = result.feasible and is_feasible(document, names)
    objective = objective_of(document, names) if feasible else math.inf
    bound = sign_of(document) * result.details.get("bound", -sign_of(document) * math.inf)
    return Outcome(objective, result.seconds, result.details.get("proven", False), bound)


def scip(document, seconds):
    model, names = pyscipopt.Model(), {name: getattr(pyscipopt, name) for name in FUNCTIONS}
    model.hideOutput()
    for name, variable in document["variables"].items():
        lower, upper = (x if math.isfinite(x) else None for x in map(float, variable["bounds"]))
        kind = "I" if variable.get("type") == "integer" else "C"
        names[name] = model.addVar(name, kind, lower, upper)
    for rule in document.get("constraints", {}).values():
        model.addCons(value_of(rule, names))
    objective = model.addVar(lb=None)
    model.addCons(objective >= objective_of(document, names))
    model.setObjective(objective)
    model.setParams({"limits/time": seconds, "limits/gap": 1e-4})
    began = time.perf_counter()
    model.optimize()
    found = model.getObjVal() if model.getNSols() else math.inf
    proven = model.getStatus() in ("optimal", "gaplimit")
    return Outcome(found, time.perf_counter() - began, proven)


def hits(outcome, best):
    return outcome.objective <= best + 1e-3 * abs(best) + 1e-6 < math.inf


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*")
    parser.add_argument("--folder", type=Path, default=FOLDER)
    parser.add_argument("--time", type=float, default=15)
    parser.add_argument("--seeds", default="1,2,3")
    options = parser.parse_args()
    paths = [p for p in options.folder.glob("*.yaml") if p.stem in (options.names or [p.stem])]
    if not paths:
        raise SystemExit(f"Skipped: there are no problem files in {options.folder}.")
    table, known = options.folder / "best.csv", {}
    if table.exists():
        known = {r["name"]: float(r["best"]) for r in csv.DictReader(table.read_text().split("\n"))}

    print("| Problem | Best | Hits | Worst | Proven | Seconds | SCIP | Proven | Seconds |")
    print("|---" * 9 + "|")
    rows = []
    for path in sorted(paths):
        document, seeds = yaml.safe_load(path.read_text()), map(int, options.seeds.split(","))
        runs = [ours(path, document, options.time, seed) for seed in seeds]
        peer, sign = scip(document, options.time), sign_of(document)
        best = min(each.objective for each in (peer, *runs))
        best = sign * known.get(path.stem, sign * best)
        count, proofs = sum(hits(run, best) for run in runs), sum(run.proven for run in runs)
        seconds = median(run.seconds for run in runs)
        wrong = sum(run.bound > best + 1e-4 * abs(best) + 1e-6 for run in runs)
        most = len(runs) / 2
        rows.append((count > most, proofs > most, seconds, hits(peer, best), *peer[2:0:-1], wrong))
        print(
            f"| {path.stem} | {sign * best:.7g} | {count}/{len(runs)} "
            f"| {sign * max(run.objective for run in runs):.7g} | {proofs} | {seconds:.1f} "
            f"| {sign * peer.objective:.7g} | {'yes' if peer.proven else 'no'} "
            f"| {peer.seconds:.1f} |{' WRONG BOUND' if wrong else ''}",
            flush=True,
        )
    *columns, wrong = zip(*rows, strict=True)
    for name, (solved, proven, seconds) in {"auto": columns[:3], "SCIP": columns[3:]}.items():
        print(
            f"{name}: {sum(solved)} of {len(rows)} solved, {sum(proven)} proven, "
            f"median {median(seconds):.1f} s, {sum(seconds):.0f} s in all"
        )
    print(f"Bounds that a known design beats: {sum(wrong)}")


if __name__ == "__main__":
    main()
