"""A swarm on a simulator that sleeps 0.2 s, with one worker and with eight, as whole commands."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIMULATORS = {
    "command": {"run": ["sh", "simulator.sh", "{x}", "{y}"], "outputs": {"u": "u", "v": "v"}},
    "python": "simulator.py:analyse",
}
FILES = {
    "simulator.sh": 'sleep 0.2; echo "u = $1"; echo "v = $2"',
    "simulator.py": "import time\ndef analyse(x, y): time.sleep(0.2); return dict(u=x, v=y)",
}
SEARCH = "--algo pso --no-refine --option bounds=clip --evals 800 --seed 1 --json"


def timed(folder, workers):
    command = [sys.executable, "-m", "psoapps", "solve", "p.json", *SEARCH.split()]
    start = time.perf_counter()
    done = subprocess.run(
        [*command, "--workers", workers], cwd=folder, capture_output=True, check=True
    )
    return time.perf_counter() - start, json.loads(done.stdout)["variables"]


if __name__ == "__main__":
    for key, simulator in SIMULATORS.items():
        problem = {"variables": {"x": [-5, 5], "y": [-5, 5]}, "minimize": "(u - 1)^2 + v^2"}
        with tempfile.TemporaryDirectory() as folder:
            for name, text in FILES.items():
                Path(folder, name).write_text(text)
            Path(folder, "p.json").write_text(
                json.dumps(problem | {key: simulator, "expensive": True})
            )
            (many, answer), (one, same) = timed(folder, "8"), timed(folder, "1")
        assert answer == same
        print(
            f"{key}: {one:.0f} s on one worker, {one / many:.1f} times sooner on eight", flush=True
        )
