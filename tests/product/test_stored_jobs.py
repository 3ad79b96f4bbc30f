"""The files of the jobs that the second release added, as it stored them. They are never edited.

The one change is that each model.yaml names its data by a relative path.
"""

import json
import shutil
from pathlib import Path

import pytest

import psoapps
from psoapps.report.serialize import result_json

SAMPLES = Path(__file__).with_name("stored") / "second-release"


@pytest.fixture(autouse=True)
def _copied(_work_in_a_scratch_folder):
    shutil.copytree(SAMPLES, ".", dirs_exist_ok=True)


def stored(folder):
    return json.loads(Path(folder, "result.json").read_bytes())


@pytest.mark.parametrize("folder", sorted(path.parent.name for path in SAMPLES.glob("*/*.json")))
def test_a_result_loads_with_every_stored_value(folder):
    assert json.loads(result_json(psoapps.load(folder))) == stored(folder)


@pytest.mark.parametrize(
    ("source", "point"),
    [
        ("model.yaml", "fit/result.json"),
        ("trial.yaml", "population/result.json"),
        ("design.yaml", "reliable/result.json"),
        ("polyphase", "radar/result.json"),
    ],
)
def test_a_result_scores_the_same(source, point):
    before = stored(Path(point).parent)["objective"]

    assert psoapps.evaluate(source, point).objective == pytest.approx(before, rel=1e-3)


def test_a_stored_fit_gives_the_stored_forecast():
    before = psoapps.load("prediction").predicted

    again = psoapps.predict("fit", times="0:8:4", seed=1).predicted

    for column in ("estimate", "low", "high"):
        assert again[column] == pytest.approx(before[column], rel=1e-3, abs=1e-6)


def test_a_stored_campaign_gives_the_stored_suggestion(cli):
    cli("suggest rig.yaml runs.csv --count 1 --seed 1 --out again")

    before, again = (
        float(Path(folder, "suggested.csv").read_text().split()[1].split(",")[0])
        for folder in ("suggestion", "again")
    )
    assert again == pytest.approx(before, abs=0.1)
