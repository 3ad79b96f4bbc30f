"""The report's account of what went in: the model, typeset, and how the data were read."""

from collections.abc import Mapping, Sequence

import numpy as np

from psoapps.core.arrays import Indices
from psoapps.core.blocks import Block, Cell, Equations, Math, Section, Table, Text
from psoapps.core.errors import InputError, listing
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.protocol import DOSE_KEYS
from psoapps.formats.model_file.sheets import Sheet
from psoapps.formats.model_file.table_cautions import unused_columns
from psoapps.inference.problem import EstimationProblem
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.series.timestamps import with_dates
from psoapps.inputs.tables import Column
from psoapps.ode.model import Model
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import Apply, Name, parse
from psoapps.symbolic.typeset import derivative, name, operator, row, typeset

_MOST_NOTES, _MOST_EXPERIMENTS = 30, 100


def model_section(file: ModelFile) -> Section:
    def sides(section: str) -> list[tuple[Math, Math]]:
        return [(name(key), _formula(entry)) for key, entry in file.section(section).items()]

    t0 = Math("number", file.text("t0") or "0")
    implicit = [parse(entry) for entry in file.section("implicit").values()]
    groups = {
        "": [(derivative(state), _formula(entry)) for state, entry in file.equations.items()]
        + [
            (typeset(n.arguments[0]), typeset(n.arguments[1]))
            for n in implicit
            if isinstance(n, Apply)
        ]
        + sides("let"),
        "Initial values": [
            (row(state, Math("group", parts=(operator("("), t0, operator(")")))), value)
            for state, value in sides("initial")
        ],
        "What each column measures": [
            (Math("number", key), _observed(entry))
            for key, entry in file.section("observe").items()
            if entry.value != key
        ],
        "Constants": sides("constants"),
        "Derived quantities": sides("derived"),
    }
    blocks: list[Block] = [Text(file.text("description"))] if file.text("description") else []
    blocks += [Equations(equations, caption) for caption, equations in groups.items() if equations]
    return Section("The model", [*blocks, *_protocol(file)])


def _protocol(file: ModelFile) -> list[Block]:
    protocol, blocks = file.protocol, list[Block]()
    if (before := protocol.steady_state) is not None:
        under = listing(f"{key} = {entry.plain()}" for key, entry in before.items())
        text = "Each experiment starts from the steady state that the initial values lead to"
        blocks.append(Text(text + (f", with {under}." if under else ".")))
    for key, given in protocol.inputs.items():
        how = "joined by straight lines" if given.linear else "each held until the next"
        blocks.append(Text(f"{key} follows the values in the column {given.column.text()}, {how}."))
    if protocol.doses:
        rows = [
            [
                str(dose.keys[key].plain()) if key in dose.keys else "each row" * (key == "time")
                for key in DOSE_KEYS
            ]
            for dose in protocol.doses
        ]
        order = "before" if protocol.samples_come_first else "after"
        caption = f"Doses. A sample at a dose's time is taken {order} it."
        blocks.append(
            Table([key.capitalize() for key in DOSE_KEYS], rows, caption).without_blanks()
        )
    return blocks


def experiment_sections(
    model: Model, axis: TimeAxis, varied: Mapping[str, Term], counts: Indices | None
) -> list[Section]:
    if len(model.experiments) < 2 and not varied:
        return []
    inputs = model.inputs_at(np.zeros((1, len(model.parameters))))[0]
    values = model.function(varied.values())(inputs)
    own_starts = len({each.t0 for each in model.experiments}) > 1
    rows: list[list[Cell]] = [
        [
            each.name,
            "" if counts is None else int(counts[number]),
            axis.written(each.t0) * own_starts,
            "repeated" if each.doses == np.inf else int(each.doses) or "",
            *(f"{value:.6g}" for value in values[number]),
        ]
        for number, each in enumerate(model.experiments[:_MOST_EXPERIMENTS])
    ]
    count = len(model.experiments)
    cut = f"The first {len(rows)} of {count:,}." if len(rows) < count else ""
    table = Table(["Experiment", "Measurements", "Starts at", "Doses", *varied], rows, cut)
    return [Section("Experiments", [table.without_blanks()])]


def _formula(entry: Entry) -> Math:
    if isinstance(entry.value, dict) and "column" in entry.value:
        return Math("number", f"the column {entry.value['column'].text()}")
    try:
        is_date = isinstance(entry.value, str) and with_dates(entry) is not entry
        return Math("number", entry.text()) if is_date else typeset(parse(entry))
    except (InputError, RecursionError):  # A constant that is only text, or a formula too deep.
        return Math("number", str(entry.plain()))


def _observed(entry: Entry) -> Math:
    if not isinstance(entry.value, dict):
        return _formula(entry)
    since = typeset(Apply("-", (Name("t"), parse(entry.value["over"]))))
    parts = _formula(entry.value["total"]), operator("from"), since, operator("to"), name("t")
    return row(Math("number", "total of"), Math("space"), Math("space"), *parts)


def data_section(fit: EstimationProblem, sheets: Sequence[Sheet]) -> Section:
    return Section("How the data were read", [b for sheet in sheets for b in _sheet(fit, sheet)])


def _sheet(fit: EstimationProblem, sheet: Sheet) -> list[Block]:
    table, axis = sheet.table, fit.axis
    meaning = "the time" + (f", as {axis.label.lower()}" if axis.kind != "numbers" else "")
    rows: list[list[Cell]] = [
        [column.header, meaning if sheet.stamps else "independent", "", "", ""]
        for column in sheet.known
    ]
    rows += [[c.header, "describes the experiments", "", "", ""] for c in sheet.design.values()]
    for key, column in sheet.observed.items():
        used, censored = _cells_used(fit, column)
        rows.append(
            [column.header, f"measures {key}", used, censored or "", len(table) - used or ""]
        )
    for each in fit.observations:
        for role, entry in (("sd", each.noise.sd), ("censoring flag", each.noise.censored)):
            if entry and (found := table.find(entry.text())):
                rows.append([found.header, f"the {role} of {each.name}", "", "", ""])
    unused = listing(column.header for column in unused_columns(fit, sheet))
    notes = [*table.notes, *(sheet.stamps.notes if sheet.stamps else ())]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES:,} more such notes."]
    columns = ["Column", "Role", "Cells used", "Of them censored", "Empty, and skipped"]
    return [
        Text(" ".join([f"{table.source}: {len(table):,} rows.", *notes])),
        Table(columns, rows, f"Not used: {unused}." if unused else "").without_blanks(),
    ]


def _cells_used(fit: EstimationProblem, column: Column) -> tuple[int, int]:
    """How many, and how many of those are censored."""
    for each in fit.observations:
        if column in each.data.sources:
            mine = each.data.origins[:, 0] == each.data.sources.index(column)
            return int(mine.sum()), int((each.data.sides[mine] != 0).sum())
    return 0, 0
