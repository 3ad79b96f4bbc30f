"""Explains an answer whose figures are estimates: of a noisy problem, or of one with scatter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from psoapps.core.arrays import Mask, Vector
from psoapps.core.blocks import Check, Explanation
from psoapps.core.errors import RunError
from psoapps.core.observer import Observer
from psoapps.core.problem import Problem, Readings
from psoapps.core.result import Answer
from psoapps.engine.budget import Limits, Stopped, timed_budget
from psoapps.engine.front import objective_signs
from psoapps.engine.gaussian.surface import non_dominated
from psoapps.engine.interrupts import Interruption
from psoapps.engine.multiobjective.analysis import FrontAnalysis, describe_front
from psoapps.engine.noise.repeats import NoisyOutcome
from psoapps.engine.noise.search import repeat_design
from psoapps.engine.postoptimal.analysis import DesignAnalysis
from psoapps.engine.reliability.outcome import ReliableOutcome, design_of, holding
from psoapps.engine.reliability.run import assess_design
from psoapps.engine.verify import Design, Verified, to_digits
from psoapps.report.sections.checks import explain_failure
from psoapps.report.sections.design import explain_design
from psoapps.report.sections.front import explain_front
from psoapps.report.sections.noise import with_repeats
from psoapps.report.sections.reliability import explain_unchecked, with_reliability

# What `evaluate` spends on the user's code by default.
_SCATTER_SAMPLES, _NOISE_REPEATS, _SLOW_CALLS_PER_INPUT, _SECONDS = 50_000, 1_000, 10, 20.0
_ACTIVE_SHARE = 1 / 3  # A rule is active if it uses this much of its allowed chance of failure.

Explained: TypeAlias = tuple[Answer, Explanation, tuple[dict[str, Any], ...]]  # With front.csv.

_PRINTED_DIGITS = 8  # Further digits are far below any tolerance or noise. result.json has all.


def answer_under_scatter(
    problem: Problem, outcome: ReliableOutcome, evaluations: int | None = None
) -> Explained:
    """Explain sampled designs. `evaluations` are those of the search, if one chose them."""
    designs = [design_of(problem, each) for each in outcome.checks]
    design, details, rows = designs[outcome.main], outcome.details(problem), []
    if design.failed:
        return _failure(problem, design)
    if problem.objectives and evaluations and design.feasible:
        tails = np.array([1 - (each.reliability or np.nan) for each in problem.constraints])
        failures = np.array([[x.value for x in each.joint_failures] for each in outcome.checks])
        front = _front(problem, designs, failures > _ACTIVE_SHARE * tails)
        front = replace(front, nominal=outcome.nominal_front)
        explanation, details = explain_front(front, evaluations), details | front.details
        name = "reliability.any" if "reliability" in front.rows[0] else "reliability"
        chances = (holding(each.any_failure).value for each in outcome.checks)
        rows = [row | {name: chance} for row, chance in zip(front.rows, chances, strict=True)]
        answer = design.answer(problem, details=details)
    else:
        answer, explanation = _design(problem, design, outcome.readings(problem), details)
    return answer, with_reliability(explanation, problem, outcome, bool(evaluations)), tuple(rows)


def estimate_design(
    problem: Problem, values: Vector, limits: Limits, observer: Observer
) -> Explained:
    """Sample a design that the user gave. The limits are on the calls of the user's code."""
    calls = 0
    if problem.simulation is not None:
        inputs = problem.uncertainty.dimension if problem.uncertainty else 0
        usual = _SCATTER_SAMPLES if inputs else _NOISE_REPEATS
        if problem.expensive:
            usual = _SLOW_CALLS_PER_INPUT * (inputs + 1)
        seconds = limits.seconds or (None if limits.evaluations or problem.expensive else _SECONDS)
        calls = Limits(limits.evaluations or usual, seconds).calls_allowed(problem)
    with timed_budget(Limits(None), Interruption(), observer.compiling) as budget:
        try:
            if problem.uncertainty:
                found = answer_under_scatter(problem, assess_design(problem, values, budget, calls))
            else:
                found = noisy_answer(problem, repeat_design(problem, values, budget, calls))
        except Stopped:
            raise RunError(
                f"too few of {budget.spent:,} calls worked to assess this design. Check the "
                "simulator near it, or give a larger --evals."
            ) from None
        finally:
            if problem.simulation is not None:
                problem.simulation.abandon()
    return replace(found[0], check_evaluations=budget.spent), *found[1:]


def unchecked_answer(problem: Problem, design: Design, at_a_limit: bool) -> Explained:
    """Return the nominal optimum of a run that ended before it could assess anything."""
    answer, explanation = _design(problem, design, None, {})
    return replace(answer, feasible=False), explain_unchecked(explanation, at_a_limit), ()


def noisy_answer(
    problem: Problem, outcome: NoisyOutcome, evaluations: int | None = None
) -> Explained:
    pairs = [(each, each.design(problem)) for each in outcome.designs]
    feasible = [pair for pair in pairs if pair[1].feasible]
    if problem.objectives and evaluations and feasible:
        signs = objective_signs(problem)
        scores = np.array([list(design.objectives.values()) for _, design in feasible]) * signs
        on_front = non_dominated(scores)
        kept = [feasible[k] for k in scores[:, 0].argsort() if on_front[k]]
        active = np.array([[x.low < 0 for x in each.slacks] for each, _ in kept], dtype=bool)
        front = _front(problem, [design for _, design in kept], active)
        (main, design), rows = kept[front.knee], front.rows
        noise = main.record(problem) | {"front": [each.record(problem) for each, _ in kept]}
        answer = design.answer(problem, details=front.details | {"noise": noise})
        explanation = explain_front(front, evaluations)
    else:
        (main, design), rows = pairs[0], ()
        if design.failed:
            return _failure(problem, design)
        readings = problem.readings(main.simulated) if problem.readings else None
        answer, explanation = _design(problem, design, readings, {"noise": main.record(problem)})
    return answer, with_repeats(explanation, problem, outcome, main, bool(evaluations)), rows


def _design(
    problem: Problem, design: Design, readings: Readings | None, details: dict[str, Any]
) -> tuple[Answer, Explanation]:
    printed = replace(design, values=to_digits(problem, design.values, _PRINTED_DIGITS))
    analysis = DesignAnalysis(problem, design, Verified(printed, []), readings)
    return design.answer(problem, details=analysis.details | details), explain_design(analysis)


def _front(problem: Problem, designs: Sequence[Design], active: Mask) -> FrontAnalysis:
    """`active` marks the margins that are only an allowance for error, and so count as none."""
    values = np.array([each.values for each in designs])
    objectives = np.array([list(each.objectives.values()) for each in designs])
    margins = np.array([each.constraint_margins(problem) for each in designs])
    margins = np.where(active, np.minimum(margins, 0), margins)
    check = Check("Designs that are feasible by fresh samples", len(designs), len(designs), True)
    return describe_front(problem, values, objectives, margins, check)


def _failure(problem: Problem, design: Design) -> Explained:
    reason = "the objective is NaN or infinite in too many samples of this design"
    return design.answer(problem), explain_failure(reason), ()
