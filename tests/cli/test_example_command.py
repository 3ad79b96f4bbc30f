import re
from pathlib import Path

import pytest

import psoapps
from psoapps.core.paths import CONFIGS
from psoapps.workflows.examples import EXAMPLES
from psoapps.workflows.study.plan import read_plan


# The amplifier needs ngspice, and has a test of its own.
@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "amplifier"])
def test_each_example_is_listed_and_runs_as_it_says(cli, name):
    copied = cli(f"example {name} start")

    command = copied.out.splitlines()[-1].removeprefix("Run it: psoapps")
    if command.startswith(" study"):  # Some take hours, so check the file and cut it down.
        file = Path(command.split()[-1])
        file.write_text(
            re.sub(r"(?m)^(runs|evals): .*", "", file.read_text()) + "runs: 1\nevals: 150\n"
        )
        assert read_plan(file).instances
        file.write_text(re.sub(r"(name: cec\d+),", r"\1-f1,", file.read_text()))
        assert not any(run["failure"] for run in psoapps.study(file).runs)
        return
    budget = "" if command.startswith(" suggest") else "--evals 5000"
    result = cli(f"{command} {budget} --seed 1 --json").json

    assert f"  {name} " in cli("list examples").out
    assert result["feasible"]


def test_every_file_in_configs_belongs_to_an_example():
    files = {f"{p.parent.name}/{p.name}" for p in CONFIGS.glob("[a-z]*/*.*")}

    assert files == {file for example in EXAMPLES.values() for file in example.files}


def test_an_edited_copy_is_not_replaced(cli):
    Path("tubes.csv").write_text("mine")

    assert cli("example roof-truss").code == 2
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
