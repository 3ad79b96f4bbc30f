"""The errors that users meet, and the wording that their messages share."""

import os
import traceback
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

_MOST_LISTED, _MOST_FILES_COMPARED = 16, 5_000
_SIMILAR_FILE_NAME = 0.8  # Stricter than for keys, as unrelated files share their suffix.


class InputError(ValueError):
    """Something the user gave can't be used. The message has the place, the cause and the fix."""


def shape_in_words(shape: tuple[int, ...]) -> str:
    return " by ".join(map(str, shape)) + " entries" if shape else "a number"


def listing(names: Iterable[str]) -> str:
    """Join names with commas, cutting a long list short."""
    names = list(names)
    hidden = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {hidden} more" if hidden > 0 else "")


def did_you_mean(name: object, known: Iterable[str]) -> str:
    """Return a question that offers the nearest name, after a space, or nothing if none is near."""
    by_lower_case = {choice.lower(): choice for choice in known}
    nearest = get_close_matches(str(name).lower()[:100], by_lower_case, n=1)
    return f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""


def did_you_mean_path(missing: Path) -> str:
    """Like `did_you_mean`, with the files and folders beside a path that doesn't exist."""
    try:
        with os.scandir(missing.parent) as entries:
            names = sorted(each.name for each in islice(entries, _MOST_FILES_COMPARED))
    except (OSError, ValueError):
        return ""
    if not missing.name or missing.name in names:
        return ""
    nearest = get_close_matches(missing.name[:100], names, n=1, cutoff=_SIMILAR_FILE_NAME)
    nearest = [name for name in names if name == f"{missing.name}.yaml"] or nearest
    return f" Did you mean {str(missing.with_name(nearest[0]))!r}?" if nearest else ""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest name and the choices."""
    known = list(dict.fromkeys(known))
    message = f"unknown {kind} {name!r}."
    if not known:
        return f"{message} There are none to choose from."
    return f"{message}{did_you_mean(name, known)} Choose from: {listing(known)}."


def require_extra(module: str, extra: str, purpose: str) -> None:
    if find_spec(module) is None:
        raise InputError(
            f'{purpose} needs the package {module}. Install it with: pip install "psoapps[{extra}]"'
        )


class RunError(RuntimeError):
    """The input was accepted, but the run can't go on."""


class UnsavedError(RunError, OSError):
    """There is an answer, in `best_so_far`, but its files can't be written."""

    best_so_far: Any = None


class CodeError(RunError):
    """The user's own code raised `__cause__`, or returned something unusable, at a point."""

    def __init__(self, point: Mapping[str, object]) -> None:
        shown = ", ".join(f"{name} = {value!r}" for name, value in point.items())
        super().__init__(f"The evaluation failed at {shown}.")

    def __reduce__(self) -> tuple[Any, ...]:
        """Keep the cause and its traceback, which plain pickling would lose."""
        import cloudpickle

        cause = self.__cause__
        if cause is not None and cause.__traceback__ is not None:
            frames = traceback.format_tb(cause.__traceback__.tb_next)
            cause.add_note("In the worker:\n" + "".join(frames).rstrip())
            try:
                cloudpickle.loads(cloudpickle.dumps(cause))
            except Exception:  # Not every exception can be sent.
                cause = RuntimeError("".join(traceback.format_exception_only(cause)))
        return _unpickle_code_error, (self.args, cause)

    def original(self, best_so_far: object) -> BaseException:
        """Return the user's own exception, with the point and the best result so far attached."""
        error = self.__cause__ or self
        error.add_note(f"{self} The best result so far is this exception's `best_so_far`.")
        vars(error)["best_so_far"] = best_so_far
        return error


def _unpickle_code_error(args: tuple[Any, ...], cause: BaseException | None) -> CodeError:
    error = CodeError({})
    error.args, error.__cause__ = args, cause
    return error


class ExpressionError(Exception):
    """A mistake in an expression. It gives the cause and the fix; the caller adds the place."""


class SizeError(ExpressionError):
    """A disagreement between the sizes of arrays. The caller adds their names."""
