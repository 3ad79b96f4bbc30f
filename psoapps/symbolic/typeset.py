"""The layout of a parsed expression as mathematics."""

import re
import unicodedata
from contextlib import suppress

from psoapps.core.blocks import Math
from psoapps.symbolic.syntax import Apply, Name, Node

_MINUS = "\N{MINUS SIGN}"
_SIGNS = {"-": _MINUS, "<=": "≤", ">=": "≥", "==": "=", "!=": "≠", "%": "mod"}
_LOOSE, _RELATION, _SUM, _PRODUCT, _POWER, _ATOM = range(6)  # Levels of precedence.
_PRECEDENCE = {
    **dict.fromkeys(("if", "and", "or", "not"), _LOOSE),
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _RELATION),
    **dict.fromkeys(("+", "-", "%", "negative"), _SUM),
    **dict.fromkeys(("*", "@"), _PRODUCT),
    **dict.fromkeys(("/", "**"), _POWER),
}


def row(*parts: Math) -> Math:
    flat = (each for part in parts for each in (part.parts if part.kind == "row" else [part]))
    return Math("row", parts=tuple(flat))


def operator(sign: str) -> Math:
    return Math("words" if sign.isalpha() else "operator", _SIGNS.get(sign, sign))


def name(text: str) -> Math:
    """Typeset a name: `beta` as a Greek letter, and `k1` and `k_on` with subscripts."""
    if text.endswith("'"):
        return row(name(text[:-1]), Math("number", "\N{PRIME}"))
    if match := re.fullmatch(r"([^\W_]+)_(\w+)|([^\W\d_]+)(\d+)", text):
        base, below = filter(None, match.groups())
        if len(name(base).text) == 1:
            return Math("subscript", parts=(name(base), Math("number", below)))
    if text.islower() or text.istitle():
        with suppress(KeyError):
            case, letter = "SMALL" if text.islower() else "CAPITAL", text.replace("mbda", "mda")
            return Math("name", unicodedata.lookup(f"GREEK {case} LETTER {letter}"))
    return Math("name", text)


def derivative(state: str) -> Math:
    """Typeset a state's derivative by time. That of x' is the second derivative of x."""
    d, t = Math("number", "d"), name("t")
    if primes := state.count("'"):
        order = Math("number", str(primes + 1))
        above, below = (Math("power", parts=(base, order)) for base in (d, t))
        return Math("fraction", parts=(row(above, name(state.rstrip("'"))), row(d, below)))
    return Math("fraction", parts=(row(d, name(state)), row(d, t)))


def typeset(node: Node, at_least: int = _LOOSE) -> Math:
    """Typeset an expression, in brackets if its precedence is below `at_least`."""
    match node:
        case float():
            digits, _, exponent = f"{node:.10g}".partition("e")
            if not exponent:
                return Math("number", digits)
            power = Math("number", str(int(exponent)).replace("-", _MINUS))
            math = Math("power", parts=(Math("number", "10"), power))
            if digits != "1":
                math = row(Math("number", digits), operator("\N{MULTIPLICATION SIGN}"), math)
            return _bracketed(math) if at_least == _ATOM else math
        case Name(text):
            return name(text)
        case Apply(operation, arguments):
            math = _applied(operation, arguments)
            return _bracketed(math) if _PRECEDENCE.get(operation, _ATOM) < at_least else math
    return Math("number", str(node))


def _applied(operation: str, arguments: tuple[Node, ...]) -> Math:
    match operation, arguments:
        case "/", (Apply("negative", (a,)), b):
            return row(operator("-"), _applied("/", (a, b)))
        case "/", (a, b):
            return Math("fraction", parts=(typeset(a), typeset(b)))
        case "**", (a, b):
            return Math("power", parts=(typeset(a, _ATOM), typeset(b)))
        case "*", (a, b):
            leads = isinstance(a, Apply) and a.operation == "negative"
            second = typeset(b, _PRODUCT)
            head = second.parts[0] if second.kind == "row" else second
            needs_dot = head.kind == "number" or isinstance(b, float) or len(head.text) > 1
            times = operator("·") if needs_dot else Math("space")
            return row(typeset(a, _SUM if leads else _PRODUCT), times, second)
        case "negative", (a,):
            return row(operator("-"), typeset(a, _PRODUCT))
        case "not", (a,):
            return row(operator("not"), typeset(a, _RELATION))
        case "if", (condition, then, otherwise):
            parts = typeset(then, _SUM), operator("if"), typeset(condition), operator("else")
            return row(*parts, typeset(otherwise))
        case "sqrt()", (a,):
            return Math("root", parts=(typeset(a),))
        case "gammaln()", _:
            return _applied("ln \N{GREEK CAPITAL LETTER GAMMA}()", arguments)
        case "date()", (a,):
            return typeset(a)
        case "index", (array, *where):
            return Math("subscript", parts=(typeset(array, _ATOM), _joined(",", where, _LOOSE)))
        case "slice", (first, stop, step):
            return _joined(":", (first, stop) if step == "" else arguments, _LOOSE)
        case "None", _:
            return Math("number", operation)
        case "axis=", (a,):
            return row(Math("number", "axis"), operator("=="), typeset(a))
        case "list", _:
            return _bracketed(_joined(",", arguments, _LOOSE), "[]")
        case _ if operation.endswith("()"):
            function = Math("number", operation.removesuffix("()"))  # Upright, as numbers are.
            return row(function, _bracketed(_joined(",", arguments, _LOOSE)))
        case "%", _:
            return _joined("mod", arguments, _ATOM)
    precedence, (first, *rest) = _PRECEDENCE[operation], arguments
    left = typeset(first, max(precedence, _RELATION))
    return row(left, operator(operation), _joined(operation, rest, precedence + 1))


def _joined(sign: str, nodes: "tuple[Node, ...] | list[Node]", at_least: int) -> Math:
    parts = [part for node in nodes for part in (operator(sign), typeset(node, at_least))]
    return row(*parts[1:])


def _bracketed(math: Math, pair: str = "()") -> Math:
    return Math("group", parts=(operator(pair[0]), math, operator(pair[1])))
