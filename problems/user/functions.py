"""The user's Python functions: what they are given, and what is made of what they return."""

import inspect
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from psoapps.core.arrays import Matrix, Vector
from psoapps.core.errors import CodeError, RunError, unknown
from psoapps.core.problem import Simulation
from psoapps.core.space import Space
from psoapps.inputs.entry import Entry
from psoapps.inputs.expressions.syntax import canonical, is_name
from psoapps.inputs.variables import Declared

_MOST_PROBES = 200


class Label(str):
    """A chosen label, with its properties as attributes: `alloy == "steel"`, `alloy.density`."""

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else super().__getitem__(key)


class Labels(list[Label]):
    """A vector of chosen labels: `bar[0].A`, or `bar.A` for all of them."""

    def __getattr__(self, name: str) -> Any:
        return np.array([getattr(label, name) for label in self])


@dataclass(frozen=True)
class Function:
    call: Callable[..., Any]
    entry: Entry
    output: str | None = None  # The name of its one result, unless it returns a dict of them.

    def parameters(self, known: Collection[str], formulas: Collection[str]) -> dict[str, str]:
        """For each parameter to pass, the variable or constant that it names."""
        spellings = {canonical(name): name for name in known}
        passed: dict[str, str] = {}
        for parameter in inspect.signature(self.call).parameters.values():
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


class UserCode:
    """Calls the functions point by point, and lays their outputs out as a row of numbers."""

    def __init__(
        self,
        functions: Sequence[Function],
        declared: Sequence[Declared],
        constants: Mapping[str, Any],
        space: Space,
        formulas: Collection[str],
    ) -> None:
        known = [*(each.name for each in declared), *constants]
        self._calls = [(function, function.parameters(known, formulas)) for function in functions]
        self._declared, self._constants, self._space = declared, constants, space
        self.inputs = {name for _, passed in self._calls for name in passed.values()}
        self.shapes: dict[str, tuple[int, ...]] = {}
        self._required: Collection[str] = ()

    def probe(self, mentioned: Collection[str], first: Vector | None) -> Simulation:
        """Learn the outputs' names and sizes from one call that works."""
        rng = np.random.default_rng(0)
        points = self._space.decode(self._space.box.sample(rng, _MOST_PROBES))
        wanted = self._space.start if first is None else first
        points[0] = np.where(np.isnan(wanted), points[0], wanted)
        for calls, values in enumerate(points, 1):
            outputs = self._outputs(values)
            if outputs is None:
                continue
            for name, value in outputs.items():
                array = _numbers(value) if isinstance(name, str) and is_name(name) else None
                # An extra number is worth showing. An extra vector may be a log of any length.
                if array is not None and (canonical(name) in mentioned or not array.shape):
                    self.shapes[name] = array.shape
            self._required = [name for name in self.shapes if canonical(name) in mentioned]
            if all(_worked(outputs[name]) for name in self._required):
                return Simulation(self._run, calls)
        raise RunError(
            f"{self._calls[0][0].entry.place}: the function gave NaN, infinity or None at all of "
            f"{_MOST_PROBES} points. Check it, or give the variables a `start` at which it works."
        )

    def _run(self, batch: Matrix) -> Iterator[Matrix]:
        width = sum(map(math.prod, self.shapes.values()))
        for values in batch:
            row = np.full((1, width), np.nan)
            if (outputs := self._outputs(values)) is not None:
                try:
                    self._fill(row[0], outputs)
                except ValueError as error:
                    raise CodeError(self._space.present(values)) from error.with_traceback(None)
            yield row

    def _fill(self, row: Vector, outputs: Mapping[str, Any]) -> None:
        column = 0
        for name, shape in self.shapes.items():
            value, size = outputs.get(name, "nothing"), math.prod(shape)
            if type(value) is float and not shape:
                row[column] = value
            elif (array := _numbers(value)) is not None and array.shape == shape:
                row[column : column + size] = array.ravel()
            elif name in self._required and not _is_failure(value):
                raise ValueError(
                    f"the function gave {value!s:.80} for {name!r}, which was {size} number(s) "
                    "before. Return the same outputs at every point, and NaN where one can't be "
                    "computed."
                )
            column += size

    def _outputs(self, values: Vector) -> Mapping[str, Any] | None:
        """None where a function reports that it failed."""
        outputs: dict[str, Any] = {}
        for function, passed in self._calls:
            given = self._arguments(values)
            try:
                result = function.call(
                    **{parameter: given[name] for parameter, name in passed.items()}
                )
            except (Exception, SystemExit) as error:
                raise CodeError(self._space.present(values)) from error
            if function.output is not None:
                outputs[function.output] = result
            elif isinstance(result, Mapping):
                outputs |= result
            elif _is_failure(result):
                return None
            else:
                raise function.entry.error(
                    f"the function returned {result!r:.60}. Return a dict of named outputs, such "
                    "as "
                    '{"cost": cost}, and use those names in the expressions.'
                )
        return outputs

    def _arguments(self, values: Vector) -> dict[str, Any]:
        """Fresh objects, so that a function may change its arguments."""
        given = {
            name: value if isinstance(value, int | float | str) else deepcopy(value)
            for name, value in self._constants.items()
        }
        numbers = iter(values.tolist())
        for each in self._declared:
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


def _worked(value: object) -> bool:
    array = _numbers(value)
    return array is not None and bool(np.isfinite(array).all())


def _is_failure(value: object) -> bool:
    return value is None or (isinstance(value, float) and not math.isfinite(value))


def _numbers(value: Any) -> Matrix | None:
    try:
        array = np.asarray(np.nan if value is None else value)
    except ValueError:
        return None
    if array.dtype.kind == "c":  # Python's (-1) ** 0.5, where NumPy would give NaN.
        return np.where(array.imag == 0, array.real, np.nan)
    return array.astype(float) if array.dtype.kind in "biuf" and array.size else None
