"""Reliable designs, checked by ten million plain samples that share no code with the product.

    python benchmarks/reliability.py [--as formulas|code|slow] [--seeds 1,2,3] [NAME...]

Built-in cases get tolerances here. NumPy evaluates their formulas, both for the check and as the
Python model of `--as code` and the slow simulator of `--as slow`. A run is confirmed if no rule
fails more often than asked, beyond the check's own error of three standard deviations.
"""

import argparse
import inspect
import re
from statistics import median

import numpy as np
import yaml

import psoapps
from psoapps.core.paths import CONFIGS

SAMPLES, CHUNK = 10_000_000, 500_000
YOUN_CHOI = {
    "variables": {"x1": {"bounds": [0, 10]}, "x2": {"bounds": [0, 10]}},
    "minimize": {"cost": "x1 + x2"},
    "constraints": {
        "g1": "x1^2 * x2 / 20 >= 1",
        "g2": "(x1 + x2 - 5)^2 / 30 + (x1 - x2 - 12)^2 / 120 >= 1",
        "g3": "80 / (x1^2 + 8*x2 + 5) >= 1",
    },
}
# The reliability of every rule, and the scatter of variables and of constants.
CASES = {
    "youn-choi": (0.99865, {"x1": ("normal", 0.3), "x2": ("normal", 0.3)}),
    "welded-beam": (
        0.999,
        {"h": ("normal", 0.005), "l": ("normal", 0.05), "t": ("normal", 0.05)}
        | {"b": ("normal", 0.003), "P": ("normal", 400)},
    ),
    "spring": (0.99865, {"d": ("normal", 3e-4), "D": ("normal", 0.003), "N": ("uniform", 0.25)}),
    "speed-reducer": (
        0.99865,
        dict.fromkeys(("b", "m", "l1", "l2", "d1", "d2"), ("normal", 0.005)),
    ),
    "pressure-vessel": (
        0.9999,
        {"Ts": ("normal", 0.01), "Th": ("normal", 0.01), "R": ("uniform", 0.5), "L": ("normal", 1)},
    ),
    "three-bar-truss": (
        0.99,
        {"A1": ("normal", 0.01), "A2": ("normal", 0.01), "P": ("lognormal", 0.05)},
    ),
    "cantilever": (0.99999, {f"x{i}": ("normal", 0.1) for i in range(1, 6)}),
}


class Case:
    def __init__(self, name):
        path = CONFIGS / "engineering" / f"{name}.yaml"
        self.document = yaml.safe_load(path.read_text()) if path.exists() else YOUN_CHOI
        self.reliability, self.scatter = CASES[name]
        self.constants = {k: float(v) for k, v in self.document.get("constants", {}).items()}
        stated = self.document["constraints"].items()
        self.rules = {k: v["rule"] if isinstance(v, dict) else v for k, v in stated}
        self.sides = {k: re.split("(<=|>=)", rule) for k, rule in self.rules.items()}
        texts = self.document.get("let", {}) | self.document["minimize"]
        texts |= {f"{k}_{i}": side[i] for k, side in self.sides.items() for i in (0, 2)}
        self.code = {k: compile(x.strip().replace("^", "**"), k, "eval") for k, x in texts.items()}

    def figures(self, inputs):
        names = {"sqrt": np.sqrt, "pi": np.pi} | self.constants | inputs
        for name, code in self.code.items():
            names[name] = eval(code, {"__builtins__": {}}, names)
        return {name: names[name] for name in self.code}

    def problem(self, form):
        variables = {k: dict(v) for k, v in self.document["variables"].items()}
        constants, uncertain = dict(self.constants), {}
        for name, (kind, size) in self.scatter.items():
            if name in variables:
                variables[name]["tolerance"] = {kind: size}
            else:
                uncertain[name] = {kind: [constants.pop(name), size]}
        keys = {"let": self.document.get("let"), "minimize": self.document["minimize"]}
        rules = self.rules
        if form != "formulas":

            def model(**inputs):
                with np.errstate(all="ignore"):
                    return self.figures({k: np.float64(x) for k, x in inputs.items()})

            kind = inspect.Parameter.KEYWORD_ONLY
            names = [*variables, *uncertain]
            model.__signature__ = inspect.Signature([inspect.Parameter(n, kind) for n in names])
            [goal] = self.document["minimize"]
            keys = {"python": model, "minimize": goal, "expensive": form == "slow"}
            rules = {k: f"{k}_0 {side[1]} {k}_2" for k, side in self.sides.items()}
        return psoapps.Problem(
            variables=variables,
            constants=constants or None,
            uncertain=uncertain or None,
            constraints={k: {"rule": x, "reliability": self.reliability} for k, x in rules.items()},
            **keys,
        )

    def check(self, design):
        """Return the mean objective, and each rule's share of failures."""
        rng, total, failures = np.random.default_rng(7), 0.0, dict.fromkeys(self.rules, 0)
        for _ in range(SAMPLES // CHUNK):
            inputs = {**self.constants, **design}
            for name, (kind, size) in self.scatter.items():
                step = rng.uniform(-1, 1, CHUNK) if kind == "uniform" else rng.normal(size=CHUNK)
                if kind == "lognormal":
                    inputs[name] = inputs[name] * np.exp(size * step)
                else:
                    inputs[name] = inputs[name] + size * step
            figures = self.figures(inputs)
            total += np.mean(figures[next(iter(self.document["minimize"]))]) * CHUNK
            for name, (_, relation, _) in self.sides.items():
                gap = figures[f"{name}_0"] - figures[f"{name}_2"]
                failures[name] += np.mean(gap > 0 if relation == "<=" else gap < 0) * CHUNK
        return total / SAMPLES, {name: count / SAMPLES for name, count in failures.items()}


def row(name, form, seeds):
    case, lines = Case(name), []
    asked = 1 - case.reliability
    for seed in seeds:
        result = psoapps.solve(case.problem(form), seed=seed)
        cost, failures = case.check(result.variables)
        worst = max(failures, key=failures.get)
        error = (asked / SAMPLES) ** 0.5
        low, high = result.constraints[worst].reliability_interval
        covers = low - 2 * error <= 1 - failures[worst] <= high + 2 * error
        claims = result.summary[0].startswith("A design that is as reliable")
        holds = failures[worst] <= asked + 3 * error
        lines.append(
            (cost, failures[worst], holds, claims, covers, result.evaluations, result.seconds)
        )
    costs, worst, holds, claims, covers, evaluations, seconds = zip(*lines, strict=True)
    false = sum(claim and not held for claim, held in zip(claims, holds, strict=True))
    print(
        f"| {name} | {median(costs):.6g} | {case.reliability} | {1 - max(worst):.7f} | "
        f"{sum(holds)} | {sum(claims)} | {false} | {sum(covers)} | {median(evaluations):,.0f} | "
        f"{median(seconds):.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument("--as", dest="form", default="formulas")
    parser.add_argument("--seeds", default="1,2,3")
    arguments = parser.parse_args()
    print(
        "| Case | Cost | Asked | Least reliability | Confirmed | Claimed | Falsely | "
        "Interval covers | Evaluations | Seconds |"
    )
    for name in arguments.names:
        row(name, arguments.form, [int(seed) for seed in arguments.seeds.split(",")])
