"""PEtab's observables and their measurements."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psoapps.formats.petab.symbols import SymbolTable
from psoapps.formats.petab.tables import PetabRow
from psoapps.inference.measurements import Measurements
from psoapps.inference.noise import Laplace, LogLaplace, Lognormal, Noise, Normal
from psoapps.inference.observations import Observation
from psoapps.inputs.tables.table import Column, RowLocations
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import names_in, parse

# Each distribution has a noise model for the linear scale, and one for the log scale.
_NOISE_MODELS = {"normal": (Normal, Lognormal), "laplace": (Laplace, LogLaplace)}


def read_observation(
    definition: PetabRow, measured: Sequence[tuple[PetabRow, int]], symbols: SymbolTable
) -> Observation:
    """Read one observable. `measured` has its rows, each with the index of its experiment."""
    rows = [row for row, _ in measured]
    name, graph = definition["observableId"].text(), symbols.graph
    formula, sd = definition["observableFormula"], definition["noiseFormula"]
    scale = definition.choice("observableTransformation", "lin", "log", "log10")
    distribution = definition.choice("noiseDistribution", "normal", "laplace")
    mentioned = [*names_in(parse(formula)), *names_in(parse(sd))]
    local, columns = dict[str, Term](), dict[Term, list[float]]()
    for kind in ("observable", "noise"):
        pattern = re.compile(rf"{kind}Parameter([1-9]\d{{0,3}})_{re.escape(name)}")
        count = max((int(m[1]) for m in map(pattern.fullmatch, mentioned) if m), default=0)
        table = [_overrides(row, f"{kind}Parameters", count, symbols) for row in rows]
        for number, given in enumerate(zip(*table, strict=True), 1):
            local[f"{kind}Parameter{number}_{name}"] = _placeholder(given, symbols, columns)
    mean = symbols.term(parse(formula), formula.place, local=local)
    if name not in names_in(parse(formula)):  # Otherwise the id also names a part of the model.
        local[name] = mean
    sigma = symbols.term(parse(sd), sd.place, local=local)
    if scale == "log10":  # The noise models use natural logarithms.
        sigma = graph.apply("*", sigma, graph.constant(math.log(10)))
    noise = Noise(_NOISE_MODELS[distribution][scale != "lin"](), sd)
    data = _measurements(name, measured, list(columns.values()), noise.model.logged)
    return Observation(name, noise, data, mean, 0.0, sigma, tuple(columns))


def _measurements(
    name: str, measured: Sequence[tuple[PetabRow, int]], columns: list[list[float]], logged: bool
) -> Measurements:
    paths = list(dict.fromkeys(row.path for row, _ in measured))
    table = []
    for index, (row, experiment) in enumerate(measured):
        if not (cell := row["measurement"]).value:
            raise cell.error("this is empty or NaN. Fill it in, or remove the row.")
        if (time := row.number("time")) < 0:
            raise row["time"].error("PEtab starts at time 0. Remove this row, or shift the times.")
        if logged and cell.number() <= 0:
            raise cell.error(f"{name!r} is on a log scale, so this must be above 0.")
        inputs = [experiment, time, *(column[index] for column in columns)]
        table.append([*inputs, cell.number(), 0, paths.index(row.path), row.line])
    # These columns hold no cells. They only name a row's place, which is its line.
    places = (RowLocations(str(path), "line", 1, range(2**62)) for path in paths)
    sources = [Column("measurement", name, None, (), 0, ".", each) for each in places]
    return Measurements.of(np.array(table, dtype=float), sources)


def _overrides(row: PetabRow, column: str, count: int, symbols: SymbolTable) -> list[str | float]:
    cell = row[column]
    parts = cell.text().split(";") if cell.value else []
    if len(parts) != count:
        raise cell.error(
            f"this has {len(parts)} values, but the formulas of {row['observableId'].text()!r} "
            f"have {count} such placeholders. Give one for each, separated by semicolons."
        )
    return [symbols.value(replace(cell, value=part.strip())) for part in parts]


def _placeholder(
    values: Sequence[str | float], symbols: SymbolTable, columns: dict[Term, list[float]]
) -> Term:
    """Return a placeholder's term, adding columns for each row's number or choice of parameter."""
    if len(set(values)) == 1:
        return symbols.shared(values[0])
    graph, ids = symbols.graph, list(dict.fromkeys(x for x in values if isinstance(x, str)))
    columns[term := graph.symbol()] = [0.0 if isinstance(x, str) else x for x in values]
    if ids:
        choice = graph.symbol()
        columns[choice] = [ids.index(x) if isinstance(x, str) else -1 for x in values]
    for index, name in enumerate(ids):
        chosen = graph.apply("==", choice, graph.constant(index))
        term = graph.apply("if", chosen, symbols.shared(name), term)
    return term
