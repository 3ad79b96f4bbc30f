"""`polyphase`: a radar code of any length, for a given phase shifter, range window and Doppler."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.core.problem import Problem, Reference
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
from psoapps.core.structure import SmoothedMinimax, Structure
from psoapps.core.variables import Variable
from psoapps.problems.radar import code_files
from psoapps.problems.radar.classical import frank, legendre
from psoapps.problems.radar.correlator import Correlator
from psoapps.problems.radar.polyphase_report import explain
from psoapps.problems.radar.requirements import CodeRequirements
from psoapps.problems.radar.tabu import TabuSearch
from psoapps.problems.radar.walkers import hop_near_codes

_MOST_CHIPS, _MOST_PHASES = 16_384, 65_536
_ROUNDING = 1e-13  # The rounding error of a sidelobe, for each chip of the code.
_PHASE_TOLERANCE = 6e-3  # Radians: how far rounding to two decimals moves a phase.
_DOPPLER = replace(
    number(0, 0.9), allowed="0 to 0.9 cycles: the Doppler frequency times the pulse duration"
)
_DESCRIPTION = (
    "Choose the phase of each chip of a pulse of constant amplitude, so that the sidelobes of its "
    "autocorrelation are low. The objective is the highest sidelobe, or with goal=isl their energy "
    "on one side, where the main peak is the length."
)


def _phases(given: Any) -> int | str:
    return given if given == "continuous" else int(whole(2, _MOST_PHASES).convert(given))


def _lags(given: Any) -> str:
    if given == "all":
        return "all"
    if isinstance(given, str):
        given = re.split(r"(?<=\d)\s*(?:-|:|\.\.|,|\N{EN DASH})\s*", given.strip("[]() "))
    ends = given if isinstance(given, list | tuple) else [given]
    first, last = map(whole(-(10**9), 10**9).convert, [1, *ends] if len(ends) == 1 else ends)
    return f"{first}:{last}"


@dataclass(frozen=True)
class PolyphaseSettings:
    length: int = setting(64, whole(2, _MOST_CHIPS), "Chips")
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
    doppler: float = setting(0.0, _DOPPLER, "The largest shift, in cycles over the pulse")

    @property
    def symbols(self) -> int | None:
        return None if isinstance(self.phases, str) else self.phases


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
    symbols = settings.symbols
    spec = CodeRequirements(correlator, symbols)
    unit = 1.0 if symbols is None else math.tau / symbols
    problem = _continuous(spec) if symbols is None else _discrete(spec, symbols)
    return replace(
        problem,
        reference=Reference(
            "numpy.correlate on the chips",
            lambda x: _by_correlate(x * unit, correlator),
            length * _ROUNDING,
        ),
        best_known=spec.best_known,
        explain=lambda x: explain(x * unit, spec),
        attachments=code_files.NAMES,
        settings=as_record(settings),
        adjustable=describe(PolyphaseSettings),
    )


def _continuous(spec: CodeRequirements) -> Problem:
    correlator, baselines, length = spec.correlator, spec.baselines, spec.correlator.length
    side = math.isqrt(length - 1) + 1  # It is at least 2.
    # Sidelobes stay lowest near Frank's code, also where it has to be cut or extended.
    sides = (side, side - 1)
    near_frank = [frank(length, q, first) for q in sides for first in (0, (q * q - length) // 2)]
    best_classical = next(iter(baselines.values()))
    starts = _distinct([best_classical, *(math.tau * x for x in near_frank), baselines["Golomb"]])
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
        structure=SmoothedMinimax(
            p_norm=correlator.p_norm,
            starts=starts,
            own_search=partial(hop_near_codes, starts),
            lower_bound=correlator.lower_bound
            + (rounding if correlator.peak else rounding**2 * length),
        ),
    )


def _discrete(spec: CodeRequirements, symbols: int) -> Problem:
    correlator, length, unit = spec.correlator, spec.correlator.length, math.tau / symbols
    relaxed = _continuous(CodeRequirements(correlator, None))
    classical = [*list(spec.baselines.values())[:1], math.tau * legendre(length)]
    classical += list(np.asarray(relaxed.structure.starts))
    starts = _distinct([np.rint(each / unit) % symbols for each in classical])
    search = TabuSearch(correlator, symbols, starts, relaxation=relaxed)
    return replace(
        relaxed,
        space=Space(Variable.stepped(f"symbol[{t}]", 0, symbols - 1, 1) for t in range(length)),
        evaluate=lambda x: correlator.evaluate(x * unit),
        structure=Structure(
            starts=starts, lower_bound=relaxed.structure.lower_bound, own_search=search
        ),
    )


def _distinct(starts: list[Vector]) -> Matrix:
    return np.array(list({each.tobytes(): each for each in starts}.values()))


def _by_correlate(phases: Vector, correlator: Correlator) -> float:
    """Return the objective by direct correlation, as a check on the FFT."""
    n, code, (first, last) = len(phases), np.exp(1j * phases), correlator.lags
    lags = np.arange(first, last + 1)
    lags = np.union1d(lags, n - lags) if correlator.periodic else lags
    squares = []
    for shift in correlator.shifts:
        echo = code * np.exp(2j * np.pi * shift * np.arange(n) / n)
        output = np.correlate(np.concatenate([echo, echo * correlator.periodic]), code)
        squares.append(np.abs(output[lags] * n / output[0]) ** 2)
    energy = np.sum(squares) / len(squares) / (1 + correlator.periodic)
    return float(np.sqrt(np.max(squares)) if correlator.peak else energy)


def from_code(path: Path, given: Mapping[str, object]) -> tuple[Problem, Vector] | None:
    """Return the problem that a user's code is a point of, and that point. It sets the length."""
    if path.suffix.lower() not in code_files.SUFFIXES:
        return None
    symbols = configure(PolyphaseSettings, given, "polyphase setting").symbols
    phases = code_files.read_code(path, symbols)
    if len(phases) > _MOST_CHIPS:
        raise InputError(
            f"{path}: it has {len(phases):,} chips, but 2 to {_MOST_CHIPS:,} are allowed."
        )
    problem = polyphase({"length": len(phases), **given})
    if len(problem.space) != len(phases):
        raise InputError(
            f"{path}: it has {len(phases):,} chips, not {len(problem.space):,}. Leave out --set "
            "length."
        )
    if symbols is None:
        return problem, phases
    for rotated in (phases, phases - phases[0]):  # QPSK is often written from 45 degrees.
        errors = np.abs((steps := rotated / math.tau * symbols) - np.rint(steps))
        if errors.max() * math.tau / symbols < _PHASE_TOLERANCE:
            return problem, np.rint(steps) % symbols
    raise InputError(
        f"{path}: chip {int(errors.argmax())} has none of {symbols} evenly spaced phases. Leave "
        "out --set phases."
    )
