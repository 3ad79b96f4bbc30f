"""What the user asks of a discovery, checked against the data and made into a library."""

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
from psoapps.discovery.terms import Candidate, CandidateTerms, monomial_count
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.precision import rounding_error
from psoapps.ode.model import uses

MOST_COEFFICIENTS = 1_500
_USUAL_DEGREE = 3
_SPARE_TIMES = 3
_TERMS_PER_STATE = 8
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
        """Also any warnings."""
        n = len(data.states)
        degree, warnings = self._degree(data)
        vocabulary = CandidateTerms(data.states, degree)
        offered = {*range(len(vocabulary.candidates))}
        offered |= {
            vocabulary.add(vocabulary.candidate(Entry(t, f"--term {t!r}", t))) for t in self.terms
        }
        required = [_placed(vocabulary, "--require", text, adding=True) for text in self.require]
        forbidden = [_placed(vocabulary, "--forbid", text, adding=False) for text in self.forbid]

        candidates = vocabulary.candidates
        must, must_not = (_marked(pairs, n, len(candidates)) for pairs in (required, forbidden))
        general = _marked([pair for pair in forbidden if pair[0] is None], n, len(candidates))
        if (clash := must & must_not & ~general).any():
            text = candidates[int(clash.argmax()) % len(candidates)].text
            raise InputError(f"{text!r} is both required and forbidden. Remove one of the two.")
        allowed = np.tile([index in offered for index in range(len(candidates))], n) & ~must_not
        if not (allowed | must).any():
            raise InputError("every candidate term is forbidden. Forbid fewer, or add a --term.")
        values = data.values
        ranges = self._ranges(vocabulary, data)
        _require_usable(vocabulary, data, ranges, np.asarray(must.reshape(n, -1).any(axis=0)))
        symbols = list(vocabulary.constants.values())
        library = Library(
            trajectories=data.trajectories,
            precision=np.array([rounding_error(column) for column in values.T]),
            dynamics=LibraryDynamics(vocabulary),
            # What the user asks for by name is tried from the first stage on.
            degrees=np.array(
                [c.degree if c.degree and c.degree <= degree else 1 for c in candidates]
            ),
            uses=np.array([[uses([c.term], [s]) for s in symbols] for c in candidates], dtype=bool),
            ranges=ranges,
            allowed=allowed | must,
            required=must,
            rivalry=np.zeros(len(must), dtype=np.int64),
            most_terms=self._most_terms(n, int((~np.isnan(values)).sum()), int(must.sum())),
            stages=list(range(1, max(degree, 1) + 1)),
        )
        return vocabulary, library, warnings

    def _degree(self, data: Recordings) -> tuple[int, list[str]]:
        n, extra = len(data.states), len(self.terms) + len(self.require)
        times = min(
            sum(
                len(np.unique(each.times[~np.isnan(each.values[:, state])]))
                for each in data.trajectories
            )
            for state in range(n)
        )

        def obstacle(degree: int) -> str:
            size = monomial_count(n, degree) + extra
            if n * size > MOST_COEFFICIENTS:
                return (
                    f"the library is too large to search: {n} states and {size:,} terms make "
                    f"{n * size:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}"
                )
            if times < size + _SPARE_TIMES * len(data.trajectories):
                return (
                    f"there are too few points: a library of {size} terms needs each state at "
                    f"{size + _SPARE_TIMES * len(data.trajectories)} times, and one has {times}"
                )
            return ""

        asked = _USUAL_DEGREE if self.degree is None else whole(0, 50).read("degree", self.degree)
        degree = next((each for each in range(asked, -1, -1) if not obstacle(each)), -1)
        if degree == asked:
            return degree, []
        if self.degree is None and degree >= 1:
            return degree, [
                f"Terms go up to degree {degree} only. At degree {degree + 1}, "
                f"{obstacle(degree + 1)}."
            ]
        tried = 1 if self.degree is None else asked
        fix = f"Use --degree {degree}, fewer" if degree >= 1 else "Use fewer"
        more = ", or add rows" * obstacle(tried).startswith("there")
        raise InputError(
            f"{data.label}: at degree {tried}, {obstacle(tried)}. {fix} --states{more}."
        )

    def _most_terms(self, states: int, values: int, required: int) -> int:
        if self.max_terms is None:
            return max(min(_TERMS_PER_STATE * states, values // 3), required)
        most: int = whole(1, MOST_COEFFICIENTS).read("max-terms", self.max_terms)
        if most < required:
            raise InputError(
                f"--max-terms {most} is fewer than the {required} required terms. Raise it."
            )
        return most

    def _ranges(self, vocabulary: CandidateTerms, data: Recordings) -> Matrix:
        """By default wide enough for a constant like a state, a time, or a reciprocal of either."""
        spans = [float(np.ptp(each.times)) for each in data.trajectories]
        sizes = np.array([*np.nanmax(np.abs(data.values), axis=0), *spans, 1.0])
        reach = max(sizes.max(), 1 / sizes.min()) * 10**_DECADES_BEYOND
        ranges = dict.fromkeys(vocabulary.constants, (1 / reach, reach))
        for name, given in self.settings.items():
            if name not in ranges:
                raise InputError(
                    f"{unknown('setting', name, ranges)} --set is for a constant in a --term."
                )
            ends = given.split(":") if isinstance(given, str) else np.atleast_1d(given).tolist()
            low, high = (number(positive=True).read(f"--set {name}", ends[i]) for i in (0, -1))
            if low > high or len(ends) > 2:
                raise InputError(
                    f"--set {name} can't be {given!r}. Give a value, or LOW:HIGH with the lower "
                    "first."
                )
            ranges[name] = low, high
        return np.array(list(ranges.values())).reshape(-1, 2)


def _placed(
    vocabulary: CandidateTerms, flag: str, text: str, adding: bool
) -> tuple[int | None, int]:
    """The equation, or None for all of them, and the term."""
    place, (state, colon, term) = f"{flag} {text!r}", text.rpartition(":")
    state = state.strip().removesuffix("'")
    if state not in vocabulary.states and state.startswith("d") and state.endswith("/dt"):
        state = state[1:-3]
    if colon and state not in vocabulary.states:
        raise InputError(f"{place}: {unknown('state', state, vocabulary.states)}")
    candidate = vocabulary.candidate(Entry(term, place, term.strip()))
    position = vocabulary.add(candidate) if adding else vocabulary.position(candidate)
    if position is None:
        known = [each.text for each in vocabulary.candidates]
        raise InputError(f"{place}: {unknown('candidate term', candidate.text, known)}")
    return vocabulary.states.index(state) if colon else None, position


def _marked(pairs: Sequence[tuple[int | None, int]], states: int, terms: int) -> Mask:
    marks = np.zeros((states, terms), dtype=bool)
    for state, term in pairs:
        marks[slice(None) if state is None else state, term] = True
    return marks.ravel()


def _require_usable(
    vocabulary: CandidateTerms, data: Recordings, ranges: Matrix, required: Mask
) -> None:
    """A term must be defined at most rows, and each of its constants must change its shape."""
    rows = np.vstack([np.column_stack(each) for each in data.trajectories])
    rows = rows[~np.isnan(rows).any(axis=1)]
    tried = np.geomspace(ranges[:, 0], ranges[:, 1], 9)
    for candidate, is_required in zip(vocabulary.candidates, required, strict=True):
        if candidate.degree is not None:
            continue
        plain = _term_values(vocabulary, candidate, rows, tried)
        undefined = (~np.isfinite(plain)).sum(axis=1).min()
        if undefined > len(rows) * (0.05 if is_required else 0.5):
            raise InputError(
                f"the term {candidate.text!r} is NaN or infinite at {undefined:,} of the "
                f"{len(rows):,} rows. Change it, or leave it out."
            )
        for index, (name, symbol) in enumerate(vocabulary.constants.items()):
            if ranges[index, 0] == ranges[index, 1] or not uses([candidate.term], [symbol]):
                continue
            doubled = tried.copy()
            doubled[:, index] *= 2
            if _in_proportion(plain, _term_values(vocabulary, candidate, rows, doubled)):
                raise InputError(
                    f"in the term {candidate.text!r}, {name} only sets its size, which its fitted "
                    f"coefficient does already. Leave {name} out, or if you meant a state, choose "
                    f"from: {listing(vocabulary.states)}."
                )


def _term_values(
    vocabulary: CandidateTerms, candidate: Candidate, rows: Matrix, constants: Matrix
) -> Matrix:
    """As (choice of the constants, row). A row holds the time and the states."""
    symbols = [vocabulary.time, *vocabulary.symbols, *vocabulary.constants.values()]
    function = vocabulary.graph.function(symbols, [candidate.term])
    known = (np.column_stack([rows, np.tile(each, (len(rows), 1))]) for each in constants)
    return np.array([function(each)[:, 0] for each in known])


def _in_proportion(first: Matrix, second: Matrix) -> bool:
    """Whether each row of one is a multiple of that of the other."""
    with np.errstate(all="ignore"):
        ratios = [each[np.isfinite(each)] for each in second / first]
    known = [each for each in ratios if len(each) > 1]
    return bool(known) and all(np.ptp(each) <= 1e-12 * np.abs(each).max() for each in known)
