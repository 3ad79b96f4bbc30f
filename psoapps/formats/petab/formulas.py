"""PEtab's formula language, read into our syntax trees.

Version 1 has no grammar of its own, and its files are written for SymPy, so `**`, `Abs` and the
like are read too.
"""

import ast
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce

from psoapps.formats.nodes import logarithm, piecewise, truth
from psoapps.formats.sbml.model import TIME
from psoapps.inputs.entry import Entry
from psoapps.symbolic.syntax import KEYWORDS, RELATIONS, TOKEN, Apply, Name, Node, Parser

# Python's grammar needs stand-ins. `~` binds as `!` does, and `in` and `is` join a chain of
# comparisons, which `_PetabParser` splits at them.
_STAND_INS = {"!": "~", "&&": "in", "||": "is"}
_CONNECTIVES = {ast.In: "and", ast.Is: "or"}
_SYMBOLS: dict[str, Node] = {"time": TIME, "pi": math.pi}
# Spreadsheets and R write these with capitals, so their case is ignored.
_CONSTANTS = {"inf": math.inf, "infinity": math.inf, "true": 1.0, "false": 0.0}
_SYNONYMS = {"Abs": "abs", "Max": "max", "Min": "min", "ceiling": "ceil"}
_SYNONYMS |= {f"arc{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan"}
_RECIPROCALS |= {f"{name}h": f"{other}h" for name, other in _RECIPROCALS.items()}
_INVERSES = {f"arc{name}": f"a{other}" for name, other in _RECIPROCALS.items()}


@dataclass(frozen=True)
class FormulaReader:
    """The reader of one problem's formulas. An id that the problem defines hides a constant."""

    version: int
    ids: frozenset[str]
    aliases: Mapping[str, str] = field(default_factory=dict)  # From the mapping table.

    def __call__(self, cell: Entry) -> Node:
        if cell.is_number:
            return cell.number()
        if not cell.value:
            raise cell.error("this is empty or NaN. Give it a number or a formula.")
        if cell.text().isidentifier():  # Most cells are, and a table may have thousands.
            return self._name(cell.text())
        return self._lowered(_PetabParser(cell, self.version).parse(), cell)

    def value(self, cell: Entry) -> Node:
        """Read a condition's value or an override. In version 1 it is a number or an id."""
        if self.version > 1 or cell.is_number or re.fullmatch(r"[-+]?\w+", cell.text()):
            return self(cell)
        raise cell.error(
            f"{cell.text()!r} is neither a number nor an id. Write decimals with a point. A "
            "formula needs PEtab version 2."
        )

    def _name(self, name: str) -> Node:
        if name in self.ids:
            return Name(self.aliases.get(name, name))
        return _SYMBOLS.get(name, _CONSTANTS.get(name.lower(), Name(name)))

    def _lowered(self, node: Node, cell: Entry) -> Node:
        """Return the formula with PEtab's own functions and constants written in ours."""
        match node:
            case float():
                return node
            case Name(name, ""):
                return self._name(name)
            case Apply(operation, parts) if operation not in ("list", "index", "slice"):
                return _function(operation, tuple(self._lowered(each, cell) for each in parts))
        raise cell.error("this is not a PEtab formula. Use numbers, ids and functions.")


def _function(operation: str, parts: tuple[Node, ...]) -> Node:
    name = operation.removesuffix("()")
    match parts:
        case (float(number),) if name == "negative":
            return -number
        case (value, base) if name == "log":
            return logarithm(value, base)
        case (_, *_) if name == "piecewise":
            return piecewise(parts)
        case (_,) if name in _RECIPROCALS:
            return Apply("/", (1.0, Apply(f"{_RECIPROCALS[name]}()", parts)))
        case (value,) if name in _INVERSES:
            return Apply(f"{_INVERSES[name]}()", (Apply("/", (1.0, value)),))
    return Apply(f"{_SYNONYMS[name]}()" if name in _SYNONYMS else operation, parts)


class _PetabParser(Parser):
    _token = re.compile(TOKEN.pattern.replace("[<>=!]=", r"[<>=!]=|&&|\|\||!"), TOKEN.flags)

    def __init__(self, entry: Entry, version: int) -> None:
        super().__init__(entry)
        self._version = version
        self._keywords = KEYWORDS if version == 1 else frozenset()

    def _tokens(self) -> Iterator[str]:
        return (_STAND_INS.get(token, token) for token in super()._tokens())

    def _convert(self, node: ast.expr, level: int) -> Node:
        match node:
            case ast.UnaryOp(ast.Invert(), operand):
                return Apply("not", (self._convert(operand, level + 1),))
            case ast.Compare(_, operators, _):
                return self._logical(node, level + len(operators))
        return super()._convert(node, level)

    def _logical(self, chain: ast.Compare, level: int) -> Node:
        """Join comparisons from left to right, since `&&` and `||` have equal precedence."""
        runs, connectives = [ast.Compare(chain.left, [], [])], []
        for operator, operand in zip(chain.ops, chain.comparators, strict=True):
            if type(operator) in RELATIONS:
                runs[-1].ops.append(operator)
                runs[-1].comparators.append(operand)
            elif type(operator) in _CONNECTIVES:
                connectives.append(_CONNECTIVES[type(operator)])
                runs.append(ast.Compare(operand, [], []))
            else:
                raise self._error("`not` is out of place. Write ! before a bracket.")
        joined, *rest = (self._comparison(run, level) for run in runs)
        for connective, other in zip(connectives, rest, strict=True):
            joined = Apply(connective, (joined, other))
        return joined

    def _comparison(self, run: ast.Compare, level: int) -> Node:
        """Return 1 or 0. In version 1, a < b < c means a < b and b < c, as in Python."""
        if not run.ops:
            return truth(self._convert(run.left, level))
        if self._version == 1:
            return super()._convert(run, level)
        return reduce(
            lambda a, link: Apply(RELATIONS[type(link[0])], (a, self._convert(link[1], level))),
            zip(run.ops, run.comparators, strict=True),
            self._convert(run.left, level),
        )
