"""The report's account of the search: how it converged, and how to repeat it."""

import math
from itertools import accumulate

import numpy as np

from psoapps.core.blocks import Cell, Command, Level, Plot, Section, Series, Span, Table, Text
from psoapps.core.errors import CodeError
from psoapps.core.problem import Problem
from psoapps.core.result import Result, Step, Stop, run_statistics
from psoapps.engine import AUTO
from psoapps.inference.result import FitResult
from psoapps.report.sections.box import box_remark
from psoapps.report.sections.wording import counted, label

_STEP_MEANINGS = {
    "starts": "points that the problem suggests",
    "start": "descents from the given start, and from points near it",
    "relaxation": "descents with the variables treated as continuous",
    "mirror codes": "jumps and descents among the codes that read the same backwards",
    "tabu": "tabu search over single moves, from roundings and the best points",
    "annealing": "simulated annealing, with insertions, swaps and reversals of the order",
    "enumeration": "every possible order",
    "exchange": "swaps of one measurement for the best other, from many starts",
    "sample": "points spread evenly over the ranges",
    "surrogate": "points chosen by a swarm on surrogate models of all earlier points",
    "refine": "points chosen by a swarm on surrogate models of all earlier points",
    "descents": "local solver, from random starts",
    "scans": "each variable alone over its range, in search of a second minimum",
    "polish": "local solver, from the search's best point",
    "sweep": "scans along each variable, with their local minima combined",
    "hops": "jumps to nearby local minima, each followed by a descent",
    "guesses": "terms from regressions on the data's integrals, each choice then simulated",
    "moves": "terms added, dropped and swapped, each choice then simulated",
    "hidden states": "short searches, each from another guess at a hidden state",
    "swarm": "a swarm over choices of terms",
    "joining": "the best models again, over longer intervals of time",
    "ordinary fit": "global search, without the errors in x",
    "pooled fit": "global search for one set of values that suits all subjects",
    "approximation": "descents of a rough marginal likelihood, from several starts",
    "quadrature": "descents of the marginal likelihood, with ever more nodes",
    "highs": "the problem as a linear one, solved by HiGHS",
    "branch and bound": "linear relaxations, solved by HiGHS, with a descent from each solution",
    "interior point": "descents with exact derivatives, from varied starts",
    "bisection": "ranges of integers halved, and dropped where interval arithmetic rules them out",
    "dives": "descents with the integers relaxed, and rounded a few at a time",
    "neighbourhoods": "part of a good design fixed, and the rest solved by branch and bound",
    "nominal": "the search without scatter",
    "sampling": "samples of the scatter, which correct the approximation",
    "reliable": "global search, with each rule at its design points or on a fixed sample",
    "correction": "local solver, on the corrected approximation",
    "check": "fresh samples of the scatter",
    "explanation": "samples for Sobol' indices",
    "design points": "runs where a model of the simulator puts the likeliest failures",
    "validation": "fresh runs that test the model of the simulator",
    "smoothing": "runs chosen on a Gaussian process that smooths the noise",
    "repeats": "fresh calls at the chosen design",
    "finish": "local solver, on and around the best point",
}
_STOP_REASONS = {
    "evaluations": "the budget was spent",
    "time": "the time was up",
    "target": "the target was reached",
    "converged": "it had converged",
    "stalled": "longer searches made no headway",
    "unbounded": "the objective has no best value",
    "exhausted": "only points already evaluated were being proposed",
    "interrupted": "it was interrupted",
    "failed": "evaluations failed",
}
_MOST_LISTED_STEPS, _ENOUGH_FOR_EVIDENCE = 8, 3
_USUAL_FAILED_SHARE = 0.5  # A fit tries extreme parameters, but most trials should work.
_LOG_SCALE_FROM = 100  # The axis is logarithmic if the objective changes by this factor.


