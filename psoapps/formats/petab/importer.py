"""Translation of a PEtab problem into a model, its experiments and its observations."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.petab.observables import read_observation
from psoapps.formats.petab.parameters import ParameterTable
from psoapps.formats.petab.provenance import FILES, PetabProvenance
from psoapps.formats.petab.symbols import ConditionPair, SymbolTable
from psoapps.formats.petab.tables import PetabRow, PetabTables
from psoapps.formats.sbml.model import SbmlModel
from psoapps.formats.sbml.reader import read_sbml
from psoapps.inference.problem import EstimationProblem, accurate_for
from psoapps.inputs.entry import Entry
from psoapps.inputs.series.axis import TimeAxis
from psoapps.symbolic.syntax import names_in, parse


def import_petab(file: ModelFile, settings: Settings, integrator: str) -> EstimationProblem:
    tables = PetabTables.read(file)
    try:
        return _translate(file, tables, settings, integrator)
    except RecursionError:
        raise InputError(
            f"{tables.sbml}: its formulas nest too deeply, or a function calls itself. Split them."
        ) from None


def _translate(
    file: ModelFile, tables: PetabTables, settings: Settings, integrator: str
) -> EstimationProblem:
    sbml = read_sbml(tables.sbml)
    parameters = ParameterTable.read(tables.parameters, sbml, settings)
    if not parameters.variables:
        raise file.root.error("the parameter table is empty. Add the parameters to estimate.")
    numbers, pairs = dict[tuple[str, str], int](), list[ConditionPair]()
    measured = defaultdict[str, list[tuple[PetabRow, int]]](list)
    for row in tables.measurements:
        key = row["preequilibrationConditionId"].text(), row["simulationConditionId"].text()
        if key not in numbers:
            numbers[key] = len(pairs)
            pairs.append(_pair(row, tables))
        _referenced(row["observableId"], tables.observables, "observable")
        measured[row["observableId"].text()].append((row, numbers[key]))

    symbols = SymbolTable(sbml, parameters, pairs)
    observations = [
        read_observation(definition, measured[name], symbols)
        for name, definition in tables.observables.items()
        if name in measured
    ]
    model = symbols.model()
    _require_targets(pairs, sbml, tables)
    provenance = PetabProvenance(
        name=file.name,
        title=file.name,
        x_label="Time",
        attachments=FILES,
        nominal=np.array(parameters.nominal),
        tables=tables,
        sbml=sbml,
        pairs=pairs,
        fixed=parameters.fixed,
    )
    return EstimationProblem(
        provenance=provenance,
        model=accurate_for(model, observations),
        axis=TimeAxis(),
        observations=observations,
        priors=parameters.priors,
        integrator=integrator,
        settings=parameters.settings,
    )


def _referenced(cell: Entry, rows: Mapping[str, PetabRow], kind: str) -> PetabRow:
    if cell.text() not in rows:
        raise cell.error(unknown(kind, cell.text(), rows))
    return rows[cell.text()]


def _pair(row: PetabRow, tables: PetabTables) -> ConditionPair:
    first, second = row["preequilibrationConditionId"], row["simulationConditionId"]
    preequilibration = _referenced(first, tables.conditions, "condition") if first.value else None
    return ConditionPair(preequilibration, _referenced(second, tables.conditions, "condition"))


def _require_targets(pairs: Sequence[ConditionPair], sbml: SbmlModel, tables: PetabTables) -> None:
    """Refuse a column of the condition table that would have no effect."""
    rows = tables.observables.values()
    formulas = [row[column] for row in rows for column in ("observableFormula", "noiseFormula")]
    known = {*sbml.initial, *(name for each in formulas for name in names_in(parse(each)))}
    for pair in pairs:
        for column in pair.columns:
            cell = pair.simulation[column]
            if column not in known:
                raise cell.error(unknown("id", column, sbml.initial))
            if column in sbml.rules:
                raise cell.error(f"an SBML rule sets {column!r}. Remove one.")
