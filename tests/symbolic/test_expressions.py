import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psoapps import InputError
from psoapps.inputs.entry import Entry
from psoapps.symbolic.scope import Scope


def value(text, **names):
    """Evaluate with every name as an input, so that nothing is folded beforehand."""
    scope, row = Scope(), []
    for name, given_value in names.items():
        scope.declare(name, Entry(None, "here"))
        scope.bind(name, scope.graph.columns(len(row), np.shape(given_value)))
        row += np.ravel(given_value).tolist()
    term = scope.term(Entry(text, "file, line 1", "it"))
    (result,) = scope.graph.program([term])(np.array([row, row, row], dtype=float))
    return result[..., -1].tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*b^2", 18),
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a**-1 + 1e-3 + .5 + 007", 8.001),
        ("2 \N{MULTIPLICATION SIGN} a² \N{MINUS SIGN} b", 5),
        ("10 if a < b <= 3 else 20", 10),
        ("1 if a > b or not b else 2", 2),
        ("sum(v * a) + prod(v) + mean(v)", 14 + 8 + 7 / 3),
        ("min(v) + max(a, b, 1) + max(v)", 8),
        ("max(v, a)", [2, 2, 4]),
        ("v[1:] - v[:-1]", [1, 2]),
        ("v[-1] + [a, 7][1]", 11),
        ("dot([[1, 0, 0], [a, a, a]], v)", [1, 14]),
        ("sum(v > 1)", 2),
        ("sum(linspace(0, 1, 3) * v)", 5),
        ("atan2(a, a) * 4 - pi + log(exp(b))", 3),
        ("10²³ / 1e23 + a⁻¹", 1.5),
        ("9^9^9^9", math.inf),
    ],
)
def test_meaning(text, expected):
    assert value(text, a=2, b=3, v=[1, 2, 4]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "name",
    ["NO", "on", "lambda", "E", "e", "I", "β", "\N{MICRO SIGN}", "in", "None", "pi", "_0", "sum"],
)
def test_any_word_is_a_name(name):
    assert value(f"2 * {name} + 1", **{name: 5}) == 11


def test_a_failure_is_not_hidden_by_a_comparison():
    assert math.isnan(value("1 if sqrt(a) > 1 else 0", a=-1))
    assert value("sqrt(a) if a > 0 else 0", a=-1) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os').system('true')", "only arithmetic"),
        ("a.__class__", "no properties"),
        ("open('file')", "no number"),
        ("eval(a)", "unknown function 'eval'"),
        ("[a for a in v]", "there are no loops"),
        ("(lambda: 1)()", "missing"),
        ("a; a", "';' has no meaning"),
        ("2a", r"Write each product with \*"),
        ("2(a)", "operator is missing"),
        ("1,5 * a", "decimals with a point"),
        ("max(a", "brackets don't match"),
        ("a = 1", "==.* to compare"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("aa", "Did you mean 'a'"),
        ("v + [1, 2]", "3 entries with 2 entries"),
        ("v[3]", r"the last is \[2\]"),
        ("v[a]", "constant whole number"),
        ("a[0]", "single number"),
        ("sqrt(a, a)", "takes 1"),
        ("(" * 500 + "a" + ")" * 500, "levels of nesting"),
        ("+".join("a" * 5000), "Split it up"),
    ],
)
def test_what_is_no_formula_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=f"file, line 1: .*{message}"):
        value(text, a=1, v=[1, 2, 3])


arithmetic = st.recursive(
    st.sampled_from(["a", "b", "2.5", "3.0"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", " - ", " * "]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("({})**2 * 1".format),
    ),
    max_leaves=10,
)


@given(arithmetic)
def test_arithmetic_agrees_with_python(text):
    assert value(text.replace("**", "^"), a=0.7, b=-1.3) == pytest.approx(
        eval(text, {"a": 0.7, "b": -1.3})
    )


PIECES = [*"av10()[],:.+-*/^<", "==", "if", "else", "and", "not", "sum", "max", "dot", "'x'"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map(" ".join))
def test_any_text_gives_a_value_or_an_input_error(text):
    with suppress(InputError):
        assert isinstance(value(text, a=1, v=[1, 2, 3]), float | list)
