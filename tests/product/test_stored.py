"""Files as the first release stored them. They are never edited: a new format gets a new folder."""

import csv
import json
import re
import shutil
from pathlib import Path

import pytest

import psoapps
from psoapps.report.serialize import result_json

SAMPLES = Path(__file__).with_name("stored")


@pytest.fixture(autouse=True, params=sorted(path.name for path in SAMPLES.glob("format-*")))
def _copied(request, _work_in_a_scratch_folder):
    shutil.copytree(SAMPLES / request.param, ".", dirs_exist_ok=True)


def stored(path):
    return json.loads(Path(path).read_bytes())


def paths_in(value, prefix=""):
    """Return the path of every key, however deep."""
    if isinstance(value, list):
        return {path for item in value for path in paths_in(item, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {
        p for key, item in items for p in (f"{prefix}.{key}", *paths_in(item, f"{prefix}.{key}"))
    }


@pytest.mark.parametrize(("source", "folder"), [("problem.yaml", "design"), ("model.yaml", "fit")])
def test_a_result_scores_the_same_and_is_made_again_with_all_its_keys(cli, source, folder):
    before = stored(f"{folder}/result.json")

    scored = cli(f"evaluate {source} {folder}/result.json --json").json
    again = cli(
        before["command"].removeprefix("psoapps"), "--out", folder, "--resume", "--json"
    ).json

    assert scored["objective"] == pytest.approx(before["objective"], rel=1e-6)
    assert again["objective"] == pytest.approx(before["objective"], rel=1e-4)
    assert paths_in(before) - paths_in(again) == set()


def test_a_journal_is_resumed_without_evaluating_any_point_again():
    lines = map(json.loads, Path("journal/journal.jsonl").read_text().splitlines())
    evaluated = [
        line["outputs"]["drag"] for line in lines if "outputs" in line and not line["failure"]
    ]

    result = psoapps.solve("expensive.yaml", out="journal", resume=True)

    assert not Path("calls.log").exists()
    assert (result.evaluations, result.objective) == (10, min(evaluated))


def test_a_study_folder_is_resumed_without_a_new_run():
    runs = {path: path.read_bytes() for path in Path("study/runs").iterdir()}
    before = list(csv.DictReader(Path("study/runs.csv").read_text().splitlines()))

    result = psoapps.study("study.yaml", out="study", resume=True)

    assert {path: path.read_bytes() for path in Path("study/runs").iterdir()} == runs
    assert [run["objective"] for run in result.runs] == [float(r["objective"]) for r in before]
    assert before[0].keys() <= result.runs[0].keys()


@pytest.mark.parametrize(
    ("path", "command"),
    [
        ("problem.yaml", "solve problem.yaml"),
        ("model.yaml", "fit model.yaml"),
        ("study.yaml", "study study.yaml"),
        ("design/result.json", "evaluate problem.yaml design/result.json"),
        ("design/result.json", "solve problem.yaml --out design --resume"),
        ("journal/journal.jsonl", "solve expensive.yaml --out journal --resume"),
        ("study/study.json", "study study.yaml --out study --resume"),
    ],
)
def test_a_newer_format_is_refused_and_left_as_it_is(cli, path, command):
    newer = re.sub(r'(format"?: )\d+', r"\g<1>99", Path(path).read_text(), count=1)
    Path(path).write_text(newer)

    outcome = cli(command)

    assert (outcome.code, "format 99, from a newer psoapps" in outcome.err) == (2, True)
    assert Path(path).read_text() == newer


@pytest.mark.parametrize("folder", ["design", "fit"])
def test_a_result_loads_with_every_stored_value(folder):
    before = stored(f"{folder}/result.json")

    with pytest.warns(UserWarning, match="has only result.json"):
        result = psoapps.load(folder)

    assert json.loads(result_json(result)) == before
    assert isinstance(result, psoapps.FitResult) == (folder == "fit")
    assert result.plot().axes
