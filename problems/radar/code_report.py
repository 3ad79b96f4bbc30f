"""The report sections that apply to any phase code."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
from psoapps.problems.radar.codes import Waveform, decibels
from psoapps.problems.radar.tolerance import (
    BITS,
    LISTED_SHIFTS,
    TOLERATED_LOSS_DB,
    Rounding,
    Tolerances,
)

_NO_SIDELOBES_DB = -150  # A lower level is only rounding, and would stretch a plot's axis.
_MOST_MARKED_CHIPS = 101
_MOST_LISTED_CHIPS = 257
_MOST_DRAWN_LAGS = 1_025


@dataclass(frozen=True)
class CodePair:
    """A waveform beside a classical baseline, if there is one."""

    waveform: Waveform
    baseline_name: str
    baseline: Waveform | None

    @property
    def name(self) -> str:
        return "This set" if self.waveform.codes > 1 else "This code"

    @property
    def quantity(self) -> str:
        """The name of what the plots of losses show."""
        filtered = "" if self.waveform.taps is None else "filtered "
        lobe = "correlation" if self.waveform.codes > 1 else "sidelobe"
        return f"{filtered}peak {lobe} level".capitalize()


def at_lags(waveform: Waveform) -> str:
    """Return the words " at lags 3 to 12" for a code with a window, or else nothing."""
    return f" at lags {waveform.window[0]} to {waveform.window[1]}" if waveform.window else ""


def window_spans(waveform: Waveform) -> list[Span]:
    window = waveform.window
    return [Span("Window", s * window[0], s * window[1]) for s in (-1, 1)] if window else []


def drawn(waveform: Waveform, outputs: Matrix, lowest: float = -math.inf) -> tuple[Vector, Matrix]:
    """Return lags, and outputs in dB from `lowest` up. A long code gets the highest of several."""
    step = -(-len(waveform.lags) // _MOST_DRAWN_LAGS)
    firsts = np.arange(0, len(waveform.lags), step)
    levels = decibels(np.maximum.reduceat(outputs, firsts, axis=-1) / waveform.length)
    return waveform.lags[firsts].astype(float) + (step - 1) / 2, np.maximum(levels, lowest)


def key_figures(details: Mapping[str, Any]) -> list[KeyFigure]:
    return [
        KeyFigure("Peak sidelobe", f"{details['peak_sidelobe']:.3f}"),
        KeyFigure("Peak sidelobe level", f"{details['psl_db']:.2f} dB"),
        KeyFigure("Integrated sidelobe level", f"{details['isl_db']:.2f} dB"),
        KeyFigure("Merit factor", f"{details['merit_factor']:.1f}".replace("inf", "perfect")),
    ]


def relative_to(level: float, other: float) -> str:
    """Compare two levels in decibels, in words such as "1.2 dB better than"."""
    if abs(level - other) < 0.05:
        return "level with"
    return f"{abs(level - other):.1f} dB {'better' if level < other else 'worse'} than"


def peak_check(waveform: Waveform, peak: float) -> Check:
    """Check the highest matched correlation over all lags."""
    direct = math.sqrt(replace(waveform, taps=None, window=None).squares_by_correlate().max())
    agrees = math.isclose(peak, direct, rel_tol=1e-8, abs_tol=1e-13 * waveform.length)
    lobe = "correlation" if waveform.codes > 1 else "sidelobe"
    return Check(f"Peak {lobe}, by numpy.correlate on the chips", peak, direct, agrees)


def sections(pair: CodePair, tolerances: Tolerances) -> list[Section]:
    """Return the plots of one code's output, and those of any waveform's losses."""
    waveform, found = pair.waveform, []
    if waveform.codes == 1:
        found += [_autocorrelation(pair)] if waveform.taps is None else []
        found.append(_ambiguity_function(waveform))
    if tolerances.phases is not None:
        found.append(_phase_quantisation(pair, tolerances.phases))
    if tolerances.taps is not None:
        found.append(_tap_quantisation(pair, tolerances.taps))
    return [*found, _doppler_loss(pair, tolerances)]


def _autocorrelation(pair: CodePair) -> Section:
    assert pair.baseline is not None
    length, window, periodic = pair.waveform.length, pair.waveform.window, pair.waveform.periodic
    barker_level = float(decibels(1 / length))
    lowest = barker_level - (40 if window or periodic else 20)
    (lags, own), (_, baseline) = (
        drawn(each, each.envelopes[0], lowest) for each in (pair.waveform, pair.baseline)
    )
    marked = length <= _MOST_MARKED_CHIPS
    caption = (
        "Matched-filter output for a stationary target. A sidelobe can hide a weaker target at "
        "that range. "
    )
    if periodic or window:
        caption += "Lower values are drawn at the foot."
    else:
        caption += "The outermost sidelobe of any phase code is 1, the Barker level."
    if len(lags) < 2 * length - 1:
        caption += " Each point is the highest of several lags."
    plot = Plot(
        name="autocorrelation",
        caption=caption,
        x_label="Lag (chips)",
        y_label="Magnitude (dB)",
        series=[
            Series("This code", lags, own, "line+points" if marked else "line"),
            Series(pair.baseline_name, lags, baseline, muted=True),
        ],
        levels=[Level("Barker level", barker_level)],
        spans=window_spans(pair.waveform),
        y_range=(lowest - 1, 3),
    )
    return Section("Autocorrelation", [plot])


def _ambiguity_function(waveform: Waveform) -> Section:
    length, matched = waveform.length, waveform.taps is None
    doppler = np.linspace(-1, 1, 161) * min(4, length / 2)
    rows = [drawn(waveform, output[0, 0]) for output in waveform.outputs(doppler)]
    lags, levels = rows[0][0], np.array([row for _, row in rows])
    output = "Matched-filter output" if matched else "The mismatched filter's output"
    surface = Heatmap(
        name="ambiguity",
        caption=(
            f"{output} for a moving target; the middle row is that for a stationary one. "
            "Doppler is in cycles over the pulse: the Doppler frequency times the pulse duration."
        ),
        x_label="Lag (chips)",
        y_label="Doppler (cycles per pulse)",
        x=lags,
        y=doppler,
        z=levels,
        z_label="Magnitude (dB)",
        z_range=(5 * math.floor(decibels(1 / length) / 5) - (5 if matched else 30), 0),
    )
    return Section("Ambiguity function", [surface])


def _phase_quantisation(pair: CodePair, rounding: Rounding) -> Section:
    quantity = f"{pair.quantity}{at_lags(pair.waveform)}"
    verdict = (
        f"A phase shifter of {rounding.enough_bits} bits or more keeps the {quantity.lower()} "
        f"within {TOLERATED_LOSS_DB:g} dB of the design."
        if rounding.enough_bits
        else f"The phase shifter sets the limit: even with {BITS[-1]} bits it is "
        f"{rounding.levels[-1]:.0f} dB."
    )
    caption = f"{quantity} with every phase rounded to the shifter's nearest step."
    caption += "" if pair.waveform.taps is None else " The taps stay as they were designed."
    plot = _rounding_plot(pair, rounding, "quantisation", "Phase shifter resolution", caption)
    rows = [(bits, f"{360 / 2**bits:.3g}", *cells) for bits, *cells in _rounding_rows(rounding, 4)]
    table = Table(["Bits", "Step (degrees)", f"{quantity} (dB)", "Loss (dB)"], rows)
    return Section("Loss from phase quantisation", [Text(verdict), plot, table])


def _tap_quantisation(pair: CodePair, rounding: Rounding) -> Section:
    quantity = f"{pair.quantity}{at_lags(pair.waveform)}"
    verdict = (
        f"Taps of {rounding.enough_bits} bits or more keep the {quantity.lower()} within "
        f"{TOLERATED_LOSS_DB:g} dB of the design."
        if rounding.enough_bits
        else f"The taps set the limit: with {BITS[-1]} bits it is {rounding.levels[-1]:.0f} dB."
    )
    caption = (
        f"{quantity} with the real and imaginary parts of every tap rounded. The bits include the "
        "sign, and the largest part is at full scale."
    )
    plot = _rounding_plot(pair, rounding, "tap-quantisation", "Resolution of the taps", caption)
    table = Table(["Bits", f"{quantity} (dB)", "Loss (dB)"], _rounding_rows(rounding, 8))
    return Section("Loss from tap quantisation", [Text(verdict), plot, table])


def _rounding_plot(pair: CodePair, rounding: Rounding, name: str, axis: str, caption: str) -> Plot:
    series = [Series(pair.name, BITS, rounding.levels, "line+points")]
    if rounding.baseline is not None:
        series.append(Series(pair.baseline_name, BITS, rounding.baseline, muted=True))
    return Plot(
        name=name,
        caption=caption,
        x_label=f"{axis} (bits)",
        y_label=f"{pair.quantity} (dB)",
        series=series,
        levels=[Level("Without rounding", rounding.exact)] if rounding.enough_bits else [],
    )


def _rounding_rows(rounding: Rounding, fewest: int) -> list[tuple[Any, ...]]:
    return [
        (bits, f"{level:.1f}", f"{round(level - rounding.exact, 1) + 0.0:.1f}")
        for bits, level in zip(BITS.tolist(), rounding.levels.tolist(), strict=True)
        if bits in range(fewest, fewest + 9, 2)
    ]


def _doppler_loss(pair: CodePair, tolerances: Tolerances) -> Section:
    shifts, own, designed = tolerances.shifts, tolerances.levels, tolerances.designed_for
    curves = {pair.name: own}
    if tolerances.baseline is not None:
        curves[pair.baseline_name] = tolerances.baseline
    quantity, levels = f"{pair.quantity}{at_lags(pair.waveform)}", np.array([*curves.values()])
    without_zero = levels[:, 1].min() - 10, levels.max() + 3
    plot = Plot(
        name="doppler",
        caption=(
            f"{quantity} against the zero-lag peak that remains at each Doppler shift. Doppler "
            "slides a chirp's main lobe into the next range cell, which counts as a sidelobe."
        ),
        x_label="Doppler (cycles per pulse)",
        y_label=f"{pair.quantity} (dB)",
        series=[Series(name, shifts, y, muted=name != pair.name) for name, y in curves.items()],
        spans=[Span("Designed for", 0, designed)] if designed else [],
        y_range=without_zero if levels[:, 0].min() < _NO_SIDELOBES_DB else None,
    )
    rows = [
        (f"{shift:g}", f"{level:.1f}", f"{level - own[0]:.1f}", *(f"{x:.1f}" for x in others))
        for shift, (level, *others) in zip(shifts, levels.T, strict=True)
        if shift in (*LISTED_SHIFTS, 0.001, designed)
    ]
    columns = ["Doppler (cycles per pulse)", f"{quantity} (dB)", "Loss (dB)"]
    table = Table([*columns, *(f"{name} (dB)" for name in [*curves][1:])], rows)
    return Section("Loss from Doppler", [Text(_doppler_verdict(tolerances, quantity)), plot, table])


def _doppler_verdict(tolerances: Tolerances, quantity: str) -> str:
    subject, shifts = f"The {quantity.lower()}", tolerances.shifts
    if designed := tolerances.designed_for:
        return (
            f"{subject} stays under {tolerances.levels[shifts <= designed].max():.1f} dB up to "
            f"{designed:g} cycles per pulse either way, which is {designed * 1e4:,.0f} Hz for a "
            "pulse of 100 µs."
        )
    if (limit := tolerances.first_loss) is None:
        return f"Up to {shifts[-1]:g} cycles per pulse, Doppler costs less than 3 dB."
    return (
        f"{subject} is over 3 dB worse at a Doppler shift of {limit:g} cycles per pulse, "
        f"which is {limit * 1e4:,.0f} Hz for a pulse of 100 µs. The code was designed for zero "
        "Doppler, so faster targets need a bank of Doppler filters."
    )


def phases_section(waveform: Waveform) -> Section:
    note = (
        "code.csv has every chip at full precision. So have code.npy and code.mat; code.iq has "
        "them as interleaved float32 I and Q."
    )
    if waveform.taps is not None:
        note += " The files named filter have the taps in the same ways."
    if waveform.codes > 1:
        note += " Each code is a row in .npy, a column in .mat, and follows the one before in .iq."
        return Section("The codes", [Text(note)])
    if waveform.length > _MOST_LISTED_CHIPS:
        return Section("The code", [Text(note)])
    phases = waveform.phases[0]
    rows = [(t, f"{phase:.6f}", f"{math.degrees(phase):.4f}") for t, phase in enumerate(phases)]
    return Section("The code", [Table(["Chip", "Radians", "Degrees"], rows, caption=note)])
