"""`psoapps.Problem`: a problem file written in Python, where formulas may be functions."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from psoapps.inputs.entry import Entry
from psoapps.problems.user.definition import Definition

Formula = str | Callable[..., Any]


class UserProblem:
    """A problem for `psoapps.solve`. The arguments are the keys of a problem file.

    A function, in `minimize`, `maximize`, `let` or `python`, gets the variables and constants that
    its parameters name. `(low, high)` is short for `{"bounds": (low, high)}`.

        can = Problem(
            variables={"r": (1, 10), "h": (1, 30)},
            minimize=lambda r, h: 2 * math.pi * r * (r + h),
            constraints={"holds": "pi * r^2 * h >= 330"},
        )
    """

    def __init__(
        self,
        *,
        variables: Mapping[str, Any],
        minimize: Formula | Mapping[str, Formula] | None = None,
        maximize: Formula | Mapping[str, Formula] | None = None,
        constraints: Mapping[str, Any] | Sequence[str] | None = None,
        constants: Mapping[str, Any] | None = None,
        let: Mapping[str, Formula] | None = None,
        python: Formula | None = None,
        command: Mapping[str, Any] | None = None,
        expensive: bool | None = None,
        timeout: float | None = None,
        name: str = "problem",
        title: str | None = None,
        description: str | None = None,
        unit: str | Mapping[str, str] | None = None,
        uncertain: Mapping[str, Any] | None = None,
        robust: str | Mapping[str, Any] | None = None,
        noisy: bool | None = None,
        measured: Sequence[str] | None = None,
    ) -> None:
        keys = {key: value for key, value in locals().items() if key != "self"}
        entries = {key: Entry.of(value, key, key) for key, value in keys.items()}
        self._definition = Definition(Entry(entries, f"Problem {name!r}"), Path(), name)

    def __repr__(self) -> str:
        return f"<psoapps.Problem {self._definition.name!r}>"
