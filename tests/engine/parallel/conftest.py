import json
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

# It logs each call, and if the file `gate` holds a number, hangs once it has had more calls.
SOLVER = """
import json, os, sys, time
home = os.path.dirname(os.path.abspath(__file__))
given = json.load(open(sys.argv[1]))
with open(home + "/calls.log", "a") as log:
    print(json.dumps(given | {"pid": os.getpid(), "cwd": os.getcwd()}), file=log)
def gated():
    try:
        return len(open(home + "/calls.log").readlines()) > int(open(home + "/gate").read())
    except OSError:
        return False
while gated():
    time.sleep(0.02)
x, y = given["x"], given["y"]
EXTRA
json.dump({"cost": (x - 1) ** 2 + (y - 2) ** 2, "reach": x + y}, open(sys.argv[2], "w"))
"""


class Bench:
    """A problem whose optimum is x = 0.5, y = 1.5, with a record that the product doesn't keep."""

    def __init__(self, folder):
        self.folder, self._started = folder, []

    def problem(self, extra="", **keys):
        (self.folder / "solver.py").write_text(SOLVER.replace("EXTRA", extra))
        usual = {
            "variables": {"x": [-3, 3], "y": [-3, 4]},
            "command": {"run": [sys.executable, "-IS", "solver.py", "{input}", "{output}"]},
            "minimize": "cost",
            "constraints": {"near": "reach <= 2"},
        }
        (self.folder / "p.yaml").write_text(json.dumps(usual | keys))
        return "p.yaml"

    @property
    def calls(self):
        log = self.folder / "calls.log"
        return list(map(json.loads, log.read_text().splitlines())) if log.exists() else []

    @property
    def points(self):
        return [(call["x"], call["y"]) for call in self.calls]

    def forget(self):
        (self.folder / "calls.log").unlink()

    def gate(self, count):
        path = self.folder / "gate"
        path.unlink() if count is None else path.write_text(str(count))

    def start(self, *words, **how):
        process = subprocess.Popen([sys.executable, *map(str, words)], **how)
        self._started.append(process)
        return process

    @staticmethod
    def until(condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    @staticmethod
    def gone(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    def leaves_nothing_running(self):
        self.until(lambda: all(self.gone(call["pid"]) for call in self.calls), 10)
        self.until(lambda: not any(Path(call["cwd"]).exists() for call in self.calls), 10)
        return True

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()


@pytest.fixture
def bench(tmp_path):
    made = Bench(tmp_path)
    yield made
    made.close()