def account(result: Result) -> list[str]:
    """Say what the search spent, which stage found the answer, and how sure that answer is."""
    stop = next(run.stop for run in result.runs if run.seed == result.seed)
    effort = (
        f"{result.algorithm} (seed {result.seed}) used {counted(result.evaluations, 'evaluation')} "
        f"in {result.seconds:.2f} s, and stopped because {_STOP_REASONS[stop]}."
    )
    if result.failed_evaluations:
        effort += f" {_failures(result)}"
    if math.isnan(result.objective):
        return [effort, *filter(None, [box_remark(result)])]
    remarks = [box_remark(result), _credit(result), _confidence(result, stop), _spread(result)]
    return [effort, *filter(None, remarks)]


def _failures(result: Result) -> str:
    failed = result.failed_evaluations
    fitted = isinstance(result, FitResult) and not math.isnan(result.objective)
    if fitted and failed < _USUAL_FAILED_SHARE * result.evaluations:
        return (
            f"It skipped {counted(failed, 'trial')} at which the model could not be computed, "
            "which is normal."
        )
    return f"{failed:,} of them failed, or gave NaN or infinity."


def _credit(result: Result) -> str:
    """Say what a named algorithm reached alone, so that it isn't credited with refinement."""
    if result.algorithm == AUTO or not (result.refine and result.feasible):
        return ""
    if len(result.stages) > 1 and result.stages[0].name != result.algorithm:
        return ""  # It searched another problem, which guided a descent on this one.
    if len(result.stages) == 1:
        return "The run ended before refinement began."
    search, run = result.stages[0], _best_run(result)
    ending = (row for row in result.history if row.evaluations == search.evaluations)
    if not next(row for row in ending if row.run == run).feasible:
        return f"Alone, {search.name} found nothing feasible. Refinement did."
    first = " in its first round" if len(result.stages) > 2 else ""
    return (
        f"Alone, {search.name} reached {search.objective:.4g}{first}, after "
        f"{counted(search.evaluations, 'evaluation')}. With refinement, the run reached "
        f"{result.objective:.4g}."
    )


def _best_run(result: Result) -> int:
    numbers = list(dict.fromkeys(row.run for row in result.history))
    position = [each.seed for each in result.runs].index(result.seed)
    return numbers[position] if len(numbers) == len(result.runs) else 1 + position


def _confidence(result: Result, stop: Stop) -> str:
    if stop in ("target", "unbounded", "interrupted", "failed") or not result.feasible:
        return ""
    if result.details.get("proven") or not all(check.agrees for check in result.checks):
        return ""
    if result.algorithm == AUTO and not (result.agreement and result.agreement.restarts):
        wanted = {"evaluations": "a larger --evals", "time": "more --time"}.get(stop)
        wanted = wanted or ("more --time" if result.agreement else None)
        return f"This is no proof of the optimum; {wanted} may improve it." if wanted else ""
    if result.agreement is None:
        advice = "One run may miss the global optimum; --runs 5 shows whether others agree."
        return advice if len(result.runs) == 1 else ""
    restarts, agreeing = result.agreement.restarts, result.agreement.agreeing
    tally = f"{agreeing} of {restarts} independent restarts ended at this value"
    if stop == "stalled":
        return (
            "Some parameters have almost no effect here, and the model misses the data's pattern, "
            "so restarts that end here are no evidence that it is the best. Check the model, its "
            "bounds and its starts."
        )
    if stop == "converged" and agreeing < restarts and agreeing < _ENOUGH_FOR_EVIDENCE:
        return f"Only {tally}, so a better one may exist. Try other seeds, or give a `start`."
    if stop == "converged":
        return f"{tally}: strong evidence, though no proof, that it is the best."
    more = "a larger --evals" if stop == "evaluations" else "more --time"
    if agreeing > 1:
        return f"{tally}: some evidence that it is the best. For more, give {more}."
    return f"No second restart confirmed this value, so {more} may improve it."


def _spread(result: Result) -> str:
    finished = [run for run in result.runs if run.stop != "interrupted"]
    if len(finished) < 2 or result.stop == "unbounded":
        return ""
    feasible = [run for run in finished if run.feasible]
    text = f"This is the best of {len(finished)} finished runs"
    if len(feasible) < len(finished):
        text += f", of which {len(feasible)} found a feasible point"
    if len(feasible) < 2:
        return f"{text}."
    mean, sd, least, most = run_statistics(feasible)
    return f"{text}: mean {mean:.6g}, standard deviation {sd:.2g}, from {least:.6g} to {most:.6g}."


