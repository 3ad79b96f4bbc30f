"""Derivatives of scalar terms, as further terms of the same graph."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, reduce

from psoapps.inputs.entry import Entry
from psoapps.symbolic.graph import Graph, Term, topological_order
from psoapps.symbolic.syntax import Apply, Name, Node, parse

# The C library has no digamma function. This is Abramowitz and Stegun's series 6.3.18 at z + 10,
# brought back to z by the recurrence 6.3.5, and to a below 1/2 by the reflection 6.3.7.
_DIGAMMA = (
    "log({w}) - 1/(2*{w})"
    " - (1/12 - (1/120 - (1/252 - (1/240 - 1/132/{w}^2)/{w}^2)/{w}^2)/{w}^2)/{w}^2"
    " - {steps} - ({pi}/tan({pi}*a) if a < 0.5 else 0)"
).format(
    w="(max(a, 1 - a) + 10)",
    steps=" - ".join(f"1/(max(a, 1 - a) + {k})" for k in range(10)),
    pi=math.pi,
)

# Each operation's partial derivatives by its arguments a and b. Its result is r. A root's infinite
# derivative at zero counts as 0, since it would turn a sensitivity that is still zero into NaN.
_DERIVATIVES = {
    "+": ("1", "1"),
    "-": ("1", "-1"),
    "*": ("b", "a"),
    "/": ("1/b", "-r/b"),
    "**": ("finite(b * a^(b - 1))", "finite(r * log(a))"),
    "%": ("1", "-floor(a/b)"),
    "negative": ("-1",),
    "finite": ("1",),
    "square": ("2*a",),
    "abs()": ("sign(a)",),
    "min()": ("a <= b", "a > b"),
    "max()": ("a >= b", "a < b"),
    "sqrt()": ("finite(0.5/r)",),
    "cbrt()": ("finite(1/(3*r^2))",),
    "exp()": ("r",),
    "expm1()": ("r + 1",),
    "log()": ("1/a",),
    "log1p()": ("1/(1 + a)",),
    "log10()": ("1/(a*log(10))",),
    "log2()": ("1/(a*log(2))",),
    "sin()": ("cos(a)",),
    "cos()": ("-sin(a)",),
    "tan()": ("1 + r^2",),
    "sinh()": ("cosh(a)",),
    "cosh()": ("sinh(a)",),
    "tanh()": ("1 - r^2",),
    "asin()": ("1/sqrt(1 - a^2)",),
    "acos()": ("-1/sqrt(1 - a^2)",),
    "atan()": ("1/(1 + a^2)",),
    "asinh()": ("1/sqrt(a^2 + 1)",),
    "acosh()": ("1/sqrt(a^2 - 1)",),
    "atanh()": ("1/(1 - a^2)",),
    "atan2()": ("b/(a^2 + b^2)", "-a/(a^2 + b^2)"),
    "hypot()": ("finite(a/r)", "finite(b/r)"),
    "erf()": (f"2/sqrt({math.pi}) * exp(-a^2)",),
    "erfc()": (f"-2/sqrt({math.pi}) * exp(-a^2)",),
    "gammaln()": (_DIGAMMA,),
}


class Differentiator:
    """Symbolic differentiation of terms from `Unroller`. Step functions have derivative 0."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.zero, self.one = graph.constant(0), graph.constant(1)

    def jacobian(self, terms: Sequence[Term], symbols: Sequence[Term]) -> list[list[Term]]:
        """Return the Jacobian, with a row for each term. Non-finite entries evaluate to 0."""
        return [
            [row.get(by, self.zero) for by in symbols] for row in self._gradients(terms, symbols)
        ]

    def sparse_jacobian(
        self, terms: Sequence[Term], symbols: Sequence[Term]
    ) -> list[dict[int, Term]]:
        """Return each row of the Jacobian as its entries that aren't 0, in order, by column."""
        column = {symbol: index for index, symbol in enumerate(symbols)}
        return [
            {
                column[by]: row[by]
                for by in sorted(row, key=column.__getitem__)
                if row[by].scalar != 0
            }
            for row in self._gradients(terms, symbols)
        ]

    def _gradients(self, terms: Sequence[Term], symbols: Sequence[Term]) -> list[dict[Term, Term]]:
        """Return each term's gradient, holding only the symbols that the term uses."""
        gradients = {symbol: {symbol: self.one} for symbol in symbols}
        for term in topological_order(terms):
            if term not in gradients:
                inner = [gradients.get(argument, {}) for argument in term.arguments]
                gradients[term] = self._chain_rule(term, inner)
        return [
            {by: self._graph.apply("finite", partial) for by, partial in gradients[term].items()}
            for term in terms
        ]

    def directional_derivatives(
        self, terms: Sequence[Term], directions: Sequence[Mapping[Term, Term]]
    ) -> list[list[Term]]:
        """Return the terms' directional derivatives. A direction maps symbols to their rates."""
        symbols = list(dict.fromkeys(symbol for each in directions for symbol in each))
        rows = [
            {symbols[column]: entry for column, entry in row.items()}
            for row in self.sparse_jacobian(terms, symbols)
        ]
        return [
            [self._sum(self._times(row[by], own[by]) for by in row if by in own) for row in rows]
            for own in directions
        ]

    def _chain_rule(self, term: Term, inner: list[dict[Term, Term]]) -> dict[Term, Term]:
        """Return a term's gradient, given the non-zero entries of each argument's gradient."""
        if term.operation == "if":  # Chosen, not multiplied: the other branch may be NaN.
            _, then, otherwise = inner
            return {
                by: self._graph.apply(
                    "if", term.arguments[0], then.get(by, self.zero), otherwise.get(by, self.zero)
                )
                for by in then | otherwise
            }
        names = {"r": term, **dict(zip("ab", term.arguments, strict=False))}
        gradient: dict[Term, Term] = {}
        for rule, own in zip(_DERIVATIVES.get(term.operation, ()), inner, strict=False):
            outer = self._build(_parsed(rule), names) if own else self.zero
            for by, partial in own.items():
                gradient[by] = self._sum([gradient.get(by, self.zero), self._times(outer, partial)])
        return gradient

    def _build(self, node: Node, names: Mapping[str, Term]) -> Term:
        match node:
            case Name(name):
                return names[name]
            case Apply(operation, arguments):
                operation = "finite" if operation == "finite()" else operation
                return self._graph.apply(operation, *(self._build(a, names) for a in arguments))
        return self._graph.constant(node)

    def _times(self, a: Term, b: Term) -> Term:
        if a.scalar == 0 or b.scalar == 0:
            return self.zero
        return b if a.scalar == 1 else a if b.scalar == 1 else self._graph.apply("*", a, b)

    def _sum(self, terms: Iterable[Term]) -> Term:
        present = [term for term in terms if term.scalar != 0] or [self.zero]
        return reduce(lambda a, b: self._graph.apply("+", a, b), present)


@cache
def _parsed(rule: str) -> Node:
    return parse(Entry(rule, "a rule of calculus"))
