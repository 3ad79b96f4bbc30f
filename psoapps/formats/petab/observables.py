"""PEtab's observables and their measurements."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from psoapps.formats.petab.inputs import Value
from psoapps.formats.petab.symbols import SymbolTable
from psoapps.formats.petab.tables import PetabRow, PetabTables
from psoapps.inference.measurements import Measurements
from psoapps.inference.noise import Laplace, LogLaplace, Lognormal, Noise, Normal
from psoapps.inference.observations import Observation
from psoapps.inputs.tables.table import Column, RowLocations
from psoapps.symbolic.graph import Term
from psoapps.symbolic.syntax import names_in

_NOISE_MODELS = {"normal": Normal(), "laplace": Laplace()}
_NOISE_MODELS |= {"log-normal": Lognormal(), "log-laplace": LogLaplace()}


def read_observation(
    definition: PetabRow,
    measured: Sequence[tuple[PetabRow, int]],
    tables: PetabTables,
    symbols: SymbolTable,
) -> Observation:
    """Read one observable. `measured` has its rows, each with the index of its experiment."""
    name, graph = definition["observableId"].text(), symbols.graph
    local, columns = dict[str, Term](), dict[Term, list[float]]()
    for kind in ("observable", "noise"):
        names = _placeholders(definition, kind, tables)
        table = [_overrides(row, f"{kind}Parameters", len(names), symbols) for row, _ in measured]
        for placeholder, given in zip(names, zip(*table, strict=True), strict=True):
            if placeholder in local:
                raise definition[f"{kind}Placeholders"].error(
                    f"{placeholder!r} is declared twice. Remove one."
                )
            local[placeholder] = _placeholder(given, symbols, columns)
    mean = _formula(definition, "observableFormula", local, tables, symbols, (name,))
    # An id that is in its own formula also names a part of the model.
    if name not in names_in(tables.formulas(definition["observableFormula"])):
        local[name] = mean
    sigma = _formula(definition, "noiseFormula", local, tables, symbols, (name,))
    if tables.version == 1:
        scale = definition.choice("observableTransformation", "lin", "log", "log10")
        distribution = definition.choice("noiseDistribution", "normal", "laplace")
        distribution = distribution if scale == "lin" else f"log-{distribution}"
        if scale == "log10":  # The noise models use natural logarithms.
            sigma = graph.apply("*", sigma, graph.constant(math.log(10)))
    else:
        distribution = definition.choice("noiseDistribution", *_NOISE_MODELS)
    noise = Noise(_NOISE_MODELS[distribution], definition["noiseFormula"])
    data = _measurements(name, measured, list(columns.values()), noise.model.logged)
    return Observation(name, noise, data, mean, 0.0, sigma, tuple(columns))


def _formula(
    definition: PetabRow,
    column: str,
    local: Mapping[str, Term],
    tables: PetabTables,
    symbols: SymbolTable,
    within: tuple[str, ...],
) -> Term:
    """Return a formula's term. It may name observables, except those that it is `within`."""
    node, local = tables.formulas(cell := definition[column]), dict(local)
    for name in names_in(node):
        if name in tables.observables and name not in local and not symbols.defines(name):
            if name in within:
                raise cell.error(f"the definition of {name!r} is circular. Break the circle.")
            other, inner = tables.observables[name], (*within, name)
            local[name] = _formula(other, "observableFormula", local, tables, symbols, inner)
    return symbols.term(node, cell.place, local)


def _placeholders(definition: PetabRow, kind: str, tables: PetabTables) -> list[str]:
    """Return the placeholders of one kind. Version 1 knows them by their names alone."""
    if tables.version > 1:
        return [part.text() for part in definition.parts(f"{kind}Placeholders") if part.value]
    name = definition["observableId"].text()
    formulas = (tables.formulas(definition[each]) for each in ("observableFormula", "noiseFormula"))
    pattern = re.compile(rf"{kind}Parameter([1-9]\d{{0,3}})_{re.escape(name)}")
    matches = (pattern.fullmatch(each) for formula in formulas for each in names_in(formula))
    count = max((int(match[1]) for match in matches if match), default=0)
    return [f"{kind}Parameter{number}_{name}" for number in range(1, count + 1)]


def _measurements(
    name: str, measured: Sequence[tuple[PetabRow, int]], columns: list[list[float]], logged: bool
) -> Measurements:
    paths = list(dict.fromkeys(row.path for row, _ in measured))
    table = []
    for index, (row, experiment) in enumerate(measured):
        if not (cell := row["measurement"]).value:
            raise cell.error("this is empty or NaN. Fill it in, or remove the row.")
        if logged and cell.number() <= 0:
            raise cell.error(f"{name!r} is on a log scale, so this must be above 0.")
        inputs = [experiment, row.number("time"), *(column[index] for column in columns)]
        table.append([*inputs, cell.number(), 0, paths.index(row.path), row.line])
    # These columns hold no cells. They only name a row's place, which is its line.
    places = (RowLocations(str(path), "line", 1, range(2**62)) for path in paths)
    sources = [Column("measurement", name, None, (), 0, ".", each) for each in places]
    return Measurements.of(np.array(table, dtype=float), sources)


def _overrides(row: PetabRow, column: str, count: int, symbols: SymbolTable) -> list[Value | Term]:
    if len(parts := row.parts(column)) != count:
        raise row[column].error(
            f"this has {len(parts)} values, but the formulas of {row['observableId'].text()!r} "
            f"have {count} such placeholders. Give one for each, separated by semicolons."
        )
    return [symbols.override(part) for part in parts]


def _placeholder(
    values: Sequence[Value | Term], symbols: SymbolTable, columns: dict[Term, list[float]]
) -> Term:
    """Return a placeholder's term, adding columns for each row's number or choice of parameter."""

    def term_of(value: Value | Term) -> Term:
        return value if isinstance(value, Term) else symbols.inputs.shared(value)

    if len(set(values)) == 1:
        return term_of(values[0])
    graph, named = symbols.graph, dict.fromkeys(x for x in values if not isinstance(x, float))
    indices = {value: index for index, value in enumerate(named)}
    columns[term := graph.symbol()] = [x if isinstance(x, float) else 0.0 for x in values]
    if indices:
        choice = graph.symbol()
        columns[choice] = [-1 if isinstance(x, float) else indices[x] for x in values]
    for value, index in indices.items():
        chosen = graph.apply("==", choice, graph.constant(index))
        term = graph.apply("if", chosen, term_of(value), term)
    return term
