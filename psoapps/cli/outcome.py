"""How a command ends: its summary and its exit code."""

import math
import shutil
import sys
import textwrap
import traceback
from collections.abc import Callable
from enum import IntEnum
from functools import wraps
from typing import Any, NoReturn

import typer

from psoapps.core.errors import CodeError, UnsavedError
from psoapps.core.result import Answer, Result


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    INFEASIBLE = 3
    INTERRUPTED = 130


def print_code_error(error: CodeError) -> None:
    """Print the user's own traceback, without our frame that called their function."""
    cause = error.__cause__ or error
    frames = cause.__traceback__ and cause.__traceback__.tb_next
    traceback.print_exception(type(cause), cause, frames)
    print(f"error: {error} Return NaN there to have such points skipped.", file=sys.stderr)


def printing_unsaved(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command print its answer even if the files can't be written."""

    @wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
        except UnsavedError as error:
            answer = error.best_so_far
            print_summary(answer, arguments["json"])
            if isinstance(answer, Result):
                print(f"To repeat it: {answer.command}", file=sys.stderr)
            raise

    return guarded


def conclude(answer: Answer, as_json: bool) -> NoReturn:
    print_summary(answer, as_json)
    raise typer.Exit(_exit_code(answer))


def print_summary(answer: Answer, as_json: bool) -> None:
    from psoapps.report.serialize import result_json

    stream = sys.stderr if as_json else sys.stdout
    width = min(shutil.get_terminal_size().columns, 100)
    headline, *paragraphs = answer.summary
    typer.secho(headline, file=stream, bold=True)
    for paragraph in paragraphs:
        if stream.isatty():
            paragraph = textwrap.fill(paragraph, width - 2, break_on_hyphens=False)
        print(textwrap.indent(paragraph, "  "), file=stream)
    if answer.report is not None:
        print(f"Report: {answer.report}", file=stream)
    if as_json:
        print(result_json(answer), end="")


def _exit_code(answer: Answer) -> Exit:
    if isinstance(answer, Result) and answer.stop == "interrupted":
        return Exit.INTERRUPTED
    unscored = math.isnan(answer.objective) and not answer.objectives
    if unscored or (isinstance(answer, Result) and answer.stop in ("failed", "unbounded")):
        return Exit.FAILED
    # A stalled search, like one that ran out of budget, has an answer, and its headline the doubt.
    return Exit.DONE if answer.feasible else Exit.INFEASIBLE
