import json
import re
from pathlib import Path

import pytest

from psoapps.core.paths import CONFIGS


@pytest.mark.parametrize(
    ("kind", "key"), [("problem", "minimize"), ("model", "equations"), ("study", "sweep")]
)
def test_a_schema_is_printed_or_written(cli, kind, key):
    printed = cli(f"schema {kind}").json
    written = cli(f"schema {kind} --out editor/schema.json")

    assert key in printed["properties"]
    assert written.code == 0
    assert json.loads(Path("editor/schema.json").read_text()) == printed


def test_a_misspelt_kind_gets_the_nearest(cli):
    refused = cli("schema modle")

    assert refused.code == 2
    assert "Did you mean 'model'?" in refused.err


def test_another_file_is_replaced_only_when_asked(cli):
    Path("beam.yaml").write_text("mine")

    assert cli("schema problem --out beam.yaml").code == 2
    assert Path("beam.yaml").read_text() == "mine"
    assert cli("schema problem --out beam.yaml --overwrite").code == 0
    assert cli("schema problem --out beam.yaml").code == 0  # It is the same by now.


def test_a_folder_is_no_place_for_a_schema(cli):
    refused = cli("schema problem --out .")

    assert refused.code == 2
    assert "Give another name" in refused.err


def test_an_example_can_come_with_the_schemas_that_its_files_name(cli):
    copied = cli("example outbreak-forecast start --schemas")

    assert copied.out.endswith("psoapps fit start/outbreak.yaml start/outbreak.csv\n")
    for file, kind in (("outbreak.yaml", "model"), ("outbreak-scenarios.yaml", "scenarios")):
        first, rest = Path("start", file).read_bytes().split(b"\n", 1)
        [name] = re.findall(r"^# yaml-language-server: \$schema=(.+)", first.decode())
        assert json.loads(Path("start", name).read_text()) == cli(f"schema {kind}").json
        assert rest == (CONFIGS / "fit" / file).read_bytes()
