"""What every job does alike: its repeating command, its exit code and its errors."""

import html
import os
import re
import shlex
import signal
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import psoapps
from psoapps.inference.forecast import forecasting
from psoapps.report.sections.search import account

T = np.linspace(0, 8, 17)
DATA = {"t": T, "y": 10 * np.exp(-0.4 * T) + 0.1 * np.sin(9 * T)}
DECAY = {
    "equations": {"y": "-k * y"},
    "initial": {"y": "y0"},
    "parameters": {"k": {"start": 1}, "y0": {"start": 5}},
}
CAMPAIGN = {"variables": {"x": [0, 1]}, "measured": ["gain"], "maximize": "gain"}


@pytest.fixture
def fitted():
    return psoapps.fit(DECAY, DATA, seed=1).save("fit")


@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("predict fit --times 9,10 --variable y", "predicted.csv"),
        ("simulate fit/model.yaml --times 0:2:1 --set k=2", "simulated.csv"),
        ("suggest lab.json --count 2 --seed 3", "suggested.csv"),
    ],
)
def test_a_reports_command_repeats_the_job(cli, write, fitted, line, table):
    write("lab.json", CAMPAIGN)
    assert cli(line, "--out", "first").code == 0
    [command] = re.findall("<code>(.*)</code>", Path("first/report.html").read_text("utf-8"))

    assert cli("", *shlex.split(html.unescape(command))[1:], "--out", "again").code == 0

    assert Path("again", table).read_bytes() == Path("first", table).read_bytes()


def test_an_interrupted_prediction_is_written_and_exits_with_130(cli, fitted, monkeypatch):
    def interrupted(*arguments, forecast=forecasting.forecast):
        os.kill(os.getpid(), signal.SIGINT)
        return forecast(*arguments)

    monkeypatch.setattr(forecasting, "forecast", interrupted)

    done = cli("predict fit --times 9,10 --out forecast")

    assert done.code == 130
    assert "the bands are unfinished" in done.out
    assert Path("forecast/predicted.csv").exists()


def test_a_resumed_fit_reads_and_integrates_as_before():
    data = {"hour": T, "t": 2 * T, "y": DATA["y"]}
    how = {"time_column": "hour", "integrator": "scipy", "evals": 10, "seed": 1}
    first = psoapps.fit(DECAY, data, out="fit", **how)

    again = psoapps.fit(DECAY, data, out="fit", resume=True)

    assert again.variables == first.variables
    assert "--time-column hour --integrator scipy" in again.command


def test_a_comparison_favours_no_model_over_one_whose_search_was_cut_short():
    constant = DECAY | {"name": "flat", "equations": {"y": "0 * k"}}

    result = psoapps.compare([DECAY | {"name": "decay"}, constant], DATA, seed=1, evals=10)

    assert result.summary[0] == "decay ranks first so far, but flat may yet fit better"


@pytest.mark.parametrize(("share", "normal"), [(0.1, True), (0.9, False)])
def test_a_fits_failed_trials_are_called_normal_only_if_most_worked(share, normal):
    result = psoapps.fit(DECAY, DATA, seed=1)

    effort = account(replace(result, failed_evaluations=int(share * result.evaluations)))[0]

    assert ("which is normal" in effort, "failed" in effort) == (normal, not normal)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: psoapps.minimize(sum, [(0, 1)], options=3), "options can't be 3"),
        (lambda: psoapps.AskTell([(0, 1)], max_evals=2, options=3), "options can't be 3"),
        (lambda: psoapps.AskTell([(0, 1)], max_evals=2, rng=-1), "rng can't be -1"),
        (lambda: psoapps.AskTell([(0, 1)], max_evals=2).tell(["a", "b"]), "values can't be"),
        (lambda: psoapps.discover(DATA, terms=None, states=None, families=3), "family can't be"),
        (lambda: psoapps.suggest("lab.json", decimal="comma"), "--decimal: unknown"),
    ],
)
def test_a_bad_argument_is_an_input_error(call, cause):
    with pytest.raises(psoapps.InputError, match=cause):
        call()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate model.json --times 1 --subjects few", "subjects can't be 'few'"),
        ("simulate model.json --times 1 --integrator scypi", "Did you mean 'scipy'?"),
        ("simulate model.json --times 1 --species amount", "Did you mean 'amounts'?"),
        ("discover data.csv --family satration", "Did you mean 'saturation'?"),
    ],
)
def test_a_bad_flag_is_refused_in_our_own_words(cli, write, line, cause):
    write("model.json", DECAY)
    write("data.csv", "t,y\n" + "".join(f"{t},{np.exp(-t)}\n" for t in T))

    done = cli(line)

    assert done.code == 2
    assert cause in done.err
