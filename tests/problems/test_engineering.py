"""Tests of each case against the reference design and check values in its literature."""

from itertools import groupby

import numpy as np
import pytest
from scipy.signal.windows import chebwin

import psoapps
from psoapps.engine.verify import Design
from psoapps.problems.engineering import truss
from psoapps.workflows.problems import load_problem

REFERENCES = {
    "pressure-vessel": (
        6059.714335,
        [0.8125, 0.4375, 42.0984455959, 176.6365958424],
        "shell volume",
    ),
    "welded-beam": (
        1.72485231,
        [0.2057296398, 3.4704886656, 9.0366239104, 0.2057296398],
        "shear bending weld_fit buckling",
    ),
    "spring": (0.012665233, [0.0516890611, 0.3567177402, 11.2889657273], "deflection shear"),
    "speed-reducer": (
        2994.471066,
        [3.5, 0.7, 17, 7.3, 7.7153199115, 3.3502146661, 5.286654465],
        "shaft1_stress shaft2_stress face_min shaft2_span",
    ),
    "three-bar-truss": (263.895843, [(3 + 3**0.5) / 6, 6**-0.5], "stress1"),
    "gear-train": (2.7008571e-12, [43, 16, 19, 49], ""),
    "cantilever": (
        1.33995636,
        [6.0160158942, 5.3091738574, 4.4943295733, 3.5014749704, 2.1526653297],
        "deflection",
    ),
    "ten-bar-truss": (
        5060.85366,
        [
            30.5218066883,
            0.1,
            23.1998879135,
            15.2229071169,
            0.1,
            0.5513555906,
            7.4572003018,
            21.0364278939,
            21.528441709,
            0.1,
        ],
        "stress_5 disp_1y",
    ),
    "ten-bar-truss-discrete": (
        5490.737892,
        [33.5, 1.62, 22.9, 14.2, 1.62, 1.62, 7.97, 22.9, 22.0, 1.62],
        "",
    ),
    "pv-single-diode": (
        9.8602188e-4,
        [0.7607755303, 0.3230208114, 0.0363770927, 53.7185243838, 1.4811835905],
        "",
    ),
    "pv-double-diode": (
        9.8248485e-4,
        [0.7607810791, 0.2259742417, 0.749347742, 0.0367404301, 55.4854408609, 1.4510167567, 2],
        "",
    ),
    "dispatch-13": (
        17963.8292,
        [628.318530718, 222.7490688262, 149.5996501709, 60, *[109.866550057] * 5, 40, 40, 55, 55],
        "balance",
    ),
    "fm-sound": (0, [1, 5, -1.5, 4.8, 2, 4.9], ""),
    "antenna-array": (
        -30.3512455,
        [
            1,
            0.969706352,
            0.9112922518,
            0.8289183585,
            0.7283054438,
            0.6161963984,
            0.4997295004,
            0.385760131,
            0.2802990551,
            0.3136248309,
        ],
        "",
    ),
    "pid-tuning": (0.037239027, [0.73821416, 0.51491171, 0.23079866], "overshoot"),
}


def at(name, values, **settings):
    return Design.evaluate(load_problem(name, settings), np.array(values, dtype=float))


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_design_has_its_value_and_its_active_constraints(name):
    value, point, active = REFERENCES[name]

    design = at(name, point)

    margins = {key: margin.margin for key, margin in design.margins.items()}
    assert design.objective == pytest.approx(value, rel=1e-7, abs=1e-25)
    assert load_problem(name, {}).best_known.value == value
    assert min(margins.values(), default=0) >= -1e-8
    assert [key for key, margin in margins.items() if margin < 1e-6] == active.split()


@pytest.mark.parametrize("name", REFERENCES)
def test_auto_finds_it_without_beating_it_and_the_printed_design_passes(name, cli, tmp_path):
    value = REFERENCES[name][0]

    result = psoapps.solve(name, seed=1, out="out")

    assert result.feasible
    assert -1e-7 * abs(value) <= result.objective - value <= 1e-6 * abs(value) + 1e-20
    assert all(check.agrees for check in result.checks)
    printed = [line.split()[:3:2] for line in result.summary[1 : 1 + len(result.variables)]]
    (tmp_path / "typed.yaml").write_text("".join(f"{key}: {text}\n" for key, text in printed))
    typed = cli(f"evaluate {name} typed.yaml --json")
    assert typed.code == 0
    assert typed.json["objective"] == pytest.approx(result.objective, rel=1e-7)
    page = result.report.read_text("utf-8")
    assert all(f">{text}<" in page for _, text in printed)


