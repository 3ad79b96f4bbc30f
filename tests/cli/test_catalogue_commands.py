import subprocess
import sys

import pytest

from psoapps.algorithms import ALGORITHMS
from psoapps.problems import PROBLEMS

NAMES = ["auto", *ALGORITHMS.entries, *PROBLEMS.entries]


@pytest.mark.parametrize("name", NAMES)
def test_everything_built_in_is_listed_and_can_be_shown(cli, name):
    shown = cli(f"show {name}")

    assert f"  {name} " in cli("list").out
    assert shown.code == 0
    assert shown.out.startswith(f"{name}: ")


def test_show_gives_options_and_the_best_known_value(cli):
    assert "0.99:0.2" in cli("show spadepso").out
    assert "0.406706" in cli("show ssrp --set n=10").out


@pytest.mark.parametrize(
    ("line", "nearest"), [("show hclps", "hclpso"), ("list problem", "problems")]
)
def test_an_unknown_name_gets_the_nearest(cli, line, nearest):
    outcome = cli(line)

    assert outcome.code == 2
    assert f"Did you mean {nearest!r}?" in outcome.err


@pytest.mark.parametrize(
    "line", ["--help", "list", "solve --help", "solve ssrp --algo pso --option population=0"]
)
def test_quick_commands_load_no_heavy_library(line):
    command = [sys.executable, "-X", "importtime", "-m", "psoapps", *line.split()]

    log = subprocess.run(command, capture_output=True, text=True, check=False).stderr

    loaded = {row.rpartition("|")[2].strip() for row in log.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "scipy", "matplotlib"}
