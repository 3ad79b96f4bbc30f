"""The README and the docs, tried as a reader would try them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

from psoapps.cli.app import app

ROOT = Path(__file__).parents[2]
PAGES = ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]
CODE = re.compile(r"^```(\w+)\n(.*?)^```|`(psoapps [^`]+)`", re.DOTALL | re.MULTILINE)
PLACEHOLDER = re.compile(r"\b[A-Z]{3,}\b")
# The suite itself is run from such an install.
INSTALLING = re.compile(r"python3 -m venv .venv && .venv/bin/pip install \S+ && .venv/bin/")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def programs(page):
    """Yield each sh and python block, and each inline command that has no placeholder, in order."""
    for language, block, inline in CODE.findall(text_of(page)):
        if language == "python":
            yield [sys.executable, "-c", block]
        elif language == "sh" and (script := INSTALLING.sub("", block).strip()) != "pytest":
            yield ["sh", "-e", "-c", script.replace(" && ", "\n")]
        elif inline and not PLACEHOLDER.search(inline):
            yield shlex.split(inline)


@pytest.mark.parametrize("page", [page for page in PAGES if any(programs(page))])
def test_every_command_on_a_page_works(page, monkeypatch):
    if "psoapps example amplifier" in text_of(page) and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    for program in programs(page):
        done = subprocess.run(program, capture_output=True, text=True, check=False)

        assert done.returncode == 0, f"{program}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES)
def test_commands_that_cant_be_run_here_name_real_flags_and_scripts(page):
    commands = typer.main.get_command(app).commands

    for name, rest in re.findall(r"(?:^|[` ])psoapps ([a-z]+) ([^`\n&]*--[^`\n&]*)", text_of(page)):
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known
    for script in re.findall(r"benchmarks/\w+\.py", text_of(page)):
        assert (ROOT / script).is_file()


def test_every_flag_is_documented():
    manual = "".join(map(text_of, PAGES))
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for each in commands for p in each.params for flag in p.opts if "--" in flag}

    assert {flag for flag in flags if not re.search(rf"`{flag}(?![\w-])", manual)} == set()


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"({page})" not in text_of("README.md")] == []
