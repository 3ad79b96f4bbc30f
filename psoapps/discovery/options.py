"""The user's options for a discovery, checked against the data and made into a library."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from psoapps.core.arrays import Mask, Matrix
from psoapps.core.errors import InputError, listing, unknown
from psoapps.core.settings import number, whole
from psoapps.discovery.dynamics import LibraryDynamics
from psoapps.discovery.library import Library
from psoapps.discovery.recordings import Recordings
from psoapps.discovery.terms import CandidateTerms
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.precision import rounding_error
from psoapps.ode.model import uses
from psoapps.symbolic.graph import Term

_MAX_COEFFICIENTS = 1_500
_DEFAULT_DEGREE = 3
_SPARE_TIMES = 3  # A state needs a time for each term, and this many more for each trajectory.
_TERMS_PER_STATE = 8  # This sets the default of --max-terms.
_DECADES_BEYOND = 2  # How far a constant may lie outside the sizes in the data.


@dataclass(frozen=True, kw_only=True)
class LibraryOptions:
    degree: object = None
    max_terms: object = None
    terms: Sequence[str] = ()
    require: Sequence[str] = ()  # Each is `TERM`, for every equation, or `STATE: TERM`.
    forbid: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # A constant's value, or LOW:HIGH.

    def library(self, data: Recordings) -> tuple[CandidateTerms, Library, list[str]]:
        """Return the candidate terms, their library, and any warnings."""
        n, values = len(data.states), data.values
        degree, warnings = self._degree(data)
        terms = CandidateTerms(data.states, degree)
        for text in self.terms:
            terms.add(terms.candidate(Entry(text, f"--term {text!r}", text)))
        offered = len(terms.candidates)  # Terms added later are allowed only where required.
        requirements = [_parse_rule(terms, "--require", text) for text in self.require]
        bans = [_parse_rule(terms, "--forbid", text) for text in self.forbid]

        candidates, size = terms.candidates, len(terms.candidates)
        required, forbidden = _mask(requirements, n, size), _mask(bans, n, size)
        everywhere = _mask([pair for pair in bans if pair[0] is None], n, size)
        if (clash := required & forbidden & ~everywhere).any():
            text = candidates[int(clash.argmax()) % size].text
            raise InputError(f"{text!r} is both required and forbidden. Remove one of the two.")
        allowed = np.tile(np.arange(size) < offered, n) & ~forbidden | required
        if not allowed.any():
            raise InputError("every candidate term is forbidden. Forbid fewer, or add a --term.")
        ranges, symbols = self._ranges(terms, data), terms.constants.values()
        _check_terms(terms, data, ranges, np.asarray(required.reshape(n, -1).any(axis=0)))
        # What the user asks for by name is tried from the first stage on.
        degrees = [c.degree if c.degree and c.degree <= degree else 1 for c in candidates]
        library = Library(
            trajectories=data.trajectories,
            precision=np.array([rounding_error(column) for column in values.T]),
            dynamics=LibraryDynamics(terms),
            degrees=np.array(degrees),
            uses=np.array([[uses([c.term], [s]) for s in symbols] for c in candidates], dtype=bool),
            ranges=ranges,
            allowed=allowed,
            required=required,
            groups=np.zeros(n * size, dtype=np.int64),
            max_terms=self._max_terms(n, int((~np.isnan(values)).sum()), int(required.sum())),
            stages=list(range(1, max(degree, 1) + 1)),
        )
        return terms, library, warnings

    def _degree(self, data: Recordings) -> tuple[int, list[str]]:
        n, extra = len(data.states), len(self.terms) + len(self.require)
        counts = [[len(np.unique(t[~np.isnan(y)])) for y in ys.T] for t, ys in data.trajectories]
        times, spare = np.sum(counts, axis=0).min(), _SPARE_TIMES * len(data.trajectories)

        def obstacle(degree: int) -> str:
            size = math.comb(n + degree, degree) + extra
            if n * size > _MAX_COEFFICIENTS:
                return (
                    f"the library is too large to search: {n} states and {size:,} terms make "
                    f"{n * size:,} coefficients, and the limit is {_MAX_COEFFICIENTS:,}"
                )
            if times < size + spare:
                return (
                    f"there are too few points: a library of {size} terms needs each state at "
                    f"{size + spare} times, and one has {times}"
                )
            return ""

        given = _DEFAULT_DEGREE if self.degree is None else self.degree
        wanted = whole(0, 50).read("degree", given)
        degree = next((each for each in range(wanted, -1, -1) if not obstacle(each)), -1)
        if degree == wanted:
            return degree, []
        if self.degree is None and degree >= 1:
            reason = f"At degree {degree + 1}, {obstacle(degree + 1)}."
            return degree, [f"Terms go up to degree {degree} only. {reason}"]
        tried = 1 if self.degree is None else wanted
        fix = f"Use --degree {degree}, fewer" if degree >= 1 else "Use fewer"
        reason = obstacle(tried)
        more = ", or add rows" if "too few points" in reason else ""
        raise InputError(f"{data.label}: at degree {tried}, {reason}. {fix} --states{more}.")

    def _max_terms(self, states: int, values: int, required: int) -> int:
        if self.max_terms is None:
            return max(min(_TERMS_PER_STATE * states, values // 3), required)
        limit: int = whole(1, _MAX_COEFFICIENTS).read("max-terms", self.max_terms)
        if limit < required:
            raise InputError(
                f"--max-terms {limit} is fewer than the {required} required terms. Raise it."
            )
        return limit

    def _ranges(self, terms: CandidateTerms, data: Recordings) -> Matrix:
        """Return the constants' bounds, by default enough for a state, a time or a reciprocal."""
        spans = [float(np.ptp(each.times)) for each in data.trajectories]
        sizes = np.array([*np.nanmax(np.abs(data.values), axis=0), *spans, 1.0])
        reach = max(sizes.max(), 1 / sizes.min()) * 10**_DECADES_BEYOND
        ranges = dict.fromkeys(terms.constants, (1 / reach, reach))
        for name, given in self.settings.items():
            if name not in ranges:
                problem = unknown("setting", name, ranges)
                raise InputError(f"{problem} --set is for a constant in a --term.")
            ends = given.split(":") if isinstance(given, str) else np.atleast_1d(given).tolist()
            low, high = (number(positive=True).read(f"--set {name}", ends[i]) for i in (0, -1))
            if low > high or len(ends) > 2:
                fix = "Give a value, or LOW:HIGH with the lower first."
                raise InputError(f"--set {name} can't be {given!r}. {fix}")
            ranges[name] = low, high
        return np.array(list(ranges.values())).reshape(-1, 2)


