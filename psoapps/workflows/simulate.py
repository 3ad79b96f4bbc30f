"""Run a model at given values of its parameters."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.blocks import Table, Text
from psoapps.core.command_line import join_words
from psoapps.core.errors import InputError
from psoapps.core.observer import Observer, WarningObserver
from psoapps.core.result import Answer
from psoapps.core.settings import one_of, whole
from psoapps.formats.file_kinds import expecting
from psoapps.formats.loading import ModelSource, format_of
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.new_subjects import with_new_subjects
from psoapps.formats.simulation import (
    SbmlColumns,
    parameter_values,
    set_up_simulation,
    simulated_columns,
)
from psoapps.ode.integrators import INTEGRATORS
from psoapps.report.destination import Destination
from psoapps.report.folder import INDIVIDUALS, SIMULATED
from psoapps.report.sections.search import command_section
from psoapps.report.sections.simulation import explain_simulation
from psoapps.workflows.arguments import as_mapping, as_word, flag_words, setting_words
from psoapps.workflows.job import deliver
from psoapps.workflows.problems import point_of
from psoapps.workflows.request import SearchOptions


def simulate(
    model: ModelSource,
    times: object,
    *,
    values: Answer | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    settings: Mapping[str, object] | None = None,
    integrator: str = INTEGRATORS[0],
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    subjects: int | None = None,
    seed: int | None = None,
    species: str | None = None,
    reactions: bool = False,
) -> dict[str, Vector]:
    """Run a model, as `psoapps simulate` does, and return the columns of simulated.csv.

    `times` is an array or text such as "0:180:1". For a curve of several columns it is a dict or a
    data frame. `values` is `--from`: a fit's result, a dict or a path. A run that can't reach the
    last time raises RuntimeError. A population model runs at its typical values, or else for so
    many new `subjects`, drawn from `seed`. For an SBML file, `species` may be "amounts" or
    "concentrations", and `reactions` adds each reaction's rate.
    """
    with Destination(out, overwrite) as where:
        given = model, times, values, settings, integrator
        return run_simulate(*given, where, WarningObserver(), subjects, seed, species, reactions)[0]


def simulate_fitted(
    model: object, times: object, values: Answer | None = None
) -> dict[str, Vector]:
    """Implement a result's `simulate` method. The model may have been read already."""
    return run_simulate(model, times, values, None, INTEGRATORS[0], Destination(), Observer())[0]


def run_simulate(
    model: object,
    times: object,
    given: object,
    settings: object,
    integrator: str,
    where: Destination,
    observer: Observer,
    subjects: object = None,
    seed: object = None,
    species: str | None = None,
    reactions: bool = False,
) -> tuple[dict[str, Vector], Answer]:
    settings = as_mapping("settings", settings)
    one_of(*INTEGRATORS).read("integrator", integrator)
    point = point_of(given, "values")
    if species is not None:
        one_of("amounts", "concentrations").read("species", species)
    with expecting("model", model):
        setup = set_up_simulation(model, times, point, settings, SbmlColumns(species, reactions))
    built, individuals = setup.model, dict[str, Vector]()
    values = parameter_values(model, built, setup.nominal, point, settings)
    if subjects is not None:
        subjects = whole(1, 10**9).read("subjects", subjects)
        [seed] = SearchOptions(seed=seed).seeds()
        if format_of(model):
            raise InputError("only a model file with `random` has subjects. Leave out --subjects.")
        file = ModelFile.read(model)
        setup, individuals = with_new_subjects(setup, file, values, point, subjects, seed)
    elif seed is not None:
        raise InputError(
            "a seed only serves to draw new subjects. Add --subjects, or leave it out."
        )
    for caution in (cautions := setup.check_values(setup.model, values)):
        observer.warn(caution)
    named = [Path(each) for each in (given, times) if isinstance(each, str | os.PathLike)]
    files = [SIMULATED, INDIVIDUALS] if individuals else [SIMULATED]
    folder = where.claim(f"{setup.name}-simulate", files, [*setup.paths, *named])
    from psoapps.core.compiler import stopwatch  # Slow, so bad input is refused first.

    with stopwatch(observer.compiling):
        outputs, broken = simulated_columns(setup, values, integrator)
    for caution in broken:
        observer.warn(caution)
    cautions = [*cautions, *broken]
    names = np.array([each.name for each in setup.model.experiments])[setup.rows.experiments]
    columns = ({"experiment": names} if names[0] else {}) | setup.abscissae | outputs
    inputs = built.inputs_at(values[None])[0]
    derived = {
        name: float(built.function([term])(inputs[[experiment]])[0, 0])
        for name, (term, experiment) in built.derived.items()
    }
    answer = Answer(
        problem=setup.name,
        variables={v.name: v.present(x) for v, x in zip(built.parameters, values, strict=True)},
        details={"derived": derived} | ({"seed": seed} if individuals else {}),
        settings=setup.settings,
    )
    if folder is None:
        return columns, answer
    explanation = explain_simulation(answer, setup, outputs, columns)
    if individuals:
        drawn = Text(
            f"{subjects} new subjects were drawn with seed {seed}. "
            f"Their parameters are in {INDIVIDUALS}."
        )
        explanation = explanation.extended(
            [drawn], (), {INDIVIDUALS: Table.of_columns(individuals.items())}
        )
    flags = {
        "--times": as_word(times, "TIMES"),
        "--from": None if given is None else as_word(given, "VALUES"),
        "--subjects": subjects,
        "--seed": seed,
        "--species": species,
        "--integrator": None if integrator == INTEGRATORS[0] else integrator,
    }
    words = ["psoapps", "simulate", as_word(model, "MODEL"), *flag_words(flags.items())]
    words += [*setting_words(settings), *(["--reactions"] if reactions else [])]
    explanation = explanation.extended(sections=[command_section(join_words(words))])
    lead = [*(Text(each, "warning") for each in cautions), *explanation.lead]
    explanation = replace(explanation, lead=lead, printed=[f"Values: {folder.path / SIMULATED}"])
    return columns, deliver(answer, setup.title, explanation, where, cautions)
