"""The report's account of the search: how it converged, and how to repeat it."""

from itertools import accumulate

import numpy as np

from psoapps.core.blocks import (
    Block,
    Cell,
    Command,
    Level,
    Plot,
    Section,
    Series,
    Span,
    Table,
    Text,
)
from psoapps.core.problem import Problem
from psoapps.core.result import Result, Step

_STEP_MEANINGS = {
    "polish": "local solver, from the search's best point",
    "hops": "jumps to nearby valleys, each followed by a descent",
    "finish": "local solver, on and around the best point",
}
_STOP_REASONS = {
    "evaluations": "the budget was spent",
    "time": "the time was up",
    "target": "the target was reached",
    "converged": "more search had stopped bringing anything better",
    "exhausted": "only points already evaluated were being proposed",
    "interrupted": "it was interrupted",
    "failed": "every evaluation had failed",
}
_MOST_LISTED_STEPS = 16
_LOG_SCALE_FROM = 100  # The ratio of the first objective to the last.


def effort(result: Result) -> str:
    """What the run spent and why it ended, in a sentence or two."""
    text = (
        f"{result.algorithm} (seed {result.seed}) used {result.evaluations:,} evaluations in "
        f"{result.seconds:.2f} s, and stopped because {_STOP_REASONS[result.stop]}."
    )
    if result.failed_evaluations and result.stop != "failed":
        text += f" {result.failed_evaluations:,} evaluations failed."
    if result.agreement is not None and result.feasible:
        restarts, agreeing = result.agreement.restarts, result.agreement.agreeing
        if agreeing > 1:
            text += f" {agreeing} of its {restarts} independent restarts ended at this value."
        else:
            text += " No second restart confirmed this value, so a larger --evals may improve it."
    return text


def credit(result: Result) -> list[str]:
    """What a named algorithm reached alone, so that refinement's gain is not put down to it."""
    if result.agreement is not None or len(result.stages) != 2 or not result.feasible:
        return []
    search = result.stages[0]
    return [
        f"Alone, {search.name} reached {search.objective:.4g} in {search.evaluations:,} "
        f"evaluations. Refinement took it from there to {result.objective:.4g}."
    ]


def spread(result: Result) -> str:
    objectives = [run.objective for run in result.runs if run.feasible]
    text = f"This is the best of {len(result.runs)} runs"
    if len(objectives) < len(result.runs):
        text += f", of which {len(objectives)} found a feasible point"
    if len(objectives) < 2:
        return f"{text}."
    return (
        f"{text}: mean {np.mean(objectives):.6g}, standard deviation "
        f"{np.std(objectives, ddof=1):.2g}, from {min(objectives):.6g} to {max(objectives):.6g}."
    )


def convergence_section(problem: Problem, result: Result) -> Section:
    steps = [step for stage in result.stages for step in stage.steps or [stage]]
    blocks: list[Block] = [Text(effort(result))]
    if result.stop != "failed" and steps:
        blocks += [_convergence_plot(problem, result, steps), _steps_table(steps)]
    return Section("Convergence", blocks)


def _convergence_plot(problem: Problem, result: Result, steps: list[Step]) -> Plot:
    run = 1 + [each.seed for each in result.runs].index(result.seed)
    rows = [row for row in result.history if row.run == run and row.feasible == result.feasible]
    objectives = np.array([row.objective for row in rows])
    ends = list(accumulate(step.evaluations for step in steps))
    positive = objectives[objectives > 0]
    log_y = bool(not (objectives < 0).any() and positive.size)
    log_y = log_y and positive.max() > _LOG_SCALE_FROM * positive.min()
    known = problem.best_known
    shown = known is not None and (known.value > 0 or not log_y)
    kind = "Best feasible" if problem.constraints and result.feasible else "Best"
    return Plot(
        name="convergence",
        caption=f"{kind} objective so far. The shading shows which stage was running.",
        x_label="Evaluations",
        y_label="Objective",
        series=[Series("Best so far", [row.evaluations for row in rows], objectives, "steps")],
        levels=[Level("Best known", known.value)] if known and shown else [],
        spans=[Span(s.name, end - s.evaluations, end) for s, end in zip(steps, ends, strict=True)],
        log_y=log_y,
    )


def _steps_table(steps: list[Step]) -> Table:
    caption = "The objective is the best of the run when each stage ended."
    if len(steps) > _MOST_LISTED_STEPS:
        before = [None, *(step.objective for step in steps)]
        gained = [s for s, last in zip(steps, before, strict=False) if s.objective != last]
        caption += f" {len(steps) - len(gained)} stages that gained nothing are left out."
        steps = gained
    rows: list[list[Cell]] = [
        [s.name, _STEP_MEANINGS.get(s.name, "global search"), f"{s.evaluations:,}", s.objective]
        for s in steps
    ]
    return Table(["Stage", "What it does", "Evaluations", "Objective"], rows, caption)


def runs_section(result: Result) -> Section:
    rows: list[list[Cell]] = [
        [run.seed, run.objective, "yes" if run.feasible else "no", f"{run.evaluations:,}", run.stop]
        for run in result.runs
    ]
    columns = ["Seed", "Objective", "Feasible", "Evaluations", "Stop"]
    best = [run.seed for run in result.runs].index(result.seed)
    table = Table(columns, rows, "Each seed repeats its run alone.", highlight=best)
    return Section("All runs", [Text(spread(result)), table])


def repeat_section(result: Result) -> Section:
    versions = ", ".join(f"{name} {number}" for name, number in result.versions.items())
    note = f"On the same kind of machine, with {versions}, this gives the same answer."
    if any(run.stop in ("time", "interrupted") for run in result.runs):
        note = (
            f"With {versions}, this follows the same path. It may end at another point on it, "
            "since this run was ended by the clock or by hand."
        )
    return Section("Repeat this run", [Command(result.command), Text(note)])
