"""Sets, notches and mismatched filters, measured on the exported files by their definitions."""

import csv
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat
from scipy.optimize import linprog

import psoapps
from psoapps.problems.radar.classical import classical_families
from psoapps.problems.radar.notch import Notch
from psoapps.problems.radar.settings import PolyphaseSettings

BARKER_13 = np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1.0])


def table(path):
    rows = list(csv.DictReader(Path(path).read_text().splitlines()))
    chips = np.array([complex(float(r["real"]), float(r["imag"])) for r in rows])
    return chips.reshape(len({r.get("code") for r in rows}), -1)


def lobes(codes, filters=None, periodic=False, shift=0.0, last=math.inf):
    """Return each sidelobe by (code, filter, lag), with the filter's main peak scaled to n."""
    n, found = codes.shape[1], {}
    filters = codes if filters is None else filters
    size, offset = filters.shape[1], (filters.shape[1] - n) // 2

    def output(i, j, lag):
        taps = [(t + offset - lag) % n if periodic else t + offset - lag for t in range(n)]
        echo = codes[i] * np.exp(2j * np.pi * shift * np.arange(n) / n)
        return abs(sum(echo[t] * filters[j, k].conj() for t, k in enumerate(taps) if 0 <= k < size))

    for i, j in itertools.product(range(len(codes)), repeat=2):
        main = output(j, j, 0)
        for lag in range(n) if periodic else range(-size, size):
            distance = min(lag, n - lag) if periodic else abs(lag)
            if (lag or i != j) and distance <= last:
                found[i, j, lag] = output(i, j, lag) * n / main
    return found


def notch_level(codes, low, high):
    waves = np.exp(-2j * np.pi * np.outer(np.arange(codes.shape[1]), np.linspace(low, high, 4001)))
    return 10 * np.log10((np.abs(codes @ waves) ** 2).max() / codes.shape[1])


@given(
    st.integers(3, 7),
    st.integers(1, 3),
    st.sampled_from([None, 0, 3, 6]),
    st.booleans(),
    st.sampled_from([0, 0.1]),
    st.sampled_from(["psl", "isl"]),
    st.sampled_from(["none", "0.2:0.3,0.9:1"]),
    st.booleans(),
)
def test_objective_and_gradient_follow_the_definition(
    n, codes, spare, periodic, doppler, goal, notch, windowed
):
    taps = "matched" if spare is None else n + spare * (not periodic)
    lags, last = ("1:2", 2) if windowed else ("all", math.inf)
    objective = PolyphaseSettings(
        n, goal, "continuous", periodic, lags, doppler, codes, notch, -30.0, taps
    ).objective()
    x = np.random.default_rng(n).normal(size=(1, objective.size))
    filters = None if spare is None else objective.taps(x)[0]

    shifts, steps = objective.correlator.shifts, 1e-6 * np.eye(objective.size)
    each = [[*lobes(objective.chips(x)[0], filters, periodic, s, last).values()] for s in shifts]
    expected = np.max(each) if goal == "psl" else np.square(each).sum() / len(shifts) / 2
    assert objective.evaluate(x).objective[0] == pytest.approx(expected)
    above, below = (objective.p_norm(x + sign * steps, 8)[1].value for sign in (1, -1))
    _, norm = objective.p_norm(x, 8)
    assert norm.gradient[0] == pytest.approx((above - below) / 2e-6, abs=1e-6 * (1 + norm.value[0]))


