from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import odeint

import psoapps
from psoapps.algorithms import for_one_objective
from psoapps.problems.hiv.problem import decode, encode, hiv

TRUTH = {
    "C": {"1": 80, "C": -0.15, "C*V": -2e-5},
    "I": {"I": -0.55, "C*V": 2e-5},
    "V": {"I": 495, "V": -5.5, "C*V": -2e-5},
}
PRODUCTS = [(b, c) for b in range(3) for c in range(b, 3)]
FORMS = list(product(product([1, -1], repeat=4), range(2), PRODUCTS))  # In the paper's order.


def simulated(sizes, forms):
    def rates(x, _):
        derivatives = []
        for i, (k, form) in enumerate(zip(np.reshape(sizes, (3, 4)), forms, strict=True)):
            signs, a, (b, c) = FORMS[form - 1]
            other = [j for j in range(3) if j != i][a]
            derivatives.append(signs * k @ [x[i], x[other], x[b] * x[c], 1])
        return derivatives

    return odeint(rates, [100, 150, 50_000], np.arange(60), rtol=1e-11, atol=1e-11)


@given(st.lists(st.integers(1, 192), min_size=3, max_size=3))
def test_the_loss_is_the_papers_for_any_form(forms):
    sizes = [0.02, 1e-4, 0, 3, 0.01, 0, 0, 1, 0.03, 0.5, 0, 7]
    true_forms = [
        FORMS.index(((-1, 1, -1, 1), 0, (0, 2))),
        FORMS.index(((-1, 1, 1, 1), 0, (0, 2))),
        FORMS.index(((-1, 1, -1, 1), 1, (0, 2))),
    ]
    data = simulated(
        [0.15, 0, 2e-5, 80, 0.55, 0, 2e-5, 0, 5.5, 495, 2e-5, 0], np.add(true_forms, 1)
    )

    [loss] = hiv({}).evaluate(np.array([[*sizes, *forms]], dtype=float)).objective

    assert loss == pytest.approx(
        (((simulated(sizes, forms) - data) / [1, 1, 100]) ** 2).sum(), rel=1e-6
    )


@given(st.lists(st.integers(1, 192), min_size=3, max_size=3))
def test_encoding_undoes_decoding(forms):
    values = np.array([*range(1, 13), *forms], dtype=float)
    equations = decode(values[None])

    assert (
        encode(equations._replace(coefficients=equations.coefficients[0])).tolist()
        == values.tolist()
    )


@pytest.mark.parametrize(
    "keys", [{}, {"algorithm": "spadepso", "evals": 4000}, {"settings": {"bounds": "paper"}}]
)
def test_the_true_model_is_recovered(keys):
    result = psoapps.solve("hiv", seed=2, out="out", **keys)

    assert result.objective < 1e-3
    assert result.details["terms"] == {s: pytest.approx(own, rel=1e-3) for s, own in TRUTH.items()}
    assert all(check.agrees for check in result.checks)
    assert psoapps.simulate("out/model.yaml", [0, 1e4])["V"] == pytest.approx(
        [5e4, 5596.3], rel=1e-2
    )


@pytest.mark.parametrize("algorithm", for_one_objective())
@pytest.mark.parametrize("refine", [False, True])
def test_every_algorithm_can_search_it_within_its_budget(algorithm, refine):
    result = psoapps.solve("hiv", algorithm=algorithm, refine=refine, evals=203, seed=1)

    assert result.evaluations <= 203
    assert np.isfinite(result.objective)
    assert all(x == 0 or 1e-7 <= x <= 1e4 for x in result.variables.values())
