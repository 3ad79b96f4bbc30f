import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import psoapps
from psoapps.problems.radar.classical import classical_codes
from psoapps.problems.radar.correlator import Correlator
from psoapps.problems.radar.objective import CodeObjective
from psoapps.problems.radar.polyphase import polyphase


def sidelobes(code, periodic=False, shift=0.0):
    """Return the sidelobes from lag 1 by their definition, with the main peak scaled to n."""
    n = len(code)
    echo = code * np.exp(2j * np.pi * shift * np.arange(n) / n)
    sums = [
        np.vdot(code, np.roll(echo, -k)) if periodic else np.vdot(code[: n - k], echo[k:])
        for k in range(n)
    ]
    return np.abs(sums[1:]) * n / abs(sums[0])


def solved(evals=3_000, **settings):
    return psoapps.solve("polyphase", settings=settings, seed=1, evals=evals)


@given(
    st.integers(3, 14), st.booleans(), st.sampled_from([0, 0.2]), st.booleans(), st.integers(0, 99)
)
def test_values_gradients_and_single_moves_follow_the_definition(n, periodic, doppler, peak, seed):
    correlator = Correlator(n, periodic, (1, n - 1), doppler, peak)
    x = np.random.default_rng(seed).random((1, n)) * 6

    def lobes(phases):
        return np.array([sidelobes(np.exp(1j * phases), periodic, s) for s in correlator.shifts])

    def norm(phases, p):
        return (lobes(phases)[:, : n - 2 + periodic] ** p).sum() ** (1 / p)

    p, steps = 4 if peak else 2, 1e-6 * np.eye(n)
    energy = (lobes(x[0]) ** 2).sum(axis=1).mean() / (1 + periodic)
    assert CodeObjective(correlator).evaluate(x).objective[0] == pytest.approx(
        lobes(x[0]).max() if peak else energy
    )
    gradient = [(norm(x[0] + step, p) - norm(x[0] - step, p)) / 2e-6 for step in steps]
    assert CodeObjective(correlator).p_norm(x, 4)[1].gradient[0] == pytest.approx(
        gradient, abs=1e-6
    )
    moved = [norm(x[0] + 0.7 * step, p) ** p for step in np.eye(n)[1:]]
    _, costs = correlator.move_costs(np.exp(1j * x)[None], 0, 1, n - 1, np.array([0.7]))
    assert costs[0, 0] == pytest.approx(moved)


@pytest.mark.parametrize(
    ("name", "length", "peak"),
    [
        ("Frank", 16, 1.4142),
        ("P1", 16, 1.4142),
        ("P2", 16, 1.4142),
        ("P3", 16, 1.8478),
        ("Golomb", 16, 1.8478),
        ("P4", 64, 3.875),
        ("Frank", 64, 2.613),
        ("Barker", 11, 1),
    ],
)
def test_classical_codes_have_their_published_peaks(name, length, peak):
    code = np.exp(2j * np.pi * dict(classical_codes(length))[name])

    assert sidelobes(code).max() == pytest.approx(peak, abs=1e-3)


@pytest.mark.parametrize("stages", range(3, 15))
def test_m_sequences_have_flat_periodic_sidelobes(stages):
    code = np.cos(2 * np.pi * dict(classical_codes(2**stages - 1))["m-sequence"])

    assert np.fft.ifft(np.abs(np.fft.fft(code)) ** 2)[1:].real == pytest.approx(-1)


@pytest.mark.parametrize("length", [2, 3, 16, 21])
def test_short_barker_codes_are_found_and_end_the_run(length):
    result = solved(100_000, length=length)

    assert (result.details["barker"], result.stop) == (True, "converged")


def test_the_binary_barker_code_is_found_without_being_suggested():
    problem = polyphase({"length": 13, "phases": 2})
    blind = replace(problem, structure=replace(problem.structure, starts=np.zeros((1, 13))))

    assert psoapps.solve(blind, seed=1, evals=20_000).objective == pytest.approx(1)


@pytest.mark.parametrize(
    "how", [{}, {"algorithm": "pso", "refine": False}, {"algorithm": "l-shade"}]
)
@pytest.mark.parametrize(
    ("settings", "frank"),
    [
        ({"length": 64}, 2.6132),
        ({"length": 64, "phases": 8}, 2.6132),
        ({"length": 16, "phases": 4, "periodic": True}, 1e-9),
    ],
)
def test_no_result_is_worse_than_a_classical_code_that_fits(settings, frank, how):
    assert psoapps.solve("polyphase", settings=settings, seed=1, evals=1, **how).objective < frank


