"""Translates a PEtab problem into a model, experiments and observations."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.petab.names import Names, Pair
from psoapps.formats.petab.observables import read_observation
from psoapps.formats.petab.parameters import Parameters
from psoapps.formats.petab.provenance import FILES, PetabProvenance
from psoapps.formats.petab.sbml import SbmlModel, read_sbml
from psoapps.formats.petab.tables import PetabRow, Tables
from psoapps.inference.problem import EstimationProblem, accurate_for
from psoapps.inputs.series.axis import TimeAxis
from psoapps.symbolic.syntax import names_in, parse


def import_petab(path: Path, settings: Mapping[str, object], integrator: str) -> EstimationProblem:
    tables = Tables.read(file := ModelFile.read(path))
    try:
        return _translated(file, tables, settings, integrator)
    except RecursionError:
        raise InputError(
            f"{tables.sbml}: its formulas nest too deeply, or a function calls itself. Split them."
        ) from None


def _translated(
    file: ModelFile, tables: Tables, settings: Mapping[str, object], integrator: str
) -> EstimationProblem:
    equations = read_sbml(tables.sbml)
    parameters = Parameters.read(tables.parameters, equations, settings)
    if not parameters.variables:
        raise file.root.error("the parameter table is empty. Add the parameters to estimate.")
    numbers: dict[tuple[str, str], int] = {}
    pairs, measured = list[Pair](), defaultdict[str, list[tuple[PetabRow, int]]](list)
    for row in tables.measurements:
        key = row["preequilibrationConditionId"].text(), row["simulationConditionId"].text()
        if key not in numbers:
            numbers[key] = len(pairs)
            pairs.append(_pair(row, tables))
        _named(row, "observableId", tables.observables, "observable")
        measured[row["observableId"].text()].append((row, numbers[key]))

    names = Names(equations, [each.name for each in parameters.variables], parameters.fixed, pairs)
    observations = [
        read_observation(definition, measured[name], names)
        for name, definition in tables.observables.items()
        if name in measured
    ]
    model = names.model(tuple(parameters.variables))
    _require_targets(pairs, equations, tables)
    provenance = PetabProvenance(
        name=file.name,
        title=file.name,
        x_label="Time",
        attachments=FILES,
        nominal=np.array(parameters.nominal),
        tables=tables,
        equations=equations,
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


def _named(row: PetabRow, column: str, rows: Mapping[str, PetabRow], kind: str) -> PetabRow:
    if row[column].text() not in rows:
        raise row[column].error(unknown(kind, row[column].text(), rows))
    return rows[row[column].text()]


def _pair(row: PetabRow, tables: Tables) -> Pair:
    first = "preequilibrationConditionId"
    before = _named(row, first, tables.conditions, "condition") if row[first].value else None
    return Pair(before, _named(row, "simulationConditionId", tables.conditions, "condition"))


def _require_targets(pairs: Sequence[Pair], equations: SbmlModel, tables: Tables) -> None:
    """A column of conditions that changed nothing would pass unnoticed."""
    formulas = [
        row[c] for row in tables.observables.values() for c in ("observableFormula", "noiseFormula")
    ]
    known = {*equations.starts, *(name for each in formulas for name in names_in(parse(each)))}
    for pair in pairs:
        for column in pair.columns:
            if column not in known:
                raise pair.during[column].error(unknown("id", column, equations.starts))
            if column in equations.rules:
                raise pair.during[column].error(
                    f"a rule of the SBML model sets {column!r}. Remove one."
                )