def _parse_rule(terms: CandidateTerms, flag: str, text: str) -> tuple[int | None, int]:
    """Return a rule's equation (None for all) and term. A required term joins the library."""
    place, (state, colon, term) = f"{flag} {text!r}", text.rpartition(":")
    state = state.strip().removesuffix("'")
    if state not in terms.states and state.startswith("d") and state.endswith("/dt"):
        state = state[1:-3]
    if colon and state not in terms.states:
        raise InputError(f"{place}: {unknown('state', state, terms.states)}")
    candidate = terms.candidate(Entry(term, place, term.strip()))
    position = terms.add(candidate) if flag == "--require" else terms.position(candidate)
    if position is None:
        known = [each.text for each in terms.candidates]
        raise InputError(f"{place}: {unknown('candidate term', candidate.text, known)}")
    return terms.states.index(state) if colon else None, position


def _mask(pairs: Sequence[tuple[int | None, int]], states: int, terms: int) -> Mask:
    marks = np.zeros((states, terms), dtype=bool)
    for state, term in pairs:
        marks[slice(None) if state is None else state, term] = True
    return marks.ravel()


def _check_terms(terms: CandidateTerms, data: Recordings, ranges: Matrix, required: Mask) -> None:
    """Check that each term is defined at most rows, and that its constants change its shape."""
    rows = np.vstack([np.column_stack(each) for each in data.trajectories])
    rows = rows[~np.isnan(rows).any(axis=1)]
    tried = np.geomspace(ranges[:, 0], ranges[:, 1], 9)
    for candidate, is_required in zip(terms.candidates, required, strict=True):
        if candidate.degree is not None:
            continue
        plain = _term_values(terms, candidate.term, rows, tried)
        undefined = (~np.isfinite(plain)).sum(axis=1).min()
        if undefined > len(rows) * (0.05 if is_required else 0.5):
            raise InputError(
                f"the term {candidate.text!r} is NaN or infinite at {undefined:,} of the "
                f"{len(rows):,} rows. Change it, or leave it out."
            )
        for index, (name, symbol) in enumerate(terms.constants.items()):
            if ranges[index, 0] == ranges[index, 1] or not uses([candidate.term], [symbol]):
                continue
            doubled = tried.copy()
            doubled[:, index] *= 2
            if _are_proportional(plain, _term_values(terms, candidate.term, rows, doubled)):
                raise InputError(
                    f"in the term {candidate.text!r}, {name} only sets its size, which its fitted "
                    f"coefficient does already. Leave {name} out, or if you meant a state, choose "
                    f"from: {listing(terms.states)}."
                )


def _term_values(terms: CandidateTerms, term: Term, rows: Matrix, constants: Matrix) -> Matrix:
    """Return the term's values as (choice of constants, row), for rows of time and states."""
    symbols = [terms.time, *terms.symbols, *terms.constants.values()]
    function = terms.graph.function(symbols, [term])
    known = (np.column_stack([rows, np.tile(each, (len(rows), 1))]) for each in constants)
    return np.array([function(each)[:, 0] for each in known])


def _are_proportional(first: Matrix, second: Matrix) -> bool:
    """Return whether each row of one matrix is a multiple of that row of the other."""
    with np.errstate(all="ignore"):
        ratios = [each[np.isfinite(each)] for each in second / first]
    known = [each for each in ratios if len(each) > 1]
    return bool(known) and all(np.ptp(each) <= 1e-12 * np.abs(each).max() for each in known)
