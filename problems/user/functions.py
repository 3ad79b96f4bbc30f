"""The user's Python functions, and what they are given."""

import inspect
import math
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError, unknown
from psoapps.core.uncertainty import Scatter
from psoapps.core.variables import Variable
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.inputs.variables import VariableDeclaration

# What code raises that gets an array where it expects a dict, or the reverse.
_WRONG_KIND = (LookupError, AttributeError, TypeError, ValueError)


class Label(str):
    """A chosen label, with its properties as attributes: `alloy == "steel"`, `alloy.density`."""

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else super().__getitem__(key)


class Labels(list[Any]):
    """A vector of chosen labels, or a matrix's rows: `bar[0].A`, or `bar.A` for all of them."""

    def __getitem__(self, key: Any) -> Any:
        return self[key[0]][key[1]] if isinstance(key, tuple) else super().__getitem__(key)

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
    tables: Mapping[str, Any] = field(default_factory=dict)  # Those from tables, as written.
    faults: Mapping[str, str] = field(default_factory=dict)  # Why a table could not be read.
    uncertainty: Scatter | None = None

    @property
    def names(self) -> list[str]:
        return [*(each.name for each in self.declared), *self.constants]

    def at(self, values: Vector, wanted: Container[str] | None = None) -> dict[str, Any]:
        """Return the arguments at a point, as fresh objects that a function may change."""
        given = {
            name: _fresh(value)
            for name, value in self.constants.items()
            if wanted is None or name in wanted
        }
        first, values = 0, self.uncertainty.as_made(values) if self.uncertainty else values
        for each in self.declared:
            own = values[first : first + len(each.variables)]
            given[each.name], first = _presented(each, own), first + len(own)
        return given

    def as_json(self, values: Vector) -> dict[str, Any]:
        """Return the arguments as plain data, with a label's properties as `alloy.density`."""
        plain: dict[str, Any] = {}
        for name, value in self.at(values).items():
            plain[name] = value.tolist() if isinstance(value, np.ndarray) else value
            if name in self.tables:  # A program may want the file's name, to read it for itself.
                plain |= {name: self.tables[name], f"{name}.values": plain[name]}
            elif isinstance(first := _first_label(value), Label):
                plain |= {f"{name}.{key}": _property(value, key) for key in vars(first)}
        return plain


def _fresh(value: Any) -> Any:
    if isinstance(value, int | float | str):
        return value
    return value.copy() if isinstance(value, np.ndarray) else deepcopy(value)


def _presented(declared: VariableDeclaration, values: Vector) -> Any:
    if declared.variables[0].permutation:
        return values.astype(int)
    items: list[Any] = list(map(Variable.present, declared.variables, values.tolist()))
    if declared.catalogue is None:
        if not declared.shape:
            return items[0]
        too_large = np.abs(values).max() > np.iinfo(int).max / 2  # Far out in an open range.
        return np.array(items, float if too_large else None).reshape(declared.shape)
    items = list(map(Label, items))
    for label, number in zip(items, values, strict=True):
        vars(label).update(declared.catalogue.row(int(number)))
    for length in reversed(declared.shape):
        items = [Labels(items[first : first + length]) for first in range(0, len(items), length)]
    return items[0]


def _first_label(value: Any) -> Any:
    return _first_label(value[0]) if isinstance(value, Labels) else value


def _property(labels: Label | Labels, key: str) -> Any:
    if isinstance(labels, Label):
        return vars(labels).get(key)
    return [_property(each, key) for each in labels]


class UserCode:
    """All of a problem's functions, called together to give named outputs."""

    def __init__(
        self, functions: Sequence[Function], arguments: Arguments, formulas: Collection[str]
    ) -> None:
        self._calls = [(each, each.parameters(arguments.names, formulas)) for each in functions]
        self._arguments, self._called = arguments, False
        self.inputs = {name for _, passed in self._calls for name in passed.values()}

    def __call__(self, values: Vector) -> Mapping[str, Any] | None:
        """Return the outputs, or None if a function reports that it failed."""
        is_first, self._called = not self._called, True
        try:
            return self._outputs(self._arguments, values)
        except RaisedError as raised:
            if not (is_first and isinstance(raised.__cause__, _WRONG_KIND)):
                raise
            if unread := self.inputs.intersection(self._arguments.faults):
                raise InputError(self._arguments.faults[min(unread)]) from None
            if self.inputs.intersection(self._arguments.tables):
                # Code that reads `data["file"]` for itself gets the constant as it is written.
                constants = {**self._arguments.constants, **self._arguments.tables}
                as_written = replace(self._arguments, constants=constants)
                with suppress(RaisedError):
                    outputs, self._arguments = self._outputs(as_written, values), as_written
                    return outputs
            raise

    def _outputs(self, arguments: Arguments, values: Vector) -> Mapping[str, Any] | None:
        outputs: dict[str, Any] = {}
        for function, passed in self._calls:
            given = arguments.at(values, self.inputs)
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
