import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from psoapps.engine.scoring import score

finite = st.floats(allow_nan=False, allow_infinity=False)


def scores(objective, slacks, sign=1.0, equality=False):
    filled = np.empty(len(objective))
    slacks = np.array(slacks, dtype=float)[:, None]
    score(np.array(objective, dtype=float), sign, slacks, np.array([equality]), 1e-3, filled)
    return filled


@given(finite, finite, st.floats(2e-11, 1e300))
def test_feasible_beats_infeasible_beats_failed_and_nothing_overflows(first, second, violation):
    feasible, infeasible, failed = scores([first, second, second], [0, -violation, np.nan])

    assert feasible < infeasible < failed == np.inf
    assert np.isfinite([feasible**2, infeasible**2]).all()


@given(st.lists(finite, min_size=1).map(sorted))
def test_feasible_points_keep_their_order_and_maximising_reverses_it(values):
    assert (np.diff(scores(values, [1] * len(values))) >= 0).all()
    assert (np.diff(scores(values, [1] * len(values), sign=-1.0)) <= 0).all()


def test_infeasible_points_are_ordered_by_violation_alone():
    assert np.argsort(scores([1, 3, 2], [-2e-9, -1e-9, -50])).tolist() == [1, 0, 2]


def test_an_equality_is_met_within_the_tolerance_on_either_side():
    met = scores([1, 2, 3, 4], [9e-4, -9e-4, 2e-3, -2e-3], equality=True)

    assert met[:2].tolist() == [1, 2]
    assert met[2] == met[3] > 1e100
