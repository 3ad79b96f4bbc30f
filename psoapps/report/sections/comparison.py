"""The report of a comparison of models."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from psoapps.core.blocks import Cell, Explanation, KeyFigure, Section, Table, Text
from psoapps.inference.comparison import ModelComparison
from psoapps.inference.estimates import Estimate
from psoapps.inference.problem import EstimationProblem
from psoapps.inference.result import FitResult
from psoapps.report.folder import COMPARISON
from psoapps.report.sections.estimates import interval_text
from psoapps.report.sections.fit import input_files
from psoapps.report.sections.fit_figures import comparison_sections
from psoapps.report.sections.search import command_section
from psoapps.report.sections.wording import aligned, in_words, significant

_CLOSE, _DECISIVE = 2.0, 10.0  # Differences in a criterion (Burnham and Anderson 2002).
_COLUMNS = (  # Each column has a key, a title and a format.
    ("model", "Model", ""),
    ("estimated", "Estimated", ""),
    ("log_likelihood", "Log-likelihood", ".2f"),
    ("aicc", "AICc", ".2f"),
    ("delta_aicc", "Behind by", ".2f"),
    ("aicc_weight", "Weight", ".1%"),
    ("bic", "BIC", ".2f"),
    ("delta_bic", "Behind by", ".2f"),
    ("bic_weight", "Weight", ".1%"),
)


def explain_comparison(
    comparison: ModelComparison, problems: Mapping[str, EstimationProblem], command: str
) -> Explanation:
    best, table, fits = comparison.rows[0], _ranking_table(comparison), comparison.analyses
    key_figures = [
        KeyFigure("Best by AICc", best["model"]),
        KeyFigure("Its weight", f"{best['aicc_weight']:.0%}"),
        KeyFigure("Measurements", f"{problems[best['model']].count:,}"),
    ]
    sections = [Section("Ranking", [table]), *comparison_sections(fits)]
    appendix, files = [], dict[str, Table | str]({COMPARISON: Table.of_records(comparison.rows)})
    for name, result in comparison.results.items():
        problem, is_best = problems[name], name == best["model"]
        # The data are the same for all, so only the best model's account has them.
        for section in problem.provenance.sections(problem)[: None if is_best else 1]:
            appendix.append(replace(section, title=f"{name}: {section.title.lower()}"))
        if result.analysis and result.uncertainty:
            warnings = [] if is_best else [Text(text, "warning") for text in result.warnings]
            estimates = _estimates_table(result.uncertainty.estimates, f"{result.summary[0]}.")
            sections.append(Section(f"Estimates of {name}", [estimates, *warnings]))
            own = input_files(problem, result.analysis)
            files |= {f"{name}-{file}": text for file, text in own.items()}
    cells = [[str(cell or "") for cell in row] for row in table.rows]
    return Explanation(
        headline=_headline(comparison),
        lead=[Text(text, "warning") for text in _warnings(comparison, problems)],
        printed=aligned([table.columns, *cells]),
        key_figures=key_figures if math.isfinite(best["aicc"]) else [],
        sections=[*sections, command_section(command)],
        appendix=appendix,
        attachments=files,
    )


def _headline(comparison: ModelComparison) -> str:
    best, *others = comparison.rows
    gaps = {row["model"]: row["delta_aicc"] for row in others if math.isfinite(row["aicc"])}
    if not gaps:
        return "No ranking: fewer than two models have an AICc"
    unfinished = [name for name in gaps if not _search_settled(comparison.results[name])]
    if unfinished := [*unfinished, *comparison.unfitted]:
        return f"{best['model']} ranks first so far, but {in_words(unfinished)} may yet fit better"
    if close := [name for name, gap in gaps.items() if gap < _CLOSE]:
        return f"The data can't tell {best['model']} from {in_words(close)}"
    (second, gap), *_ = gaps.items()
    if gap < _DECISIVE:
        return f"The data favour {best['model']}, but don't rule out {second}"
    return f"The data clearly favour {best['model']}"


def _search_settled(result: FitResult) -> bool:
    """Return whether the search converged, or met a limit only after restarts had agreed."""
    if result.stop in ("evaluations", "time"):
        return result.agreement is not None and result.agreement.agreeing > 1
    return result.stop == "converged"


def _warnings(
    comparison: ModelComparison, problems: Mapping[str, EstimationProblem]
) -> Iterator[str]:
    if comparison.unfitted:
        yield f"The comparison was interrupted before {in_words(comparison.unfitted)}."
    for name, result in comparison.results.items():
        if result.analysis is None:
            yield f"{name} is not ranked. {result.summary[0]}."
        elif math.isnan(result.analysis.criteria.aicc):
            yield f"{name} has too many parameters for so few values, so it has no AICc."
        elif result.stop == "stalled":
            yield f"The search for {name} stalled on a plateau, so it may fit better than shown."
        elif result.stop != "converged":
            yield f"The search for {name} was cut short, so it may fit better than shown."
    if not (fits := comparison.analyses):
        return
    best, by_bic = next(iter(fits)), min(fits, key=lambda name: fits[name].criteria.bic)
    if by_bic != best:
        yield f"BIC prefers {by_bic}, as it penalises each parameter differently."
    if len({sum(each.noise.counts for each in fit.columns) for fit in fits.values()}) > 1:
        yield "Only some of the models treat values as counts, so they compare only roughly."
    if any(problems[name].priors for name in fits):
        yield "Priors steer the estimates, but the criteria use the likelihood alone."
    yield from (f"{best}: {text}" for text in comparison.results[best].warnings)


def _ranking_table(comparison: ModelComparison) -> Table:
    def cell(value: Any, style: str) -> Cell:
        return None if value is None or value != value else format(value, style)

    caption = (
        f"Lower criteria are better. A model under {_CLOSE:g} behind is as good as the best, and "
        f"one over {_DECISIVE:g} behind has hardly any support. A weight is a model's share of the "
        "evidence among these; all of them may still be wrong. Noise levels count as estimated."
    )
    rows = [[cell(row[key], style) for key, _, style in _COLUMNS] for row in comparison.rows]
    return Table([title for _, title, _ in _COLUMNS], rows, caption, highlight=0)


def _estimates_table(estimates: Sequence[Estimate], caption: str) -> Table:
    rows = [[e.name, significant(e.value, 4), interval_text(e), e.verdict] for e in estimates]
    return Table(["Name", "Estimate", "95% interval", "Verdict"], rows, caption)
