"""`auto` on black boxes without constraints. Each landscape has a minimum that is known exactly."""

import numpy as np
import pytest
from scipy.stats import ortho_group

import psoapps

SIZE = 8
BOUNDS = [(-5, 5)] * SIZE
CENTRE = np.linspace(-3, 2, SIZE)
ROTATION = ortho_group.rvs(SIZE, random_state=0)


def sharp_valley(x):
    """It is tilted and has a kink along its floor, so it defeats swarms and gradients alike."""
    return np.abs(np.logspace(0, 3, SIZE) * (ROTATION @ (x - CENTRE))).sum()


def rastrigin(x):
    return ((x - CENTRE) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - CENTRE)))).sum()


@pytest.mark.parametrize("landscape", [sharp_valley, rastrigin])
def test_landscapes_that_need_different_searches_are_solved_on_one_budget(landscape):
    result = psoapps.minimize(landscape, BOUNDS, max_evals=2_000 * SIZE, rng=1)

    assert result.x == pytest.approx(CENTRE, abs=1e-5)


def test_every_kind_of_search_confirms_a_single_basin_and_the_run_ends_early():
    result = psoapps.solve("sphere", settings={"dim": 5}, seed=1)

    assert {"spadepso", "cma-es", "descents"} <= {stage.name for stage in result.stages}
    assert (result.stop, result.agreement.agreeing) == ("converged", 4)
    assert result.evaluations < 10_000


@pytest.mark.parametrize("budget", [501, 777, 3_001])
def test_restarts_that_disagree_spend_the_budget_exactly_and_keep_the_best_point(budget):
    seen = []

    def rugged(x):
        seen.append(np.nan if x[0] > 4 else rastrigin(ROTATION @ x))
        return seen[-1]

    result = psoapps.minimize(rugged, BOUNDS, max_evals=budget, rng=2)

    assert result.nfev == len(seen) == budget
    assert result.fun == np.nanmin(seen)
