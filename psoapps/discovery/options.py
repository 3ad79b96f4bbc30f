"""The user's options for a discovery, checked against the data and made into a library."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

import numpy as np

from psoapps.core.arrays import Indices, Mask, Matrix, Vector
from psoapps.core.errors import InputError, did_you_mean, listing, unknown
from psoapps.core.settings import number, one_of, whole
from psoapps.discovery.dynamics import LibraryDynamics
from psoapps.discovery.families import FAMILIES, MASS_ACTION, family_terms
from psoapps.discovery.known import KnownPart
from psoapps.discovery.library import Library, Trajectory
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
_VALUES_PER_STATE, _HIDDEN_PER_MEASURED, _MAX_HIDDEN = 6, 2, 3
_NOISY_ZERO = 0.05  # Noise may take a positive state below zero, by this share of its peak.
_DECADES_BEYOND = 2  # How far a constant may lie outside the sizes in the data.


@dataclass(frozen=True, kw_only=True)
class LibraryOptions:
    degree: object = None
    max_terms: object = None
    terms: Sequence[str] = ()
    require: Sequence[str] = ()  # Each is `TERM`, for every equation, or `STATE: TERM`.
    forbid: Sequence[str] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)  # A constant's value, or LOW:HIGH.
    families: Sequence[str] = ()
    hidden: object = None
    known: object = None  # A model file, or its keys.
    conserve: Sequence[str] = ()  # Each is a sum of states.
    non_negative: bool = False

    def libraries(self, data: Recordings) -> list[tuple[CandidateTerms, Library, list[str]]]:
        """Return the candidate terms, the library and any warnings, for each number of states."""
        for family in self.families:
            one_of(*FAMILIES).read("family", family)
        known = None if self.known is None else KnownPart(self.known)
        named = [name for name in known.states if name not in data.states] if known else []
        if known and (both := [name for name in named if name in data.inputs]):
            raise known.file.states[both[0]].error(
                f"{both[0]!r} is an input, so it has no equation."
            )
        if known:
            known.require_same_names(data.columns, data.states)
        if known and len(named) == len(known.states):
            raise known.file.dynamics.error(
                f"none of its states is among the data's, which are {listing(data.states)}. Name "
                "them alike."
            )
        most = whole(0, 1_000).read("hidden", self.hidden or 0)
        _require_bearable(data, len(named) + most)
        added = [f"h{number}" for number in range(1, most + 1)]
        if taken := [name for name in added if name in (*data.factors, *named)]:
            raise InputError(f"{taken[0]} is the name of a hidden state. Rename that column.")
        texts = " ".join([*self.terms, *self.require, *self.forbid, *self.conserve])
        least = max(
            (k for k, name in enumerate(added, 1) if re.search(rf"\b{name}\b", texts)), default=0
        )
        return [self._library(data, known, named + added[:k]) for k in range(least, most + 1)]

    def _library(
        self, data: Recordings, known: KnownPart | None, hidden: list[str]
    ) -> tuple[CandidateTerms, Library, list[str]]:
        states, values = [*data.states, *hidden], data.values
        n, family_entries = len(states), self._family_entries(data, hidden)
        degree, warnings = self._degree(data, len(hidden), len(family_entries))
        terms = CandidateTerms(states, degree, [*data.factors, *hidden], known)
        for entry in family_entries:
            terms.add(terms.candidate(entry))
        for name, top in zip(data.states, data.ceilings.tolist(), strict=True):
            if math.isfinite(top):  # It may be a vessel that overflows, and not only its sensor.
                text = f"max({name} - {top:.12g}, 0)"
                terms.add(terms.candidate(Entry(text, name, text)))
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
            trajectories=[widened(each, n) for each in data.trajectories],
            precision=np.array([*map(rounding_error, values.T), *[0.0] * len(hidden)]),
            dynamics=LibraryDynamics(terms),
            degrees=np.array(degrees),
            uses=np.array([[uses([c.term], [s]) for s in symbols] for c in candidates], dtype=bool),
            ranges=ranges,
            allowed=allowed,
            required=required,
            groups=np.zeros(n * size, dtype=np.int64),
            max_terms=self._max_terms(n, int((~np.isnan(values)).sum()), int(required.sum())),
            stages=list(range(1, max(degree, 1) + 1)),
            hidden=len(hidden),
            ceilings=np.r_[data.ceilings, [np.inf] * len(hidden)],
            totals=_totals(self.conserve, states),
        )
        if self.non_negative or MASS_ACTION in self.families:
            library = replace(
                library, never_negative=_never_negative(terms, library.usual_constants)
            )
        if known:
            library = _with_known_part(library, terms, known)
            warnings += known.warnings
        return terms, library, warnings

    def _family_entries(self, data: Recordings, hidden: list[str]) -> list[Entry]:
        """Return the terms of the families that were asked for."""
        values, states = data.values, [*data.states, *hidden]
        is_signed = np.nanmin(values, axis=0) < -_NOISY_ZERO * np.nanmax(values, axis=0)
        signed = list(compress(data.states, is_signed))
        return [
            Entry(text, f"--family {family}", text)
            for family in dict.fromkeys(self.families)
            for text in family_terms(
                family, states, signed + hidden if family == "roots" else signed
            )
        ]

    def _degree(self, data: Recordings, hidden: int, of_families: int) -> tuple[int, list[str]]:
        """Return the highest degree that the data and the size limit allow, and any warning."""
        n, extra = len(data.states) + hidden, len(self.terms) + len(self.require)
        counts = [[len(np.unique(t[~np.isnan(y)])) for y in ys.T] for t, ys, _ in data.trajectories]
        times, spare = np.sum(counts, axis=0).min(), _SPARE_TIMES * len(data.trajectories)

        def obstacle(degree: int) -> str:
            size = math.comb(n + len(data.inputs) + degree, degree) + extra
            if n * (total := size + of_families) > _MAX_COEFFICIENTS:
                return (
                    f"the library is too large to search: {n} states and {total:,} terms make "
                    f"{n * total:,} coefficients, and the limit is {_MAX_COEFFICIENTS:,}"
                )
            if times < size + spare:
                return (
                    f"there are too few points: a library of {size} terms needs each state at "
                    f"{size + spare} times, and one has {times}"
                )
            return ""

        usual = 2 if MASS_ACTION in self.families else _DEFAULT_DEGREE
        given = usual if self.degree is None else self.degree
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
        ranges |= {name: (each.low, each.high) for name, each in terms.known_parameters.items()}
        for name, given in self.settings.items():
            if name in terms.known_parameters:
                raise InputError(f"{name} is the known part's. Give it `bounds` there, not --set.")
            if name not in ranges:
                problem = unknown("setting", name, ranges)
                raise InputError(f"{problem} --set is for a constant in a --term.")
            ends = given.split(":") if isinstance(given, str) else np.atleast_1d(given).tolist()
            ends = [number(positive=True).read(f"--set {name}", end) for end in ends]
            if len(ends) not in (1, 2) or ends[0] > ends[-1]:
                fix = "Give a value, or LOW:HIGH with the lower first."
                raise InputError(f"--set {name} can't be {given!r}. {fix}")
            ranges[name] = ends[0], ends[-1]
        return np.array(list(ranges.values())).reshape(-1, 2)


def _require_bearable(data: Recordings, hidden: int) -> None:
    values, measured = int((~np.isnan(data.values)).sum()), len(data.states)
    by_values = values // (_VALUES_PER_STATE + len(data.trajectories)) - measured
    limits = {
        f"{values:,} values can't determine their terms and starts": by_values,
        "each measured state can show only two": _HIDDEN_PER_MEASURED * measured,
        "the search can't follow more": _MAX_HIDDEN,
    }
    reason = min(limits, key=limits.__getitem__)
    if hidden > (most := max(limits[reason], 0)):
        raise InputError(
            f"{data.label}: {hidden} hidden states are too many, since {reason}. These data bear "
            f"{most} at most. Ask for fewer, or measure more."
        )


def widened(trajectory: Trajectory, states: int) -> Trajectory:
    """Add a column without values for each hidden state."""
    missing = (0, 0), (0, states - trajectory.values.shape[1])
    return trajectory._replace(values=np.pad(trajectory.values, missing, constant_values=np.nan))


def _totals(sums: Sequence[str], states: list[str]) -> list[Indices]:
    totals, seen = [], list[str]()
    for text in sums:
        place, names = f"--conserve {text!r}", [name.strip() for name in re.split("[+,]", text)]
        for name in names:
            if name not in states:
                raise InputError(f"{place}: {unknown('state', name, states)} Give a plain sum.")
            if name in seen or len(names) < 2:
                raise InputError(
                    f"{place}: give a sum of states, each in one total only, as in S+I+R."
                )
            seen.append(name)
        totals.append(np.array(list(map(states.index, names))))
    return totals


def _never_negative(terms: CandidateTerms, constants: Vector) -> Mask:
    """Mark the terms that don't vanish with their own state. Such a term may only add to it."""
    function = terms.graph.function(terms.arguments, [each.term for each in terms.candidates])
    factors = np.tile(np.linspace(0.6, 0.9, 1 + len(terms.factors)), (len(terms.states), 1))
    np.fill_diagonal(factors[:, 1:], 0)
    with np.errstate(all="ignore"):
        values = function(np.hstack([factors, np.tile(constants, (len(factors), 1))]))
    return np.asarray(values.ravel() != 0)


