"""Run the SBML Test Suite's time courses through `psoapps.simulate`, and count the outcomes.

python benchmarks/sbml_suite.py [CASE ...]
"""

import argparse
import csv
import re
import tarfile
import tempfile
import time
import traceback
import warnings
from collections import Counter, defaultdict
from collections.abc import Collection
from pathlib import Path

import numpy as np

import psoapps

SUITE = Path(__file__).parents[2] / "shared" / "data" / "sbml"
# A refusal counts as one by name only if it has these words, and the file and line.
REFUSALS = ("algebraic rules", "fast reactions", "`delay`", "there is no such file")


def case_tags(suite: Path) -> dict[str, set[str]]:
    with (suite / "cases.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    return {
        row["case"]: {*row["component_tags"].split(), *row["test_tags"].split()} for row in rows
    }


def unpack(suite: Path, cases: Collection[str], folder: Path) -> None:
    with tarfile.open(suite / "semantic.tar.xz") as archive:
        for member in archive:
            if member.isfile() and (parts := Path(member.name).parts)[-2] in cases:
                (folder / parts[-2]).mkdir(exist_ok=True)
                (folder / parts[-2] / parts[-1]).write_bytes(archive.extractfile(member).read())


def judge(folder: Path) -> tuple[str, str]:
    """Return a case's outcome, which is passed, refused, wrong or failed, and the reason."""
    case = folder.name
    lines = (folder / f"{case}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    variables, amounts, concentrations = (
        re.findall(r"\w+", settings[key]) for key in ("variables", "amount", "concentration")
    )
    start, duration = float(settings["start"]), float(settings["duration"])
    times = start + duration * np.arange(int(settings["steps"]) + 1) / int(settings["steps"])
    with (folder / f"{case}-results.csv").open(newline="") as file:
        _, *rows = filter(None, csv.reader(file))
    [model] = folder.glob(f"{case}-sbml-*.xml")
    kinds = dict.fromkeys(amounts, "amounts") | dict.fromkeys(concentrations, "concentrations")
    try:
        with warnings.catch_warnings(action="ignore"):  # Of constraints that the case breaks.
            runs = {
                kind: psoapps.simulate(model, times, species=kind, reactions=True)
                for kind in set(kinds.values()) or {None}
            }
    except psoapps.InputError as error:
        named = [each for each in REFUSALS if each in str(error) and ", line " in str(error)]
        return ("refused", named[0]) if named else ("failed", str(error))
    except Exception:
        return "failed", traceback.format_exc(limit=-2)
    for name, expected in zip(variables, np.array(rows, dtype=float).T[1:], strict=True):
        found = runs[kinds.get(name, next(iter(runs)))][name]
        close = np.isclose(
            found, expected, float(settings["relative"]), float(settings["absolute"]), True
        )
        if not close.all():
            row = int(close.argmin())
            return "wrong", f"{name} is {found[row]:.9g} at {times[row]:g}, not {expected[row]:.9g}"
    return "passed", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="Numbers such as 00026, or tags. Default: all.")
    parser.add_argument("--suite", type=Path, default=SUITE)
    given = parser.parse_args()
    tags, wanted = case_tags(given.suite), set(given.cases)
    cases = [case for case in tags if not wanted or wanted & {case, *tags[case]}]
    outcomes, refusals, began = defaultdict(list), Counter(), time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        unpack(given.suite, set(cases), Path(scratch))
        for case in cases:
            outcome, reason = judge(Path(scratch) / case)
            outcomes[outcome].append(case)
            if outcome == "refused":
                refusals[reason] += 1
            elif outcome != "passed":
                print(f"{case} {outcome}: {reason}", flush=True)
    print(f"{len(cases)} cases in {time.perf_counter() - began:.0f} s")
    for outcome in ("passed", "refused", "wrong", "failed"):
        print(f"{outcome}: {len(outcomes[outcome])}")
    for reason, count in refusals.most_common():
        print(f"  refused for {reason}: {count}")
    raise SystemExit(bool(outcomes["wrong"] or outcomes["failed"]))


if __name__ == "__main__":
    main()
