import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from psoapps.core.space import Space
from psoapps.core.variables import Variable

SPACE = Space(
    [
        Variable("real", -2, 3),
        Variable("log", 1e-6, 0.3, log=True),
        Variable("fixed", 0.7, 0.7),
        Variable.stepped("integer", -1, 2, 1),
        Variable.stepped("stepped", 0.1, 0.75, 0.2),
        Variable.stepped("count", 1, 1000, 1, log=True),
        Variable.catalogue("wire", [0.5, 0.207, 40, 0.225]),
        Variable.labelled("alloy", ["steel", "brass"]),
    ]
)


def test_the_corners_of_the_box_are_exactly_the_ends_of_each_range():
    lowest, highest = SPACE.decode(np.array([SPACE.box.lower, SPACE.box.upper]))

    assert list(SPACE.present(lowest).values()) == [-2, 1e-6, 0.7, -1, 0.1, 1, 0.207, "steel"]
    assert list(SPACE.present(highest).values()) == [3, 0.3, 0.7, 2, 0.7, 1000, 40, "brass"]


@pytest.mark.parametrize(
    ("column", "allowed"),
    [(3, [-1, 0, 1, 2]), (4, [0.1, 0.3, 0.5, 0.7]), (6, [0.207, 0.225, 0.5, 40])],
)
def test_discrete_values_are_clean_and_equally_likely(column, allowed):
    values = SPACE.decode(SPACE.box.sample(np.random.default_rng(1), 20_000))[:, column]

    found, counts = np.unique(values, return_counts=True)
    assert found.tolist() == allowed
    assert counts / 20_000 == pytest.approx([0.25] * 4, abs=0.015)


@given(st.integers(0, 9999))
def test_encoding_and_numbering_undo_decoding(seed):
    points = SPACE.box.sample(np.random.default_rng(seed), 1)
    values = SPACE.decode(points)

    assert SPACE.decode(SPACE.encode(values)) == pytest.approx(values, rel=1e-12)
    renumbered = SPACE.with_numbers(points[0], SPACE.numbers(points[0])[None])
    assert np.array_equal(SPACE.decode(renumbered), values)
