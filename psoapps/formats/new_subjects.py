"""Subjects drawn from a population model, for a simulation."""

from dataclasses import replace

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.random_effects import spread_of, with_random_effects
from psoapps.formats.simulation import SimulationSetup
from psoapps.formats.times import require_runnable
from psoapps.inference.population.subjects import subjects_of
from psoapps.inputs.point import PointFile
from psoapps.ode.schedule import Rows


def with_new_subjects(
    setup: SimulationSetup,
    file: ModelFile,
    values: Vector,
    point: PointFile | None,
    count: int,
    seed: int,
) -> tuple[SimulationSetup, dict[str, Vector]]:
    """Return the set-up for so many new subjects, and the columns of their individuals.csv.

    They take the doses, covariates and times of the set-up's own subjects in turn.
    """
    model, effects = setup.model, with_random_effects(file, setup.model)[1]
    if effects is None:
        raise file.root.error(
            "no parameter has `random`, so all subjects are alike. Leave out --subjects."
        )
    sds, shears = np.split(spread_of(effects, point), [len(effects)])
    if missing := [each for each, sd in zip(effects.each, sds, strict=True) if np.isnan(sd)]:
        raise InputError(
            f"{missing[0].place}: how much does {missing[0].name} vary? Give it an `sd`, or take "
            "a fit's with --from."
        )
    replace(capacity.EXPERIMENTS, fix="Draw fewer subjects.").require(count, "--subjects")
    draws = np.random.default_rng(seed).standard_normal((count, len(effects)))
    own = effects.individual_values(values, draws @ effects.loadings(sds, shears).T)
    designs, owners = subjects_of(model)
    by_experiment = [np.flatnonzero(setup.rows.experiments == i) for i in range(len(owners))]
    experiments, rows = [], []
    for subject, parameters in enumerate(own):
        for index in np.flatnonzero(owners == subject % len(designs)):
            old = model.experiments[index]
            numbers = {symbol: parameters[i] for symbol, i in old.parameter_map.items()}
            experiments.append(
                replace(
                    old, name=str(subject + 1), parameter_map={}, numbers={**old.numbers, **numbers}
                )
            )
            rows.append(by_experiment[index])
    model, old_rows = replace(model, experiments=tuple(experiments)), setup.rows
    limit = replace(capacity.TIMES, fix="Draw fewer subjects, or use a longer step.")
    limit.require(sum(map(len, rows)), "--subjects")
    chosen, numbers_of_rows = (
        np.concatenate(rows),
        np.repeat(range(len(rows)), list(map(len, rows))),
    )
    ranks = None if old_rows.ranks is None else old_rows.ranks[chosen]
    new_rows = Rows(old_rows.times[chosen], old_rows.columns[chosen], numbers_of_rows, None, ranks)
    require_runnable(new_rows, model, setup.axis)
    table = {"experiment": np.arange(1, count + 1).astype(str)}
    if designs[0]:
        table["design"] = np.resize(designs, count)
    table |= dict(zip(effects.names, own[:, effects.parameters].T, strict=True))
    return replace(setup, model=model, rows=new_rows), table
