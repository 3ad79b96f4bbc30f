"""A study's report."""

import math
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Matrix
from psoapps.core.blocks import (
    Band,
    Boxes,
    Cell,
    Command,
    Explanation,
    KeyFigure,
    Panels,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.workflows.narrative.wording import counted, in_words
from psoapps.workflows.study.statistics import LEVEL, Sample
from psoapps.workflows.study.store import TABLES
from psoapps.workflows.study.sweeps import sweep_sections
from psoapps.workflows.study.tables import Results, as_table
from psoapps.workflows.study.tasks import checkpoints

_MOST_PANELS, _MOST_CURVES, _MOST_FAILURES = 30, 8, 20
_LEAST_ERROR = 1e-8  # Where a logarithmic axis puts smaller ones.
_SIGNS = {"win": "+", "tie": "=", "loss": "-"}


def explanation(results: Results, command: str) -> Explanation:
    plan, runs = results.plan, results.runs
    planned = len(plan.instances) * len(plan.entrants) * len(plan.seeds)
    failed = sum(bool(row["failure"]) for row in runs)
    infeasible = sum(not row["feasible"] for row in runs) - failed
    doubts = list(plan.warnings)
    if len(runs) < planned:
        doubts.append(
            f"Only {len(runs):,} of {planned:,} runs have finished. --resume makes the rest."
        )
    if failed or infeasible:
        doubts.append(
            f"Of the runs, {failed:,} failed and {infeasible:,} ended infeasible. They rank last, "
            "and are in no mean."
        )
    sections = [
        *_ranking(results),
        *sweep_sections(results),
        *_figures(results),
        *_failures(results),
    ]
    tables = {name: as_table(getattr(results, name)) for name in TABLES}
    return Explanation(
        headline=_headline(results),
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
    return f"{in_words(first)} {'ranks' if len(first) == 1 else 'share the rank of'} first {where}"


def _sureness(results: Results) -> str:
    if not results.duels:
        return ""
    clear = sum(duel.verdict != "tie" for duel in results.duels)
    text = (
        f"{clear:,} of the {counted(len(results.duels), 'comparison')} with "
        f"{results.plan.reference.label} show a significant difference."
    )
    if math.isnan(p := results.friedman_p):
        return text
    verdict = "differ by more than chance" if p < LEVEL else "could differ by chance alone"
    return f"{text} The ranks {verdict} (Friedman's p = {p:.2g})."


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


def _figures(results: Results) -> list[Section]:
    rows = [row for row in results.complete if any(len(sample.values) for sample in row)]
    if not rows:
        return []
    order = [row["algorithm"] for row in results.ranks]
    rows = [sorted(row, key=lambda sample: order.index(sample.entrant.label)) for row in rows]
    cut = f" These are the first {_MOST_PANELS} problems." * (len(rows) > _MOST_PANELS)
    best = f" These are the {_MOST_CURVES} best ranked." * (len(order) > _MOST_CURVES)
    rows, columns = rows[:_MOST_PANELS], 2 if len(rows) < 7 else 3
    caption = "The median run's best feasible value so far, and the middle half of the runs."
    curves = Panels(
        name="convergence",
        caption=caption + best + cut,
        plots=[
            _convergence(row[:_MOST_CURVES])
            for row in rows
            if not row[0].instance.problem.objectives
        ],
        columns=columns,
    )
    boxes = Panels(
        name="spread",
        caption="Where the feasible runs ended." + cut,
        plots=list(map(_boxes, rows)),
        columns=2,
    )
    sections = [
        *[Section("Convergence", [curves])] * bool(curves.plots),
        Section("Spread of the runs", [boxes]),
    ]
    if swarms := [plot for sample in rows[0] if (plot := _diversity(sample))]:
        caption = f"The particles' mean distance from their centre, on {rows[0][0].instance.label}."
        sections.append(
            Section(
                "Diversity",
                [Panels(name="diversity", caption=caption, plots=swarms[:_MOST_PANELS], columns=3)],
            )
        )
    return sections


def _drawn(sample: Sample, values: Matrix) -> Matrix:
    return (
        values if sample.instance.problem.best_known is None else np.maximum(values, _LEAST_ERROR)
    )


def _axis(sample: Sample) -> tuple[str, bool]:
    known = sample.instance.problem.best_known is not None
    name = sample.measured
    return name.upper() if "igd" in name else name.capitalize(), known


def _convergence(samples: Sequence[Sample]) -> Plot:
    marks, series, bands = checkpoints(samples[0].instance.evaluations), [], []
    for sample in samples:
        paths = [
            list(map(sample.measure, o.progress)) for o in sample.outcomes.values() if o.progress
        ]
        low, middle, high = _drawn(sample, _quartiles(paths or [[math.nan] * len(marks)]))
        series.append(Series(sample.entrant.label, marks, middle))
        bands.append(Band(sample.entrant.label, marks, low, high))
    label, logged = _axis(samples[0])
    logged = logged and any(np.isfinite(each.y).any() for each in series)
    return Plot(
        x_label=f"Evaluations: {samples[0].instance.label}",
        y_label=label,
        series=series,
        bands=bands,
        log_y=logged,
    )


def _boxes(samples: Sequence[Sample]) -> Boxes:
    label, logged = _axis(samples[0])
    drawn = {each.entrant.label: _drawn(each, each.values).tolist() for each in samples}
    return Boxes(
        x_label=f"{label}: {samples[0].instance.label}", y_label="", samples=drawn, log_x=logged
    )


def _diversity(sample: Sample) -> Plot | None:
    outcomes, marks = sample.outcomes.values(), checkpoints(sample.instance.evaluations)
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.diversity)
    series = [
        Series(
            name, marks, _quartiles([o.diversity[name] for o in outcomes if name in o.diversity])[1]
        )
        for name in names
    ]
    if not series:
        return None
    # One legend serves all panels, so a panel names its own groups.
    own = [
        replace(each, label=rank)
        for each, rank in zip(series, ("All", "First group", "Second group"), strict=False)
    ]
    groups = f": {', '.join([*names][1:3])}" * (len(names) > 1)
    return Plot(x_label=sample.entrant.label + groups, y_label="", series=own)


def _quartiles(paths: Sequence[Sequence[float | None]]) -> Matrix:
    with warnings.catch_warnings(action="ignore"):  # Early on, no run may have a value.
        return np.asarray(np.nanpercentile(np.array(paths, dtype=float), [25, 50, 75], axis=0))
