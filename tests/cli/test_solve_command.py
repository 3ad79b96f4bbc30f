import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest


def test_the_headline_command(cli):
    outcome = cli("solve ssrp --algo spadepso --seed 2")

    (folder,) = Path("results").iterdir()
    result = json.loads((folder / "result.json").read_text())
    assert outcome.code == 0
    assert outcome.out.splitlines()[-1] == f"Report: {folder / 'report.html'}"
    assert (result["format"], result["evaluations"], result["stop"]) == (1, 200_000, "evaluations")
    assert result["objective"] < 0.6

    chips = np.genfromtxt(folder / "code.csv", delimiter=",", names=True)
    code = chips["real"] + 1j * chips["imag"]
    assert chips.dtype.names == ("index", "phase", "real", "imag")
    assert code == pytest.approx(np.exp(1j * chips["phase"]))
    peak = np.abs(np.correlate(code, code, "full")[41:]).max()
    assert result["details"]["peak_sidelobe"] == pytest.approx(peak, rel=1e-12)
    assert peak == pytest.approx(max(2 * result["objective"], 1))

    history = (folder / "history.csv").read_text()
    assert history.startswith("run,evaluations,stage,objective,feasible")
    page = (folder / "report.html").read_text("utf-8")
    topics = ["41 chips", "P4", "SpadePSO paper", "Autocorrelation", "Ambiguity", "quantisation"]
    topics += ["Loss from Doppler", "Convergence", ">Check<", result["command"]]
    places = [page.index(topic) for topic in topics]
    assert places == sorted(places)


def test_json_is_the_stored_result_and_its_command_repeats_it(cli):
    first = cli(
        "solve ssrp --set n=5 --set variant=cec2011 --algo pso --option inertia=0.8:0.3 "
        "--no-refine --evals 5e2 --runs 2 --target=-1 --out first --json"
    )
    again = cli(first.json["command"].removeprefix("psoapps"), "--json")

    assert first.out == Path("first/result.json").read_text()
    assert "warning: The cec2011 variant" in first.err
    for key in ("variables", "seed", "settings", "options", "limits", "refine"):
        assert again.json[key] == first.json[key]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("srrp", "Did you mean 'ssrp'?"),
        ("ssrp --algo SpadePSO", "Did you mean 'spadepso'?"),
        ("ssrp --algo atuo", "Did you mean 'auto'?"),
        ("ssrp --algo pso --option populaton=9", "Did you mean 'population'?"),
        ("ssrp --set varient=printed", "Did you mean 'variant'?"),
        ("ssrp --set dim=3", "Choose from: n, variant"),
        ("ssrp --set n=1", "from 2 to"),
        ("ssrp --set n", "KEY=VALUE"),
        ("ssrp --set n=3 --set n=4", "twice"),
        ("ssrp --set variant=best", "printed or cec2011"),
        ("ssrp --algo spadepso --option population=4", "from 5 to"),
        ("ssrp --algo pso --option inertia=nan", "inertia can't be 'nan'"),
        ("ssrp --no-refine", "auto always refines"),
        ("ssrp --option population=9", "auto takes no options"),
        ("ssrp --evals 0", "evals can't be"),
        ("ssrp --runs 1.5", "runs can't be"),
        ("ssrp --time -1", "time can't be"),
        ("ssrp --target nan", "target can't be"),
        ("ssrp --seed -1", "seed can't be"),
        ("ssrp --out file", "it is a file"),
        ("ssrp --out file/below", "can't write to the folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, arguments, message):
    Path("file").touch()

    outcome = cli(f"solve {arguments}")

    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.count("\n") == 1
    assert message in outcome.err
    assert list(Path().iterdir()) == [Path("file")]


def test_overwrite_with_bad_input_leaves_earlier_results_alone(cli):
    earlier = cli("solve sphere --evals 50 --out out --json").out

    assert cli("solve sphere --set dim=0 --out out --overwrite").code == 2
    assert Path("out/result.json").read_text() == earlier


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_a_first_long_run_says_so_and_ctrl_c_reports_the_best_so_far(monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "empty-cache")
    line = "-m psoapps solve sphere --algo pso --evals 1e12 --out out --json"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "compiling" in process.stderr.readline()
            assert "whole budget takes about" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()

    assert (process.returncode, result["stop"]) == (130, "interrupted")
    assert result["objective"] == pytest.approx(sum(x**2 for x in result["variables"].values()))
    assert Path("out/report.html").exists()


def test_a_misspelt_choice_or_file_gets_the_nearest(cli, write):
    write("point.yaml", "x1: 1")

    assert "Did you mean 'printed'?" in cli("solve ssrp --set variant=prnted").err
    assert "Did you mean 'point.yaml'?" in cli("evaluate ssrp piont.yaml").err
