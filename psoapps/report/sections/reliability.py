"""The report's account of a design under scatter: its chances of failure, and their causes."""

import math
from dataclasses import replace

import numpy as np

from psoapps.core.blocks import (
    Block,
    Cell,
    Explanation,
    KeyFigure,
    Plot,
    Section,
    Series,
    Table,
    Text,
)
from psoapps.core.estimate import IntervalEstimate
from psoapps.core.problem import Constraint, Problem
from psoapps.engine.reliability.assessment import UNKNOWN_CHANCE, Assessment
from psoapps.engine.reliability.outcome import ReliableOutcome, design_of
from psoapps.engine.verify import Design
from psoapps.report.sections.plots import panels
from psoapps.report.sections.wording import (
    condensed,
    counted,
    in_words,
    label,
    percent,
    with_interval,
    with_unit,
)

_MOST_RULES, _MOST_VARIABLES, _MOST_INPUTS, _MOST_COLUMNS, _BINS = 40, 40, 15, 6, 30
_RARE = 1e-12


def with_reliability(
    explanation: Explanation, problem: Problem, outcome: ReliableOutcome, searched: bool
) -> Explanation:
    """Add the chances of failure. `searched` means that a search chose the design."""
    check, design = outcome.check, design_of(problem, outcome.check)
    sections = [
        *([_beside_the_nominal(problem, outcome, outcome.nominal)] if outcome.nominal else []),
        *_failures(problem, outcome),
        *_causes(problem, outcome),
    ]
    figures = []
    if not problem.objectives:
        value = with_unit(f"{design.objective:.6g}", problem.unit)
        figures.append(KeyFigure(_goal(problem).capitalize(), value))
    if (price := outcome.price(problem)) is not None and design.feasible:
        figures.append(KeyFigure("Price of reliability", _price(problem, outcome, price)))
    if problem.constraints:
        title = _at_the_knee("Chance that any limit fails", outcome)
        figures.append(KeyFigure(title, _chance(check.any_failure)))
    warnings = [Text(text, "warning") for text in _warnings(problem, outcome, design, searched)]
    plain = [Text(text) for text in _findings(problem, outcome, design, searched)]
    return replace(
        explanation,
        headline=_headline(problem, outcome, design, searched, explanation.headline),
        lead=[*warnings, *plain, *explanation.lead],
        key_figures=[*explanation.key_figures, *figures],
        sections=[*explanation.sections[:1], *sections, *explanation.sections[1:]],
    )


def explain_unchecked(explanation: Explanation, at_a_limit: bool) -> Explanation:
    text = (
        "The run ended before any design's reliability could be estimated. The design below "
        "ignores the scatter."
    )
    if at_a_limit:
        text += " Give a larger --evals, or more --time."
    headline = "No reliable design yet: the scatter was not assessed"
    return replace(explanation, headline=headline, lead=[Text(text, "warning")])


def _at_the_knee(title: str, outcome: ReliableOutcome) -> str:
    """Say which design a title is about, if the answer is a front."""
    return f"{title} at the knee" if len(outcome.checks) > 1 else title


def _goal(problem: Problem, number: int = 0) -> str:
    assert problem.uncertainty is not None
    name = problem.objectives[number].name if problem.objectives else problem.goal
    if (quantile := problem.uncertainty.quantiles[number]) is None:
        return f"mean {name}"
    return f"worst-case {name}" if quantile in (0, 1) else f"{quantile:g} quantile of {name}"


def _chance(found: IntervalEstimate) -> str:
    if found == UNKNOWN_CHANCE:
        return "unknown"
    if found.value > _RARE:
        return f"{100 * found.value:.{3 if found.value >= 1e-4 else 2}g}%"
    return "0" if found.high == 0 else f"under {100 * max(found.high, _RARE):.1g}%"