def cut_short(stop: Stop, error: CodeError | None = None) -> list[str]:
    """Return a warning if the user's code or the user ended the search."""
    if error:
        text = f"{error} It raised {type(error.__cause__).__name__}: {error.__cause__}"
    elif stop == "interrupted":
        text = "The run was interrupted"
    else:
        return []
    return [f"{text.rstrip('.')}. This is the best found so far."]


def search_sections(result: Result, problem: Problem | None = None) -> list[Section]:
    if math.isnan(result.objective):
        return []
    plot, table = convergence_plot(result, problem), _steps_table(_steps(result))
    convergence = Section("Convergence", [plot, table])
    return [convergence, _runs_section(result)] if len(result.runs) > 1 else [convergence]


def _steps(result: Result) -> list[Step]:
    return [step for stage in result.stages for step in stage.steps or [stage]]


def convergence_plot(result: Result, problem: Problem | None = None) -> Plot:
    run, steps = _best_run(result), _steps(result)
    any_feasible = any(row.feasible for row in result.history if row.run == run)
    rows = [row for row in result.history if row.run == run and (row.feasible or not any_feasible)]
    objectives = np.array([row.objective for row in rows])
    ends = list(accumulate(step.evaluations for step in steps))
    positive = objectives[objectives > 0]
    log_y = bool(not (objectives < 0).any() and positive.size)
    log_y = log_y and positive.max() > _LOG_SCALE_FROM * positive.min()
    known = problem.best_known if problem else None
    shown = known is not None and (known.value > 0 or not log_y)
    kind = "Best feasible" if any_feasible else "The least infeasible point's"
    kind = kind if result.constraints else "Best"
    return Plot(
        name="convergence",
        caption=f"{kind} objective so far. The shading shows which stage was running.",
        x_label="Evaluations",
        y_label=label("Objective", problem.unit if problem else ""),
        series=[Series("Best so far", [row.evaluations for row in rows], objectives, "steps")],
        levels=[Level("Best known", known.value)] if known and shown else [],
        spans=[Span(s.name, end - s.evaluations, end) for s, end in zip(steps, ends, strict=True)],
        log_y=log_y,
    )


def _steps_table(steps: list[Step]) -> Table:
    caption = "The objective is the best of the run when each stage ended."
    if len(steps) > _MOST_LISTED_STEPS:
        shown = [f"{step.objective:.7g}" for step in steps]
        gained = [step for i, step in enumerate(steps) if i == 0 or shown[i] != shown[i - 1]]
        caption += f" {len(steps) - len(gained)} stages that gained nothing are left out."
        steps = gained
    rows: list[list[Cell]] = [
        [s.name, _STEP_MEANINGS.get(s.name, "global search"), f"{s.evaluations:,}", s.objective]
        for s in steps
    ]
    return Table(["Stage", "What it does", "Evaluations", "Objective"], rows, caption)


def _runs_section(result: Result) -> Section:
    rows: list[list[Cell]] = [
        [run.seed, run.objective, "yes" if run.feasible else "no", f"{run.evaluations:,}", run.stop]
        for run in result.runs
    ]
    columns = ["Seed", "Objective", "Feasible", "Evaluations", "Stop"]
    best = [run.seed for run in result.runs].index(result.seed)
    return Section("All runs", [Table(columns, rows, "Each seed repeats its run alone.", best)])


def repeat_section(result: Result, built_in_python: bool = False) -> Section:
    versions = ", ".join(f"{name} {number}" for name, number in result.versions.items())
    note = f"On the same kind of machine, with {versions}, this gives the same answer."
    if any(run.stop in ("time", "interrupted") for run in result.runs):
        note = (
            f"With {versions}, this follows the same path. It may end at another point on it, "
            "since this run was ended by the clock or by hand."
        )
    if built_in_python:
        note += " The problem was built in Python, so put FILE.py:NAME in place of its name."
    return command_section(result.command, note)


def command_section(command: str, *notes: str) -> Section:
    return Section("Repeat this run", [Command(command), *map(Text, notes)])
