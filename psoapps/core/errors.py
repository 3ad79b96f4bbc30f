"""The error for bad input, and the wording that its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches

_MOST_LISTED = 12


class InputError(ValueError):
    """Something the user gave can't be used. The message has the place, the cause and the fix."""


def listing(names: Iterable[str]) -> str:
    """Join names with commas, cutting a long list short."""
    names = list(names)
    hidden = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest name and the choices."""
    by_lower_case = {choice.lower(): choice for choice in known}
    message = f"unknown {kind} {name!r}."
    if not by_lower_case:
        return f"{message} There are none to choose from."
    if nearest := get_close_matches(str(name).lower()[:100], by_lower_case, n=1):
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"{message} Choose from: {listing(by_lower_case.values())}."
