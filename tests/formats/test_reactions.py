import html
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import psoapps
from psoapps.formats.loading import is_model, load_estimation_problem
from psoapps.symbolic.graph import topological_order

TIMES = np.linspace(0, 4, 9)
CONVERSION = """
reactions:
  swap: {equation: A <-> 2 B, k: [kf, kb]}
  loss: {equation: B ->, rate: 0.1 * B}
initial: {A: 1, B: 0}
parameters: {kf: {bounds: [0.01, 10]}, kb: {bounds: [0.01, 10]}}
"""


def integrated(rates, start, times=TIMES):
    return solve_ivp(rates, times[[0, -1]], start, "LSODA", times, rtol=1e-11, atol=1e-13).y


def one_reaction(**keys):
    return {"reactions": {"step": keys}, "initial": {"A": 1, "B": 0.5, "E1": 0.25}}


@pytest.mark.parametrize(
    ("equation", "orders", "changes"),
    [
        *((f"{two} -> B", [2, 0, 0], [-2, 1, 0]) for two in ("2 A", "2A", "2*A", "2 * A", "A + A")),
        *((f"{none} -> A", [0, 0, 0], [1, 0, 0]) for none in ("", "0", "∅")),
        *((f"A -> {none}", [1, 0, 0], [-1, 0, 0]) for none in ("", "0", "∅")),
        *((f"A{arrow}B", [1, 0, 0], [-1, 1, 0]) for arrow in ("->", "-->", "=>", "→")),
        ("A + 0.5 B -> 1.5e1 E1", [1, 0.5, 0], [-1, -0.5, 15]),
        ("A + E1 -> E1 + B", [1, 0, 1], [-1, 1, 0]),
        ("A + B -> 2 B", [1, 1, 0], [-1, 1, 0]),
        ("2E1 -> A", [0, 0, 2], [1, 0, -2]),
    ],
)
def test_an_equation_gives_the_orders_and_the_changes(equation, orders, changes):
    expected = integrated(lambda t, y: 0.3 * np.prod(y**orders) * np.array(changes), [1, 0.5, 0.25])

    found = psoapps.simulate(one_reaction(equation=equation, k=0.3), TIMES)

    assert np.array([found["A"], found["B"], found["E1"]]) == pytest.approx(expected, rel=1e-6)


SIDES = st.lists(st.integers(0, 3), min_size=2, max_size=2)


@settings(max_examples=15)
@given(st.lists(st.tuples(SIDES, SIDES, st.floats(0.1, 2), st.floats(0, 2)), min_size=1))
def test_a_network_follows_its_stoichiometric_matrix(steps):
    left, right = (np.array([np.bincount(s[i], minlength=4) for s in steps]) for i in (0, 1))
    kf, kb = np.array([step[2:] for step in steps]).T
    reactions = [
        {"equation": f"x{a} + x{b} <-> x{c} + x{d}", "k": k} for (a, b), (c, d), *k in steps
    ]
    initial = {"x0": 1, "x1": 0.5, "x2": 0.2, "x3": 0}

    def rates(t, y):
        return (kf * np.prod(y**left, 1) - kb * np.prod(y**right, 1)) @ (right - left)

    found = psoapps.simulate({"reactions": reactions, "initial": initial}, TIMES)

    expected = integrated(rates, list(initial.values()))
    assert np.array([found[name] for name in initial]) == pytest.approx(expected, abs=1e-6)


def test_a_state_gets_the_sum_of_its_equation_reactions_and_doses():
    model = {
        "equations": {"dA/dt": "-0.2 * A"},
        "reactions": {"use": {"equation": "A -> B", "k": "k / 2 + E"}},
        "initial": {"B": 0, "E": 0.1, "A": 0},
        "constants": {"k": 0.4},
        "doses": {"state": "A", "amount": 5, "time": 0},
        "at_dose": "after",
    }

    found = psoapps.simulate(model, TIMES)

    assert list(found) == ["t", "A", "B", "E"]
    assert found["A"] == pytest.approx(5 * np.exp(-0.5 * TIMES))
    assert found["B"] == pytest.approx(3 - 3 * np.exp(-0.5 * TIMES))


