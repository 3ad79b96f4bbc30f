import csv
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import psoapps
from psoapps.engine.study.outcome import diversity
from psoapps.engine.study.statistics import holm

SPHERE = {"name": "sphere", "set": {"dim": 3}}
STUDY = {
    "problems": [SPHERE],
    "algorithms": ["pso", "cognitive-only"],
    "runs": 3,
    "evals": "200 * dim",
}
BEAM = {
    "variables": {"x": [0, 4]},
    "constants": {"load": 1},
    "minimize": "x",
    "constraints": {"strong": "x >= load"},
}
SCATTER = (
    "def search(context):\n    while True:\n        yield context.box.sample(context.rng, {})\n"
)


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def saved_runs():
    return {path.name: path.stat().st_mtime_ns for path in Path("out/runs").glob("*.json")}


def test_each_run_is_that_of_solve_and_the_statistics_are_scipys():
    keys = {
        "algorithms": ["pso", "cognitive-only", "fips"],
        "runs": 8,
        "seed": 5,
        "problems": [SPHERE, {"name": "ackley", "set": {"dim": 3}}],
    }

    result = psoapps.study(STUDY | keys, out="out")

    def errors(name):
        keys = {"algorithm": name, "refine": False, "evals": 600, "settings": {"dim": 3}}
        return [psoapps.solve("sphere", seed=seed, **keys).objective for seed in range(5, 13)]

    base, *others = map(errors, keys["algorithms"])
    table = rows("out/runs.csv")
    assert ",".join(table[0]).startswith(
        "problem,algorithm,run,seed,objective,error,feasible,evaluations,seconds"
    )
    assert [float(row["error"]) for row in table[:8]] == base
    assert [result.summary[0][key] for key in ("mean", "std", "median")] == pytest.approx(
        [np.mean(base), np.std(base, ddof=1), np.median(base)]
    )
    for key, test in (("rank_sum_p", stats.mannwhitneyu), ("signed_rank_p", stats.wilcoxon)):
        assert [row[key] for row in result.tests[:2]] == pytest.approx(
            holm([test(each, base).pvalue for each in others])
        )
    assert (
        result.tests[0]["verdict"],
        result.ranks[-1]["algorithm"],
        result.ranks[-1]["losses"],
    ) == ("loss", "cognitive-only", 2)
    assert r"mean\_rank" in Path("out/ranks.tex").read_text()


def test_holm_and_diversity_on_worked_examples():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert diversity(np.array([[0, 0], [2, 0], [0, 2], [2, 2.0]])) == pytest.approx(2**0.5)


def test_a_sweep_shows_the_best_design_and_keeps_infeasible_runs_out_of_means(cli, write):
    write("beam.yaml", BEAM)
    study = {"problems": ["beam.yaml"], "sweep": {"load": [1, 3, 5]}, "runs": 2, "evals": 900}

    outcome = cli("study --out out --json", write("study.yaml", study))

    details = outcome.json["details"]
    assert "runs from 1 to 3; 1 had no feasible design" in outcome.err
    assert re.search(r"5 +- +- +no feasible design: violates strong", outcome.err)
    assert [each["objective"] for each in details["sweep"]] == [
        pytest.approx(1),
        pytest.approx(3),
        None,
    ]
    assert details["sweep"][0]["active"] == ["strong"]
    assert [(row["load"], row["infeasible"], row["mean"]) for row in details["summary"]][2] == (
        5,
        2,
        None,
    )
    assert [row["load"] for row in rows("out/runs.csv")] == list("113355")


def test_a_maximum_a_model_file_an_option_sweep_and_a_target(write):
    write("hill.yaml", {"variables": {"x": [-1, 1], "y": [-1, 1]}, "maximize": "3 - x^2 - y^2"})
    write("line.yaml", {"observe": {"y": "a * t"}, "parameters": {"a": [0, 9]}, "loss": "sse"})
    problems = [
        "hill.yaml",
        {"name": "line.yaml", "data": write("data.csv", "t,y\n1,1\n1,3\n")},
        SPHERE,
    ]
    keys = {
        "problems": problems,
        "sweep": {"option.population": [10]},
        "target_error": 1e-3,
        "evals": 2000,
    }

    result = psoapps.study(STUDY | keys)

    hill, _, line, _, sphere, _ = result.summary
    assert (hill["best"], line["mean"]) == pytest.approx((3, 2))
    assert (sphere["mean"], sphere["success_rate"], sphere["option.population"]) == (0, 1, 10)
    assert sphere["evaluations_of_successes"] < 2000
    assert result.ranks[0] | {"signed_rank_p": 0} == {
        "algorithm": "pso, population=10",
        "mean_rank": pytest.approx(1, abs=0.2),
        "wins": None,
        "ties": None,
        "losses": None,
        "signed_rank_p": 0,
    }


