"""The report's account of an expensive problem's evaluations, and their table."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.blocks import Block, Cell, Explanation, Plot, Section, Series, Table, Text
from psoapps.core.problem import Problem
from psoapps.engine.journal import Journal, Record
from psoapps.engine.verify import PASSING_MARGIN, margins_of
from psoapps.workflows.narrative.wording import counted

EVALUATIONS = "evaluations.csv"
_MOST_CAUSES, _MOST_DRAWN = 8, 5_000
_OWN_COLUMNS = ("evaluation", "seed", "objective", "feasible", "seconds", "failure", "log")


def with_evaluations(
    explanation: Explanation, problem: Problem, journal: Journal, diverged: bool
) -> Explanation:
    records, simulation = list(journal.records.values()), problem.simulation
    assert simulation is not None
    assert simulation.calls is not None
    rows = np.array([[*each.trial.values, *simulation.calls.row(each.trial)] for each in records])
    outputs = problem.evaluate(rows)
    objectives, several = outputs.objective, outputs.objectives
    passes = (margins_of(problem, outputs) >= PASSING_MARGIN).all(axis=1)
    feasible = np.isfinite(objectives) & passes

    failed = [each for each in records if each.trial.failure]
    seconds = sum(each.trial.seconds for each in records)
    text = f"The simulator ran {counted(len(records), 'time')}, for {seconds:,.1f} s in all."
    if journal.inherited:
        text += f" {journal.inherited:,} of those were taken from the journal."
    blocks: list[Block] = [Text(f"{text} {EVALUATIONS} lists them.")]
    if feasible.any():
        blocks.append(_plot(problem, objectives, feasible))
    if failed:
        blocks.append(_causes(failed))
    note = (
        "The resumed search left its earlier path, as it does with another budget, seed, algorithm "
        "or version. All earlier evaluations were kept, and count towards the budget."
    )
    return replace(
        explanation,
        lead=[*explanation.lead, *[Text(note, "warning")] * diverged, *_first_failure(failed)],
        sections=[*explanation.sections, Section("Evaluations", blocks)],
        details={
            **explanation.details,
            "journal": {
                "evaluations": len(records),
                "resumed": journal.inherited,
                "failed": len(failed),
            },
        },
        attachments={
            **explanation.attachments,
            EVALUATIONS: _table(
                problem,
                records,
                (objectives[:, None] if several is None else several).tolist(),
                feasible.tolist(),
            ),
        },
    )


def _plot(problem: Problem, objectives: Vector, feasible: Mask) -> Plot:
    numbers, stride = np.arange(1, len(objectives) + 1), 1 + len(objectives) // _MOST_DRAWN
    shown = objectives[np.isfinite(objectives)]
    kinds = (
        ("Feasible", feasible, False),
        ("Infeasible", ~feasible & np.isfinite(objectives), True),
    )
    return Plot(
        name="evaluations",
        caption="The objective at each point that was evaluated.",
        x_label="Evaluation",
        y_label=f"{problem.goal} ({problem.unit})" if problem.unit else problem.goal,
        series=[
            Series(label, numbers[own][::stride], objectives[own][::stride], "points", muted)
            for label, own, muted in kinds
            if own.any()
        ],
        log_y=bool(shown.min() > 0 and shown.max() > 30 * shown.min()),
    )


def _first_failure(failed: list[Record]) -> list[Text]:
    return [
        Text(f"The first point to fail did so since {each.trial.failure}. See {each.log_name}.")
        for each in failed[:1]
    ]


def _causes(failed: list[Record]) -> Table:
    causes = defaultdict(list)
    for each in failed:
        causes[each.trial.failure].append(each)
    commonest = sorted(causes.items(), key=lambda pair: -len(pair[1]))[:_MOST_CAUSES]
    rows: list[list[Cell]] = [[cause, len(own), own[0].log_name] for cause, own in commonest]
    return Table(["Why it failed", "Points", "The first one's log"], rows)


def _table(
    problem: Problem, records: list[Record], objectives: list[list[float]], feasible: list[bool]
) -> Table:
    names = problem.space.names
    outputs = list(
        dict.fromkeys(
            n for each in records for n, x in each.trial.outputs.items() if isinstance(x, float)
        )
    )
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
            *objective,
            passes,
            *(
                x if isinstance(x := each.trial.outputs.get(name), float) else math.nan
                for name in outputs
            ),
            round(each.trial.seconds, 4),
            each.trial.failure,
            each.log_name * bool(each.trial.failure),
        ]
        for each, objective, passes in zip(records, objectives, feasible, strict=True)
    ]
    return Table(header, rows)