def test_truss_analysis_with_equal_areas():
    stresses, displacements = truss.analyse(np.full((1, 10), 10.0), load=100)

    assert at("ten-bar-truss", [10] * 10).objective == pytest.approx(4196.46753)
    assert stresses[0, [0, 2]] == pytest.approx([19.536499, -20.463501])
    assert displacements[0, [1, 3]] == pytest.approx([-3.795126, -3.939575])


@pytest.mark.filterwarnings("ignore:This window is not suitable")
def test_antenna_levels_of_uniform_and_chebyshev_feeds():
    assert at("antenna-array", [1] * 10).objective == pytest.approx(-13.189363)
    chebyshev = chebwin(20, 30.350309)[10:]
    assert at("antenna-array", chebyshev).objective == pytest.approx(-30.350309, abs=1e-4)


def test_regulator_overshoot_and_instability():
    high, unstable = at("pid-tuning", [1, 1, 1]), at("pid-tuning", [0.01, 1, 0.01])

    assert high.objective == pytest.approx(0.18512698)
    assert high.margins["overshoot"].margin == pytest.approx(1 - 1.254645 / 1.05, abs=1e-6)
    assert unstable.margins["stable"].margin == pytest.approx(-0.493210, abs=1e-6)


def test_synthesiser_check_values():
    assert at("fm-sound", [0] * 6).objective == pytest.approx(31.01404692)
    assert at("fm-sound", [1] * 6).objective == pytest.approx(93.11531369)


@pytest.mark.parametrize(
    ("name", "point"),
    [
        ("three-bar-truss", [0, 0]),
        ("antenna-array", [0] * 10),
        ("pv-single-diode", [1, 1, 0, 0, 1]),
    ],
)
def test_a_singular_point_fails_quietly(name, point):
    assert at(name, point).failed


def test_another_demand_has_another_optimum_and_no_best_known_value():
    result = psoapps.solve("dispatch-13", settings={"demand": 2520}, seed=1, target=24169.93)

    assert result.objective == pytest.approx(24169.92, abs=0.01)
    assert "best_known" not in result.details


def test_unit_commitment_reaches_the_published_cost_by_the_rules_of_its_source(repository):
    tables = repository / "configs" / "engineering"
    units = np.genfromtxt(tables / "generators.csv", delimiter=",", names=True)
    demand = np.genfromtxt(tables / "load.csv", delimiter=",", names=True)["MW"]

    result = psoapps.solve("unit-commitment", seed=1, out="out")

    running, power = result["running"], result["power"]
    fuel = units["idle"] * running + units["linear"] * power + units["quadratic"] * power**2
    cost = fuel.sum()
    for unit, hours in zip(units, running.T, strict=True):
        before = [unit["hours_on"] > 0] * abs(int(unit["hours_on"]))
        spells = [(on, len(list(spell))) for on, spell in groupby([*before, *(hours > 0)])]
        for on, length in spells[:-1]:
            assert length >= unit["min_up" if on else "min_down"]
            if not on:
                cold = length > unit["min_down"] + unit["cooling"]
                cost += unit["cold_start" if cold else "hot_start"]
    assert power.sum(axis=1) == pytest.approx(demand)
    assert (running @ units["most"] >= 1.1 * demand - 1e-9).all()
    assert result.objective == pytest.approx(cost)
    assert any(each["gain"] for each in result.details["binding"] if "balance" in each["name"])
    assert result.details["bound"] <= 563_937.7 <= cost + 0.1 <= 563_937.7 * (1 + 1e-4)


def test_the_heat_exchangers_reach_the_published_cost_and_conserve_heat():
    result = psoapps.solve("heat-exchangers", seed=1, target=155_000)

    duty = result["duty"].sum()
    assert result.objective == pytest.approx(154_997, rel=1e-4)
    assert duty + result["cooler"].sum() == pytest.approx(10 * 280 + 20 * 220)
    assert duty + result["heater"].sum() == pytest.approx(15 * 240 + 13 * 150)


@pytest.mark.parametrize(
    "case", ["unit-commitment --set demand=900", "pv-single-diode --set I=0.5"]
)
def test_a_case_is_drawn_when_one_number_stands_for_a_column(cli, case):
    assert cli(f"solve {case} --seed 1 --evals 100 --out o").code in (0, 3)