@pytest.mark.parametrize("p", [2, 8, 64])
def test_the_single_precision_norm_agrees_and_never_understates_a_peak(p):
    objective = PolyphaseSettings(length=21).objective()
    x = np.random.default_rng(p).random((16, 21)) * 6
    outputs, norm = objective.p_norm(x, p)

    one_by_one = [objective.p_norm(row[None], p) for row in x]
    peaks = np.array([each.objective[0] for each, _ in one_by_one])
    assert norm.gradient == pytest.approx(np.vstack([e.gradient for _, e in one_by_one]), abs=1e-3)
    assert (outputs.objective >= peaks - 1e-12).all()
    assert outputs.objective.min() == pytest.approx(peaks.min(), rel=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
def test_move_costs_in_a_set_rank_the_moves_as_the_definition_does(periodic):
    objective = PolyphaseSettings(length=6, codes=3, periodic=periodic, goal="isl").objective()
    x = np.random.default_rng(0).random((1, 18)) * 6

    _, costs = objective.correlator.move_costs(objective.chips(x), 1, 2, 4, np.array([0.7]))

    energies = objective.evaluate(x + 0.7 * np.eye(18)[8:12]).objective * (1 + periodic)
    assert np.diff(costs[0, 0]) == pytest.approx(np.diff(energies))


@given(st.integers(2, 90), st.floats(0, 0.9), st.floats(0, 0.1), st.integers(-80, -5))
def test_the_notch_grid_finds_the_highest_ripple(n, low, width, depth):
    codes = np.exp(6j * np.random.default_rng(n).random((2, n)))
    notch, level = Notch(n, ((low, low + width),), depth), notch_level(codes, low, low + width)

    assert notch.levels_db(codes) == pytest.approx([level], abs=1e-3)
    assert level - 1e-4 < notch.level_on_grid_db(codes) < level + 0.01


@pytest.mark.parametrize(
    ("name", "length", "peak"),
    [("Gold", 31, 9), ("Gold", 63, 17), ("Gold", 127, 17), ("Kasami", 63, 9), ("Kasami", 255, 17)],
)
def test_gold_and_kasami_sets_have_their_published_periodic_peaks(name, length, peak):
    spectra = np.fft.fft(np.exp(2j * np.pi * dict(classical_families(length, 4))[name]))
    outputs = np.abs(np.fft.ifft(spectra[:, None] * spectra.conj()))

    outputs[range(len(spectra)), range(len(spectra)), 0] = 0
    assert outputs.max() == pytest.approx(peak)


@pytest.mark.parametrize(
    "settings",
    [
        {"codes": 3},
        {"codes": 2, "phases": 2, "length": 15, "periodic": True},
        {"codes": 2, "phases": 8, "lags": "1:3", "doppler": 0.1},
        {"notch": "0.2:0.25,0.7:0.72", "notch_db": -25, "length": 32},
        {"notch": "0.1:0.15", "notch_db": -15, "phases": 4, "goal": "isl", "length": 24},
        {"notch": "0.5:0.55", "notch_db": -20, "periodic": True},
        {"filter": 41, "loss_db": 0.5},
        {"filter": 32, "phases": 2},
        {"filter": 16, "phases": 3, "periodic": True},
        {"filter": 32, "doppler": 0.05, "lags": "1:6"},
        {"codes": 2, "filter": 24, "notch": "0.3:0.33", "notch_db": -20, "phases": 16},
    ],
    ids=str,
)
def test_every_figure_and_file_agrees_with_the_exported_design(settings):
    settings = {"length": 16, **settings}
    result = psoapps.solve("polyphase", settings=settings, seed=1, evals=4_000, out="out")

    details, codes, periodic = result.details, table("out/code.csv"), "periodic" in settings
    filters = table("out/filter.csv") if "filter" in settings else None
    matched = lobes(codes, None, periodic)
    assert (result.feasible, result.warnings) == (True, ())
    assert codes.shape == (settings.get("codes", 1), settings["length"])
    assert codes ** settings.get("phases", 0) == pytest.approx(np.abs(codes))
    own = max(peak for (i, j, _), peak in matched.items() if i == j)
    assert details["peak_sidelobe"] == pytest.approx(own)
    if "codes" in settings:
        cross = max(peak for (i, j, _), peak in matched.items() if i != j)
        assert details["peak_cross"] == pytest.approx(cross)
        assert max(own, cross) >= details["welch_bound"]
    if "notch" in settings:
        bands = [map(float, band.split(":")) for band in settings["notch"].split(",")]
        level = max(notch_level(codes, *band) for band in bands)
        assert details["notch_level_db"] == pytest.approx(level, abs=1e-3)
        assert level <= settings["notch_db"]
    for stem, rows in {"code": codes, "filter": filters}.items():
        if rows is not None:
            assert np.load(f"out/{stem}.npy") == pytest.approx(rows.squeeze())
            assert pytest.approx(rows) == loadmat(f"out/{stem}.mat")[stem].T
            assert np.fromfile(f"out/{stem}.iq", "<c8") == pytest.approx(rows.ravel(), abs=1e-6)
    if filters is not None:
        n, peak = codes.shape[1], max(lobes(codes, filters, periodic).values())
        gains = [
            np.abs(np.correlate(h, c)).max() ** 2 / n for h, c in zip(filters, codes, strict=True)
        ]
        loss = 10 * np.log10((np.abs(filters) ** 2).sum(axis=1) / gains).max()
        assert 10 ** (details["filter_psl_db"] / 20) == pytest.approx(peak / n, abs=1e-9)
        assert details["filter_loss_db"] == pytest.approx(loss, abs=1e-9)
        assert loss <= settings.get("loss_db", 1)
        assert "lags" in settings or peak < max(matched.values())
    again = psoapps.evaluate("polyphase", "out/result.json")
    assert again.objective == pytest.approx(result.objective, abs=1e-9)


def test_a_set_beats_the_classical_ones_that_fit():
    settings = {"length": 31, "codes": 4, "phases": 2}
    result = psoapps.solve("polyphase", settings=settings, seed=1, evals=20_000)

    [(name, gold)] = result.details["classical"].items()
    assert (name, result.objective < gold["peak_cross"]) == ("Gold", True)


def test_the_filter_for_a_users_code_is_that_of_a_linear_program(write):
    code = write("barker.txt", "\n".join(map(str, BARKER_13)))
    found = psoapps.evaluate("polyphase", code, settings={"filter": 39}, out="out")

    outputs = np.array([np.correlate(BARKER_13, tap, "full") for tap in np.eye(39)]).T
    sides, ones = np.delete(outputs, 25, axis=0), -np.ones((50, 1))
    limits = np.block([[sides, ones], [-sides, ones]])
    best = linprog(np.eye(40)[-1], limits, np.zeros(100), [[*outputs[25], 0]], [1], (None, None))
    assert found.details["filter_psl_db"] == pytest.approx(20 * math.log10(best.fun), abs=0.05)
    assert table("out/code.csv")[0] == pytest.approx(BARKER_13)


def test_no_loss_leaves_the_matched_filter(write):
    code = write("barker.txt", "\n".join(map(str, BARKER_13)))

    found = psoapps.evaluate("polyphase", code, settings={"filter": 20, "loss_db": 0})

    assert found.objective == pytest.approx(1)


def test_a_users_code_that_misses_a_notch_is_not_feasible(cli, write):
    code = write("barker.txt", "\n".join(map(str, BARKER_13)))

    done = cli("evaluate polyphase --set notch=0.1:0.9", code)

    assert (done.code, "Not feasible" in done.out) == (3, True)


def test_a_result_gets_the_filter_that_its_code_file_would():
    plain = psoapps.solve("polyphase", settings={"length": 13, "phases": 2}, seed=1, out="plain")
    asked = {"filter": 39, "loss_db": 0.1}
    expected = psoapps.evaluate("polyphase", "plain/code.csv", settings=asked).objective

    for point in (plain, "plain/result.json"):
        filtered = psoapps.evaluate("polyphase", point, settings=asked)
        assert filtered.objective == pytest.approx(expected, rel=1e-2)
    longer = psoapps.evaluate("polyphase", filtered, settings={"filter": 65})
    assert longer.objective < filtered.objective < 0.5
    for changed in ({"filter": "matched"}, {"filter": "matched", "phases": 4}):
        again = psoapps.evaluate("polyphase", filtered, settings=changed)
        assert again.objective == pytest.approx(1)  # It is still Barker's code.


def test_a_set_of_copies_is_warned_of():
    np.save("twice.npy", np.array([BARKER_13, 1j * BARKER_13]))

    assert "nearly the same" in " ".join(psoapps.evaluate("polyphase", "twice.npy").summary)


def test_each_exported_set_can_be_evaluated():
    settings = {"length": 12, "codes": 3, "filter": 20}
    result = psoapps.solve("polyphase", settings=settings, seed=1, evals=200, out="out")

    for suffix in ("csv", "npy", "mat", "iq"):
        stated = {"codes": 3} if suffix == "iq" else {}
        again = psoapps.evaluate("polyphase", f"out/code.{suffix}", settings=stated)
        assert again.details["peak_cross"] == pytest.approx(result.details["peak_cross"], rel=1e-6)


SET = np.array([[1, 1, 1, -1, 1], [1, -1, -1, -1, 1], [1, 1, -1, 1, 1]])


def lines(rows, header=""):
    return header + "\n".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (lines(SET), "--set codes=3"),
        (lines(SET.T), "--set codes=3"),
        (lines(SET.T + 0j), "--set codes=3"),
        (lines(90 - 90 * SET.T, "5,3,1\nphase (deg),b (deg),c (deg)\n"), "--set codes=3"),
        (lines(SET.T, "Three codes\n").replace("\n", ",\n"), "--set codes=3"),
        (lines(np.c_[np.arange(5), SET.T], ",0,1,2\n"), "--set codes=3"),
        (lines(SET.T, "tx1,tx2,tx3\n"), "--set codes=3"),
        (lines(90 - 90 * SET.T, "a (deg),b (deg),c (deg)\n"), "--set codes=3"),
        (lines([("ABC"[m], SET[m, t], 0) for t in range(5) for m in range(3)], "code,I,Q\n"), ""),
    ],
)
def test_a_users_set_is_read_however_it_is_written(text, flags, cli, write):
    done = cli(f"evaluate polyphase --json {flags}", write("set.csv", text))

    assert done.json["objective"] == pytest.approx(max(lobes(SET + 0j).values()))


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (lines(SET.T, "tx1,tx2,tx3\n"), "", "add --set codes"),
        (lines(90 - 90 * SET.T, "a (deg),b (deg),c (deg)\n"), "", "add --set codes"),
        ("code,phase\na,0\na,0.1\nb,0\nb,0.2\nb,0.3\n", "", "code b has 3 chips"),
        (lines(SET.T), "", "3 columns and no header"),
        ("1,1\n(1),1\n1,(1)\n", "--set codes=2", "can't read '(1)'"),
        ("O.5,0.1\n0.2,0.3\n0.4,0.6\n", "--set codes=2", "is this row a header"),
        ("nan\n0.1\n0.2\n0.3\n", "", "line 1, column 'column 1': the value is missing"),
        ("code,phase\na,0\na,0.1\n,0\nb,0.2\n", "", "line 4"),
        ("phase\n0\n0.1\n0.2\n0.3\n", "--set codes=2", "not 2"),
    ],
)
def test_an_unclear_set_is_refused(text, flags, message, cli, write):
    done = cli(f"evaluate polyphase {flags}", write("set.csv", text))

    assert (done.code, message in done.err) == (2, True), done.err


