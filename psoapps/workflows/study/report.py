"""A study's report."""

import math
from collections import Counter

from psoapps.core.blocks import Cell, Command, Explanation, KeyFigure, Section, Table, Text
from psoapps.report.sections.wording import counted, in_words
from psoapps.workflows.study.figures import figure_sections
from psoapps.workflows.study.statistics import LEVEL
from psoapps.workflows.study.store import TABLES
from psoapps.workflows.study.sweeps import Sweep
from psoapps.workflows.study.tables import Results, as_table

_MOST_FAILURES = 20
_ENOUGH_FOR_FRIEDMAN = 11  # Problems. With fewer, its chi-squared approximation is rough.
_SIGNS = {"win": "+", "tie": "=", "loss": "-"}


def explanation(results: Results, sweep: Sweep, command: str) -> Explanation:
    plan, runs = results.plan, results.runs
    # Where one algorithm sweeps one problem, the designs are the answer, and not how it fared.
    of_designs = sweep.headline() if len(plan.entrants) == 1 else ""
    planned = len(plan.instances) * len(plan.entrants) * len(plan.seeds)
    failed = sum(bool(row["failure"]) for row in runs)
    infeasible = sum(not row["feasible"] for row in runs) - failed
    doubts = list(plan.warnings)
    if len(runs) < planned:
        doubts.append(
            f"Only {len(runs):,} of {planned:,} runs have finished. --resume makes the rest."
        )
    counts = [
        f"{n:,} {end}" for n, end in ((failed, "failed"), (infeasible, "ended infeasible")) if n
    ]
    if counts:
        ranked = " rank last, and" * (len(plan.entrants) > 1)
        doubts.append(f"Of the runs, {' and '.join(counts)}. They{ranked} are in no mean.")
    sections = [
        *_ranking(results),
        *sweep.sections(),
        *([] if of_designs else figure_sections(results)),
        *_failures(results),
    ]
    tables = {name: as_table(getattr(results, name)) for name in TABLES}
    return Explanation(
        headline=of_designs or _headline(results),
        lead=[
            *(Text(text, "warning") for text in doubts),
            *map(Text, filter(None, [plan.description, _sureness(results)])),
        ],
        key_figures=[
            KeyFigure("Problems", f"{len(plan.instances):,}"),
            KeyFigure("Algorithms", f"{len(plan.entrants):,}"),
            KeyFigure("Runs of each", f"{len(plan.seeds):,}"),
            KeyFigure("Solving time", f"{sum(row['seconds'] for row in runs):,.1f} s"),
        ],
        sections=[*sections, Section("Repeat this study", [Command(command)])],
        appendix=[_all_results(results)] if runs else [],
        attachments={f"{name}.csv": table for name, table in tables.items()}
        | {f"{name}.tex": table for name, table in tables.items() if name != "runs" and table.rows},
    )


def _headline(results: Results) -> str:
    if len(results.ranks) < 2:
        problems = counted(len(results.plan.instances), "problem")
        return f"{counted(len(results.runs), 'run')} on {problems}"
    first = [
        row["algorithm"]
        for row in results.ranks
        if row["mean_rank"] == results.ranks[0]["mean_rank"]
    ]
    where = f"of {len(results.ranks)} algorithms on {counted(len(results.complete), 'problem')}"
    return f"{in_words(first)} {'ranks' if len(first) == 1 else 'rank equal'} first {where}"


def _sureness(results: Results) -> str:
    if not results.duels:
        return ""
    clear = sum(duel.verdict != "tie" for duel in results.duels)
    text = (
        f"The difference from {results.plan.reference.label} is significant in {clear:,} of "
        f"{counted(len(results.duels), 'comparison')}."
    )
    if math.isnan(p := results.friedman_p):
        return text
    verdict = "differ by more than chance" if p < LEVEL else "could differ by chance alone"
    rough = ", which is rough on so few problems" * (len(results.complete) < _ENOUGH_FOR_FRIEDMAN)
    return f"{text} The ranks {verdict} (Friedman's p = {p:.2g}{rough})."


def _ranking(results: Results) -> list[Section]:
    if len(results.ranks) < 2:
        return []
    rows: list[list[Cell]] = [
        [
            row["algorithm"],
            f"{row['mean_rank']:.2f}",
            "the reference"
            if row["wins"] is None
            else f"{row['wins']} / {row['ties']} / {row['losses']}",
            None if row["wins"] is None else f"{row['signed_rank_p']:.2g}",
        ]
        for row in results.ranks
    ]
    caption = (
        "On each problem, algorithms rank by their share of feasible runs, then by their mean. A "
        f"win is over the reference, by the rank-sum test at {LEVEL}. The last column is the "
        "signed-rank test on all problems' means. Both have Holm's correction over the algorithms."
    )
    columns = ["Algorithm", "Mean rank", "Wins / ties / losses", "p, across problems"]
    return [Section("Ranking", [Table(columns, rows, caption, highlight=0)])]


def _all_results(results: Results) -> Section:
    signs = {id(duel.sample): _SIGNS[duel.verdict] for duel in results.duels}
    rows: list[list[Cell]] = [
        [
            sample.instance.label,
            sample.entrant.label,
            *(
                None if math.isnan(row[key]) else f"{row[key]:.5g}"
                for key in ("mean", "std", "median")
            ),
            "" if math.isnan(row["success_rate"]) else f"{row['success_rate']:.0%}",
            row["infeasible"] or "",
            row["failed"] or "",
            f"{row['seconds']:.3f}",
            signs.get(id(sample), ""),
        ]
        for sample, row in zip(results.samples, results.summary, strict=True)
    ]
    columns = [
        "Problem",
        "Algorithm",
        "Mean",
        "Deviation",
        "Median",
        "Success",
        "Infeasible",
        "Failed",
        "Seconds",
        "Test",
    ]
    caption = (
        "Figures are errors where a best value is known, and objectives elsewhere. A success "
        "reaches that value. + is significantly better than the reference, and - worse."
        + "".join(
            f" For several objectives they are the {name}, where "
            f"{'higher' if name == 'hypervolume' else 'lower'} is better."
            for name in sorted(
                {s.measured for s in results.samples if s.instance.problem.objectives}
            )
        )
    )
    return Section("All results", [Table(columns, rows, caption).without_blanks()])


def _failures(results: Results) -> list[Section]:
    counts = Counter(
        (r["problem"], r["algorithm"], r["failure"]) for r in results.runs if r["failure"]
    )
    rows: list[list[Cell]] = [[*key, count] for key, count in counts.most_common(_MOST_FAILURES)]
    table = Table(["Problem", "Algorithm", "What happened", "Runs"], rows, "runs.csv has them all.")
    return [Section("Failed runs", [table])] if rows else []
