"""The report of a discovery: its verdict, each term's support, and the rival models."""

import math
from collections.abc import Iterator

from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.discovery.analysis import MOST_RIVALS, DiscoveryAnalysis, Rival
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
    found, finished = result.analysis, result.stop == "converged"
    assert found is not None
    key_figures = [
        KeyFigure("Terms", f"{found.equations.size} of {int(library.allowed.sum()):,}"),
        KeyFigure("Error, as a share of the spread", _share(found.error)),
        *([KeyFigure("On held-out data", _share(found.held_out_error))] if found.forecast else []),
        KeyFigure("Rival models", str(len(found.rivals))),
    ]
    cause = "A term may be missing (try --term or --degree), or a state may be unmeasured."
    if not finished:
        cause = "Allow the search more."
    elif found.equations.size >= library.most_terms:
        cause = "They have as many terms as --max-terms allows."
    elif terms.constants:
        cause += " A constant is found more surely within a range: --set NAME=LOW:HIGH."
    account = (
        f"The search (seed {result.seed}) made {counted(result.evaluations, 'simulation')} in "
        f"{result.seconds:.2f} s, and "
    ) + ("ended when its moves brought nothing more." if finished else "was cut short.")
    notes = [*data.notes, _library_note(terms, library)]
    return Explanation(
        headline=_headline(found, finished),
        lead=[
            *(Text(text, "warning") for text in _warnings(found, finished, cause)),
            Text(account),
        ],
        printed=found.equations.lines() if found.adequacy.has_signal else (),
        key_figures=key_figures,
        sections=[
            _equations_section(found),
            figures.simulation_section(found, data),
            figures.forecast_section(found, data),
            figures.size_section(found),
            _rivals_section(found),
            Section("How the data were read", [Text(note) for note in notes]),
        ],
        attachments={
            MODEL: as_yaml(ModelFile.read(for_each_trajectory(data, found.model_keys))),
            FITTED: Table.of_columns(found.fitted_table),
        },
    )


def _headline(found: DiscoveryAnalysis, finished: bool) -> str:
    if not found.adequacy.holds:
        fully = " fully" if found.adequacy.explained.min() > 0.9 else ""
        return f"No model explains the data{fully}{'' if finished else ', of those tried so far'}"
    rivalled = ", but others do nearly as well" if _close_rival(found) else ""
    return f"A model with {counted(found.equations.size, 'term')} explains the data{rivalled}"


def _warnings(found: DiscoveryAnalysis, finished: bool, cause: str) -> Iterator[str]:
    adequacy, terms = found.adequacy, found.equations.terms
    for state, value, time, trajectory in found.spikes:
        yield (
            f"{state} = {value:g} at t = {time:g} in trajectory {trajectory} is far from its "
            "neighbours, and pulls on the fit. Check it."
        )
    if not adequacy.has_signal:
        noise = "The data may be noise, or sampled too sparsely to follow. " if finished else ""
        yield f"No candidate does clearly better than no equations at all. {noise}{cause}"
    elif names := [name for name, odd in zip(terms, adequacy.patterned, strict=True) if odd]:
        yield (
            f"The least bad equations leave more than noise in {in_words(names)}, so don't rely on "
            f"their terms. {cause}"
        )
    elif rival := _close_rival(found):
        yield (
            f"The closest rival differs by {_difference(rival)}. A trajectory from another start "
            "would help to choose."
        )
    for state, own in terms.items() if adequacy.holds else ():
        if any({name, f"{name}**2", f"{name}**3", "1"} <= own.keys() for name in terms):
            yield (
                f"d{state}/dt has every power of a state, as a polynomial does that stands in for "
                "another function. Try likely ones with --term."
            )


def _equations_section(found: DiscoveryAnalysis) -> Section:
    rows: list[list[Cell]] = [
        [
            f"d{state}/dt",
            term,
            f"{coefficient:.6g}",
            significant(found.standard_errors.terms[state][term], 2),
            f"{found.support[state][term]:.1%}",
            f"{lost:,.1f}" if math.isfinite(lost := found.score_lost[state][term]) else None,
        ]
        for state, own in found.equations.terms.items()
        for term, coefficient in own.items()
    ]
    caption = (
        "Support is the share of the fitted models' likelihood that has the term. The last "
        f"column is how much worse the best model without it scores; over {RIVAL_MARGIN:g} is "
        "strong evidence. Standard errors hold if these are the right terms."
    )
    if found.redundancy > 1:
        caption += f" The residuals are autocorrelated, so {found.redundancy:.2g} count as one."
    columns = ["Equation", "Term", "Coefficient", "Standard error", "Support"]
    table = [Table([*columns, "Score lost without it"], rows, caption)] if rows else []
    title = "The equations" if found.adequacy.holds else "The least bad equations"
    return Section(title, [found.equations.typeset(found.standard_errors), *table])


def _rivals_section(found: DiscoveryAnalysis) -> Section:
    if not found.rivals:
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
        for each in found.rivals[:MOST_RIVALS]
    ]
    caption = (
        f"The data can't rule out these models, which score within {RIVAL_MARGIN:g} of the best."
    )
    columns = ["Differs by", "Terms", "Error", "Score behind", "Odds"]
    return Section("Rival models", [Table(columns, rows, caption)])


def _library_note(terms: CandidateTerms, library: Library) -> str:
    own = [each.text for each in terms.candidates if each.degree is None]
    degree = max(each.degree or 0 for each in terms.candidates)
    monomials = f"{counted(len(terms.candidates) - len(own), 'monomial')} up to degree {degree}"
    candidates = f"{monomials}, and {', '.join(own)}" if own else monomials
    return f"The candidates were {candidates}. A model could have up to {library.most_terms} terms."


def _close_rival(found: DiscoveryAnalysis) -> Rival | None:
    return next((each for each in found.rivals if each.score_behind < _CLOSE_RIVAL), None)


def _difference(rival: Rival) -> str:
    changes = [f"adding {term} in d{state}/dt" for state, term in rival.added]
    return in_words(changes + [f"dropping {term} in d{state}/dt" for state, term in rival.dropped])


def _share(fraction: float) -> str:
    if fraction < 0.995:
        return f"{100 * fraction:.2g}%"
    return f"{fraction:.0%}" if fraction < 100 else "far off"