def test_a_matrix_that_could_be_read_two_ways_is_refused(cli):
    np.save("tall.npy", SET.T)
    savemat("parts.mat", {"code": np.array([np.cos(np.arange(9)), np.sin(np.arange(9))]).T})

    assert "--set codes=3" in cli("evaluate polyphase tall.npy").err
    assert cli("evaluate polyphase tall.npy --set codes=3 --json").json["details"]["length"] == 5
    assert "real and imaginary" in cli("evaluate polyphase parts.mat").err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("notch=0.9:1.1", "from 0 to 1"),
        ("notch=-0.1:0.1", "0.9:1,0:0.1"),
        ("notch=0.3:0.2", "LOW:HIGH"),
        ("notch=0.2", "LOW:HIGH"),
        ("notch=0:1", "out of reach"),
        ("notch=0.2:0.3 notch_db=30", "such as -30"),
        ("notch_db=-40", "needs a band"),
        ("loss_db=2", "needs a filter"),
        ("filter=32", "at least 64"),
        ("filter=192 periodic=true", "filter=192 and periodic"),
        ("filter=1e6", "at most filter=32736"),
        ("codes=100 length=1024", "at most codes=64"),
        ("codes=1e9", "at most codes="),
    ],
)
def test_a_bad_request_is_told_what_would_work(settings, message, cli):
    done = cli("solve polyphase --set " + " --set ".join(settings.split()))

    assert (done.code, message in done.err) == (2, True), done.err