def _reliability(failure: float) -> str:
    """Write the reliability with enough places to show two digits of the chance of failure."""
    places = 2 + max(math.floor(-math.log10(max(failure, 1e-13))), 1)
    return f"{1 - failure:.{places}f}" if failure else "1"


def _names(problem: Problem, indices: list[int]) -> str:
    names = dict.fromkeys(
        problem.constraints[k].joint or problem.constraints[k].name for k in indices
    )
    return in_words(condensed(list(names)))


def _headline(
    problem: Problem, outcome: ReliableOutcome, design: Design, searched: bool, usual: str
) -> str:
    rules, failures = problem.constraints, outcome.check.joint_failures
    goal = f"{_goal(problem)} {with_unit(float(f'{design.objective:.6g}'), problem.unit)}"
    short = [k for k, c in enumerate(rules) if c.reliability and c.name in design.violated]
    if short:
        worst = max(short, key=lambda k: failures[k].value)
        name, reached = _names(problem, [worst]), _reliability(failures[worst].value)
        has = f"holds with a chance of {reached}"
        has = "fails in the worst case" if reached == "1" else has
        if failures[worst] == UNKNOWN_CHANCE:
            return f"Not as reliable as asked: {name} fails in a run at the design's nominal values"
        if searched:
            return f"No design found is as reliable as asked: in the best, {name} {has}"
        return f"Not as reliable as asked: {name} {has}, not {rules[worst].reliability:.12g}"
    if not design.feasible:
        return usual
    if outcome.unconfirmed(problem) or not outcome.fresh or _is_untested(outcome):
        found = usual if problem.objectives else f"a design with {goal}"
        return f"Reliability not confirmed: {found[:1].lower()}{found[1:]}"
    if problem.objectives:
        return usual
    if any(each.reliability for each in rules):
        return f"A design that is as reliable as asked, with {goal}"
    if rules:
        return f"A design that meets every limit at nominal values, with {goal}"
    return f"A design with {goal}"


def _is_untested(outcome: ReliableOutcome) -> bool:
    return outcome.surrogate is not None and bool(np.isnan(outcome.surrogate.errors).any())


def _warnings(
    problem: Problem, outcome: ReliableOutcome, design: Design, searched: bool
) -> list[str]:
    texts, check = [], outcome.check
    more = "Give a larger --evals." if problem.simulation else "Allow it more room, to be sure."
    if doubtful := outcome.unconfirmed(problem):
        least = _reliability(max(doubtful.values()))
        where = " for the weakest design" if len(outcome.checks) > 1 else ""
        if max(doubtful.values()) == 1:
            more = "The simulator's model is too rough. Narrow the bounds, or give more --evals."
        texts.append(
            f"The reliability asked of {_names(problem, sorted(doubtful))} is too high to check "
            f"{'within this budget' if problem.simulation else 'with these samples'}: the check "
            f"shows only that it is at least {least}{where}. {more}"
        )
    if searched and not design.feasible:
        texts.append(
            "This is the most reliable design that was found, with all rules relaxed alike. "
            "Tighten the tolerances, widen the bounds, or ask for less."
            if outcome.given_up
            else "The search ended before it found a design that meets every rule. A larger "
            "--evals, or more --time, may find one."
        )
    if not outcome.fresh:
        texts.append("The run ended before a fresh check, so these are the search's own samples.")
    if _is_untested(outcome):
        texts.append("Too few runs were left to test the simulator's model, so it may be far off.")
    if outcome.surrogate and outcome.surrogate.failed:
        failed = counted(outcome.surrogate.failed, "test run")
        texts.append(f"{failed} near this design failed, which the chances below may understate.")
    if check.undefined:
        texts.append(
            f"In {percent(check.undefined)} of the samples a figure was NaN or infinite. A rule "
            "counts NaN as a failure, and a mean leaves such samples out. Check whether the "
            "scatter reaches values that can't occur, such as a negative size."
        )
    return texts


