"""The report of a study."""

import json
import math
from collections import Counter
from collections.abc import Iterator

from psoapps.core.blocks import Cell, Command, Explanation, KeyFigure, Section, Table, Text
from psoapps.engine.study.analysis import Row, StudyAnalysis
from psoapps.engine.study.statistics import SIGNIFICANCE_LEVEL
from psoapps.report.folder import STUDY_TABLES
from psoapps.report.sections.study_figures import figure_sections
from psoapps.report.sections.sweeps import printed_sweep, sweep_headline, sweep_sections
from psoapps.report.sections.wording import counted, in_words

_MOST_FAILURES, _MOST_PRINTED_FAILURES = 20, 5
_DOUBTFUL_STOPS = {
    "stalled": "stalled on a plateau, so a far better fit may exist",
    "unbounded": "found the objective unbounded, so its figures only show where a search gave up",
}
_ENOUGH_FOR_FRIEDMAN = 11  # With fewer problems, its chi-squared approximation is rough.
_SIGNS = {"win": "+", "tie": "=", "loss": "-"}


def explain_study(study: StudyAnalysis, command: str) -> Explanation:
    plan = study.plan
    # Where one algorithm sweeps one problem, the designs are the answer, and not its performance.
    of_designs = sweep_headline(study) if len(plan.configurations) == 1 else ""
    ranked = study.ranks if len(study.ranks) > 1 else []
    ranking = [f"{row['mean_rank']:5.2f}  {row['algorithm']}" for row in ranked]
    tables = {name: _as_table(getattr(study, name)) for name in STUDY_TABLES}
    remarks = map(Text, filter(None, [plan.description, _significance(study)]))
    return Explanation(
        headline=of_designs or _headline(study),
        lead=[*(Text(text, "warning") for text in _warnings(study)), *remarks],
        printed=[*ranking, *printed_sweep(study), *_printed_failures(study.runs)],
        key_figures=[
            KeyFigure("Problems", f"{len(plan.instances):,}"),
            KeyFigure("Algorithms", f"{len(plan.configurations):,}"),
            KeyFigure("Runs of each", f"{len(plan.seeds):,}"),
            KeyFigure("Solving time", f"{sum(row['seconds'] for row in study.runs):,.1f} s"),
        ],
        sections=[
            *([_ranking_section(ranked)] if ranked else []),
            *sweep_sections(study),
            *([] if of_designs else figure_sections(study)),
            *_failure_sections(study.runs),
            Section("Repeat this study", [Command(command)]),
        ],
        appendix=[_results_section(study)] if study.runs else [],
        attachments={f"{name}.csv": table for name, table in tables.items()}
        | {f"{name}.tex": table for name, table in tables.items() if name != "runs" and table.rows},
    )


def _headline(study: StudyAnalysis) -> str:
    ranks = study.ranks
    if len(ranks) < 2:
        problems = counted(len(study.plan.instances), "problem")
        return f"{counted(len(study.runs), 'run')} on {problems}"
    first = [row["algorithm"] for row in ranks if row["mean_rank"] == ranks[0]["mean_rank"]]
    where = f"of {len(ranks)} algorithms on {counted(len(study.complete), 'problem')}"
    return f"{in_words(first)} {'ranks' if len(first) == 1 else 'rank equal'} first {where}"


def _warnings(study: StudyAnalysis) -> Iterator[str]:
    yield from study.plan.warnings
    if not study.finished:
        share = f"{len(study.runs):,} of {len(study.plan.runs()):,}"
        yield f"Only {share} runs have finished. --resume makes the rest."
    endings = {"failed": "failed", "infeasible": "ended infeasible"}
    counts = {words: sum(row[key] for row in study.summary) for key, words in endings.items()}
    if ended := [f"{count:,} {words}" for words, count in counts.items() if count]:
        ranked = " rank last, and" if len(study.plan.configurations) > 1 else ""
        yield f"Of the runs, {' and '.join(ended)}. They{ranked} are in no mean."
    for stop, what in _DOUBTFUL_STOPS.items():
        if problems := [row["problem"] for row in study.runs if row["stop"] == stop]:
            names = in_words(list(dict.fromkeys(problems)))
            yield f"{counted(len(problems), 'run')} on {names} {what}."