def test_a_fit_is_reported_saved_and_compared(write, cli):
    def rates(t, y):
        net = 1.2 * y[0] - 0.4 * y[1] ** 2
        return [-net, 2 * net - 0.1 * y[1]]

    b = integrated(rates, [1, 0])[1] + np.random.default_rng(1).normal(0, 1e-3, 9)
    data = write("b.csv", "t,B\n" + "".join(f"{t},{y}\n" for t, y in zip(TIMES, b, strict=True)))
    model = write("two.yaml", CONVERSION)
    rival = write("one.yaml", CONVERSION.replace("2 B", "B"))

    result = psoapps.fit(model, data, seed=1, out="out")
    compared = cli("compare --seed 1 --evals 500 --json --data", data, rival, model)

    report = html.unescape(Path("out/report.html").read_text(encoding="utf-8"))
    assert is_model(model)
    assert result.variables == pytest.approx({"kf": 1.2, "kb": 0.4}, rel=0.02)
    assert psoapps.simulate("out/model.yaml", TIMES)["B"] == pytest.approx(b, abs=4e-3)
    assert all(part in report for part in ("swap:", "⇌", "∅", "The equations that follow"))
    assert compared.json["problem"] == "two" or "two" in compared.json["headline"]


def test_a_species_may_have_its_initial_value_in_each_experiment_alone():
    model = {
        "reactions": [{"equation": "A ->", "k": "0.5 if arm == 'x' else 1"}],
        "experiments": {"by": "arm", "initial": {"x": {"A": 1}, "y": {"A": 2}}},
        "constants": {"arm": {"column": "arm"}},
    }

    found = psoapps.simulate(model, {"arm": ["x", "y"], "t": [1, 1]})

    assert found["A"] == pytest.approx([np.exp(-0.5), 2 * np.exp(-1)])


def test_the_compartments_of_a_nonmem_table_are_in_the_order_of_initial():
    model = {"reactions": [{"equation": "B -> A", "k": 1}], "initial": {"A": 0, "B": 0}}
    table = {"ID": [1, 1], "TIME": [0, 1], "AMT": [3, 0], "CMT": [2, 2], "EVID": [1, 0]}

    assert psoapps.simulate(model | {"nonmem": True}, table)["B"] == pytest.approx([3 / np.e])


def test_the_size_of_a_model_is_linear_in_its_reactions():
    def size(count):
        steps = [{"equation": f"hub + x{i % 50} -> hub", "k": f"k * {i + 2}"} for i in range(count)]
        steps += [{"equation": "hub ->", "k": i + 2} for i in range(count)]
        initial = {"hub": 1} | {f"x{i}": 1 for i in range(50)}
        model = {"reactions": steps, "initial": initial, "parameters": {"k": None}}
        fit = load_estimation_problem(model, [{"t": [0, 1], "hub": [1, 2]}], {}, {})
        return len(topological_order(fit.model.rates))

    assert size(1500) < 10 * size(150)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equation": "A -> Bb", "k": 1}, "unknown state 'Bb'. Did you mean 'B'.*`initial`"),
        ({"equation": "c -> A", "k": 1}, "move it from `constants` to `initial`"),
        ({"equation": "A -> p", "k": 1}, "`p: p_0`"),
        ({"equation": "0 -> ∅", "k": 1}, "names no state"),
        ({"equation": "A = B", "k": 1}, "one arrow"),
        ({"equation": "A <- B", "k": 1}, "one arrow"),
        ({"equation": "A -> B -> A", "k": 1}, "one arrow"),
        *(({"equation": f"{x} -> B", "k": 1}, "can't read") for x in ("A B", "A +", "0 A", "-1 A")),
        ({"equation": "A -> B"}, "either `k`"),
        ({"equation": "A -> B", "k": 1, "rate": "A"}, "either `k`"),
        ({"equation": "A <-> B", "k": 1}, "two rate constants"),
        ({"equation": "A -> B", "k": [1, 2]}, "one rate constant"),
        ({"equation": "A -> B", "k": -1}, "negative"),
        ({"equation": "A -> B", "k": "kk"}, "unknown name 'kk'"),
        ({"equation": "A -> B", "rate": [1, 2]}, "one number"),
        ({"k": 1}, "no `equation`"),
    ],
)
def test_a_faulty_reaction_is_refused_by_name(keys, message):
    model = one_reaction(**keys) | {"constants": {"c": 1}, "parameters": {"p": {"start": 1}}}

    with pytest.raises(psoapps.InputError, match=f"'step'.*{message}"):
        psoapps.simulate(model, TIMES)
