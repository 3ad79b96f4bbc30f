"""Translation of libSBML's formulas into our syntax trees, with function definitions inlined."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

import libsbml

from psoapps.core import capacity
from psoapps.core.errors import ExpressionError
from psoapps.formats.nodes import folded, logarithm, piecewise, truth
from psoapps.formats.sbml.model import TIME
from psoapps.symbolic.syntax import Apply, Name, Node


def _by_type(prefix: str, table: Mapping[str, Any]) -> dict[int, Any]:
    """Return the table with libSBML's node types in place of their names."""
    return {getattr(libsbml, f"AST_{prefix}{name.upper()}"): table[name] for name in table}


_SAME_NAME = "abs exp ln floor sin cos tan sinh cosh tanh arcsin arccos arctan min max".split()  # noqa: SIM905
_DIRECT = _by_type("", {"divide": "/", "power": "**"})
_DIRECT |= _by_type("FUNCTION_", {name: f"{name}()" for name in _SAME_NAME})
_DIRECT |= _by_type("FUNCTION_ARC", {name: f"a{name}()" for name in ("sinh", "cosh", "tanh")})
_DIRECT |= _by_type("FUNCTION_", {"ceiling": "ceil()", "power": "**", "rate_of": "rateOf()"})
_RECIPROCALS = _by_type("FUNCTION_", {"sec": "cos", "csc": "sin", "cot": "tan"})
_RECIPROCALS |= _by_type("FUNCTION_", {"sech": "cosh", "csch": "sinh", "coth": "tanh"})
_INVERSES = _by_type("FUNCTION_ARC", {"sec": "acos", "csc": "asin", "cot": "atan"})
_INVERSES |= _by_type("FUNCTION_ARC", {"sech": "acosh", "csch": "asinh", "coth": "atanh"})
# These take any number of operands, and have the second value when they have none.
_N_ARY = _by_type("", {"plus": ("+", 0.0), "times": ("*", 1.0)})
_LOGICAL = _by_type("LOGICAL_", {"and": ("and", 1.0), "or": ("or", 0.0), "xor": ("!=", 0.0)})
_RELATIONS = _by_type(
    "RELATIONAL_", {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
)
_CONSTANTS = _by_type("CONSTANT_", {"e": math.e, "pi": math.pi, "true": 1.0, "false": 0.0})
_CONSTANTS |= _by_type("NAME_", {"avogadro": 6.02214179e23, "time": TIME})


class MathmlTranslator:
    def __init__(self, model: Any, place: str) -> None:
        self._functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._bodies: dict[str, Node | None] = {}  # None marks a function in progress.
        self._place, self._inlined = place, 0

    def node(self, tree: Any, local: Mapping[str, Node]) -> Node:
        """Translate a formula. `local` holds local parameters, or a function's arguments."""
        if tree is None or tree.getType() == libsbml.AST_UNKNOWN:
            raise ExpressionError("its formula is missing. Give it one.")
        kind = tree.getType()
        if kind == libsbml.AST_NAME:
            return local.get(name := tree.getName(), Name(name))
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]  # type: ignore[no-any-return]
        if kind == libsbml.AST_REAL_E and math.isfinite(tree.getMantissa()):
            # libSBML's own product may be off in the last digit.
            return float(f"{Decimal(repr(tree.getMantissa())):f}e{tree.getExponent()}")
        if tree.isNumber():
            return float(tree.getValue())
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise ExpressionError(
                "it uses `delay`, and delays in formulas are not supported. "
                "Replace it with a chain of intermediate states."
            )
        if not tree.hasCorrectNumberArguments():
            cause = f"{_name(tree)} can't take {tree.getNumChildren()} values."
            raise ExpressionError(f"{cause} Validate the SBML file.")
        parts = tuple([self.node(each, local) for each in _operands(tree, kind)])
        if kind == libsbml.AST_FUNCTION:
            return self._call(tree.getName(), parts)
        if (node := _operation(kind, parts)) is None:
            raise ExpressionError(f"it uses {_name(tree)}, which is not supported. Remove it.")
        return node

    def _call(self, name: str, arguments: Sequence[Node]) -> Node:
        function = self._functions.get(name)
        if function is not None and function.getBody() is None:
            raise ExpressionError(f"the function {name!r} has no formula. Give it one.")
        if function is None or function.getNumArguments() != len(arguments):
            raise ExpressionError(f"no function {name!r} takes {len(arguments)} values. Define it.")
        slots = [Name(str(index), "argument") for index in range(len(arguments))]
        if name not in self._bodies:
            self._bodies[name] = None
            local = {function.getArgument(i).getName(): slot for i, slot in enumerate(slots)}
            self._bodies[name] = self.node(function.getBody(), local)
        if (body := self._bodies[name]) is None:
            raise ExpressionError(f"the function {name!r} calls itself. SBML has no recursion.")
        given: dict[Node, Node] = dict(zip(slots, arguments, strict=True))
        built: dict[int, Node] = {}

        def filled(node: Node) -> Node:
            if not isinstance(node, Apply):
                return given.get(node, node)
            if id(node) not in built:
                built[id(node)] = Apply(node.operation, tuple([filled(x) for x in node.arguments]))
            return built[id(node)]

        result = filled(body)
        self._inlined += len(built)
        capacity.SBML_INLINED.require(self._inlined, self._place)
        return result


