"""The parser from an expression to a small tree. Nothing in the text reaches Python as code.

Python's parser supplies the grammar, after each name, number and string has been swapped for a
placeholder: left alone it would read `a*b^2` as `(a*b)^2`, refuse `lambda`, and rewrite `µ`.
"""

import ast
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import TypeAlias

from psoapps.core import capacity
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical


@dataclass(frozen=True)
class Name:
    name: str
    attribute: str = ""  # alloy.density


@dataclass(frozen=True)
class Apply:
    """An operator ("+", "<=", "if", "list", "index") or a function, on its arguments.

    "index" has an array and then a subscript for each axis, which may be NEW_AXIS or a "slice".
    That has a start, a stop and a step, each "" if left out. A call may end in an "axis=".
    """

    operation: str
    arguments: "tuple[Node, ...]"


Node: TypeAlias = float | str | Name | Apply  # A bare str is quoted text.

NEW_AXIS = Apply("None", ())
KEYWORDS = frozenset({"if", "else", "and", "or", "not"})
RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_ARITHMETIC = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Mod: "%",
    ast.MatMult: "@",
}
_LONGEST_RUN = 50  # A longer sum is added up in halves, which keeps its tree shallow.
_NODES_PER_TOKEN = 8  # Only nested chains of comparisons make a larger tree.
_NAME = r"[^\W\d]\w*"
# A name may end in primes, as x' does. After a keyword, a quote opens a text.
_PRIMED = rf"(?!(?:{'|'.join(sorted(KEYWORDS))})'){_NAME}'+"
TOKEN = re.compile(
    rf"""(?P<number>([0-9]+(_[0-9]{{3}})*\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?)
    |(?P<name>{_PRIMED}|{_NAME})
    |(?P<text>"[^"]*"|'[^']*')|(?P<symbol>\*\*|[<>=!]=|[-+*/%^@<>()\[\],.:])|(?P<other>\S)""",
    re.VERBOSE,
)
_TO_ASCII = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}·", "--**")


def _as_typed(text: str) -> str:
    """Undo typesetting: `10⁻³ · x` is `10^-3 * x`."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"^{canonical(power[0])} ", text)
    return text.translate(_TO_ASCII).replace("≤", "<=").replace("≥", ">=")


def is_name(text: str) -> bool:
    plain = text == _as_typed(text)
    return plain and bool(re.fullmatch(_NAME, text)) and text not in KEYWORDS


def parse(entry: Entry) -> Node:
    if isinstance(entry.value, list):  # YAML has already split `[a, b]`.
        return Apply("list", tuple(map(parse, entry.value)))
    return Parser(entry).parse()


def names_in(node: Node) -> Iterator[str]:
    if isinstance(node, Name):
        yield node.name
    elif isinstance(node, Apply):
        for argument in node.arguments:
            yield from names_in(argument)


def _summands(node: ast.expr) -> list[tuple[str, ast.expr]]:
    """Return the terms of a sum from left to right, each with its sign."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        terms.append((_ARITHMETIC[type(node.op)], node.right))
        node = node.left
    return [("+", node), *reversed(terms)]


