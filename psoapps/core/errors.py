"""The errors that users meet, and the wording that their messages share."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib.util import find_spec

_MOST_LISTED = 16


class InputError(ValueError):
    """Something the user gave can't be used. The message has the place, the cause and the fix."""


def listing(names: Iterable[str]) -> str:
    """Join names with commas, cutting a long list short."""
    names = list(names)
    hidden = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest name and the choices."""
    known = list(known)
    by_lower_case = {choice.lower(): choice for choice in known}
    message = f"unknown {kind} {name!r}."
    if not known:
        return f"{message} There are none to choose from."
    if nearest := get_close_matches(str(name).lower()[:100], by_lower_case, n=1):
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"{message} Choose from: {listing(known)}."


def require_extra(module: str, extra: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise InputError(
            f'{purpose} needs the package {module}. Install it with: pip install "psoapps[{extra}]"'
        )


class RunError(RuntimeError):
    """The input was accepted, but the run can't go on."""


class CodeError(RunError):
    """The user's own code raised `__cause__`, or returned something unusable, at a point."""

    def __init__(self, point: Mapping[str, object]) -> None:
        shown = ", ".join(f"{name} = {value!r}" for name, value in point.items())
        super().__init__(f"The evaluation failed at {shown}.")

    def original(self, best_so_far: object) -> BaseException:
        """The user's own exception, which now also tells the point and holds the best so far."""
        error = self.__cause__ or self
        error.add_note(f"{self} The best result so far is this exception's `best_so_far`.")
        vars(error)["best_so_far"] = best_so_far
        return error
