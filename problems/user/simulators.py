"""Chooses how a problem's `python` or `command` is run: here, or in processes of its own."""

import hashlib
import inspect
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from psoapps.core.arrays import Vector
from psoapps.core.errors import InputError, unknown
from psoapps.core.space import Space
from psoapps.inputs.entry import Entry
from psoapps.inputs.text import canonical
from psoapps.problems.external.failure import FailureError, failure_from
from psoapps.problems.user.functions import Arguments, Function, RaisedError, UserCode
from psoapps.problems.user.outputs import OutputSource, numbers_in

_ONLY_WORDS = ("title", "description")


@dataclass(frozen=True)
class Manner:
    expensive: bool
    timeout: float | None

    @classmethod
    def read(cls, keys: Mapping[str, Entry]) -> "Manner":
        if "command" in keys and "python" in keys:
            raise keys["command"].error("there is both `python` and `command`. Keep one.")
        stated, timeout = keys.get("expensive"), keys.get("timeout")
        if timeout and not 0 < timeout.number() <= 1e8:
            raise timeout.error("`timeout` is in seconds. Give a number above 0.")
        return cls(
            "command" in keys if stated is None else stated.truth(),
            timeout.number() if timeout else None,
        )


def of_command(
    entry: Entry, folder: Path, manner: Manner, arguments: Arguments, space: Space,
    wanted: Collection[str], formulas: Collection[str],
) -> tuple[OutputSource, set[str]]:  # fmt: skip
    """Also the variables and constants that it gets."""
    from psoapps.problems.external.command import (
        SimulatorCommand,  # Most problems never need psutil.
    )

    command, known = (
        SimulatorCommand(entry, folder, manner.timeout),
        list(map(canonical, arguments.names)),
    )
    used = command.names_used(known, known[: len(arguments.declared)], formulas)
    if command.patterns:
        for name in sorted(set(wanted) - set(map(canonical, command.patterns))):
            raise entry.error(f"an expression uses the {unknown('output', name, command.patterns)}")
    simulator = OutputSource(
        compute=lambda values: command(arguments.as_json(values)),
        entry=entry,
        space=space,
        wanted=wanted,
        ignored={*arguments.names, *formulas} - set(command.patterns),
        forgiving=True,
        expensive=manner.expensive,
        isolated=True,
        abandon=command.abandon,
    )
    return simulator, used


def of_functions(
    load: Callable[[], Sequence[Function]], functions: Sequence[Function], in_files: bool,
    entry: Entry, manner: Manner, arguments: Arguments, space: Space, wanted: Collection[str],
    formulas: Collection[str],
) -> tuple[OutputSource, set[str]]:  # fmt: skip
    """`load` gives the functions again in another process. Those made in this one stay here,
    where their side effects are, unless there is a timeout."""
    code = UserCode(functions, arguments, formulas)
    isolated = bool(functions) and (manner.timeout is not None or (manner.expensive and in_files))
    hosts = None
    if isolated:
        from psoapps.problems.external.hosts import Hosts  # Most problems never need psutil.

        hosts = Hosts(partial(_hosted, load, arguments, list(formulas)), manner.timeout)
    simulator = OutputSource(
        compute=hosts or code,
        entry=entry,
        space=space,
        wanted=wanted,
        forgiving=isolated or manner.expensive,
        expensive=manner.expensive,
        isolated=isolated,
        abandon=hosts.abandon if hosts else lambda: None,
    )
    return simulator, set(map(canonical, code.inputs))


def _hosted(
    load: Callable[[], Sequence[Function]], arguments: Arguments, formulas: Collection[str]
) -> Callable[[Vector], Mapping[str, Any] | None]:
    code = UserCode(load(), arguments, formulas)

    def compute(values: Vector) -> Mapping[str, Any] | None:
        try:
            outputs = code(values)
        except RaisedError as raised:
            raise failure_from(raised.__cause__ or raised) from None
        except InputError as error:
            raise FailureError(str(error)) from None
        return None if outputs is None else numbers_in(outputs)

    return compute


def digests(keys: Mapping[str, Entry]) -> dict[str, str]:
    """Of what each key says, so that comments, layout and titles may change."""

    def source(function: Any) -> str:
        with suppress(OSError, TypeError):
            return inspect.getsource(function)
        code = getattr(function, "__code__", None)
        numbers = [each for each in code.co_consts if not inspect.iscode(each)] if code else []
        return f"{code.co_code.hex()} {numbers}" if code else type(function).__name__

    return {
        key: hashlib.sha256(json.dumps(entry.plain(), default=source).encode()).hexdigest()[:24]
        for key, entry in keys.items()
        if key not in _ONLY_WORDS
    }
