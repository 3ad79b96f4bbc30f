"""The report's account of what went in: the model, typeset, and how the data were read."""

from psoapps.core.blocks import Block, Cell, Equations, Math, Section, Table, Text
from psoapps.core.errors import InputError, listing
from psoapps.inputs.entry import Entry
from psoapps.inputs.expressions.syntax import Apply, Name, parse
from psoapps.inputs.expressions.typeset import derivative, name, operator, row, typeset
from psoapps.inputs.series.moments import kind_of_text
from psoapps.inputs.tables import Column
from psoapps.problems.ode.calibration import Calibration
from psoapps.problems.ode.cautions import unused_columns
from psoapps.problems.ode.model_file import ModelFile
from psoapps.problems.ode.sheets import Sheet

_MOST_NOTES = 30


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
    return Section("The model", blocks)


def _formula(entry: Entry) -> Math:
    try:
        is_date = (
            isinstance(entry.value, str)
            and entry.value[4:5] == "-"
            and kind_of_text(entry.value) == "dates"
        )
        return Math("number", entry.text()) if is_date else typeset(parse(entry))
    except (InputError, RecursionError):  # A constant that is only text, or a formula too deep.
        return Math("number", str(entry.plain()))


def _observed(entry: Entry) -> Math:
    if not isinstance(entry.value, dict):
        return _formula(entry)
    since = typeset(Apply("-", (Name("t"), parse(entry.value["over"]))))
    parts = _formula(entry.value["total"]), operator("from"), since, operator("to"), name("t")
    return row(Math("number", "total of"), Math("space"), Math("space"), *parts)


def data_section(fit: Calibration) -> Section:
    return Section(
        "How the data were read", [b for sheet in fit.sheets for b in _sheet(fit, sheet)]
    )


def _sheet(fit: Calibration, sheet: Sheet) -> list[Block]:
    table, axis = sheet.table, fit.axis
    meaning = "the time" + (f", as {axis.label.lower()}" if axis.kind != "numbers" else "")
    rows: list[list[Cell]] = [
        [column.header, meaning if sheet.stamps else "independent", "", "", ""]
        for column in sheet.known
    ]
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


def _cells_used(fit: Calibration, column: Column) -> tuple[int, int]:
    """How many, and how many of those are censored."""
    for each in fit.observations:
        if column in each.data.sources:
            mine = each.data.origins[:, 0] == each.data.sources.index(column)
            return int(mine.sum()), int((each.data.sides[mine] != 0).sum())
    return 0, 0
