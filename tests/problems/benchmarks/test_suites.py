import sys

import numpy as np
import pytest

import psoapps
from psoapps.workflows.problems import load_problem

POINTS = np.random.default_rng(1).uniform(-100, 100, (3, 10))


def values(name):
    return load_problem(name, {}).evaluate(POINTS).objective


@pytest.mark.parametrize("number", [1, 3, 9, 23])
def test_the_two_suites_that_share_a_cache_do_not_spoil_each_other(number):
    pygmo, _ = pytest.importorskip("pygmo"), pytest.importorskip("minionpy")
    values("cec2017-f30")
    later = values(f"cec2017-f{number}")

    earlier = values(f"cec2014-f{number}")

    independent = pygmo.problem(pygmo.cec2014(prob_id=number, dim=10))
    assert earlier == pytest.approx([independent.fitness(x)[0] for x in POINTS], rel=1e-9)
    assert values(f"cec2017-f{number}").tolist() == later.tolist()


@pytest.mark.parametrize(
    ("name", "least"), [("cec2013-f1", -1400), ("cec2014-f2", 200), ("cec2017-f3", 300)]
)
def test_the_stated_minimum_is_reached_and_not_beaten(name, least):
    pytest.importorskip("pygmo" if "2013" in name else "minionpy")

    result = psoapps.solve(name, algorithm="l-shade", refine=False, evals=60_000, seed=1)

    assert result.details["best_known"] == least
    assert 0 <= result.objective - least < 1e-6


def test_cec2013s_minima_skip_zero_and_its_odd_functions_say_so():
    pytest.importorskip("pygmo")

    assert [load_problem(f"cec2013-f{n}", {}).best_known.value for n in (14, 15)] == [-100, 100]
    assert "pygmo's version" in load_problem("cec2013-f5", {}).warnings[0]


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("cec2017-f2", {}, "unknown function"),
        ("cec2014", {}, "in a study"),
        ("cec2017-f11", {"dim": 20}, "10, 30, 50 or 100"),
    ],
)
def test_what_the_packages_would_get_wrong_is_refused(name, settings, message):
    with pytest.raises(psoapps.InputError, match=message):
        psoapps.solve(name, settings=settings)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "minionpy", None)

    with pytest.raises(psoapps.InputError, match=r'pip install "psoapps\[suites\]"'):
        psoapps.solve("cec2014-f1")
