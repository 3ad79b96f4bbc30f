import csv
import json
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import psoapps
from psoapps.core.blocks import Explanation, Plot, Section, Series, Table, Text

HOSTILE = "=<script>alert(1)</script> $\\frac$ & 漢"


def solve(problem="sphere", **arguments):
    return psoapps.solve(problem, evals=60, seed=1, out="out", **arguments)


def files():
    return {p.relative_to("out").as_posix() for p in Path("out").rglob("*") if p.is_file()}


def test_users_text_stays_text_in_page_figure_and_csv(spied):
    table = Table([HOSTILE], [[HOSTILE], [-1.5]], HOSTILE)
    series = [Series(f"_{HOSTILE}", [0, 1], [0, 1])]
    plot = Plot(name="plot", caption=HOSTILE, x_label=HOSTILE, y_label=HOSTILE, series=series)
    explanation = Explanation(
        headline=HOSTILE,
        sections=[Section(HOSTILE, [Text(HOSTILE), table, plot])],
        attachments={"own.csv": table},
    )

    solve(spied(sum, [(0, 1)], explain=lambda x: explanation)[0])

    assert "<script>" not in Path("out/report.html").read_text("utf-8")
    labels = set(ElementTree.parse("out/figures/plot.svg").getroot().itertext())
    assert {HOSTILE, f"_{HOSTILE}"} <= labels
    rows = list(csv.reader(Path("out/own.csv").read_text("utf-8").splitlines()))
    assert rows == [[f"'{HOSTILE}"], [f"'{HOSTILE}"], ["-1.5"]]


def test_the_report_needs_no_other_file_and_no_network():
    page = solve("ssrp").report.read_text("utf-8")

    links = re.findall(r'(?:src|href)="(.{5})', page)
    assert len(links) == 6
    assert set(links) == {"data:"}


def test_a_failed_run_still_writes_strict_json(spied):
    solve(spied(lambda x: float("nan"), [(0, 1)])[0])

    stored = json.loads(Path("out/result.json").read_text(), parse_constant=pytest.fail)
    assert (stored["objective"], stored["stop"]) == (None, "failed")


def test_overwrite_replaces_our_files_and_no_others():
    solve("ssrp")
    for name in ("notes.txt", "figures/mine.svg"):
        Path("out", name).write_text("mine")

    result = solve(overwrite=True)

    assert files() == {*result.files, "notes.txt", "figures/mine.svg"}
    assert "code.csv" not in files()


def test_a_doctored_list_of_files_removes_nothing_outside_the_folder():
    Path("out").mkdir()
    Path("precious").touch()
    listed = ["../precious", str(Path("precious").resolve())]
    Path("out/result.json").write_text(json.dumps({"files": listed}))

    solve(overwrite=True)

    assert Path("precious").exists()


@pytest.mark.parametrize("name", ["result.json", "report.html", "history.csv", "code.csv"])
def test_no_file_is_replaced_unasked(name):
    Path("out").mkdir()
    Path("out", name).write_text("earlier")

    with pytest.raises(psoapps.InputError, match="--overwrite"):
        solve("ssrp")

    assert files() == {name}
    assert Path("out", name).read_text() == "earlier"


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("model.yaml", "fit hiv-decay.yaml hiv-decay.csv --resume"),
        ("report.html", "solve sphere --evals 50 --resume"),
        ("study.json", "study out/study.json --overwrite"),
        ("journal.jsonl", "fit hiv-decay.yaml hiv-decay.csv --overwrite"),
    ],
)
def test_a_file_that_is_not_this_jobs_own_is_never_replaced(cli, name, command):
    cli("example hiv-decay")
    Path("out").mkdir()
    mine = {name: '{"problems": ["sphere"]}', ".lock": "mine"}
    for file, text in mine.items():
        Path("out", file).write_text(text)

    outcome = cli(command, "--out", "out")

    assert outcome.code == 2
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == mine


DRAWING = """
import sys
from psoapps.core.blocks import Plot, Series
from psoapps.report import figure_process

plot = Plot(x_label="x", y_label="y", series=[Series("line", [0, 1], [0, 1])])
figure_process.start()
elsewhere, was_imported = figure_process.draw_svg(plot), "matplotlib" in sys.modules
figure_process._processes[0].kill()
print(figure_process.draw_svg(plot) == elsewhere, was_imported, "matplotlib" in sys.modules)
"""


def test_a_figure_is_drawn_elsewhere_or_the_same_here_if_that_process_dies(write):
    write("pickle.py", "raise SystemExit('shadowed')")

    printed = subprocess.check_output([sys.executable, "-P", "-c", DRAWING], text=True)

    assert printed.split() == ["True", "False", "True"]
