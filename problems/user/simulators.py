"""The choice of where a problem's `python` or `command` runs: here, or in other processes."""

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

_PROSE_KEYS = ("title", "description", "noisy")  # These change no evaluation.

Loader = Callable[[], Sequence[Function]]  # It loads the functions again in another process.


def read_execution_keys(keys: Mapping[str, Entry]) -> tuple[bool, float | None]:
    """Return whether evaluations are expensive, and their timeout in seconds."""
    if "command" in keys and "python" in keys:
        raise keys["command"].error("there is both `python` and `command`. Keep one.")
    stated, timeout = keys.get("expensive"), keys.get("timeout")
    if timeout and not 0 < timeout.number() <= 1e8:
        raise timeout.error("`timeout` is in seconds. Give a number above 0.")
    return stated.truth() if stated else "command" in keys, timeout.number() if timeout else None


@dataclass(frozen=True)
class SimulatorFactory:
    """A maker of output sources. Each comes with the variables and constants that it uses."""

    arguments: Arguments
    space: Space
    formulas: Collection[str]
    expensive: bool
    timeout: float | None

    def of_command(
        self, entry: Entry, folder: Path, required: Collection[str]
    ) -> tuple[OutputSource, set[str]]:
        from psoapps.problems.external.command import SimulatorCommand  # It imports psutil.

        command, arguments = SimulatorCommand(entry, folder, self.timeout), self.arguments
        known = list(map(canonical, arguments.names))
        used = command.names_used(known, known[: len(arguments.declared)], self.formulas)
        if command.patterns and (missing := set(required) - set(map(canonical, command.patterns))):
            fault = unknown("output", min(missing), command.patterns)
            raise entry.error(f"an expression uses the {fault}")
        simulator = OutputSource(
            compute=lambda values: command(arguments.as_json(values)),
            entry=entry,
            space=self.space,
            required=required,
            ignored={*arguments.names, *self.formulas} - set(command.patterns),
            expensive=self.expensive,
            isolated=True,
            abandon=command.abandon,
        )
        return simulator, used

    def of_functions(
        self,
        entry: Entry,
        functions: Sequence[Function],
        load: Loader,
        inline: bool,
        required: Collection[str],
    ) -> tuple[OutputSource, set[str]]:
        """Wrap Python functions. Inline ones run in this process, unless there is a timeout."""
        code, hosts = UserCode(functions, self.arguments, self.formulas), None
        if functions and (self.timeout or (self.expensive and not inline)):
            from psoapps.problems.external.hosts import HostPool  # It imports psutil.

            start = partial(_hosted, load, self.arguments, list(self.formulas))
            hosts = HostPool(start, self.timeout)
        simulator = OutputSource(
            compute=hosts or code,
            entry=entry,
            space=self.space,
            required=required if functions else (),
            expensive=self.expensive,
            isolated=hosts is not None,
            abandon=hosts.abandon if hosts else lambda: None,
        )
        return simulator, set(map(canonical, code.inputs))


def _hosted(
    load: Loader, arguments: Arguments, formulas: Collection[str]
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
    """Return a hash of each key's content, which ignores comments, layout and titles."""

    def source(function: Any) -> str:
        with suppress(OSError, TypeError):
            return inspect.getsource(function)
        code = getattr(function, "__code__", None)
        numbers = [each for each in code.co_consts if not inspect.iscode(each)] if code else []
        return f"{code.co_code.hex()} {numbers}" if code else type(function).__name__

    return {
        key: hashlib.sha256(json.dumps(entry.plain(), default=source).encode()).hexdigest()[:24]
        for key, entry in keys.items()
        if key not in _PROSE_KEYS
    }
