"""Subscripts and the functions of arrays, against NumPy."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from psoapps import InputError
from psoapps.core.variables import Variable
from psoapps.inputs.entry import Entry
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope

BATCH = 5
SHAPES = {"a": (), "v": (3,), "w": (4,), "M": (4, 3), "N": (3, 2), "T": (3, 4, 3)}
INTEGERS = {"k": (), "order": (3,)}
NUMPY = {
    name: getattr(np, name)
    for name in (
        *("sum", "prod", "mean", "min", "max", "cumsum", "diff", "interp", "std", "var"),
        *("transpose", "arange", "floor"),
    )
} | {"norm": np.linalg.norm, "cummax": np.maximum.accumulate}


def build(text, constant=()):
    """Return the scope, the term, a batch for it, and each name's value at each point."""
    rng, scope, columns = np.random.default_rng(0), Scope(), []
    values = {name: rng.normal(size=(BATCH, *shape)) for name, shape in SHAPES.items()}
    values |= {name: rng.integers(3, size=(BATCH, *shape)) for name, shape in INTEGERS.items()}
    for name, array in values.items():
        scope.declare(name, Entry(None, "here"))
        if name in constant:
            array[:] = array[0]
            scope.bind(name, scope.graph.constant(array[0]))
            continue
        term = scope.graph.columns(len(columns), array.shape[1:])
        scope.bind(name, term)
        columns += list(array.reshape(BATCH, -1).T)
        variable = Variable(name, 0, 2, step=float(name in INTEGERS))
        scope.indexer.variables[term] = [variable] * term.size
    term = scope.term(Entry(text, "file, line 1", "it"))
    return scope, term, np.array(columns, dtype=float).T, values


def by_numpy(text, values):
    points = ({name: array[row] for name, array in values.items()} for row in range(BATCH))
    return np.stack([eval(text, NUMPY | point) for point in points], axis=-1)


def assert_agrees(text, constant=()):
    scope, term, batch, values = build(text, constant)
    (result,) = scope.graph.program([term])(batch)
    expected = by_numpy(text, values)
    assert term.shape == expected.shape[:-1]
    np.testing.assert_allclose(np.broadcast_to(result, expected.shape), expected, atol=1e-12)


FORMULAS = [
    *(
        f"{name}({arguments})"
        for name in ("sum", "prod", "mean", "cumsum", "std", "var")
        for arguments in ("v", "M", "M, 0", "M, 1", "T, axis=1", "T, axis=-1", "v, 0")
    ),
    *(
        f"{name}(M, axis={axis})"
        for name in ("min", "max", "cummax", "diff", "norm")
        for axis in (0, 1)
    ),
    *("cummax(w)", "diff(w)", "diff(w, 2)", "diff(M)", "diff(M, 2, 0)", "transpose(T)"),
    *("norm(v)", "norm(M)", "norm(v, 1)", "norm(v, 3)", "norm(M, 1, 0)", "transpose(M)"),
    *("v @ v", "M @ v", "w @ M", "M @ N", "w @ M @ v * 2", "M * v", "M - w[:, None]", "M / a"),
    *("v[:, None] - w[None, :]", "M[1, 2]", "M[:, 0]", "M[1:, ::-2]", "M[-1][1]", "w[[3, 0, 0]]"),
    *("interp(M, [-1, 0, 0.5], v)", "interp(a, cumsum(v * v) - 1, v)", "w[arange(2)]"),
    "interp(a, [-1, 0, 0.5], [4, 2, 3])",
]


@pytest.mark.parametrize("constant", ["", "M", "vN"])
@pytest.mark.parametrize("text", FORMULAS)
def test_a_function_means_what_it_does_in_numpy(text, constant):
    assert_agrees(text, list(constant))