def _price(problem: Problem, outcome: ReliableOutcome, price: float) -> str:
    assert outcome.nominal is not None
    base, amount = abs(outcome.nominal.nominal[-1]), with_unit(f"{price:.3g}", problem.unit)
    return f"{amount} ({percent(price / base)})" if abs(price) < 10 * base else amount


def _findings(
    problem: Problem, outcome: ReliableOutcome, design: Design, searched: bool
) -> list[str]:
    texts, check, nominal = [], outcome.check, outcome.nominal
    at = " of the knee design" if len(outcome.checks) > 1 else ""
    if problem.constraints:
        texts.append(f"The chance that any limit{at} fails is {_chance(check.any_failure)}.")
    if missed := outcome.often_missed(problem):
        text = f"That includes {_names(problem, missed)}, for which no `reliability` is asked"
        if any(each.reliability for each in problem.constraints):
            text += f"; among the rules that have one it is {_chance(check.any_asked_failure)}"
        texts.append(f"{text}.")
    if nominal and (price := outcome.price(problem)) is not None and design.feasible:
        text = f"Allowing for the scatter costs {_price(problem, outcome, price)}"
        text += " against the nominal optimum"
        failing = f", which fails with a chance of {_chance(nominal.any_failure)}"
        texts.append(f"{text}{failing if problem.constraints else ''}.")
    if causes := outcome.main_cause(problem):
        response, name, share = causes
        what = _response_names(problem)[response]
        texts.append(f"The scatter in {name} matters most: {share:.0%} of the variance of {what}.")
    fresh = " that took no part in the search" if searched and outcome.fresh else ""
    if check.exact:
        texts.append(f"All {counted(check.samples, 'case')} were evaluated.")
    elif model := outcome.surrogate:
        texts.append(
            f"The chances come from a Gaussian process, fitted to {counted(model.fitted, 'run')} "
            "of the simulator."
        )
        if not _is_untested(outcome):
            texts.append(f"Their intervals allow for its errors on {model.tested:,} others.")
    else:
        each = " for each design" if len(outcome.checks) > 1 else ""
        texts.append(f"The check used {counted(check.samples, 'sample')}{each}{fresh}.")
    worst_case = any(c.reliability == 1 for c in problem.constraints)
    if not check.exact and (worst_case or "worst-case" in _goal(problem)):
        texts.append("The worst case is the worst that a search of the ranges found.")
    return [" ".join(texts)]


def _beside_the_nominal(problem: Problem, outcome: ReliableOutcome, nominal: Assessment) -> Section:
    both, sign = (nominal, outcome.check), -problem.sign
    rows: list[list[Cell]] = [
        [
            label(f"Nominal {problem.goal}", problem.unit),
            *(f"{sign * a.nominal[-1]:.6g}" for a in both),
        ],
        [
            label(_goal(problem).capitalize(), problem.unit),
            *(with_interval(a.objectives[0]) for a in both),
        ],
    ]
    if problem.constraints:
        rows.append(["Chance that any limit fails", *(_chance(a.any_failure) for a in both)])
    variables = problem.space.chosen.variables
    for index, each in enumerate(variables if len(variables) <= _MOST_VARIABLES else ()):
        values = (with_unit(each.present(float(f"{a.design[index]:.6g}")), "") for a in both)
        rows.append([label(each.name, each.unit), *values])
    caption = "The nominal optimum is the best design found with every input at its nominal value."
    if outcome.price(problem) is None:
        caption += " Even that one does not meet every limit."
    table = Table(["", "Nominal optimum", "This design"], rows, caption)
    return Section("Beside the nominal optimum", [table])


def _asked(constraint: Constraint) -> str:
    if constraint.reliability is None:
        return "at nominal values"
    return "always" if constraint.reliability == 1 else f"{constraint.reliability:.12g}"