@pytest.mark.parametrize(
    "settings",
    [
        {"length": 40, "phases": 16},
        {"length": 150, "phases": 3, "goal": "isl"},
        {"length": 31, "phases": 2, "periodic": True},
        {"length": 48, "lags": "3-12"},
        {"length": 30, "doppler": 0.25, "lags": "1:20"},
    ],
)
def test_every_figure_agrees_with_the_exported_code(settings):
    result = psoapps.solve("polyphase", settings=settings, seed=1, evals=3_000, out="out")

    rows = list(csv.DictReader(Path("out/code.csv").read_text().splitlines()))
    code = np.array([complex(float(r["real"]), float(r["imag"])) for r in rows])
    n = settings["length"]
    periodic, details = settings.get("periodic", False), result.details
    lobes = sidelobes(code, periodic)
    assert not result.warnings
    assert details["peak_sidelobe"] == pytest.approx(lobes.max())
    assert details["isl_db"] == pytest.approx(
        10 * math.log10((2 - periodic) * (lobes**2).sum() / n**2)
    )
    assert np.exp(1j * np.array([float(r["phase"]) for r in rows])) == pytest.approx(code)
    for copy in (
        np.load("out/code.npy"),
        loadmat("out/code.mat")["code"][:, 0],
        np.fromfile("out/code.iq", "<f4").view("<c8"),
    ):
        assert copy == pytest.approx(code, abs=1e-6)
    if "phases" in settings:
        assert code ** settings["phases"] == pytest.approx(np.ones(n))
    if "doppler" in settings:
        worst = max(sidelobes(code, shift=s)[:20].max() for s in np.linspace(-0.25, 0.25, 101))
        assert details["doppler_psl_db"] == pytest.approx(20 * math.log10(worst / n))
    elif "lags" in settings:
        assert lobes[2:12].max() < 1e-8


@pytest.mark.parametrize("name", ["code.csv", "code.npy", "code.mat", "code.iq", "result.json"])
def test_each_exported_file_can_be_evaluated(name, cli):
    result = psoapps.solve(
        "polyphase", settings={"length": 20, "phases": 8}, seed=1, evals=500, out="out"
    )

    again = cli(f"evaluate polyphase out/{name} --set phases=8 --json").json

    assert again["variables"] == result.variables


SIGNS = [1, 1, 1, -1, -1, 1, -1]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(str, SIGNS)),
        ", ".join(map(str, SIGNS)),
        ",".join(f"0{s:+}i" for s in SIGNS),
        "\n".join(f" ({s * 0.6:e}{s * 0.8:+e}j)" for s in SIGNS),
        "chip\n" + "\n".join(map(str, SIGNS)),
        "Phase [deg]\n" + "\n".join(str(90 * s) for s in SIGNS),
        "n;phase_cycles\n" + "\n".join(f"{i};0,{25 * (2 + s)}" for i, s in enumerate(SIGNS)),
        "I,Q\n" + "\n".join(f"{1000 * s},{-1000 * s}" for s in SIGNS),
        "index,phase\n"
        + "\n".join(f"{i},{math.pi * (SIGNS[i] < 0)}" for i in (3, 0, 6, 1, 5, 2, 4)),
    ],
)
def test_a_users_code_is_read_however_it_is_written(text, cli, write):
    details = cli("evaluate polyphase --json", write("code.csv", text)).json["details"]

    assert (details["length"], details["barker"]) == (7, True)


@pytest.mark.parametrize(
    "arrays", [{"I": SIGNS, "Q": SIGNS}, {"phase_deg": [90 * s for s in SIGNS]}]
)
def test_a_users_arrays_are_read_by_their_names(arrays, cli):
    np.savez("code.npz", **arrays)
    savemat("code.mat", arrays)

    for name in ("code.npz", "code.mat"):
        assert cli(f"evaluate polyphase {name} --json").json["details"]["barker"]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("phase\n0\n90\n180\n", "", "line 4, column 'phase': is 180 in degrees"),
        ("phase\n1\n-1\n1\n", "", "could be signs"),
        ("90.18\n", "", "chip"),
        ("0\n1\n1\n0\n", "", "symbols, bits or degrees"),
        (
            "real,imag\n1,0\n0,1\n0.5,0\n",
            "",
            "line 4, column 'real': this chip has the amplitude 0.5",
        ),
        ("phase,real,imag\n0,1,0\n1.2,0,1\n", "", "disagrees"),
        ("index,phase\n0,0\n2,0.1\n", "", "missing or repeated"),
        ("phase\n0.5\n", "", "at least 2"),
        ("a,b\n1,2\n3,4\n", "", "which columns"),
        ("phase\n0\n0.5\n", "--set length=3", "2 chips, not 3"),
        ("phase\n0\n0.5\n", "--set phases=2", "none of 2"),
    ],
)
def test_an_unclear_code_is_refused(text, flags, message, cli, write):
    done = cli(f"evaluate polyphase {flags}", write("code.csv", text))

    assert (done.code, message in done.err) == (2, True), done.err


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("length=1", "2 to 16,384"),
        ("length=16385", "2 to 16,384"),
        ("phases=1", "2 to 65,536"),
        ("lags=0:5", "1 to 63"),
        ("lags=1-64", "1 to 63"),
        ("lags=9:3", "1 to 63"),
        ("doppler=1", "0 to 0.9"),
    ],
)
def test_a_bad_setting_gets_its_range(setting, message, cli):
    done = cli("solve polyphase --set", setting)

    assert (done.code, message in done.err) == (2, True)


def test_a_code_short_of_barkers_is_set_against_the_global_minimum(cli):
    done = cli("solve polyphase --set length=60 --evals 300 --seed 1")

    assert "worse than the global minimum, 1." in done.out


def test_a_list_of_symbols_is_read_once_the_alphabet_is_given(cli, write):
    frank = write("frank.txt", "\n".join(str(i * j % 4) for i in range(4) for j in range(4)))

    found = cli("evaluate polyphase --set phases=4 --json", frank).json

    assert found["details"]["peak_sidelobe"] == pytest.approx(2**0.5)
    assert "--set phases=M" in cli("evaluate polyphase", frank).err
