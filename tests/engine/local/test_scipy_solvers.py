"""What we ask of SciPy's solvers must hold in every version that we accept."""

import pytest
from scipy.optimize import minimize

import psoapps


def test_a_stalled_slsqp_is_ended_though_it_passes_on_stop_iteration(monkeypatch):
    ended = []

    def as_in_scipy_1_16(*arguments, callback=None, **keys):
        def uncaught(x):
            try:
                callback(x)
            except Exception as error:
                ended.append(error)
                raise

        return minimize(*arguments, callback=callback and uncaught, **keys)

    monkeypatch.setattr("scipy.optimize.minimize", as_in_scipy_1_16)
    discs = {"left": "x^2 + y^2 <= 1", "right": "(x - 2.5)^2 + y^2 <= 1"}
    problem = psoapps.Problem(
        variables={"x": (-3, 3), "y": (-3, 3)}, minimize="x + y", constraints=discs
    )

    result = psoapps.solve(problem, seed=3, evals=5_000)

    assert ended
    assert not any(isinstance(error, StopIteration) for error in ended)
    assert result.variables == pytest.approx({"x": 1.25, "y": 0}, abs=1e-3)
    assert result.details["conflicts"] == [["left", "right"]]