@pytest.mark.parametrize("text", FORMULAS)
def test_a_model_unrolls_it_into_the_same_numbers(text):
    scope, values = Scope(), {}
    symbols, rng = [], np.random.default_rng(1)
    for name, shape in SHAPES.items():
        values[name] = rng.normal(size=(BATCH, *shape))
        own = [scope.graph.symbol() for _ in np.ndindex(shape)]
        symbols += own
        scope.declare(name, Entry(None, "here"))
        positions = np.arange(len(own)).reshape(shape)
        scope.bind(name, scope.graph.take(scope.graph.apply("list", *own), positions))
    scalars = Unroller(scope.graph).scalars(scope.term(Entry(text, "here")))
    rows = np.hstack([array.reshape(BATCH, -1) for array in values.values()])

    result = scope.graph.function(symbols, scalars)(rows)

    np.testing.assert_allclose(result, by_numpy(text, values).reshape(-1, BATCH).T, atol=1e-12)


SUBSCRIPTS = [":", "1:", "::-1", "::2", "0", "-1", "[2, 0, -1]", "None", "k", "order", "2 - k"]
SUBSCRIPTS += ["order[:, None]", "order[order]", "(order + k) % 3"]


@given(st.lists(st.sampled_from(SUBSCRIPTS), min_size=1, max_size=4), st.booleans())
def test_subscripts_agree_with_numpy(subscripts, constant):
    assume(sum(each != "None" for each in subscripts) <= 3 and subscripts != ["None"])
    assert_agrees(f"T[{', '.join(subscripts)}]", ["T"] if constant else [])


def test_max_of_several_values_stays_entry_by_entry():
    scope, term, batch, values = build("max(M, 0) + min(v, 1)")
    expected = np.maximum(values["M"], 0) + np.minimum(values["v"], 1)[:, None]
    assert np.array_equal(scope.graph.program([term])(batch)[0], np.moveaxis(expected, 0, -1))


@pytest.mark.parametrize("text", ["M[0, k + order[0]]", "M[k, k + order[0]]", "v[k + order[0]]"])
def test_a_position_outside_the_table_fails_only_that_point(text):
    scope, term, batch, values = build(text)
    outside = values["k"] + values["order"][:, 0] > 2
    assert 0 < outside.sum() < BATCH
    assert np.array_equal(np.isnan(scope.graph.program([term])(batch)[0]), outside)


def test_a_condition_may_keep_a_position_within_the_table():
    assert_agrees("v[k - 1] if k > 0 else a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("M + w", "4 by 3 entries with 4 entries"),
        ("M @ w", "4 by 3 entries by 4 entries"),
        ("M[0, 3]", r"the last is \[2\]"),
        ("M[0, 0, 0]", "3 subscripts for 4 by 3"),
        ("M[::0]", "slice is empty"),
        ("v[0.5]", "whole number"),
        ("v[k + 1]", "runs from 1 to 3, but the 3 entries"),
        ("M[order - 1, 0]", "runs from -1 to 1"),
        ("v[a]", "type: integer"),
        ("v[:k]", "constant whole number"),
        ("sum(M, 2)", "no axis 2 in 4 by 3"),
        ("sum(a, v)", "Put several values in a list"),
        ("sum(M, 0, axis=0)", "Write sum"),
        ("max(M, 0, axis=0)", "Write max"),
        ("sqrt(M, axis=0)", "takes no `axis`"),
        ("std(M, ddof=1)", "only `axis`"),
        ("diff(M, 0)", "write diff"),
        ("cummax(M)", "needs an axis"),
        ("norm(M, 1)", "vector's order"),
        ("interp(a, v, w)", "3 entries for xs and 4 entries for ys"),
        ("interp(a, [1, 3, 2], v)", "2 follows 3"),
        ("M.T", r"transpose\(M\)"),
        ("cumsun(v)", "Did you mean 'cumsum'"),
        ("arange(1e12)", "entries in a vector"),
        ("M[0 * arange(90000)[:, None], 0 * arange(90000)]", "entries in a vector"),
    ],
)
def test_a_mistake_is_refused_with_its_place(text, message):
    with pytest.raises(InputError, match=f"file, line 1: .*{message}"):
        build(text)


def test_a_name_that_the_file_defines_wins_over_a_new_function():
    scope = Scope()
    scope.declare("norm", Entry(None, "here"))
    scope.bind("norm", scope.graph.constant(3))
    assert scope.term(Entry("2 * norm", "here")).scalar == 6
    with pytest.raises(InputError, match="rename your norm"):
        scope.term(Entry("norm([1, 2])", "here"))