class Parser:
    """The parser of one expression. A subclass can read another format's dialect."""

    _token = TOKEN
    _keywords = KEYWORDS

    def __init__(self, entry: Entry) -> None:
        self._entry, self._text = entry, entry.text()
        self._atoms: dict[str, Node] = {}
        self._nodes_left = 0

    def _error(self, cause: str) -> Exception:
        shown = self._text if len(self._text) < 90 else f"{self._text[:80]}..."
        return self._entry.error(f"can't read `{shown.strip()}`: {cause}")

    def parse(self) -> Node:
        place = self._entry.place
        capacity.FORMULA_CHARACTERS.require(len(self._text), place)
        tokens = list(self._tokens())
        source, self._nodes_left = " ".join(tokens), _NODES_PER_TOKEN * len(tokens)
        brackets = accumulate((token in "([") - (token in ")]") for token in tokens)
        capacity.FORMULA_LEVELS.require(max(brackets, default=0), place)
        try:
            return self._convert(ast.parse(source, mode="eval").body, 0)
        except (RecursionError, MemoryError):  # Python's parser gives up, far past our limits.
            capacity.SUMMANDS.require(tokens.count("+") + tokens.count("-"), place)
            raise capacity.FORMULA_LEVELS.exceeded(place) from None
        except SyntaxError:
            if source.count("(") + source.count("[") != source.count(")") + source.count("]"):
                raise self._error(
                    "its brackets don't match. Inside { } or [ ], put quotes round an expression "
                    "that holds a comma."
                ) from None
            if re.search(r"\bfor\b.+\bin\b", self._text):
                raise self._error(
                    "there are no loops. Work on whole vectors, as in sum(price * x)."
                ) from None
            if re.search(r"\bin\s*[\[(]", self._text):
                raise self._error("there is no `in`. Write x == 1 or x == 2.") from None
            raise self._error(
                "an operator or a value is missing. Write each product with *, as in 2 * x."
            ) from None

    def _tokens(self) -> Iterator[str]:
        before = ("", "")
        for token in self._token.finditer(_as_typed(unicodedata.normalize("NFC", self._text))):
            kind, text = token.lastgroup, token.group()
            if text == "=" and before[0] == "," and is_name(before[1]):
                kind = "symbol"  # It names an argument.
            before = (before[1], text)
            if kind == "other":
                fix = "Write one side alone, or == to compare." if text == "=" else "Remove it."
                raise self._error(f"{text!r} has no meaning in an expression. {fix}")
            if kind == "symbol" or text in self._keywords:
                yield "**" if text == "^" else text
                continue
            if kind == "number" and not math.isfinite(float(text)):
                raise self._error(f"{text} is too large. Use a number below 1e308.")
            placeholder = f"_{len(self._atoms)}"
            self._atoms[placeholder] = (
                float(text) if kind == "number" else Name(text) if kind == "name" else text[1:-1]
            )
            yield placeholder

    def _convert(self, node: ast.expr, level: int) -> Node:
        capacity.FORMULA_LEVELS.require(level, self._entry.place)
        self._nodes_left -= 1
        if self._nodes_left < 0:  # a < b < c has b twice, so each such level doubles the tree.
            raise self._error("it nests chains such as a < b < c. Split it up with `let`.")

        def apply(operation: str, *arguments: ast.expr) -> Apply:
            return Apply(operation, tuple([self._convert(each, level + 1) for each in arguments]))

        match node:
            case ast.Name(placeholder):
                return self._atoms[placeholder]
            case ast.BinOp(_, ast.Add() | ast.Sub(), _):
                capacity.SUMMANDS.require(len(terms := _summands(node)), self._entry.place)
                return self._sum(terms, level)
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return apply(_ARITHMETIC[type(operator)], left, right)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self._convert(operand, level + 1)
            case ast.UnaryOp(operator, operand):
                return apply("not" if isinstance(operator, ast.Not) else "negative", operand)
            case ast.BoolOp(operator, values):
                return apply("and" if isinstance(operator, ast.And) else "or", *values)
            case ast.Compare(first, operators, rest):
                pairs = zip(operators, [first, *rest], rest, strict=False)
                links = tuple(apply(RELATIONS[type(op)], left, right) for op, left, right in pairs)
                return links[0] if len(links) == 1 else Apply("and", links)
            case ast.IfExp(condition, then, otherwise):
                return apply("if", condition, then, otherwise)
            case ast.List(items):
                return apply("list", *items)
            case ast.Call(ast.Name(placeholder), arguments, named):
                if not isinstance(function := self._atoms[placeholder], Name):
                    raise self._error(
                        "an operator is missing before a bracket. Write 2 * (x), not 2(x)."
                    )
                call = apply(f"{function.name}()", *arguments)
                if not named:
                    return call
                if [self._atoms.get(each.arg or "") for each in named] != [Name("axis")]:
                    raise self._error("only `axis` can be given by name, as in sum(x, axis=0).")
                return Apply(call.operation, (*call.arguments, apply("axis=", named[0].value)))
            case ast.Subscript(array, ast.Tuple([_, *_] as items)):
                subscripts = [self._subscript(each, level + 1) for each in items]
                subscripts = [NEW_AXIS if each == Name("None") else each for each in subscripts]
                return Apply("index", (self._convert(array, level + 1), *subscripts))
            case ast.Subscript(array, item):
                subscript = self._subscript(item, level + 1)
                return Apply("index", (self._convert(array, level + 1), subscript))
            case ast.Attribute(owner, placeholder):
                return self._attribute(self._convert(owner, level + 1), self._atoms[placeholder])
            case ast.Tuple():
                raise self._error("a comma is out of place. Write decimals with a point: 0.5.")
        raise self._error("only arithmetic, comparisons and the listed functions are allowed.")

    def _subscript(self, node: ast.expr, level: int) -> Node:
        if not isinstance(node, ast.Slice):
            return self._convert(node, level)
        parts = (node.lower, node.upper, node.step)
        return Apply("slice", tuple(self._convert(each, level) if each else "" for each in parts))

    def _sum(self, terms: list[tuple[str, ast.expr]], level: int) -> Node:
        if len(terms) > _LONGEST_RUN:
            halves = terms[: len(terms) // 2], terms[len(terms) // 2 :]
            return Apply("+", tuple(self._sum(half, level + 1) for half in halves))
        *before, (sign, last) = terms
        if before:
            return Apply(sign, (self._sum(before, level + 1), self._convert(last, level + 1)))
        first = self._convert(last, level)
        return first if sign == "+" else Apply("negative", (first,))

    def _attribute(self, owner: Node, attribute: Node) -> Node:
        match owner, attribute:
            case Name(name, ""), Name(wanted):
                return Name(name, wanted)
            case Apply("index", (vector, *rest)), _:  # bar[0].A is bar.A[0]
                return Apply("index", (self._attribute(vector, attribute), *rest))
        raise self._error("a dot may only follow a labelled variable, as in alloy.density.")
