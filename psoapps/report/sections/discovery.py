"""The report of a discovery: its verdict, each term's support, and the competing models."""

import math
from collections.abc import Iterator

from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.discovery.analysis import MAX_RIVALS, DiscoveryAnalysis, Rival
from psoapps.discovery.library import Library
from psoapps.discovery.model_file import for_each_trajectory
from psoapps.discovery.pool import RIVAL_MARGIN
from psoapps.discovery.recordings import Recordings
from psoapps.discovery.result import DiscoveryResult
from psoapps.discovery.terms import CandidateTerms
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.saving import as_yaml
from psoapps.report.folder import FITTED, MODEL
from psoapps.report.sections import discovery_figures as figures
from psoapps.report.sections.wording import counted, in_words, significant

_CLOSE_RIVAL = 4.0  # A difference in score that gives odds of about 7 to 1.


def explain_discovery(
    result: DiscoveryResult, data: Recordings, terms: CandidateTerms, library: Library
) -> Explanation:
    analysis, finished = result.analysis, result.stop == "converged"
    assert analysis is not None
    key_figures = [
        KeyFigure("Terms", f"{analysis.equations.size} of {int(library.allowed.sum()):,}"),
        KeyFigure("Error, as a share of the spread", _share(analysis.error)),
    ]
    if analysis.forecast:
        key_figures.append(KeyFigure("On held-out data", _share(analysis.held_out_error)))
    key_figures.append(KeyFigure("Rival models", str(len(analysis.rivals))))
    cause = "A term may be missing (try --term or --degree), or a state may be unmeasured."
    if not finished:
        cause = "Give the search a larger budget."
    elif analysis.equations.size >= library.max_terms:
        cause = "They have as many terms as --max-terms allows."
    elif terms.constants:
        cause += " A constant is found more surely within a range: --set NAME=LOW:HIGH."
    ending = "ended when no move improved the model" if finished else "was cut short"
    effort = f"{counted(result.evaluations, 'simulation')} in {result.seconds:.2f} s"
    account = Text(f"The search (seed {result.seed}) made {effort}, and {ending}.")
    notes = [*data.notes, _library_note(terms, library)]
    return Explanation(
        headline=_headline(analysis, finished),
        lead=[*(Text(text, "warning") for text in _warnings(analysis, finished, cause)), account],
        printed=analysis.equations.lines() if analysis.adequacy.has_signal else (),
        key_figures=key_figures,
        sections=[
            _equations_section(analysis),
            figures.simulation_section(analysis, data),
            figures.forecast_section(analysis, data),
            figures.size_section(analysis),
            _rivals_section(analysis),
            Section("How the data were read", [Text(note) for note in notes]),
        ],
        attachments={
            MODEL: as_yaml(ModelFile.read(for_each_trajectory(data, analysis.model_keys))),
            FITTED: Table.of_columns(analysis.fitted_table),
        },
    )


def _headline(analysis: DiscoveryAnalysis, finished: bool) -> str:
    if not analysis.adequacy.is_adequate:
        fully = " fully" if analysis.adequacy.explained.min() > 0.9 else ""
        return f"No model explains the data{fully}{'' if finished else ', of those tried so far'}"
    caveat = ", but others do nearly as well" if _close_rival(analysis) else ""
    return f"A model with {counted(analysis.equations.size, 'term')} explains the data{caveat}"


def _warnings(analysis: DiscoveryAnalysis, finished: bool, cause: str) -> Iterator[str]:
    adequacy, terms = analysis.adequacy, analysis.equations.terms
    for state, value, time, trajectory in analysis.spikes:
        yield (
            f"{state} = {value:g} at t = {time:g} in trajectory {trajectory} is far from its "
            "neighbours, and pulls on the fit. Check it."
        )
    if not adequacy.has_signal:
        noise = "The data may be noise, or sampled too sparsely to follow. " if finished else ""
        yield f"No candidate does clearly better than no equations at all. {noise}{cause}"
    elif names := [name for name, flag in zip(terms, adequacy.has_pattern, strict=True) if flag]:
        yield (
            f"The least bad equations leave more than noise in {in_words(names)}, so don't rely on "
            f"their terms. {cause}"
        )
    elif rival := _close_rival(analysis):
        yield (
            f"The closest rival differs by {_difference(rival)}. A trajectory from another start "
            "would help to choose."
        )
    for state, own in terms.items() if adequacy.is_adequate else ():
        if any({name, f"{name}**2", f"{name}**3", "1"} <= own.keys() for name in terms):
            yield (
                f"d{state}/dt has every power of a state, as a polynomial does that approximates "
                "another function. Try likely ones with --term."
            )


def _equations_section(analysis: DiscoveryAnalysis) -> Section:
    rows: list[list[Cell]] = [
        [
            f"d{state}/dt",
            term,
            f"{coefficient:.6g}",
            significant(analysis.standard_errors.terms[state][term], 2),
            f"{analysis.inclusion_probability[state][term]:.1%}",
            f"{lost:,.1f}" if math.isfinite(lost := analysis.score_lost[state][term]) else None,
        ]
        for state, own in analysis.equations.terms.items()
        for term, coefficient in own.items()
    ]
    caption = (
        "Support is the share of the fitted models' likelihood that has the term. The last "
        f"column is how much worse the best model without it scores; over {RIVAL_MARGIN:g} is "
        "strong evidence. Standard errors hold if these are the right terms."
    )
    if analysis.redundancy > 1:
        caption += f" The residuals are autocorrelated, so {analysis.redundancy:.2g} count as one."
    columns = ["Equation", "Term", "Coefficient", "Standard error", "Support"]
    table = [Table([*columns, "Score lost without it"], rows, caption)] if rows else []
    title = "The equations" if analysis.adequacy.is_adequate else "The least bad equations"
    return Section(title, [analysis.equations.typeset(analysis.standard_errors), *table])


def _rivals_section(analysis: DiscoveryAnalysis) -> Section:
    if not analysis.rivals:
        text = f"Every other model that was fitted scores worse by over {RIVAL_MARGIN:g}."
        return Section("Rival models", [Text(text)])
    rows: list[list[Cell]] = [
        [
            _difference(each),
            each.size,
            _share(each.error),
            f"{each.score_behind:.1f}",
            f"1 to {significant(each.odds_against, 2)}",
        ]
        for each in analysis.rivals[:MAX_RIVALS]
    ]
    caption = f"The data can't rule out these. They score within {RIVAL_MARGIN:g} of the best."
    columns = ["Differs by", "Terms", "Error", "Score behind", "Odds"]
    return Section("Rival models", [Table(columns, rows, caption)])


def _library_note(terms: CandidateTerms, library: Library) -> str:
    own = [each.text for each in terms.candidates if each.degree is None]
    degree = max(each.degree or 0 for each in terms.candidates)
    monomials = f"{counted(len(terms.candidates) - len(own), 'monomial')} up to degree {degree}"
    candidates = f"{monomials}, and {', '.join(own)}" if own else monomials
    return f"The candidates were {candidates}. A model could have up to {library.max_terms} terms."


def _close_rival(analysis: DiscoveryAnalysis) -> Rival | None:
    return next((each for each in analysis.rivals if each.score_behind < _CLOSE_RIVAL), None)


def _difference(rival: Rival) -> str:
    changes = [f"adding {term} in d{state}/dt" for state, term in rival.added]
    return in_words(changes + [f"dropping {term} in d{state}/dt" for state, term in rival.dropped])


def _share(fraction: float) -> str:
    if fraction < 0.995:
        return f"{100 * fraction:.2g}%"
    return f"{fraction:.0%}" if fraction < 100 else "far off"
