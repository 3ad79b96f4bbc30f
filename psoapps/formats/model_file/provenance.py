"""The origin of a fit in a model file, and the report's description of its model and data."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from psoapps.core.arrays import Indices, Vector
from psoapps.core.blocks import Block, Cell, Equations, Math, Section, Table, Text
from psoapps.core.errors import InputError, listing
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.events import EventRule, missed_at_start
from psoapps.formats.model_file.keys import DOSE_KEYS
from psoapps.formats.model_file.reactions import Reaction, Side
from psoapps.formats.model_file.saving import as_yaml, with_estimates
from psoapps.formats.model_file.sheets import Sheet
from psoapps.formats.model_file.table_cautions import table_cautions, unused_columns
from psoapps.formats.nonmem.items import ITEMS
from psoapps.formats.nonmem.keys import DOSE_TERMS, NonmemKeys
from psoapps.formats.sbml.description import equation_blocks, model_equations
from psoapps.inference.problem import EstimationProblem, Provenance
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.inputs.series.timestamps import with_dates
from psoapps.inputs.tables import Column
from psoapps.ode.model import Model
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import Apply, Name, parse
from psoapps.symbolic.typeset import derivative, name, operator, row, typeset

_MOST_NOTES, _MOST_EXPERIMENTS = 30, 100  # Longer lists would swamp the report.
SBML_FILE = "model.xml"


@dataclass(frozen=True, kw_only=True)
class ModelFileProvenance(Provenance):
    file: ModelFile  # The user's settings are written into it.
    sheets: Sequence[Sheet]
    replaced: Sequence[Entry]  # Files under `data` whose keys go unused, as others were given.
    covariates: Mapping[str, Term]  # The constants that differ between experiments.
    labels: Mapping[str, Sequence[str]]  # For those that are text, what each value stands for.
    changing: Sequence[str]  # Those that change in time. `covariates` has their first values.
    sbml_values: Mapping[str, Term]  # What the file makes of its SBML model's ids.

    @property
    def paths(self) -> list[Path]:
        return [*self.file.paths, *filter(None, (each.source.path for each in self.sheets))]

    def cautions(self, fit: EstimationProblem) -> list[str]:
        unused = [
            f"{file.place}: other data replace {file.text()}, so its keys there are not used."
            for file in self.replaced[:1]
        ]
        missed = missed_at_start(self.file.events, fit.model, fit.space.given)
        unchecked = self.file.sbml.model.unchecked_constraints if self.file.sbml else []
        return [*unused, *unchecked, *missed, *table_cautions(fit, self.file, self.sheets)]

    def sections(self, fit: EstimationProblem) -> list[Section]:
        experiments = experiment_sections(
            fit.model, fit.axis, self.covariates, fit.counts, self.labels, self.changing
        )
        data = [block for sheet in self.sheets for block in _data_blocks(fit, sheet)]
        return [model_section(self.file), *experiments, Section("How the data were read", data)]

    def files(
        self, fit: EstimationProblem, values: Vector, fitted: Sequence[Vector]
    ) -> dict[str, str]:
        files = {"model.yaml": as_yaml(with_estimates(self.file, fit.space.present(values)))}
        if self.file.sbml:
            from psoapps.formats.sbml.writer import with_values

            first_experiment = fit.model.inputs_at(values[None])[0, :1]
            [found] = fit.model.function(self.sbml_values.values())(first_experiment).tolist()
            estimates = dict(zip(self.sbml_values, found, strict=True))
            files[SBML_FILE] = with_values(self.file.sbml.model, estimates)
        return files


def model_section(file: ModelFile) -> Section:
    def sides(section: str) -> list[tuple[Math, Math]]:
        return [(name(key), _formula(entry)) for key, entry in file.section(section).items()]

    t0 = Math("number", file.text("t0") or ("first" if file.starts_at_first_rows else "0"))
    implicit = [parse(entry) for entry in file.section("implicit").values()]
    equations = [
        (derivative(state), typeset(rate))
        for state, rate in file.rates.items()
        if rate != Name(f"{state}'")
    ]
    equations += [
        (typeset(n.arguments[0]), typeset(n.arguments[1])) for n in implicit if isinstance(n, Apply)
    ]
    at_t0 = Math("group", parts=(operator("("), t0, operator(")")))
    groups = {
        "Reactions, and their rates": [
            (_scheme(each), typeset(each.rate)) for each in file.reactions
        ],
        "The equations that follow" if file.reactions else "": equations + sides("let"),
        "Initial values": [(row(state, at_t0), value) for state, value in sides("initial")],
        "What each column measures": [
            (Math("number", key), _observable(entry))
            for key, entry in file.section("observe").items()
            if entry.value != key
        ],
        "Constants": sides("constants"),
        "Derived quantities": sides("derived"),
    }
    blocks: list[Block] = [Text(file.text("description"))] if file.text("description") else []
    if file.sbml:
        sbml, own = file.sbml.model, [*file.sbml.valued, *file.sbml.driving]
        text = f"The equations are those of {sbml.paths[0].name}."
        if replaced := listing(each for each in own if each in sbml.places):
            text += f" The model file replaces its values of {replaced}."
        blocks += [Text(text), *equation_blocks(model_equations(sbml))]
    blocks += [Equations(lines, caption) for caption, lines in groups.items() if lines]
    return Section("The model", [*blocks, *_event_blocks(file.events), *_protocol_blocks(file)])


def _scheme(reaction: Reaction) -> Math:
    """Typeset a reaction's name and equation, and the words that lead to its rate."""

    def side(species: Side) -> Math:
        parts: list[Math] = []
        for key, count in species.items():
            factor = [] if count == 1 else [typeset(count), Math("space")]
            parts += [operator("+"), *factor, name(key)]
        return row(*parts[1:]) if parts else Math("number", "∅")

    arrow = operator("⇌" if reaction.reversible else "→")
    label = Math("words", f"{reaction.name}:")
    return row(
        label,
        side(reaction.reactants),
        arrow,
        side(reaction.products),
        Math("words", "at the rate"),
    )


