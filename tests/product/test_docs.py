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
DOCS = sorted(page.relative_to(ROOT).as_posix() for page in ROOT.glob("docs/**/*.md"))
PAGES = ["README.md", *DOCS]
CODE = re.compile(
    r"^```(\w+)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?|`(psoapps [^`]+)`", re.DOTALL | re.MULTILINE
)
NUMBER = re.compile(r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]?\d+)?")
PLACEHOLDER = re.compile(r"\b[A-Z]{3,}\b")
# The suite itself is run from such an install.
INSTALLING = re.compile(r"python3 -m venv .venv && .venv/bin/pip install \S+ && .venv/bin/")


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def programs(page):
    """Yield each sh and python block, and each inline command that has no placeholder, in order.

    Each comes with the output that the page shows directly below it, if any.
    """
    for language, block, shown, inline in CODE.findall(text_of(page)):
        if language == "python":
            yield [sys.executable, "-c", block], shown
        elif language == "sh" and (script := INSTALLING.sub("", block).strip()) != "pytest":
            yield ["sh", "-e", "-c", script.replace(" && ", "\n")], shown
        elif inline and not PLACEHOLDER.search(inline):
            words = shlex.split(inline)
            # Docstrings mention a command by its bare name.
            if len(words) > 2 or not page.startswith("docs/reference/"):
                yield words, ""


def resembles(shown, printed):
    """Say whether two outputs' first lines have the same words, and numbers within 15%."""
    lines = [output.partition("\n")[0] for output in (shown, printed)]
    words = [NUMBER.sub("#", line) for line in lines]
    numbers = [[float(n.replace(",", "")) for n in NUMBER.findall(line)] for line in lines]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=0.15)


@pytest.mark.parametrize("page", [page for page in PAGES if any(programs(page))])
def test_every_command_on_a_page_works(page, monkeypatch):
    if "psoapps example amplifier" in text_of(page) and not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)

    for program, shown in programs(page):
        done = subprocess.run(program, capture_output=True, text=True, check=False)

        assert done.returncode == 0, f"{program}\n{done.stderr}"
        if shown and page.startswith("docs/tutorials/"):
            assert resembles(shown, done.stdout), f"Run tools/tutorials.py. Now:\n{done.stdout}"


@pytest.mark.parametrize(
    ("printed", "expected"),
    [
        ("A sidelobe of 1.41 (-27.1 dB)\nin 3 s", True),
        ("A sidelobe of 2.5 (-22.1 dB)", False),
        ("No sidelobe of 1.39 (-27.2 dB)", False),
        ("", False),
    ],
)
def test_a_changed_headline_is_noticed(printed, expected):
    assert resembles("A sidelobe of 1.39 (-27.2 dB)\nin 1 s", printed) == expected


@pytest.mark.parametrize("page", PAGES)
def test_commands_that_cant_be_run_here_name_real_flags_and_scripts(page):
    commands = typer.main.get_command(app).commands

    for name, rest in re.findall(r"(?:^|[` ])psoapps ([a-z]+) ([^`\n&]*--[^`\n&]*)", text_of(page)):
        known = {flag for parameter in commands[name].params for flag in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", rest)) <= known
    for script in re.findall(r"(?:benchmarks|tools)/\w+\.py", text_of(page)):
        assert (ROOT / script).is_file()


def test_the_generated_reference_is_up_to_date():
    check = [sys.executable, ROOT / "tools" / "reference.py", "--check"]
    done = subprocess.run(check, capture_output=True, text=True, check=False)

    assert done.returncode == 0, done.stderr


def test_every_flag_has_help_for_the_reference():
    commands = typer.main.get_command(app).commands.values()

    assert [(each.name, p.name) for each in commands for p in each.params if not p.help] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_index_lists_every_page():
    linked = {f"docs/{target}" for target in re.findall(r"\]\((.*?)\)", text_of("docs/index.md"))}

    assert set(DOCS) - linked == {"docs/index.md"}


def test_every_picture_comes_from_a_tutorial():
    tutorials = "".join(text_of(page) for page in DOCS if page.startswith("docs/tutorials/"))

    assert [p.name for p in ROOT.glob("docs/pictures/*") if p.name not in tutorials] == []
