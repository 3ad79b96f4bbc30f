"""The report's account of a design's constraints, with one row for a rule of many entries."""

import numpy as np

from psoapps.core.blocks import Bar, Bars, Block, Cell, Figure, Section, Table
from psoapps.core.problem import Readings
from psoapps.engine.postoptimal.analysis import DesignAnalysis
from psoapps.engine.postoptimal.margins import ACTIVE
from psoapps.engine.postoptimal.summaries import RuleSummary
from psoapps.report.sections.arrays import cell_map, profile
from psoapps.report.sections.plots import only_drawn
from psoapps.report.sections.wording import counted, label, percent

_MOST_ROWS, _MOST_BARS, _MOST_FIGURES, _MOST_WARNINGS = 300, 20, 4, 5
_MOST_IN_ORDER = 12  # More limits than this are listed tightest first.
_ALERTS = {"has room": 0, "nearly active": 1, "active": 1, "violated": 2}
_SYMBOLS = {"<=": "≤", ">=": "≥", "==": "="}


def limits_sections(analysis: DesignAnalysis, readings: Readings) -> list[Section]:
    rules, relative_margins = analysis.rules, analysis.relative_margins
    if not rules:
        return []
    order = np.argsort([relative_margins[rule.tightest] for rule in rules], kind="stable")
    tightest = [rules[index] for index in order]
    listed = rules if len(rules) <= _MOST_IN_ORDER else tightest[:_MOST_ROWS]
    blocks: list[Block] = [_table(analysis, readings, listed)]
    if len(rules) > 2 and not all(relative_margins[rule.tightest] < ACTIVE for rule in rules):
        blocks.append(_bars(analysis, tightest))
    # A figure shows where a rule binds, so there is none if it does everywhere or nowhere.
    telling = [r for r in tightest if r.shape and (r.violated or 0 < r.active < len(r.positions))]
    for number, rule in enumerate(telling[:_MOST_FIGURES], 1):
        blocks.append(_rule_figure(f"limit-{number}", analysis, readings, rule))
    return [Section("Limits", blocks)]


def _table(analysis: DesignAnalysis, readings: Readings, rules: list[RuleSummary]) -> Table:
    listed = [rule.tightest for rule in rules]
    constraints = [analysis.problem.constraints[index] for index in listed]
    columns: dict[str, list[Cell]] = {
        "Limit": [rule.name for rule in rules],
        "Rule": [constraint.rule for constraint in constraints],
        "Entries": [_tally(rule) for rule in rules],
        "Tightest": [c.name[len(r.name) :] for r, c in zip(rules, constraints, strict=True)],
        "Value": [f"{readings.values[index]:.6g}" for index in listed],
        "Must be": [
            f"{_SYMBOLS[c.relation]} {readings.limits[index]:.6g} {c.unit}".strip()
            for index, c in zip(listed, constraints, strict=True)
        ],
        "Margin": [f"{round(analysis.relative_margins[i], 10) + 0.0:.3g}" for i in listed],
        "State": [analysis.states[index] for index in listed],
    }
    caption = (
        "A margin is the room that is left, as a share of the limit. Where the limit is zero, "
        "it is in the rule's own unit or scale. An active limit is met exactly."
    )
    if any(each.reliability for each in constraints):
        caption += " For a rule with a reliability, the value is the quantile at that reliability."
    if any(rule.shape for rule in rules):
        caption += " A rule with many entries shows its tightest; result.json has every margin."
    if len(rules) < len(analysis.rules):
        caption += f" These are the tightest of {counted(len(analysis.rules), 'limit')}."
    return Table.of_columns(columns.items(), caption).without_blanks()


def _tally(rule: RuleSummary) -> str:
    if not rule.shape:
        return ""
    violated = f", {rule.violated:,} violated" if rule.violated else ""
    return f"{rule.active:,} of {len(rule.positions):,} active{violated}"


def _bars(analysis: DesignAnalysis, tightest: list[RuleSummary]) -> Bars:
    slacks, bars = (100 * np.clip(analysis.relative_margins, -1, 1)).tolist(), []
    for rule in tightest[:_MOST_BARS]:
        state = analysis.states[rule.tightest]
        bars.append(Bar(rule.name, slacks[rule.tightest], state, _ALERTS[state]))
    caption = "How far each limit is from binding, tightest first. Bars are cut off at 100%."
    caption += only_drawn(len(bars), len(tightest), "limits")
    x_label = "Slack (% of the limit)"
    return Bars(name="margins", caption=caption, x_label=x_label, y_label="", bars=bars)


def _rule_figure(
    name: str, analysis: DesignAnalysis, readings: Readings, rule: RuleSummary
) -> Figure:
    own, constraint = rule.positions, analysis.problem.constraints[rule.tightest]
    caption = f"{rule.name}: {_tally(rule)}."
    if len(rule.shape) == 1:
        title, limit = label(rule.name, constraint.unit), {"Limit": readings.limits[own]}
        return profile(name, caption, title, readings.values[own], limit)
    kinds = ["has room", "active", "violated", "nearly active"]  # Colours go in this order.
    cells = np.array([kinds.index(analysis.states[index]) for index in own])
    shown = dict(enumerate(kinds[: cells.max() + 1]))
    return cell_map(name, caption, rule.name, cells.reshape(rule.shape[0], -1), shown)


def scale_warnings(analysis: DesignAnalysis, readings: Readings) -> list[str]:
    constraints, misscaled = analysis.problem.constraints, set(analysis.misscaled)
    missed = (misscaled.intersection(rule.positions) for rule in analysis.rules)
    worst = [min(own, key=lambda index: analysis.relative_margins[index]) for own in missed if own]
    return [
        f"{constraints[i].name} misses its limit by {percent(-analysis.relative_margins[i])}, "
        f"and passes only because its margin is measured on a scale of {readings.scales[i]:g}. "
        f"State a fitting one, as in {{rule: ..., scale: {abs(readings.limits[i]):.1g}}}."
        for i in worst[:_MOST_WARNINGS]
    ]