@pytest.mark.parametrize(
    "settings",
    [{"notch": "0.1:0.7", "notch_db": -50}, {"notch": "0.2:0.25", "notch_db": -45, "phases": 2}],
)
def test_what_is_offered_for_a_hopeless_notch_can_be_met(settings):
    with pytest.raises(psoapps.InputError, match="out of reach") as refusal:
        psoapps.solve("polyphase", settings={"length": 32, **settings})

    offered = str(refusal.value).partition("It could meet ")[2].partition(". ")[0]
    for fix in offered.split(" or "):
        changed = {"length": 32, **settings, **dict([fix.split("=")])}
        assert psoapps.solve("polyphase", settings=changed, seed=1, evals=3_000).feasible


def test_the_least_binary_peak_of_36_chips_is_found():
    settings = {"length": 36, "phases": 2}
    result = psoapps.solve("polyphase", settings=settings, seed=1, evals=500_000, target=3.01)

    assert result.objective == pytest.approx(3)


@pytest.mark.parametrize(
    "settings", [{"length": 90, "phases": 2}, {"length": 12, "notch": "0.2:0.25", "phases": 2}]
)
def test_workers_give_the_answer_of_one_process(settings, monkeypatch):
    monkeypatch.setattr("psoapps.engine.restarts._SHORTEST_OWN_RESTART", 1_500)
    settings = settings | ({"notch_db": -10} if "notch" in settings else {})

    alone, spread = (
        psoapps.solve("polyphase", settings=settings, seed=3, evals=5_000, workers=count)
        for count in (1, 2)
    )

    assert (spread.variables, spread.constraints) == (alone.variables, alone.constraints)
    assert spread.evaluations == alone.evaluations == 5_000
