"""The user's Python functions, and what they are given."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import unknown
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.inputs.variables import VariableDeclaration


class Label(str):
    """A chosen label, with its properties as attributes: `alloy == "steel"`, `alloy.density`."""

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else super().__getitem__(key)


class Labels(list[Label]):
    """A vector of chosen labels: `bar[0].A`, or `bar.A` for all of them."""

    def __getattr__(self, name: str) -> Any:
        return np.array([getattr(label, name) for label in self])


class RaisedError(Exception):
    """A user's function raised `__cause__`."""


@dataclass(frozen=True)
class Function:
    call: Callable[..., Any]
    entry: Entry
    output: str | None = None  # The name of its one result, unless it returns a dict of them.

    def parameters(self, known: Collection[str], formulas: Collection[str]) -> dict[str, str]:
        """Return the variable or constant to pass for each of the function's parameters."""
        spellings = {canonical(name): name for name in known}
        passed: dict[str, str] = {}
        for parameter in self._signature():
            if parameter.kind is parameter.VAR_KEYWORD:
                passed |= {name: name for name in known if name not in passed.values()}
            elif parameter.name in spellings:
                passed[parameter.name] = spellings[parameter.name]
            elif parameter.default is parameter.empty or parameter.name in formulas:
                raise self.entry.error(
                    f"the function has an {unknown('parameter', parameter.name, known)} Name its "
                    "parameters after the variables and constants that it needs; `let` values "
                    "are not passed."
                )
        return passed

    def _signature(self) -> list[inspect.Parameter]:
        with suppress(ValueError):  # Compiled code may not tell its parameters.
            found = list(inspect.signature(self.call).parameters.values())
            if not any(p.kind is p.POSITIONAL_ONLY and p.default is p.empty for p in found):
                return found
        raise self.entry.error(
            "the function doesn't take its arguments by name. Wrap it in one that does, as in "
            "`def analyse(x, y): return solver(x, y)`."
        )


@dataclass(frozen=True)
class Arguments:
    """The variables and constants, as the user's code gets them."""

    declared: Sequence[VariableDeclaration]
    constants: Mapping[str, Any]

    @property
    def names(self) -> list[str]:
        return [*(each.name for each in self.declared), *self.constants]

    def at(self, values: Vector) -> dict[str, Any]:
        """Return the arguments at a point, as fresh objects that a function may change."""
        given = {
            name: value if isinstance(value, int | float | str) else deepcopy(value)
            for name, value in self.constants.items()
        }
        numbers = iter(values.tolist())
        for each in self.declared:
            items: list[Any] = []
            for variable in each.variables:
                number = next(numbers)
                items.append(variable.present(number))
                if each.catalogue is not None:
                    items[-1] = Label(items[-1])
                    vars(items[-1]).update(each.catalogue.row(int(number)))
            vector = Labels if each.catalogue is not None else np.array
            given[each.name] = vector(items) if each.shape else items[0]
        return given

    def as_json(self, values: Vector) -> dict[str, Any]:
        """Return the arguments as plain data, with a label's properties as `alloy.density`."""
        plain: dict[str, Any] = {}
        for name, value in self.at(values).items():
            plain[name] = value.tolist() if isinstance(value, np.ndarray) else value
            if isinstance(value, Label):
                plain |= {f"{name}.{key}": each for key, each in vars(value).items()}
            elif isinstance(value, Labels):
                for key in vars(value[0]):
                    plain[f"{name}.{key}"] = [vars(label).get(key) for label in value]
        return plain


class UserCode:
    """All of a problem's functions, called together to give named outputs."""

    def __init__(
        self, functions: Sequence[Function], arguments: Arguments, formulas: Collection[str]
    ) -> None:
        self._calls = [(each, each.parameters(arguments.names, formulas)) for each in functions]
        self._arguments = arguments
        self.inputs = {name for _, passed in self._calls for name in passed.values()}

    def __call__(self, values: Vector) -> Mapping[str, Any] | None:
        """Return the outputs, or None if a function reports that it failed."""
        outputs: dict[str, Any] = {}
        for function, passed in self._calls:
            given = self._arguments.at(values)
            try:
                result = function.call(**{key: given[name] for key, name in passed.items()})
            except (Exception, SystemExit) as error:
                raise RaisedError from error
            if function.output is not None:
                outputs[function.output] = result
            elif isinstance(result, Mapping):
                outputs |= result
            elif is_failure(result):
                return None
            else:
                raise function.entry.error(
                    f"the function returned {result!r:.60}. Return a dict of named outputs, such "
                    'as {"cost": cost}, and use those names in the expressions.'
                )
        return outputs


def is_failure(value: object) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))
