"""What a radar engineer wants to know of any phase code."""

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
_MOST_MARKED_CHIPS = 101
_MOST_LISTED_CHIPS = 257
_MOST_DRAWN_LAGS = 1_025


@dataclass(frozen=True)
class Picture:
    """A code and its rival, with what it was designed for."""

    phases: Vector
    rival_name: str
    rival: Vector
    periodic: bool = False
    window: tuple[int, int] | None = None
    doppler: float = 0.0

    @property
    def lags(self) -> str:
        """Completes "The peak sidelobe level", as `levels` measures it."""
        return f" at lags {self.window[0]} to {self.window[1]}" if self.window else ""

    def levels(self, code: Vector, doppler: ArrayLike = (0.0,)) -> Vector:
        return psl_db_under_doppler(code, doppler, self.periodic, self.window)

    def outputs(self, code: Vector, doppler: ArrayLike = (0.0,)) -> tuple[Vector, Matrix]:
        """Lags and decibels. For a long code, each is the highest of several lags."""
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
    """Completes "It is ... the other code". Both are in decibels."""
    if abs(level - other) < 0.05:
        return "level with"
    return f"{abs(level - other):.1f} dB {'better' if level < other else 'worse'} than"


def peak_check(phases: Vector, sidelobes: Sidelobes) -> Check:
    direct = peak_by_correlate(phases, sidelobes.periodic)
    agrees = math.isclose(sidelobes.peak, direct, rel_tol=1e-8, abs_tol=1e-13 * len(phases))
    return Check("Peak sidelobe, by numpy.correlate on the chips", sidelobes.peak, direct, agrees)


def autocorrelation_section(picture: Picture) -> Section:
    length, window = len(picture.phases), picture.window
    (lags, [own]), (_, [rival]) = map(picture.outputs, (picture.phases, picture.rival))
    barker_level = float(decibels(1 / length))
    lowest = barker_level - (40 if window or picture.periodic else 20)
    marked = length <= _MOST_MARKED_CHIPS
    plot = Plot(
        name="autocorrelation",
        caption=(
            "Matched-filter output for a stationary target. A sidelobe can hide a weaker target "
            "at that range. "
            + (
                "Lower values are drawn at the foot."
                if picture.periodic or window
                else "The outermost sidelobe of any phase code is 1, the Barker level."
            )
            + " Each point is the highest of several lags." * (len(lags) < 2 * length - 1)
        ),
        x_label="Lag (chips)",
        y_label="Magnitude (dB)",
        series=[
            Series("This code", lags, np.maximum(own, lowest), "line+points" if marked else "line"),
            Series(picture.rival_name, lags, np.maximum(rival, lowest), muted=True),
        ],
        levels=[Level("Barker level", barker_level)],
        spans=[Span("Window", side * window[0], side * window[1]) for side in (-1, 1)]
        if window
        else [],
        y_range=(lowest - 1, 3),
    )
    return Section("Autocorrelation", [plot])


def ambiguity_section(picture: Picture) -> Section:
    length = len(picture.phases)
    doppler = np.linspace(-1, 1, 161) * min(4, length / 2)
    lags, levels = picture.outputs(picture.phases, doppler)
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


def quantisation_section(picture: Picture) -> Section:
    exact = float(picture.levels(picture.phases)[0])
    own, rival = (
        np.array([picture.levels(quantised(code, bits))[0] for bits in _BITS.tolist()])
        for code in (picture.phases, picture.rival)
    )
    enough = _BITS[own > exact + _TOLERATED_LOSS_DB].max(initial=_BITS[0] - 1) + 1
    verdict = (
        f"A phase shifter of {enough} bits or more keeps the peak sidelobe level{picture.lags} "
        f"within {_TOLERATED_LOSS_DB:g} dB of the design."
        if enough <= _BITS[-1]
        else f"The phase shifter sets the limit: even with {_BITS[-1]} bits it is {own[-1]:.0f} dB."
    )
    plot = Plot(
        name="quantisation",
        caption=(
            f"Peak sidelobe level{picture.lags} with every phase rounded to the shifter's nearest "
            "step."
        ),
        x_label="Phase shifter resolution (bits)",
        y_label="Peak sidelobe level (dB)",
        series=[
            Series("This code", _BITS, own, "line+points"),
            Series(picture.rival_name, _BITS, rival, muted=True),
        ],
        levels=[Level("Exact phases", exact)] * int(enough <= _BITS[-1]),
    )
    rows = [
        (bits, f"{360 / 2**bits:.3g}", f"{level:.1f}", f"{round(level - exact, 1) + 0.0:.1f}")
        for bits, level in zip(_BITS.tolist(), own.tolist(), strict=True)
        if bits in (4, 6, 8, 10, 12)
    ]
    table = Table(
        ["Bits", "Step (degrees)", f"Peak sidelobe level{picture.lags} (dB)", "Loss (dB)"], rows
    )
    return Section("Loss from phase quantisation", [Text(verdict), plot, table])


def doppler_section(picture: Picture) -> Section:
    doppler = np.union1d(np.arange(251) / 500, np.linspace(0, picture.doppler, 21))
    own, rival = (picture.levels(code, doppler) for code in (picture.phases, picture.rival))
    name = picture.rival_name
    plot = Plot(
        name="doppler",
        caption=(
            f"Peak sidelobe level{picture.lags} against the zero-lag peak that remains at each "
            "Doppler shift. Doppler slides a chirp's main lobe into the next range cell, which "
            "counts as a sidelobe."
        ),
        x_label="Doppler (cycles per pulse)",
        y_label="Peak sidelobe level (dB)",
        series=[Series("This code", doppler, own), Series(name, doppler, rival, muted=True)],
        spans=[Span("Designed for", 0, picture.doppler)] * bool(picture.doppler),
        y_range=(min(own[1], rival[1]) - 10, max(own.max(), rival.max()) + 3)
        if min(own[0], rival[0]) < -150
        else None,
    )
    rows = [
        (f"{shift:g}", f"{level:.1f}", f"{level - own[0]:.1f}", f"{rival_level:.1f}")
        for shift, level, rival_level in zip(doppler, own, rival, strict=True)
        if shift in (0, 0.01, 0.02, 0.05, 0.1, 0.25, picture.doppler)
    ]
    columns = [
        "Doppler (cycles per pulse)",
        f"Peak sidelobe level{picture.lags} (dB)",
        "Loss (dB)",
        f"{name} (dB)",
    ]
    verdict = Text(_doppler_verdict(doppler, own, picture))
    return Section("Loss from Doppler", [verdict, plot, Table(columns, rows)])


def _doppler_verdict(doppler: Vector, level: Vector, picture: Picture) -> str:
    subject = f"The peak sidelobe level{picture.lags}"
    if designed := picture.doppler:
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
