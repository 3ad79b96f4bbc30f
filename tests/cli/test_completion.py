"""Shell completion, installed into a scratch home and asked by a real bash."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    os.name != "posix" or not shutil.which("bash"), reason="bash is not installed"
)


def bash(home, script, **more):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"HOME": str(home), "PATH": path} | more
    return subprocess.run(
        ["bash", "-c", script], env=environment, capture_output=True, text=True, check=True
    )


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    """Install completion as a user does, and return a function that presses Tab after a line."""
    home = tmp_path_factory.mktemp("home")
    bash(home, "psoapps --install-completion && true")  # A lone command would replace the shell.

    def press(line, **more):
        words = ["psoapps", *line.split(" ")]
        script = f"""
            source ~/.bashrc
            COMP_WORDS=({shlex.join(words)}) COMP_CWORD={len(words) - 1}
            _psoapps_completion psoapps
            printf '%s\\n' "${{COMPREPLY[@]}}"
        """
        return bash(home, script, **more)

    return press


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("si", ["simulate"]),
        ("fit model.yaml --post", ["--posterior"]),
        ("solve pressure", ["pressure-vessel"]),
        ("solve ssrp --algo spade", ["spadepso"]),
        ("show ros", ["rosenbrock"]),
        ("example hiv-d", ["hiv-decay"]),
        ("list al", ["algorithms"]),
        ("schema m", ["model"]),
    ],
)
def test_tab_offers_commands_flags_and_names(tab, line, offered):
    assert tab(line).stdout.split() == offered


def test_built_in_names_dont_hide_the_users_files(tab):
    for name in ("welded.yaml", "welded.txt"):
        Path(name).touch()
    Path("welds").mkdir()

    assert tab("solve weld").stdout.split() == ["welded-beam", "welded.yaml", "welds/"]


@pytest.mark.parametrize("line", ["fit ", "solve designs/", "solve ssrp --out ", "study s"])
def test_paths_are_left_to_the_shell(tab, line):
    assert tab(line).stdout.split() == []


def test_bash_completes_paths_when_nothing_is_offered(tmp_path):
    assert "complete -o default" in bash(tmp_path, "psoapps --show-completion && true").stdout


@pytest.mark.parametrize("line", ["show ", "example ", "schema "])
def test_completion_imports_nothing_slow(tab, line):
    done = tab(line, PYTHONPROFILEIMPORTTIME="1")

    imported = {row.split("|")[-1].strip() for row in done.stderr.splitlines()}
    assert "psoapps.cli.completion" in imported
    assert imported.isdisjoint({"numpy", "numba", "scipy", "matplotlib"})
