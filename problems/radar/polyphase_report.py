"""The report on a `polyphase` design, beside the classical codes that fit the same radar."""

import math

from psoapps.core.blocks import Cell, Check, Explanation, KeyFigure, Section, Table, Text
from psoapps.problems.radar import code_export, code_report, fielded_report
from psoapps.problems.radar.analysis import CodeAnalysis, Figures
from psoapps.problems.radar.code_report import CodePair
from psoapps.problems.radar.codes import decibels

_A_COPY = 0.99  # The share of the main peak that a cross-correlation reaches between copies.
# The figures that a job adds, in the order of their importance.
_EXTRA_FIGURES = {
    "filter_doppler_psl_db": "Filtered level under Doppler",
    "filter_window_psl_db": "Filtered level in the window",
    "filter_psl_db": "Filtered sidelobe level",
    "filter_loss_db": "Filter loss",
    "notch_level_db": "Level in the notch",
    "window_psl_db": "Peak level in the window",
    "doppler_psl_db": "Worst level under Doppler",
}


def explain(analysis: CodeAnalysis) -> Explanation:
    waveform, spec = analysis.waveform, analysis.spec
    pair = CodePair(waveform, analysis.baseline_name, analysis.baseline)
    title = "How it compares" if spec.baselines else "Its sidelobes in numbers"
    sections = [Section(title, [_comparison(analysis)])]
    if waveform.codes > 1:
        sections.append(fielded_report.correlations(analysis))
    if waveform.taps is not None:
        sections.append(fielded_report.filtered_response(analysis))
    if spec.objective.notch is not None:
        sections.append(fielded_report.spectrum(analysis))
    return Explanation(
        headline=_headline(analysis),
        lead=[*_notch_verdicts(analysis), *_copies(analysis), *map(Text, _verdicts(analysis))],
        key_figures=_key_figures(analysis.figures)[:4],
        sections=[*sections, *code_report.sections(pair, analysis.tolerances)],
        appendix=[code_report.phases_section(waveform)],
        checks=_checks(analysis),
        details=analysis.figures | {"classical": analysis.classical},
        attachments=code_export.exported(waveform),
    )


def _key_figures(figures: Figures) -> list[KeyFigure]:
    extra = [
        KeyFigure(label, f"{figures[key]:.2f} dB")
        for key, label in _EXTRA_FIGURES.items()
        if key in figures
    ]
    if "codes" not in figures:
        return extra + code_report.key_figures(figures)
    peak = max(figures["peak_sidelobe"], figures["peak_cross"])
    return [
        *extra,
        KeyFigure("Peak sidelobe", f"{figures['peak_sidelobe']:.3f}"),
        KeyFigure("Peak cross-correlation", f"{figures['peak_cross']:.3f}"),
        KeyFigure("Peak level of both", f"{decibels(peak / figures['length']):.2f} dB"),
        KeyFigure("Welch bound", f"{figures['welch_bound']:.3f}"),
    ]


def _subject(analysis: CodeAnalysis) -> str:
    waveform, symbols = analysis.waveform, analysis.spec.symbols
    alphabet = {None: "polyphase", 2: "binary"}.get(symbols, f"{symbols}-phase")
    barker = "Barker" if analysis.figures["barker"] and waveform.codes == 1 else ""
    kind = " ".join(filter(None, ["periodic" if waveform.periodic else "", alphabet, barker]))
    if waveform.codes > 1:
        return f"A set of {waveform.codes} {kind} codes of {waveform.length:,} chips"
    article = "An" if kind.startswith(("8", "11-", "18-")) else "A"
    return f"{article} {kind} code of {waveform.length:,} chips"


def _headline(analysis: CodeAnalysis) -> str:
    notch, subject, taps = (
        analysis.spec.objective.notch,
        _subject(analysis),
        analysis.spec.correlator.taps,
    )
    if notch is not None and not analysis.meets_notch:
        return (
            f"Not feasible: {subject[0].lower()}{subject[1:]} whose spectrum reaches "
            f"{analysis.figures['notch_level_db']:.2f} dB in the notch, above the limit of "
            f"{notch.depth_db:g} dB"
        )
    if taps:
        subject += (
            f" and {'a filter' if analysis.waveform.codes == 1 else 'filters'} of {taps:,} taps"
        )
    headline = f"{subject}, with {_achievement(analysis)}"
    if taps:
        headline += f" at a loss of {analysis.figures['filter_loss_db']:.2f} dB"
    return headline + (f" and a notch of {notch.depth_db:g} dB" if notch else "")


def _achievement(analysis: CodeAnalysis) -> str:
    figures, correlator = analysis.figures, analysis.spec.correlator
    window, is_set = code_report.at_lags(analysis.waveform), correlator.codes > 1
    lobes = "sidelobes and cross-correlations" if is_set else "sidelobes"
    if correlator.doppler:
        level = figures.get("filter_doppler_psl_db", figures["doppler_psl_db"])
        return (
            f"{lobes}{window} under {level:.2f} dB up to a Doppler shift of {correlator.doppler:g}"
        )
    level = float(analysis.tolerances.levels[0])
    peak = correlator.length * 10 ** (level / 20)
    if peak < 1e-9:
        return f"no {lobes.replace(' and ', ' or ')}{window}"
    if not (correlator.peak or window):
        if is_set or correlator.taps:
            energy = figures["filter_isl_db" if correlator.taps else "set_isl_db"]
            return f"an integrated level of {lobes} of {energy:.2f} dB"
        return f"a merit factor of {figures['merit_factor']:.4g}"
    if correlator.taps:
        return f"{lobes}{window} under {level:.2f} dB"
    return (
        f"a peak {'correlation' if is_set else 'sidelobe'} of {peak:.4g} ({level:.2f} dB){window}"
    )