def _event_blocks(events: Sequence[EventRule]) -> list[Block]:
    rows: list[list[Cell]] = [
        [
            each.name,
            each.keys["when"].text(),
            ", ".join(f"{state} = {value.plain()}" for state, value in each.assignments.items()),
            *(str(each.keys[k].plain()) if k in each.keys else "" for k in ("delay", "priority")),
            "yes" if each.fires_at_start else "",
        ]
        for each in events
    ]
    header = ["Event", "When", "Sets", "Delay", "Priority", "Also at the start"]
    caption = "Events. Each fires whenever its condition turns true."
    return [Table(header, rows, caption).without_blanks()] if rows else []


def _protocol_blocks(file: ModelFile) -> list[Block]:
    protocol, blocks = file.protocol, list[Block]()
    if (before := protocol.steady_state) is not None:
        under = listing(f"{key} = {entry.plain()}" for key, entry in before.items())
        text = "Each experiment starts from the steady state that the initial values lead to"
        blocks.append(Text(text + (f", with {under}." if under else ".")))
    for key, given in protocol.inputs.items():
        how = "joined by straight lines" if given.linear else "each held until the next"
        how += f", after a lag of {given.lag.plain()}" if given.lag else ""
        blocks.append(Text(f"{key} follows the values in the column {given.column.text()}, {how}."))
    if protocol.doses:
        defaults = dict.fromkeys(DOSE_KEYS, "") | {"time": "each row"}
        stated = [{key: str(e.plain()) for key, e in dose.keys.items()} for dose in protocol.doses]
        rows = [list((defaults | cells).values()) for cells in stated]
        order = "before" if protocol.samples_come_first else "after"
        caption = f"Doses. A sample at a dose's time is taken {order} it."
        header = [key.capitalize() for key in DOSE_KEYS]
        blocks.append(Table(header, rows, caption).without_blanks())
    has_initial = "initial" in file.keys or "sbml" in file.keys
    return blocks + (_nonmem_blocks(file.nonmem, has_initial) if file.nonmem else [])


def _nonmem_blocks(keys: NonmemKeys, has_initial: bool) -> list[Block]:
    text = "The table is read by NONMEM's rules."
    if keys.states:
        text += (
            " Records at one time keep the table's order. Where a covariate changes, a record's "
            "value holds over the interval that leads up to it."
        )
        text += "" if has_initial else " Every compartment starts empty."
    rows: list[list[Cell]] = [
        [number, state, *(str(terms[key].plain()) if key in terms else "" for key in DOSE_TERMS)]
        for number, (state, terms) in enumerate(keys.compartments.items(), 1)
    ]
    header = ["CMT", "State", *(key.capitalize() for key in DOSE_TERMS)]
    table = [Table(header, rows, "Compartments for doses.").without_blanks()] if rows else []
    if keys.dvid:
        meanings = listing(f"{entry.text()} for {value}" for value, entry in keys.dvid.items())
        text += f" By its DVID, or else its CMT, an observation measures {meanings}."
    return [Text(text), *table]


