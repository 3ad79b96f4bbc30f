"""Translation of a PEtab problem into a model, its experiments and its observations."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from psoapps.core.errors import InputError, unknown
from psoapps.formats.model_file.document import ModelFile, Settings
from psoapps.formats.petab.experiments import PetabExperiment, read_experiments
from psoapps.formats.petab.files import PetabFiles
from psoapps.formats.petab.observables import read_observation
from psoapps.formats.petab.parameters import ParameterTable
from psoapps.formats.petab.provenance import FILES, PetabProvenance
from psoapps.formats.petab.symbols import SymbolTable
from psoapps.formats.petab.tables import PetabRow, PetabTables, maps_local_parameters, referenced
from psoapps.formats.sbml.model import SbmlModel
from psoapps.formats.sbml.reader import read_sbml
from psoapps.inference.problem import EstimationProblem, accurate_for
from psoapps.inputs.series.axis import TimeAxis


def import_petab(file: ModelFile, settings: Settings, integrator: str) -> EstimationProblem:
    files = PetabFiles.read(file)
    try:
        return _translate(file, files, settings, integrator)
    except RecursionError:
        raise InputError(
            f"{files.model}: its formulas nest too deeply, or a function calls itself. Split them."
        ) from None


def _translate(
    file: ModelFile, files: PetabFiles, settings: Settings, integrator: str
) -> EstimationProblem:
    sbml = read_sbml(files.model, promote=maps_local_parameters(files))
    tables = PetabTables.read(files, sbml)
    parameters = ParameterTable.read(tables, sbml, settings)
    if not parameters.variables:
        raise file.root.error("the parameter table has nothing to estimate. Add a parameter.")
    experiments, numbers = read_experiments(tables)
    _require_targets(experiments, sbml, tables)
    measured = defaultdict[str, list[tuple[PetabRow, int]]](list)
    for row, number in zip(tables.measurements, numbers, strict=True):
        if row.number("time") < (t0 := experiments[number].t0):
            raise row["time"].error(
                f"its experiment starts at time {t0:g}. Remove this row, or shift the times."
            )
        name = referenced(row["observableId"], tables.observables, "observable")
        measured[name].append((row, number))

    symbols = SymbolTable.of(sbml, tables, parameters, experiments)
    observations = [
        read_observation(definition, measured[name], tables, symbols)
        for name, definition in tables.observables.items()
        if name in measured
    ]
    provenance = PetabProvenance(
        name=file.name,
        title=file.name,
        x_label="Time",
        attachments=FILES,
        nominal=np.array(parameters.nominal),
        sources=files,
        tables=tables,
        sbml=sbml,
        experiments=experiments,
        fixed=parameters.fixed,
    )
    return EstimationProblem(
        provenance=provenance,
        model=accurate_for(symbols.model(), observations),
        axis=TimeAxis(),
        observations=observations,
        priors=parameters.priors,
        uniform_in_value=parameters.uniform_in_value,
        integrator=integrator,
        settings=parameters.settings,
    )


def _require_targets(
    experiments: Sequence[PetabExperiment], sbml: SbmlModel, tables: PetabTables
) -> None:
    """Refuse a change that would have no effect."""
    for period in (period for each in experiments for period in each.periods):
        for name, change in period.changes.items():
            if name not in sbml.initial and name not in tables.mentioned:
                raise change.target.error(unknown("id", name, sbml.initial))
            if name in sbml.rules:
                raise change.target.error(f"an SBML rule sets {name!r}. Remove one.")
