from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psoapps.discovery.subsets import Regression, Rules, best_first_search


def squares(columns, target, subset):
    chosen = columns[:, list(subset)]
    return np.sum((target - chosen @ np.linalg.lstsq(chosen, target)[0]) ** 2)


@given(st.integers(0, 999), st.sets(st.integers(0, 5), max_size=4))
def test_every_add_drop_and_swap_costs_what_a_fresh_regression_says(seed, chosen):
    rng, subset = np.random.default_rng(seed), tuple(sorted(chosen))
    columns, target = rng.normal(size=(20, 6)) * np.logspace(-3, 3, 6), rng.normal(size=20)

    table = Regression(columns, target).neighbours(subset)

    for dropped, added in np.ndindex(table.shape):
        other = {*subset[:dropped], *subset[dropped + 1 :], added} - {6}
        assert table[dropped, added] == pytest.approx(squares(columns, target, other), rel=1e-7)


@given(st.integers(0, 999))
def test_the_search_keeps_to_the_rules_and_finds_the_best_admissible_subset(seed):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(40, 7))
    target = columns @ rng.normal(size=7)
    rules = Rules(
        np.ones(7), np.arange(7) != 1, np.arange(7) == 0, np.array([0, 0, 1, 1, 0, 0, 0]), 4
    )

    def is_admissible(subset):
        return 0 in subset and 1 not in subset and not {2, 3} <= set(subset)

    found = best_first_search(
        Regression(columns, target), rules, lambda x: 40 * np.log(x), [(0,)], 6
    )

    admissible = [s for size in range(5) for s in combinations(range(7), size) if is_admissible(s)]
    assert set(found) <= set(admissible)
    assert min(found, key=found.get) == min(
        admissible, key=lambda s: 40 * np.log(squares(columns, target, s)) + len(s)
    )
