"""The diversion of standard output, for compiled code that prints past Python's streams."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def standard_output_to(descriptor: int) -> Iterator[None]:
    """Send what this process and its programs print to another open file."""
    with ExitStack() as stack:
        original = os.dup(1)
        stack.callback(os.close, original)
        stack.callback(os.dup2, original, 1)
        if os.name == "posix":  # Compiled code has a buffer of its own.
            ctypes.CDLL(None).fflush(None)
            stack.callback(ctypes.CDLL(None).fflush, None)
        os.dup2(descriptor, 1)
        yield
