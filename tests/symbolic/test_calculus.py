import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import digamma

from psoapps.core.errors import InputError
from psoapps.core.native import call
from psoapps.inputs.entry import Entry
from psoapps.report.mathml import mathml
from psoapps.symbolic.calculus import Differentiator
from psoapps.symbolic.machine_code import Routine
from psoapps.symbolic.operations import ELEMENTWISE
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope
from psoapps.symbolic.syntax import parse
from psoapps.symbolic.typeset import typeset

FUNCTIONS = [
    f"{name[:-2]}({'a * b' if count == 1 else 'a, b'})"
    for name, (_, count) in ELEMENTWISE.items()
    if name.endswith("()")
]
OPERATORS = [
    f"a {sign} b"
    for sign in ["+", "-", "*", "/", "^", "%", "<", "<=", ">", ">=", "==", "!=", "and", "or"]
]
OTHERS = [
    "-a",
    "not a",
    "a^2",
    "b^3",
    "a^-1.5",
    "a if a < b else b^2",
    "max(a, b, 0.6)",
    "sum([a, b] * [2, 3])",
    "mean([a, b]^2)",
    "prod([a, b, a][1:])",
    "min([a, b])",
    "dot([[a, 1], [2, b]], [b, a])[1]",
    "sum(a * linspace(0, 1, 3))",
]


def both_ways(text):
    """Return NumPy's value of the expression, and the machine code's value and gradient."""
    scope = Scope()
    time, *symbols = (scope.graph.symbol() for _ in range(3))
    for name, symbol in zip("ab", symbols, strict=True):
        scope.bind(name, symbol)
    term = scope.term(Entry(text, "here"))
    [scalar] = Unroller(scope.graph).scalars(term)
    [gradient] = Differentiator(scope.graph).jacobian([scalar], symbols)
    routine = Routine(time, symbols, [], [scalar, *gradient])
    plain = scope.graph.function(symbols, [term])

    def compiled(point):
        out = np.empty(3)
        call(routine.address, 0.0, np.array(point, dtype=float), np.empty(0), out)
        return out

    return (lambda point: plain(np.array([point], dtype=float))[0, 0]), compiled


@pytest.mark.parametrize("text", [*FUNCTIONS, *OPERATORS, *OTHERS])
def test_machine_code_agrees_with_numpy_and_gradients_with_finite_differences(text):
    plain, compiled = both_ways(text)

    for point in (
        [0.7, 0.4],
        [1.9, 1.3],
        [-0.8, 0.3],
        [0.2, -1.7],
        [0, 0],
        [np.nan, 1],
        [1, np.nan],
    ):
        assert compiled(point)[0] == pytest.approx(plain(point), rel=1e-13, nan_ok=True)
        if all(point) and np.isfinite([plain(point), *point]).all():
            gradient = [(plain(point + h) - plain(point - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
            assert compiled(point)[1:] == pytest.approx(gradient, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(
    ("text", "gradient"),
    [("b + a^b", [0, 1]), ("b * sqrt(a) + a", [1, 0]), ("b * log(a) if a > 0 else b", [0, 1])],
)
def test_a_singular_part_does_not_spoil_the_other_derivatives_at_zero(text, gradient):
    assert both_ways(text)[1]([0, 1.5])[1:].tolist() == gradient


EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("{}({})".format, st.sampled_from(["sin", "tanh", "-"]), inner)
    ),
    max_leaves=8,
)


@given(EXPRESSIONS, st.floats(-1, 1), st.floats(-1, 1))
def test_the_gradient_of_any_smooth_expression_matches_a_complex_step(text, a, b):
    def value(a, b):
        return complex(eval(text, {"a": a, "b": b, "sin": np.sin, "tanh": np.tanh}))

    expected = [
        value(a, b).real,
        value(a + 1e-30j, b).imag * 1e30,
        value(a, b + 1e-30j).imag * 1e30,
    ]

    assert both_ways(text)[1]([a, b]) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("a - (b - c)", "a-(b-c)"),
        ("(a - b) - c", "a-b-c"),
        ("-beta * (x + 1) * 2", "-β(x+1)·2"),
        ("(-a)^2 + (a * b)^c", "(-a)2+(ab)c"),
        ("lambda * k_on * Gamma", "λkonΓ"),
        ("a * -b", "a(-b)"),
        ("1 if t < 5 else 0", "1ift<5else0"),
    ],
)
def test_typesetting_keeps_the_brackets_that_matter(text, shown):
    markup = mathml(typeset(parse(Entry(text, "here"))))

    assert markup.striptags().replace("\N{MINUS SIGN}", "-") == shown


@pytest.mark.parametrize("a", [-7.3, -0.5, 1e-9, 0.49, 0.5, 1, 6.5, 1e8])
def test_special_functions_have_their_known_values_and_derivatives(a):
    bell = 2 / math.sqrt(math.pi) * math.exp(-a * a)
    known = {
        "erf": (math.erf(a), bell),
        "erfc": (math.erfc(a), -bell),
        "gammaln": (math.lgamma(a), digamma(a)),
    }
    for name, (value, derivative) in known.items():
        plain, compiled = both_ways(f"{name}(a)")

        found = [plain([a, 0]), *compiled([a, 0])[:2]]
        assert found == pytest.approx([value, value, derivative], rel=1e-11, abs=0)


def test_a_name_that_a_file_defines_wins_over_a_special_function():
    scope = Scope()
    scope.declare("erf", Entry(3, "here"))
    scope.bind("erf", scope.graph.constant(3))

    assert scope.term(Entry("erf * erfc(0)", "here")).scalar == 3
    with pytest.raises(InputError, match="rename your erf"):
        scope.term(Entry("erf(1)", "here"))
