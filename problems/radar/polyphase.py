"""`polyphase`: a radar code of any length, for a given phase shifter, range window and Doppler."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.core.problem import BestKnown, Grid, Problem, Reference, Structure
from psoapps.core.settings import (
    Rule,
    as_record,
    configure,
    describe,
    number,
    one_of,
    setting,
    whole,
    yes_or_no,
)
from psoapps.core.space import Space
from psoapps.core.variables import Variable
from psoapps.problems.radar import code_files
from psoapps.problems.radar.classical import classical_codes, frank, legendre
from psoapps.problems.radar.correlator import Correlator
from psoapps.problems.radar.polyphase_report import Brief, by_correlate, explain

MOST_CHIPS, _MOST_PHASES = 16_384, 65_536
_ROUNDING = 1e-13  # Of a sidelobe, for each chip.
_AS_WRITTEN = 6e-3  # Radians: how far rounding to two decimals moves a phase.
_DESCRIPTION = (
    "Choose the phase of each chip of a pulse of constant amplitude, so that the sidelobes of its "
    "autocorrelation are low. The objective is the highest sidelobe, or with goal=isl their energy "
    "on one side, where the main peak is the length."
)


def _phases(given: Any) -> int | str:
    return given if given == "continuous" else int(whole(2, _MOST_PHASES).convert(given))


def _lags(given: Any) -> str:
    ends = (
        re.split(r"(?<=\d)\s*(?:-|:|\.\.|,|\N{EN DASH})\s*", given.strip("[]() "))
        if isinstance(given, str)
        else given
    )
    ends = ends if isinstance(ends, list | tuple) else [ends]
    if given == "all":
        return "all"
    first, last = map(whole(-(10**9), 10**9).convert, [1, *ends] if len(ends) == 1 else ends)
    return f"{first}:{last}"


@dataclass(frozen=True)
class PolyphaseSettings:
    length: int = setting(64, whole(2, MOST_CHIPS), "Chips")
    goal: str = setting("psl", one_of("psl", "isl"), "The peak sidelobe, or the sidelobes' energy")
    phases: int | str = setting(
        "continuous",
        Rule(f"continuous, or a whole number from 2 to {_MOST_PHASES:,}", _phases),
        "How many evenly spaced phases the shifter has",
    )
    periodic: bool = setting(False, yes_or_no(), "The code repeats without a gap")
    lags: str = setting(
        "all", Rule("all, or FIRST:LAST from 1 to length - 1", _lags), "The lags that count"
    )
    doppler: float = setting(0.0, number(0, 0.9), "The largest shift, in cycles over the pulse")


def polyphase(given: Mapping[str, object]) -> Problem:
    settings = configure(PolyphaseSettings, given, "polyphase setting")
    length, peak = settings.length, settings.goal == "psl"
    first, last = (1, length - 1) if settings.lags == "all" else map(int, settings.lags.split(":"))
    if not 1 <= first <= last < length:
        raise InputError(
            f"polyphase setting lags can't be {given['lags']!r} for {length} chips. Give "
            f"FIRST:LAST, rising and from 1 to {length - 1}."
        )
    correlator = Correlator(length, settings.periodic, (first, last), settings.doppler, peak)
    symbols = None if isinstance(settings.phases, str) else settings.phases
    brief = Brief(correlator, symbols, _rivals(correlator, symbols))
    unit = 1.0 if symbols is None else math.tau / symbols
    problem = (
        _continuous(correlator, brief.rivals)
        if symbols is None
        else _stepped(correlator, brief, symbols)
    )
    return replace(
        problem,
        reference=Reference(
            "numpy.correlate on the chips",
            lambda x: by_correlate(x * unit, correlator),
            length * _ROUNDING,
        ),
        best_known=_best_known(brief),
        explain=lambda x: explain(x * unit, brief),
        attachments=code_files.NAMES,
        settings=as_record(settings),
        adjustable=describe(PolyphaseSettings),
    )


def _continuous(correlator: Correlator, rivals: Mapping[str, Vector]) -> Problem:
    length = correlator.length
    side = math.isqrt(length - 1) + 1
    # Sidelobes stay lowest near Frank's code, also where it has to be cut or extended.
    near_frank = [
        frank(length, q, first)
        for q in (side, side - 1)
        if q
        for first in (0, (q * q - length) // 2)
    ]
    starts = [
        next(iter(rivals.values())),
        *(math.tau * each for each in near_frank),
        rivals["Golomb"],
    ]
    rounding = length * _ROUNDING
    return Problem(
        name="polyphase",
        title="Radar phase code",
        description=_DESCRIPTION,
        space=Space(
            Variable(f"phase[{t}]", 0, math.tau, "rad", periodic=True) for t in range(length)
        ),
        evaluate=correlator.evaluate,
        goal="peak sidelobe" if correlator.peak else "sidelobe energy",
        structure=Structure(
            surrogate=correlator.surrogate,
            starts=_distinct(starts),
            floor=correlator.least + (rounding if correlator.peak else rounding**2 * length),
        ),
    )


def _stepped(correlator: Correlator, brief: Brief, symbols: int) -> Problem:
    free, unit, length = (
        _continuous(correlator, _rivals(correlator, None)),
        math.tau / symbols,
        correlator.length,
    )
    steps = np.arange(1, symbols) if symbols <= 4 else np.array([-1, 1])

    def rounded(phases: Matrix, rng: np.random.Generator) -> Matrix:
        """A constant or linear phase alters no sidelobe, but gives another rounding."""
        offsets, slopes = rng.random((2, len(phases), 1)) * math.tau
        if correlator.periodic:
            slopes = np.rint(slopes / math.tau * length) * math.tau / length
        return np.asarray(np.rint((phases + offsets + slopes * np.arange(length)) / unit) % symbols)

    assert free.structure.starts is not None
    starts = [np.rint(each / unit) % symbols for each in brief.rivals.values()][:1]
    starts += [
        np.rint(each / unit) % symbols
        for each in (math.tau * legendre(length), *free.structure.starts)
    ]
    grid = Grid(
        steps=steps,
        neighbours=lambda first, count, x: correlator.neighbours(
            x * unit, first, count, steps.astype(float) * unit
        ),
        relaxation=free if symbols > 2 else None,
        rounded=rounded,
    )
    return replace(
        free,
        space=Space(Variable.stepped(f"symbol[{t}]", 0, symbols - 1, 1) for t in range(length)),
        evaluate=lambda x: correlator.evaluate(x * unit),
        structure=Structure(starts=_distinct(starts), grid=grid, floor=free.structure.floor),
    )


def _distinct(starts: list[Vector]) -> Matrix:
    return np.array(list({each.tobytes(): each for each in starts}.values()))


def _rivals(correlator: Correlator, symbols: int | None) -> dict[str, Vector]:
    """The classical codes that the shifter can make, best first."""
    found: dict[str, tuple[float, Vector]] = {}
    for name, cycles in classical_codes(correlator.length):
        if (
            made := cycles
            if symbols is None
            else _on_alphabet(cycles, symbols, correlator.periodic)
        ) is not None:
            score = round(correlator.by_numpy(math.tau * made), 9)
            if name not in found or score < found[name][0]:
                found[name] = score, math.tau * made
    return {name: found[name][1] for name in sorted(found, key=lambda name: found[name][0])}


def _on_alphabet(cycles: Vector, symbols: int, periodic: bool) -> Vector | None:
    """Less a constant phase, and if need be a linear one, since neither alters a sidelobe."""
    level, slope = cycles - cycles[0], cycles[1] - cycles[0]
    straight = level - slope * np.arange(len(cycles))
    wraps = abs(slope * len(cycles) - round(slope * len(cycles))) < 1e-9
    for each in (level, straight)[: 1 + (wraps or not periodic)]:
        if np.abs(each * symbols - np.rint(each * symbols)).max() < 1e-5:
            return np.asarray(np.rint(each * symbols) % symbols / symbols)
    return None


def _best_known(brief: Brief) -> BestKnown | None:
    """From Borwein and Ferguson (2005), Nunn and Coxson (2009), and tables of binary codes."""
    length = brief.correlator.length
    if not (brief.is_plain and brief.correlator.peak):
        return None
    if brief.symbols is None:
        known = length <= 70 or length in (72, 76, 77)
        return (
            BestKnown(1.0, "the least possible, and that of known Barker codes") if known else None
        )
    records = {
        1: (2, 3, 4, 5, 7, 11, 13),
        2: (*range(22), 25, 28),
        3: (*range(49), 51),
        4: range(83),
    }
    peak = next((peak for peak, lengths in records.items() if length in lengths), None)
    return (
        BestKnown(peak, "the best known for binary codes") if peak and brief.symbols == 2 else None
    )


def from_code(path: Path, given: Mapping[str, object]) -> tuple[Problem, Vector]:
    """The problem that a user's code is a point of. The code gives the length."""
    phases = code_files.read_code(path)
    if len(phases) > MOST_CHIPS:
        raise InputError(
            f"{path}: it has {len(phases):,} chips, but 2 to {MOST_CHIPS:,} are allowed."
        )
    problem = polyphase({"length": len(phases), **given})
    if len(problem.space) != len(phases):
        raise InputError(
            f"{path}: it has {len(phases):,} chips, not {len(problem.space):,}. Leave out --set "
            "length."
        )
    if isinstance(symbols := problem.settings["phases"], str):
        return problem, phases
    for turned in (phases, phases - phases[0]):  # QPSK is often written from 45 degrees.
        misses = np.abs((steps := turned / math.tau * symbols) - np.rint(steps))
        if misses.max() * math.tau / symbols < _AS_WRITTEN:
            return problem, np.rint(steps) % symbols
    raise InputError(
        f"{path}: chip {int(misses.argmax())} has none of {symbols} evenly spaced phases. Leave "
        "out --set phases."
    )
