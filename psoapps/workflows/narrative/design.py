"""A design and its limits, as any reader needs them."""

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Bar, Bars, Block, Cell, Section, Table, Text
from psoapps.core.errors import listing
from psoapps.core.problem import Problem, Readings
from psoapps.engine.margins import NEARLY_ACTIVE, is_active, room
from psoapps.engine.verify import PASSING_MARGIN, Design
from psoapps.workflows.narrative.wording import counted, percent, with_unit

_MOST_ROWS, _MOST_BARS, _MOST_SUMMARY_VALUES, _MOST_ENTRIES = 300, 20, 40, 12
_ALERTS = {"has room": 0, "nearly active": 1, "active": 1, "violated": 2}
_GROSS_MISS = 1e-3
_SYMBOLS = {"<=": "≤", ">=": "≥", "==": "="}


def headline(problem: Problem, design: Design) -> str:
    if not design.feasible:
        return f"Not feasible: this design violates {listing(design.violated)}"
    objective = with_unit(design.objective, problem.unit)
    if not problem.constraints:
        return f"{problem.goal[0].upper()}{problem.goal[1:]}: {objective}"
    return f"A design that meets every limit, with {problem.goal} {objective}"


def standing(problem: Problem, design: Design) -> list[Text]:
    """How the objective compares with the best known value."""
    known = problem.best_known
    if known is None or not design.feasible:
        return []
    gap = problem.sign * (design.objective - known.value)
    if abs(gap) <= known.tolerance:
        relation = "matches"
    else:
        share = f" ({percent(abs(gap / known.value))})" if abs(gap) < 10 * abs(known.value) else ""
        relation = f"is {abs(gap):.3g}{share} {'worse' if gap > 0 else 'better'} than"
    text = f"The objective, {design.objective:.7g}, {relation} {known.status}, {known.value:.7g}."
    return [Text(text)]


def printed_values(problem: Problem, printed: Vector) -> list[str]:
    """`name = value unit`, with the digits that the check used."""
    if len(printed) > _MOST_SUMMARY_VALUES:
        return []
    values = problem.space.present(printed)
    return [f"{v.name} = {values[v.name]} {v.unit}".strip() for v in problem.space.variables]


def variables_section(problem: Problem, printed: Vector) -> Section:
    variables = problem.space.variables
    if len(variables) > _MOST_ROWS:
        return Section("Variables", [Text(f"All {len(variables):,} are in result.json.")])
    columns: dict[str, list[Cell]] = {
        "Variable": [variable.name for variable in variables],
        "Value": [str(value) for value in problem.space.present(printed).values()],
        "Unit": [variable.unit for variable in variables],
    }
    if problem.readings is None:
        return Section("Variables", [_table(columns)])
    columns["Allowed"] = [variable.allowed for variable in variables]
    columns["Meaning"] = [variable.description for variable in variables]
    caption = "Values have the digits that keep the objective and the limits as reported."
    return Section("The design", [_table(columns, caption)])


def limits_sections(problem: Problem, margins: Vector, readings: Readings) -> list[Section]:
    if not problem.constraints:
        return []
    rooms, active = room(readings, margins), is_active(readings, margins).tolist()
    conditions = [margins < PASSING_MARGIN, active, rooms < NEARLY_ACTIVE]
    states = np.select(conditions, ["violated", "active", "nearly active"], "has room").tolist()
    tightest = np.argsort(rooms, kind="stable").tolist()
    listed = sorted(tightest) if len(tightest) <= _MOST_ENTRIES else tightest[:_MOST_ROWS]
    constraints = [problem.constraints[index] for index in listed]
    columns: dict[str, list[Cell]] = {
        "Limit": [constraint.name for constraint in constraints],
        "Rule": [constraint.rule for constraint in constraints],
        "Value": [f"{readings.values[index]:.6g}" for index in listed],
        "Must be": [
            f"{_SYMBOLS[c.relation]} {readings.limits[index]:.6g} {c.unit}".strip()
            for index, c in zip(listed, constraints, strict=True)
        ],
        "Margin": [f"{round(margins[index], 10) + 0.0:.3g}" for index in listed],
        "State": [states[index] for index in listed],
    }
    caption = "A margin is the slack over the limit's scale. An active limit is met exactly."
    if len(listed) < len(margins):
        caption += f" These are the tightest of {counted(len(margins), 'limit')}."
    blocks: list[Block] = [_table(columns, caption)]
    if len(margins) > 2 and not all(active):
        bars = [
            Bar(
                problem.constraints[i].name,
                100 * float(np.clip(rooms[i], -1, 1)),
                states[i],
                _ALERTS[states[i]],
            )
            for i in tightest[:_MOST_BARS]
        ]
        caption = "How far each limit is from binding, tightest first. Bars are cut off at 100%."
        blocks.append(
            Bars(
                name="margins",
                caption=caption,
                x_label="Room (% of the limit)",
                y_label="",
                bars=bars,
            )
        )
    return [Section("Limits", blocks)]


def scale_warnings(problem: Problem, margins: Vector, readings: Readings) -> list[str]:
    """For constraints in such small units that a gross miss is within the tolerance."""
    rooms = room(readings, margins)
    return [
        f"{constraint.name} misses its limit by {percent(-rooms[index])}, and passes only because "
        f"its margin is measured on a scale of {readings.scales[index]:g}. State a fitting one, as "
        f"in {{rule: ..., scale: {abs(readings.limits[index]):.1g}}}."
        for index, constraint in enumerate(problem.constraints)
        if margins[index] >= PASSING_MARGIN and rooms[index] < -_GROSS_MISS
    ]


def undefined(problem: Problem, values: Vector) -> str:
    """Which named quantities are NaN or infinite at a design, as the end of a sentence."""
    if problem.readings is None or problem.simulation is not None:
        return ""
    with np.errstate(all="ignore"):
        readings = problem.readings(values)
    names = [name for name, value in readings.quantities.items() if not np.isfinite(value).all()]
    sides = zip(problem.constraints, readings.values - readings.limits, strict=True)
    names += [constraint.name for constraint, difference in sides if not np.isfinite(difference)]
    return f", in {listing(names) or 'the objective'}"


def quantities(problem: Problem, readings: Readings) -> dict[str, float | list[float]]:
    """The named results that are short enough to show."""
    constants = {name for name, *_ in problem.adjustable}
    return {
        name: np.asarray(value).tolist()
        for name, value in readings.quantities.items()
        if name not in constants and np.ndim(value) < 2 and np.size(value) <= _MOST_ENTRIES
    }


def problem_section(problem: Problem, readings: Readings) -> Section:
    """What was solved, and the quantities on the way to the objective."""
    blocks: list[Block] = [
        Text(text) for text in (problem.description, " ".join(problem.notes)) if text
    ]
    settings = [
        (name, str(problem.settings.get(name, value))) for name, value, *_ in problem.adjustable
    ]
    if settings:
        blocks.append(Table(["Constant", "Value"], settings[:_MOST_ROWS]))
    computed = [
        (name, ", ".join(f"{number:.6g}" for number in np.atleast_1d(value)))
        for name, value in quantities(problem, readings).items()
    ]
    if computed:
        blocks.append(Table(["Quantity", "At this design"], computed[:_MOST_ROWS]))
    return Section("The problem", blocks)


def _table(columns: dict[str, list[Cell]], caption: str = "") -> Table:
    return Table(list(columns), list(zip(*columns.values(), strict=True)), caption).without_blanks()
