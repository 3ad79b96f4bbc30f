from pathlib import Path

import pytest


def test_a_point_is_evaluated_without_writing_anything(cli):
    Path("point.yaml").write_text("x3: 3\nx1: 1e0\nx2: 2")

    outcome = cli("evaluate ssrp point.yaml --set n=3 --json")

    assert outcome.code == 0
    assert outcome.json["objective"] == pytest.approx(0.98999250)
    assert outcome.json["variables"] == {"x1": 1, "x2": 2, "x3": 3}
    assert outcome.json["details"]["peak_sidelobe"] == pytest.approx(2 * 0.98999250)
    assert list(Path().iterdir()) == [Path("point.yaml")]


def test_a_result_is_evaluated_with_its_own_settings(cli):
    solved = cli("solve ssrp --set n=4 --set variant=cec2011 --evals 30 --out a --json").json

    checked = cli("evaluate ssrp a/result.json --out b --json").json

    assert checked["objective"] == pytest.approx(solved["objective"], rel=1e-12)
    assert Path("b/code.csv").read_text() == Path("a/code.csv").read_text()


def test_a_point_beyond_its_bounds_is_not_feasible(cli):
    Path("point.yaml").write_text("x1: 6")

    outcome = cli("evaluate sphere point.yaml --set dim=1")

    assert outcome.code == 3
    assert "bounds of x1" in outcome.out


def test_angles_that_look_like_degrees_get_a_warning(cli):
    Path("point.yaml").write_text("x1: 90\nx2: -1")

    outcome = cli("evaluate ssrp point.yaml --set n=2")

    assert outcome.code == 0
    assert "turn: x1. Angles are read as radians" in outcome.err


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x1: 1", "no value for x2"),
        ("x1: 1\nx2: 2\nx3: 3", "line 3: unknown variable 'x3'"),
        ("x1: 1\nx2: wide", "line 2: 'x2' is 'wide'"),
        ("[1, 2]", "`name: value`"),
        ('{"format": 99, "variables": {}}', "newer psoapps"),
        (None, "can't read it"),
    ],
)
def test_a_bad_point_is_refused(cli, content, message):
    if content:
        Path("point.yaml").write_text(content)

    outcome = cli("evaluate sphere point.yaml --set dim=2")

    assert outcome.code == 2
    assert outcome.err.startswith("error: point.yaml")
    assert message in outcome.err


def test_a_result_is_not_replaced_by_its_own_evaluation(cli):
    stored = cli("solve sphere --evals 30 --out out --json").out

    assert cli("evaluate sphere out/result.json --out out --overwrite").code == 2
    assert Path("out/result.json").read_text() == stored


@pytest.mark.parametrize(
    ("point", "code"),
    [("v: [1, 2]", 0), ("v[0]: 1\nv[1]: 2", 0), ("v: [1, 2.5]", 2), ("v: [1, 9]", 3)],
)
def test_a_vector_is_given_whole_or_by_entry_and_must_be_of_its_kind(cli, point, code):
    Path("p.yaml").write_text(
        "variables: {v: {size: 2, bounds: [0, 5], type: integer}}\nminimize: sum(v)"
    )
    Path("point.yaml").write_text(point)

    assert cli("evaluate p.yaml point.yaml").code == code