def _significance(study: StudyAnalysis) -> str:
    if not study.pairwise:
        return ""
    significant = sum(test.verdict != "tie" for test in study.pairwise)
    text = (
        f"The difference from {study.plan.reference.label} is significant in {significant:,} of "
        f"{counted(len(study.pairwise), 'comparison')}."
    )
    if math.isnan(p := study.friedman_p):
        return text
    differ = p < SIGNIFICANCE_LEVEL
    verdict = "differ by more than chance" if differ else "could differ by chance alone"
    few = len(study.complete) < _ENOUGH_FOR_FRIEDMAN
    caveat = ", which is rough on so few problems" if few else ""
    return f"{text} The ranks {verdict} (Friedman's p = {p:.2g}{caveat})."


def _ranking_section(ranks: list[Row]) -> Section:
    rows: list[list[Cell]] = []
    for row in ranks:
        tests: list[Cell] = ["the reference", None]
        if row["wins"] is not None:
            tests = ["{wins} / {ties} / {losses}".format_map(row), f"{row['signed_rank_p']:.2g}"]
        rows.append([row["algorithm"], f"{row['mean_rank']:.2f}", *tests])
    caption = (
        "On each problem, algorithms rank by their share of feasible runs, then by their mean. A "
        f"win is over the reference, by the rank-sum test at {SIGNIFICANCE_LEVEL}. The last column "
        "is the signed-rank test on all problems' means. Both have Holm's correction over the "
        "algorithms."
    )
    columns = ["Algorithm", "Mean rank", "Wins / ties / losses", "p, across problems"]
    return Section("Ranking", [Table(columns, rows, caption, highlight=0)])


def _results_section(study: StudyAnalysis) -> Section:
    def column(key: str, style: str, missing: Cell = None) -> list[Cell]:
        return [missing if math.isnan(r[key]) else format(r[key], style) for r in study.summary]

    signs = {id(test.sample): _SIGNS[test.verdict] for test in study.pairwise}
    columns = {
        "Problem": [sample.instance.label for sample in study.samples],
        "Algorithm": [sample.configuration.label for sample in study.samples],
        "Mean": column("mean", ".5g"),
        "Deviation": column("std", ".5g"),
        "Median": column("median", ".5g"),
        "Success": column("success_rate", ".0%", missing=""),
        "Infeasible": [row["infeasible"] or "" for row in study.summary],
        "Failed": [row["failed"] or "" for row in study.summary],
        "Seconds": column("seconds", ".3f"),
        "Test": [signs.get(id(sample), "") for sample in study.samples],
    }
    caption = (
        "Figures are errors where a best value is known, and objectives elsewhere. A success "
        "reaches that value. + is significantly better than the reference, and - worse."
    )
    for name in sorted({s.measure_name for s in study.samples if s.instance.problem.objectives}):
        better = "higher" if name == "hypervolume" else "lower"
        caption += f" For several objectives they are the {name}, where {better} is better."
    return Section("All results", [Table.of_columns(columns.items(), caption).without_blanks()])


def _failure_sections(runs: list[Row]) -> list[Section]:
    counts = Counter((r["problem"], r["algorithm"], r["failure"]) for r in runs if r["failure"])
    rows = [[*key, count] for key, count in counts.most_common(_MOST_FAILURES)]
    table = Table(["Problem", "Algorithm", "What happened", "Runs"], rows, "runs.csv has them all.")
    return [Section("Failed runs", [table])] if rows else []


def _printed_failures(runs: list[Row]) -> list[str]:
    """Return a line on the first failure of each algorithm."""
    causes = {run["algorithm"]: run["failure"] for run in reversed(runs) if run["failure"]}
    lines = [f"A run of {name} failed: {cause[:300]}" for name, cause in causes.items()]
    return lines[:_MOST_PRINTED_FAILURES]


def _as_table(rows: list[Row]) -> Table:
    """Make a table, in which a setting that is a list or a dict is JSON."""
    return Table.of_records(
        [
            {k: json.dumps(x) if isinstance(x, list | dict) else x for k, x in r.items()}
            for r in rows
        ]
    )
