"""The report's account of an expensive problem's evaluations, and their table."""

import math
from collections import defaultdict

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.blocks import Block, Cell, Explanation, Plot, Section, Series, Table, Text
from psoapps.core.problem import Problem
from psoapps.engine.evaluation_log import EvaluationLog
from psoapps.engine.journal import Record
from psoapps.report.folder import EVALUATIONS
from psoapps.report.sections.wording import counted, label

_MOST_CAUSES, _MOST_DRAWN = 8, 5_000
_DIVERGED = (
    "The resumed search left its earlier path, as it does with another budget, seed, algorithm or "
    "version. All earlier evaluations were kept, and count towards the budget."
)
_OWN_COLUMNS = ("evaluation", "seed", "objective", "feasible", "seconds", "failure", "log")


def with_evaluations(
    explanation: Explanation, problem: Problem, log: EvaluationLog, diverged: bool
) -> Explanation:
    """Add the section and the table. `diverged` means a resumed search left its earlier path."""
    times = counted(len(log.records), "time")
    text = f"The simulator ran {times}, for {log.seconds:,.1f} s in all."
    if log.resumed:
        text += f" {log.resumed:,} of those were taken from the journal."
    lead, blocks = [], list[Block]([Text(f"{text} {EVALUATIONS} lists them.")])
    if diverged:
        lead.append(Text(_DIVERGED, "warning"))
    if log.feasible.any():
        blocks.append(_plot(problem, log.objectives[:, 0], log.feasible))
    if failed := log.failed:
        cause, name = failed[0].trial.failure, failed[0].log_name
        lead.append(Text(f"The first point to fail did so because {cause}. See {name}."))
        blocks.append(_causes(failed))
    table = _table(problem, log)
    return explanation.extended(lead, [Section("Evaluations", blocks)], {EVALUATIONS: table})


def _plot(problem: Problem, objectives: Vector, feasible: Mask) -> Plot:
    x, stride = np.arange(1, len(objectives) + 1), 1 + len(objectives) // _MOST_DRAWN
    finite = np.isfinite(objectives)
    shown, kinds = objectives[finite], {"Feasible": feasible, "Infeasible": finite & ~feasible}
    series = [
        Series(kind, x[own][::stride], objectives[own][::stride], "points", kind != "Feasible")
        for kind, own in kinds.items()
        if own.any()
    ]
    return Plot(
        name="evaluations",
        caption="The objective at each point that was evaluated.",
        x_label="Evaluation",
        y_label=label(problem.goal, problem.unit),
        series=series,
        log_y=bool(shown.min() > 0 and shown.max() > 30 * shown.min()),
    )


def _causes(failed: list[Record]) -> Table:
    causes = defaultdict(list)
    for each in failed:
        causes[each.trial.failure].append(each)
    commonest = sorted(causes.items(), key=lambda pair: -len(pair[1]))[:_MOST_CAUSES]
    rows: list[list[Cell]] = [[cause, len(own), own[0].log_name] for cause, own in commonest]
    return Table(["Why it failed", "Points", "The first one's log"], rows)


def _table(problem: Problem, log: EvaluationLog) -> Table:
    names, trials = problem.space.names, [each.trial for each in log.records]
    numbers = [{n: x for n, x in t.outputs.items() if isinstance(x, float)} for t in trials]
    outputs = dict.fromkeys(name for each in numbers for name in each)
    chosen = len(problem.space.chosen)  # The random inputs follow the variables.
    header = [
        *_OWN_COLUMNS[:2],
        *(f"variable.{name}" if name in _OWN_COLUMNS else name for name in names),
        *([f"objective.{each.name}" for each in problem.objectives] or ["objective"]),
        "feasible",
        *(f"output.{name}" if name in (*_OWN_COLUMNS, *names) else name for name in outputs),
        *_OWN_COLUMNS[4:],
    ]
    rows: list[list[Cell]] = [
        [
            each.number,
            each.seed,
            *problem.space.present(np.array(each.trial.values)).values(),
            *each.trial.values[chosen:],
            *log.objectives[row].tolist(),
            bool(log.feasible[row]),
            *(numbers[row].get(name, math.nan) for name in outputs),
            round(each.trial.seconds, 4),
            each.trial.failure,
            each.log_name if each.trial.failure else "",
        ]
        for row, each in enumerate(log.records)
    ]
    return Table(header, rows)
