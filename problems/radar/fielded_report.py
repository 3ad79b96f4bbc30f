"""The report sections on a set's correlations, a notch's spectrum and a filter's response."""

import math

import numpy as np

from psoapps.core.blocks import Block, CellMap, Level, Plot, Section, Series, Span, Table, Text
from psoapps.problems.radar.analysis import CodeAnalysis
from psoapps.problems.radar.code_report import drawn, window_spans
from psoapps.problems.radar.codes import decibels

_MOST_TABULATED_CODES = 8
_SPECTRUM_POINTS = 2_048


def correlations(analysis: CodeAnalysis) -> Section:
    figures, matched = analysis.figures, analysis.waveform.matched
    peaks, bound, codes = figures["correlation_peaks"], figures["welch_bound"], matched.codes
    caption = (
        "The highest magnitude over all lags for each pair of codes, through matched filters. The "
        f"diagonal has each code's peak sidelobe. By the Welch bound, any {codes} codes of "
        f"{matched.length:,} chips have an entry of at least {bound:.4g}."
    )
    title = f"Peak correlation (Welch bound {bound:.4g})"
    matrix: Block = CellMap(
        name="correlation-matrix",
        caption=caption,
        x_label="Code",
        y_label="Code",
        title=title,
        cells=peaks,
        kinds={},
    )
    if codes <= _MOST_TABULATED_CODES:  # Good entries differ so little that colours would mislead.
        rows = [[f"Code {i}", *(f"{peak:.3f}" for peak in row)] for i, row in enumerate(peaks)]
        matrix = Table([title, *(f"Code {j}" for j in range(codes))], rows, caption)
    bound_db = float(decibels(bound / matched.length))
    lowest = bound_db - (60 if matched.window else 20)
    (lags, own), (_, cross) = (drawn(matched, each, lowest) for each in matched.envelopes)
    plot = Plot(
        name="correlations",
        caption="The highest matched-filter output at each lag, over all codes and over all pairs.",
        x_label="Lag (chips)",
        y_label="Magnitude (dB)",
        series=[Series("Autocorrelations", lags, own), Series("Cross-correlations", lags, cross)],
        levels=[Level("Welch bound", bound_db)],
        spans=window_spans(matched),
        y_range=(lowest - 1, 3),
    )
    return Section("Correlation matrix", [matrix, plot])


def filtered_response(analysis: CodeAnalysis) -> Section:
    waveform, figures = analysis.waveform, analysis.figures
    assert waveform.taps is not None
    lowest = max(float(analysis.tolerances.levels[0]), -130) - 25
    names = ("Mismatched filter", "Other codes through it")[: 1 + (waveform.codes > 1)]
    series = [
        Series(name, *drawn(waveform, each, lowest))
        for name, each in zip(names, waveform.envelopes, strict=False)
    ]
    matched = drawn(waveform.matched, np.maximum(*waveform.matched.envelopes), lowest)
    response = Plot(
        name="filtered-response",
        caption="The output for a stationary target, relative to its main peak. "
        "Values below the axis are drawn on it.",
        x_label="Lag (chips)",
        y_label="Magnitude (dB)",
        series=[*series, Series("Matched filter", *matched, muted=True)],
        spans=window_spans(waveform),
        y_range=(lowest - 1, 3),
    )
    offset = (waveform.taps.shape[1] - waveform.length) // 2
    text = (
        f"The filter has a peak sidelobe level of {figures['filter_psl_db']:.2f} dB over all "
        f"lags, and loses {figures['filter_loss_db']:.2f} dB of signal-to-noise ratio against the "
        f"matched filter. Correlate the echo with its taps, as numpy.correlate does. The main peak "
        f"comes when the first chip meets tap {offset}."
    )
    return Section("Filtered response", [Text(text), response])


def spectrum(analysis: CodeAnalysis) -> Section:
    notch, waveform = analysis.spec.objective.notch, analysis.waveform
    assert notch is not None
    lowest, power = notch.depth_db - 20, waveform.spectrum_db(_SPECTRUM_POINTS)
    frequencies = (np.arange(len(power)) + 0.5) / len(power)
    mask_x = [x for band in notch.bands for x in (*band, math.nan)]
    plot = Plot(
        name="spectrum",
        caption=(
            "The power spectrum relative to its mean"
            + (", the highest of all codes" if waveform.codes > 1 else "")
            + ". Multiply a frequency by the chip rate for hertz; above 0.5, subtract 1 first."
        ),
        x_label="Frequency (cycles per chip)",
        y_label="Power (dB)",
        series=[
            Series("Spectrum", frequencies, np.maximum(power, lowest)),
            Series("Mask", mask_x, np.full(len(mask_x), notch.depth_db)),
        ],
        spans=[Span("Notch", *band) for band in notch.bands],
        y_range=(lowest - 1, float(power.max()) + 5),
    )
    rows = [
        (
            f"{low:g} to {high:g}",
            f"{notch.depth_db:g}",
            f"{level:.2f}",
            "met" if level <= notch.depth_db else "MISSED",
        )
        for (low, high), level in zip(notch.bands, analysis.figures["notch_levels_db"], strict=True)
    ]
    caption = (
        "Each level is the highest on a grid 256 times as fine as the DFT's bins, edges included."
    )
    blocks: list[Block] = [
        plot,
        Table(["Band", "Limit (dB)", "Highest level (dB)", "Verdict"], rows, caption),
    ]
    if analysis.notch_by_bits:
        levels = ", ".join(
            f"{level:.1f} dB with {bits} bits" for bits, level in analysis.notch_by_bits.items()
        )
        blocks.append(
            Text(
                f"Rounding the phases raises the level in the notch to {levels}. For a shifter of "
                "M phases, design with --set phases=M."
            )
        )
    return Section("Spectrum", blocks)
