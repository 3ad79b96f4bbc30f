"""The report on an SSRP point, as the radar code that it stands for."""

import math

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Cell, Check, Explanation, Section, Table, Text
from psoapps.problems.radar import code_export, code_report
from psoapps.problems.radar.code_report import relative_to
from psoapps.problems.radar.codes import Sidelobes, Waveform, decibels, p4
from psoapps.problems.radar.ssrp_kernels import objective
from psoapps.problems.radar.tolerance import tolerances

# Wu, Han, Wang et al. (2023), Table 11: SpadePSO's mean over 30 runs, printed variant.
_PAPER_N, _PAPER_MEAN = 20, 1.52


def code_phases(x: Vector) -> Vector:
    """Return the 2n+1 chip phases: x's running sums, mirrored about a chip of phase 0."""
    half = np.cumsum(x) % math.tau
    return np.concatenate([half[::-1], [0.0], half])


def explain(x: Vector, absolute: bool) -> Explanation:
    phases = code_phases(x)
    own, baseline = Sidelobes.of(phases), Sidelobes.of(p4(len(phases)))
    waveform, chirp = Waveform(phases[None]), Waveform(p4(len(phases))[None])
    pair, losses = (
        code_report.CodePair(waveform, "P4", chirp),
        tolerances(waveform, chirp, 0.0, True),
    )
    in_paper = absolute and len(x) == _PAPER_N
    kind = "polyphase Barker code" if own.barker else "phase code"
    return Explanation(
        headline=(
            f"A {kind} of {own.length} chips, with a peak sidelobe of {own.peak:.3f} "
            f"({own.psl_db:.2f} dB)"
        ),
        lead=[Text(_barker_verdict(own)), Text(_comparison(own, baseline, in_paper))],
        key_figures=code_report.key_figures(own.details),
        sections=[
            Section("How it compares", [_comparison_table(own, baseline, in_paper)]),
            *code_report.sections(pair, losses),
        ],
        appendix=[code_report.phases_section(waveform)],
        checks=_checks(x, waveform, own),
        details=own.details,
        attachments=code_export.exported(waveform),
    )


def _barker_verdict(own: Sidelobes) -> str:
    if own.barker:
        return (
            f"No sidelobe exceeds 1 against a main peak of {own.length}, which makes this a Barker "
            "code: no phase code of this length has a lower peak sidelobe."
        )
    return (
        f"This is not a Barker code: its highest sidelobe is {decibels(own.peak):.2g} dB above 1, "
        "the least that a phase code can have."
    )


def _paper_level(length: int) -> float:
    return float(decibels(2 * _PAPER_MEAN / length))


def _comparison(own: Sidelobes, baseline: Sidelobes, in_paper: bool) -> str:
    text = (
        f"It is {relative_to(own.psl_db, baseline.psl_db)} the P4 code of the same length "
        f"({baseline.psl_db:.2f} dB)"
    )
    if not in_paper:
        return f"{text}."
    level = _paper_level(own.length)
    return (
        f"{text}, and {relative_to(own.psl_db, level)} the SpadePSO paper's mean result "
        f"(objective {_PAPER_MEAN}, or {level:.2f} dB)."
    )


def _comparison_table(own: Sidelobes, baseline: Sidelobes, in_paper: bool) -> Table:
    rows: list[list[Cell]] = [
        [name, *(figure.value for figure in code_report.key_figures(sidelobes.details))]
        for name, sidelobes in (("This code", own), ("P4", baseline))
    ]
    caption = f"Levels are relative to the main peak of {own.length}. "
    if in_paper:
        level = f"{_paper_level(own.length):.2f} dB"
        rows.append(["SpadePSO paper", f"{2 * _PAPER_MEAN:.2f}", level, None, None])
        caption += "The paper's row is the mean of 30 unrefined runs (Wu et al. 2023, Table 11)."
    else:
        caption += f"The SpadePSO paper reports only n = {_PAPER_N} and the printed variant."
    columns = ["Code", *(figure.label for figure in code_report.key_figures(own.details))]
    return Table(columns, rows, caption, highlight=0)


def _checks(x: Vector, waveform: Waveform, own: Sidelobes) -> list[Check]:
    implied = max(2 * float(objective(np.array([x]), True)[0]), 1.0)
    method = "Peak sidelobe, as max(1, 2 max |phi|) from the phase steps"
    return [
        code_report.peak_check(waveform, own.peak),
        Check(method, own.peak, implied, math.isclose(own.peak, implied, rel_tol=1e-8)),
    ]
