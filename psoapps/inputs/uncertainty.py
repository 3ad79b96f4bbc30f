"""The readers of `tolerance`, `uncertain` and `robust`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from psoapps.core import capacity
from psoapps.core.arrays import Matrix
from psoapps.core.errors import shape_in_words
from psoapps.core.uncertainty import WORST, RandomInput
from psoapps.inputs.entry import Entry
from psoapps.inputs.forms import NUMBER, PAIR, Keys, choice, described, either, named, record
from psoapps.inputs.shapes import Shape, cells_of, entry_names, spread
from psoapps.inputs.table_constants import TABLE, TableConstants, names_a_table
from psoapps.inputs.variables import TOLERANCE_KEYS, Expand, VariableDeclaration

DISTRIBUTIONS = {"normal": "[MEAN, SD]", "lognormal": "[MEDIAN, SD]", "uniform": "[LOW, HIGH]"}
_WIDEST_LOGNORMAL = 3.0  # Beyond it a constant would span over ten decades.
_STATISTICS = ("mean", "worst")

_DISTRIBUTION_KEYS: Keys = {
    kind: described(f"A {kind} distribution, as {form}.", PAIR)
    for kind, form in DISTRIBUTIONS.items()
}
_QUANTILE_KEYS: Keys = {"quantile": described("A share of all cases, such as 0.95.", NUMBER)}
_GOAL = either(choice(_STATISTICS), record(_QUANTILE_KEYS, "quantile"))
UNCERTAIN = named(record(_DISTRIBUTION_KEYS), TABLE)
ROBUST = either(_GOAL, named(_GOAL))


def read_tolerance(
    declared: VariableDeclaration, entry: Entry, first: int, expand: Expand
) -> list[RandomInput]:
    """Return an input for each entry of a variable, whose columns begin at `first`."""
    if not isinstance(entry.value, dict) or len(entry.mapping(TOLERANCE_KEYS)) != 1:
        raise entry.error(
            f"say how {declared.name!r} scatters: `tolerance: {{normal: SD}}`, or "
            "`tolerance: {uniform: HALF_WIDTH}`."
        )
    if declared.catalogue or declared.variables[0].permutation:
        raise entry.error(
            f"{declared.name!r} is not a number, so it can't have a tolerance. Multiply the "
            "property that scatters by a constant under `uncertain`."
        )
    [(key, size)] = entry.mapping().items()
    kind: Literal["normal", "uniform"] = "normal" if key == "normal" else "uniform"
    relative = isinstance(size.value, str) and size.value.rstrip().endswith("%")
    if relative:
        size = Entry(size.text().rstrip().removesuffix("%"), size.place, size.key)
    sizes = _numbers(size, expand) / (100 if relative else 1)
    if (sizes < 0).any():
        raise size.error(f"the tolerance of {declared.name!r} is negative. Give its size.")
    pairs = zip(declared.variables, spread(sizes, declared.shape, "tolerances", size), strict=True)
    return [
        RandomInput(variable.name, kind, 0.0, float(each), variable=column, relative=relative)
        for column, (variable, each) in enumerate(pairs, first)
    ]


def read_uncertain(
    name: str, entry: Entry, folder: Path, tables: TableConstants, expand: Expand
) -> tuple[Shape, list[RandomInput]]:
    """Return an uncertain constant's shape, and an input for each of its entries."""
    if names_a_table(entry):
        return _cases(name, entry, folder, tables.arrays[name].astype(float))
    forms = ", ".join(f"`{{{kind}: {form}}}`" for kind, form in DISTRIBUTIONS.items())
    if not isinstance(entry.value, dict) or len(entry.mapping([*_DISTRIBUTION_KEYS, "file"])) != 1:
        raise entry.error(f"{name!r} needs one of {forms} or `{{file: FILE, column: NAME}}`.")
    [(kind, given)] = entry.mapping().items()
    if len(given.listed()) != 2:
        raise given.error(f"write `{kind}: {DISTRIBUTIONS[kind]}`, with two numbers.")
    a, b = (_numbers(each, expand) for each in given.listed())
    if a.shape and b.shape and a.shape != b.shape:
        sizes = f"{shape_in_words(a.shape)} and {shape_in_words(b.shape)}"
        raise given.error(f"the two parts of {name!r} have {sizes}. Make the sizes equal.")
    a, b = np.broadcast_arrays(a, b)
    capacity.RANDOM_INPUTS.require(a.size, given.place)
    parts = zip(entry_names(name, a.shape), a.ravel().tolist(), b.ravel().tolist(), strict=True)
    return a.shape, [_distribution(kind, *each, given) for each in parts]


def _distribution(kind: str, name: str, a: float, b: float, given: Entry) -> RandomInput:
    if kind == "uniform":
        if a > b:
            raise given.error(f"the range of {name!r} is reversed. Write [{b:g}, {a:g}].")
        return RandomInput(name, "uniform", (a + b) / 2, (b - a) / 2)
    if b < 0:
        raise given.error(f"the standard deviation of {name!r} is negative. Give its size.")
    if kind == "normal":
        return RandomInput(name, "normal", a, b)
    if a <= 0:
        raise given.error(f"the median of {name!r} is {a:g}, but a lognormal's must be above 0.")
    if b > _WIDEST_LOGNORMAL:
        meant = math.sqrt(2 * (math.log(math.hypot(a, b)) - math.log(a)))
        raise given.error(
            f"a lognormal's SD is that of its natural logarithm, so {b:g} is far too wide. For a "
            f"scatter of {b:g} about {a:g}, write [{a:g}, {meant:.3g}]."
        )
    return RandomInput(name, "lognormal", a, b)


def _cases(name: str, entry: Entry, folder: Path, cases: Matrix) -> tuple[Shape, list[RandomInput]]:
    keys = entry.mapping()
    sheet = keys["sheet"].text() if "sheet" in keys else ""
    table = f"{(folder / keys['file'].text()).resolve()} {sheet} {len(cases)}"
    columns = zip(entry_names(name, cases.shape[1:]), cases.reshape(len(cases), -1).T, strict=True)
    return cases.shape[1:], [
        RandomInput(own, "cases", float(x.mean()), cases=tuple(x.tolist()), table=table)
        for own, x in columns
    ]


def _numbers(entry: Entry, expand: Expand) -> Matrix:
    cells = cells_of(entry, expand)
    return np.array([each.number() for each in cells.flat]).reshape(cells.shape)


def read_robust(
    entry: Entry | None, names: Sequence[str], maximized: Sequence[bool]
) -> list[float | None]:
    """Return the quantile that is asked for of each objective, or None for its mean."""
    if entry is None:
        return [None] * len(names)
    entries: list[Entry | None] = [entry] * len(names)
    if isinstance(entry.value, dict) and "quantile" not in entry.value:
        entries = list(map(entry.mapping([*names, *_QUANTILE_KEYS]).get, names))
    return [
        None if each is None else _quantile(each, up)
        for each, up in zip(entries, maximized, strict=True)
    ]


def _quantile(entry: Entry, maximize: bool) -> float | None:
    if not isinstance(entry.value, dict):
        if entry.value not in _STATISTICS:
            raise entry.error(
                "write `robust: worst`, `robust: mean` or `robust: {quantile: 0.95}`."
            )
        return None if entry.value == "mean" else WORST - maximize
    given = entry.mapping(_QUANTILE_KEYS).get("quantile", entry)
    if not 0 < given.number() < 1:
        raise given.error("a quantile is between 0 and 1, such as 0.95. Or write `robust: worst`.")
    return given.number()
