"""How far a discovered model can be trusted: the verdict, each term's support, and the rivals."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Block, Cell, Section, Table, Text
from psoapps.engine.discovery.conclusion import Conclusion
from psoapps.engine.discovery.pool import RIVAL_MARGIN
from psoapps.engine.discovery.shooting import Fit, Shooting
from psoapps.problems.discovery.equations import Written
from psoapps.workflows.discover.measures import error, share
from psoapps.workflows.narrative.wording import counted, in_words, significant

_CLOSE_RIVAL = 4.0  # In score: odds of about 7 to 1.
_MOST_RIVALS = 8
_SPIKE = 8  # Times a large step between samples.


def headline(conclusion: Conclusion, written: Written, finished: bool) -> str:
    size, adequacy = counted(len(written.columns), "term"), conclusion.adequacy
    if not adequacy.holds:
        verdict = "No model explains the data" + " fully" * bool(adequacy.explained.min() > 0.9)
        return verdict if finished else f"{verdict}, of those tried so far"
    rivalled = ", but others do nearly as well" * bool(_close_rivals(conclusion))
    return f"A model with {size} explains the data{rivalled}"


def remarks(
    conclusion: Conclusion, written: Written, shooting: Shooting, finished: bool
) -> list[Text]:
    adequacy, texts = conclusion.adequacy, list(_outliers(written, shooting))
    cause = "A term may be missing (try --term or --degree), or a state may be unmeasured."
    if not finished:
        cause = "Allow the search more."
    elif len(written.columns) >= shooting.library.most_terms:
        cause = "They have as many terms as --max-terms allows."
    elif written.vocabulary.constants:
        cause += " A constant is found more surely within a range: --set NAME=LOW:HIGH."
    if not adequacy.has_signal:
        noise = "The data may be noise, or sampled too sparsely to follow. " * finished
        texts.append(f"No candidate does clearly better than no equations at all. {noise}{cause}")
    elif adequacy.patterned.any():
        names = [written.vocabulary.states[state] for state in np.flatnonzero(adequacy.patterned)]
        texts.append(
            f"The least bad equations leave more than noise in {in_words(names)}, so don't rely on "
            f"their terms. {cause}"
        )
    elif rivals := _close_rivals(conclusion):
        texts.append(
            f"The closest rival differs by {_difference(written, conclusion.chosen, rivals[0])}. A "
            "trajectory from another start would help to choose."
        )
    for state, own in written.terms.items() if adequacy.holds else ():
        if any({name, f"{name}**2", f"{name}**3", "1"} <= own.keys() for name in written.terms):
            texts.append(
                f"d{state}/dt has every power of a state, as a polynomial does that stands in for "
                "another function. Try likely ones with --term."
            )
    return [Text(text, "warning") for text in texts]


def _outliers(written: Written, shooting: Shooting) -> Iterator[str]:
    """A value far from both of its neighbours, which a wrong model would not make it."""
    for state, name in enumerate(written.vocabulary.states):
        rows = np.flatnonzero(shooting.present[:, state])
        steps = np.diff(shooting.values[rows, state])
        within = (np.diff(shooting.owners[rows]) == 0) * steps
        spikes = np.where(
            within[1:] * within[:-1] < 0, np.abs([within[1:], within[:-1]]).min(axis=0), 0
        )
        if spikes.max(initial=0) > _SPIKE * np.quantile(np.abs(steps), 0.9) > 0:
            row = rows[1 + spikes.argmax()]
            yield (
                f"{name} = {shooting.values[row, state]:g} at t = {shooting.times[row]:g} in "
                f"trajectory {shooting.owners[row] + 1} is far from its neighbours, and pulls on "
                "the fit. Check it."
            )


def equations_section(conclusion: Conclusion, written: Written) -> Section:
    rows: list[list[Cell]] = []
    for column in written.columns:
        (state, term), loss = written.label(column), conclusion.cost_of_loss[column]
        rows.append(
            [
                f"d{state}/dt",
                term,
                f"{written.equations.coefficients[column]:.6g}",
                significant(conclusion.errors[column], 2),
                f"{conclusion.support[column]:.1%}",
                f"{loss:,.1f}" if math.isfinite(loss) else None,
            ]
        )
    caption = (
        "Support is the share of the fitted models' likelihood that has the term. The last "
        f"column is how much worse the best model without it scores; over {RIVAL_MARGIN:g} is "
        "strong evidence. Standard errors hold if these are the right terms."
    )
    if conclusion.redundancy > 1:
        caption += (
            f" The residuals run in streaks, so {conclusion.redundancy:.2g} of them count as one."
        )
    columns = [
        "Equation",
        "Term",
        "Coefficient",
        "Standard error",
        "Support",
        "Score lost without it",
    ]
    blocks: list[Block] = [written.typeset(conclusion.errors)]
    title = "The equations" if conclusion.adequacy.holds else "The least bad equations"
    return Section(title, [*blocks, *([Table(columns, rows, caption)] if rows else [])])


def rivals_section(conclusion: Conclusion, written: Written, shooting: Shooting) -> Section:
    if not conclusion.rivals:
        text = f"Every other model that was fitted scores worse by over {RIVAL_MARGIN:g}."
        return Section("Rival models", [Text(text)])
    rows: list[list[Cell]] = [
        [
            _difference(written, conclusion.chosen, fit),
            len(fit.subset),
            share(error(shooting, fit)),
            f"{gap:.1f}",
            f"1 to {significant(math.exp(gap / 2), 2)}",
        ]
        for fit, gap in conclusion.rivals[:_MOST_RIVALS]
    ]
    caption = (
        f"The data can't rule out these models, which score within {RIVAL_MARGIN:g} of the best."
    )
    return Section(
        "Rival models",
        [Table(["Differs by", "Terms", "Error", "Score behind", "Odds"], rows, caption)],
    )


def details(conclusion: Conclusion, written: Written) -> dict[str, Any]:
    def by_term(figures: Vector) -> dict[str, dict[str, float]]:
        nested: dict[str, dict[str, float]] = {state: {} for state in written.vocabulary.states}
        for column in written.columns:
            state, term = written.label(column)
            nested[state][term] = float(figures[column])
        return nested

    return {
        "terms": written.terms,
        "constants": written.constants,
        "explained": conclusion.adequacy.holds,
        "standard_errors": by_term(conclusion.errors),
        "support": by_term(conclusion.support),
        "rivals": [
            {"terms": Written(written.vocabulary, fit.equations).terms, "score_behind": gap}
            for fit, gap in conclusion.rivals[:_MOST_RIVALS]
        ],
    }


def _close_rivals(conclusion: Conclusion) -> list[Fit]:
    return [fit for fit, gap in conclusion.rivals if gap < _CLOSE_RIVAL]


def _difference(written: Written, chosen: Fit, rival: Fit) -> str:
    def named(verb: str, columns: set[int]) -> list[str]:
        return [
            f"{verb} {term} in d{state}/dt" for state, term in map(written.label, sorted(columns))
        ]

    mine, theirs = set(chosen.subset), set(rival.subset)
    return in_words(named("adding", theirs - mine) + named("dropping", mine - theirs))
