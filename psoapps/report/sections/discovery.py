"""The report of a discovery: its verdict, each term's support, and the competing models."""

import math
from collections.abc import Iterator, Sequence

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

_ENDINGS = {
    "converged": "ended when no move improved the model",
    "evaluations": "was cut short by --evals, so a better model may exist",
    "time": "was cut short by --time, so a better model may exist",
}
_CONSENSUS = (
    "No model fits within the noise, so this one was chosen to predict well: with other inputs, it "
    "stays nearest to the median of the good models. Others fit these data better, so the data "
    "can't say which of its terms are needed."
)
_CLOSE_RIVAL = 4.0  # A difference in score that gives odds of about 7 to 1.


def explain_discovery(
    result: DiscoveryResult,
    data: Recordings,
    test: Recordings | None,
    candidates: Sequence[CandidateTerms],
    libraries: Sequence[Library],
) -> Explanation:
    analysis, finished = result.analysis, result.stop == "converged"
    assert analysis is not None
    terms, library = candidates[analysis.library], libraries[analysis.library]
    most_hidden = libraries[-1].hidden
    key_figures = [
        KeyFigure("Terms", f"{analysis.equations.size} of {int(library.allowed.sum()):,}"),
        KeyFigure("Error, as a share of the spread", _share(analysis.error)),
    ]
    if analysis.forecast:
        key_figures.append(KeyFigure("On held-out data", _share(analysis.held_out_error)))
    key_figures.append(KeyFigure("Rival models", str(len(analysis.rivals))))
    more = f"--hidden {most_hidden - library.known_hidden + 1}"
    cause = (
        f"A state seems to be missing: try {more}. If none is, try --family, --term or --degree."
    )
    if not finished:
        cause = "Give the search a larger budget."
    elif most_hidden > library.known_hidden:
        cause = f"A term may be missing (try --family, --term or --degree), or a state ({more})."
    if finished and analysis.equations.size >= library.max_terms:
        cause = f"They have as many terms as --max-terms allows, so raise it first. {cause}"
    elif finished and len(terms.constants) > len(terms.known_parameters):
        cause += " A constant is found more surely within a range: --set NAME=LOW:HIGH."
    ending = _ENDINGS.get(result.stop, "was cut short")
    effort = f"{counted(result.evaluations, 'simulation')} in {result.seconds:.2f} s"
    account = Text(f"The search (seed {result.seed}) made {effort}, and {ending}.")
    notes = [*data.notes, _library_note(terms, library)]
    return Explanation(
        headline=_headline(analysis, finished),
        lead=[
            *(Text(text, "warning") for text in _warnings(analysis, finished, cause)),
            *map(Text, _remarks(analysis, most_hidden)),
            account,
        ],
        printed=analysis.equations.lines() if analysis.adequacy.has_signal else (),
        key_figures=key_figures,
        sections=[
            _equations_section(analysis),
            figures.simulation_section(analysis, data),
            figures.forecast_section(analysis, data),
            *figures.test_sections(analysis, test),
            *figures.hidden_sections(analysis, data),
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
    model = f"A model with {counted(analysis.equations.size, 'term')}"
    if analysis.has_known_part:
        model = f"The known part with {counted(analysis.equations.size, 'more term')}"
        model = model if analysis.equations.size else "The known part alone"
    if analysis.hidden:
        model += f" and {counted(len(analysis.hidden), 'hidden state')}"
    if analysis.forecast is None:
        return f"{model} fits the data, but there are too few rows to test it"
    if analysis.mispredicted:
        return f"{model} fits the data, but the held-out rows were not predicted"
    caveat = ", but others do nearly as well" if _close_rival(analysis) else ""
    return f"{model} explains the data{caveat}"


def _remarks(analysis: DiscoveryAnalysis, most_hidden: int) -> Iterator[str]:
    if len(analysis.hidden) < most_hidden:
        more = "a further" if analysis.hidden else "a"
        yield f"No model with {more} hidden state was found that does better."
    if analysis.test is not None:
        pairs = zip(analysis.states, analysis.test.errors, strict=True)
        errors = [
            f"{x:.3g} in {name}" if math.isfinite(x) else f"no result in {name}"
            for name, x in pairs
        ]
        yield f"Simulating the test data gives a root mean square error of {in_words(errors)}."
    if named := analysis.hidden[: analysis.known_hidden]:
        whose = "its start" if len(named) == 1 else "the start of each"
        yield (
            f"The data lack {in_words(named)}, so {whose} is fitted, and only the known part "
            "fixes its scale. Other terms may suit another level of it as well."
        )
    if invented := analysis.hidden[analysis.known_hidden :]:
        scale = in_words([f"{term} in d{state}/dt" for state, term in analysis.pinned])
        which = invented[0] if len(invented) == 1 else f"each of {in_words(invented)}"
        yield (
            f"The data determine what the model predicts of {in_words(analysis.states)}, but not "
            f"what {which} stands for: any mixture with the other states would do as "
            "well, with other terms."
            + (f" The scale is fixed by a coefficient of 1 for {scale}." if scale else "")
        )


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
    elif names := [
        name for name, flag in zip(analysis.states, adequacy.has_pattern, strict=True) if flag
    ]:
        yield (
            f"The least bad equations leave more than noise in {in_words(names)}, so don't rely on "
            f"their terms. {cause}"
        )
    elif analysis.mispredicted:
        yield (
            f"The held-out rows of {in_words(analysis.mispredicted)} were missed by more than "
            f"their noise allows, so don't rely on these terms. {cause}"
        )
    elif rival := _close_rival(analysis):
        yield (
            f"The closest rival differs by {_difference(rival)}. A trajectory from another start "
            "would help to choose."
        )
    for state, own in terms.items() if analysis.explained else ():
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
            "fixed"
            if (state, term) in analysis.pinned
            else significant(analysis.standard_errors.terms[state][term], 2),
            f"{analysis.inclusion_probability[state][term]:.1%}",
            f"{lost:,.1f}" if math.isfinite(lost := analysis.score_lost[state][term]) else None,
        ]
        for state, own in analysis.equations.terms.items()
        for term, coefficient in own.items()
    ]
    columns = ["Equation", "Term", "Coefficient", "Standard error"]
    if analysis.is_outscored:
        caption, rows = _CONSENSUS, [row[: len(columns)] for row in rows]
    else:
        columns += ["Support", "Score lost without it"]
        caption = (
            "Support is the share of the fitted models that have the term, weighted by their "
            "likelihood. The last column is how much worse the best model without the term "
            f"scores; over {RIVAL_MARGIN:g} is strong evidence."
        )
    caption += " Standard errors hold if these are the right terms."
    if analysis.redundancy > 1:
        caption += (
            " Neighbouring residuals are correlated, so every "
            f"{significant(analysis.redundancy, 2)} measurements count as one."
        )
    table = [Table(columns, rows, caption)] if rows else []
    title = (
        "The equations"
        if analysis.adequacy.is_adequate and not analysis.mispredicted
        else "The least bad equations"
    )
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
    if analysis.is_outscored:
        caption = f"These score better than the chosen model, or within {RIVAL_MARGIN:g} of it."
        columns, rows = columns[:3], [row[:3] for row in rows]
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
