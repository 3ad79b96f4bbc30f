import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from psoapps.algorithms.operators import graphs, motion
from psoapps.algorithms.operators.exemplars import learning_probabilities, rebuild_stalled
from psoapps.algorithms.operators.heterogeneous import HeterogeneousOptions, SubSwarms
from psoapps.algorithms.operators.stream import open_stream, uniform
from psoapps.algorithms.operators.swarm import Swarm, generation_clock
from psoapps.algorithms.operators.vote import turnout_ratios, vote
from psoapps.core.search import Box, Context


@pytest.fixture
def stream():
    return open_stream(np.random.default_rng(1))


def graph(*rows):
    return np.array([[j in row for j in range(len(rows))] for row in rows])


def nearest(x, degree):
    adjacency = np.ones((len(x), len(x)), dtype=bool)
    graphs.link_nearest(adjacency, x, np.ones(x.shape[1]), degree)
    return adjacency


def context(budget=1000):
    return Context(Box(np.zeros(3), np.ones(3)), budget, np.random.default_rng(1), np.empty((0, 3)))


@pytest.mark.parametrize("shift", [0, -3, -100])
def test_vote_gives_the_papers_example_whatever_the_sign_of_the_scores(shift):
    adjacency = graph({0, 1}, {0, 2, 4}, {0, 3}, {1, 2, 3, 4}, {1, 4})
    scores = np.array([2.0, 3, 1, 4, 5]) + shift

    assert turnout_ratios(adjacency, scores) == pytest.approx(
        [1.653439, 0.862366, 2.810568, 0, 0], abs=1e-6
    )
    assert vote(adjacency, scores) == 2


def test_the_winner_is_not_the_best_particle_until_experts_are_seen():
    adjacency = nearest(np.array([[0.0], [1], [3], [7], [15]]), 2)
    scores = np.array([2.0, 3, 4, 5, 1])

    assert np.array_equal(adjacency, graph({0, 1}, {0, 1}, {1, 2}, {2, 3}, {3, 4}))
    theta = [1.801802, 0.943396, 1.041667, 0, 1.162791]
    assert turnout_ratios(adjacency, scores) == pytest.approx(theta, abs=1e-6)
    assert vote(adjacency, scores) == 0

    adjacency[2, 4] = adjacency[3, 4] = True
    assert turnout_ratios(adjacency, scores) == pytest.approx(
        [1.801802, 0, 0, 0, 3.488372], abs=1e-6
    )
    assert vote(adjacency, scores) == 4


def test_with_infinite_scores_each_votes_for_the_first_it_sees():
    adjacency = graph({0, 1}, {0, 2, 4}, {0, 3}, {1, 2, 3, 4}, {1, 4})

    assert np.array_equal(
        turnout_ratios(adjacency, np.full(5, np.inf)), turnout_ratios(adjacency, np.arange(5.0))
    )


@given(st.integers(2, 25), st.integers(1, 9), st.integers(1, 30), st.integers(0, 999))
def test_nearest_graph_agrees_with_a_stable_sort_despite_ties(size, dimension, degree, seed):
    x = np.random.default_rng(seed).integers(3, size=(size, dimension)).astype(float)
    distances = cdist(x, x, "sqeuclidean") - np.eye(size)

    expected = graph(*map(set, np.argsort(distances, kind="stable")[:, :degree]))
    assert np.array_equal(nearest(x, degree), expected)


def test_experts_are_seen_as_often_as_their_rank_says(stream):
    chances = graphs.expert_probabilities(40, 5)
    assert chances == pytest.approx([0.123361, 0.110708, 0.099055, 0.088346, 0.078530], abs=1e-6)

    links = np.zeros((2000, 40, 40), dtype=bool)
    for adjacency in links:
        graphs.link_experts(adjacency, -np.arange(40.0), chances, stream)
    assert links.mean(axis=(0, 1))[::-1] == pytest.approx([*chances, *[0] * 35], abs=0.004)


def test_learning_probabilities_match_the_check_values():
    assert learning_probabilities(40, 0, 0.25)[[0, 14, 29, 38, 39]] == pytest.approx(
        [0, 0.000400, 0.019237, 0.193454, 0.25], abs=1e-6
    )
    assert learning_probabilities(20, 0.05, 0.45)[[0, 9, 17, 19]] == pytest.approx(
        [0.05, 0.052310, 0.207045, 0.5], abs=1e-6
    )


def test_exemplars_come_from_tournaments_in_the_pool_and_only_when_stalled(stream):
    best_x = np.arange(4.0)[:, None].repeat(20_000, axis=1)  # Each value is its owner's index.
    exemplars, stall = np.full_like(best_x, -1), np.array([5, 6, 6, 7])
    pc, pools = np.array([1, 1, 0.25, 0]), np.full(4, 2)

    rebuild_stalled(
        exemplars,
        np.zeros(exemplars.shape, int),
        False,
        best_x,
        np.arange(4.0),
        stall,
        6,
        pc,
        pools,
        stream,
    )

    assert stall.tolist() == [5, 0, 0, 0]
    assert (exemplars[0] == -1).all()
    assert np.bincount(exemplars[1].astype(int)) / 20_000 == pytest.approx([0.75, 0.25], abs=0.01)
    assert np.mean(exemplars[2] != 2) == pytest.approx(0.25, abs=0.01)
    assert np.sum(exemplars[3] != 3) == 1


@pytest.mark.parametrize(("population", "explorers"), [(40, 15), (20, 8), (12, 5), (5, 2)])
def test_three_in_eight_explore_with_halves_rounded_up(population, explorers):
    options = HeterogeneousOptions(population=population)

    assert len(SubSwarms(context(), Swarm(context(), options), options).explorers) == explorers


def test_generation_clock_reaches_one_and_stays():
    clock = generation_clock(context(budget=170), population=40)

    assert [next(clock) for _ in range(6)] == [0.25, 0.5, 0.75, 1, 1, 1]


def test_stream_is_splitmix64():
    # Its published first output for seed 0 is 0xE220A8397B1DCDAF.
    assert uniform(np.ones(1, dtype=np.uint64)) == (0xE220A8397B1DCDAF >> 11) / 2**53


def test_attraction_draws_afresh_for_each_particle_and_coordinate(stream):
    v, x = np.ones((101, 100)), np.zeros((101, 100))

    motion.attract(v, x, 1, 101, 0.5, 2.0, np.full((1, 100), 3.0), stream)

    r = (v[1:] - 0.5) / 6
    assert (v[0] == 1).all()
    assert len(np.unique(r)) == r.size
    assert stats.kstest(r.ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(("clip", "moved", "count"), [(False, 1.1, 1), (True, 1.0, 2)])
def test_a_particle_that_leaves_is_skipped_or_clipped(clip, moved, count):
    x, v = np.array([[0.9], [0.5]]), np.array([[5.0], [-0.1]])
    inside, batch = np.zeros(2, dtype=np.int64), np.zeros((2, 1))

    assert motion.advance(x, v, np.array([[0], [1], [0.2]]), clip, inside, batch) == count
    assert x.ravel() == pytest.approx([moved, 0.4])
    assert v.ravel().tolist() == [0.2, -0.1]
    assert np.array_equal(batch[:count], x[inside[:count]])
