from pathlib import Path

import moocore
import numpy as np
import pytest

import psoapps
from psoapps.engine.front import hypervolume


def polygon(count, **more):
    """The squared distances to a polygon's corners. Its front is the polygon's inside."""
    angles = 2 * np.pi * np.arange(count) / count
    distances = (f"(x - {np.cos(a):.12f})^2 + (y - {np.sin(a):.12f})^2" for a in angles)
    objectives = {f"f{i}": formula for i, formula in enumerate(distances)}
    return {"variables": {"x": [-9, 9], "y": [-9, 9]}, "minimize": objectives, **more}


def points(result):
    return np.array([[row["x"], row["y"]] for row in result.front])


@pytest.mark.parametrize("count", [4, 10])
def test_the_front_fills_the_polygon_and_its_knee_is_the_centre(count):
    result = psoapps.solve(
        psoapps.Problem(**polygon(count)), seed=1, runs=2, evals=6_000, out="out"
    )

    inside = np.random.default_rng(1).uniform(-0.5, 0.5, (200, 1, 2))
    assert np.linalg.norm(points(result), axis=1).max() < 1.05
    assert np.linalg.norm(inside - points(result), axis=2).min(axis=1).max() < 0.25
    assert [result["x"], result["y"]] == pytest.approx([0, 0], abs=0.2)
    assert max(end["objectives"][name] for name, end in result.details["ends"].items()) < 1e-6
    assert "Rank correlations" in Path("out/report.html").read_text("utf-8")
    assert len(psoapps.load("out").plot().axes) == 1


def test_a_concave_front_is_reached_and_none_of_its_corners_is_called_a_knee():
    variables = {"x": {"bounds": [0, 1], "size": 5}, "z": {"bounds": [-1, 1], "size": 5}}
    objectives = {f"f{i}": f"(1 + sum(z^2)) * x[{i}] / sqrt(sum(x^2))" for i in range(5)}

    result = psoapps.solve(
        psoapps.Problem(variables=variables, minimize=objectives), seed=1, evals=20_000
    )

    radii = np.linalg.norm([[row[name] for name in objectives] for row in result.front], axis=1)
    assert np.median(radii) < 1.02
    assert any(line.startswith("Balanced:") for line in result.summary)


def test_surrogates_find_the_polygon_in_few_evaluations():
    result = psoapps.solve(psoapps.Problem(**polygon(6)), seed=1, evals=60)

    assert (np.linalg.norm(points(result), axis=1) < 1.05).sum() > 15  # By chance, one would be.


def test_a_study_ranks_fronts_in_eight_objectives(write):
    weak = {"name": "mopso", "label": "few", "options": {"archive": 3}}
    problems = [str(write("p.yaml", polygon(8)))]

    plan = {"problems": problems, "algorithms": ["auto", weak], "runs": 2, "evals": 2_000}

    assert [row["algorithm"] for row in psoapps.study(plan, out="out").ranks] == ["auto", "few"]


@pytest.mark.parametrize("count", [6, 10])
def test_the_estimated_hypervolume_is_near_the_exact_one(count):
    front = np.random.default_rng(1).dirichlet(np.ones(count), 15) ** 0.5
    box = np.array([np.zeros(count), np.ones(count)])

    exact = moocore.hypervolume(front, ref=[1.1] * count) / 1.1**count

    assert hypervolume(front, box) == pytest.approx(exact, rel=0.01)