def _notch_verdicts(analysis: CodeAnalysis) -> list[Text]:
    if analysis.meets_notch:
        return []
    level = math.ceil(analysis.figures["notch_level_db"] + 0.01)
    met = f"This meets notch_db={level}. " if level < 0 else ""
    more = "more phases" if analysis.spec.symbols else "more chips"
    return [
        Text(f"{met}A deeper notch needs a longer search, narrower bands or {more}.", "warning")
    ]


def _copies(analysis: CodeAnalysis) -> list[Text]:
    """Warn of equal codes. The search for a notched set starts from copies of one code."""
    if analysis.figures.get("peak_cross", 0) < _A_COPY * analysis.figures["length"]:
        return []
    text = (
        "Two of these codes are nearly the same, so a receiver can't tell them apart. A set needs "
        "a longer search, fewer codes or more chips."
    )
    return [Text(text, "warning")]


def _verdicts(analysis: CodeAnalysis) -> list[str]:
    spec, figures, texts = analysis.spec, analysis.figures, []
    peak = max(figures["peak_sidelobe"], figures.get("peak_cross", 0))
    level = f"{peak:.4g} ({decibels(peak / figures['length']):.2f} dB)"
    noun, lobe = ("set", "correlation") if "codes" in figures else ("code", "sidelobe")
    if spec.is_plain and figures["barker"]:
        texts.append("No sidelobe exceeds 1, so no phase code of this length has a lower peak.")
    if spec.objective.mismatch:
        texts.append(f"Through a matched filter the peak {lobe} is {level}.")
        if spec.windowed:
            texts.append(f"Over all lags the filtered level is {figures['filter_psl_db']:.2f} dB.")
    elif spec.windowed:
        texts.append(f"Over all lags the peak {lobe} is {level}.")
    elif "codes" in figures:
        bound = figures["welch_bound"]
        texts.append(
            f"With no Doppler shift, its peak is {decibels(peak / bound):.1f} dB above the Welch "
            f"bound of {bound:.4g}, which no set of this size can beat."
        )
    if not (spec.correlator.peak or spec.objective.mismatch or "codes" in figures):
        texts.append(f"Over all lags the integrated sidelobe level is {figures['isl_db']:.2f} dB.")
    if analysis.gain_db is None:
        if noun == "set":  # There are more families than these, so no wider claim holds.
            return [*texts, "No Zadoff-Chu, Gold or small Kasami set fits these settings."]
        return [*texts, f"No classical code of this length has {spec.symbols} phases."]
    verdict = (
        "far better than"
        if math.isinf(analysis.gain_db)
        else code_report.relative_to(0, analysis.gain_db)
    )
    name, notch = analysis.baseline_name, spec.objective.notch
    fits = not notch or analysis.classical[name]["notch_level_db"] <= notch.depth_db
    ending = " that fits." if fits else f". {name} does not meet the notch."
    text = f"By this goal it is {verdict} {name}, the best classical {noun}{ending}"
    if spec.objective.mismatch:
        text += f" That comparison gives {name} only its matched filter."
    return [*texts, text]


def _comparison(analysis: CodeAnalysis) -> Table:
    waveform, own = analysis.waveform, _key_figures(analysis.figures)
    noun = "set" if waveform.codes > 1 else "code"
    labels = [each.label for each in own if each.label != "Welch bound"]
    rows: list[list[Cell]] = []
    for name, figures in {f"This {noun}": analysis.figures, **analysis.classical}.items():
        values = {each.label: each.value for each in _key_figures(figures)}
        rows.append([name, *map(values.get, labels)])
    caption = f"Levels are relative to the main peak of {waveform.length:,}."
    if waveform.taps is not None:
        caption += " Unless a figure names the filter, it is that of a matched filter."
    if analysis.classical:
        chosen = "each has well-chosen members" if noun == "set" else "Zadoff-Chu has its best root"
        caption += (
            f" These are the classical {noun}s that exist at this length and that the phase "
            f"shifter can make; {chosen}."
        )
    return Table([noun.capitalize(), *labels], rows, caption, highlight=0)


def _checks(analysis: CodeAnalysis) -> list[Check]:
    figures, objective = analysis.figures, analysis.spec.objective
    peak = max(figures["peak_sidelobe"], figures.get("peak_cross", 0))
    checks = [code_report.peak_check(analysis.waveform, peak)]
    if objective.notch is not None:
        level, on_grid = figures["notch_level_db"], analysis.notch_on_grid
        # Far below any limit, both are only rounding.
        agrees = abs(level - on_grid) < 0.02 or max(level, on_grid) < objective.notch.depth_db - 20
        checks.append(
            Check("Level in the notch (dB), on the search's own grid", level, on_grid, agrees)
        )
    if objective.mismatch is not None:
        loss, most = figures["filter_loss_db"], objective.mismatch.loss_db
        method = "Filter loss (dB), held to its limit"
        checks.append(Check(method, loss, min(loss, most), loss <= most + 1e-9))
    return checks
