"""Events that a condition triggers, against closed forms, for both integrators."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psoapps.core.variables import Variable
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.ode.failures import failure_reason
from psoapps.ode.integrators import INTEGRATORS, simulator_for
from psoapps.ode.model import Experiment, Model, State, Trigger
from psoapps.ode.predictor import Predictor
from psoapps.ode.schedule import Query, Rows
from psoapps.symbolic.graph import Graph
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.syntax import Apply, Name, parse

both = pytest.mark.parametrize("integrator", INTEGRATORS)


def model_of(states, *triggers):
    """Build a model with parameters a and b, from {state: (rate, initial value)} and triggers."""
    graph = Graph()
    names = {name: graph.symbol() for name in ("t", "a", "b", "old", *states)}

    def build(node):
        if isinstance(node, Apply):
            return graph.apply(node.operation, *map(build, node.arguments))
        return names[node.name] if isinstance(node, Name) else graph.constant(node)

    def term(text):
        return Unroller(graph).scalars(build(parse(Entry(text, "test"))))[0]

    def trigger(number, when, values, kept=None, **more):
        return Trigger(
            name=f"event {number}",
            condition=term(when),
            assignments={names[name]: term(value) for name, value in values.items()},
            kept={names["old"]: term(kept)} if kept else {},
            **{key: term(x) if isinstance(x, str) else x for key, x in more.items()},
        )

    return Model(
        graph=graph,
        time=names["t"],
        dynamic=True,
        states=tuple(State(name, names[name], *map(term, own)) for name, own in states.items()),
        parameters=(Variable("a", 0, 100), Variable("b", 0, 100)),
        symbols=(names["a"], names["b"]),
        triggers=tuple(trigger(i, *each[:2], **dict(*each[2:])) for i, each in enumerate(triggers)),
        experiments=(Experiment(parameter_map={names["a"]: 0, names["b"]: 1}),),
        outputs={},
    )


def predictor(model, times, integrator="compiled"):
    query = Query(tuple(model.state_symbols), Rows.at(np.array(times, dtype=float)))
    return Predictor(simulator_for(model, integrator), [query])


def first_state(model, times, integrator="compiled", values=(1.0, 1.0)):
    return predictor(model, times, integrator)(np.array([values])).arrays[0][0, 0, 0]


def assert_matches(model, times, integrator, values, exact):
    """Compare the first state and its sensitivities with a closed form and its differences."""
    found = predictor(model, times, integrator)(np.array([values]), True).arrays[0][0, :, 0]
    steps = 1e-6 * np.eye(2)
    gradient = [(exact(*(values + h)) - exact(*(values - h))) / 2e-6 for h in steps]
    assert found[0] == pytest.approx(exact(*values), abs=1e-6)
    assert found[1:] == pytest.approx(np.array(gradient), rel=1e-4, abs=1e-5)


@both
@pytest.mark.parametrize("fast_rate", ["0", "1e7 * (v - w)"])
def test_a_neuron_that_resets_has_the_gradient_of_its_closed_form(integrator, fast_rate):
    model = model_of({"v": ("a - v", "0"), "w": (fast_rate, "0")}, ("v >= b", {"v": "0"}))
    t = np.linspace(0.1, 9, 17)

    def exact(a, b):
        return a * (1 - np.exp(-(t % np.log(a / (a - b)))))

    assert_matches(model, t, integrator, np.array([2.0, 1.3]), exact)


@both
def test_a_delayed_event_uses_the_value_from_when_it_was_triggered(integrator):
    event = "x >= 1", {"x": "x + old"}, {"kept": "t * b", "delay": "b"}
    model, t = model_of({"x": ("a * x", "0.5")}, event), np.array([0.5, 1.5, 3.0])

    def exact(a, b):
        crossing = np.log(2) / a
        since = t - crossing - b
        return 0.5 * np.exp(a * t) + (since > 0) * crossing * b * np.exp(a * since)

    assert_matches(model, t, integrator, np.array([0.7, 1.2]), exact)


@both
def test_an_event_that_another_sets_off_shifts_with_it(integrator):
    states = {"x": ("on", "0"), "on": ("0", "0"), "flag": ("0", "0")}
    model = model_of(states, ("t > a", {"flag": "1"}), ("flag > 0.5", {"on": "b"}))
    t = np.array([1.0, 4.0])
    assert_matches(
        model, t, integrator, np.array([2.0, 3.0]), lambda a, b: b * np.maximum(t - a, 0)
    )


@both
@pytest.mark.parametrize(("relation", "at_five"), [(">=", 1), ("==", 1), (">", 0)])
def test_a_sample_at_the_time_of_an_event_follows_its_condition(integrator, relation, at_five):
    model = model_of({"x": ("0", "0")}, (f"t {relation} 5", {"x": "x + 1"}))
    assert first_state(model, [4, 5, 6], integrator).tolist() == [0, at_five, 1]
    assert first_state(model, [5], integrator).tolist() == [at_five]


@both
def test_a_brief_excursion_within_one_step_is_found(integrator):
    states = {"count": ("0", "0"), "h": ("v", "0"), "v": ("-2", "2")}
    model = model_of(states, ("h > 1 - 1e-6", {"count": "count + 1"}))
    assert first_state(model, [777], integrator).tolist() == [1]


@both
def test_an_equality_fires_at_every_crossing(integrator):
    model = model_of({"n": ("0", "0"), "x": ("7 * cos(t)", "0")}, ("x == 0.3", {"n": "n + 1"}))
    assert first_state(model, [10 * np.pi], integrator).tolist() == [10]


@both
def test_priorities_order_events_and_may_cancel_one_that_is_not_persistent(integrator):
    model = model_of(
        {"x": ("0", "1")},
        ("t >= 1", {"x": "x + 1"}, {"priority": "1"}),
        ("t >= 1", {"x": "10 * x"}, {"priority": "2"}),
        ("t >= 1 and x < 5", {"x": "0"}, {"priority": "0", "persistent": False}),
    )
    assert first_state(model, [2], integrator).tolist() == [11]


@pytest.mark.parametrize("at_start", [True, False])
def test_a_condition_that_holds_at_the_start_fires_only_if_asked(at_start):
    model = model_of({"x": ("0", "1")}, ("x > 0", {"x": "2"}, {"fires_at_start": at_start}))
    assert first_state(model, [0, 1]).tolist() == [1 + at_start] * 2


def test_a_steady_state_waits_for_a_late_event():
    model = model_of({"x": ("u - x", "0"), "u": ("0", "1")}, ("t >= 1e6", {"u": "3"}))
    assert first_state(model, [np.inf]) == pytest.approx([3])


def test_firings_that_pile_up_and_then_end_are_passed():
    # Each firing halves the gap, until y falls below what x is set back to, at t = 1.
    model = model_of({"x": ("1", "1"), "y": ("-1", "2")}, ("x > y", {"x": "1"}))
    assert first_state(model, [0.6, 3]) == pytest.approx([1.1, 3])


@both
@pytest.mark.parametrize(
    ("states", "events", "message"),
    [
        (
            {"h": ("v", "1"), "v": ("-2", "0")},
            [("h <= 0", {"v": "-0.5 * v"})],
            "at t = 3, event 0 fires without end",
        ),
        (
            {"h": ("v", "1"), "v": ("-2", "0")},
            [("h < 0 and v < 0", {"v": "-0.5 * v"})],
            "at t = 3, event 0 fires without end",
        ),
        (
            {"h": ("v", "1"), "v": ("-2", "0")},
            [("h < 0", {"v": "-0.5 * v", "h": "0"})],
            "at t = 3, event 0 fires without end",
        ),
        (
            {"x": ("0", "0")},
            [("t >= 1 and x < 1", {"x": "2"}), ("x > 1", {"x": "0"})],
            "fires without end",
        ),
        ({"x": ("0", "0")}, [("t >= 1", {"x": "log(-a)"})], "event 0 sets a value that is NaN"),
        ({"x": ("0", "0")}, [("t >= 1", {"x": "2"}, {"delay": "-a"})], "event 0 has a delay that"),
    ],
)
def test_events_that_cannot_be_carried_out_are_named(integrator, states, events, message):
    model, values = model_of(states, *events), np.ones(2)
    [prediction], [ending] = predictor(model, [10], integrator)(values[None])
    assert np.isnan(prediction).all()
    assert message in failure_reason(model, TimeAxis(), values, ending)


SAWTOOTH = predictor(
    model_of({"n": ("0", "0"), "x": ("a", "0")}, ("x >= b", {"x": "0", "n": "n + 1"})), [7.0]
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0.1, 50), st.floats(0.1, 5))
def test_no_crossing_is_lost_or_counted_twice(rate, height):
    count, rest = SAWTOOTH(np.array([[rate, height]])).arrays[0][0, 0, :, 0]
    assert count * height + rest == pytest.approx(7 * rate)
    assert rest < height
