"""Equations from a vocabulary, as text, as mathematics, and as a model file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from psoapps.core import blocks
from psoapps.core.arrays import Vector
from psoapps.core.library import Equations
from psoapps.inputs.entry import Entry
from psoapps.inputs.expressions.syntax import Apply, parse
from psoapps.inputs.expressions.typeset import derivative, name, operator, row, typeset
from psoapps.problems.discovery.vocabulary import Vocabulary
from psoapps.problems.ode.model import uses


@dataclass(frozen=True)
class Written:
    vocabulary: Vocabulary
    equations: Equations

    def label(self, column: int) -> tuple[str, str]:
        """A coefficient's state and term."""
        state, term = divmod(int(column), len(self.vocabulary.candidates))
        return self.vocabulary.states[state], self.vocabulary.candidates[term].text

    @property
    def columns(self) -> list[int]:
        return np.flatnonzero(self.equations.coefficients).tolist()

    @property
    def terms(self) -> dict[str, dict[str, float]]:
        terms: dict[str, dict[str, float]] = {state: {} for state in self.vocabulary.states}
        for column in self.columns:
            state, term = self.label(column)
            terms[state][term] = float(self.equations.coefficients[column])
        return terms

    @property
    def constants(self) -> dict[str, float]:
        """Those of the terms that are present."""
        candidates = self.vocabulary.candidates
        present = [candidates[column % len(candidates)].term for column in self.columns]
        pairs = zip(
            self.vocabulary.constants.items(), self.equations.constants.tolist(), strict=True
        )
        return {key: value for (key, symbol), value in pairs if uses(present, [symbol])}

    def lines(self) -> list[str]:
        sums = {
            state: _sum((x, f"{abs(x):.6g}", term) for term, x in own.items())
            for state, own in self.terms.items()
        }
        return [
            *(f"d{state}/dt = {text}" for state, text in sums.items()),
            *(f"{key} = {value:.6g}" for key, value in self.constants.items()),
        ]

    def typeset(self, errors: Vector | None = None, caption: str = "") -> blocks.Equations:
        """`errors` are for each coefficient, and then each constant."""
        coefficients = self.equations.coefficients
        errors = (
            np.full(len(coefficients) + len(self.equations.constants), np.nan)
            if errors is None
            else errors
        )
        sums: dict[str, list[blocks.Math]] = {state: [] for state in self.vocabulary.states}
        for column in self.columns:
            (state, term), value = self.label(column), float(coefficients[column])
            if value < 0 or sums[state]:
                sums[state].append(operator("-" if value < 0 else "+"))
            sums[state].append(_measured(abs(value), errors[column]))
            if term != "1":
                factor = typeset(parse(Entry(term, term)))
                sums[state] += [
                    blocks.Math("space"),
                    blocks.Math("group", parts=(_bracketed(term, factor),)),
                ]
        sides = [
            (derivative(state), row(*parts or [typeset(0.0)])) for state, parts in sums.items()
        ]
        inner = dict(zip(self.vocabulary.constants, errors[len(coefficients) :], strict=True))
        sides += [(name(key), _measured(x, inner[key])) for key, x in self.constants.items()]
        return blocks.Equations(sides, caption)

    def model_keys(self, start: Sequence[float], spreads: Sequence[float] | None) -> dict[str, Any]:
        """Each coefficient becomes a positive parameter. With `spreads`, so does the start, free to
        move by that much."""
        states = self.vocabulary.states
        taken = {*states, *self.vocabulary.constants}
        names = (key for number in count(1) if (key := f"k{number}") not in taken)
        parameters: dict[str, Any] = {}
        equations = {}
        for state, own in self.terms.items():
            keys = [next(names) for _ in own]
            parameters |= {
                key: {"start": abs(x)} for key, x in zip(keys, own.values(), strict=True)
            }
            equations[state] = _sum(zip(own.values(), keys, own, strict=True))
        parameters |= {key: {"start": value} for key, value in self.constants.items()}
        initial: dict[str, Any] = dict(zip(states, start, strict=True))
        for state, value, spread in zip(states, start, spreads or (), strict=False):
            initial[state] = _unused(f"{state}_0", taken | parameters.keys())
            bounds = [float(f"{value + side * spread:.6g}") for side in (-1, 1)]
            parameters[initial[state]] = {"bounds": bounds, "start": value}
        return {"equations": equations, "initial": initial, "parameters": parameters}


def _unused(wanted: str, taken: set[str]) -> str:
    return _unused(wanted + "_", taken) if wanted in taken else wanted


def _needs_brackets(term: str) -> bool:
    node = parse(Entry(term, term))
    if not isinstance(node, Apply):
        return False
    return (
        not (node.operation in ("*", "/", "**") or node.operation.endswith("()"))
        or "%" in term
        or term[0] == "-"
    )


def _factor(term: str) -> str:
    return f"({term})" if _needs_brackets(term) else term


def _bracketed(term: str, math: blocks.Math) -> blocks.Math:
    return (
        row(operator("("), math, operator(")"))
        if _needs_brackets(term) or term[0].isdigit()
        else math
    )


def _sum(parts: Iterable[tuple[float, str, str]]) -> str:
    """From each term's coefficient, what to write for its size, and the term."""
    text = "".join(
        f" {'-' if value < 0 else '+'} {size}" + (f" * {_factor(term)}" if term != "1" else "")
        for value, size, term in parts
    )
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def _measured(value: float, error: float) -> blocks.Math:
    """With its standard error, unless that is beyond the digits shown."""
    if not error > 1e-6 * value:
        return blocks.Math("group", parts=(typeset(float(f"{value:.6g}")),))
    digits = int(np.clip(np.floor(np.log10(value)) - np.floor(np.log10(error)) + 2, 2, 8))
    size, spread = typeset(float(f"{value:.{digits}g}")), typeset(float(f"{error:.2g}"))
    return blocks.Math("group", parts=(operator("("), size, operator("±"), spread, operator(")")))
