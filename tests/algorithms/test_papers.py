"""The steps of each paper's method, against the worked examples and independent code."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

import psoapps
from psoapps.algorithms.baselines.olpso import orthogonal_array
from psoapps.algorithms.holonic import AhpsoOptions, has_slowed
from psoapps.algorithms.operators.crossover import cross
from psoapps.algorithms.operators.graphs import (
    expert_probabilities,
    fdr_targets,
    forward_links,
    ring_leaders,
)
from psoapps.algorithms.operators.groups import group_labels
from psoapps.algorithms.operators.layers import assign_roles, count_outcomes
from psoapps.algorithms.operators.stream import open_stream


def solve_unrefined(algorithm, problem="sphere", evals=3000, dim=5, **options):
    keys = {"refine": False, "seed": 1, "evals": evals, "settings": {"dim": dim}}
    return psoapps.solve(problem, algorithm=algorithm, options=options, **keys)


@pytest.mark.parametrize(
    ("m1", "successes", "turns"),
    [(6, 0, "SSSSSSS"), (4, 0, "SSSSSFF"), (1, 0, "SSFFFFF"), (4, 1, "SSSSSS")],
)
def test_a_guide_is_used_for_the_turns_that_the_paper_implies(m1, successes, turns):
    (failures, renew), (scout_improved, following) = np.zeros((2, 1), int), np.zeros((2, 1), bool)
    seen = ""

    while assign_roles(failures, scout_improved, 6, m1, renew, following) or not renew[0]:
        stall = np.array([int(len(seen) >= successes)])
        seen += "SF"[int(following[0])]
        count_outcomes(failures, scout_improved, following, stall, np.ones(1), 0.0, m1)

    assert seen == turns


def test_dcpso_abs_is_chclpso_abs_and_its_own_best_ablation_is_chppso_abs():
    assert solve_unrefined("dcpso-abs").objective == solve_unrefined("chclpso-abs").objective
    assert (
        solve_unrefined("dcpso-abs", guide="own-best").objective
        == solve_unrefined("chppso-abs").objective
    )


def test_followers_alone_converge_faster_than_scouts_alone():
    assert (
        solve_unrefined("dcpso-abs", movers="followers").objective
        < solve_unrefined("dcpso-abs", movers="scouts").objective
    )


def test_a_users_guide_steers_the_layers(cli, write):
    write("mine.py", "def centre(layer, points, values, rng):\n    return 0 * points[layer]\n")

    result = cli(
        "solve rastrigin --algo chclpso-abs --no-refine --evals 9000 --json --option "
        "guide=mine.py:centre"
    ).json

    assert result["objective"] < 1e-3
    assert result["options"]["guide"] == "mine.py:centre"


def test_a_shrinking_swarm_ends_with_its_final_size():
    search = psoapps.AskTell(
        [(-1, 1)] * 3,
        method="spadepso",
        max_evals=3000,
        rng=1,
        options={"population": 80, "final_size": 8, "bounds": "clip"},
    )
    sizes = []
    while not search.done:
        sizes.append(len(points := search.ask()))
        search.tell((points**2).sum(axis=1))

    assert (sizes[0], sizes[-2]) == (80, 8)
    assert sizes == sorted(sizes, reverse=True)


def test_spa_catlepso_starts_with_forward_links_and_three_experts():
    assert np.flatnonzero(forward_links(6, 2)[4]).tolist() == [0, 4, 5]
    assert expert_probabilities(40, 3) == pytest.approx([0.175592, 0.166588, 0.157820], abs=1e-6)


@given(st.integers(2, 8))
def test_crossover_exchanges_one_slice_that_never_holds_the_first_coordinate(dimension):
    children = cross(
        np.zeros(dimension), np.ones((200, dimension)), open_stream(np.random.default_rng(1))
    )

    assert (children[::2] + children[1::2] == 1).all()
    slices = {(row.argmax(), row.sum()) for row in children[::2]}
    assert slices == {(s, e - s) for s in range(1, dimension) for e in range(s + 1, dimension + 1)}


@given(st.integers(0, 999), st.sampled_from(["cluster", "entropy"]))
def test_groups_are_scipys_single_linkage(seed, method):
    rng = np.random.default_rng(seed)
    distances = pdist(rng.random((20, 3)))
    expected = fcluster(
        linkage(distances if method == "cluster" else distances.max() - distances), 4, "maxclust"
    )

    labels, even = (
        group_labels(method, squareform(distances), 4, balanced, rng) for balanced in (False, True)
    )

    assert ((labels[:, None] == labels) == (expected[:, None] == expected)).all()
    assert np.bincount(even).tolist() == [5] * 4


@pytest.mark.parametrize(
    ("gains", "switches"),
    [([10, 8, 2], True), ([10, 2, 1.9], False), ([10, 1, 5], False), ([0, 0, 0], False)],
)
def test_the_wide_phase_ends_when_gains_fall_ever_faster(gains, switches):
    assert has_slowed(gains, AhpsoOptions()) == switches


@pytest.mark.parametrize("plan", ["s-s", "e-e", "s-e", "e-s"])
def test_ahpso_ends_itself(plan):
    result = solve_unrefined("ahpso", evals=200_000, dim=3, plan=plan, population=20)

    assert (result.stop, result.objective < 1e-12) == ("converged", True)
    assert result.evaluations < 200_000


def test_too_few_particles_for_the_groups_are_refused():
    with pytest.raises(psoapps.InputError, match="population of 10"):
        solve_unrefined("hpso", population=9)


@given(st.integers(2, 40))
def test_every_two_columns_of_an_orthogonal_array_hold_each_pair_equally_often(dimension):
    levels = 2 * orthogonal_array(dimension) - 1

    assert (levels.T @ levels == len(levels) * np.eye(dimension)).all()
    assert dimension < len(levels) <= 2 * dimension


def test_neighbours_are_chosen_on_the_ring_or_by_fitness_distance_ratio():
    best_x, best_f = np.array([[0.0, 0], [1, 9], [4, 1]]), np.array([9.0, 5, 1])

    assert ring_leaders(np.array([3.0, 4, 5, 6, 1])).tolist() == [4, 0, 1, 4, 4]
    assert fdr_targets(best_x, best_f)[0].tolist() == [1, 1]


def test_a_users_generator_is_an_algorithm_with_options(cli, write):
    write(
        "mine.py",
        "def scatter(context, size=5):\n    while True:\n"
        "        yield 99 * context.box.sample(context.rng, size)\n",
    )

    result = cli(
        "solve sphere --set dim=2 --algo mine.py:scatter --option size=7 --no-refine "
        "--evals 70 --json"
    ).json

    assert (result["evaluations"], result["options"]) == (70, {"size": 7})
    assert max(map(abs, result["variables"].values())) <= 5.12


@pytest.mark.parametrize(
    ("body", "code", "message"),
    [
        ("return 1", 2, "is no algorithm"),
        ("yield [1, 2, 3]", 1, "shape (1, 3)"),
        ("yield 1 / 0", 1, "ZeroDivisionError on line 2"),
    ],
)
def test_a_faulty_generator_gets_a_message(cli, write, body, code, message):
    outcome = cli(
        "solve sphere --algo", write("mine.py", f"def search(context):\n    {body}\n") + ":search"
    )

    assert (outcome.code, message in outcome.err) == (code, True)
