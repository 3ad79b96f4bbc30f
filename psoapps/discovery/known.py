"""The part of the equations that the user knows, from a model file."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import listing
from psoapps.core.variables import Variable
from psoapps.formats.model_file.document import ModelFile
from psoapps.formats.model_file.parameters import read_parameter
from psoapps.inputs.entry import Entry
from psoapps.inputs.tables import Column
from psoapps.symbolic.constants import bind_constants, constant_number
from psoapps.symbolic.graph import Term
from psoapps.symbolic.scalars import Unroller
from psoapps.symbolic.scope import Scope

KEPT_KEYS = ("constants", "let", "reactions")  # These go into model.yaml as they are.
_REFUSED_KEYS = ("sbml", "events", "doses", "nonmem", "steady_state", "experiments", "implicit")
_UNUSED_PARAMETER_KEYS = ("prior", "per", "random")


@dataclass(frozen=True)
class KnownParameter:
    """The search's constants are positive, so a parameter is its constant plus a `shift`."""

    shift: float
    low: float  # These three are of the constant.
    high: float
    start: float

    @classmethod
    def of(cls, variable: Variable) -> "KnownParameter":
        low, high = variable.usual or (variable.lower, variable.upper)
        shift = 0.0 if low > 0 else low - ((high - low) or 1.0)
        return cls(shift, low - shift, high - shift, variable.start - shift)


class KnownPart:
    def __init__(self, source: object) -> None:
        self.file = file = ModelFile.read(source)
        for key in (key for key in _REFUSED_KEYS if key in file.keys):
            raise file.keys[key].error(
                f"a known part can't have `{key}`. Keep the equations or reactions, with their "
                "parameters, constants and `let`."
            )
        if not file.states:
            raise file.root.error("a known part needs `equations` or `reactions`. Add them.")
        for name, entry in file.states.items():
            if name.endswith("'"):
                raise entry.error("write a known part as first-order equations, such as x: v.")
        for name, entry in file.section("observe").items():
            if not isinstance(entry.value, str) or entry.value not in file.states:
                raise entry.error(f"{name!r} must observe one state as it is, for `discover`.")

    @cached_property
    def states(self) -> list[str]:
        return list(self.file.states)

    @property
    def warnings(self) -> list[str]:
        """Name what the file says of its parameters that the search does not keep to."""
        unused = ["`constraints`"] if "constraints" in self.file.keys else []
        for name, entry in self.file.section("parameters").items():
            keys = entry.value if isinstance(entry.value, dict) else ()
            unused += [f"`{key}` of {name}" for key in _UNUSED_PARAMETER_KEYS if key in keys]
        if not unused:
            return []
        return [
            f"`discover` ignores the known part's {listing(unused)}. Add what you need to "
            "model.yaml, and run `psoapps fit`."
        ]

    def require_same_names(self, columns: Sequence[Column], states: Sequence[str]) -> None:
        """Refuse an `observe` that gives a column to another state than its name does."""
        observed = self.file.section("observe")
        for column, state in zip(columns, states, strict=True):
            for name in (column.header, column.name):
                if name in observed and observed[name].value != state:
                    raise observed[name].error(
                        f"`discover` reads this column as the state {state}, and not as "
                        f"{observed[name].value}. Name the column and its state alike."
                    )

    def bind(self, scope: Scope) -> tuple[dict[str, tuple[Term, KnownParameter]], dict[str, Term]]:
        """Bind the file's names. Return its parameters, and each state's known rate of change."""
        file, graph, parameters = self.file, scope.graph, {}
        for key in ("constants", "parameters", "let"):
            for name, entry in file.section(key).items():
                scope.declare(name, entry)
        bind_constants(scope, file.section("constants"), for_code=False)
        for name, entry in file.section("parameters").items():
            declared = read_parameter(name, entry, file.folder, lambda e: constant_number(scope, e))
            if declared.shape or declared.variables[0].discrete:
                raise entry.error(f"in a known part, {name!r} must be one real number.")
            own, symbol = KnownParameter.of(declared.variables[0]), graph.symbol()
            parameters[name] = symbol, own
            scope.bind(
                name, graph.apply("+", symbol, graph.constant(own.shift)) if own.shift else symbol
            )
        scope.bind_formulas(file.section("let"))
        places = file.states.items()
        return parameters, {name: _scalar(scope, entry, file, name) for name, entry in places}

    def initial(self, scope: Scope, name: str, symbols: list[Term], constants: Vector) -> float:
        """Return a state's initial value at these constants, or NaN if the file has none."""
        if (entry := self.file.section("initial").get(name)) is None:
            return math.nan
        term = Unroller(scope.graph).scalars(scope.term(entry))[0]
        return float(scope.graph.function(symbols, [term])(np.array([constants]))[0, 0])


def _scalar(scope: Scope, entry: Entry, file: ModelFile, name: str) -> Term:
    term = scope.term(entry, file.rates[name])
    if term.shape:
        raise entry.error(f"the rate of {name!r} has {term.size} entries. Make it one number.")
    return Unroller(scope.graph).scalars(term)[0]
