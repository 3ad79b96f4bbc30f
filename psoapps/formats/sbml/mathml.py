"""Translation of libSBML's formulas into our syntax trees, with function definitions inlined."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import reduce
from itertools import count, pairwise
from typing import Any

import libsbml

from psoapps.core.errors import ExpressionError
from psoapps.symbolic.syntax import Apply, Name, Node

TIME = Name("time", "symbol")  # No id can be mistaken for it.
_MOST_NODES = 2_000_000  # Inlining nested function definitions can grow a formula exponentially.


def _by_type(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    """Return the table with libSBML's node types in place of their names."""
    return {getattr(libsbml, f"AST_{prefix}{name.upper()}"): table[name] for name in table}


_SAME_NAME = "abs exp ln floor sin cos tan sinh cosh tanh arcsin arccos arctan min max".split()  # noqa: SIM905
_DIRECT = _by_type("", {"divide": "/", "power": "**", "logical_not": "not"})
_DIRECT |= _by_type("FUNCTION_", {name: f"{name}()" for name in _SAME_NAME})
_DIRECT |= _by_type("FUNCTION_ARC", {name: f"a{name}()" for name in ("sinh", "cosh", "tanh")})
_DIRECT |= _by_type("FUNCTION_", {"ceiling": "ceil()", "power": "**"})
_RECIPROCALS = _by_type("FUNCTION_", {"sec": "cos", "csc": "sin", "cot": "tan"})
_RECIPROCALS |= _by_type("FUNCTION_", {"sech": "cosh", "csch": "sinh", "coth": "tanh"})
# These take any number of operands, and have the second value when they have none.
_N_ARY = _by_type("", {"plus": ("+", 0.0), "times": ("*", 1.0)})
_N_ARY |= _by_type("LOGICAL_", {"and": ("and", 1.0), "or": ("or", 0.0), "xor": ("!=", 0.0)})
_RELATIONS = _by_type(
    "RELATIONAL_", {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
)
_CONSTANTS = _by_type("CONSTANT_", {"e": math.e, "pi": math.pi, "true": 1.0, "false": 0.0})
_CONSTANTS |= _by_type("NAME_", {"avogadro": 6.02214179e23, "time": TIME})
_UNSUPPORTED = _by_type("FUNCTION_", {"delay": "delays", "rate_of": "rateOf"})


class MathmlTranslator:
    def __init__(self, model: Any) -> None:
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._nodes = count()

    def node(self, tree: Any, local: Mapping[str, Node]) -> Node:
        """Translate a formula. `local` holds local parameters, or a function's arguments."""
        if next(self._nodes) > _MOST_NODES:
            raise ExpressionError("with its functions written out, it is too large. Use rules.")
        if tree is None or not tree.hasCorrectNumberArguments():
            raise ExpressionError("its formula is missing or incomplete. Validate the SBML file.")
        kind = tree.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]  # type: ignore[no-any-return]
        if kind == libsbml.AST_REAL_E:  # libSBML's own product may be off in the last digit.
            return float(f"{Decimal(repr(tree.getMantissa())):f}e{tree.getExponent()}")
        if tree.isNumber():
            return float(tree.getValue())
        if kind == libsbml.AST_NAME:
            return local.get(tree.getName(), Name(tree.getName()))
        parts = tuple(self.node(tree.getChild(i), local) for i in range(tree.getNumChildren()))
        if kind == libsbml.AST_FUNCTION:
            return self._call(tree.getName(), parts)
        if (node := _operation(kind, parts)) is None:
            name = _UNSUPPORTED.get(kind) or tree.getName()
            raise ExpressionError(f"it uses {name}, which psoapps does not support. Remove it.")
        return node

    def _call(self, name: str, arguments: Sequence[Node]) -> Node:
        function = self._functions.get(name)
        if function is None or function.getNumArguments() != len(arguments):
            raise ExpressionError(f"no function {name!r} takes {len(arguments)} values. Define it.")
        local = {function.getArgument(i).getName(): each for i, each in enumerate(arguments)}
        return self.node(function.getBody(), local)


def piecewise(parts: Sequence[Node]) -> Node:
    """Return nested conditionals for (value, condition, value, condition, ..., [otherwise])."""
    chosen = parts[-1] if len(parts) % 2 else math.nan
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        chosen = Apply("if", (condition, value, chosen))
    return chosen


def logarithm(value: Node, base: Node) -> Node:
    if base == 10.0:
        return Apply("log10()", (value,))
    return Apply("/", (Apply("ln()", (value,)), Apply("ln()", (base,))))


def _operation(kind: int, parts: tuple[Node, ...]) -> Node | None:
    if kind in _DIRECT:
        return Apply(_DIRECT[kind], parts)
    if kind in _N_ARY:
        operation, empty = _N_ARY[kind]
        return reduce(lambda a, b: Apply(operation, (a, b)), parts or [empty])
    if kind in _RELATIONS:
        links = tuple(Apply(_RELATIONS[kind], pair) for pair in pairwise(parts))
        return links[0] if len(links) == 1 else Apply("and", links)
    if kind in _RECIPROCALS:
        return Apply("/", (1.0, Apply(f"{_RECIPROCALS[kind]}()", parts)))
    match kind, parts:
        case libsbml.AST_MINUS, _:
            return Apply("-" if len(parts) == 2 else "negative", parts)
        case libsbml.AST_FUNCTION_PIECEWISE, _:
            return piecewise(parts)
        case libsbml.AST_FUNCTION_LOG, (*base, value):
            return logarithm(value, base[0] if base else 10.0)
        case (libsbml.AST_FUNCTION_ROOT, (value,)) | (libsbml.AST_FUNCTION_ROOT, (2.0, value)):
            return Apply("sqrt()", (value,))
        case libsbml.AST_FUNCTION_ROOT, (degree, value):
            return Apply("**", (value, Apply("/", (1.0, degree))))
        case libsbml.AST_LOGICAL_IMPLIES, (premise, conclusion):
            return Apply("if", (premise, conclusion, 1.0))
    return None
