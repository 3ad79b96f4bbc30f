"""Finds the algorithm that a user named: built in, or a generator in a file of their own."""

import inspect
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, make_dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from psoapps.core.errors import InputError, RunError
from psoapps.core.search import Algorithm, Context, Search
from psoapps.core.settings import Rule, number, whole, yes_or_no
from psoapps.engine.method import Method, Searcher
from psoapps.problems.user.modules import load_attribute


def load_method(
    name: str, options: Mapping[str, object], refine: bool, folder: Path = Path()
) -> Method:
    """Load an algorithm. Its name, and the value of any option, may be `FILE.py:NAME`."""
    loaded = {
        key: _NamedFunction(v, load_attribute(v, folder)) if _is_reference(v) else v
        for key, v in options.items()
    }
    if not _is_reference(name):
        return Method.named(name, loaded, refine)
    algorithm = _user_algorithm(name, load_attribute(name, folder))
    return Method(Searcher.of(name, algorithm, loaded), refine)


def _is_reference(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and (".py:" in value or value.endswith(".py"))


@dataclass(frozen=True)
class _NamedFunction:
    """A user's function, which is recorded by the name that they gave."""

    name: str
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments)
        except Exception as error:
            raise _failure(self.name, error) from error

    def __str__(self) -> str:
        return self.name


def _user_algorithm(name: str, generator: Any) -> Algorithm:
    """Wrap a user's generator. Its parameters after the first are options, and need defaults."""
    is_generator = inspect.isgeneratorfunction(generator)
    parameters = [*inspect.signature(generator).parameters.values()] if is_generator else []
    if not parameters or any(each.default is each.empty for each in parameters[1:]):
        raise InputError(
            f"{name} is no algorithm. Write a generator, `def search(context, size=40):`, that "
            "does `scores = yield points` and has a default for each option."
        )
    fields = [(each.name, Any, _option_field(each.default)) for each in parameters[1:]]
    template = make_dataclass("Options", fields, frozen=True)
    description = inspect.getdoc(generator) or ""
    return Algorithm(partial(_guarded, name, generator), template, name, description)


def _option_field(default: object) -> Any:
    rules = {bool: yes_or_no(), int: whole(-(2**62), 2**62), float: number()}
    rule = rules.get(type(default), Rule("anything", lambda given: given))
    return field(default=default, metadata={"rule": rule, "meaning": ""})


def _guarded(name: str, generator: Callable[..., Any], context: Context, options: object) -> Search:
    """Run a user's generator, passing on only copies of its points that are clipped to the box."""
    search, box, scores = generator(context, **vars(options)), context.box, None
    while True:
        try:
            points = np.array(search.send(scores), dtype=float, ndmin=2)
        except StopIteration:
            return
        except Exception as error:
            raise _failure(name, error) from error
        if points.shape[1:] != (box.dimension,) or not len(points) or np.isnan(points).any():
            raise RunError(
                f"{name} yielded an array of shape {points.shape}, or one with NaN. Yield a row of "
                f"{box.dimension} numbers for each point."
            )
        scores = yield points.clip(box.lower, box.upper)


def _failure(name: str, error: Exception) -> RunError:
    file, frames = Path(name.rpartition(":")[0]).name, traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == file]
    where = f" on line {lines[-1]}" if lines else ""
    return RunError(f"{name} raised {type(error).__name__}{where}: {error}")
