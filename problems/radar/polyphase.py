"""`polyphase`: radar codes of any length, alone or as a set, with notches and receive filters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import InputError
from psoapps.core.problem import Constraint, Problem, Reference
from psoapps.core.settings import as_record, describe
from psoapps.core.space import Space
from psoapps.core.structure import SmoothedMinimax, Structure
from psoapps.core.variables import Variable
from psoapps.inputs.point import PointFile
from psoapps.problems.radar import code_export, code_files
from psoapps.problems.radar.analysis import analyse
from psoapps.problems.radar.classical import frank, legendre
from psoapps.problems.radar.codes import p4
from psoapps.problems.radar.continuous_search import ContinuousSearch
from psoapps.problems.radar.filter_design import with_best_filters
from psoapps.problems.radar.notch_reach import NotchSearch, Reach, sweep_around
from psoapps.problems.radar.polyphase_report import explain
from psoapps.problems.radar.requirements import CodeRequirements
from psoapps.problems.radar.settings import MOST_CHIPS, PolyphaseSettings
from psoapps.problems.radar.tabu import Alphabet, TabuSearch

_ROUNDING = 1e-13  # The rounding error of a sidelobe, for each chip of the code.
_PHASE_TOLERANCE = 6e-3  # Radians: how far rounding to two decimals moves a phase.
_CHIRPS = 24
_MISMATCH = ("mismatch_real", "mismatch_imag")
_RESTART_LENGTH = 4_000_000  # Evaluations. By then a short code's walkers have settled.
_DESCRIPTION = (
    "Choose the phase of each chip of a pulse of constant amplitude, so that the sidelobes of its "
    "autocorrelation are low. The objective is the highest sidelobe, or with goal=isl their energy "
    "on one side, where the main peak is the length. A set of codes also counts every "
    "cross-correlation, and with a mismatched filter the sidelobes are that filter's."
)


def polyphase(given: Mapping[str, object]) -> Problem:
    return _problem(PolyphaseSettings.read(given))[0]


def _problem(settings: PolyphaseSettings) -> tuple[Problem, CodeRequirements]:
    objective = settings.objective()
    spec = CodeRequirements(objective, settings.symbols)
    notch = NotchSearch(objective.notch, spec.symbols) if objective.notch else None
    reach = cache(notch.reach) if notch else None
    problem = _continuous(spec, reach) if spec.symbols is None else _discrete(spec, reach)
    problem = replace(
        problem,
        require_reachable=(lambda: notch.require_within_reach(reach()))
        if notch and reach
        else None,
        reference=Reference(
            "numpy.correlate on the chips",
            lambda x: _by_correlate(spec, x),
            settings.length * _ROUNDING,
        ),
        best_known=spec.best_known,
        explain=lambda x: explain(analyse(spec, x)),
        attachments=code_export.names(with_filters=bool(settings.taps)),
        settings=as_record(settings),
        adjustable=describe(PolyphaseSettings),
    )
    return problem, spec


def _continuous(spec: CodeRequirements, reach: Callable[[], Reach] | None) -> Problem:
    objective, correlator = spec.objective, spec.correlator
    starts, rounding = objective.with_mismatches(_starts(spec)), correlator.length * _ROUNDING

    def all_starts() -> Matrix:
        if reach is None:
            return starts
        return np.vstack(
            [objective.with_mismatches(np.tile(reach().phases, (1, correlator.codes))), starts]
        )

    return Problem(
        name="polyphase",
        title="Radar phase code" if correlator.codes == 1 else "Set of radar phase codes",
        description=_DESCRIPTION,
        space=Space([*_code_variables(spec), *_mismatch_variables(spec)]),
        evaluate=objective.evaluate,
        goal="peak sidelobe" if correlator.peak else "sidelobe energy",
        constraints=(Constraint("notch"),) if objective.notch else (),
        structure=SmoothedMinimax(
            p_norm=objective.p_norm,
            starts=starts,
            own_search=ContinuousSearch(objective, all_starts),
            restart_length=_RESTART_LENGTH,
            lower_bound=correlator.lower_bound
            + (rounding if correlator.peak else rounding**2 * correlator.length),
        ),
    )


def _discrete(spec: CodeRequirements, reach: Callable[[], Reach] | None) -> Problem:
    assert spec.symbols is not None
    objective, symbols, codes = spec.objective, spec.symbols, spec.correlator.codes
    continuous = replace(spec, symbols=None)
    relaxed, phases = _continuous(continuous, reach), list(spec.baselines.values())[:1]
    phases += [math.tau * legendre(spec.correlator.length)] if codes == 1 else []
    starts = _distinct(
        [np.rint(each / spec.unit) % symbols for each in [*phases, *_starts(continuous)]]
    )

    def all_starts() -> Matrix:
        if reach is None:
            return starts
        return np.vstack([np.tile(np.rint(reach().phases / spec.unit), codes), starts])

    alphabet = Alphabet(symbols, codes, spec.correlator.length)
    return replace(
        relaxed,
        space=Space([*_code_variables(spec), *_mismatch_variables(spec)]),
        evaluate=lambda x: objective.evaluate(spec.in_radians(x)),
        structure=Structure(
            starts=objective.with_mismatches(starts),
            lower_bound=relaxed.structure.lower_bound,
            own_search=TabuSearch(objective, alphabet, all_starts, relaxed),
            restart_length=_RESTART_LENGTH,
        ),
    )


def _names(stem: str, spec: CodeRequirements, count: int = 0) -> list[str]:
    codes, entries = spec.correlator.codes, range(count or spec.correlator.length)
    if codes == 1:
        return [f"{stem}[{t}]" for t in entries]
    return [f"{stem}[{code},{t}]" for code in range(codes) for t in entries]


def _code_variables(spec: CodeRequirements) -> list[Variable]:
    if spec.symbols is None:
        return [Variable(name, 0, math.tau, "rad", periodic=True) for name in _names("phase", spec)]
    return [Variable.stepped(name, 0, spec.symbols - 1, 1) for name in _names("symbol", spec)]


def _mismatch_variables(spec: CodeRequirements) -> list[Variable]:
    stems = _MISMATCH if spec.correlator.taps else ()
    names = (name for stem in stems for name in _names(stem, spec, spec.correlator.taps))
    return [Variable(name, -math.pi, math.pi) for name in names]


def _starts(spec: CodeRequirements) -> Matrix:
    """Return continuous phases that are good places to search from."""
    length, codes, notch = spec.correlator.length, spec.correlator.codes, spec.objective.notch
    starts = list(spec.baselines.values())[:1]
    if codes > 1:  # Nothing is gained by structure here, so fixed random phases serve.
        return _distinct(
            [*starts, *np.random.default_rng(0).uniform(0, math.tau, (2, codes * length))]
        )
    if notch is not None:
        # A chirp's sidelobes depend on where in its sweep the notch falls, so many are tried.
        ramps = math.tau * np.outer(
            np.arange(_CHIRPS) / _CHIRPS + notch.bands[0][0], np.arange(length)
        )
        return _distinct([sweep_around(notch), *starts, *((p4(length) + ramps) % math.tau)])
    if spec.objective.mismatch:
        return _distinct([*_filterable_chirps(length), *starts])
    side = math.isqrt(length - 1) + 1  # It is at least 2.
    # Sidelobes stay lowest near Frank's code, also where it has to be cut or extended.
    sides = (side, side - 1)
    near_frank = [frank(length, q, first) for q in sides for first in (0, (q * q - length) // 2)]
    chirps = [spec.baselines["Golomb"], spec.baselines["P4"]]
    return _distinct([*starts, *(math.tau * x for x in near_frank), *chirps])


def _filterable_chirps(length: int) -> list[Vector]:
    """Return chirps that sweep just over the whole band, and more slowly at its edges.

    Their spectra have no deep dip, so a short filter can undo their ripples.
    """
    t = (np.arange(length) - (length - 1) / 2) / length
    sweeps = 1 + np.array([0.4, 0.8, 0]) / math.sqrt(length)
    return [
        np.pi * length * t**2 * (sweep + slowing * (1 - 2 * t**2)) % math.tau
        for slowing in (0.2, 0.1, 0.3, 0)
        for sweep in sweeps
    ]


def _distinct(starts: list[Vector]) -> Matrix:
    return np.array(list({each.tobytes(): each for each in starts}.values()))


def _by_correlate(spec: CodeRequirements, values: Vector) -> float:
    """Return the objective by direct correlation, as a check on the FFT."""
    waveform, correlator = spec.waveform(values), spec.correlator
    squares = (waveform.squares_by_correlate(shift) for shift in correlator.shifts)
    if correlator.peak:
        return math.sqrt(max(each.max() for each in squares))
    return float(sum(each.sum() for each in squares)) / len(correlator.shifts) / 2


def from_code(
    source: Path | PointFile, given: Mapping[str, object]
) -> tuple[Problem, Vector] | None:
    """Return the problem that a user's codes are a point of, and that point.

    Filters are designed for codes that come without them. Return None for a file of another kind.
    """
    return _from_file(source, given) if isinstance(source, Path) else _from_point(source, given)


def _from_point(point: PointFile, given: Mapping[str, object]) -> tuple[Problem, Vector]:
    """Read a result or a dict of variables. `given` may change the alphabet or the filter."""
    recorded = point.settings_for("polyphase")
    before, asked = PolyphaseSettings.read(recorded), PolyphaseSettings.read(given)
    dropped = {"notch_db"} if "notch" in given and asked.notch == "none" else set()
    dropped |= {"loss_db"} if "filter" in given and not asked.taps else set()
    kept = {name: value for name, value in recorded.items() if name not in dropped}
    settings = PolyphaseSettings.read({**kept, **given})
    problem, spec = _problem(settings)
    entries = point.variables.mapping()
    codes = {name: entry for name, entry in entries.items() if not name.startswith(_MISMATCH)}
    changed = {name for name in given if getattr(before, name) != getattr(settings, name)}
    # The variables encode a filter only for the size and the loss that they were found with.
    is_stale = bool(recorded) and bool(changed & {"filter", "loss_db", "phases"})
    if len(codes) < len(entries) and not is_stale:
        return problem, point.values(problem.space)
    stored = replace(spec, symbols=before.symbols) if recorded else spec
    only_codes = replace(point, variables=replace(point.variables, value=codes))
    values = only_codes.values(Space(_code_variables(stored)))
    if stored.symbols != spec.symbols:
        phases = (values * stored.unit).reshape(settings.codes, -1)
        values = _as_variables(phases, spec, "the result")
    return problem, _with_filters(values, spec)


def _from_file(path: Path, given: Mapping[str, object]) -> tuple[Problem, Vector] | None:
    """Read a file of codes, which sets their length and their number."""
    if path.suffix.lower() not in code_files.SUFFIXES:
        return None
    settings = PolyphaseSettings.read(given)
    stated = {name: getattr(settings, name) for name in given if given[name] is not None}
    phases = code_files.read_codes(path, settings.symbols, stated.get("codes"))
    if phases.shape[1] > MOST_CHIPS:
        raise InputError(
            f"{path}: it has {phases.shape[1]:,} chips, but 2 to {MOST_CHIPS:,} are allowed."
        )
    for name, noun, count in zip(
        ("codes", "length"), ("codes", "chips"), phases.shape, strict=True
    ):
        if stated.get(name, count) != count:
            raise InputError(
                f"{path}: it has {count:,} {noun}, not {stated[name]:,}. Leave out --set {name}."
            )
    problem, spec = _problem(replace(settings, codes=len(phases), length=phases.shape[1]))
    return problem, _with_filters(_as_variables(phases, spec, str(path)), spec)


def _with_filters(values: Vector, spec: CodeRequirements) -> Vector:
    if spec.objective.mismatch is None:
        return values
    row = with_best_filters(spec.objective, values * spec.unit)
    return np.concatenate([values, row[len(values) :]])


def _as_variables(phases: Matrix, spec: CodeRequirements, source: str) -> Vector:
    """Return the phases in one row, as symbols if the shifter has an alphabet."""
    if (symbols := spec.symbols) is None:
        return phases.ravel()
    for rotated in (phases, phases - phases[:, :1]):  # QPSK is often written from 45 degrees.
        errors = np.abs((steps := rotated / math.tau * symbols) - np.rint(steps))
        if errors.max() * math.tau / symbols < _PHASE_TOLERANCE:
            return np.ravel(np.rint(steps) % symbols)
    code, chip = divmod(int(errors.argmax()), phases.shape[1])
    place = f"chip {chip}" + (f" of code {code}" if len(phases) > 1 else "")
    raise InputError(
        f"{source}: {place} has none of {symbols} evenly spaced phases. Leave out --set phases."
    )
