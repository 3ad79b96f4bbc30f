"""PEtab's observables and their measurements."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from psoapps.inputs.expressions.graph import Term
from psoapps.inputs.expressions.syntax import names_in, parse
from psoapps.inputs.tables.table import Column, Places
from psoapps.problems.ode.measurements import Measurements
from psoapps.problems.ode.noise import Noise
from psoapps.problems.ode.observations import Observation
from psoapps.problems.petab.names import Names
from psoapps.problems.petab.tables import Row


def read_observation(
    definition: Row, measured: Sequence[tuple[Row, int]], names: Names
) -> Observation:
    """`measured` has its rows, each with the number of its experiment."""
    rows, experiments = zip(*measured, strict=True)
    name, graph = definition["observableId"].text(), names.graph
    formula, sd = definition["observableFormula"], definition["noiseFormula"]
    scale = definition.choice("observableTransformation", "lin", "log", "log10")
    laplace = definition.choice("noiseDistribution", "normal", "laplace") == "laplace"
    mentioned = [*names_in(parse(formula)), *names_in(parse(sd))]
    local, columns = dict[str, Term](), dict[Term, list[float]]()
    for kind in ("observable", "noise"):
        pattern = re.compile(rf"{kind}Parameter([1-9]\d{{0,3}})_{re.escape(name)}")
        count = max((int(m[1]) for m in map(pattern.fullmatch, mentioned) if m), default=0)
        table = [_overrides(row, f"{kind}Parameters", count, names) for row in rows]
        for number, given in enumerate(zip(*table, strict=True), 1):
            local[f"{kind}Parameter{number}_{name}"] = _placeholder(given, names, columns)
    mean = names.term(parse(formula), formula.place, local=local)
    spread = names.term(
        parse(sd),
        sd.place,
        local=local | ({} if name in names_in(parse(formula)) else {name: mean}),
    )
    if scale == "log10":  # The same density, in natural logarithms.
        spread = graph.apply("*", spread, graph.constant(math.log(10)))

    for row in (each for each in rows if not each["measurement"].value):
        raise row["measurement"].error("this is empty or NaN. Fill it in, or remove the row.")
    times, values = (
        [row.number("time") for row in rows],
        [row["measurement"].number() for row in rows],
    )
    for row, time, value in zip(rows, times, values, strict=True):
        if time < 0:
            raise row["time"].error(
                "a PEtab simulation starts at 0. Remove this row, or shift the times."
            )
        if scale != "lin" and value <= 0:
            raise row["measurement"].error(f"{name!r} is on a log scale, so this must be above 0.")
    paths = list(dict.fromkeys(row.path for row in rows))
    sources = [
        Column("measurement", name, None, (), 0, ".", Places(str(p), "line", 1, range(2**62)))
        for p in paths
    ]
    origins = [(paths.index(row.path), row.line) for row in rows]
    fields: list[Any] = [
        experiments,
        times,
        *columns.values(),
        values,
        np.zeros(len(rows)),
        origins,
    ]
    noise = Noise("normal" if scale == "lin" else "lognormal", sd, laplace=laplace)
    data = Measurements.of(np.column_stack(fields), sources)
    return Observation(name, noise, data, mean, 0.0, spread, tuple(columns))


def _overrides(row: Row, column: str, count: int, names: Names) -> list[str | float]:
    cell = row[column]
    parts = cell.text().split(";") if cell.value else []
    if len(parts) != count:
        raise cell.error(
            f"this has {len(parts)} values, but the formulas of {row['observableId'].text()!r} "
            f"have {count} such placeholders. Give one for each, separated by semicolons."
        )
    return [names.value(replace(cell, value=part.strip())) for part in parts]


def _placeholder(
    values: Sequence[str | float], names: Names, columns: dict[Term, list[float]]
) -> Term:
    """It differs from row to row, so a column holds its number, and one picks its parameter."""
    if len(set(values)) == 1:
        return names.shared(values[0])
    graph, ids = names.graph, list(dict.fromkeys(x for x in values if isinstance(x, str)))
    columns[term := graph.symbol()] = [0.0 if isinstance(x, str) else x for x in values]
    if ids:
        columns[choice := graph.symbol()] = [
            ids.index(x) if isinstance(x, str) else -1 for x in values
        ]
    for index, name in enumerate(ids):
        chosen = graph.apply("==", choice, graph.constant(index))
        term = graph.apply("if", chosen, names.shared(name), term)
    return term
