"""A code explained, and set beside the classical codes that would fit the same radar."""

import math
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.problems.radar import code_files, code_report
from psoapps.problems.radar.brief import CodeRequirements
from psoapps.problems.radar.code_report import Picture
from psoapps.problems.radar.codes import Sidelobes, ambiguity, decibels, p4, psl_db_under_doppler

_SHIFTS_CHECKED = 51  # On each side of zero.


def explain(phases: Vector, brief: CodeRequirements) -> Explanation:
    asked, phases = brief.correlator, phases % math.tau
    own, figures = Sidelobes.of(phases, asked.periodic), _figures(phases, brief)
    name, rival = next(iter(brief.rivals.items()), ("P4", p4(len(phases))))
    picture = Picture(
        phases, name, rival, asked.periodic, asked.lags if brief.windowed else None, asked.doppler
    )
    return Explanation(
        headline=_headline(own, figures, brief),
        lead=list(map(Text, _verdicts(phases, own, brief))),
        key_figures=[*_own_figures(figures), *code_report.key_figures(own)][:4],
        sections=[
            Section("How it compares" if brief.rivals else "Figures", [_comparison(phases, brief)]),
            code_report.autocorrelation_section(picture),
            code_report.ambiguity_section(picture),
            *([code_report.quantisation_section(picture)] if brief.symbols is None else []),
            code_report.doppler_section(picture),
        ],
        appendix=[code_report.phases_section(phases)],
        checks=[code_report.peak_check(phases, own)],
        details=figures
        | {"classical": {key: _figures(each, brief) for key, each in brief.rivals.items()}},
        attachments=code_files.exported(phases),
    )


def _figures(phases: Vector, brief: CodeRequirements) -> dict[str, Any]:
    asked, length = brief.correlator, len(phases)
    figures: dict[str, Any] = code_report.details(Sidelobes.of(phases, asked.periodic))
    if brief.windowed:
        from_zero_lag = ambiguity(phases, [0.0], asked.periodic)[0, length - 1 :]
        peak = float(from_zero_lag[asked.lags[0] : asked.lags[1] + 1].max())
        figures |= {"window_peak_sidelobe": peak, "window_psl_db": float(decibels(peak / length))}
    if asked.doppler:
        shifts = np.linspace(0, asked.doppler, _SHIFTS_CHECKED)  # With both signs of lag.
        figures["doppler_psl_db"] = float(
            psl_db_under_doppler(phases, shifts, asked.periodic, asked.lags).max()
        )
    return figures


def _own_figures(figures: dict[str, Any]) -> list[KeyFigure]:
    labels = {
        "window_psl_db": "Peak level in the window",
        "doppler_psl_db": "Worst level under Doppler",
    }
    return [
        KeyFigure(label, f"{figures[key]:.2f} dB")
        for key, label in labels.items()
        if key in figures
    ]


def _headline(own: Sidelobes, figures: dict[str, Any], brief: CodeRequirements) -> str:
    asked = brief.correlator
    alphabet = {None: "polyphase", 2: "binary"}.get(brief.symbols, f"{brief.symbols}-phase")
    words = ["periodic" * asked.periodic, alphabet, "Barker" * own.barker, "code"]
    kind = f"{' '.join(filter(None, words))} of {own.length:,} chips"
    start = f"{'An' if kind.startswith(('8', '11-', '18-')) else 'A'} {kind}, with"
    window = f" at lags {asked.lags[0]} to {asked.lags[1]}" * brief.windowed
    if asked.doppler:
        return (
            f"{start} sidelobes{window} under {figures['doppler_psl_db']:.2f} dB up to a Doppler "
            f"shift of {asked.doppler:g}"
        )
    peak = figures.get("window_peak_sidelobe", own.peak)
    if peak < 1e-9:
        return f"{start} no sidelobes{window}"
    if not (asked.peak or window):
        return f"{start} a merit factor of {own.merit_factor:.4g}"
    return (
        f"{start} a peak sidelobe of {peak:.4g} ({float(decibels(peak / own.length)):.2f} "
        f"dB){window}"
    )


def _verdicts(phases: Vector, own: Sidelobes, brief: CodeRequirements) -> list[str]:
    asked, texts = brief.correlator, []
    if brief.is_plain and own.barker:
        texts.append("No sidelobe exceeds 1, so no phase code of this length has a lower peak.")
    if not asked.peak:
        texts.append(f"Over all lags the integrated sidelobe level is {own.isl_db:.2f} dB.")
    if brief.windowed:
        texts.append(f"Over all lags the peak sidelobe is {own.peak:.4g} ({own.psl_db:.2f} dB).")
    if not brief.rivals:
        return [*texts, f"No classical code of this length has {brief.symbols} phases."]
    name, rival = next(iter(brief.rivals.items()))
    mine, theirs = (max(asked.by_numpy(each), 1e-9) for each in (phases, rival))
    per_decade = 20 if asked.peak else 10
    verdict = code_report.relative_to(per_decade * math.log10(mine / theirs), 0)
    verdict = "far better than" if mine == 1e-9 < theirs else verdict
    return [*texts, f"By this goal it is {verdict} {name}, the best classical code that fits."]


def _comparison(phases: Vector, brief: CodeRequirements) -> Table:
    rows: list[list[Cell]] = []
    for name, code in {"This code": phases, **brief.rivals}.items():
        figures = [
            *_own_figures(_figures(code, brief)),
            *code_report.key_figures(Sidelobes.of(code, brief.correlator.periodic)),
        ]
        rows.append([name, *(each.value for each in figures)])
    caption = f"Levels are relative to the main peak of {len(phases):,}." + (
        " These are the classical codes that exist at this length and that the phase shifter can "
        "make; Zadoff-Chu has its best root."
    ) * bool(brief.rivals)
    return Table(["Code", *(each.label for each in figures)], rows, caption, highlight=0)
