import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import psoapps
from psoapps.algorithms.operators.pareto import Archive
from psoapps.engine.front import hypervolume, igd
from psoapps.workflows.problems import load_problem

# Its front is y = 0 and 0 <= x <= 2, where sqrt(near) + sqrt(far) = 2.
BOWLS = {
    "variables": {"x": [-5, 5], "y": [-5, 5]},
    "minimize": {"near": "x^2 + y^2", "far": "(x - 2)^2 + y^2"},
}


def columns(front, *names):
    return np.array([[float(row[name]) for name in names] for row in front])


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def any_dominated(f):
    return ((f[:, None] <= f).all(axis=2) & (f[:, None] < f).any(axis=2)).any()


def test_the_front_its_ends_and_its_knee_are_those_of_the_formula():
    result = psoapps.solve(psoapps.Problem(**BOWLS), seed=1, evals=6_000)

    f = columns(result.front, "near", "far")
    assert np.sqrt(f).sum(axis=1) == pytest.approx(2, abs=0.02)
    assert f.min(axis=0) == pytest.approx(0, abs=1e-6)
    assert result.details["knee"]["variables"]["x"] == pytest.approx(1, abs=0.1)
    assert result.evaluations <= 6_000


def test_each_row_of_the_beam_is_feasible_and_undominated_when_evaluated_again(cli):
    cli("example beam-tradeoff")

    stored = cli("solve beam-tradeoff.yaml --seed 1 --evals 8000 --out out --json").json

    h, length, t, b, cost, deflection = columns(
        rows("out/front.csv"), "h", "l", "t", "b", "cost", "deflection"
    ).T
    radius = np.hypot(length, h + t) / 2
    direct = 6000 / (2**0.5 * h * length)
    twist = (14 + length / 2) * radius * direct / (2 * (length**2 / 12 + (h + t) ** 2 / 4))
    shear = np.sqrt(direct**2 + direct * twist * length / radius + twist**2)
    assert stored["objective"] is None
    assert cost == pytest.approx(1.10471 * h**2 * length + 0.04811 * t * b * (14 + length))
    assert deflection == pytest.approx(2.1952 / (t**3 * b))
    assert (np.array([shear / 13600, 504000 / (b * t**2) / 30000, h / b]) <= 1 + 1e-6).all()
    assert not any_dominated(np.column_stack([cost, deflection]))
    assert deflection.min() == pytest.approx(2.1952 / 5000)


def test_mixed_variables_and_a_maximised_objective():
    problem = psoapps.Problem(
        variables={"n": {"bounds": [1, 6], "type": "integer"}, "x": [0, 1]},
        minimize={"cost": "n^2 + (x - 0.5)^2"},
        maximize={"yield_": "n"},
        constraints=["n <= 5"],
    )

    front = psoapps.solve(problem, seed=1, evals=3_000).front

    assert [row["n"] for row in front] == [1, 2, 3, 4, 5]
    assert [row["cost"] for row in front] == pytest.approx([1, 4, 9, 16, 25], abs=1e-3)


def test_a_front_is_traced_along_an_equality():
    problem = psoapps.Problem(**BOWLS, constraints=["y == 1"])

    points = columns(psoapps.solve(problem, seed=1, evals=6_000).front, "x", "y")

    assert points[:, 1] == pytest.approx(1, abs=1e-5)
    assert np.diff([0, *points[:, 0], 2]).max() < 0.2


def test_objectives_that_agree_give_one_design_and_the_reason(cli, write):
    agreeing = BOWLS | {"minimize": {"a": "1 + x^2 + y^2", "b": "3 + 2*x^2 + y^4"}}

    done = cli("solve --seed 1 --evals 5000 --out out", write("p.yaml", json.dumps(agreeing)))

    assert len(rows("out/front.csv")) == 1
    assert "don't conflict" in done.out


def test_the_key_figures_are_the_reach_of_each_objective(cli, write):
    line = {"variables": {"x": [1, 3]}, "minimize": {"mass": "x"}, "maximize": {"reach": "10 * x"}}

    cli("solve --seed 1 --evals 2000 --out out", write("p.yaml", line | {"unit": {"mass": "kg"}}))

    figures = re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", Path("out/report.html").read_text("utf-8"))
    assert figures == [("mass (kg)", "1 to 3"), ("reach", "10 to 30")]


def test_one_design_from_a_tiny_budget_is_not_put_down_to_the_objectives_alone(cli):
    said = cli("solve zdt1 --seed 1 --evals 1").out

    assert "judging by 1 evaluation" in said
    assert "a larger --evals" in said


def test_without_a_feasible_design_the_nearest_is_named(cli, write):
    path = write("p.yaml", json.dumps(BOWLS | {"constraints": {"beyond": "x >= 9"}}))

    done = cli("solve --seed 1 --evals 1000", path)

    assert (done.code, "violates beyond" in done.out) == (3, True)


