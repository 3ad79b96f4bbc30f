"""Numba's types for `lanes.py`: eight numbers as one LLVM vector, and a pointer to such entries."""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numba.core.types as types
from llvmlite import ir
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from psoapps.core import lanes

_NUMBER, _VECTOR = ir.DoubleType(), ir.VectorType(ir.DoubleType(), lanes.LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    pass


class _Entries(types.Type):
    def __init__(self, entry: Any) -> None:
        self.entry = entry
        super().__init__(f"entries({entry})")


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Entries)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, manager.lookup(kind.entry).get_value_type().as_pointer()
    )
)


def _define(
    function: Any, result: Callable[..., Any], emit: Callable[..., Any], *patterns: tuple[Any, ...]
) -> None:
    """Define a function for each pattern of argument types. `result` gives the type it returns."""

    def generic(_: Any, kinds: Any, __: Any) -> Any:
        for pattern in patterns:
            if len(kinds) == len(pattern) and all(map(isinstance, kinds, pattern)):
                return signature(result(*kinds), *kinds)
        return None

    infer_global(function)(type("Template", (AbstractTemplate,), {"generic": generic}))
    for pattern in patterns:
        lower_builtin(function, *pattern)(emit)


def _view(context: Any, code: Any, called: Any, values: Any) -> Any:
    data = context.make_array(called.args[0])(context, code, values[0]).data
    if called.return_type.entry != _LANES:
        return data
    return code.bitcast(code.gep(data, [values[1]]), _VECTOR.as_pointer())


def _address(context: Any, code: Any, called: Any, values: Any) -> Any:
    return code.gep(values[0], [context.cast(code, values[1], called.args[1], numba.intp)])


def _load(context: Any, code: Any, called: Any, values: Any) -> Any:
    return code.load(_address(context, code, called, values), align=8)


def _store(context: Any, code: Any, called: Any, values: Any) -> Any:
    value = values[2]
    if called.args[0].entry == _LANES:
        value = _spread(code, value)
    code.store(value, _address(context, code, called, values), align=8)
    return context.get_dummy_value()


def _spread(code: Any, value: Any) -> Any:
    """Return a vector as it is, and a number repeated in every lane."""
    if value.type == _VECTOR:
        return value
    first = code.insert_element(_VECTOR(ir.Undefined), value, _INDEX(0))
    return code.shuffle_vector(first, first, ir.VectorType(_INDEX, lanes.LANES)(None))


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda _, code, __, values: getattr(code, instruction)(
        *(_spread(code, each) for each in values)
    )


def _absolute(_: Any, code: Any, __: Any, values: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.fabs.v{lanes.LANES}f64"
    return code.call(cgutils.get_or_insert_function(code.module, kind, name), values)


def _larger(_: Any, code: Any, __: Any, values: Any) -> Any:
    return code.select(code.fcmp_ordered(">", *values), *values)


def _sum(_: Any, code: Any, __: Any, values: Any) -> Any:
    parts = [code.extract_element(values[0], _INDEX(lane)) for lane in range(lanes.LANES)]
    while len(parts) > 1:
        parts = list(map(code.fadd, parts[::2], parts[1::2]))
    return parts[0]


_define(
    lanes.entries,
    lambda _, offset: _Entries(numba.float64 if offset == numba.none else _LANES),
    _view,
    (types.Array, type(numba.none)),
    (types.Array, types.Integer),
)
_define(operator.getitem, lambda view, _: view.entry, _load, (_Entries, types.Integer))
_define(
    operator.setitem,
    lambda *_: numba.none,
    _store,
    (_Entries, types.Integer, _Lanes),
    (_Entries, types.Integer, types.Float),
)
for _operation, _instruction in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _mixed = (_Lanes, _Lanes), (_Lanes, types.Float), (types.Float, _Lanes)
    _define(_operation, lambda *_: _LANES, _arithmetic(_instruction), *_mixed)
_define(abs, lambda _: _LANES, _absolute, (_Lanes,))
_define(lanes.larger, lambda a, _: a, _larger, (_Lanes, _Lanes), (types.Float, types.Float))
_define(lanes.summed, lambda _: numba.float64, _sum, (_Lanes,))