def experiment_sections(
    model: Model,
    axis: TimeAxis,
    covariates: Mapping[str, Term],
    counts: Indices | None,
    labels: Mapping[str, Sequence[str]],
    changing: Collection[str],
) -> list[Section]:
    if len(model.experiments) < 2 and not covariates:
        return []
    inputs = model.inputs_at(np.zeros((1, len(model.parameters))))[0]
    values = model.function(covariates.values())(inputs)
    starts_differ = len({each.t0 for each in model.experiments}) > 1
    rows: list[list[Cell]] = [
        [
            each.name,
            "" if counts is None else int(counts[number]),
            axis.written(each.t0) if starts_differ else "",
            "repeated" if each.doses == np.inf else int(each.doses) or "",
            *(
                labels[key][int(x)] if key in labels else f"{x:.6g}"
                for key, x in zip(covariates, values[number], strict=True)
            ),
        ]
        for number, each in enumerate(model.experiments[:_MOST_EXPERIMENTS])
    ]
    count = len(model.experiments)
    cut = f"The first {len(rows)} of {count:,}." if len(rows) < count else ""
    if len({each.name for each in model.experiments}) < count:
        cut += " A subject has a row for each occasion on which its time starts afresh."
    if changing:
        cut += f" These change in time, and have their first values here: {listing(changing)}."
    table = Table(
        ["Experiment", "Measurements", "Starts at", "Doses", *covariates], rows, cut.strip()
    )
    return [Section("Experiments", [table.without_blanks()])]


def _formula(entry: Entry) -> Math:
    if isinstance(entry.value, dict) and "column" in entry.value:
        return Math("number", f"the column {entry.value['column'].text()}")
    try:
        is_date = isinstance(entry.value, str) and with_dates(entry) is not entry
        return Math("number", entry.text()) if is_date else typeset(parse(entry))
    except (InputError, RecursionError):  # A constant that is only text, or a formula too deep.
        return Math("number", str(entry.plain()))


def _observable(entry: Entry) -> Math:
    if not isinstance(entry.value, dict):
        return _formula(entry)
    since = typeset(Apply("-", (Name("t"), parse(entry.value["over"]))))
    parts = _formula(entry.value["total"]), operator("from"), since, operator("to"), name("t")
    return row(Math("number", "total of"), Math("space"), Math("space"), *parts)


def _data_blocks(fit: EstimationProblem, sheet: Sheet) -> list[Block]:
    table, axis = sheet.table, fit.axis
    meaning = "the time" + (f", as {axis.label.lower()}" if axis.kind != "numbers" else "")
    role = meaning if sheet.stamps else "independent"
    rows: list[list[Cell]] = [[column.header, role, "", "", ""] for column in sheet.coordinates]
    rows += [[c.header, "describes the experiments", "", "", ""] for c in sheet.design.values()]
    items = sheet.items.columns if sheet.items else {}
    rows += [[c.header, ITEMS[item], "", "", ""] for item, c in items.items() if item != "DV"]
    for key, column in sheet.observed.items():
        used, censored = _cells_used(fit, column)
        skipped = len(table) - used
        rows.append([column.header, f"measures {key}", used, censored or "", skipped or ""])
    for each in fit.observations:
        for role, entry in each.column_roles:
            if found := table.find(entry.text()):
                rows.append([found.header, f"the {role}", "", "", ""])
    unused = listing(column.header for column in unused_columns(fit, sheet))
    notes = [
        *([sheet.records.summary] if sheet.records else []),
        *table.notes,
        *(sheet.stamps.notes if sheet.stamps else ()),
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"There are {len(notes) - _MOST_NOTES:,} more such notes."]
    columns = ["Column", "Role", "Cells used", "Of them censored", "Empty, and skipped"]
    if sheet.items:
        columns[-1] = "Other records"
    return [
        Text(" ".join([f"{table.source}: {len(table):,} rows.", *notes])),
        Table(columns, rows, f"Not used: {unused}." if unused else "").without_blanks(),
    ]


def _cells_used(fit: EstimationProblem, column: Column) -> tuple[int, int]:
    """Return how many of the column's cells are fitted, and how many of those are censored."""
    for each in fit.observations:
        if column in each.data.sources:
            from_column = each.data.origins[:, 0] == each.data.sources.index(column)
            return int(from_column.sum()), int((each.data.sides[from_column] != 0).sum())
    return 0, 0
