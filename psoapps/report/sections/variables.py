"""A design's values: in the report, on the terminal and in design.csv."""

from collections.abc import Sequence

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Block, Cell, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.problem import Problem
from psoapps.engine.postoptimal.summaries import VariableSummary
from psoapps.report.folder import DESIGN, RESULT
from psoapps.report.sections.arrays import variable_figure
from psoapps.report.sections.plots import only_drawn
from psoapps.report.sections.wording import significant, size_in_words

_MOST_ROWS, _MOST_PRINTED, _MOST_FIGURES = 300, 40, 12
_LONGEST_PRINTED_ORDER = 100  # It takes four lines of a terminal.


def design_file(problem: Problem, values: Vector) -> dict[str, Table]:
    """Return design.csv by its name, unless the problem writes a report and files of its own."""
    if problem.explain is not None and problem.readings is None:
        return {}
    rows: list[list[Cell]] = []
    for variable, value in zip(problem.space.chosen.variables, values, strict=False):
        bounds = (None, None) if variable.labels else variable.bounds
        rows.append([variable.name, variable.present(value), variable.unit, *bounds])
    return {DESIGN: Table(["variable", "value", "unit", "lower", "upper"], rows)}


def printed_values(summaries: Sequence[VariableSummary]) -> list[str]:
    """Return lines of `name = value unit`, with the digits that the check used."""
    few = sum(len(each.entries) for each in summaries) <= _MOST_PRINTED
    lines = []
    for each in summaries:
        if each.is_order:
            shown = _order(each, _LONGEST_PRINTED_ORDER)
            lines.append(f"{each.name} = {shown}")
        elif few or not each.values.ndim:
            pairs = zip(each.entries, each.values.flat, strict=True)
            lines += [f"{v.name} = {v.present(x)} {v.unit}".strip() for v, x in pairs]
        else:
            lines.append(f"{each.name}: {_value(each)} {each.entries[0].unit}".strip())
    return lines if len(lines) <= _MOST_PRINTED else []


def variables_section(problem: Problem, summaries: Sequence[VariableSummary]) -> Section:
    file = RESULT if problem.explain is not None and problem.readings is None else DESIGN
    if len(summaries) > _MOST_ROWS:
        return Section("Variables", [Text(f"All {len(problem.space):,} are in {file}.")])
    columns: dict[str, list[Cell]] = {
        "Variable": [each.name for each in summaries],
        "Value": [_value(each) for each in summaries],
        "Unit": [each.entries[0].unit for each in summaries],
    }
    title, caption = "Variables", ""
    if problem.readings is not None:
        columns["Allowed"] = [_allowed(each) for each in summaries]
        columns["Meaning"] = [each.entries[0].description for each in summaries]
        title = "The design"
        if any(not each.values.ndim for each in summaries):
            caption = "Values have the digits that keep the objective and the limits as reported."
    arrays = [each for each in summaries if each.values.ndim and not each.is_order]
    if arrays:
        arrays = [each for each in arrays if np.ptp(each.values) > 0]  # The table says the rest.
        caption += f" Every entry is in {file}." + only_drawn(_MOST_FIGURES, len(arrays), "arrays")
    blocks: list[Block] = [Table.of_columns(columns.items(), caption.strip()).without_blanks()]
    for number, array in enumerate(arrays[:_MOST_FIGURES], 1):
        blocks.append(variable_figure(f"variable-{number}", array))
    return Section(title, blocks)


def _order(summary: VariableSummary, most: int) -> str:
    items, hidden = summary.values.astype(int).tolist(), summary.values.size - most
    return ", ".join(map(str, items[:most])) + (f" and {hidden:,} more" if hidden > 0 else "")


def _value(summary: VariableSummary) -> str:
    first, values = summary.entries[0], summary.values
    if summary.is_order:
        return _order(summary, values.size)
    if not values.ndim:
        return str(first.present(float(values)))
    size = size_in_words(values.shape)
    if summary.is_on_off:
        return f"{size}, {np.count_nonzero(values):,} of them on"
    if first.labels:
        tally = zip(*np.unique(values, return_counts=True), strict=True)
        return f"{size}: {listing(f'{first.present(x)} ({count:,})' for x, count in tally)}"
    low, high = significant(values.min(), 6), significant(values.max(), 6)
    return f"{size}, all {low}" if low == high else f"{size}, from {low} to {high}"


def _allowed(summary: VariableSummary) -> str:
    alike = all((each == each.flat[0]).all() for each in (summary.lower, summary.upper))
    return summary.entries[0].allowed if alike else "each within its own bounds"
