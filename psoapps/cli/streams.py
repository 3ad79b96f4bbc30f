"""Standard output and error, which may be closed, unread, or unable to show a name."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

from psoapps.core.printing import standard_output_to


class _PipeTolerantFile(io.FileIO):
    """A stream that ignores a closed pipe, as after `| head`, so that the run can finish."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def _made_safe(stream: TextIO | None, original: TextIO | None, descriptor: int) -> TextIO:
    if stream is not None and (stream is not original or stream.isatty()):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        return stream
    if stream is None:  # Otherwise the next file to be opened would get what is printed.
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        os.set_inheritable(descriptor, True)
    buffered = io.BufferedWriter(_PipeTolerantFile(descriptor, "w", closefd=False))
    encoding = stream.encoding if stream else None
    return io.TextIOWrapper(buffered, encoding, "backslashreplace", line_buffering=True)


def prepare() -> None:
    """Make both streams safe. If Python knows only ASCII, first restart it in UTF-8."""
    if os.name == "posix" and sys.getfilesystemencoding() == "ascii":
        os.environ["PYTHONUTF8"] = "1"  # The workers inherit this.
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    sys.stdout = _made_safe(sys.stdout, sys.__stdout__, 1)
    sys.stderr = _made_safe(sys.stderr, sys.__stderr__, 2)


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Keep standard output for the answer, whatever the user's code or its programs print."""
    sys.stdout.flush()
    with redirect_stdout(sys.stderr), standard_output_to(2):
        yield
