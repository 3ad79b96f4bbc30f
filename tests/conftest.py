import json
import signal
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from psoapps.cli.app import main
from psoapps.core.problem import Problem
from psoapps.core.space import Space
from psoapps.core.structure import Outputs
from psoapps.core.variables import Variable

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A shell makes its background jobs ignore Ctrl-C, which some tests send.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _work_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def repository():
    return Path(__file__).parents[1]


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command line in this process."""

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["psoapps", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Outcome(stopped.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def spied():
    """Make a problem of a function of one point, with a record that the product doesn't keep."""

    def make(function, bounds, **fields):
        seen = []

        def evaluate(batch):
            assert len(batch) > 0
            values = [float(function(x)) for x in batch]
            seen.extend(zip(batch.copy(), values, strict=True))
            return Outputs(np.array(values))

        space = Space(Variable(f"x{i}", *each) for i, each in enumerate(bounds))
        return Problem(name="spied", title="Spied", space=space, evaluate=evaluate, **fields), seen

    return make


@pytest.fixture
def shared(repository):
    """Find a folder of public data that is kept beside the repository, or skip the test."""

    def folder(name, under="data"):
        path = repository.parent / "shared" / under / name
        if not path.exists():
            pytest.skip(f"the public data in {path} are absent")
        return path

    return folder


@pytest.fixture
def write():
    """Write a file in the scratch folder: text as it is, and anything else as JSON."""

    def save(name, content):
        text = content if isinstance(content, str) else json.dumps(content, indent=1)
        Path(name).write_text(text, encoding="utf-8")
        return name

    return save
