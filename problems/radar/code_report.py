"""What a radar engineer wants to know of any phase code."""

import math

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Heatmap, KeyFigure, Level, Plot, Section, Series, Table, Text
from psoapps.problems.radar.codes import (
    Sidelobes,
    ambiguity,
    decibels,
    p4,
    psl_db_under_doppler,
    quantised,
)

CODE_FILE = "code.csv"
_BITS = np.arange(2, 17)
_TOLERATED_LOSS_DB = 1.0
_MOST_MARKED_CHIPS = 101
_MOST_LISTED_CHIPS = 257


def code_table(phases: Vector) -> Table:
    """The contents of code.csv."""
    rows = [(t, phase, math.cos(phase), math.sin(phase)) for t, phase in enumerate(phases.tolist())]
    return Table(["index", "phase", "real", "imag"], rows)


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
        KeyFigure("Merit factor", f"{sidelobes.merit_factor:.1f}"),
    ]


def autocorrelation_section(phases: Vector) -> Section:
    length = len(phases)
    lags = np.arange(1 - length, length)
    own, rival = (decibels(ambiguity(code, [0.0])[0] / length) for code in (phases, p4(length)))
    barker_level = float(decibels(1 / length))
    marked = length <= _MOST_MARKED_CHIPS
    plot = Plot(
        name="autocorrelation",
        caption=(
            "Matched-filter output for a stationary target. A sidelobe can hide a weaker target "
            "at that range. The outermost sidelobe of any phase code is 1, the Barker level."
        ),
        x_label="Lag (chips)",
        y_label="Magnitude (dB)",
        series=[
            Series("This code", lags, own, "line+points" if marked else "line"),
            Series("P4", lags, rival, muted=True),
        ],
        levels=[Level("Barker level", barker_level)],
        y_range=(barker_level - 20, 3),
    )
    return Section("Autocorrelation", [plot])


def ambiguity_section(phases: Vector) -> Section:
    length = len(phases)
    doppler = np.linspace(-1, 1, 161) * min(4, length / 2)
    surface = Heatmap(
        name="ambiguity",
        caption=(
            "Matched-filter output for a moving target; the middle row is the autocorrelation. "
            "Doppler is in cycles over the pulse: the Doppler frequency times the pulse duration."
        ),
        x_label="Lag (chips)",
        y_label="Doppler (cycles per pulse)",
        x=np.arange(1 - length, length),
        y=doppler,
        z=decibels(ambiguity(phases, doppler) / length),
        z_label="Magnitude (dB)",
        z_range=(5 * math.floor(decibels(1 / length) / 5) - 5, 0),
    )
    return Section("Ambiguity function", [surface])


def quantisation_section(phases: Vector) -> Section:
    exact = Sidelobes.of(phases).psl_db
    own, rival = (
        np.array([Sidelobes.of(quantised(code, bits)).psl_db for bits in _BITS.tolist()])
        for code in (phases, p4(len(phases)))
    )
    enough = _BITS[own > exact + _TOLERATED_LOSS_DB].max(initial=_BITS[0] - 1) + 1
    verdict = (
        f"A phase shifter of {enough} bits or more keeps the peak sidelobe level within "
        f"{_TOLERATED_LOSS_DB:g} dB of the design."
    )
    plot = Plot(
        name="quantisation",
        caption="Peak sidelobe level with every phase rounded to the shifter's nearest step.",
        x_label="Phase shifter resolution (bits)",
        y_label="Peak sidelobe level (dB)",
        series=[
            Series("This code", _BITS, own, "line+points"),
            Series("P4", _BITS, rival, muted=True),
        ],
        levels=[Level("Exact phases", exact)],
    )
    rows = [
        (bits, f"{360 / 2**bits:.3g}", f"{level:.1f}", f"{round(level - exact, 1) + 0.0:.1f}")
        for bits, level in zip(_BITS.tolist(), own.tolist(), strict=True)
        if bits in (4, 6, 8, 10, 12)
    ]
    table = Table(["Bits", "Step (degrees)", "Peak sidelobe level (dB)", "Loss (dB)"], rows)
    return Section("Loss from phase quantisation", [Text(verdict), plot, table])


def doppler_section(phases: Vector) -> Section:
    doppler = np.arange(251) / 500
    own, rival = (psl_db_under_doppler(code, doppler) for code in (phases, p4(len(phases))))
    plot = Plot(
        name="doppler",
        caption=(
            "Peak sidelobe level against the zero-lag peak that remains at each Doppler shift. "
            "Doppler slides P4's main lobe into the next range cell, which counts as a sidelobe."
        ),
        x_label="Doppler (cycles per pulse)",
        y_label="Peak sidelobe level (dB)",
        series=[Series("This code", doppler, own), Series("P4", doppler, rival, muted=True)],
    )
    rows = [
        (f"{shift:g}", f"{level:.1f}", f"{level - own[0]:.1f}", f"{rival_level:.1f}")
        for shift, level, rival_level in zip(doppler, own, rival, strict=True)
        if shift in (0, 0.01, 0.02, 0.05, 0.1, 0.25)
    ]
    columns = ["Doppler (cycles per pulse)", "Peak sidelobe level (dB)", "Loss (dB)", "P4 (dB)"]
    verdict = Text(_doppler_verdict(doppler, own))
    return Section("Loss from Doppler", [verdict, plot, Table(columns, rows)])


def _doppler_verdict(doppler: Vector, level: Vector) -> str:
    lost = level > level[0] + 3
    if not lost.any():
        return f"Up to {doppler[-1]:g} cycles per pulse, Doppler costs less than 3 dB."
    limit = doppler[lost.argmax()]
    return (
        f"The peak sidelobe level is 3 dB worse at a Doppler shift of {limit:g} cycles per pulse, "
        f"which is {limit * 1e4:,.0f} Hz for a pulse of 100 µs. The code was designed for zero "
        "Doppler, so faster targets need a bank of Doppler filters."
    )


def phases_section(phases: Vector) -> Section:
    note = f"{CODE_FILE} has every chip at full precision, with its real and imaginary parts."
    if len(phases) > _MOST_LISTED_CHIPS:
        return Section("The code", [Text(note)])
    rows = [(t, f"{phase:.6f}", f"{math.degrees(phase):.4f}") for t, phase in enumerate(phases)]
    return Section("The code", [Table(["Chip", "Radians", "Degrees"], rows, caption=note)])