def _with_known_part(library: Library, terms: CandidateTerms, known: KnownPart) -> Library:
    rates, symbols = terms.known_rates.values(), list(terms.constants.values())
    own = terms.known_parameters
    library = replace(
        library,
        known_hidden=len(set(terms.states[library.measured :]) & set(known.states)),
        known_constants=np.array([uses(rates, [each]) for each in symbols], dtype=bool),
        known_starts=np.array([own[n].start if n in own else np.nan for n in terms.constants]),
    )
    initial = [
        known.initial(terms.scope, n, symbols, library.usual_constants) for n in terms.states
    ]
    return replace(library, known_initial=np.array(initial))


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
    unseen = len(terms.states) - len(data.states)  # Any positive values will do for these.
    parts = []
    for each in data.trajectories:
        made_up = 1 + np.sin(np.outer(range(len(each.times)), range(1, unseen + 1))) / 2
        inputs = each.inputs_at(each.times)
        parts.append(np.column_stack([each.times, each.values, made_up, inputs]))
    rows = np.vstack(parts)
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
                    f"from: {listing(terms.states)}.{did_you_mean(name, terms.states)}"
                )


def _term_values(terms: CandidateTerms, term: Term, rows: Matrix, constants: Matrix) -> Matrix:
    """Return the term's values as (choice of constants, row), for rows of time and states."""
    function = terms.graph.function(terms.arguments, [term])
    known = (np.column_stack([rows, np.tile(each, (len(rows), 1))]) for each in constants)
    return np.array([function(each)[:, 0] for each in known])


def _are_proportional(first: Matrix, second: Matrix) -> bool:
    """Return whether each row of one matrix is a multiple of that row of the other."""
    with np.errstate(all="ignore"):
        ratios = [each[np.isfinite(each)] for each in second / first]
    known = [each for each in ratios if len(each) > 1]
    return bool(known) and all(np.ptp(each) <= 1e-12 * np.abs(each).max() for each in known)
