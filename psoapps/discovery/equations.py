"""Discovered equations as text, as mathematics, and as a model file."""

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from psoapps.core import blocks
from psoapps.discovery.terms import CandidateTerms, Coefficients
from psoapps.inputs.entry import Entry
from psoapps.ode.model import uses
from psoapps.symbolic.syntax import Apply, parse
from psoapps.symbolic.typeset import derivative, name, operator, row, typeset

_KNOWN = "known"


@dataclass(frozen=True)
class DiscoveredEquations:
    terms: dict[str, dict[str, float]]  # For each state, the coefficient of each term.
    constants: dict[str, float]  # The constants inside the terms, and a known part's parameters.
    known: Sequence[str] = ()  # The states whose terms add to a known part.

    @classmethod
    def of(cls, terms: CandidateTerms, values: Coefficients) -> "DiscoveredEquations":
        columns = np.flatnonzero(values.coefficients).tolist()
        present = [terms.candidates[c % len(terms.candidates)].term for c in columns]
        pairs = zip(terms.constants.items(), values.constants.tolist(), strict=True)
        present += terms.known_rates.values()
        shifts = {key: each.shift for key, each in terms.known_parameters.items()}
        constants = {
            key: x + shifts.get(key, 0) for (key, symbol), x in pairs if uses(present, [symbol])
        }
        known = [state for state, rate in terms.known_rates.items() if rate.scalar != 0]
        return cls(terms.by_state(columns, values.coefficients), constants, known)

    @property
    def size(self) -> int:
        return sum(map(len, self.terms.values()))

    def lines(self) -> list[str]:
        lines = []
        for state, own in self.terms.items():
            sizes = [f"{abs(x):.6g}" for x in own.values()]
            lines.append(f"d{state}/dt = {_sum(own, sizes, _KNOWN if state in self.known else '')}")
        return lines + [f"{key} = {value:.6g}" for key, value in self.constants.items()]

    def typeset(self, errors: "DiscoveredEquations | None" = None) -> blocks.Equations:
        """Typeset the equations, with the standard errors that `errors` holds in their shape."""
        sides = []
        for state, own in self.terms.items():
            parts = [blocks.Math("words", _KNOWN)] if state in self.known else []
            for term, value in own.items():
                if value < 0 or parts:
                    parts.append(operator("-" if value < 0 else "+"))
                parts.append(_with_error(abs(value), errors.terms[state][term] if errors else 0))
                if term != "1":
                    factor = typeset(parse(Entry(term, term)))
                    if _needs_brackets(term) or term[0].isdigit():
                        factor = row(operator("("), factor, operator(")"))
                    parts += [blocks.Math("space"), blocks.Math("group", parts=(factor,))]
            sides.append((derivative(state), row(*parts or [typeset(0.0)])))
        for key, value in self.constants.items():
            sides.append((name(key), _with_error(value, errors.constants[key] if errors else 0)))
        return blocks.Equations(sides)

    def model_keys(
        self,
        start: Sequence[float],
        spreads: Sequence[float] | None,
        reserved: Iterable[str] = (),
        pinned: Container[tuple[str, str]] = (),
        known: Mapping[str, str] | None = None,
    ) -> dict[str, Any]:
        """Return the keys of a model file, in which each coefficient is a positive parameter.

        With `spreads`, each initial value is a parameter too, free to move by that much. The
        `pinned` terms keep a coefficient of 1, and each equation begins with its `known` text.
        """
        states = list(self.terms)
        taken = {*states, *self.constants, *reserved}
        names = (key for number in count(1) if (key := f"k{number}") not in taken)
        parameters: dict[str, Any] = {}
        equations = {}
        for state, own in self.terms.items():
            named = {term: "1" if (state, term) in pinned else next(names) for term in own}
            parameters |= {
                key: {"start": abs(own[term])} for term, key in named.items() if key != "1"
            }
            equations[state] = _sum(own, named.values(), (known or {}).get(state, ""))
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
    if not isinstance(node := parse(Entry(term, term)), Apply):
        return False
    binds_tightly = node.operation in ("*", "/", "**") or node.operation.endswith("()")
    return not binds_tightly or "%" in term or term[0] == "-"


def _sum(coefficients: dict[str, float], magnitudes: Iterable[str], first: str = "") -> str:
    """Write a sum of terms, given the text for each coefficient's magnitude."""
    text = ""
    for (term, value), magnitude in zip(coefficients.items(), magnitudes, strict=True):
        text += f" {'-' if value < 0 else '+'} {magnitude}"
        if term != "1":
            text += f" * ({term})" if _needs_brackets(term) else f" * {term}"
    if first:
        return first + text
    return ("-" if text.startswith(" -") else "") + text[3:] or "0"


def _with_error(value: float, error: float) -> blocks.Math:
    """Typeset a value with its standard error, unless that is beyond the digits shown."""
    if not (error > 1e-6 * abs(value) > 0 and np.isfinite(error)):
        return blocks.Math("group", parts=(typeset(float(f"{value:.6g}")),))
    digits = int(np.clip(np.floor(np.log10(abs(value))) - np.floor(np.log10(error)) + 2, 2, 8))
    size, spread = typeset(float(f"{value:.{digits}g}")), typeset(float(f"{error:.2g}"))
    return blocks.Math("group", parts=(operator("("), size, operator("±"), spread, operator(")")))
