"""The report on a `polyphase` code, beside the classical codes that fit the same radar."""

import math
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.problems.radar import code_files, code_report
from psoapps.problems.radar.code_report import CodePair
from psoapps.problems.radar.codes import Sidelobes, ambiguity, decibels, p4, psl_db_under_doppler
from psoapps.problems.radar.requirements import CodeRequirements

_SHIFTS_CHECKED = 51  # Doppler shifts, from zero to the largest.


def explain(phases: Vector, spec: CodeRequirements) -> Explanation:
    correlator, phases = spec.correlator, phases % math.tau
    own, figures = Sidelobes.of(phases, correlator.periodic), _figures(phases, spec)
    name, baseline = next(iter(spec.baselines.items()), ("P4", p4(len(phases))))
    window = correlator.lags if spec.windowed else None
    pair = CodePair(phases, name, baseline, correlator.periodic, window, correlator.doppler)
    classical = {key: _figures(code, spec) for key, code in spec.baselines.items()}
    title = "How it compares" if spec.baselines else "Figures"
    return Explanation(
        headline=_headline(own, figures, spec),
        lead=list(map(Text, _verdicts(phases, own, spec))),
        key_figures=[*_extra_figures(figures), *code_report.key_figures(own)][:4],
        sections=[
            Section(title, [_comparison(phases, spec)]),
            *code_report.sections(pair, continuous=spec.symbols is None),
        ],
        appendix=[code_report.phases_section(phases)],
        checks=[code_report.peak_check(phases, own)],
        details=figures | {"classical": classical},
        attachments=code_files.exported(phases),
    )


def _figures(phases: Vector, spec: CodeRequirements) -> dict[str, Any]:
    correlator, length = spec.correlator, len(phases)
    figures: dict[str, Any] = code_report.details(Sidelobes.of(phases, correlator.periodic))
    if spec.windowed:
        from_zero_lag = ambiguity(phases, [0.0], correlator.periodic)[0, length - 1 :]
        peak = float(from_zero_lag[correlator.lags[0] : correlator.lags[1] + 1].max())
        figures |= {"window_peak_sidelobe": peak, "window_psl_db": float(decibels(peak / length))}
    if correlator.doppler:
        shifts = np.linspace(
            0, correlator.doppler, _SHIFTS_CHECKED
        )  # Negative lags cover the rest.
        levels = psl_db_under_doppler(phases, shifts, correlator.periodic, correlator.lags)
        figures["doppler_psl_db"] = float(levels.max())
    return figures


def _extra_figures(figures: dict[str, Any]) -> list[KeyFigure]:
    labels = {
        "window_psl_db": "Peak level in the window",
        "doppler_psl_db": "Worst level under Doppler",
    }
    return [KeyFigure(labels[key], f"{figures[key]:.2f} dB") for key in labels if key in figures]


def _headline(own: Sidelobes, figures: dict[str, Any], spec: CodeRequirements) -> str:
    correlator = spec.correlator
    alphabet = {None: "polyphase", 2: "binary"}.get(spec.symbols, f"{spec.symbols}-phase")
    words = ["periodic" if correlator.periodic else "", alphabet, "Barker" if own.barker else ""]
    kind = f"{' '.join(filter(None, words))} code of {own.length:,} chips"
    start = f"{'An' if kind.startswith(('8', '11-', '18-')) else 'A'} {kind}, with"
    window = f" at lags {correlator.lags[0]} to {correlator.lags[1]}" if spec.windowed else ""
    if correlator.doppler:
        return (
            f"{start} sidelobes{window} under {figures['doppler_psl_db']:.2f} dB up to a Doppler "
            f"shift of {correlator.doppler:g}"
        )
    peak = figures.get("window_peak_sidelobe", own.peak)
    if peak < 1e-9:
        return f"{start} no sidelobes{window}"
    if not (correlator.peak or window):
        return f"{start} a merit factor of {own.merit_factor:.4g}"
    level = float(decibels(peak / own.length))
    return f"{start} a peak sidelobe of {peak:.4g} ({level:.2f} dB){window}"


def _verdicts(phases: Vector, own: Sidelobes, spec: CodeRequirements) -> list[str]:
    correlator, texts = spec.correlator, []
    if spec.is_plain and own.barker:
        texts.append("No sidelobe exceeds 1, so no phase code of this length has a lower peak.")
    if not correlator.peak:
        texts.append(f"Over all lags the integrated sidelobe level is {own.isl_db:.2f} dB.")
    if spec.windowed:
        texts.append(f"Over all lags the peak sidelobe is {own.peak:.4g} ({own.psl_db:.2f} dB).")
    if not spec.baselines:
        return [*texts, f"No classical code of this length has {spec.symbols} phases."]
    name, baseline = next(iter(spec.baselines.items()))
    mine, theirs = (max(correlator.by_numpy(each), 1e-9) for each in (phases, baseline))
    per_decade = 20 if correlator.peak else 10
    verdict = code_report.relative_to(per_decade * math.log10(mine / theirs), 0)
    verdict = "far better than" if mine == 1e-9 < theirs else verdict
    return [*texts, f"By this goal it is {verdict} {name}, the best classical code that fits."]


def _comparison(phases: Vector, spec: CodeRequirements) -> Table:
    rows: list[list[Cell]] = []
    for name, code in {"This code": phases, **spec.baselines}.items():
        sidelobes = Sidelobes.of(code, spec.correlator.periodic)
        figures = _extra_figures(_figures(code, spec)) + code_report.key_figures(sidelobes)
        rows.append([name, *(each.value for each in figures)])
    caption = f"Levels are relative to the main peak of {len(phases):,}."
    if spec.baselines:
        caption += (
            " These are the classical codes that exist at this length and that the phase shifter "
            "can make; Zadoff-Chu has its best root."
        )
    return Table(["Code", *(each.label for each in figures)], rows, caption, highlight=0)
