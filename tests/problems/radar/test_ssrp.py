import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from psoapps.problems.radar import codes
from psoapps.problems.radar.ssrp import printed_formula
from psoapps.problems.radar.ssrp_report import code_phases
from psoapps.workflows.problems import load_problem

J = np.arange(1, 21)
points = st.lists(st.floats(0, 2 * np.pi), min_size=2, max_size=24).map(np.array)
variants = st.sampled_from(["printed", "cec2011"])


def ssrp(x, variant="printed"):
    return load_problem("ssrp", {"n": len(x), "variant": variant})


def objective(x, variant="printed"):
    return ssrp(x, variant).evaluate(x[None]).objective[0]


@pytest.mark.parametrize(
    ("x", "printed", "cec2011", "peak", "psl_db", "merit"),
    [
        (np.ones(20), 17.2795626329, 13.8327638423, 34.559125, -1.484422, 0.169249),
        (J / 7, 2.3817102303, 1.6097745053, 4.763420, -18.697299, 8.419803),
        (np.pi * J / 20, 1.9787917765, 1.9787917765, 3.957584, -20.307075, 8.587124),
    ],
)
def test_reference_points(x, printed, cec2011, peak, psl_db, merit):
    details = ssrp(x).explain(x).details

    assert objective(x) == pytest.approx(printed, abs=1e-9)
    assert objective(x, "cec2011") == pytest.approx(cec2011, abs=1e-9)
    assert details["peak_sidelobe"] == pytest.approx(peak, abs=1e-6)
    assert details["psl_db"] == pytest.approx(psl_db, abs=1e-6)
    assert details["isl_db"] == pytest.approx(-10 * np.log10(merit), abs=1e-4)


def test_components_and_first_jacobian_row_at_one_two_three():
    x = np.array([1.0, 2, 3])

    _, components = ssrp(x).structure.components(x[None])

    phi = [-0.86583703, -0.20633031, 0.54402345, 0.78366219, -0.98999250]
    assert components.values[0, :5] == pytest.approx(phi)
    assert components.jacobian[0, 0] == pytest.approx(-np.sin(x))


@given(points, variants)
def test_every_fast_path_agrees_with_the_printed_formula(x, variant):
    structure = ssrp(x, variant).structure
    expected = pytest.approx(printed_formula(x, variant == "printed"), abs=1e-11)

    assert objective(x, variant) == expected
    assert structure.components(x[None])[0].objective[0] == expected
    assert structure.p_norm(x[None], 4)[0].objective[0] == expected


@given(points, variants, st.sampled_from([2, 8, 64]))
def test_derivatives_agree_with_finite_differences(x, variant, p):
    structure = ssrp(x, variant).structure

    for parts in (structure.components, lambda batch: structure.p_norm(batch, p)):
        differences = approx_fprime(x, lambda y, parts=parts: parts(y[None])[1][0][0], 1e-7)
        assert parts(x[None])[1][1][0] == pytest.approx(differences, abs=1e-3)


@given(points)
def test_components_are_half_the_codes_autocorrelation(x):
    code = np.exp(1j * code_phases(x))
    correlation = np.correlate(code, code, "full")[len(code) : -1]

    phi = ssrp(x).structure.components(x[None])[1].values[0, : 2 * len(x) - 1]
    assert 2 * phi == pytest.approx(correlation, abs=1e-10)


def test_measures_of_classical_codes():
    barker = codes.Sidelobes.of(np.pi * np.array([0, 0, 0, 0, 0, 1, 1, 0, 0, 1, 0, 1, 0]))
    p4 = codes.Sidelobes.of(codes.p4(41))

    assert barker.barker
    assert (barker.psl_db, barker.merit_factor) == pytest.approx((-22.28, 14.08), abs=0.005)
    assert not p4.barker
    assert (p4.peak, p4.psl_db) == pytest.approx((3.119, -22.37), abs=0.005)


@given(points, st.floats(-3, 3))
def test_ambiguity_is_the_correlation_with_a_doppler_shifted_echo(phases, doppler):
    code = np.exp(1j * phases)
    echo = code * np.exp(2j * np.pi * doppler * np.arange(len(code)) / len(code))

    expected = np.abs(np.correlate(echo, code, "full"))
    [output] = codes.Waveform(phases[None]).outputs([doppler])
    assert output[0, 0] == pytest.approx(expected, abs=1e-10)