def test_workers_give_the_same_numbers_and_outlive_a_crash(write):
    write(
        "bad.py",
        "import os\ndef crash(context):\n    yield os._exit(3)\ndef fail(context):\n"
        "    yield 1 / 0\n",
    )

    together = psoapps.study(
        STUDY | {"algorithms": ["pso", "bad.py:crash", "bad.py:fail"], "runs": 2}, workers=2
    )

    alone = psoapps.study(STUDY | {"algorithms": ["pso"], "runs": 2})
    assert [run["objective"] for run in together.runs[:2]] == [
        run["objective"] for run in alone.runs
    ]
    assert [row["failed"] for row in together.summary] == [0, 2, 2]
    assert "process died" in together.runs[2]["failure"]
    assert "ZeroDivisionError on line 5" in together.runs[4]["failure"]


def test_resuming_runs_only_what_is_missing_or_edited(write):
    write("mine.py", SCATTER.format(5))
    psoapps.study(STUDY | {"algorithms": ["pso", "mine.py:search"]}, out="out")
    before = saved_runs()
    write("mine.py", SCATTER.format(7))
    larger = STUDY | {"algorithms": ["fips", "pso", "mine.py:search"], "runs": 4}

    resumed = psoapps.study(larger, out="out", resume=True)

    assert before.items() < saved_runs().items()
    assert len(saved_runs()) - len(before) == 4 + 1 + 4
    assert [run["objective"] for run in resumed.runs] == [
        run["objective"] for run in psoapps.study(larger).runs
    ]


@pytest.mark.parametrize(
    ("study", "problem", "flag", "message"),
    [
        ({"evals": 60}, {}, "--resume", "budget of beam.yaml was 50 and is 60"),
        ({}, {"minimize": "2 * x"}, "--resume", "file beam.yaml of beam.yaml has changed"),
        (
            {"problems": [{"name": "beam.yaml", "set": {"load": 2}}]},
            {},
            "--resume",
            "settings of beam.yaml",
        ),
        ({}, {}, "", "already holds a study.*--resume"),
    ],
)
def test_results_that_would_not_compare_are_not_mixed(cli, write, study, problem, flag, message):
    first = {"problems": [write("beam.yaml", BEAM)], "algorithms": ["pso"], "runs": 1, "evals": 50}
    cli("study --out out", write("study.yaml", first))
    before = saved_runs()
    write("beam.yaml", BEAM | problem)

    outcome = cli(f"study --out out {flag}", write("study.yaml", first | study))

    assert (outcome.code, saved_runs()) == (2, before)
    assert re.search(message, outcome.err)


@pytest.mark.parametrize(("ending", "workers"), [(signal.SIGKILL, 1), (signal.SIGINT, 2)])
def test_a_study_that_is_ended_keeps_its_finished_runs(cli, write, ending, workers):
    write(
        "slow.py",
        "import time\ndef search(context):\n    time.sleep(0.1)\n"
        "    yield context.box.sample(context.rng, 5)\n",
    )
    write("study.yaml", STUDY | {"algorithms": ["slow.py:search"], "runs": 25})
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "psoapps",
            "study",
            "study.yaml",
            "--out",
            "out",
            "--workers",
            str(workers),
        ]
    )
    while len(saved_runs()) < 2 and process.poll() is None:
        time.sleep(0.02)

    os.kill(process.pid, ending)

    assert process.wait() == (130 if ending == signal.SIGINT else -ending)
    before = saved_runs()
    assert cli("study study.yaml --out out --resume").code == 0
    assert before.items() < saved_runs().items()
    assert len(rows("out/runs.csv")) == 25


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"problems": ["sphere", "sfere"]}, "Did you mean 'sphere'"),
        (
            {"algorithms": ["pso", {"name": "fdr", "options": {"size": 3}}]},
            "unknown fdr option 'size'",
        ),
        ({"algorithms": ["pso", "pso"]}, "listed twice"),
        ({"sweep": {"load": [1, 2]}}, "unknown sphere setting 'load'"),
        ({"sweep": {"dim": [2, 2]}}, "each once"),
        ({"reference": "fdr"}, "unknown algorithm of this study"),
        ({"evals": "100 * n"}, "a formula of `dim`"),
        ({"runs": 0}, "whole number"),
        ({"problems": []}, "no `problems`"),
    ],
)
def test_the_whole_file_is_checked_before_the_first_run(cli, write, keys, message):
    outcome = cli("study", write("study.yaml", STUDY | keys))

    assert outcome.code == 2
    assert re.match(rf"error: study.yaml, line \d+: .*{message}", outcome.err)
    assert not Path("results").exists()


def test_friedmans_p_is_called_rough_on_few_problems(cli, write):
    keys = {"problems": [SPHERE, "spring"], "algorithms": ["pso", "fips", "ring"], "runs": 1}

    said = cli("study", write("study.yaml", STUDY | keys)).out

    assert "which is rough on so few problems" in said


def test_a_sweep_keeps_two_settings_of_one_problem_apart(cli, write):
    problems = [{"name": "welded-beam", "set": {"L": length}} for length in (12, 14)]
    study = {"problems": problems, "sweep": {"P": [5000, 6000]}, "runs": 1, "evals": 1000}

    cli("study --out out", write("study.yaml", study))

    titles = re.findall(r"<h2>(.*), against P", Path("out/report.html").read_text())
    assert titles == ["welded-beam, L=12", "welded-beam, L=14"]
