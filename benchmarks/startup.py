"""The main commands as whole processes, cold and warm: `python benchmarks/startup.py`.

A cold run has an empty cache of compiled kernels. Warm runs take turns with a process that only
imports the libraries, so that a busy moment on the machine slows both. Time an installed copy: pip
has compiled its bytecode, as it has that of the libraries.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

ROUNDS = 9
IMPORTS = ["-c", "import scipy.optimize, matplotlib.pyplot"]
COMMANDS = (
    "solve bracket.yaml",
    "solve ssrp --algo spadepso",
    "fit hiv-decay.yaml hiv-decay.csv",
    "discover pond-a.csv pond-b.csv",
)


def seconds(words, folder):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *words], cwd=folder, env=variables, capture_output=True, check=True
    )
    return time.perf_counter() - began


def kernels(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("cache/**/*.nbc")}


def measure(command, folder):
    for example in ("bracket", "hiv-decay", "predators"):
        seconds(["-m", "psoapps", "example", example], folder)
    words = ["-m", "psoapps", *command.split(), "--seed"]
    cold, compiled = seconds([*words, "0"], folder), kernels(folder)
    pairs = [(seconds([*words, str(n)], folder), seconds(IMPORTS, folder)) for n in range(ROUNDS)]
    warm, imports = map(median, zip(*pairs, strict=True))
    ratio, later = median(a / b for a, b in pairs), len(kernels(folder).items() - compiled.items())
    print(
        f"| `{command}` | {cold:.1f} s | {len(compiled)} | {warm:.2f} s | {later} | "
        f"{imports:.2f} s | {ratio:.2f} |",
        flush=True,
    )


if __name__ == "__main__":
    print("| Command | Cold | Kernels compiled | Warm | Compiled later | Imports alone | Ratio |")
    for each in COMMANDS:
        with tempfile.TemporaryDirectory() as scratch:
            measure(each, Path(scratch))
    with tempfile.TemporaryDirectory() as scratch:
        quick = median(seconds(["-m", "psoapps", "--help"], Path(scratch)) for _ in range(ROUNDS))
    print(f"--help takes {quick:.2f} s")