def test_an_expensive_problem_is_journalled_and_resumes_without_a_repeat(cli, write):
    write("model.py", "def f(x, y):\n    return {'a': x*x + y*y, 'b': (x - 2)**2 + y*y}\n")
    keys = {"python": "model.py:f", "expensive": True, "minimize": {"near": "a", "far": "b"}}
    write("p.yaml", json.dumps(BOWLS | keys))

    cli("solve p.yaml --seed 1 --evals 16 --out out")
    done = cli("solve p.yaml --evals 32 --out out --resume --json").json

    assert done["details"]["journal"] == {"evaluations": 32, "resumed": 16, "failed": 0}
    f = columns(rows("out/front.csv"), "near", "far")
    assert len(f) > 8
    assert np.median(np.sqrt(f).sum(axis=1)) < 2.05


def test_workers_do_not_change_the_front():
    fronts = [psoapps.solve("zdt1", seed=1, runs=2, evals=3_000, workers=n).front for n in (1, 2)]

    assert fronts[0] == fronts[1]


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("solve zdt1 --algo spadepso", "Choose from: auto, mopso"),
        ("solve ssrp --algo mopso", "is for several"),
        ("solve zdt1 --target 1", "no one --target"),
    ],
)
def test_a_method_for_another_number_of_objectives_is_refused(command, said, cli):
    done = cli(command)

    assert (done.code, said in done.err) == (2, True), done.err


def test_minimize_refuses_the_swarm_for_several_objectives():
    with pytest.raises(psoapps.InputError, match="is for several"):
        psoapps.minimize(sum, [(0, 1)], method="mopso")


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "dtlz2"])
def test_the_test_problems_agree_with_pymoo(name):
    ours = load_problem(name, {})
    theirs = pytest.importorskip("pymoo.problems").get_problem(name, n_var=len(ours.space))
    points = ours.space.box.sample(np.random.default_rng(1), 20)

    assert ours.evaluate(points).objectives == pytest.approx(theirs.evaluate(points))


def test_a_changing_front_is_followed_period_by_period():
    pytest.importorskip("pymoo")

    details = psoapps.solve("df1", seed=1, evals=12_000).details

    assert len(details["igd_by_period"]) == 12
    assert details["migd"] == pytest.approx(np.mean(details["igd_by_period"]))
    assert max(details["igd_by_period"][4:]) < 0.06


def test_a_study_compares_fronts_by_an_indicator():
    labelled = {"name": "mopso", "label": "lone", "options": {"population": 4, "offspring": 0}}
    plan = {"problems": ["zdt1"], "algorithms": ["auto", labelled], "runs": 2, "evals": 4_000}

    for indicator in ("hypervolume", "igd"):
        ranks = psoapps.study(plan | {"indicator": indicator}, out=indicator).ranks

        assert [row["algorithm"] for row in ranks] == ["auto", "lone"]


def test_the_indicators_of_a_small_front():
    ends = np.array([[0.0, 1], [1, 0]])

    assert hypervolume(ends, ends) == pytest.approx(0.21 / 1.21)
    assert igd(ends[:1], ends) == pytest.approx(2**0.5 / 2)


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.integers(3, 20))
def test_the_archive_is_bounded_undominated_and_keeps_its_ends(seed, objectives, size):
    rng, archive = np.random.default_rng(seed), Archive(size, objectives, objectives)
    batches = rng.dirichlet(np.ones(objectives), (3, 30)) + 0.05 * rng.random((3, 30, 1))

    for batch in batches:
        archive.offer(-batch, batch)

    assert len(archive) <= size
    assert not any_dominated(archive.f)
    assert np.array_equal(archive.x, -archive.f)
    assert np.array_equal(archive.f.min(axis=0), batches.min(axis=(0, 1)))


@pytest.mark.parametrize("algorithm", ["auto", "mopso"])
@pytest.mark.parametrize("budget", [1, 7, 203])
def test_any_budget_is_kept_though_points_fail(algorithm, budget):
    seen = []

    def near(x, y):
        seen.append(x)
        return np.nan if x < -2 else x * x + y * y

    problem = psoapps.Problem(**BOWLS | {"minimize": BOWLS["minimize"] | {"near": near}})

    result = psoapps.solve(problem, algorithm=algorithm, seed=1, evals=budget)

    assert result.evaluations <= budget
    assert all(row["x"] in seen and row["x"] >= -2 for row in result.front)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_branch_is_followed_to_where_it_overtakes_another(seed):
    """Size 1 is feasible only from x = 0.5, and there beats size 0 at once."""
    problem = psoapps.Problem(
        variables={"size": {"bounds": (0, 1), "type": "integer"}, "x": (0, 1), "y": (0, 1)},
        minimize={"price": "x", "waste": "1 - x - 0.2 * size + y"},
        constraints={"fits": "x >= 0.5 * size", "margin": "y >= 0.01 * size"},
    )

    front = psoapps.solve(problem, seed=seed, evals=20_000).front

    assert max(row["x"] for row in front if row["size"] == 0) < 0.5
    assert min(row["x"] for row in front if row["size"] == 1) == pytest.approx(0.5, abs=1e-6)