def _failures(problem: Problem, outcome: ReliableOutcome) -> list[Section]:
    check, rules = outcome.check, problem.constraints
    shown = sorted(outcome.riskiest(problem)[:_MOST_RULES])
    joint = [check.joint_failures[k] for k in shown]
    columns: list[tuple[str, list[Cell]]] = [
        ("Limit", [rules[k].name for k in shown]),
        ("Asked", [_asked(rules[k]) for k in shown]),
        ("Reliability", ["" if x == UNKNOWN_CHANCE else _reliability(x.value) for x in joint]),
        ("95% interval", [f"{_reliability(x.high)} to {_reliability(x.low)}" for x in joint]),
        ("Chance of failure", [_chance(check.failures[k]) for k in shown]),
    ]
    if nominal := outcome.nominal:
        columns.append(("At the nominal optimum", [_chance(nominal.failures[k]) for k in shown]))
    caption = "Rare failures are counted by importance sampling around each rule's design point."
    if any(rules[k].joint for k in shown):
        caption += " The two ends of a range share one reliability."
    if len(shown) < len(rules):
        caption += f" These are the riskiest of {len(rules):,}; result.json has them all."
    blocks: list[Block] = [Table.of_columns(columns, caption)] if rules else []
    names = _response_names(problem)
    if plots := [_histogram(problem, outcome, k, names[k]) for k in _telling(problem, outcome)]:
        caption = "How the margins and the objective scatter. A rule fails below a margin of 0."
        blocks.append(panels("scatter", caption, plots))
    title = "Chances of failure" if rules else "The scatter"
    return [Section(_at_the_knee(title, outcome), blocks)] if blocks else []


def _response_names(problem: Problem) -> list[str]:
    goals = [each.name for each in problem.objectives] or [problem.goal]
    return [*(each.name for each in problem.constraints), *goals]


def _telling(problem: Problem, outcome: ReliableOutcome) -> list[int]:
    """Return the responses worth a column or a picture: the riskiest rules, and the objectives."""
    check, rules = outcome.check, len(problem.constraints)
    goals = [k for k in range(rules, len(check.levels)) if check.varies[k]][:2]
    tight = [k for k in outcome.riskiest(problem) if check.varies[k]]
    return [*sorted(tight[: _MOST_COLUMNS - len(goals)]), *goals]


def _histogram(problem: Problem, outcome: ReliableOutcome, response: int, name: str) -> Plot:
    is_rule, series = response < len(problem.constraints), []
    for title, found in (("This design", outcome.check), ("Nominal optimum", outcome.nominal)):
        if found is not None and found.varies[response]:
            centres, shares = found.histogram(response, _BINS)
            x = centres if is_rule else found.signs[response - len(problem.constraints)] * centres
            series.append(Series(title, x, shares, muted=found is outcome.nominal))
    return Plot(x_label=f"Margin of {name}" if is_rule else name, y_label="Density", series=series)


def _causes(problem: Problem, outcome: ReliableOutcome) -> list[Section]:
    assert problem.uncertainty is not None
    title, inputs = "Which scatter matters most", problem.uncertainty.axis_names
    if not (responses := _telling(problem, outcome)):
        return []
    if outcome.sobol is None:
        return [Section(title, [Text("Too few evaluations were left for Sobol' indices.")])]
    first, total = (each[responses] for each in outcome.sobol)
    order, names = (
        np.argsort(-total.max(axis=0), kind="stable")[:_MOST_INPUTS],
        _response_names(problem),
    )
    columns: list[tuple[str, list[Cell]]] = [("Scatter in", [inputs[k] for k in order])]
    for response, alone, in_all in zip(responses, first, total, strict=True):
        cells: list[Cell] = [f"{in_all[k]:.0%} ({min(alone[k], in_all[k]):.0%})" for k in order]
        columns.append((names[response], cells))
    caption = (
        "Total Sobol' indices: the share of each figure's variance that would go if this input "
        "were exact. In brackets, the share that it causes without interactions."
    )
    if len(order) < len(inputs):
        caption += f" These are the largest of {len(inputs):,}."
    return [Section(title, [Table.of_columns(columns, caption)])]
