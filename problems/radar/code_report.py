"""The report sections that apply to any phase code."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.blocks import (
    Check,
    Heatmap,
    KeyFigure,
    Level,
    Plot,
    Section,
    Series,
    Span,
    Table,
    Text,
)
from psoapps.problems.radar import code_files
from psoapps.problems.radar.codes import (
    Sidelobes,
    ambiguity,
    decibels,
    peak_by_correlate,
    psl_db_under_doppler,
    quantised,
)

_BITS = np.arange(2, 17)
_TOLERATED_LOSS_DB = 1.0
_NO_SIDELOBES_DB = -150  # A lower level is only rounding, and would stretch a plot's axis.
_MOST_MARKED_CHIPS = 101
_MOST_LISTED_CHIPS = 257
_MOST_DRAWN_LAGS = 1_025


@dataclass(frozen=True)
class CodePair:
    """A code beside a classical baseline, with the conditions that it was designed for."""

    phases: Vector
    baseline_name: str
    baseline: Vector
    periodic: bool = False
    window: tuple[int, int] | None = None
    doppler: float = 0.0

    @property
    def at_lags(self) -> str:
        """The words " at lags 3 to 12" for a code with a window, or else nothing."""
        return f" at lags {self.window[0]} to {self.window[1]}" if self.window else ""

    def levels(self, code: Vector, doppler: ArrayLike = (0.0,)) -> Vector:
        return psl_db_under_doppler(code, doppler, self.periodic, self.window)

    def outputs(self, code: Vector, doppler: ArrayLike = (0.0,)) -> tuple[Vector, Matrix]:
        """Return lags and filter outputs in dB. A long code gets the highest of several lags."""
        output, lags = ambiguity(code, doppler, self.periodic), np.arange(1 - len(code), len(code))
        step = -(-len(lags) // _MOST_DRAWN_LAGS)
        firsts = np.arange(0, len(lags), step)
        highest = np.maximum.reduceat(output, firsts, axis=1)
        return lags[firsts].astype(float) + (step - 1) / 2, decibels(highest / len(code))


def details(sidelobes: Sidelobes) -> dict[str, float | bool]:
    return {
        "length": sidelobes.length,
        "peak_sidelobe": sidelobes.peak,
        "psl_db": sidelobes.psl_db,
        "isl_db": sidelobes.isl_db,
        "merit_factor": sidelobes.merit_factor,
        "barker": sidelobes.barker,
    }


def key_figures(sidelobes: Sidelobes) -> list[KeyFigure]:
    return [
        KeyFigure("Peak sidelobe", f"{sidelobes.peak:.3f}"),
        KeyFigure("Peak sidelobe level", f"{sidelobes.psl_db:.2f} dB"),
        KeyFigure("Integrated sidelobe level", f"{sidelobes.isl_db:.2f} dB"),
        KeyFigure("Merit factor", f"{sidelobes.merit_factor:.1f}".replace("inf", "perfect")),
    ]


def relative_to(level: float, other: float) -> str:
    """Compare two levels in decibels, in words such as "1.2 dB better than"."""
    if abs(level - other) < 0.05:
        return "level with"
    return f"{abs(level - other):.1f} dB {'better' if level < other else 'worse'} than"


def peak_check(phases: Vector, sidelobes: Sidelobes) -> Check:
    direct = peak_by_correlate(phases, sidelobes.periodic)
    agrees = math.isclose(sidelobes.peak, direct, rel_tol=1e-8, abs_tol=1e-13 * len(phases))
    return Check("Peak sidelobe, by numpy.correlate on the chips", sidelobes.peak, direct, agrees)


def sections(pair: CodePair, continuous: bool = True) -> list[Section]:
    """Return the sections with plots. Only continuous phases suffer from quantisation."""
    quantisation = [_quantisation_loss(pair)] if continuous else []
    correlation = [_autocorrelation(pair), _ambiguity_function(pair)]
    return [*correlation, *quantisation, _doppler_loss(pair)]


def _autocorrelation(pair: CodePair) -> Section:
    length, window = len(pair.phases), pair.window
    (lags, [own]), (_, [baseline]) = map(pair.outputs, (pair.phases, pair.baseline))
    barker_level = float(decibels(1 / length))
    lowest = barker_level - (40 if window or pair.periodic else 20)
    marked = length <= _MOST_MARKED_CHIPS
    caption = (
        "Matched-filter output for a stationary target. A sidelobe can hide a weaker target at "
        "that range. "
    )
    if pair.periodic or window:
        caption += "Lower values are drawn at the foot."
    else:
        caption += "The outermost sidelobe of any phase code is 1, the Barker level."
    if len(lags) < 2 * length - 1:
        caption += " Each point is the highest of several lags."
    spans = [Span("Window", s * window[0], s * window[1]) for s in (-1, 1)] if window else []
    plot = Plot(
        name="autocorrelation",
        caption=caption,
        x_label="Lag (chips)",
        y_label="Magnitude (dB)",
        series=[
            Series("This code", lags, np.maximum(own, lowest), "line+points" if marked else "line"),
            Series(pair.baseline_name, lags, np.maximum(baseline, lowest), muted=True),
        ],
        levels=[Level("Barker level", barker_level)],
        spans=spans,
        y_range=(lowest - 1, 3),
    )
    return Section("Autocorrelation", [plot])


def _ambiguity_function(pair: CodePair) -> Section:
    length = len(pair.phases)
    doppler = np.linspace(-1, 1, 161) * min(4, length / 2)
    lags, levels = pair.outputs(pair.phases, doppler)
    surface = Heatmap(
        name="ambiguity",
        caption=(
            "Matched-filter output for a moving target; the middle row is the autocorrelation. "
            "Doppler is in cycles over the pulse: the Doppler frequency times the pulse duration."
        ),
        x_label="Lag (chips)",
        y_label="Doppler (cycles per pulse)",
        x=lags,
        y=doppler,
        z=levels,
        z_label="Magnitude (dB)",
        z_range=(5 * math.floor(decibels(1 / length) / 5) - 5, 0),
    )
    return Section("Ambiguity function", [surface])


def _quantisation_loss(pair: CodePair) -> Section:
    quantity = f"Peak sidelobe level{pair.at_lags}"
    exact = float(pair.levels(pair.phases)[0])
    own, baseline = (
        np.array([pair.levels(quantised(code, bits))[0] for bits in _BITS.tolist()])
        for code in (pair.phases, pair.baseline)
    )
    enough = _BITS[own > exact + _TOLERATED_LOSS_DB].max(initial=_BITS[0] - 1) + 1
    verdict = (
        f"A phase shifter of {enough} bits or more keeps the peak sidelobe level{pair.at_lags} "
        f"within {_TOLERATED_LOSS_DB:g} dB of the design."
        if enough <= _BITS[-1]
        else f"The phase shifter sets the limit: even with {_BITS[-1]} bits it is {own[-1]:.0f} dB."
    )
    plot = Plot(
        name="quantisation",
        caption=f"{quantity} with every phase rounded to the shifter's nearest step.",
        x_label="Phase shifter resolution (bits)",
        y_label="Peak sidelobe level (dB)",
        series=[
            Series("This code", _BITS, own, "line+points"),
            Series(pair.baseline_name, _BITS, baseline, muted=True),
        ],
        levels=[Level("Exact phases", exact)] if enough <= _BITS[-1] else [],
    )
    rows = [
        (bits, f"{360 / 2**bits:.3g}", f"{level:.1f}", f"{round(level - exact, 1) + 0.0:.1f}")
        for bits, level in zip(_BITS.tolist(), own.tolist(), strict=True)
        if bits in (4, 6, 8, 10, 12)
    ]
    table = Table(["Bits", "Step (degrees)", f"{quantity} (dB)", "Loss (dB)"], rows)
    return Section("Loss from phase quantisation", [Text(verdict), plot, table])


def _doppler_loss(pair: CodePair) -> Section:
    doppler = np.union1d(np.arange(251) / 500, np.linspace(0, pair.doppler, 21))
    own, baseline = (pair.levels(code, doppler) for code in (pair.phases, pair.baseline))
    name, quantity = pair.baseline_name, f"Peak sidelobe level{pair.at_lags}"
    without_zero = min(own[1], baseline[1]) - 10, max(own.max(), baseline.max()) + 3
    plot = Plot(
        name="doppler",
        caption=(
            f"{quantity} against the zero-lag peak that remains at each Doppler shift. Doppler "
            "slides a chirp's main lobe into the next range cell, which counts as a sidelobe."
        ),
        x_label="Doppler (cycles per pulse)",
        y_label="Peak sidelobe level (dB)",
        series=[Series("This code", doppler, own), Series(name, doppler, baseline, muted=True)],
        spans=[Span("Designed for", 0, pair.doppler)] if pair.doppler else [],
        y_range=without_zero if min(own[0], baseline[0]) < _NO_SIDELOBES_DB else None,
    )
    rows = [
        (f"{shift:g}", f"{level:.1f}", f"{level - own[0]:.1f}", f"{other:.1f}")
        for shift, level, other in zip(doppler, own, baseline, strict=True)
        if shift in (0, 0.01, 0.02, 0.05, 0.1, 0.25, pair.doppler)
    ]
    columns = ["Doppler (cycles per pulse)", f"{quantity} (dB)", "Loss (dB)", f"{name} (dB)"]
    verdict = Text(_doppler_verdict(doppler, own, pair))
    return Section("Loss from Doppler", [verdict, plot, Table(columns, rows)])


def _doppler_verdict(doppler: Vector, level: Vector, pair: CodePair) -> str:
    subject = f"The peak sidelobe level{pair.at_lags}"
    if designed := pair.doppler:
        return (
            f"{subject} stays under {level[doppler <= designed].max():.1f} dB up to {designed:g} "
            f"cycles per pulse either way, which is {designed * 1e4:,.0f} Hz for a pulse of 100 µs."
        )
    lost = level > level[0] + 3
    if not lost.any():
        return f"Up to {doppler[-1]:g} cycles per pulse, Doppler costs less than 3 dB."
    limit = doppler[lost.argmax()]
    return (
        f"{subject} is 3 dB worse at a Doppler shift of {limit:g} cycles per pulse, "
        f"which is {limit * 1e4:,.0f} Hz for a pulse of 100 µs. The code was designed for zero "
        "Doppler, so faster targets need a bank of Doppler filters."
    )


def phases_section(phases: Vector) -> Section:
    note = (
        f"{code_files.CSV} has every chip at full precision. So have {code_files.NPY} and "
        f"{code_files.MAT}; {code_files.IQ} has them as interleaved float32 I and Q."
    )
    if len(phases) > _MOST_LISTED_CHIPS:
        return Section("The code", [Text(note)])
    rows = [(t, f"{phase:.6f}", f"{math.degrees(phase):.4f}") for t, phase in enumerate(phases)]
    return Section("The code", [Table(["Chip", "Radians", "Degrees"], rows, caption=note)])