def has_math(element: Any) -> bool:
    """Return whether an element is there and has a formula, which an empty <math> is not."""
    tree = None if element is None else element.getMath()
    return tree is not None and tree.getType() != libsbml.AST_UNKNOWN


def _name(tree: Any) -> str:
    return f"`{tree.getName() or tree.getOperatorName() or 'lambda'}`"


def _operands(tree: Any, kind: int) -> list[Any]:
    """Return a node's children. libSBML reads a long sum as a chain of pairs, which is undone."""
    later = []
    while kind in _N_ARY and tree.getNumChildren() == 2 and tree.getChild(0).getType() == kind:
        later.append(tree.getChild(1))
        tree = tree.getChild(0)
    return [*map(tree.getChild, range(tree.getNumChildren())), *reversed(later)]


def _operation(kind: int, parts: tuple[Node, ...]) -> Node | None:
    if kind in _DIRECT:
        return Apply(_DIRECT[kind], parts)
    if kind in _N_ARY:
        operation, empty = _N_ARY[kind]
        return folded(operation, parts or [empty])
    if kind in _LOGICAL:
        operation, empty = _LOGICAL[kind]
        return folded(operation, [*map(truth, parts)] or [empty])
    if kind in _INVERSES:
        return Apply(f"{_INVERSES[kind]}()", (Apply("/", (1.0, *parts)),))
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
        case libsbml.AST_FUNCTION_ROOT, (float() as degree, value) if degree % 2 == 1:
            size = Apply("**", (Apply("abs()", (value,)), 1 / degree))  # A real root, of any sign.
            return Apply("if", (Apply("<", (value, 0.0)), Apply("negative", (size,)), size))
        case libsbml.AST_FUNCTION_ROOT, (degree, value):
            return Apply("**", (value, Apply("/", (1.0, degree))))
        case libsbml.AST_LOGICAL_NOT, _:
            return Apply("not", parts)
        case libsbml.AST_LOGICAL_IMPLIES, (premise, conclusion):
            return Apply("if", (premise, truth(conclusion), 1.0))
        case libsbml.AST_FUNCTION_FACTORIAL, (n,):
            gamma = Apply("exp()", (Apply("gammaln()", (Apply("+", (n, 1.0)),)),))
            exact = Apply("if", (Apply("%", (n, 1.0)), gamma, Apply("round()", (gamma,))))
            return Apply("if", (Apply(">", (n, -1.0)), exact, math.nan))
        case libsbml.AST_FUNCTION_QUOTIENT, _:  # It rounds towards zero.
            ratio = Apply("/", parts)
            ends = Apply("ceil()", (ratio,)), Apply("floor()", (ratio,))
            return Apply("if", (Apply("<", (ratio, 0.0)), *ends))
        case libsbml.AST_FUNCTION_REM, (a, b):  # It has the sign of a, and our % has that of b.
            mirrored = Apply("negative", (Apply("%", (Apply("negative", (a,)), b)),))
            opposed = Apply("<", (Apply("/", parts), 0.0))
            return Apply("if", (opposed, mirrored, Apply("%", parts)))
    return None
