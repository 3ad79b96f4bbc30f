import numpy as np
import pytest
from scipy import stats

import psoapps
from psoapps.algorithms.operators.differential import SuccessHistory
from psoapps.algorithms.operators.stream import open_stream


@pytest.fixture
def history():
    return SuccessHistory(2, open_stream(np.random.default_rng(1)))


def test_rates_follow_a_truncated_cauchy_and_a_normal_law(history):
    steps, crossovers = history.draw(20_000).T

    cauchy = stats.cauchy(0.5, 0.1)
    assert steps.min() > 0
    assert np.mean(steps == 1) == pytest.approx(cauchy.sf(1) / cauchy.sf(0), abs=0.006)
    assert stats.kstest(crossovers, stats.norm(0.5, 0.1).cdf).pvalue > 0.01


def test_memory_takes_weighted_lehmer_means_and_retires_a_zero_rate_for_good(history):
    rates = np.array([[0.2, 0.0], [0.8, 0.0], [0.9, 0.9]])

    history.learn(rates, np.zeros(3))
    assert (history.memory == 0.5).all()
    history.learn(rates, np.array([3.0, 1.0, 0.0]))
    assert history.memory[0, 0] == pytest.approx((3 * 0.04 + 0.64) / (3 * 0.2 + 0.8))
    for _ in range(2):
        history.learn(rates, np.array([0.0, 0.0, 1.0]))
    assert np.mean(history.draw(4000)[:, 1] == 0) == pytest.approx(0.5, abs=0.03)


def test_the_population_shrinks_linearly_from_18_a_variable_to_4():
    search, sizes = psoapps.AskTell([(-1, 1)] * 5, method="l-shade", max_evals=5000, rng=1), {}
    while not search.done:
        sizes[search.nfev] = len(points := search.ask())
        search.tell((points**2).sum(axis=1))

    sizes.popitem()  # The budget cuts the last batch short.
    assert sizes == {spent: int(90 - 86 * spent / 5000 + 0.5) for spent in sizes}


@pytest.mark.parametrize("name", ["rosenbrock", "rastrigin"])
def test_it_solves_ten_dimensions_unaided(name):
    result = psoapps.solve(
        name, settings={"dim": 10}, algorithm="l-shade", refine=False, evals=100_000, seed=1
    )

    assert result.objective < 1e-8
