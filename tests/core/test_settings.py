import pytest

from psoapps import InputError
from psoapps.algorithms import ALGORITHMS
from psoapps.core.settings import Schedule, as_record, configure, number, schedule, whole


@pytest.mark.parametrize("given", [200_000, "200000", "2e5", 2e5, "200_000", " 200000 "])
def test_a_whole_number_may_be_written_in_any_usual_way(given):
    assert whole(1, 10**6).read("evals", given) == 200_000


def test_a_large_seed_keeps_every_digit():
    assert whole(0, 2**63).read("seed", "9007199254740993") == 9007199254740993


@pytest.mark.parametrize(
    "given", [0, 2.5, "2.5", True, "nan", "inf", "", "ten", None, [3], 10**400]
)
def test_other_values_are_refused_with_the_allowed_range(given):
    with pytest.raises(InputError, match=r"n can't be .* from 1 to 1,000"):
        whole(1, 1000).read("n", given)


@pytest.mark.parametrize("given", [0, -1, "nan", "inf"])
def test_a_positive_number_is_finite_and_above_zero(given):
    with pytest.raises(InputError, match="above 0"):
        number(positive=True).read("time", given)


@pytest.mark.parametrize(
    ("given", "expected"), [("0.9:0.4", (0.9, 0.4)), ([0.9, 0.4], (0.9, 0.4)), (0.7, (0.7, 0.7))]
)
def test_a_schedule_is_two_ends_or_a_constant(given, expected):
    assert schedule(0, 1).read("inertia", given) == Schedule(*expected)


@pytest.mark.parametrize("name", ALGORITHMS.entries)
def test_recorded_options_read_back_the_same(name):
    options = ALGORITHMS.load(name).options

    assert configure(options, as_record(options()), "option") == options()
